"""The clustered channel: what it changes, how well Algorithm 2 plans on it, and what it costs."""

import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hetnet_sim as hs
from benchmarks.timing import command, header, row
from hetnet_sim.engine.core.parts import gather
from hetnet_sim.engine.network.world import World
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.policies.base import PolicyInput
from hetnet_sim.policies.planning import make_plan
from hetnet_sim.streams import streams
from hetnet_sim.units import dbm_to_watts, from_db, noise_watts, to_db

Settings = dict[str, Any]

SAPS = 32
DROPS = 40
MACRO_CELL = {"backhaul.path_loss": "tr38901-uma", "hub.height_m": 25, "saps.height_m": 10}
STREET_CELL = {"backhaul.path_loss": "tr38901-umi", "hub.height_m": 10, "saps.height_m": 6}
FULL_BUFFERS = {"traffic.model": "full-buffer", "service.model": "elastic"}
AMPLE_ACCESS = {"access.bandwidth_mhz": 1000, "saps.power_dbm": 60}
SMALL_ARRAY = {"hub.antennas": 16, "hub.rows": 2}
RICIAN = {"backhaul.fading": "rician", "backhaul.los": "always"}
PLANNED = {
    "UMa, 8 × 8": MACRO_CELL,
    "UMa, 2 × 8": MACRO_CELL | SMALL_ARRAY,
    "UMa, 1 × 64": MACRO_CELL | {"hub.rows": 1},
    "UMi, 8 × 8": STREET_CELL,
    "Rician, 2 × 8, all in line of sight": MACRO_CELL | SMALL_ARRAY | RICIAN,
}


def one_sector(folder: Path) -> Settings:
    """SAPs uniform in a sector of 120 degrees, from 35 to 289 m, before an 8 × 8 array."""
    area, turn = np.random.default_rng(0).random((2, SAPS))
    distances = np.sqrt(35**2 + area * (289**2 - 35**2))
    bearings = np.radians(120 * turn - 60)
    sites = {"x_m": distances * np.sin(bearings), "y_m": distances * np.cos(bearings)}
    pd.DataFrame(sites).to_csv(folder / "sites.csv", index=False)
    return {
        "run.drops": DROPS,
        "run.slots": 10,
        "saps.file": folder / "sites.csv",
        "cell.radius_m": 289,
        "hub.antennas": 64,
        "hub.rows": 8,
        "hub.pattern": "tr38901",
        "backhaul.fading": "tr38901",
        "backhaul.carrier_ghz": 3.5,
        "backhaul.antenna_gain_db": 8,
        "control.baseline_policy": "alg2",
    }


def summary(preset: str, settings: Settings, policies: list[str]) -> pd.DataFrame:
    run = hs.simulate(hs.load_scenario(preset, settings), policies=policies, workers=1)
    return run.summary().set_index("policy")


def array_shapes(sector: Settings) -> None:
    """Each cell has the figure with clusters, and how far independent fading overstates it."""
    header("Rows × columns", "UMa: SAPs", "UMa: Mbit/s", "UMi: SAPs", "UMi: Mbit/s")
    for rows in (1, 2, 4, 8):
        cells = []
        for cell in (MACRO_CELL, STREET_CELL):
            for metric, scale, traffic in (
                ("served_saps", 1, {}),
                ("backhaul_bps", 1e6, FULL_BUFFERS | AMPLE_ACCESS),
            ):
                settings = sector | cell | traffic | {"hub.rows": rows, "run.slots": 4}
                independent, clustered = (
                    summary("quickstart", settings | {"backhaul.fading": f}, ["greedy"])[metric]
                    for f in ("rayleigh", "tr38901")
                )
                excess = independent.item() / clustered.item() - 1
                cells.append(
                    f"{clustered.item() / scale:,.{1 if scale == 1 else 0}f} ({excess:+.0%})"
                )
        row(f"{rows} × {64 // rows}", *cells)


