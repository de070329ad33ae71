"""Association in two tiers of Poisson sites: the simulator's, and the closed form."""

import numpy as np
import pandas as pd

import hetnet_sim as hs
from hetnet_sim.engine.core.parts import gather
from hetnet_sim.engine.network.world import World
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.streams import streams

RADIUS_M = 5000
MACROS = 100
SAPS = 300
EXPONENT = 3.76  # of the paper's path loss
ALIKE = {"path_loss": "paper", "shadowing_db": 0, "antenna_gain_db": 0, "min_distance_m": 0.1}


def closed_form(bias_db):
    """Jo, Sang, Xia and Andrews (2012): tier k has a share in proportion to λ_k (P_k B_k)^(2/α)."""
    of_saps = SAPS * 10 ** ((30 + bias_db) / 10 * 2 / EXPONENT)
    return of_saps / (of_saps + MACROS * 10 ** (46 / 10 * 2 / EXPONENT))


def share_on_saps(folder, seed, bias_db, users_per_sap):
    """In one layout with so many uniform sites, of the users who are not near its edge."""
    rng = np.random.default_rng(seed)
    for name, count in (("hubs", MACROS), ("saps", SAPS)):
        places = RADIUS_M * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
        table = pd.DataFrame({"x_m": places.real, "y_m": places.imag})
        table.to_csv(folder / f"{name}.csv", index=False)
    settings = {
        "cell": {"radius_m": RADIUS_M, "x_m": 0, "y_m": 0},
        "network.interferers": 0,
        "hub": {"file": folder / "hubs.csv", "antennas": 1},
        "saps": {"file": folder / "saps.csv", "power_dbm": 30, "bias_db": bias_db},
        "users": {"per_sap": users_per_sap, "uniform_share": 1, "cell_selection": "power"},
        "access": ALIKE,
        "macro": ALIKE | {"power_dbm": 46, "serves_users": True},
        "service.model": "elastic",
    }
    scenario, parts = gather(hs.load_scenario("paper-small", settings))
    world = World(scenario, read_inputs(scenario, parts.policy_names), parts, streams(seed, 0))
    return world.topology.on_sap[np.abs(world.users - world.saps.mean()) < 0.85 * RADIUS_M].mean()
