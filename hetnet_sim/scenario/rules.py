"""What single keys cannot show: combinations that are refused, and ones that earn a warning."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from hetnet_sim import limits
from hetnet_sim.errors import InputError
from hetnet_sim.scenario.buildings import building_conflicts, building_warnings, has_los_state
from hetnet_sim.scenario.keys import changed, file_sections, flattened
from hetnet_sim.scenario.network import (
    check_hub_events,
    grid_sites,
    network_conflicts,
    network_warnings,
    reach_m,
)
from hetnet_sim.scenario.policies import built_in_controls
from hetnet_sim.scenario.relays import has_relays, relay_conflicts, relay_warnings
from hetnet_sim.scenario.schema import Control, Link, Scenario, Traffic
from hetnet_sim.scenario.service import knows_channel, service_warnings
from hetnet_sim.scenario.span import span_conflicts, span_s, span_warnings
from hetnet_sim.scenario.tiers import is_integrated, tier_conflicts, tier_warnings
from hetnet_sim.scenario.weather import (
    check_rain_events,
    has_weather,
    weather_conflicts,
    weather_warnings,
)

# Of `[traffic]`. Scenarios that release 1.0 wrote spell them out.
FORMER_DEFAULTS = {"unit": "Mbit/s", "repeated": "sum"}
LINK_SECTIONS = ("backhaul", "access", "macro")


def _link_conflicts(name: str, link: Any) -> Iterator[tuple[str, str]]:
    tr38901 = link.path_loss.startswith("tr38901")
    if link.fading == "rician" and link.rician_k_db == "auto" and not tr38901:
        yield (
            f"{name}.rician_k_db",
            "only the TR 38.901 models have a K of their own; give a number",
        )
    if link.fading == "tr38901" and not tr38901:
        yield f"{name}.fading", f'needs {name}.path_loss = "tr38901-uma" or "tr38901-umi"'
    if link.fading == "tr38901" and link.antenna_correlation:
        yield f"{name}.antenna_correlation", f'{name}.fading = "tr38901" sets the correlation'
    if link.fading == "rayleigh" and link.rician_k_db != "auto":
        yield f"{name}.rician_k_db", f'has no effect unless {name}.fading = "rician"'
    if link.los != "random" and not has_los_state(link):
        yield f"{name}.los", f"the model {link.path_loss} has no line-of-sight state"


def _conflicts(scenario: Scenario) -> Iterator[tuple[str, str]]:
    run = scenario.run
    traffic = scenario.traffic
    backhaul = scenario.backhaul
    for name in file_sections():
        file = getattr(scenario, name).file
        if file is not None and not Path(file).is_file():
            yield f"{name}.file", "no such file"
    for name in (*LINK_SECTIONS, "relay"):
        yield from _link_conflicts(name, getattr(scenario, name))
    if run.warmup_slots >= run.slots:
        yield "run.warmup_slots", f"must be below run.slots = {run.slots}"
    if len(set(run.policies)) < len(run.policies):
        yield "run.policies", "names a policy twice"
    if scenario.users.min_distance_m > scenario.saps.radius_m:
        yield "users.min_distance_m", f"must not exceed saps.radius_m = {scenario.saps.radius_m}"
    if traffic.min_sinr_db > traffic.max_sinr_db:
        yield "traffic.min_sinr_db", f"must not exceed traffic.max_sinr_db = {traffic.max_sinr_db}"
    if traffic.model == "replay" and traffic.file is None:
        yield "traffic.model", "needs traffic.file"
    if traffic.model != "replay" and traffic.file is not None:
        yield "traffic.file", 'is read only with traffic.model = "replay"'
    if traffic.model == "on-off" and min(traffic.on_s, traffic.off_s) < run.slot_s:
        yield "run.slot_ms", "must not exceed traffic.on_s or traffic.off_s"
    if traffic.daily_profile and traffic.day_s < len(traffic.daily_profile) * run.slot_s:
        yield "traffic.day_s", "leaves less than a slot for each part of traffic.daily_profile"
    if 7 * traffic.day_s < len(traffic.weekly_profile) * run.slot_s:
        yield "traffic.day_s", "leaves less than a slot for each part of traffic.weekly_profile"
    yield from span_conflicts(scenario)
    mobility = scenario.mobility
    if mobility.speed_mps * mobility.update_slots * run.slot_s > 100 * mobility.range_m:
        yield "mobility.update_slots", "lets users walk over 100 times mobility.range_m in one move"
    modelled = backhaul.fading != "rayleigh" or backhaul.doppler_hz is not None
    if backhaul.file and (modelled or backhaul.antenna_correlation):
        yield "backhaul.file", "replaces backhaul.fading, doppler_hz and antenna_correlation"
    if backhaul.apply_path_loss and not backhaul.file:
        yield "backhaul.apply_path_loss", "needs backhaul.file"
    yield from network_conflicts(scenario)
    yield from weather_conflicts(scenario)
    yield from building_conflicts(scenario)
    yield from tier_conflicts(scenario)
    yield from relay_conflicts(scenario)
    if scenario.saps.file is None and scenario.hub.file is None:
        sites = grid_sites(scenario)
        saps = scenario.saps.count * sites
        yield from _size_conflicts(scenario, saps, saps * scenario.users.per_sap, sites)


def _size_conflicts(
    scenario: Scenario, saps: int, users: int, sites: int
) -> Iterator[tuple[str, str]]:
    check_hub_events(scenario, sites)
    if saps > limits.SAPS:
        yield "saps.count", f"makes {saps:,} SAPs at {sites} sites; the limit is {limits.SAPS:,}"
    if has_relays(scenario) and saps > limits.SAPS_WITH_RELAYS:
        yield "relay.max_hops", f"is for up to {limits.SAPS_WITH_RELAYS:,} SAPs; there are {saps:,}"
    if users > limits.USERS:
        yield "users.per_sap", f"makes {users:,} users; the limit is {limits.USERS:,}"
    for number, event in enumerate(scenario.events):
        if event.sap is None and event.kind.startswith("sap"):
            raise InputError(f"events.{number}.sap is required for {event.kind}")
        if event.sap is not None and event.sap >= saps:
            raise InputError(
                f"events.{number}.sap = {event.sap}: SAPs are numbered 0 to {saps - 1}"
            )


def _refuse(scenario: Scenario, conflicts: Iterator[tuple[str, str]]) -> None:
    for key, reason in conflicts:
        raise InputError(f"{key} = {flattened(scenario)[key]!r}: {reason}")


def check_combinations(scenario: Scenario) -> None:
    check_rain_events(scenario)
    _refuse(scenario, _conflicts(scenario))
    baseline = scenario.control.baseline_policy
    built_in_controls([*scenario.run.policies, baseline or ""], scenario.control)


def check_size(scenario: Scenario, saps: int, users: int, sites: int) -> None:
    """The rules that must wait until a site file has been read."""
    _refuse(scenario, _size_conflicts(scenario, saps, users, sites))


def _range_warnings(scenario: Scenario, name: str, longest_m: float) -> Iterator[str]:
    link: Link = getattr(scenario, name)
    if not link.path_loss.startswith("tr38901"):
        if link.carrier_ghz != 2:
            effect = "acts only on gases and rain" if has_weather(scenario) else "has no effect"
            yield f"{name}.carrier_ghz {effect}: {link.path_loss} is a 2 GHz model."
        return
    for what, value, low, high, unit in (
        ("the carrier", link.carrier_ghz, 0.5, 100, "GHz"),
        ("the shortest distance", link.min_distance_m, 10, 5000, "m"),
        ("the longest distance", max(longest_m, 10), 10, 5000, "m"),
    ):
        if not low <= value <= high:
            valid = f"TR 38.901's range of {low:g} to {high:g} {unit}"
            yield f"{name}: {what}, {value:g} {unit}, is outside {valid}."


def _fading_warnings(scenario: Scenario, name: str, literal: bool, own: bool) -> Iterator[str]:
    link: Any = getattr(scenario, name)
    replayed = getattr(link, "file", None)
    breaks = {
        "Rician fading": link.fading == "rician",
        "clustered fading": link.fading == "tr38901",
        "antenna correlation": link.antenna_correlation,
        "replayed channels": replayed,
        "a fading model of your own": own,
    }
    if literal and any(breaks.values()):
        what = " and ".join(cause for cause, present in breaks.items() if present)
        yield (
            f"Algorithm 2 assumes independent Rayleigh entries, but {name} has {what}. "
            "That may cost throughput; compare with alg2, which refits its plan to each slot."
        )
    if scenario.hub.rows > 1 and not any(breaks.values()):
        yield (
            f"{name} fades independently across the antennas, so hub.rows has no effect there, "
            f'and a planar array\'s results are overstated. Set {name}.fading = "tr38901".'
        )
    if scenario.csi.delay_slots and link.doppler_hz is None and not (replayed or own):
        yield f"A delayed estimate says nothing of the channel unless {name}.doppler_hz is set."


def _is_literal(scenario: Scenario, policy: str, control: Control) -> bool:
    """Whether it sends to Algorithm 2's set, whatever the channel."""
    unfitted = control.refit is False and scenario.service.model == "whole-sap"
    return policy == "alg2-static" or (policy == "alg2" and unfitted)


