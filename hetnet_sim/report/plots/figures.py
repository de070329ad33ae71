"""Panels put together as figures for a paper: one column wide, with the legend below."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from hetnet_sim.report.plots.drawing import Panel, explain_blank, wrapped
from hetnet_sim.report.style import COLUMN_FONT_PT, COLUMN_IN, new_figure

PANEL_IN = 2.1  # the usual height of a panel, with its axis labels
PAGE_IN = 8.5  # the most height that the panels of one column may take
MOST_LEGEND_COLUMNS = 4
DOT_AREA = 0.55  # of that on a screen
TITLE_LINE = 52  # letters


def legend_below(figure: Figure, axes: list[Axes]) -> None:
    """One legend in place of those of the axes. The figure grows by its height."""
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        if own := ax.get_legend():
            own.remove()
    if not entries:
        return
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "columnspacing": 1}
    for columns in range(min(len(entries), MOST_LEGEND_COLUMNS), 0, -1):
        place: dict[str, Any] = {"loc": "outside lower center", "ncols": columns}
        legend = figure.legend(entries.values(), entries, **place, **style)
        box = legend.get_window_extent()
        if columns == 1 or box.width <= 0.98 * figure.bbox.width:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)


def align_y(axes: list[Axes]) -> None:
    """Give one y range to all the axes that have data."""
    drawn = [ax for ax in axes if ax.has_data()]
    ends = [end for ax in drawn for end in ax.get_ylim()]
    for ax in drawn:
        ax.set_ylim(min(ends), max(ends))


def extra_height_in(ax: Axes) -> float:
    """What a long title, slanted tick labels and an axis on top would take from the data."""
    line_in = 1.3 * float(ax.title.get_fontsize()) / 72
    is_slanted = any(label.get_rotation() for label in ax.get_xticklabels())
    has_top_axis = any(child.get_xlabel() for child in ax.child_axes)
    return line_in * (ax.get_title().count("\n") + 5 * is_slanted + 2.5 * has_top_axis)


def _panels_per_column(height_in: float) -> int:
    return max(int(PAGE_IN / height_in), 1)


def compose(
    panels: Sequence[Panel], height_in: float = PANEL_IN, *, share_y: bool = False, title: str = ""
) -> Figure:
    """The panels one above another. Those that a page's height cannot hold start a new column."""
    columns = -(-len(panels) // _panels_per_column(height_in))
    rows = -(-len(panels) // columns)
    with matplotlib.rc_context({"font.size": COLUMN_FONT_PT}):
        figure, axes = new_figure(columns, rows)
        figure.set_size_inches(COLUMN_IN * columns, height_in * rows)
        for spare in axes[len(panels) :]:
            spare.remove()
        axes = axes[: len(panels)]
        for draw, ax in zip(panels, axes, strict=True):
            draw(ax)
            for dots in ax.findobj(PathCollection):
                dots.set_sizes(DOT_AREA * dots.get_sizes())
        if share_y:
            align_y(axes)
        extra_in = rows * max(map(extra_height_in, axes))
        if title:
            heading = figure.suptitle(wrapped(title, TITLE_LINE * columns), fontsize="medium")
            extra_in += heading.get_window_extent().height / figure.dpi
        figure.set_figheight(figure.get_figheight() + extra_in)
        legend_below(figure, axes)
        # Ticks are made when they are first asked for, in the font size of that moment.
        figure.findobj()
    return figure


def column_figures(
    panels: Sequence[Panel], height_in: float = PANEL_IN, *, share_y: bool = False, title: str = ""
) -> list[Callable[[], Figure]]:
    """What draws each of the one-column figures that these panels need."""
    step = _panels_per_column(height_in)
    return [
        partial(compose, panels[first : first + step], height_in, share_y=share_y, title=title)
        for first in range(0, len(panels), step)
    ]


def sentence_figure(text: str) -> Figure:
    """What stands in for a figure that would be empty."""
    lines = wrapped(text).count("\n") + 1
    return compose([lambda ax: explain_blank(ax, text)], 0.4 + 0.14 * lines)
