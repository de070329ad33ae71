"""What the service model and the use of the band imply for other sections."""

from hetnet_sim.scenario.schema import Link, Scenario


def bandwidth_hz(scenario: Scenario, link: Link) -> float:
    """A shared band is the backhaul's, and every link uses it."""
    return (scenario.backhaul if scenario.backhaul.band == "shared" else link).bandwidth_hz


def spectrum_hz(scenario: Scenario, arm: str) -> float:
    """All that one arm occupies."""
    macro = bandwidth_hz(scenario, scenario.macro)
    if arm == "without_saps":
        return macro
    access = scenario.access.bandwidth_hz * (scenario.backhaul.band == "separate")
    return scenario.backhaul.bandwidth_hz + access + macro * scenario.macro.fallback


def is_unbounded(scenario: Scenario) -> bool:
    """Whether users take all that they can get, so that there is no such thing as offered load."""
    return scenario.traffic.model == "full-buffer" and scenario.service.model == "elastic"


def knows_channel(scenario: Scenario) -> bool:
    return scenario.csi.error_db is None and not scenario.csi.delay_slots
