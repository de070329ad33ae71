"""Labels that keep out of each other's way, at whatever size a figure ends up."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation
from matplotlib.ticker import FuncFormatter, Locator, NullLocator
from matplotlib.transforms import Bbox

from hetnet_sim.units import Floats

DIGIT_WIDTH = 0.64  # of the font's size
NUMBER_PT = 7.5
DOT_PT = 4.0
_SIDES = [(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)]


def _tick_text(value: float, _: object = None) -> str:
    return f"{value:,.10g}"


class _Spaced(Locator):
    """Another locator's x ticks, without those whose label would touch the one before."""

    def __init__(self, ax: Axes, ticks: Locator) -> None:
        self.ax = ax
        self.ticks = ticks
        ticks.set_axis(ax.xaxis)

    def __call__(self) -> Sequence[float]:
        low, high = self.ax.get_xlim()
        size = float(self.ax.xaxis.majorTicks[0].label1.get_fontsize()) * self.ax.figure.dpi / 72
        kept = []
        free = -np.inf
        for tick in sorted(t for t in self.ticks() if low <= t <= high):
            middle = self.ax.get_xaxis_transform().transform((tick, 0))[0]
            half = size * (DIGIT_WIDTH * len(_tick_text(tick)) + 0.5) / 2
            if middle - half >= free:
                kept.append(tick)
                free = middle + half
        return kept

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self.ticks.nonsingular(v0, v1)


def space_x_ticks(ax: Axes, ticks: Locator) -> None:
    """Use those of these ticks whose labels do not collide."""
    ax.xaxis.set_major_locator(_Spaced(ax, ticks))
    ax.xaxis.set_major_formatter(FuncFormatter(_tick_text))
    ax.xaxis.set_minor_locator(NullLocator())


class _Placer(Artist):
    """Draws nothing, but moves each number to a free side of its point before that is drawn."""

    def __init__(self, ax: Axes, numbers: list[Annotation]) -> None:
        super().__init__()
        self.ax = ax
        self.numbers = numbers
        self.set(zorder=0, in_layout=False)

    def draw(self, renderer: Any) -> None:
        scale = 72 / self.ax.figure.dpi
        points = self.ax.transData.transform([number.xy for number in self.numbers]) * scale
        frame = Bbox(self.ax.bbox.get_points() * scale)
        taken = [Bbox([point - 0.8 * DOT_PT, point + 0.8 * DOT_PT]) for point in points]
        for number, point in zip(self.numbers, points, strict=True):
            half = np.array([DIGIT_WIDTH * len(number.get_text()), 1.05]) * NUMBER_PT / 2
            number.set_visible(False)
            for side in _SIDES:
                shift = np.multiply(side, half + DOT_PT * (0.85 if all(side) else 1.3))
                box = Bbox([point + shift - half, point + shift + half])
                if all(frame.contains(*c) for c in box.corners()) and not box.count_overlaps(taken):
                    number.set(position=tuple(shift), visible=True)
                    taken.append(box)
                    break


def number_points(ax: Axes, points: Floats, texts: list[str], colours: list[str]) -> None:
    """A number that finds no room is left out; earlier ones go first."""
    style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": NUMBER_PT, "zorder": 6}
    style |= {"path_effects": [withStroke(linewidth=1.5, foreground="white")], "in_layout": False}
    numbers = [
        ax.annotate(text, tuple(point), (0, 0), textcoords="offset points", color=colour, **style)
        for point, text, colour in zip(points, texts, colours, strict=True)
    ]
    if numbers:
        ax.add_artist(_Placer(ax, numbers))
