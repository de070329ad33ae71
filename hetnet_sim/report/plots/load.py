"""Throughput against offered load, with SAPs and without, on linear axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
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
from hetnet_sim.studies.statistics.hours import has_varying_load
from hetnet_sim.studies.statistics.metrics import WITHOUT
from hetnet_sim.studies.statistics.periods import period_table
from hetnet_sim.studies.sweeps.results import Sweep
from hetnet_sim.studies.views import once_per_run
from hetnet_sim.units import Floats

LOAD_BINS = 12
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


def _finish(ax: Axes) -> Axes:
    """Start both axes at zero, and add the line on which all that is offered is carried."""
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.set(xlabel="Offered load (Mbit/s)", ylabel="Throughput (Mbit/s)")
    ax.axline((0, 0), slope=1, color=GREY, linestyle=":", linewidth=1, label="All carried")
    ax.locator_params(axis="x", nbins=5)
    return legend(ax)


def _styles(place: int, policy: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Of a policy's curves with SAPs and without."""
    solid = {"markersize": 5, "label": wrapped(f"{policy}, with SAPs")}
    hollow = {"markerfacecolor": "white", "markeredgecolor": look(place)["color"]}
    hollow |= {"markeredgewidth": 0.8, "label": wrapped(f"{policy}, without SAPs")}
    return look(place) | solid, look(place) | _WITHOUT_LINE | hollow


@once_per_run
def hours_by_load(run: Run) -> dict[str, pd.DataFrame]:
    """By policy: mean rates in Mbit/s, over the hours in each of LOAD_BINS equal ranges of load."""
    names = ["offered_bps", carried_metric(run.scenario), WITHOUT]
    hours = period_table(run, "hour", names, intervals=False)
    tables = {}
    for policy, rows in hours.groupby("policy", sort=False):
        offered = rows["offered_bps"]
        bins = np.rint(LOAD_BINS * offered / (offered.max() or 1.0))
        bits = rows[names].mul(rows["weight_s"], axis=0).groupby(bins).sum()
        tables[str(policy)] = bits.div(rows["weight_s"].groupby(bins).sum(), axis=0) / 1e6
    return tables


def has_load_curve(run: Run) -> bool:
    """Whether a profile or a file gives the run's hours several different loads."""
    if is_unbounded(run.scenario) or not has_varying_load(run.scenario):
        return False
    return len(hours_by_load(run)[run.policies[0]]) > 1


def _plot_hours(run: Run, ax: Axes) -> Axes:
    if not has_load_curve(run):
        return explain_blank(ax, "The load is the same in every hour; sweep it to get a curve.")
    for place, (policy, means) in enumerate(hours_by_load(run).items()):
        offered, *carried = means.to_numpy().T
        for rates, style in zip(carried, _styles(place, policy), strict=True):
            ax.plot(offered, rates, **style)
    return _finish(ax)


def plot_load(
    study: Run | Sweep,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> Axes:
    """Throughput with SAPs and (dashed) without, against the load that was offered.

    A sweep gives a marker for each point, with its 95% confidence interval. `x` is the key that
    sets the load, by default the first such key. `where` must fix every other key that varies.

    A run whose load varies gives a marker for each group of hours with nearly the same load.
    """
    if isinstance(study, Run):
        if x or where:
            raise InputError("x and where choose among a sweep's keys, and this is a run")
        return _plot_hours(study, axes_or_new(ax))
    require(study, Sweep)
    sweep = study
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
        solid, dashed = _styles(place, policy)
        _draw_curve(ax, offered, with_saps / 1e6, solid)
        _draw_curve(ax, offered, without_saps / 1e6, dashed)
    return _finish(ax)
