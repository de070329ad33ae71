"""Results as text for people, and tables as JSON, CSV or LaTeX. Users' names stay text."""

import json
import math
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from hetnet_sim.inputs.sites.frames import Frame
from hetnet_sim.studies.display import Grid
from hetnet_sim.studies.statistics.metrics import METRICS

UNDEFINED = "undefined"
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "µ": r"$\mu$"}
_LATEX |= {character: "\\" + character for character in "&%$#_{}"}


def shown_digits(value: float, scale: float, usual: int) -> int:
    """Significant digits to show. A share of three to five nines keeps two of its shortfall."""
    has_nines = scale == 100 and 0.999 <= value < 0.999995
    return 3 - math.floor(math.log10(round(100 * (1 - value), 9))) if has_nines else usual


def with_interval(value: float, low: float, high: float, scale: float = 1.0, sign: str = "") -> str:
    """A value and its interval, to the two digits that the interval's half-width supports."""
    if math.isnan(value):
        return UNDEFINED
    significant = shown_digits(value, scale, 4)
    value = value * scale
    low = low * scale
    high = high * scale
    if not high - low > 1e-9 * abs(value):
        return (
            format(value, sign + (".0f" if abs(value) >= 1e4 else f".{significant}g"))
            if value
            else "0"
        )
    digits = max(1 - math.floor(math.log10((high - low) / 2)), 0)
    form = f"z.{digits}f" if digits <= 6 or abs(value) > 1e-3 else ".1e"
    return "{} [{}, {}]".format(*(f"{x:{sign}{form}}" for x in (value, low, high)))


def marked(value: float, low: float, high: float, scale: float, sign: str = "") -> str:
    """A value that shows when it is a lower bound, or when its interval is withheld."""
    if math.isnan(value) or not math.isnan(high):
        return with_interval(value, low, high, scale, sign)
    rounded = float(f"{value * scale:.{shown_digits(value, scale, 3)}g}")
    text = with_interval(rounded / scale, math.nan, math.nan, scale, sign)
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


def period_grid(rows: pd.DataFrame) -> Grid:
    """Periods down, metrics across, from one policy's rows of a summary by period."""
    names = [name.removeprefix("low_") for name in rows if name.startswith("low_")]
    label = "date" if "date" in rows else rows.columns[1]
    title = label.replace("_", " ").capitalize()
    columns = [[title, *(str(period).replace("T", " ") for period in rows[label])]]
    for name in names:
        ranges = rows[[name, f"low_{name}", f"high_{name}"]].to_numpy()
        scale = METRICS[name].scale
        columns.append([METRICS[name].heading, *(marked(a, b, c, scale) for a, b, c in ranges)])
    return across(columns)


def difference(row: Any, scale: float) -> str:
    """Of a row of a comparison."""
    mark = "~" * bool(row.rough and row.low <= row.high)
    return marked(row.difference, row.low, row.high, scale, "+") + mark


def percent_scale(row: Any) -> float:
    """What turns a row's difference into per cent of its baseline."""
    return 100 / row.baseline_value if row.baseline_value > 0 else math.nan


def comparison_grid(comparison: pd.DataFrame) -> Grid:
    """Metrics down. Across: each baseline, and the differences from it."""
    ours, theirs = ("B: ", "A: ") if "paired" in comparison else ("", "")
    names = list(comparison["metric"].unique())
    columns = [["Metric", *(METRICS[name].heading for name in names)]]
    for baseline, against in comparison.groupby("baseline", sort=False):
        bases = against.drop_duplicates("metric").itertuples()
        values = [
            with_interval(r.baseline_value, math.nan, math.nan, METRICS[r.metric].scale)
            for r in bases
        ]
        columns.append([theirs + baseline, *values])
        for policy, rows in against.groupby("policy", sort=False):
            cells = [difference(row, METRICS[row.metric].scale) for row in rows.itertuples()]
            columns.append([f"{ours}{policy} - {theirs}{baseline}", *cells])
    return across(columns)


