"""A section of the page, and its panels as pictures that a phone can show."""

import base64
import io
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from hetnet_sim.report.answer import Claim
from hetnet_sim.report.plots.drawing import Panel
from hetnet_sim.report.plots.figures import (
    PANEL_IN,
    align_y,
    column_figures,
    extra_height_in,
    legend_below,
    sentence_figure,
)
from hetnet_sim.report.style import new_figure
from hetnet_sim.studies.display import Grid

# On a phone an inch is then 85 pixels, and the image has over twice that to stay sharp.
WIDTH_IN = 4.2
DPI = 190


class Table(NamedTuple):
    """It opens on a click, unless it is open from the start."""

    title: str
    grid: Grid
    text: str = ""
    notes: Sequence[str] = ()
    is_open: bool = False


class Section(NamedTuple):
    """One section of the page: its words, plots and tables."""

    name: str  # the anchor in the page
    title: str
    text: str = ""
    claims: Sequence[Claim] = ()
    warnings: Sequence[str] = ()
    panels: Sequence[Panel] = ()
    height_in: float = 3.0  # of a panel, without its legend
    share_y: bool = False
    caption: str = ""
    chart: str = ""  # the interactive chart that replaces the panels
    figures: Sequence[Callable[[], Figure]] = ()  # for a paper
    stem: str = ""  # of those figures' files, if not the name
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    wide: bool = False  # takes the whole width even with one picture or none


class Picture(NamedTuple):
    """An image in the page. Its size is in pixels."""

    png: str  # base64
    width: int
    height: int
    description: str


def for_paper(section: Section, height_in: float = PANEL_IN) -> Section:
    """The section with figures to save, in which each panel has this height."""
    figures = column_figures(section.panels, height_in, share_y=section.share_y)
    return section._replace(figures=figures)


def instead(section: Section, sentence: str) -> Section:
    """In place of a section whose panels would be empty, or would hold one point."""
    figures = [partial(sentence_figure, sentence)]
    return Section(section.name, section.title, sentence, figures=figures)


def panel_figures(section: Section) -> list[Figure]:
    """A narrow figure for each of the section's panels."""
    figures = []
    for draw in section.panels:
        figure, (ax,) = new_figure()
        figure.set_size_inches(WIDTH_IN, section.height_in)
        draw(ax)
        figure.set_figheight(section.height_in + extra_height_in(ax))
        legend_below(figure, [ax])
        figures.append(figure)
    if section.share_y:
        align_y([figure.axes[0] for figure in figures])
    return figures


def pictures(section: Section) -> list[Picture]:
    """The section's panels as PNG images, with descriptions for screen readers."""
    found = []
    for figure in panel_figures(section):
        png = io.BytesIO()
        ax = figure.axes[0]
        figure.savefig(png, format="png", dpi=DPI, metadata={"Software": None})
        words = "; ".join(filter(None, [ax.get_title(), ax.get_ylabel(), ax.get_xlabel()]))
        width, height = (int(inches * DPI) for inches in figure.get_size_inches())
        description = " ".join(words.replace(r"\$", "$").split())
        found.append(Picture(base64.b64encode(png.getvalue()).decode(), width, height, description))
    return found
