"""What the service model and the use of the band imply for other sections."""

from collections.abc import Iterator

from hetnet_sim.scenario.keys import changed
from hetnet_sim.scenario.schema import Link, Scenario
from hetnet_sim.scenario.tiers import has_macro_with_saps, has_one_user_carrier

# What a link budget takes where a scenario leaves it open.
BUDGET_SHARE = 0.5  # the backhaul's time in a shared band, where a run would seek the best
LEAST_SHANNON_SNR_DB = -5.0  # stands for the lowest MCS, which Shannon's rates lack


def bandwidth_hz(scenario: Scenario, link: Link) -> float:
    """A shared band is the backhaul's, and every link uses it."""
    if scenario.backhaul.band == "shared":
        return scenario.backhaul.bandwidth_hz
    on_macro_carrier = link is scenario.access and scenario.access.carrier == "macro"
    return (scenario.macro if on_macro_carrier else link).bandwidth_hz


def backhaul_time(scenario: Scenario) -> float:
    """The backhaul's part of each slot, as a plan takes it before any run."""
    backhaul = scenario.backhaul
    if backhaul.band == "separate":
        return 1.0
    return BUDGET_SHARE if backhaul.time_share == "auto" else backhaul.time_share


def access_time(scenario: Scenario) -> float:
    """The same for the access links."""
    return 1.0 if scenario.backhaul.band == "separate" else 1 - backhaul_time(scenario)


def spectrum_hz(scenario: Scenario, arm: str) -> float:
    """All that one arm occupies."""
    macro = bandwidth_hz(scenario, scenario.macro)
    if arm == "without_saps":
        return macro
    access = bandwidth_hz(scenario, scenario.access) * (scenario.backhaul.band == "separate")
    has_own_carrier = has_macro_with_saps(scenario) and not has_one_user_carrier(scenario)
    return scenario.backhaul.bandwidth_hz + access + macro * has_own_carrier


def is_unbounded(scenario: Scenario) -> bool:
    """Whether users take all that they can get, so that there is no such thing as offered load."""
    return scenario.traffic.model == "full-buffer" and scenario.service.model == "elastic"


def knows_channel(scenario: Scenario) -> bool:
    return scenario.csi.error_db is None and not scenario.csi.delay_slots


def _band_warnings(scenario: Scenario) -> Iterator[str]:
    backhaul = scenario.backhaul
    if backhaul.band == "separate":
        if changed(backhaul, "time_share"):
            yield 'backhaul.time_share has no effect unless backhaul.band = "shared".'
        return
    for name, link in (("access", scenario.access), ("macro", scenario.macro)):
        if link.bandwidth_mhz != backhaul.bandwidth_mhz and changed(link, "bandwidth_mhz"):
            shared = f"the shared band is the backhaul's {backhaul.bandwidth_mhz:g} MHz"
            yield f"{name}.bandwidth_mhz does not apply: {shared}."
        if link.carrier_ghz != backhaul.carrier_ghz:
            yield f"The band is shared, but {name}.carrier_ghz differs from backhaul.carrier_ghz."
    if scenario.macro.fallback:
        yield "macro.fallback takes a second band, so the two cases are not on equal spectrum."


def service_warnings(scenario: Scenario) -> Iterator[str]:
    service = scenario.service
    model = scenario.service.model
    idle = []
    if model == "whole-sap":
        scheduling = changed(service, "bler_target", "subbands", "sharing", "window_slots")
        idle += [f"service.{key}" for key in scheduling]
    if model == "elastic":
        asking = changed(scenario.traffic, "drain_s", "step_mbps", "cap_mbps")
        idle += [f"traffic.{key}" for key in asking]
    if model != "whole-sap" and scenario.control.refit is False:
        idle.append("control.refit")
    for key in idle:
        yield f'{key} has no effect with service.model = "{model}".'
    yield from _band_warnings(scenario)
