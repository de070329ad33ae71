"""Plots of one policy in one drop: its map, and its course in time."""

import numpy as np
from matplotlib.axes import Axes

from hetnet_sim.report.drawing import axes_or_new, chosen_policy, legend, plain, require
from hetnet_sim.report.hubs import draw_hubs
from hetnet_sim.report.style import COLOURS, GREY
from hetnet_sim.scenario.network import is_network
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies import views
from hetnet_sim.studies.metrics import METRICS, WITH, WITHOUT
from hetnet_sim.studies.run import Run

MOST_NUMBERED_SAPS = 64
# Each line is thinner than the one beneath it, so that lines that coincide all show.
_LINES = {
    "offered_bps": ("Offered", "#B4B4B4", 3.0),
    WITH: ("With SAPs", COLOURS[0], 1.6),
    WITHOUT: ("Without SAPs", COLOURS[1], 1.0),
    "throughput_fallback_bps": ("Macro fallback", COLOURS[2], 1.0),
}


def plot_map(
    run: Run, ax: Axes | None = None, *, policy: str | None = None, drop: int | None = None
) -> Axes:
    """Sites, coloured by the share of their slots with demand in which the backhaul served them.

    The warm-up is left out. By default, the first policy in the summary's first drop.
    """
    require(run, Run)
    policy, drop = chosen_policy(run, policy), views.chosen_drop(run, drop)
    layout, ax = run.layout(drop=drop), axes_or_new(ax)
    saps, users = (layout[layout["kind"] == kind] for kind in ("sap", "user"))
    percent = 100 * views.served_shares(run, drop)[policy].to_numpy()
    known, few = np.isfinite(percent), len(saps) <= MOST_NUMBERED_SAPS
    x, y, size = saps["x_m"].to_numpy(), saps["y_m"].to_numpy(), 60 if few else 16
    dots = ax.scatter(x[known], y[known], size, percent[known], cmap="viridis", vmin=0, vmax=100)
    dots.set(edgecolor="black", linewidth=0.5, zorder=3)
    if not known.all():
        ax.scatter(x[~known], y[~known], size, "white", ec=GREY, label="SAP, no demand recorded")
    ax.scatter(users["x_m"], users["y_m"], 4, GREY, label="User, at the start")
    draw_hubs(ax, run.scenario, layout)
    for node, place in enumerate(zip(x, y, strict=True) if few else ()):
        ax.annotate(str(node), place, (4, 4), textcoords="offset points", fontsize=7)
    origin = "" if is_network(run.scenario) else " of the hub"
    ax.set(xlabel=f"East{origin} (m)", ylabel=f"North{origin} (m)", aspect="equal")
    ax.set_title(f"{plain(policy)}, drop {drop}", fontsize="medium")
    bar = ax.inset_axes((1.03, 0, 0.04, 1))
    ax.figure.colorbar(dots, cax=bar, label="SAP served (% of slots with demand)")
    ax.legend(loc="upper left", bbox_to_anchor=(1.3, 1), frameon=False, fontsize="small")
    return ax


def _add_traffic_clock(ax: Axes, scenario: Scenario) -> None:
    """A day is squeezed into seconds; a second axis shows the hours that they stand for."""
    traffic = scenario.traffic
    if traffic.model == "replay":
        label, hours_per_s = "Time since the traffic file's start (h)", traffic.speedup / 3600
    elif traffic.daily_profile:
        label, hours_per_s = "Time in the daily profile (h)", 24 / traffic.day_s
    else:
        return
    both_ways = (lambda s: np.multiply(s, hours_per_s), lambda h: np.divide(h, hours_per_s))
    ax.secondary_xaxis("top", functions=both_ways).set_xlabel(label)


def plot_throughput(
    run: Run,
    ax: Axes | None = None,
    *,
    policy: str | None = None,
    drop: int | None = None,
    window_slots: int | None = None,
) -> Axes:
    """Offered traffic and throughput over time, above a tick for each SAP admission solve.

    Rates are means over `window_slots`, by default a 200th of the drop. The default policy and
    drop are those of `plot_map`.
    """
    require(run, Run)
    policy, drop = chosen_policy(run, policy), views.chosen_drop(run, drop)
    course, plan = views.timeline(run, policy, drop, window_slots), run.scenario.run
    ax, seconds, end = axes_or_new(ax), course.edges * plan.slot_s, course.edges[-1]
    for name, (label, colour, width) in _LINES.items():
        if METRICS[name].applies(run.scenario):
            rates = course.means[name] / 1e6
            ax.stairs(rates, seconds, baseline=None, color=colour, linewidth=width, label=label)
    top = 1.05 * course.means.to_numpy().max() / 1e6 or 1.0
    ticks = (course.solve_slots + 0.5) * plan.slot_s
    height = np.full(len(ticks), -0.05 * top)
    ax.plot(ticks, height, "k|", markeredgewidth=0.6, label="SAP admission solve")
    if plan.warmup_slots:
        ax.axvspan(0, plan.warmup_slots * plan.slot_s, color="#EEEEEE", zorder=0, label="Warm-up")
    ax.set(xlim=(0, seconds[-1]), ylim=(-0.1 * top, top), ylabel="Throughput (Mbit/s)")
    window = course.edges[1]
    ax.set_xlabel("Time (s)" + (f", in means over {window:,} slots" if window > 1 else ""))
    solves = f"solved in {course.solves:,} of {end:,} slots"
    solves += ", warm-up included" if plan.warmup_slots else ""
    ax.set_title(f"{plain(policy)}, drop {drop}: {solves}", fontsize="medium")
    _add_traffic_clock(ax, run.scenario)
    return legend(ax)
