"""Small steps that the plots share."""

import textwrap
from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator
from matplotlib.transforms import ScaledTranslation

from hetnet_sim.errors import InputError
from hetnet_sim.report.plots.spacing import space_x_ticks
from hetnet_sim.report.style import COLOURS, GREY, MARKERS, dressed
from hetnet_sim.studies.run import Run

Panel = Callable[[Axes], object]
LINE = 38  # letters; a label this long fits a panel on a phone
Y_LINE = 26  # letters; and one this long fits beside a panel in a column
NARROW_IN = 4.5  # axes less wide than this have no room for a legend beside them
X_LABELS_IN = 0.42  # the height of the ticks and the label of an x axis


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
    """Outside the axes, where it hides no data: beside them, or below if they are narrow."""
    handles, labels = ax.get_legend_handles_labels()
    if not (entries := dict(zip(labels, handles, strict=True))):
        return ax
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    if ax.bbox.width < NARROW_IN * ax.figure.dpi:
        lowered = ax.transAxes + ScaledTranslation(0, -X_LABELS_IN, ax.figure.dpi_scale_trans)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": lowered}
        place |= {"ncols": 2 if max(map(len, entries)) <= LINE // 2 else 1, "columnspacing": 1}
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
