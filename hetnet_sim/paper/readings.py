"""Other readings of the paper's unequal targets: a sensitivity check, which gives no verdict."""

import math
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from hetnet_sim.paper.drawing import table_cells, table_figure
from hetnet_sim.studies.formats import Grid, across

LEVELS_DB = (4.3, 5.9, 8.1, 10.3, 11.7, 14.1, 16.3, 18.7)
DEFAULT = "Default: uniform, σ = 10 dB"
_LEVELS = {"traffic.sinr_levels_db": list(LEVELS_DB)}
GUESSES: dict[str, dict[str, Any]] = {
    "Guess: 8 levels, σ = 10 dB": _LEVELS,
    "Guess: 8 levels, σ² = 10": _LEVELS | {"backhaul.shadowing_db": math.sqrt(10)},
}

STEM = "unequal-targets-sensitivity"
TITLE = "Sensitivity check, not a result"
CAUTION = (
    "The eight levels with σ² = 10 are a guess made after the fact: the closest to the paper's "
    "table of about twenty readings tried. The levels "
    f"({', '.join(map(str, LEVELS_DB))} dB) are recalled as LTE CQI thresholds and are not from "
    "the paper. σ is the backhaul's shadowing. No verdict rests on these results."
)


def grid(table: pd.DataFrame) -> Grid:
    first = table[table["reading"] == DEFAULT]
    columns = [
        ["Quantity", *(first["quantity"] + ", " + first["scheme"])],
        ["Paper", *first["paper"]],
    ]
    for reading, rows in table.groupby("reading", sort=False):
        columns.append([reading, *table_cells(rows)])
    return across(columns)


def draw(table: pd.DataFrame) -> Figure:
    return table_figure(grid(table), f"{TITLE}: means with 95% confidence intervals", CAUTION)
