"""Throughput against offered load, with SAPs and without, on linear axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hetnet_sim.errors import InputError
from hetnet_sim.report.answer import carried_metric
from hetnet_sim.report.labels import setting_labels
from hetnet_sim.report.plots.drawing import (
    axes_or_new,
    explain_blank,
    legend,
    look,
    require,
    wrapped,
)
from hetnet_sim.report.plots.families import LOAD_KEYS, checked_axis, families
from hetnet_sim.report.style import GREY
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.metrics import WITHOUT
from hetnet_sim.studies.sweeps.results import Sweep
from hetnet_sim.units import Floats

_WITHOUT_LINE: dict[str, Any] = {"linestyle": "--", "linewidth": 1.0, "markersize": 4}


def load_key(sweep: Sweep) -> str | None:
    """The first key of the sweep that sets the load, if any does."""
    keys = (key for key, values in sweep.grid.items() if len(values) > 1)
    return next((key for key in keys if key.startswith(LOAD_KEYS)), None)


def loaded_runs(sweep: Sweep, points: list[int]) -> list[Run]:
    """Of these points, the finished ones that have an offered load, which full buffers do not."""
    runs = (sweep.run(point) for point in points if point not in sweep.failures)
    return [run for run in runs if not is_unbounded(run.scenario)]


def offered_mbps(runs: list[Run]) -> Floats:
    """Each run's mean offered load, which is the same under all its policies."""
    return np.array([run._readings[run.policies[0]]["offered_bps"].value for run in runs]) / 1e6


def _draw_curve(ax: Axes, offered: Floats, carried: Floats, style: dict[str, Any]) -> None:
    """`carried` is (points, 3): each value, and the ends of its confidence interval."""
    order = np.argsort(offered)
    value, low, high = carried[order].T
    ax.plot(offered[order], value, **style)
    ax.vlines(offered[order], low, high, color=style["color"], alpha=0.5, linewidth=1)


def finish_load_axes(ax: Axes) -> Axes:
    """Start both axes at zero, and add the line on which all that is offered is carried."""
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.set(xlabel="Offered load (Mbit/s)", ylabel="Throughput (Mbit/s)")
    ax.axline((0, 0), slope=1, color=GREY, linestyle=":", linewidth=1, label="All carried")
    ax.locator_params(axis="x", nbins=5)
    return legend(ax)


def plot_load(
    sweep: Sweep,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> Axes:
    """Throughput with SAPs and (dashed) without, against the load that was offered at each point.

    Bars are 95% confidence intervals. `x` is the key that sets the load, by default the first
    such key of the sweep. `where` must fix every other key that varies.
    """
    require(sweep, Sweep)
    if not (x := x or load_key(sweep)):
        raise InputError(
            "the sweep varies no key that sets the load, such as traffic.rate_mbps; name one as x"
        )
    x, where = checked_axis(sweep, x, where)
    (free, points), *others = families(sweep, x, where)
    if others:
        raise InputError(f"plot_load draws one network; fix {', '.join(free)} with where")
    ax = axes_or_new(ax)
    ax.set_title("\n".join(map(wrapped, setting_labels(sweep.grid, where))), fontsize="medium")
    if not (runs := loaded_runs(sweep, points)):
        return explain_blank(ax, "No finished point has an offered load.")
    offered = offered_mbps(runs)
    for place, policy in enumerate(sweep.policies):
        readings = [(run.scenario, run._readings[run.policies[place]]) for run in runs]
        with_saps = np.array([each[carried_metric(scenario)][:3] for scenario, each in readings])
        without_saps = np.array([each[WITHOUT][:3] for _, each in readings])
        solid = {"markersize": 5, "label": wrapped(f"{policy}, with SAPs")}
        hollow = {"markerfacecolor": "white", "markeredgecolor": look(place)["color"]}
        hollow |= {"markeredgewidth": 0.8, "label": wrapped(f"{policy}, without SAPs")}
        _draw_curve(ax, offered, with_saps / 1e6, look(place) | solid)
        _draw_curve(ax, offered, without_saps / 1e6, look(place) | _WITHOUT_LINE | hollow)
    return finish_load_axes(ax)
