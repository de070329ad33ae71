"""The look that all figures share. It needs no pyplot, and leaves Matplotlib's settings alone."""

from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetnet_sim.traces.files import atomic
from hetnet_sim.traces.signatures import AUTHOR

# Okabe and Ito's colour-blind-safe set, with yellow, the faintest on white, last.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442"]
MARKERS = ["o", "s", "^", "D", "v", "P", "X", "*"]
GREY = "#707070"

COLUMN_IN = 3.5  # the width of a journal's column
COLUMN_FONT_PT = 8.0
LEAST_DPI = 200
LEAST_PIXELS = 1400  # across a PNG
_TRUETYPE = 42  # Matplotlib's default is Type 3, which publishers reject


def dressed(ax: Axes) -> Axes:
    """The axes with a light grid, and no top or right border."""
    ax.grid(color="#E4E4E4", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def new_figure(columns: int = 1, rows: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row."""
    size = (6.4 if columns == 1 else 5.0 * columns, 4.0 if rows == 1 else 3.5 * rows)
    figure = Figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    return figure, [dressed(ax) for ax in axes]


def plot_files(stem: Path) -> list[Path]:
    """The files that `save` writes."""
    return [stem.with_name(f"{stem.name}.{kind}") for kind in ("png", "pdf")]


def save(figure: Figure, stem: Path) -> None:
    """Write STEM.png, and STEM.pdf with embedded TrueType fonts."""
    png, pdf = plot_files(stem)
    dpi = max(LEAST_DPI, LEAST_PIXELS / figure.get_figwidth())
    with atomic(png) as file:
        figure.savefig(file, format="png", dpi=dpi, metadata={"Author": AUTHOR})
    with atomic(pdf) as file, matplotlib.rc_context({"pdf.fonttype": _TRUETYPE}):
        # Without a date, the same figure gives the same bytes.
        metadata = {"Author": AUTHOR, "CreationDate": None}
        figure.savefig(file, format="pdf", dpi=dpi, metadata=metadata)