def _unallowed(scenario: Scenario, built_in: list[tuple[str, Control]], own: bool) -> Iterator[str]:
    """Names the policies that neither allow for imperfect knowledge nor have a margin."""
    elastic = scenario.service.model == "elastic"
    csi = scenario.csi
    for name, control in built_in + [("yours", scenario.control)] * own:
        per_user = scenario.service.model == "per-user" and name not in ("alg2-static", "yours")
        steered = elastic or per_user or (control.outage_target and name != "yours")
        allows = steered or not (csi.delay_slots or name in ("alg2-static", "yours"))
        if (control.trust_estimate or not allows) and not control.margin_db:
            yield name


def _unused_traffic_keys(traffic: Traffic) -> Iterator[str]:
    for key, field in Traffic.model_fields.items():
        # The description of a key that belongs to some models opens with their names.
        owners = re.match(r"([\w-]+(?:, [\w-]+)*): ", str(field.description))
        usual = (field.default, FORMER_DEFAULTS.get(key, field.default))
        if owners and traffic.model not in owners[1] and getattr(traffic, key) not in usual:
            yield f'traffic.{key} has no effect with traffic.model = "{traffic.model}".'


def _unused_range(traffic: Traffic) -> Iterator[str]:
    for key in changed(traffic, "min_sinr_db", "max_sinr_db") if traffic.sinr_levels_db else ():
        yield f"traffic.{key} has no effect with traffic.sinr_levels_db."


