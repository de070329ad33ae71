"""Algorithm 2 against Algorithm 1 on random channels: M = 64, N = 32, 6.02 dB, 20 W."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hetnet_sim.paper.claims import CLOSE, Claim, Result, at_most
from hetnet_sim.paper.drawing import (
    DUAL,
    POWER,
    first_layout,
)
from hetnet_sim.paper.plan import Plan, rayleigh
from hetnet_sim.report.style import COLOURS, new_figure
from hetnet_sim.solvers.blocks import algorithm1, algorithm2
from hetnet_sim.studies.statistics.intervals import mean
from hetnet_sim.units import from_db

ANTENNAS = 64
SAPS = 32
TARGET = from_db(6.02)
BUDGET_W = 20.0
# The paper says only that the gains are random. With these, some SAPs fall short and some do not.
GAINS_DB = (-20.0, 0.0)


def _layout(seed: int, channels: int, number: int) -> pd.DataFrame:
    rng = Plan(seed).stream("monte-carlo", number)
    gains = from_db(np.sort(rng.uniform(*GAINS_DB, SAPS)))
    limit = algorithm2(gains, ANTENNAS, TARGET, BUDGET_W)
    draws = [algorithm1(rayleigh(rng, gains, ANTENNAS), TARGET, BUDGET_W) for _ in range(channels)]
    table = pd.DataFrame({"layout": number, "sap": range(SAPS), "gain": gains})
    for name, predicted, drawn in (
        ("power_w", limit.powers, [draw.powers for draw in draws]),
        ("dual", limit.duals, [draw.duals for draw in draws]),
    ):
        table[f"alg2_{name}"] = predicted
        table[f"mean_{name}"] = np.mean(drawn, axis=0)
        table[f"sd_{name}"] = np.std(drawn, axis=0, ddof=1)
    return table


def _claims(table: pd.DataFrame, name: str, words: str) -> list[Claim]:
    drawn = table[f"mean_{name}"]
    error = 100 * (table[f"alg2_{name}"] / drawn - 1).abs()
    spread = 100 * table[f"sd_{name}"] / drawn
    return [
        Claim(
            f"Error of Algorithm 2's {words} (%)",
            at_most("accurately match", CLOSE),
            mean(error.groupby(table["layout"]).mean().to_numpy()),
        ),
        Claim(
            f"Standard deviation of {words} (% of mean)",
            at_most("very small", CLOSE),
            mean(spread.groupby(table["layout"]).mean().to_numpy()),
            "gains",
        ),
    ]


def run(plan: Plan) -> Result:
    layout = partial(_layout, plan.seed, plan.sizes.large_channels)
    table = pd.concat(plan.map(layout, range(plan.sizes.large_layouts)), ignore_index=True)
    claims = _claims(table, "power_w", "powers") + _claims(table, "dual", "duals")
    return Result({"monte-carlo": table}, claims)


def _draw_monte_carlo(table: pd.DataFrame) -> Figure:
    figure, axes = new_figure(2)
    rows = first_layout(table)
    drawn = "Algorithm 1: mean ± standard deviation"
    for ax, name, label in zip(axes, ("power_w", "dual"), (POWER, DUAL), strict=True):
        ax.bar(rows["sap"], rows[f"alg2_{name}"], color=COLOURS[5], label="Algorithm 2")
        spread = (rows["sap"], rows[f"mean_{name}"], rows[f"sd_{name}"])
        ax.errorbar(*spread, fmt="x", color="black", ms=4, elinewidth=1, capsize=2, label=drawn)
        ax.set(xlabel="SAP, by rising gain", ylabel=label)
    axes[1].legend()
    figure.suptitle("The large-system limit against random channels: 64 antennas, 32 SAPs")
    return figure


PICTURES = {"monte-carlo": _draw_monte_carlo}
