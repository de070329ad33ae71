"""Decide which columns of a traffic table hold the time, the series and the load."""

from dataclasses import dataclass, replace
from itertools import pairwise

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.cells import (
    CLOCK,
    DATE,
    is_blank,
    is_moment,
    is_number,
    is_total,
    squeezed,
    tidy,
    words,
)
from hetnet_sim.inputs.table import Cells, Table
from hetnet_sim.inputs.times import is_time_name
from hetnet_sim.scenario.schema import Traffic

_SERIES_NAMES = {"series", "cell", "site", "sap", "user", "ue", "sector", "square", "station"}
_COUNTER_NAMES = {"id", "index", "row", "no", "nr", "slot", "unnamed0"}


@dataclass(frozen=True)
class SeriesColumns:
    time: Cells
    time_name: str
    series: Cells | None  # None in the wide shape
    values: list[Cells]
    value_names: list[str]


def read_columns(table: Table, traffic: Traffic) -> SeriesColumns:
    values = [table.find(column, "value_columns") for column in traffic.value_columns]
    series = None
    if traffic.series_column is not None:
        series = table.find(traffic.series_column, "series_column")
    taken = values if series is None else [*values, series]
    time = _time_columns(table, traffic, taken)
    taken = [*taken, *time]
    for column in taken:
        if taken.count(column) > 1:
            raise InputError(
                f"{table.label}: column {table.title(column)} is used twice. Check "
                "traffic.time_column, traffic.series_column and traffic.value_columns."
            )
    spare = [] if values else [c for c in range(table.width) if c not in taken]
    cells = table.read([*taken, *spare])
    moments = _joined([cells[column] for column in time])
    if not values:
        series, values = _infer(table, moments, series, {c: cells[c] for c in spare})
    return SeriesColumns(
        moments,
        table.name(time[0]),
        None if series is None else cells[series],
        [cells[column] for column in values],
        [tidy(table.name(column)) or f"column {column + 1}" for column in values],
    )


def _time_columns(table: Table, traffic: Traffic, taken: list[int]) -> list[int]:
    """One column, or a column of dates and a column of times of day."""
    firsts = {c: next(iter(table.sample(c)), "") for c in range(table.width) if c not in taken}
    dated = [c for c, first in firsts.items() if is_moment(first)]
    clocks = [c for c in dated if CLOCK.fullmatch(firsts[c])]
    days = [c for c in dated if DATE.search(firsts[c]) and not CLOCK.search(firsts[c])]
    split = days + clocks if len(days) == len(clocks) == 1 else []
    if traffic.time_column is not None:
        column = table.find(traffic.time_column, "time_column")
        return split if column in split and "%" not in traffic.time_format else [column]
    candidates = [c for c in firsts if is_time_name(table.name(c))] or dated
    if split and set(candidates) <= set(split):
        return split
    if len(candidates) == 1:
        return candidates
    if candidates:
        raise InputError(
            f"{table.label}: the time could be in any of columns {table.titles(candidates)}. "
            "Set traffic.time_column."
        )
    if not table.header and 0 in firsts and _rises(table.sample(0)):
        return [0]
    raise InputError(
        f"{table.label} has no obvious column of times. {table.contents()} Set traffic.time_column."
    )


def _rises(texts: list[str]) -> bool:
    try:
        return all(a < b for a, b in pairwise(float(text.replace(",", ".")) for text in texts))
    except ValueError:
        return False


def _joined(parts: list[Cells]) -> Cells:
    if len(parts) == 1:
        return parts[0]
    days, clocks = parts
    for row, clock in enumerate(clocks.texts):
        if is_blank(clock):
            raise clocks.error(row, "leaves the row without a time. Fill it in or remove the row.")
    texts = [f"{day} {clock}" for day, clock in zip(days.texts, clocks.texts, strict=True)]
    return replace(days, title=f"{days.title} with {clocks.title}", texts=texts)


def _infer(
    table: Table, time: Cells, series: int | None, spare: dict[int, Cells]
) -> tuple[int | None, list[int]]:
    """The series and load columns, where the user named no load column."""
    # One number is enough: a typing error must stop the reading, not hide a whole series.
    values = [
        column
        for column, cells in spare.items()
        if not _is_label(table, column) and any(map(_is_load, cells.texts))
    ]
    values = [column for column in values if not is_total(table.name(column))] or values
    if not values:
        raise InputError(
            f"{table.label} has no obvious column of load. {table.contents()} "
            "Set traffic.value_columns."
        )
    if series is None:
        labels = {column: cells for column, cells in spare.items() if column not in values}
        series = _series_column(table, time, labels)
    mostly_repeated = 2 * len(set(time.texts)) <= len(time.texts)
    if len(values) > 1 and (series is not None or mostly_repeated):
        raise InputError(
            f"{table.label}: the load could be in any of columns {table.titles(values)}. Set "
            "traffic.value_columns and, if a column names the series, traffic.series_column."
        )
    if unused := [column for column in spare if column not in (*values, series)]:
        table.notes.append(f"Columns not read as load: {table.titles(unused)}.")
    return series, values


def _is_load(text: str) -> bool:
    """A number, or a near miss such as "5 Mbit/s" that should be refused, not overlooked."""
    if text.lower().lstrip("+-") in ("nan", "inf"):
        return True
    return is_number(text.rstrip("%kKMGbBitps/ ")) and not is_moment(text)


def _names_series(name: str) -> bool:
    parts = words(name)
    return parts[-1:] in (["id"], ["name"]) or squeezed(name).removesuffix("id") in _SERIES_NAMES


def _is_label(table: Table, column: int) -> bool:
    name = table.name(column)
    # pandas and R write the row number under an empty name.
    row_number = bool(table.header) and column == 0 and not squeezed(name)
    return row_number or squeezed(name) in _COUNTER_NAMES or _names_series(name)


def _series_column(table: Table, time: Cells, labels: dict[int, Cells]) -> int | None:
    """The column that tells apart rows with one timestamp, if there is one."""
    moments = len(set(time.texts))
    candidates = [
        column
        for column, cells in labels.items()
        if len(set(zip(time.texts, cells.texts, strict=True))) > moments
        and len(set(cells.texts)) < len(cells.texts)
    ]
    named = [column for column in labels if _names_series(table.name(column))]
    # Series that are sampled at different moments never share a timestamp.
    recurring = [c for c in named if 1 < len(set(labels[c].texts)) <= len(time.texts) / 2]
    candidates = [c for c in candidates if c in named] or recurring or candidates
    if len(candidates) > 1:
        raise InputError(
            f"{table.label}: the series could be named by any of columns "
            f"{table.titles(candidates)}. Set traffic.series_column."
        )
    return candidates[0] if candidates else None
