"""What the keys of macro stations and SAPs that work together imply, refuse and warn of."""

from collections.abc import Iterator

from hetnet_sim.scenario.keys import changed
from hetnet_sim.scenario.schema import Scenario


def has_macro_with_saps(scenario: Scenario) -> bool:
    """Whether the macro station sends to users in the case with SAPs."""
    return scenario.macro.serves_users or scenario.macro.fallback


def macro_role(scenario: Scenario) -> str:
    """What a sentence calls the macro station of the case with SAPs."""
    return "macro station" if scenario.macro.serves_users else "macro fallback"


def is_integrated(scenario: Scenario) -> bool:
    """Whether one array, one budget and one band serve both the SAPs and the macro's users."""
    return scenario.macro.serves_users and scenario.backhaul.band == "shared"


def has_one_user_carrier(scenario: Scenario) -> bool:
    """Whether the macro's users and the SAPs' users hear the other tier."""
    return scenario.access.carrier == "macro" or is_integrated(scenario)


def blank_share(scenario: Scenario) -> float:
    """The share of the SAPs' sending time in which the macro station is silent."""
    return scenario.macro.blank_share * has_one_user_carrier(scenario)


def hub_power_dbm(scenario: Scenario) -> float:
    """The budget of each sector that feeds SAPs."""
    return (scenario.macro if is_integrated(scenario) else scenario.hub).power_dbm


def tier_conflicts(scenario: Scenario) -> Iterator[tuple[str, str]]:
    macro = scenario.macro
    if macro.serves_users and scenario.service.model == "whole-sap":
        yield "macro.serves_users", 'needs service.model = "per-user" or "elastic"'
    if scenario.access.carrier == "macro" and not macro.serves_users:
        yield "access.carrier", "needs macro.serves_users = true"
    if macro.fallback and has_one_user_carrier(scenario):
        yield (
            "macro.fallback",
            "needs a macro carrier that the SAPs do not use. On one carrier both tiers send at "
            "once, so the macro station cannot wait to see whom the SAPs miss",
        )


def _idle_keys(scenario: Scenario) -> Iterator[tuple[str, list[str], str]]:
    """Sections, those of their keys that are set in vain, and why."""
    if not scenario.macro.serves_users:
        why = "unless macro.serves_users = true"
        yield "users", changed(scenario.users, "cell_selection"), why
        yield "saps", changed(scenario.saps, "bias_db"), why
    elif scenario.users.cell_selection == "rate":
        yield "saps", changed(scenario.saps, "bias_db"), 'unless users.cell_selection = "power"'
    if not has_one_user_carrier(scenario):
        why = 'unless the tiers share a carrier; see access.carrier = "macro"'
        yield "macro", changed(scenario.macro, "blank_share"), why
    if is_integrated(scenario) and scenario.hub.power_dbm != scenario.macro.power_dbm:
        why = "with integrated access and backhaul, where macro.power_dbm is the one budget"
        yield "hub", changed(scenario.hub, "power_dbm", "power_column"), why


def tier_warnings(scenario: Scenario) -> Iterator[str]:
    for section, keys, why in _idle_keys(scenario):
        for key in keys:
            yield f"{section}.{key} has no effect {why}."
    access = scenario.access
    macro = scenario.macro
    if access.carrier == "macro" and scenario.backhaul.band == "separate":
        if access.bandwidth_mhz != macro.bandwidth_mhz and changed(access, "bandwidth_mhz"):
            carrier = f"the SAPs use the macro's {macro.bandwidth_mhz:g} MHz"
            yield f"access.bandwidth_mhz does not apply: {carrier}."
        if access.carrier_ghz != macro.carrier_ghz:
            yield "The tiers share a carrier, but access.carrier_ghz is not macro.carrier_ghz."
