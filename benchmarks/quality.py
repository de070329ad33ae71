"""What each policy achieves and costs: the figures of the manual's page on policies."""

import warnings
from functools import partial
from typing import Any

import numpy as np

import hetnet_sim as hs
from benchmarks.solvers import cellular, each, solve_all
from benchmarks.timing import duration, header, row, seconds
from hetnet_sim.studies.formats import summary_grid

METHODS = ("exact", "greedy", "alg1", "hrua", "sus")
SIZES = ((4, 12, 5000), (8, 20, 2000), (8, 32, 1500), (64, 32, 500), (64, 128, 40))
SMALL_SIZES = ((4, 12, 1000), (4, 24, 500), (6, 18, 400), (8, 20, 150))
RADII_M = (100, 150, 300, 500, 1000)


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
    """`greedy` over the optimum, and how many times faster it is than `alg1`."""
    header("M, N", "Instances", *(f"{radius:,} m" for radius in RADII_M))
    greedy, exact = (partial(hs.admit, method=m, work_limit=10**9) for m in ("greedy", "exact"))
    for antennas, count, instances in SMALL_SIZES:
        cells = []
        for radius in RADII_M:
            problems = cellular(antennas, count, instances, radius)
            ours, best = (
                sum(a.admitted.sum() for a in solve_all(s, problems)) for s in (greedy, exact)
            )
            fast, slow = each(problems, greedy, hs.admit, rounds=3)
            cells.append(f"{ours / best:.1%}, {slow / fast:.1f}×")
        row(f"{antennas}, {count}", instances, *cells)


def table(preset: str, settings: dict[str, Any], policies: list[str], metrics: list[str]) -> None:
    print(f"\n{preset}, {settings}")
    run = hs.simulate(hs.load_scenario(preset, settings), policies=policies, workers=2)
    head, *body = zip(*summary_grid(run.summary(metrics)), strict=True)
    header("Policy", *head[1:])
    for cells in body:
        row(*cells)


def fairness() -> None:
    near = {"run.slots": 400, "run.drops": 30, "cell.radius_m": 400}
    equal = {"traffic.model": "constant", "traffic.rate_mbps": 30}
    for settings in (near | equal, near, near | {"cell.radius_m": 1000}):
        figures = ["throughput_with_saps_bps", "user_p5_bps", "jain"]
        table("paper-small", settings, ["exact", "greedy", "fair"], figures)


def static_run(settings: dict[str, float]) -> hs.Run:
    size = {"run.slots": 2000, "run.drops": 20, "traces.links_every": 0}
    scenario = hs.load_scenario("paper-large", size | settings)
    return hs.simulate(scenario, policies=["alg2-static"], workers=2)


def margins() -> None:
    """The best fixed margin is the least, in steps of 0.1 dB, whose outage meets the target."""
    header("Target", "Outage", "Mean margin", "Served SAPs", "Best fixed margin", "Served SAPs")
    for target in (0.01, 0.05):
        run = static_run({"control.outage_target": target})
        chosen, ours = run.events().query("hop == 'backhaul'").margin_db.mean(), run.summary()
        low, high, best = 0, 64, None
        while high - low > 1:
            middle = (low + high) // 2
            summary = static_run({"control.margin_db": middle / 10}).summary()
            if summary.outage[0] <= target:
                high, best = middle, summary
            else:
                low = middle
        assert best is not None
        figures = (f"{ours.outage[0]:.2%}", f"{chosen:.2f} dB", f"{ours.served_saps[0]:.2f}")
        row(f"{target:.0%}", *figures, f"{high / 10} dB", f"{best.served_saps[0]:.2f}")


def main() -> None:
    warnings.simplefilter("error", hs.ConvergenceWarning)
    methods()
    small_cells()
    figures = ["served_saps", "outage", "throughput_with_saps_bps", "solve_share", "backhaul_cpu_s"]
    size = {"run.slots": 1000, "run.drops": 20}
    table("paper-large", size, ["greedy", "alg1", "alg2", "alg2-static"], figures)
    table("paper-small", {}, ["exact", "greedy", "alg1", "alg2", "alg2-static"], figures)
    fairness()
    margins()
