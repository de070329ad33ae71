"""A sweep's curves: one metric against one key, with its 95% intervals."""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import PurePath
from typing import Any, Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from hetnet_sim.errors import InputError
from hetnet_sim.report.drawing import (
    axes_or_new,
    compose,
    explain_blank,
    legend,
    log_x,
    look,
    plain,
    require,
)
from hetnet_sim.report.style import GREY
from hetnet_sim.studies.metrics import METRICS
from hetnet_sim.studies.sweeps import Sweep
from hetnet_sim.units import Floats

MOST_PANELS = 12
MOST_TICKS = 8
CARET_UP: Final = 10  # a marker whose base lies on its point
_DASHES = ["-", "--", ":", "-.", (0, (8, 2)), (0, (5, 1, 1, 1, 1, 1))]
# By the end of a key's name; longer endings first.
_UNITS = {
    "_per_s": "1/s", "_dbm": "dBm", "_db": "dB", "_mbps": "Mbit/s", "_mps": "m/s", "_mb": "MB",
    "_ghz": "GHz", "_mhz": "MHz", "_hz": "Hz", "_ms": "ms", "_s": "s", "_m": "m", "_deg": "°",
    "_slots": "slots",
}  # fmt: skip

Settings = dict[str, Any]


def _is_numeric(values: list[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _distinct(values: list[Any]) -> list[Any]:
    """Values may be lists, which a set cannot hold."""
    return [value for place, value in enumerate(values) if value not in values[:place]]


def _default_key(grid: dict[str, list[Any]]) -> str:
    """The first key that varies, a numeric one if there is any."""
    return max(grid, key=lambda key: (len(grid[key]) > 1, _is_numeric(grid[key])))


def _axis_label(key: str) -> str:
    units = [unit for ending, unit in _UNITS.items() if key.endswith(ending)]
    return plain(f"{key} ({units[0]})" if units else key)


def _value_label(sweep: Sweep, key: str, value: Any) -> str:
    if value is None:
        return "default"
    if key.endswith(".file"):
        namesakes = {v for v in sweep.grid[key] if PurePath(v or "").name == PurePath(value).name}
        value = PurePath(value).name if len(namesakes) == 1 else value
    return plain(value if isinstance(value, str) else json.dumps(value))


def _settings_label(sweep: Sweep, settings: Settings, separator: str) -> str:
    words = (f"{plain(k)} = {_value_label(sweep, k, v)}" for k, v in settings.items())
    return separator.join(words)


def _families(sweep: Sweep, x: str, where: Settings) -> list[tuple[Settings, list[int]]]:
    """The points that `where` allows, grouped by their settings of the remaining keys."""
    found: dict[str, tuple[Settings, list[int]]] = {}
    free = [key for key in sweep.grid if key not in (x, *where) and len(sweep.grid[key]) > 1]
    for number, point in enumerate(sweep._index.points):
        if all(point.settings[key] == value for key, value in where.items()):
            rest = {key: point.settings[key] for key in free}
            found.setdefault(json.dumps(rest), (rest, []))[1].append(number)
    return list(found.values())


def _check_keys(sweep: Sweep, x: str, where: Settings) -> None:
    for key in (x, *where):
        if key not in sweep.grid:
            raise InputError(f"the sweep does not vary {key!r}, only {', '.join(sweep.grid)}")
    for key, value in where.items():
        if value not in sweep.grid[key]:
            raise InputError(f"the sweep has no {key} = {value!r}, only {sweep.grid[key]}")


def _draw_band(ax: Axes, x: Floats, figures: Floats, style: dict[str, Any]) -> None:
    order = np.argsort(x)
    x, (value, low, high) = x[order], figures[order].T
    ax.plot(x, value, markersize=5, **style)
    ax.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
    # A point between two gaps has no band, so each point also carries its interval as a bar.
    ax.vlines(x, low, high, color=style["color"], alpha=0.4, linewidth=1)


def _draw_bars(ax: Axes, x: Floats, figures: Floats, style: dict[str, Any]) -> None:
    value, low, high = figures.T
    ax.plot(x, value, **style)[0].set_linestyle("")
    ax.vlines(x, low, high, color=style["color"], linestyle=style["linestyle"], linewidth=1.2)


def _mark_bounds(ax: Axes, x: Floats, figures: Floats, colour: str) -> None:
    """An arrow above each value that is only a lower bound, and a ring where no interval holds."""
    value, low, high = figures.T
    if (bare := np.isfinite(value) & np.isnan(low)).any():
        ax.scatter(x[bare], value[bare], 110, "none", edgecolors=GREY, label="No interval")
    if (bound := np.isfinite(low) & np.isnan(high)).any():
        ax.scatter(x[bound], value[bound], 90, colour, marker=CARET_UP, label="Lower bound")


def _mark_x(ax: Axes, sweep: Sweep, x: str, values: list[Any]) -> None:
    if not _is_numeric(values):
        labels = [_value_label(sweep, x, value) for value in values]
        slant: dict[str, Any] = {"rotation": 25, "ha": "right"}
        ax.set_xticks(range(len(values)), labels, **slant if len("".join(labels)) > 30 else {})
        ax.set_xlim(-0.5, len(values) - 0.5)
        return
    ordered = np.sort(values)
    # Logarithmic if that spreads the values more evenly, as it does for 4, 8, 16, 32.
    if len(ordered) > 2 and ordered[0] > 0 and ordered[-1] >= 4 * ordered[0]:
        gaps, log_gaps = np.diff(ordered), np.diff(np.log(ordered))
        if log_gaps.max() / log_gaps.min() < gaps.max() / gaps.min():
            log_x(ax)
    if len(values) <= MOST_TICKS:
        ax.set_xticks(values, [f"{value:,.10g}" for value in values])
        ax.set_xticks([], minor=True)


def plot_curves(
    sweep: Sweep,
    ax: Axes | None = None,
    *,
    metric: str | None = None,
    x: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> Axes:
    """A metric against the key `x` for each policy, with 95% intervals. Missing points are gaps.

    By default, the sweep's own metric against its first numeric key. `where` fixes other keys;
    each combination of those left free gets curves of its own.
    """
    require(sweep, Sweep)
    metric = sweep._chosen([metric or sweep._index.metric])[0]
    where = dict(where or {})
    x = x or _default_key({k: v for k, v in sweep.grid.items() if k not in where} or sweep.grid)
    _check_keys(sweep, x, where)
    table, ax = sweep.table(), axes_or_new(ax)
    table, families = table[table["metric"] == metric], _families(sweep, x, where)
    ax.set(xlabel=_axis_label(x), ylabel=plain(METRICS[metric].heading))
    ax.set_title(_settings_label(sweep, where, "\n"), fontsize="medium")
    if not any(table["point"].isin(points).any() for _, points in families):
        return explain_blank(ax, "No finished point has this metric.")
    values = _distinct(sweep.grid[x])
    numeric, count = _is_numeric(values), len(families) * len(sweep.policies)
    for family, (rest, points) in enumerate(families):
        settings = [sweep._index.points[point].settings[x] for point in points]
        for place, policy in enumerate(sweep.policies):
            rows = table[table["policy"] == policy].set_index("point").reindex(points)
            figures = rows[["value", "low", "high"]].to_numpy(float) * METRICS[metric].scale
            label = ", ".join(filter(None, [plain(policy), _settings_label(sweep, rest, ", ")]))
            style = look(place + family * len(sweep.policies)) | {"color": look(place)["color"]}
            style |= {"label": label, "linestyle": _DASHES[family % len(_DASHES)]}
            if numeric:
                places = np.array(settings, float)
                _draw_band(ax, places, figures, style)
            else:
                shift = 0.6 * ((family * len(sweep.policies) + place + 0.5) / count - 0.5)
                places = np.add([values.index(s) for s in settings], shift)
                _draw_bars(ax, places, figures, style)
            _mark_bounds(ax, places, figures, style["color"])
    _mark_x(ax, sweep, x, values)
    ax.yaxis.set_major_formatter(ScalarFormatter(useOffset=False))
    return legend(ax)


def curves_figure(sweep: Sweep, metric: str) -> Figure:
    """A panel for each combination of the keys that are not on the x axis."""
    x = _default_key(sweep.grid)
    families = [rest for rest, _ in _families(sweep, x, {})]
    panels = [partial(plot_curves, sweep, metric=metric, x=x, where=rest) for rest in families]
    columns, size = (2, (5.0, 3.6)) if len(panels) in (1, 2, 4) else (3, (3.7, 3.2))
    figure = compose(panels[:MOST_PANELS], columns, size, share_y=True)
    if len(panels) > MOST_PANELS:
        figure.suptitle(f"The first {MOST_PANELS} of {len(panels):,} panels; the table has all")
    return figure
