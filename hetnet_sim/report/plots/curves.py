"""A sweep's curves: one metric, or its paired differences, against one key."""

from collections.abc import Mapping
from typing import Any, Final

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator, FixedLocator, ScalarFormatter

from hetnet_sim.report.labels import key_label, metric_in_words, setting_labels, value_label
from hetnet_sim.report.plots.drawing import (
    Y_LINE,
    axes_or_new,
    explain_blank,
    legend,
    log_x,
    look,
    plain,
    require,
    wrapped,
)
from hetnet_sim.report.plots.families import (
    LOAD_KEYS,
    Settings,
    checked_axis,
    distinct,
    families,
    is_numeric,
)
from hetnet_sim.report.plots.spacing import space_x_ticks
from hetnet_sim.report.style import GREY
from hetnet_sim.report.verdicts import scaled_differences
from hetnet_sim.studies.statistics.metrics import METRICS
from hetnet_sim.studies.sweeps.results import Sweep
from hetnet_sim.units import Floats

MOST_TICKS = 8
MOST_NAMED_TICKS = 16
CARET_UP: Final = 10  # a marker whose base lies on its point
_ROUGH: dict[str, Any] = {"marker": "s", "edgecolors": GREY, "label": "Rough interval"}
_DASHES = ["-", "--", ":", "-.", (0, (8, 2)), (0, (5, 1, 1, 1, 1, 1))]


def _draw_band(ax: Axes, x: Floats, estimates: Floats, style: dict[str, Any]) -> None:
    order = np.argsort(x)
    x = x[order]
    value, low, high = estimates[order].T
    ax.plot(x, value, markersize=5, **style)
    ax.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
    # A point between two gaps has no band, so each point also carries its interval as a bar.
    ax.vlines(x, low, high, color=style["color"], alpha=0.4, linewidth=1)


def _draw_bars(ax: Axes, x: Floats, estimates: Floats, style: dict[str, Any]) -> None:
    value, low, high = estimates.T
    ax.plot(x, value, **style)[0].set_linestyle("")
    ax.vlines(x, low, high, color=style["color"], linestyle=style["linestyle"], linewidth=1.2)


def _mark_bounds(ax: Axes, x: Floats, estimates: Floats, colour: str) -> None:
    """An arrow above each value that is only a lower bound, and a ring where no interval holds."""
    value, low, high = estimates.T
    if (bare := np.isfinite(value) & np.isnan(low)).any():
        ax.scatter(x[bare], value[bare], 110, "none", edgecolors=GREY, label="No interval")
    if (bound := np.isfinite(low) & np.isnan(high)).any():
        ax.scatter(x[bound], value[bound], 90, colour, marker=CARET_UP, label="Lower bound")


