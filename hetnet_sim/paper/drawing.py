"""What the figures of the paper's experiments share."""

import textwrap
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from hetnet_sim.report.style import COLOURS, MARKERS
from hetnet_sim.studies import formats

TARGET_AXIS = "SINR target (dB)"
POWER = "Transmit power (W)"
DUAL = "Dual variable ν"
BANDS = "bands are 95% confidence intervals"


def band(ax: Axes, rows: pd.DataFrame, x: str, series: int, label: str) -> None:
    colour = COLOURS[series]
    # Hollow markers of falling size stay visible where curves coincide.
    marks: dict[str, Any] = {"marker": MARKERS[series], "ms": (10, 6, 4, 4)[series], "mfc": "none"}
    ax.plot(rows[x], rows["value"], color=colour, label=label, linewidth=1.2, **marks)
    ax.fill_between(rows[x], rows["low"], rows["high"], color=colour, alpha=0.18, linewidth=0)


def only(table: pd.DataFrame, quantity: str) -> pd.DataFrame:
    return table[table["quantity"] == quantity]


def first_layout(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["layout"] == 0]


def table_figure(grid: formats.Grid, title: str, note: str = "") -> Figure:
    widths = [max(map(len, column)) + 3 for column in zip(*grid, strict=True)]
    lines = textwrap.wrap(note, sum(widths))
    height = 0.5 + 0.3 * len(grid) + 0.15 * len(lines)
    figure = Figure(figsize=(0.075 * sum(widths), height), layout="constrained")
    if lines:
        figure.supxlabel("\n".join(lines), x=0.01, ha="left", fontsize=9)
    ax = figure.subplots()
    ax.set_axis_off()
    ax.set_title(title)
    drawn = ax.table(grid, colWidths=widths, cellLoc="left", bbox=Bbox.unit(), edges="open")
    drawn.auto_set_font_size(False)
    for (row, column), cell in drawn.get_celld().items():
        cell.set_text_props(fontsize=9, fontweight="normal" if row else "bold")
        cell.visible_edges = "B" if row == 0 else ""
        cell.PAD = 0.5 / widths[column]
    return figure


def table_cells(rows: pd.DataFrame) -> list[str]:
    return [formats.with_interval(row.value, row.low, row.high) for row in rows.itertuples()]
