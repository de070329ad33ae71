"""Decide which columns of a traffic table hold the series and the load."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.series.time_columns import joined_times, time_columns
from hetnet_sim.inputs.series.times import Times
from hetnet_sim.inputs.tables import column_names
from hetnet_sim.inputs.tables.cells import (
    is_moment,
    is_number,
    is_total,
    name_key,
    squeezed,
    tidy,
    words,
)
from hetnet_sim.inputs.tables.table import Cells, Table
from hetnet_sim.scenario.schema import Traffic
from hetnet_sim.units import Floats, Ints

_SERIES_NAMES = {"series", "cell", "site", "sap", "user", "ue", "sector", "square", "station"}
_COUNTER_NAMES = {"id", "index", "row", "no", "nr", "slot", "unnamed0"}


@dataclass(frozen=True)
class SeriesColumns:
    time: Cells
    times: Times
    times_s: Floats  # the distinct ones, rising
    moment: Ints  # each row's place among them
    series: Cells | None  # None in the wide shape
    values: list[Cells]
    value_names: list[str]


def read_columns(table: Table, traffic: Traffic, sites: Collection[str]) -> SeriesColumns:
    """`sites` holds the `name_key` of every SAP's names."""
    values = [table.find(column, "value_columns") for column in traffic.value_columns]
    series = None
    if traffic.series_column is not None:
        series = table.find(traffic.series_column, "series_column")
    taken = values if series is None else [*values, series]
    time = time_columns(table, traffic, taken)
    taken = [*taken, *time]
    for column in taken:
        if taken.count(column) > 1:
            raise InputError(
                f"{table.label}: column {table.title(column)} is used twice. Check "
                "traffic.time_column, traffic.series_column and traffic.value_columns."
            )
    spare = [c for c in range(table.width) if c not in taken]
    cells, times = joined_times(table, time, traffic)
    times_s, moment = _moments(times.seconds)
    if not values:
        series, values = _infer(table, moment, series, spare, sites)
    elif series is None and len(values) == 1:
        series = _series_column(table, moment, [c for c in spare if _names_series(table.name(c))])
    names = [tidy(table.name(column)) or f"column {column + 1}" for column in values]
    found = (None if series is None else table[series], [table[column] for column in values])
    return SeriesColumns(cells, times, times_s, moment, *found, names)


def _moments(seconds: Floats) -> tuple[Floats, Ints]:
    """As `np.unique`, which sorts every row though most files have long runs of one time."""
    starts = np.diff(seconds, prepend=np.nan) != 0
    times_s, places = np.unique(seconds[starts], return_inverse=True)
    return times_s, places[np.cumsum(starts) - 1]


def _ask(table: Table, columns: list[int]) -> InputError:
    return InputError(
        f"{table.label}: the load could be in any of columns {table.titles(columns)}. Set "
        "traffic.value_columns and, if a column names the series, traffic.series_column."
    )


def _loads_among(table: Table, numeric: list[int], sites: Collection[str]) -> list[int]:
    """Every column, if their names could be those of series. Else those that look like load."""
    names = {column: table.name(column) for column in numeric}
    of_sites = [c for c in numeric if name_key(column_names.without_unit(names[c])) in sites]
    usable = [c for c in numeric if c in of_sites or not column_names.is_counter(names[c])]
    usable = [c for c in usable if c in of_sites or not column_names.is_uplink(names[c])] or usable
    loads = [c for c in usable if column_names.is_load(names[c])]
    if of_sites or (usable == numeric and not loads):
        return usable
    units = {unit and unit.is_rate for unit in (column_names.load_unit(names[c]) for c in loads)}
    if (
        not loads
        or len(units) > 1
        or (len(loads) > 1 and any(map(column_names.is_counter, names.values())))
    ):
        raise _ask(table, loads or numeric)
    if unknown := [column for column in usable if column not in loads]:
        table.warn(
            f"columns {table.titles(unknown)} do not look like load, and were left out. See "
            "traffic.value_columns."
        )
    return loads


def _infer(
    table: Table, moment: Ints, series: int | None, spare: list[int], sites: Collection[str]
) -> tuple[int | None, list[int]]:
    """The series and load columns, where the user named no load column."""
    numeric = [c for c in spare if not _is_label(table, c) and _holds_a_number(table[c])]
    numeric = [column for column in numeric if not is_total(table.name(column))] or numeric
    if not numeric:
        raise InputError(
            f"{table.label} has no obvious column of load. {table.contents()} Set "
            "traffic.value_columns."
        )
    values = _loads_among(table, numeric, sites)
    if series is None:
        series = _series_column(table, moment, [c for c in spare if c not in numeric])
    mostly_repeated = 2 * (moment.max() + 1) <= len(moment)
    if len(values) > 1 and (series is not None or mostly_repeated):
        raise _ask(table, values)
    if series is None and len(values) == 1:  # a file of one site may still name it
        named = [c for c in spare if _names_series(table.name(c)) and table[c].variety == 1]
        series = next((c for c in named if name_key(table[c][0]) in sites), None)
    if unused := [column for column in spare if column not in (*values, series)]:
        table.notes.append(f"Columns not read as load: {table.titles(unused)}.")
    return series, values


def _holds_a_number(cells: Cells) -> bool:
    """One is enough: a typing error must stop the reading, not hide a whole series."""
    if _is_number(cells[0]):
        return True
    return any(
        _is_number(text)
        for _, text in cells.where(cells.matches(r"(?i)^[-+−]?([.,]?\d[^:]*|nan|inf)$"))
    )


def _is_number(text: str) -> bool:
    """A number, or a near miss such as "5 Mbit/s" that should be refused, not overlooked."""
    if text.lower().lstrip("+-") in ("nan", "inf"):
        return True
    return is_number(text.rstrip("%kKMGbBitps/ ")) and not is_moment(text)


def _names_series(name: str) -> bool:
    parts = words(name)
    plain = squeezed(name).removesuffix("id")
    return parts[-1:] in (["id"], ["name"]) or plain in _SERIES_NAMES or "utrancell" in plain


def _is_label(table: Table, column: int) -> bool:
    name = table.name(column)
    # pandas and R write the row number under an empty name.
    row_number = bool(table.header) and column == 0 and not squeezed(name)
    return row_number or squeezed(name) in _COUNTER_NAMES or _names_series(name)


def _splits(moment: Ints, cells: Cells) -> bool:
    """Whether some timestamp has more than one value in this column."""
    one = np.empty(moment.max() + 1, np.int64)
    one[moment] = cells.codes
    return bool((one[moment] != cells.codes).any())


def _series_column(table: Table, moment: Ints, labels: list[int]) -> int | None:
    """The column that tells apart rows with one timestamp, if there is one."""
    candidates = [c for c in labels if table[c].variety < len(moment) and _splits(moment, table[c])]
    named = [column for column in labels if _names_series(table.name(column))]
    # Series that are sampled at different moments never share a timestamp.
    recurring = [c for c in named if 1 < table[c].variety <= len(moment) / 2]
    candidates = [c for c in candidates if c in named] or recurring or candidates
    if len(candidates) > 1:
        raise InputError(
            f"{table.label}: the series could be named by any of columns "
            f"{table.titles(candidates)}. Set traffic.series_column."
        )
    return candidates[0] if candidates else None
