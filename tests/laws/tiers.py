"""What the laws know of macro stations that keep users of their own, and the keys for the mix."""

import numpy as np

from hetnet_sim.scenario import tiers

NO_BLANKS = {"macro.blank_share": 0.0}


def tier_settings(dice, others):
    """Two scenarios in five. `others` are the scenario's other settings."""
    if not dice.chance("macro serves users", 0.4):
        return {}
    settings = {"macro.serves_users": True}
    if dice.chance("selection by power", 0.35):
        settings["users.cell_selection"] = "power"
        settings["saps.bias_db"] = dice.pick("bias", [0.0, 6.0, 12.0])
    if dice.chance("integrated", 0.15):
        settings["backhaul.band"] = "shared"
    is_integrated = (others | settings).get("backhaul.band") == "shared"
    if is_integrated or dice.chance("one carrier", 0.5):
        settings["access.carrier"] = "macro"
        settings["macro.fallback"] = False
        settings["macro.blank_share"] = dice.pick("blank share", [0.0, 0.0, 0.3])
    return settings


def on_sap(slot):
    """(U,) who is attached to a SAP."""
    outcome = slot.outcome
    return np.ones(len(outcome.serving), bool) if outcome.on_sap is None else outcome.on_sap


def by_rate(settings):
    """The scenario with a macro station that keeps its users until a SAP offers them more.

    Blank subframes are given up whether or not a SAP uses them, so there are none.
    """
    return settings | NO_BLANKS | {"macro.serves_users": True, "users.cell_selection": "rate"}


def macro_time(scenario, slot):
    """The share of the slot in which the macro station may send to its own users."""
    sending = 1 - slot.outcome.time_share if tiers.is_integrated(scenario) else 1.0
    return 1 - sending * tiers.blank_share(scenario)


def on_one_carrier_with(scenario, hop):
    """The names of the hops that send together with this one, and its own."""
    both = ["access", "fallback"]
    return both if hop in both and tiers.has_one_user_carrier(scenario) else [hop]


def may_hurt(scenario):
    """The improvements of law 2 that may lower the throughput with SAPs, by their names.

    Selection by power moves users whatever the load, when one tier's power rises. On one carrier,
    the power of one tier is also the other's interference.
    """
    follows_power = scenario.macro.serves_users and scenario.users.cell_selection == "power"
    if follows_power or tiers.has_one_user_carrier(scenario):
        return {"power at the arrays", "power at the SAPs"}
    return set()
