"""Each backhaul link's margin against its length."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hetnet_sim.report.plots.drawing import legend
from hetnet_sim.report.style import COLOURS, GREY


def plot_margins(rows: pd.DataFrame, ax: Axes) -> Axes:
    """`rows` are from the `budget` dataset. A link survives a fade that lies below its margin."""
    rows = rows[np.isfinite(rows["margin_db"])]
    dry_margins_db = rows["margin_db"] + rows["rain_db"]
    for has_los, label, colour, marker in (
        (True, "In line of sight", COLOURS[0], "o"),
        (False, "Not in line of sight", COLOURS[1], "s"),
    ):
        chosen = rows["los"] == has_los
        if chosen.any():
            points = (rows["distance_m"][chosen], dry_margins_db[chosen])
            ax.plot(*points, marker, color=colour, markersize=4, label=label)
    fades = rows.dropna(subset="rain_fade_db").sort_values("distance_m")
    if len(fades):
        label = "Rain fade exceeded 0.01% of the year"
        ax.plot(fades["distance_m"], fades["rain_fade_db"], ".--", color="black", ms=3, label=label)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_xlim(left=0)
    ax.set_xlabel("Distance from the hub (m)")
    ax.set_ylabel("Margin without rain (dB)")
    return legend(ax)
