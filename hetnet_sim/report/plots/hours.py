"""The mean day: traffic and throughput by hour of day, over all days and drops."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hetnet_sim.report.plots.drawing import (
    axes_or_new,
    chosen_policy,
    explain_blank,
    legend,
    require,
    wrapped,
)
from hetnet_sim.report.plots.drops import lines_of
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.periods import period_table
from hetnet_sim.studies.views import once_per_run

EDGES_H = np.arange(25)
HEADROOM = 1.4  # over the highest mean; with few drops, whole bands would flatten the curves


@once_per_run
def mean_day(run: Run) -> pd.DataFrame:
    """The run's summary by hour of day."""
    return period_table(run, "hour-of-day")


def plot_hour_of_day(run: Run, ax: Axes | None = None, *, policy: str | None = None) -> Axes:
    """Offered traffic and throughput in each hour of the day, as means over all days and drops.

    Bands are 95% confidence intervals across drops. By default, the first policy.
    """
    require(run, Run)
    policy = chosen_policy(run, policy)
    table = mean_day(run)
    rows = table[table["policy"] == policy].set_index("hour_of_day")
    ax = axes_or_new(ax)
    ax.set_title(wrapped(policy), fontsize="medium")
    if len(rows) < 2:
        return explain_blank(ax, "The run lies within one hour; run.span makes it longer.")
    rows = rows.reindex(EDGES_H[:-1])  # an hour that the run does not reach is a gap
    for name, (label, colour, width) in lines_of(run.scenario).items():
        value, low, high = (rows[end + name].to_numpy() / 1e6 for end in ("", "low_", "high_"))
        ax.stairs(value, EDGES_H, baseline=None, color=colour, linewidth=width, label=label)
        band = (EDGES_H.repeat(2)[1:-1], low.repeat(2), high.repeat(2))
        ax.fill_between(*band, color=colour, alpha=0.15, linewidth=0)
    highest = rows[list(lines_of(run.scenario))].max(axis=None) / 1e6
    top = min(ax.get_ylim()[1], HEADROOM * highest) or None
    ax.set(xlim=(0, 24), xticks=EDGES_H[::3], ylim=(0, top))
    ax.set(xlabel="Hour of day", ylabel="Throughput (Mbit/s)")
    return legend(ax)
