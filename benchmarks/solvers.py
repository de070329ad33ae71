"""The solvers beside plain NumPy, CVXPY and each other."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import hetnet_sim as hs
from benchmarks.timing import ratio_header, ratio_row, side_by_side
from hetnet_sim.solvers import reference as twins
from tests import reference

Problems = list[tuple[Any, ...]]


def cellular(antennas: int, count: int, instances: int, radius_m: float = 1000) -> Problems:
    rng = np.random.default_rng([antennas, count])
    return [(*reference.cellular(rng, antennas, count, radius_m), 1.0) for _ in range(instances)]


def solve_all(solver: Callable[..., Any], problems: Problems) -> list[Any]:
    return [solver(*problem) for problem in problems]


def each(problems: Problems, *solvers: Callable[..., Any], rounds: int = 5) -> list[float]:
    """Each solver's time for one problem."""
    works = [partial(solve_all, solver, problems) for solver in solvers]
    return [time / len(problems) for time in side_by_side(*works, rounds=rounds)]


def main() -> None:
    ratio_header()
    for antennas, count, instances, target in ((4, 12, 500, 100), (64, 32, 50, 25)):
        ours, theirs = each(cellular(antennas, count, instances), hs.admit, twins.admit)
        ratio_row(f"`admit`, alg1, M={antennas}, N={count}", ours, "plain NumPy", theirs, target)
    for count in (5, 10, 15, 20) if find_spec("cvxpy") else ():
        rng = np.random.default_rng(count)
        problems = [(reference.rayleigh(rng, count, 3), 6.0, 10.0) for _ in range(20)]
        (ours,), (theirs,) = (
            each(problems, hs.algorithm1, rounds=51),
            each(problems, hs.auc, rounds=1),
        )
        ratio_row(f"`algorithm1`, M=3, N={count}", ours, "AUC on CVXPY", theirs, None)
    ours, theirs = each(cellular(4, 12, 1000), partial(hs.admit, method="exact"), hs.admit)
    ratio_row("`admit`, exact, M=4, N=12", ours, "alg1", theirs, 1)
