"""One policy's course in time, in one drop."""

import math
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator, MaxNLocator, MultipleLocator

from hetnet_sim.report.labels import duration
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
from hetnet_sim.report.time_scale import TICK_STEPS_S, TimeScale, time_scale, traffic_scale
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.span import DAY_S, window_s
from hetnet_sim.studies import views
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.metrics import METRICS, WITH, WITHOUT

MOST_TICKS = 7
MOST_DAYS = 120  # that are shown one by one
WEEK_S = 7 * DAY_S
_DATE_FORMATS = ["%Y", "%b", "%b %d", "%H:%M", "%H:%M", "%H:%M:%S"]  # from years to seconds
# Each line is thinner than the one beneath it, so that lines that coincide all show.
_LINES = {
    "offered_bps": ("Offered", "#B4B4B4", 2.4),
    WITH: ("With SAPs", COLOURS[0], 1.3),
    WITHOUT: ("Without SAPs", COLOURS[1], 0.8),
    "throughput_fallback_bps": ("Macro beside SAPs", COLOURS[2], 0.8),
}


def lines_of(scenario: Scenario) -> dict[str, tuple[str, str, float]]:
    """The label, colour and width of each rate that the scenario has."""
    return {name: line for name, line in _LINES.items() if METRICS[name].applies(scenario)}


def shown_slots(run: Run, drop: int, time_s: views.TimeRange | None) -> range:
    """The slots of a timeline. With a span, a last window that is unfinished is left out."""
    slots = views.slots_within(run, drop, time_s)
    plan = run.scenario.run
    whole = range(slots.start, slots.stop - slots.stop % plan.slots)
    return whole if plan.span and whole else slots


def _weeks(run: Run, slots: range) -> int | None:
    """The slots in a mean over whole weeks, for a span that is too long to show by the day."""
    scenario = run.scenario
    windows = len(slots) // scenario.run.slots
    if not scenario.run.span or windows * window_s(scenario) <= MOST_DAYS * DAY_S:
        return None
    per_week = max(round(WEEK_S / window_s(scenario)), 1)
    return math.ceil(windows / per_week / MOST_DAYS) * per_week * scenario.run.slots


def _places(scale: TimeScale, seconds: Any) -> Any:
    """Where these times of the drop lie on the axis. Matplotlib counts dates in days."""
    if scale.start:
        return dates.date2num(scale.start) + seconds / DAY_S
    return seconds / scale.unit_s


def _mark_time(ax: Axes, scale: TimeScale, length_s: float) -> None:
    if scale.start:
        locator = dates.AutoDateLocator(minticks=2, maxticks=MOST_TICKS - 1)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(locator, formats=_DATE_FORMATS, show_offset=False)
        )
        return
    fitting = (step for step in TICK_STEPS_S if length_s <= MOST_TICKS * step)
    step = next(fitting, TICK_STEPS_S[-1]) / scale.unit_s
    space_x_ticks(ax, MultipleLocator(step) if step >= 1 and scale.unit != "s" else AutoLocator())


def _add_traffic_axis(ax: Axes, scale: TimeScale, traffic: TimeScale) -> None:
    factor = scale.unit_s / traffic.unit_s
    both_ways = (lambda x: np.multiply(x, factor), lambda x: np.divide(x, factor))
    top = ax.secondary_xaxis("top", functions=both_ways)
    top.set_xlabel(traffic.label)
    if traffic.unit == "h":
        top.xaxis.set_major_locator(MaxNLocator(MOST_TICKS - 1, steps=[1, 2, 3, 6, 10]))


def _mark_slots(ax: Axes, run: Run, course: views.Timeline, scale: TimeScale, top: float) -> None:
    """The solves and the warm-up, of a drop in which every slot is simulated."""
    plan = run.scenario.run
    ticks = _places(scale, (course.solve_slots + 0.5) * plan.slot_s)
    height = np.full(len(ticks), -0.05 * top)
    ax.plot(ticks, height, "k|", markeredgewidth=0.6, label="SAP admission solve")
    if plan.warmup_slots > course.edges[0]:
        ends = _places(scale, np.array([0, plan.warmup_slots * plan.slot_s]))
        ax.axvspan(ends[0], ends[1], color="#EEEEEE", zorder=0, label="Warm-up")
    ax.set_ylim(-0.1 * top, top)


def _subtitle(run: Run, course: views.Timeline) -> str:
    plan = run.scenario.run
    if plan.span:
        return ""
    first, end = course.edges[[0, -1]]
    solves = f"solved in {course.solves.sum():,} of {end - first:,} slots"
    return "\n" + wrapped(solves + ", warm-up included" * bool(plan.warmup_slots > first))


def _averaging(run: Run, course: views.Timeline) -> str:
    """What one step of the lines covers, for the axis label."""
    if run.scenario.run.span:
        return f", in means over {duration(float(np.median(np.diff(course.edges_s))))}"
    slots = course.edges[1] - course.edges[0]
    return f", in means over {slots:,} slots" if slots > 1 else ""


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
    first drop. With a span, the means are over whole windows of it, weighted by their time, and
    solves are not marked.
    """
    require(run, Run)
    policy = chosen_policy(run, policy)
    drop = views.chosen_drop(run, drop)
    slots = shown_slots(run, drop, time_s)
    if window_slots is None:
        window_slots = _weeks(run, slots)
    course = views.timeline(run, policy, drop, slots, window_slots)
    ax = axes_or_new(ax)
    ax.set_title(wrapped(f"{policy}, drop {drop}") + _subtitle(run, course), fontsize="medium")
    if not (top := 1.05 * course.means.fillna(0).to_numpy().max() / 1e6):
        return explain_blank(ax, "No traffic was offered or carried.")
    start_s, end_s = course.edges_s[[0, -1]]
    scale = time_scale(run, end_s)
    edges = _places(scale, course.edges_s)
    for name, (label, colour, width) in lines_of(run.scenario).items():
        rates = course.means[name] / 1e6
        ax.stairs(rates, edges, baseline=None, color=colour, linewidth=width, label=label)
    ax.set(xlim=edges[[0, -1]], ylim=(0, top), ylabel="Throughput (Mbit/s)")
    if not run.scenario.run.span:
        _mark_slots(ax, run, course, scale, top)
    _mark_time(ax, scale, end_s - start_s)
    ax.set_xlabel(scale.label + _averaging(run, course))
    if traffic := traffic_scale(run, end_s):
        _add_traffic_axis(ax, scale, traffic)
    return legend(ax)
