"""One policy's course in time, in one drop."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator

from hetnet_sim.report.plots.drawing import (
    axes_or_new,
    chosen_policy,
    explain_blank,
    legend,
    require,
    wrapped,
)
from hetnet_sim.report.plots.spacing import space_x_ticks
from hetnet_sim.report.style import COLOURS
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies import views
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.metrics import METRICS, WITH, WITHOUT

# Each line is thinner than the one beneath it, so that lines that coincide all show.
_LINES = {
    "offered_bps": ("Offered", "#B4B4B4", 3.0),
    WITH: ("With SAPs", COLOURS[0], 1.6),
    WITHOUT: ("Without SAPs", COLOURS[1], 1.0),
    "throughput_fallback_bps": ("Macro fallback", COLOURS[2], 1.0),
}


def lines_of(scenario: Scenario) -> dict[str, tuple[str, str, float]]:
    """The label, colour and width of each rate that the scenario has."""
    return {name: line for name, line in _LINES.items() if METRICS[name].applies(scenario)}


def traffic_clock(scenario: Scenario) -> tuple[str, float] | None:
    """A day is squeezed into seconds: the name of its own time, and its hours in one second."""
    traffic = scenario.traffic
    if traffic.model == "replay":
        return "Time since the traffic file's start (h)", traffic.speedup / 3600
    return ("Time in the daily profile (h)", 24 / traffic.day_s) if traffic.daily_profile else None


def _add_clock(ax: Axes, label: str, hours_per_s: float) -> None:
    both_ways = (lambda s: np.multiply(s, hours_per_s), lambda h: np.divide(h, hours_per_s))
    ax.secondary_xaxis("top", functions=both_ways).set_xlabel(label)


def plot_throughput(
    run: Run,
    ax: Axes | None = None,
    *,
    policy: str | None = None,
    drop: int | None = None,
    window_slots: int | None = None,
    time_s: views.TimeRange | None = None,
) -> Axes:
    """Offered traffic and throughput over time, above a tick for each SAP admission solve.

    `time_s` is a start and an end in seconds; by default the whole drop. Rates are means over
    `window_slots`, by default a 200th of that. By default, the first policy in the summary's
    first drop.
    """
    require(run, Run)
    policy = chosen_policy(run, policy)
    drop = views.chosen_drop(run, drop)
    slots = views.slots_within(run, drop, time_s)
    plan = run.scenario.run
    course = views.timeline(run, policy, drop, slots, window_slots)
    ax = axes_or_new(ax)
    seconds = course.edges * plan.slot_s
    warming = plan.warmup_slots > slots.start
    solves = f"solved in {course.solves.sum():,} of {len(slots):,} slots"
    solves += ", warm-up included" * warming
    ax.set_title(f"{wrapped(f'{policy}, drop {drop}')}\n{wrapped(solves)}", fontsize="medium")
    if not (top := 1.05 * course.means.to_numpy().max() / 1e6):
        return explain_blank(ax, "No traffic was offered or carried.")
    for name, (label, colour, width) in lines_of(run.scenario).items():
        rates = course.means[name] / 1e6
        ax.stairs(rates, seconds, baseline=None, color=colour, linewidth=width, label=label)
    ticks = (course.solve_slots + 0.5) * plan.slot_s
    height = np.full(len(ticks), -0.05 * top)
    ax.plot(ticks, height, "k|", markeredgewidth=0.6, label="SAP admission solve")
    if warming:
        ax.axvspan(0, plan.warmup_slots * plan.slot_s, color="#EEEEEE", zorder=0, label="Warm-up")
    ax.set(xlim=seconds[[0, -1]], ylim=(-0.1 * top, top), ylabel="Throughput (Mbit/s)")
    space_x_ticks(ax, AutoLocator())
    window = course.edges[1] - course.edges[0]
    ax.set_xlabel("Time (s)" + (f", in means over {window:,} slots" if window > 1 else ""))
    if clock := traffic_clock(run.scenario):
        _add_clock(ax, *clock)
    return legend(ax)
