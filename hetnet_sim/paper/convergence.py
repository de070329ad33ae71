"""Algorithm 1's iterates against the answer of AUC: M = 3, N = 4, 3.01 dB, 10 W."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hetnet_sim.paper.claims import NEGLIGIBLE, Claim, Result, at_most
from hetnet_sim.paper.drawing import (
    DUAL,
    POWER,
)
from hetnet_sim.paper.plan import Plan, rayleigh
from hetnet_sim.report.style import COLOURS, MARKERS, new_figure
from hetnet_sim.solvers.auc import auc
from hetnet_sim.solvers.blocks import algorithm1, max_min_sinr
from hetnet_sim.studies.statistics.intervals import mean
from hetnet_sim.units import Floats, from_db

ANTENNAS = 3
SAPS = 4
TARGET = from_db(3.01)
BUDGET_W = 10.0


class Course(NamedTuple):
    """One channel's powers (row 0) and duals (row 1)."""

    steps: Floats  # (iterations, 2, N) by Algorithm 1
    answer: Floats  # (2, N) by AUC

    @property
    def errors(self) -> Floats:
        """After each iteration, the worst error in per cent of the largest power or dual."""
        scale = self.answer.max(axis=1, keepdims=True)
        return 100 * (np.abs(self.steps - self.answer) / scale).max(axis=(1, 2))

    @property
    def settled(self) -> int:
        """The iteration from which the error stays negligible."""
        return int(np.flatnonzero(self.errors > NEGLIGIBLE).max(initial=-1)) + 2


def _course(seed: int, number: int) -> Course:
    rng = Plan(seed).stream("convergence", number)
    while True:
        problem = (rayleigh(rng, np.ones(SAPS), ANTENNAS), TARGET, BUDGET_W)
        # Where all targets can be met, many powers are optimal and the solvers need not agree.
        if max_min_sinr(*problem).ratio < 1:
            break
    path = algorithm1(*problem, iterates=True).iterates
    answer = auc(*problem)
    assert path is not None
    return Course(np.stack([path.powers, path.duals], 1), np.stack([answer.powers, answer.duals]))


def _table(course: Course) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "iteration": iteration,
            "sap": sap,
            "power_w": step[0, sap],
            "auc_power_w": course.answer[0, sap],
            "dual": step[1, sap],
            "auc_dual": course.answer[1, sap],
        }
        for iteration, step in enumerate(course.steps, 1)
        for sap in range(SAPS)
    )


def run(plan: Plan) -> Result:
    courses = list(plan.map(partial(_course, plan.seed), range(plan.sizes.convergence_channels)))
    claims = [
        Claim(
            "Final difference of Algorithm 1 from AUC (%)",
            at_most("the same result", NEGLIGIBLE),
            mean(np.array([course.errors[-1] for course in courses])),
        ),
        Claim(
            f"Iterations to come within {NEGLIGIBLE:g}% of AUC",
            at_most("negligible after 8", 8),
            mean(np.array([course.settled for course in courses], float)),
        ),
    ]
    return Result({"convergence": _table(courses[0])}, claims)


def _draw_convergence(table: pd.DataFrame) -> Figure:
    figure, axes = new_figure(2)
    for ax, name, label in zip(axes, ("power_w", "dual"), (POWER, DUAL), strict=True):
        for sap, rows in table.groupby("sap"):
            style = {"color": COLOURS[sap], "marker": MARKERS[sap], "ms": 4}
            ax.plot(rows["iteration"], rows[name], label=f"SAP {sap}", **style)
            ax.axhline(rows[f"auc_{name}"].iloc[0], color=COLOURS[sap], ls="--", linewidth=1)
        ax.set(xlabel="Iteration", ylabel=label)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(handles=axes[0].get_legend_handles_labels()[0], loc="outside right center")
    figure.suptitle("Algorithm 1 (solid) and the answer of AUC (dashed) on one channel")
    return figure


PICTURES = {"convergence": _draw_convergence}
