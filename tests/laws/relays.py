"""What the laws know of relays: the keys for the mix, and the paths that bits take."""

import numpy as np


def relay_settings(dice, others):
    """About one scenario in six. `others` are the scenario's other settings."""
    is_integrated = others.get("macro.serves_users") and others.get("backhaul.band") == "shared"
    if is_integrated or not dice.chance("relays", 0.2):
        return {}
    settings = dice.settings(
        {
            "relay.max_hops": [2, 2, 3, 4],
            "relay.antennas": [1, 2, 4, 4, 8],
            "relay.power_dbm": [20.0, 30.0, 30.0],
            "relay.antenna_gain_db": [5.0, 20.0],
            "backhaul.antenna_gain_db": [5.0, -10.0, -20.0],  # so that relays are of use
            "relay.time_share": ["auto", "auto", "auto", 0.5, 0.7],
            "relay.los": ["random", "random", "always"],
            "relay.fading": ["rayleigh", "rayleigh", "rician", "tr38901"],
        }
    )
    if "network.layout" not in others:
        settings["saps.count"] = max(others["saps.count"], 4)
    return settings | {"relay.doppler_hz": others.get("backhaul.doppler_hz")}


def arrays(scenario):
    """The sections of all that send on the backhaul."""
    return ("hub", "relay") if scenario.relay.max_hops > 1 else ("hub",)


def on_whole_path(slot, by_link):
    """(S,) whether this holds for every link from the hub to each SAP."""
    trees = slot.outcome.hops["backhaul"].trees
    return trees.all_on_paths(by_link) if trees else by_link


def in_turns(slot, link_bps):
    """(S,) what each SAP's path carries, one link at a time."""
    trees = slot.outcome.hops["backhaul"].trees
    if not trees:
        return link_bps
    seconds = 1 / np.maximum(link_bps, 1e-300)
    return 1 / np.bincount(trees.path_saps, seconds[trees.path_links]) * (link_bps > 0)


def fewer_hops(settings):
    """The changes that allow one hop less, and no relays at all."""
    most = settings.get("relay.max_hops", 1)
    return [{"relay.max_hops": hops} for hops in sorted({1, most - 1}) if 0 < hops < most]


def unconserved_flows(run):
    """Law 3: each link is sent what its SAP passes on, to its users and to its children."""
    for index, slot in enumerate(run.slots):
        hops = slot.outcome.hops
        if trees := hops["backhaul"].trees:
            own = np.bincount(slot.outcome.serving, hops["access"].rates, len(trees.parents))
            if not np.allclose(hops["backhaul"].rates, trees.sum_over_subtrees(own), rtol=1e-6):
                yield f"slot {index} sends a relay bits that it does not pass on"