def idle_position_keys(scenario: Scenario, in_degrees: bool | None) -> Iterator[str]:
    """`in_degrees` tells of the site file, and is None without one."""
    reasons = {
        None: "without saps.file, SAPs are placed around the hub",
        True: "the sites are in degrees, so hub.latitude and hub.longitude place the hub",
        False: "the sites are in metres, so hub.x_m and hub.y_m place the hub",
    }
    for key, degrees in (("x_m", False), ("y_m", False), ("latitude", True), ("longitude", True)):
        if degrees is not in_degrees and getattr(scenario.hub, key):
            yield f"hub.{key} has no effect: {reasons[in_degrees]}."


def model_warnings(scenario: Scenario, policies: list[str], own: Collection[str]) -> Iterator[str]:
    radius = reach_m(scenario)
    control = scenario.control
    stray = max(
        scenario.saps.radius_m, scenario.mobility.range_m * bool(scenario.mobility.speed_mps)
    )
    for name, longest_m in (
        ("backhaul", radius),
        ("access", 2 * radius + stray),
        ("macro", radius + stray),
    ):
        replayed = (
            name == "backhaul" and scenario.backhaul.file and not scenario.backhaul.apply_path_loss
        )
        if not (replayed or "path_loss" in own or f"{name}.path_loss" in own):
            yield from _range_warnings(scenario, name, longest_m)
    on_hub = built_in_controls(policies, control)
    on_macro = (
        built_in_controls([control.baseline_policy], control) if control.baseline_policy else on_hub
    )
    for name, used in (
        ("backhaul", on_hub),
        ("macro", on_macro + on_hub * (scenario.macro.fallback or is_integrated(scenario))),
    ):
        yield from _fading_warnings(
            scenario,
            name,
            any(_is_literal(scenario, *each) for each in used),
            "fading" in own or f"{name}.fading" in own,
        )
    yield from _unused_traffic_keys(scenario.traffic)
    yield from _unused_range(scenario.traffic)
    yield from service_warnings(scenario)
    yield from network_warnings(scenario)
    yield from weather_warnings(scenario)
    yield from building_warnings(scenario, own)
    yield from span_warnings(scenario)
    yield from tier_warnings(scenario)
    yield from relay_warnings(scenario, own)
    blind = dict.fromkeys(_unallowed(scenario, on_hub, len(on_hub) < len(policies)))
    if blind and not knows_channel(scenario):
        yield (
            f"Nothing allows for imperfect channel knowledge under {', '.join(blind)}, so links "
            "may miss their targets. If outage is high, set control.margin_db, or let a built-in "
            "policy follow control.outage_target."
        )
    if scenario.backhaul.file and scenario.run.drops > 1:
        yield "Every drop replays the same backhaul channels, so results hold for those only."
    for number, event in enumerate(scenario.events):
        if event.at_s >= span_s(scenario):
            yield f"events.{number} at {event.at_s:g} s falls after the end of the run."