def power_errors_db(settings: Settings, slots: int = 101) -> np.ndarray:
    """For each drop: the plan's power, over the median of the least that serves its set."""
    scenario, parts = gather(hs.load_scenario("quickstart", settings), ["alg2"])
    inputs = read_inputs(scenario, ["alg2"])
    link = scenario.backhaul
    noise = noise_watts(link.bandwidth_hz, link.noise_figure_db)
    budget = dbm_to_watts(scenario.hub.power_dbm)
    rng = np.random.default_rng(0)
    errors = []
    for drop in range(DROPS):
        model = World(scenario, inputs, parts, streams(0, drop)).channels.backhaul.model
        channels = model.draw(0, slots)
        targets = from_db(rng.uniform(4.3, 18.7, SAPS))
        slot = PolicyInput(0, channels[0], model.gains, targets, budget, noise, targets < 0, rng)
        slot.statistics = model.statistics
        members, planned, *_ = make_plan(slot).chosen
        needed = []
        for channel in channels:
            exact = hs.admit(channel[members], targets[members], 1e3 * budget, noise)
            needed.append(exact.powers.sum() if exact.admitted.all() else np.inf)
        errors.append(to_db(planned.sum() / np.median(needed)))
    return np.array(errors)


def plans(sector: Settings) -> None:
    policies = {
        "`alg2`": "alg2",
        "Not refitted": "alg2(refit=False)",
        "The paper's plan, not refitted": "alg2(refit=False, use_directions=False)",
    }
    header("Channel", "Error in power, rms", "`greedy` serves", *policies)
    for name, channel in PLANNED.items():
        error_db = np.sqrt(np.mean(power_errors_db(sector | channel) ** 2))
        served = summary("quickstart", sector | channel, ["greedy", *policies.values()]).served_saps
        shares = (f"{served[policy] / served['greedy']:.1%}" for policy in policies.values())
        row(name, f"{error_db:.2f} dB", f"{served['greedy']:.1f}", *shares)


def start_and_slot_s(settings: Settings, slots: int = 10) -> np.ndarray:
    """CPU time up to the end of the first slot, and of each slot after it."""
    scenario = hs.load_scenario("urban-network", settings)
    start = time.process_time()
    simulation = hs.Simulation(scenario, ["alg2"])
    simulation.step(1)
    started = time.process_time()
    simulation.step(slots)
    return np.array([started - start, (time.process_time() - started) / slots])


def cost(folder: Path) -> None:
    header("57 sectors", "Slot", "Over independent fading", "Start, in slots", "Peak memory")
    independent = {"backhaul.fading": "rayleigh", "macro.fading": "rayleigh"}
    for antennas, rows in ((32, 4), (64, 8)):
        array = {"hub.antennas": antennas, "hub.rows": rows}
        rounds = [[start_and_slot_s(array | f) for f in (independent, {})] for _ in range(3)]
        (_, plain_s), (start_s, slot_s) = np.median(rounds, axis=0)
        keys = [word for key, value in array.items() for word in ("--set", f"{key}={value}")]
        out = folder / f"run-{antennas}"
        _, peak_mb = command("run", "urban-network", "--out", out, "--drops", 1, *keys)
        cells = (f"{1e3 * slot_s:.0f} ms", f"{slot_s / plain_s:.2f}×", f"{start_s / slot_s:.0f}")
        row(f"{rows} × {antennas // rows}", *cells, f"{peak_mb:,.0f} MB")


def dense_urban() -> None:
    header("`dense-urban`, bit/s/Hz", "A sector", "5th percentile user")
    for name, settings in {
        "As it is": {},
        "CSI error of −20 dB": {"csi.error_db": -20},
        "No CSI error": {"csi.error_db": None},
    }.items():
        found = summary("dense-urban", settings, ["fair"]).iloc[0]
        sector = found.spectral_efficiency_without_saps
        row(name, f"{sector:.1f}", f"{found.spectral_efficiency_p5_without_saps:.2f}")


def main() -> None:
    warnings.simplefilter("ignore", hs.ModelWarning)
    with tempfile.TemporaryDirectory() as folder:
        sector = one_sector(Path(folder))
        array_shapes(sector)
        plans(sector)
        cost(Path(folder))
    dense_urban()
