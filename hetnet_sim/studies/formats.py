"""Figures as text for people, and tables as JSON, CSV or LaTeX. Users' names stay text."""

import json
import math
import re
from typing import Any

import pandas as pd

from hetnet_sim.studies.metrics import METRICS

UNDEFINED = "undefined"
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "µ": r"$\mu$"}
_LATEX |= {character: "\\" + character for character in "&%$#_{}"}

Grid = list[list[str]]  # the first row is the header


def figure(value: float, low: float, high: float, scale: float = 1.0, sign: str = "") -> str:
    """A value and its interval, to the two digits that the interval's half-width supports."""
    if math.isnan(value):
        return UNDEFINED
    value, low, high = value * scale, low * scale, high * scale
    if not high - low > 1e-9 * abs(value):
        return format(value, sign + (".0f" if abs(value) >= 1e4 else ".4g")) if value else "0"
    digits = max(1 - math.floor(math.log10((high - low) / 2)), 0)
    form = f"z.{digits}f" if digits <= 6 or abs(value) > 1e-3 else ".1e"
    return "{} [{}, {}]".format(*(f"{x:{sign}{form}}" for x in (value, low, high)))


def marked(value: float, low: float, high: float, scale: float, sign: str = "") -> str:
    """A figure that shows when it is a lower bound, or when its interval is withheld."""
    if math.isnan(value) or not math.isnan(high):
        return figure(value, low, high, scale, sign)
    text = figure(float(f"{value:.3g}"), low, high, scale, sign)
    return f"{text}*" if math.isnan(low) else f">= {text}"


def summary_grid(summary: pd.DataFrame) -> Grid:
    """Metrics down, policies across."""
    grid = [["Metric", *summary["policy"]]]
    for name in summary.columns[1::3]:
        ranges = summary[[name, f"low_{name}", f"high_{name}"]].to_numpy()
        grid.append(
            [METRICS[name].heading, *(marked(a, b, c, METRICS[name].scale) for a, b, c in ranges)]
        )
    return grid


def comparison_grid(comparison: pd.DataFrame) -> Grid:
    baseline = comparison["baseline"].iloc[0]
    grid = [["Metric", baseline, *(f"{p} - {baseline}" for p in comparison["policy"].unique())]]
    for name, rows in comparison.groupby("metric", sort=False):
        scale, ranges = METRICS[name].scale, rows[["difference", "low", "high"]].to_numpy()
        base = figure(rows["baseline_value"].iloc[0], math.nan, math.nan, scale)
        cells = [
            marked(value, low, high, scale, "+") + "~" * bool(rough and low <= high)
            for (value, low, high), rough in zip(ranges, rows["rough"], strict=True)
        ]
        grid.append([METRICS[name].heading, base, *cells])
    return grid


def _setting(value: Any) -> str:
    """As it would be typed."""
    if isinstance(value, str):
        return value
    return "none" if pd.isna(value) else str(value).lower()


def sweep_grid(table: pd.DataFrame, keys: list[str], metric: str) -> Grid:
    """Points down, policies across."""
    table, scale = table[table["metric"] == metric], METRICS[metric].scale
    policies = list(table["policy"].unique())
    grid = [[*keys, "point", "drops", *policies]]
    for _, rows in table.groupby("point"):
        cells = {
            row.policy: marked(row.value, row.low, row.high, scale) for row in rows.itertuples()
        }
        point = [_setting(rows[column].iloc[0]) for column in (*keys, "point", "drops")]
        grid.append([*point, *(cells.get(policy, "") for policy in policies)])
    return grid


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows for JSON, with null for what is undefined."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def to_json(content: Any) -> str:
    return json.dumps(content, indent=1, allow_nan=False)


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe stops it."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[-=+@]", cell) else cell


def to_csv(table: pd.DataFrame) -> str:
    return table.map(_inert).rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _latex_cell(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in " ".join(text.split()))
    return re.sub(r"(?<!\w)-(?=[\d ])", "$-$", escaped)


def to_latex(grid: Grid, notes: list[str]) -> str:
    header, *body = [" & ".join(map(_latex_cell, row)) + r" \\" for row in grid]
    lines = [f"% {' '.join(note.split())}" for note in notes]
    lines += [r"\begin{tabular}{l" + "r" * (len(grid[0]) - 1) + "}", r"\hline", header, r"\hline"]
    return "\n".join([*lines, *body, r"\hline", r"\end{tabular}"]) + "\n"
