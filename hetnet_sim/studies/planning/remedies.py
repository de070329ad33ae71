"""The changes that might help where `size` finds no value. `remedy_trials` measures each."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from hetnet_sim.errors import InputError
from hetnet_sim.scenario.keys import flattened
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.scenario.network import is_network
from hetnet_sim.scenario.relays import has_relays
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.tiers import has_macro_with_saps, is_integrated
from hetnet_sim.studies.diagnostics import bottleneck
from hetnet_sim.studies.statistics.estimators import FALLBACK
from hetnet_sim.studies.statistics.metrics import AVAILABILITIES

POWER_STEP_DB = 10.0
MARGIN_STEP_DB = 3.0
# The parts of the network, as size.json names them.
BACKHAUL = bottleneck.CAUSES[bottleneck.REJECTED].part
ACCESS = bottleneck.CAUSES[bottleneck.ACCESS].part
SAP_FAILURES = bottleneck.CAUSES[bottleneck.SAP_DOWN].part
HUB_FAILURES = bottleneck.CAUSES[bottleneck.HUB_DOWN].part
QUEUE_RATE = bottleneck.CAUSES[bottleneck.REQUEST].part
QUEUE_SIZE = bottleneck.CAUSES[bottleneck.BUFFER].part
MACRO = bottleneck.CAUSES[bottleneck.MACRO].part
PART_WORDS = {
    BACKHAUL: "the backhaul",
    ACCESS: "the access links",
    SAP_FAILURES: "the failed SAPs",
    HUB_FAILURES: "the failed hubs",
    QUEUE_RATE: "the rate that the queues request",
    QUEUE_SIZE: "the size of the queues' buffers",
    MACRO: "the macro station's links",
}


class Remedy(NamedTuple):
    """A new value for one scenario key."""

    key: str
    setting: Any
    part: str | None  # that it relieves; None if it acts on several


def _wider_band(scenario: Scenario, link: str, part: str) -> Iterator[Remedy]:
    """A shared band is the backhaul's. The `random` model's demand grows with the access band."""
    shared = scenario.backhaul.band == "shared"
    if link == "access" and scenario.access.carrier == "macro":
        return
    moves_demand = scenario.traffic.model == "random" and link == "access"
    if not moves_demand and (link == "backhaul" or not shared):
        wider_mhz = 2 * getattr(scenario, link).bandwidth_mhz
        yield Remedy(f"{link}.bandwidth_mhz", wider_mhz, None if shared else part)


def _of_arrays(scenario: Scenario, part: str | None) -> Iterator[Remedy]:
    """Those that act on the hub and on the macro station alike."""
    csi = scenario.csi
    yield Remedy("hub.antennas", 2 * scenario.hub.antennas, part)
    if csi.error_db is not None:
        yield Remedy("csi.error_db", csi.error_db - POWER_STEP_DB, part)
    yield Remedy("csi.delay_slots", 0, part)
    if is_network(scenario):
        yield Remedy("network.coordination", "powers", part)
    if scenario.service.model != "whole-sap":
        yield Remedy("service.subbands", "auto", part)


def _of_backhaul(scenario: Scenario) -> Iterator[Remedy]:
    if not is_integrated(scenario):
        yield Remedy("hub.power_dbm", scenario.hub.power_dbm + POWER_STEP_DB, BACKHAUL)
    yield from _wider_band(scenario, "backhaul", BACKHAUL)
    if scenario.backhaul.band == "shared":
        yield Remedy("backhaul.time_share", "auto", None)
    relay = scenario.relay
    if has_relays(scenario) or scenario.buildings.exist:
        yield Remedy("relay.max_hops", relay.max_hops + 1, BACKHAUL)
    if has_relays(scenario):
        yield Remedy("relay.power_dbm", relay.power_dbm + POWER_STEP_DB, BACKHAUL)
        yield Remedy("relay.antennas", 2 * relay.antennas, BACKHAUL)
        yield Remedy("relay.time_share", "auto", BACKHAUL)


def _of_access(scenario: Scenario) -> Iterator[Remedy]:
    yield Remedy("saps.power_dbm", scenario.saps.power_dbm + POWER_STEP_DB, ACCESS)
    yield from _wider_band(scenario, "access", ACCESS)
    yield Remedy("users.association", "strongest", ACCESS)
    if scenario.service.model != "whole-sap":
        for sharing in ("round-robin", "proportional-fair", "max-throughput"):
            yield Remedy("service.sharing", sharing, ACCESS)


def _without_failures(scenario: Scenario, kind: str, part: str) -> Iterator[Remedy]:
    """`kind` is "sap" or "hub"."""
    others = [event.model_dump() for event in scenario.events if not event.kind.startswith(kind)]
    if len(others) < len(scenario.events):
        yield Remedy("events", others, part)


def _of_macro(scenario: Scenario) -> Iterator[Remedy]:
    yield Remedy("macro.power_dbm", scenario.macro.power_dbm + POWER_STEP_DB, MACRO)
    yield from _wider_band(scenario, "macro", MACRO)


def _of_service(scenario: Scenario) -> Iterator[Remedy]:
    traffic = scenario.traffic
    model = scenario.service.model
    if model == "whole-sap":
        yield Remedy("service.model", "per-user", None)
    if traffic.model != "full-buffer":  # whose demand has a cap only outside elastic service
        yield Remedy("service.model", "elastic", None)
    if traffic.model == "ftp3":
        yield Remedy("traffic.buffer_files", 4 * traffic.buffer_files, QUEUE_SIZE)
    if traffic.model == "ftp3" and model != "elastic":
        yield Remedy("traffic.cap_mbps", 2 * traffic.cap_mbps, QUEUE_RATE)
        yield Remedy("traffic.step_mbps", 2 * traffic.step_mbps, QUEUE_RATE)
        yield Remedy("traffic.drain_s", traffic.drain_s / 2, QUEUE_RATE)


def _against_outage(scenario: Scenario, part: str | None) -> Iterator[Remedy]:
    yield Remedy("control.margin_db", scenario.control.margin_db + MARGIN_STEP_DB, part)
    if scenario.service.model == "whole-sap":
        yield Remedy("control.refit", True, part)


def _of_link_budget(scenario: Scenario) -> Iterator[Remedy]:
    yield from _of_backhaul(scenario)
    yield Remedy("hub.antennas", 2 * scenario.hub.antennas, BACKHAUL)
    yield Remedy("saps.antenna_gain_db", scenario.saps.antenna_gain_db + POWER_STEP_DB, BACKHAUL)
    yield Remedy("weather.polarisation", "vertical", BACKHAUL)


def _candidates(scenario: Scenario, metric: str, has_outage: bool) -> Iterator[Remedy]:
    if metric in AVAILABILITIES:
        yield from _of_link_budget(scenario)
        return
    of_baseline = "without_saps" in metric or metric == "macro_power_w"
    part: str | None = BACKHAUL
    if of_baseline or metric == FALLBACK:
        part = MACRO
    elif has_macro_with_saps(scenario):  # the array then serves users too
        part = None
    yield from _of_arrays(scenario, part)
    if has_outage or metric.startswith("outage"):
        yield from _against_outage(scenario, part)
    if not of_baseline:
        yield from _of_backhaul(scenario)
        yield from _of_access(scenario)
        yield from _without_failures(scenario, "sap", SAP_FAILURES)
    yield from _without_failures(scenario, "hub", HUB_FAILURES)
    if of_baseline or has_macro_with_saps(scenario):
        yield from _of_macro(scenario)
    yield from _of_service(scenario)


def plausible(scenario: Scenario, metric: str, varied_key: str, has_outage: bool) -> list[Remedy]:
    """Valid changes of one key, other than the one that was varied, which keep the demand.

    `has_outage` says whether admitted backhaul links were shed or missed their targets.
    """
    present = flattened(scenario)
    found = []
    for remedy in _candidates(scenario, metric, has_outage):
        if remedy.key == varied_key or present.get(remedy.key) == remedy.setting:
            continue
        if remedy.key == "hub.antennas" and scenario.backhaul.file:  # the file fixes them
            continue
        try:
            load_scenario(scenario, {remedy.key: remedy.setting})
        except InputError:  # the key is at the end of its range
            continue
        found.append(remedy)
    return found