def across(columns: list[list[str]]) -> Grid:
    """Columns turned into rows."""
    return [list(row) for row in zip(*columns, strict=True)]


def setting(value: Any) -> str:
    """As it would be typed."""
    if isinstance(value, str):
        return value
    return "none" if pd.isna(value) else str(value).lower()


def _by_point(
    table: pd.DataFrame, keys: list[str], titles: list[str], cells: Callable[..., list[str]]
) -> Grid:
    grid = [[*keys, "point", "drops", *titles]]
    for _, rows in table.groupby("point"):
        point = [setting(rows[column].iloc[0]) for column in (*keys, "point", "drops")]
        grid.append([*point, *cells(list(rows.itertuples()))])
    return grid


def sweep_grid(table: pd.DataFrame, keys: list[str], metric: str) -> Grid:
    """Points down, policies across."""
    table = table[table["metric"] == metric]
    scale = METRICS[metric].scale

    def cells(rows: list[Any]) -> list[str]:
        return [marked(row.value, row.low, row.high, scale) for row in rows]

    return _by_point(table, keys, list(table["policy"].unique()), cells)


def sweep_comparison_grid(table: pd.DataFrame, keys: list[str], metric: str) -> Grid:
    """Points down. Across: the baseline, and each difference, also in per cent of the baseline."""
    table = table[table["metric"] == metric]
    scale = METRICS[metric].scale
    titles = list(table["baseline"].unique())
    relative = (table["baseline_value"] > 0).any()
    for policy in table["policy"].unique():
        titles += [f"{policy} - {titles[0]}", *[f"{policy}, % of {titles[0]}"] * int(relative)]

    def cells(rows: list[Any]) -> list[str]:
        found = [with_interval(rows[0].baseline_value, math.nan, math.nan, scale)]
        for row in rows:
            percent = percent_scale(row)
            in_percent = difference(row, percent) if percent > 0 else UNDEFINED
            found += [difference(row, scale), *[in_percent] * int(relative)]
        return found

    return _by_point(table, keys, titles, cells)


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows for JSON, with null for what is undefined."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def to_json(content: Any) -> str:
    """Strict JSON, in which NaN is an error."""
    return json.dumps(content, indent=1, allow_nan=False)


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe stops it."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"'*\s*[-=+@]", cell) else cell


def to_csv(table: pd.DataFrame) -> str:
    """CSV in which no text can run as a spreadsheet formula."""
    return table.map(_inert).rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _latex_cell(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in " ".join(text.split()))
    return re.sub(r"(?<!\w)-(?=[\d ])", "$-$", escaped)


def to_latex(grid: Grid, notes: list[str]) -> str:
    """A LaTeX tabular, with the notes as comments above it."""
    header, *body = [" & ".join(map(_latex_cell, row)) + r" \\" for row in grid]
    lines = [f"% {' '.join(note.split())}" for note in notes]
    lines += [r"\begin{tabular}{l" + "r" * (len(grid[0]) - 1) + "}", r"\hline", header, r"\hline"]
    return "\n".join([*lines, *body, r"\hline", r"\end{tabular}"]) + "\n"


def off_earth_note(frame: Frame, has_site_file: bool = False) -> list[str]:
    """A note if GeoJSON of these sites cannot be in degrees."""
    text = "The GeoJSON is in the sites' own coordinates, and not in degrees."
    if has_site_file:
        text += " To get degrees, set saps.crs to the site file's coordinate system."
    return [text] * (not frame.on_earth)


def to_geojson(table: pd.DataFrame, frame: Frame) -> str:
    """A point for each row, at its `x_m` and `y_m`."""
    points = frame.on_map(table[["x_m", "y_m"]].to_numpy(float)).round(8).tolist()
    features = [
        {"type": "Feature", "geometry": {"type": "Point", "coordinates": at}, "properties": row}
        for at, row in zip(points, records(table), strict=True)
    ]
    local = {} if frame.on_earth else {"note": off_earth_note(frame)[0]}
    return to_json({"type": "FeatureCollection", **local, "features": features}) + "\n"
