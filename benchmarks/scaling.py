"""How time grows with antennas, SAPs, slots and drops. Writes runs/benchmarks/scaling.png."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import hetnet_sim as hs
from benchmarks.timing import command, duration, header, row, side_by_side
from hetnet_sim.report.style import COLOURS, MARKERS, new_figure, save

POLICIES = {"alg1": 30, "greedy": 150, "alg2": 1500}  # slots in each of three drops
SIZES = {
    "hub.antennas": ("Antennas M, with N = 32", [16, 32, 64, 128, 256]),
    "saps.count": ("SAPs N, with M = 64", [8, 16, 32, 64, 128]),
}
LENGTHS = {"run.slots": [2000, 8000, 32_000], "run.drops": [1, 4, 16]}


def exponent(sizes: list[int], times: list[float]) -> float:
    return np.polyfit(np.log(sizes), np.log(times), 1)[0]


def compute_per_slot(policy: str, key: str, size: int) -> float:
    settings = {key: size, "run.slots": POLICIES[policy], "run.drops": 3}
    run = hs.simulate(hs.load_scenario("paper-large", settings), policies=[policy])
    return run.summary().total_cpu_s[0]


def sizes() -> None:
    figure, axes = new_figure(columns=2)
    header("Varied", *(f"Exponent, {policy}" for policy in POLICIES))
    for axis, (key, (label, values)) in zip(axes, SIZES.items(), strict=True):
        slopes = []
        for policy, colour, marker in zip(POLICIES, COLOURS, MARKERS, strict=False):
            times = [compute_per_slot(policy, key, size) for size in values]
            slopes.append(f"{exponent(values, times):.2f}")
            name = f"{policy}: slope {slopes[-1]}"
            axis.loglog(values, np.multiply(times, 1e3), color=colour, marker=marker, label=name)
        axis.set(xlabel=label, ylabel="Compute per slot, both arms (ms)")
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


def main() -> None:
    sizes()
    lengths()
    largest()
