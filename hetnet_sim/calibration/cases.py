"""Each case as an ordinary scenario, and what its users' macro links measure."""

import numpy as np

from hetnet_sim.engine.core.parts import gather
from hetnet_sim.engine.network.world import World
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.streams import streams
from hetnet_sim.units import Floats, dbm_to_watts, noise_watts, to_db

QUANTITIES = {"coupling_gain_db": "Coupling gain", "sinr_db": "SINR", "sir_db": "SIR"}
# The spacing, the height and the least distance in metres, and the dBm at 6 GHz.
ENVIRONMENTS = {"UMa": (500, 25, 35, 49), "UMi": (200, 10, 10, 44)}
BANDWIDTHS_MHZ = {6: 20, 30: 100, 70: 100}
MILLIMETRE_POWER_DBM = 35
ELEMENT_DBI = 8


def _case(environment: str, carrier_ghz: int, seed: int, drops: int) -> Scenario:
    spacing_m, height_m, least_m, power_dbm = ENVIRONMENTS[environment]
    settings = {
        "name": f"{environment}-{carrier_ghz}GHz",
        "run": {"policies": ["alg2"], "slots": 1, "seed": seed, "drops": drops},
        "network": {"layout": "hex", "rings": 2, "spacing_m": spacing_m, "sectors": 3},
        "hub": {
            "antennas": 1,
            "elements": 10,
            "tilt_deg": 12,
            "azimuth_deg": 60,
            "height_m": height_m,
        },
        "saps.count": 1,
        "users": {"per_sap": 200, "uniform_share": 1, "indoor_share": 0.8},
        "macro": {
            "path_loss": f"tr38901-{environment.lower()}",
            "carrier_ghz": carrier_ghz,
            "bandwidth_mhz": BANDWIDTHS_MHZ[carrier_ghz],
            "power_dbm": power_dbm if carrier_ghz == 6 else MILLIMETRE_POWER_DBM,
            "antenna_gain_db": ELEMENT_DBI,
            "noise_figure_db": 9,
            "min_distance_m": least_m,
            "decorrelation_m": 0,  # independent users make the curves smoother, and no different
        },
    }
    return load_scenario(Scenario(), settings)


def cases(seed: int, drops: int) -> list[Scenario]:
    return [_case(name, ghz, seed, drops) for name in ENVIRONMENTS for ghz in BANDWIDTHS_MHZ]


def measure(scenario: Scenario) -> dict[str, Floats]:
    """Each user's QUANTITIES in dB, without fast fading and with every sector at full power."""
    (scenario, parts), macro, own, others = gather(scenario), scenario.macro, [], []
    inputs = read_inputs(scenario, parts.policy_names)
    for drop in range(scenario.run.drops):
        channel = World(scenario, inputs, parts, streams(scenario.run.seed, drop)).channels.to_users
        own.append(channel.gains)
        others.append(channel.all_gains.sum(axis=1) - channel.gains)
    signal = np.concatenate(own)
    interference = np.concatenate(others)
    noise = noise_watts(macro.bandwidth_hz, macro.noise_figure_db) / dbm_to_watts(macro.power_dbm)
    ratios = (signal, signal / (interference + noise), signal / interference)
    return dict(zip(QUANTITIES, map(to_db, ratios), strict=True))
