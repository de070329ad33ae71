"""Small steps that the plots share."""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from hetnet_sim.errors import InputError
from hetnet_sim.report.plots.spacing import space_x_ticks
from hetnet_sim.report.style import COLOURS, GREY, MARKERS, dressed, new_figure
from hetnet_sim.studies.run import Run

Panel = Callable[[Axes], object]
LINE = 38  # letters; a label this long fits a panel on a phone


def require(study: object, kind: type) -> None:
    """Refuse a study that is not of this kind."""
    if not isinstance(study, kind):
        opener = f"open_{kind.__name__.lower()}"
        got = type(study).__name__
        raise InputError(f"this plot needs a {kind.__name__}, as {opener} gives; got a {got}")


def chosen_policy(run: Run, policy: str | None) -> str:
    """This policy, checked; by default the run's first."""
    if policy is None:
        return run.policies[0]
    run._check_policy(policy)
    return policy


def axes_or_new(ax: Axes | None) -> Axes:
    """These axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    # Only a figure that pyplot knows shows itself in a notebook. Reports never come this way.
    from matplotlib import pyplot

    return dressed(pyplot.subplots(figsize=(8.0, 4.0), layout="constrained")[1])


def plain(name: str) -> str:
    """A user's name as a label: no mathtext, and no leading underscore, which legends skip."""
    text = " ".join(name.split()).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


def wrapped(text: str, width: int = LINE) -> str:
    """`plain`, on as many lines as it takes."""
    return "\n".join(map(plain, textwrap.wrap(text, width, break_on_hyphens=False)))


def look(place: int) -> dict[str, Any]:
    """The colour and marker of the policy at this place, the same in every plot."""
    lap, step = divmod(place, len(COLOURS))
    rim = {"markeredgecolor": "black", "markeredgewidth": 0.4}  # or yellow is lost on white
    return {"color": COLOURS[step], "marker": MARKERS[(step + lap) % len(MARKERS)], **rim}


def legend(ax: Axes) -> Axes:
    """Beside the axes, where it hides no data however many policies there are."""
    handles, labels = ax.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
        ax.legend(entries.values(), entries, frameon=False, fontsize="small", **place)
    return ax


def explain_blank(ax: Axes, reason: str) -> Axes:
    """Write the reason in place of a plot that would be empty."""
    middle: dict[str, Any] = {"ha": "center", "va": "center", "transform": ax.transAxes}
    ax.text(0.5, 0.5, wrapped(reason), color=GREY, **middle)
    ax.set_axis_off()
    return ax


def log_x(ax: Axes) -> None:
    """A logarithmic x axis with plain numbers, and enough of them over a short range."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    steps = (1,) if high > 100 * low else (1, 2, 5) if high > 5 * low else range(1, 10)
    space_x_ticks(ax, LogLocator(subs=tuple(steps)))


def compose(
    panels: Sequence[Panel], columns: int, size: tuple[float, float], *, share_y: bool = False
) -> Figure:
    """A figure with these panels, each of this size in inches, over one legend."""
    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    figure, axes = new_figure(columns, rows)
    figure.set_size_inches(max(size[0] * columns, 6.4), size[1] * rows + 0.5)
    figure.set_layout_engine("constrained", h_pad=0.1, w_pad=0.08)
    for spare in axes[len(panels) :]:
        spare.remove()
    for draw, ax in zip(panels, axes, strict=False):
        draw(ax)
    if share_y:
        align_y(axes[: len(panels)])
    legend_below(figure, axes[: len(panels)])
    return figure


def legend_below(figure: Figure, axes: list[Axes]) -> int:
    """One legend in place of those of the axes. Returns its lines of text."""
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        if own := ax.get_legend():
            own.remove()
    if not entries:
        return 0
    # A legend entry takes about half an inch, and a fifteenth of an inch for each letter.
    longest = max(len(line) for label in entries for line in label.split("\n"))
    columns = max(int(figure.get_figwidth() / (0.5 + longest / 15)), 1)
    place: dict[str, Any] = {"loc": "outside lower center", "ncols": columns, "columnspacing": 1}
    figure.legend(entries.values(), entries, frameon=False, fontsize="small", **place)
    return -(-sum(label.count("\n") + 1 for label in entries) // columns)


def align_y(axes: list[Axes]) -> None:
    """Give one y range to all the axes that have data."""
    drawn = [ax for ax in axes if ax.has_data()]
    ends = [end for ax in drawn for end in ax.get_ylim()]
    for ax in drawn:
        ax.set_ylim(min(ends), max(ends))


def sentence_figure(text: str) -> Figure:
    """What stands in for a figure that would be empty."""
    return compose([lambda ax: explain_blank(ax, text)], 1, (6.4, 1.2))
