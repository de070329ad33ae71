"""What each policy achieves and costs: the manual's policy benchmarks."""

import warnings
from functools import partial
from typing import Any

import numpy as np

import hetnet_sim as hs
from benchmarks.solvers import cellular, solve_all
from benchmarks.timing import duration, header, row, seconds
from hetnet_sim.studies.formats import summary_grid

METHODS = ("exact", "greedy", "alg1", "hrua", "sus")
SIZES = ((4, 12, 5000), (8, 20, 2000), (8, 32, 500), (64, 32, 500), (64, 128, 40))
SMALL_SIZES = ((4, 12, 1000), (4, 24, 500), (6, 18, 400), (8, 20, 150))
RADII_M = (100, 300, 1000)


def methods() -> None:
    header("M, N", "Instances", *(f"`{method}`" for method in METHODS), "`greedy` / `exact`")
    for antennas, count, instances in SIZES:
        problems, cells, means = cellular(antennas, count, instances), [], {}
        for method in METHODS[antennas > 8 :]:
            solver = partial(hs.admit, method=method, work_limit=10**9)
            answers = solve_all(solver, problems[:1])
            time = seconds(lambda a=answers, s=solver, p=problems: a.extend(solve_all(s, p)))
            means[method] = np.mean([answer.admitted.sum() for answer in answers[1:]])
            cells.append(f"{means[method]:.3f}, {duration(time / instances)}")
        share = f"{means['greedy'] / means['exact']:.2%}" if "exact" in means else ""
        row(f"{antennas}, {count}", instances, *[""] * (antennas > 8), *cells, share)


def small_cells() -> None:
    """`greedy` and `alg1` over the optimum, by the cell's radius."""
    header("M, N", "Instances", *(f"{radius:,} m" for radius in RADII_M))
    solvers = [partial(hs.admit, method=m, work_limit=10**9) for m in ("greedy", "alg1", "exact")]
    for antennas, count, instances in SMALL_SIZES:
        cells = []
        for radius in RADII_M:
            problems = cellular(antennas, count, instances, radius)
            greedy, alg1, best = (
                sum(answer.admitted.sum() for answer in solve_all(solver, problems))
                for solver in solvers
            )
            cells.append(f"{greedy / best:.1%}, {alg1 / best:.1%}")
        row(f"{antennas}, {count}", instances, *cells)


def table(preset: str, settings: dict[str, Any], policies: list[str], metrics: list[str]) -> None:
    print(f"\n{preset}, {settings}")
    run = hs.simulate(hs.load_scenario(preset, settings), policies=policies)
    head, *body = zip(*summary_grid(run.summary(metrics)), strict=True)
    header("Policy", *head[1:])
    for cells in body:
        row(*cells)


def fairness() -> None:
    near = {"run.slots": 300, "run.drops": 30, "cell.radius_m": 400}
    equal = {"traffic.model": "constant", "traffic.rate_mbps": 30}
    for settings in (near | equal, near):
        figures = ["throughput_with_saps_bps", "user_p5_bps", "jain"]
        table("paper-small", settings, ["greedy", "fair"], figures)


def main() -> None:
    warnings.simplefilter("error", hs.ConvergenceWarning)
    methods()
    small_cells()
    figures = ["served_saps", "outage", "throughput_with_saps_bps", "solve_share", "backhaul_cpu_s"]
    size = {"run.slots": 1000, "run.drops": 20}
    table("paper-large", size, ["greedy", "alg1", "alg2", "alg2-static"], figures)
    table("paper-small", {}, ["exact", "greedy", "alg1", "alg2", "alg2-static"], figures)
    fairness()
