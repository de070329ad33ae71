"""The time of Algorithm 1 and of AUC on the same channels: M = 3, 7.78 dB, 10 W."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.paper.claims import Claim, Result, Stated, at_least, interval
from hetnet_sim.paper.drawing import (
    BANDS,
    band,
    only,
)
from hetnet_sim.paper.plan import Plan, rayleigh
from hetnet_sim.report.style import GREY, new_figure
from hetnet_sim.solvers.auc import auc
from hetnet_sim.solvers.blocks import algorithm1
from hetnet_sim.studies.statistics.intervals import jackknife, mean, ratio
from hetnet_sim.units import Floats, from_db

ANTENNAS = 3
SAP_COUNTS = (5, 10, 15, 20)
TARGET = from_db(7.78)
BUDGET_W = 10.0
# Some systems' CPU clocks tick only every 16 ms.
SHORTEST_TIMING_S = 0.05


def _seconds(solve: Callable[[], object]) -> float:
    start = cpu_seconds()
    calls = 0
    while (spent := cpu_seconds() - start) < SHORTEST_TIMING_S:
        solve()
        calls += 1
    return spent / calls


def _time_both(plan: Plan, saps: int, number: int) -> list[float]:
    channels = rayleigh(plan.stream(f"run-time-{saps}", number), np.ones(saps), ANTENNAS)
    return [_seconds(partial(solve, channels, TARGET, BUDGET_W)) for solve in (algorithm1, auc)]


def _table(fast: Floats, slow: Floats) -> pd.DataFrame:
    return pd.DataFrame(
        {"saps": saps, "quantity": name, **interval(estimate)}
        for saps, ours, theirs in zip(SAP_COUNTS, fast.T, slow.T, strict=True)
        for name, estimate in (
            ("alg1_cpu_s", mean(ours)),
            ("auc_cpu_s", mean(theirs)),
            ("ratio", ratio(theirs, ours)),
        )
    )


def run(plan: Plan) -> Result:
    """Timed in this process alone, so that workers do not compete with the clock."""
    _time_both(plan, SAP_COUNTS[0], 0)  # the first calls load code
    channels = range(plan.sizes.timed_channels)
    seconds = np.array([[_time_both(plan, saps, c) for saps in SAP_COUNTS] for c in channels])
    fast = seconds[..., 0]
    slow = seconds[..., 1]
    growth = jackknife(
        lambda sums: (sums[..., 0] / sums[..., 1]) / (sums[..., 2] / sums[..., 3]),
        np.column_stack([slow[:, -1], fast[:, -1], slow[:, 0], fast[:, 0]]),
    )
    claims = [
        Claim(
            "Time of AUC / time of Algorithm 1",
            Stated("5000 to 7000", 5000, 7000),
            ratio(slow.sum(axis=1), fast.sum(axis=1)),
        ),
        Claim("That ratio at N = 20 / at N = 5", at_least("increases", 1), growth),
    ]
    return Result({"run-time": _table(fast, slow)}, claims)


def _draw_run_time(table: pd.DataFrame) -> Figure:
    figure, (times, ratios) = new_figure(2)
    for series, (name, label) in enumerate((("alg1_cpu_s", "Algorithm 1"), ("auc_cpu_s", "AUC"))):
        band(times, only(table, name), "saps", series, label)
    band(ratios, only(table, "ratio"), "saps", 2, "Ours")
    ratios.axhspan(5000, 7000, color=GREY, alpha=0.25, linewidth=0, label="Paper")
    times.set(yscale="log", ylabel="CPU time per channel (s)")
    ratios.set(ylabel="AUC / Algorithm 1", ylim=(0, 1.1 * ratios.get_ylim()[1]))
    for ax in (times, ratios):
        ax.set(xlabel="SAPs", xticks=table["saps"].unique())
        ax.legend()
    figure.suptitle(f"Run time with 3 antennas; {BANDS}")
    return figure


PICTURES = {"run-time": _draw_run_time}
