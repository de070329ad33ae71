"""Small backhaul trees with known links, and the linear programme that bounds what they carry."""

import numpy as np
from scipy.optimize import linprog

import hetnet_sim as hs

HERTZ = 10e6
NOISE_DBM = -173.98 + 70
STEADY = {
    "shadowing_db": 0,
    "antenna_gain_db": 0,
    "fading": "rician",
    "rician_k_db": 100,
}


def site_file(folder, parents, users):
    """SAP i stands 100 (i + 1) m east of the hub."""
    rows = [
        f"s{sap},{100 * (sap + 1)},0,{f's{parent}' if parent >= 0 else ''},{count}"
        for sap, (parent, count) in enumerate(zip(parents, users, strict=True))
    ]
    file = folder / "sites.csv"
    file.write_text("\n".join(["name,x_m,y_m,parent,users", *rows]) + "\n")
    return str(file)


def tree_scenario(folder, parents, users, more=()):
    """Single antennas at 30 dBm, no fading, full buffers, and access links that never limit."""
    settings = {
        "run": {"policies": ["greedy"], "slots": 4, "drops": 1},
        "cell.radius_m": 5000,
        "hub": {"antennas": 1, "power_dbm": 30},
        "saps": {
            "file": site_file(folder, parents, users),
            "users_column": "users",
            "radius_m": 10,
        },
        "saps.parent_column": "parent",
        "backhaul": STEADY | {"noise_figure_db": 0},
        "relay": STEADY | {"max_hops": 8, "antennas": 1, "power_dbm": 30},
        "access": STEADY | {"bandwidth_mhz": 10_000, "antenna_gain_db": 40},
        "users.penetration_loss_db": 0,
        "service.model": "elastic",
        "traffic.model": "full-buffer",
    }
    return hs.load_scenario(hs.load_scenario("paper-small", settings), dict(more))


def isolated_links(parents, snr_db):
    """Path-loss models under which each link has this SNR, and nothing else is heard."""
    parents = np.asarray(parents)
    loss_db = 30 - NOISE_DBM - np.asarray(snr_db, float)

    def from_hub(paths):
        return np.where(parents < 0, loss_db, 400.0)[:, None]

    def from_relays(paths):
        return np.where(parents[:, None] == np.arange(len(parents)), loss_db[:, None], 400.0)

    return {"backhaul.path_loss": from_hub, "relay.path_loss": from_relays}


def shannon_bps(snr_db):
    return HERTZ * np.log2(1 + 10 ** (np.asarray(snr_db) / 10))


def most_throughput(parents, link_bps, demand_bps):
    """Over each SAP's flow and each link's time, where the links of a node take turns.

    A tree has no odd cycle, so any such times can be laid out in a slot.
    """
    count = len(parents)
    carries = np.zeros((count, count))
    at_node = np.zeros((count + 1, count))  # the last row is the hub's
    for sap in range(count):
        at_node[[sap, parents[sap]], sap] = 1
        link = sap
        while link >= 0:
            carries[link, sap] = 1
            link = parents[link]
    matrix = np.block([[carries, -np.diag(link_bps / 1e6)], [0 * at_node, at_node]])
    limits = np.r_[np.zeros(count), np.ones(count + 1)]
    bounds = [(0, bps / 1e6) for bps in demand_bps] + [(0, 1)] * count
    return (
        -1e6 * linprog(np.r_[-np.ones(count), np.zeros(count)], matrix, limits, bounds=bounds).fun
    )


def random_tree(seed):
    """Parents, users of each SAP, and SNRs in dB."""
    rng = np.random.default_rng(seed)
    count = rng.integers(3, 9)
    parents = [-1, 0, *(rng.integers(-1, sap) for sap in range(2, count))]
    users = rng.integers(0, 3, count)
    users[-1] = max(users[-1], 1)
    return parents, users, rng.uniform(0, 30, count)


def poles(folder, users, more=()):
    """Four poles 200 m apart at 28 GHz, without line of sight. The file's parents make a chain."""
    rows = [
        f"s{sap},{200 * (sap + 1)},0,{f's{sap - 1}' * (sap > 0)},{count}"
        for sap, count in enumerate(users)
    ]
    file = folder / "poles.csv"
    file.write_text("\n".join(["name,x_m,y_m,parent,users", *rows]) + "\n")
    blocked = {"path_loss": "tr38901-umi", "antenna_gain_db": 15, "shadowing_db": 0, "los": "never"}
    settings = {
        "run": {"policies": ["greedy"], "slots": 20, "drops": 1},
        "cell.radius_m": 2000,
        "hub": {"antennas": 16, "height_m": 10},
        "saps": {"file": str(file), "users_column": "users", "height_m": 6, "radius_m": 10},
        "users.penetration_loss_db": 0,
        "backhaul": blocked | {"carrier_ghz": 28, "bandwidth_mhz": 100},
        "relay": blocked | {"max_hops": 4, "antennas": 8},
        "access.bandwidth_mhz": 400,
        "traffic": {"model": "constant", "rate_mbps": 100},
        "service.model": "elastic",
    }
    return hs.load_scenario(hs.load_scenario("paper-small", settings), dict(more))
