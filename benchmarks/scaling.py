"""How time grows with a network's size and a run's length. Writes runs/benchmarks/scaling.png."""

import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hetnet_sim as hs
from benchmarks.timing import command, duration, header, row, seconds, side_by_side
from hetnet_sim.report.style import COLOURS, MARKERS, new_figure, save

POLICIES, TIMED_S = ("alg1", "greedy", "alg2"), 1.0
# What is varied: the preset, the key, and values up to ten times the preset's or more.
SIZES = {
    "Antennas, with 32 SAPs": ("paper-large", "hub.antennas", [16, 64, 256, 640]),
    "SAPs, with 64 antennas": ("paper-large", "saps.count", [16, 32, 100, 320]),
    "Users of each of 16 SAPs": ("quickstart", "users.per_sap", [1, 3, 10, 30]),
    "Hubs, each with 16 SAPs": ("seven-sites", "hub.file", [2, 7, 22, 70]),
}
LENGTHS = {"run.slots": [2000, 8000, 32_000], "run.drops": [1, 4, 16]}
REFITS = {
    "run.policies": ["alg2", "greedy"],
    "run.drops": 1,
    "run.slots": 12,
    "saps.count": 10,
    "traffic.rate_mbps": 0.3,
    "control.refit": True,
}
REFIT_SIZES = [(8, 250), (8, 600), (32, 250), (32, 600)]  # antennas and users


def exponent(sizes: list[int], times: list[float]) -> float:
    return np.polyfit(np.log(sizes), np.log(times), 1)[0]


def setting(key: str, size: int, folder: str) -> dict[str, Any]:
    if key != "hub.file":
        return {key: size}
    # A sunflower's seeds, at the density of a hexagonal grid of 500 m.
    places = 262 * np.sqrt(np.arange(size) + 0.5) * np.exp(2.39996j * np.arange(size))
    file = Path(folder, f"hubs-{size}.csv")
    np.savetxt(file, np.c_[places.real, places.imag], delimiter=",", header="x_m,y_m", comments="")
    return {key: file, "network.layout": "single", "cell.radius_m": 262}


def slot_s(preset: str, policy: str, settings: dict[str, Any]) -> float:
    """Of the first drop, with its traces' tables but without its start and the disk."""
    scenario = hs.load_scenario(preset, settings | {"run.slots": 10**5})
    simulation, slots = hs.Simulation(scenario, [policy]), 1
    simulation.step(1)
    while (time := seconds(partial(simulation.step, slots))) < TIMED_S / 2:
        slots *= 4
    return time / slots


def sizes() -> None:
    figure, axes = new_figure(2, 2)
    header("Varied", *(f"Exponent, {policy}" for policy in POLICIES))
    for axis, (label, (preset, key, values)) in zip(axes, SIZES.items(), strict=True):
        slopes = []
        for policy, colour, marker in zip(POLICIES, COLOURS, MARKERS, strict=False):
            with tempfile.TemporaryDirectory() as folder:
                times = [slot_s(preset, policy, setting(key, size, folder)) for size in values]
            slopes.append(f"{exponent(values, times):.2f}")
            name = f"{policy}: slope {slopes[-1]}"
            axis.loglog(values, np.multiply(times, 1e3), color=colour, marker=marker, label=name)
        axis.set(xlabel=label, ylabel="Time of a slot (ms)")
        axis.set_xticks(values, labels=map(str, values))
        axis.set_xticks([], minor=True)
        axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small")
        row(label, *slopes)
    Path("runs/benchmarks").mkdir(parents=True, exist_ok=True)
    save(figure, Path("runs/benchmarks/scaling"))


def lengths() -> None:
    header("Varied, alg2", "Values", "Times", "Exponent")
    for key, values in LENGTHS.items():
        base = {"run.policies": "alg2", "run.slots": 2000}
        scenarios = [hs.load_scenario("paper-large", base | {key: value}) for value in values]
        times = side_by_side(*(partial(hs.simulate, s) for s in scenarios), rounds=1)
        row(key, values, ", ".join(map(duration, times)), f"{exponent(values, times):.2f}")


def largest() -> None:
    header("One slot at M=256, N=512", "SAP admission", "Whole command", "Peak memory")
    for policy in ("alg2", "greedy"):
        with tempfile.TemporaryDirectory() as out:
            size = ["--set", "hub.antennas=256", "--set", "saps.count=512", "--slots", 1]
            wall, memory = command("run", "paper-large", "--out", out, "--policy", policy, *size)
            solve = hs.open_run(out).slots().backhaul_cpu_s[0]
            row(policy, duration(solve), duration(wall), f"{memory:.0f} MB")


def refits() -> None:
    """The macro station's policy, which has to choose among hundreds of light users."""
    header("Antennas", "Users", "`alg2`: mean", "`alg2`: slowest", "`greedy`: mean", "Met")
    for antennas, users in REFIT_SIZES:
        size = {"hub.antennas": antennas, "users.per_sap": users // REFITS["saps.count"]}
        slots = hs.simulate(hs.load_scenario("quickstart", REFITS | size)).slots()
        refitted = slots.macro_cpu_s[(slots.policy == "alg2") & (slots.slot > 0)]
        greedy = slots.macro_cpu_s[slots.policy == "greedy"].mean()
        times = map(duration, (refitted.mean(), refitted.max(), greedy))
        row(antennas, users, *times, "yes" if refitted.max() <= greedy else "**no**")


def main() -> None:
    warnings.simplefilter("ignore", hs.ModelWarning)
    sizes()
    lengths()
    largest()
    refits()