def _name_x(ax: Axes, labels: list[str]) -> None:
    step = -(-len(labels) // MOST_NAMED_TICKS)
    shown = [plain(text if len(text) <= 28 else f"{text[:13]}…{text[-14:]}") for text in labels]
    slant: dict[str, Any] = {"rotation": 30 if len(labels) <= 6 else 90, "ha": "right"}
    slant |= {"rotation_mode": "anchor", "va": "center" if len(labels) > 6 else "top"}
    crowded = len(labels) * (max(map(len, shown)) + 1) > 34
    ax.set_xticks(range(0, len(labels), step), shown[::step], **slant if crowded else {})
    ax.set_xlim(-0.5, len(labels) - 0.5)


def _mark_x(ax: Axes, sweep: Sweep, x: str, values: list[Any]) -> None:
    if not is_numeric(values):
        _name_x(ax, [value_label(sweep.grid, x, value) for value in values])
        return
    ordered = np.sort(values)
    # Logarithmic if that spreads the values more evenly, as it does for 4, 8, 16, 32. But not
    # for the load, where it would make a throughput that levels off seem to climb ever faster.
    is_wide = len(ordered) > 2 and ordered[0] > 0 and ordered[-1] >= 4 * ordered[0]
    if is_wide and not x.startswith(LOAD_KEYS):
        gaps = np.diff(ordered)
        log_gaps = np.diff(np.log(ordered))
        if log_gaps.max() / log_gaps.min() < gaps.max() / gaps.min():
            log_x(ax)
    # A failed point at either end keeps its place.
    ax.update_datalim([(value, 0) for value in values], updatey=False)
    ax.autoscale_view()
    if len(values) <= MOST_TICKS and not x.startswith(LOAD_KEYS):
        space_x_ticks(ax, FixedLocator(values))
    elif ax.get_xscale() == "linear":
        space_x_ticks(ax, AutoLocator())


def _draw(ax: Axes, sweep: Sweep, table: pd.DataFrame, x: str, where: Settings) -> bool:
    """`table` has `value`, `low`, `high` and `rough` by point and policy, as they are shown."""
    groups = families(sweep, x, where)
    values = distinct(sweep.grid[x])
    title = "\n".join(map(wrapped, setting_labels(sweep.grid, where)))
    ax.set_title(title, fontsize="medium")
    table = table[table["point"].isin([point for _, points in groups for point in points])]
    if table["value"].isna().all():
        explain_blank(ax, "No finished point has this metric.")
        return False
    policies = [policy for policy in sweep.policies if (table["policy"] == policy).any()]
    for family, (rest, points) in enumerate(groups):
        settings = [sweep._index.points[point].settings[x] for point in points]
        for order, policy in enumerate(policies):
            rows = table[table["policy"] == policy].set_index("point").reindex(points)
            estimates = rows[["value", "low", "high"]].to_numpy(float)
            place = sweep.policies.index(policy)
            label = wrapped(", ".join([policy, *setting_labels(sweep.grid, rest)]), 48)
            style = look(place + family * len(sweep.policies)) | {"color": look(place)["color"]}
            style |= {"label": label, "linestyle": _DASHES[family % len(_DASHES)]}
            if is_numeric(values):
                places = np.array(settings, float)
                _draw_band(ax, places, estimates, style)
            else:
                share = (family * len(policies) + order + 0.5) / (len(groups) * len(policies))
                places = np.add([values.index(s) for s in settings], 0.6 * (share - 0.5))
                _draw_bars(ax, places, estimates, style)
            _mark_bounds(ax, places, estimates, style["color"])
            if (rough := rows["rough"].eq(True).to_numpy() & np.isfinite(estimates[:, 1])).any():
                ax.scatter(places[rough], estimates[rough, 0], 110, "none", **_ROUGH)
    _mark_x(ax, sweep, x, values)
    ax.set_xlabel(wrapped(key_label(x)))
    ax.yaxis.set_major_formatter(ScalarFormatter(useOffset=False))
    return True


def plot_curves(
    sweep: Sweep,
    ax: Axes | None = None,
    *,
    metric: str | None = None,
    x: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> Axes:
    """A metric against the key `x` for each policy, with 95% confidence intervals.

    Missing points are gaps.
    By default, the sweep's own metric against its first numeric key. `where` fixes other keys;
    each combination of those left free gets curves of its own.
    """
    require(sweep, Sweep)
    metric = sweep._chosen([metric or sweep._index.metric])[0]
    x, where = checked_axis(sweep, x, where)
    table = sweep.table()
    ax = axes_or_new(ax)
    table = table[table["metric"] == metric].assign(rough=False)
    table[["value", "low", "high"]] *= METRICS[metric].scale
    if _draw(ax, sweep, table, x, where):
        ax.set_ylabel(wrapped(METRICS[metric].heading, Y_LINE))
    return legend(ax)


def plot_differences(
    sweep: Sweep,
    ax: Axes | None = None,
    *,
    metric: str | None = None,
    baseline: str | None = None,
    x: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> Axes:
    """Each policy minus the baseline (by default the first), with paired 95% confidence intervals.

    In per cent of the baseline, or in the metric's unit if the baseline is not positive at every
    point. The other options are those of `plot_curves`.
    """
    require(sweep, Sweep)
    metric = sweep._chosen([metric or sweep._index.metric])[0]
    x, where = checked_axis(sweep, x, where)
    table, relative = scaled_differences(sweep, metric, baseline)
    ax = axes_or_new(ax)
    if _draw(ax, sweep, table, x, where):
        base = baseline or sweep.policies[0]
        unit = METRICS[metric].unit
        unit = f"% of {base}" if relative else "points" if unit == "%" else unit
        words = f"Difference in {metric_in_words(metric)}" + f" ({unit})" * bool(unit)
        ax.set_ylabel(wrapped(words, Y_LINE))
        line = {"color": look(sweep.policies.index(base))["color"], "linewidth": 1.2, "zorder": 1}
        ax.axhline(0, label=wrapped(f"{base} (baseline)"), **line)
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, -0.08 * high), max(high, -0.08 * low))
    return legend(ax)
