"""Decide which columns of a traffic table hold the series and the load."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.series.time_columns import joined_times, time_columns
from hetnet_sim.inputs.series.times import Times
from hetnet_sim.inputs.tables import column_names
from hetnet_sim.inputs.tables.cells import (
    is_error,
    is_moment,
    is_number,
    is_total,
    is_value,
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
    """The columns of a traffic table, by what they hold."""

    time: Cells
    times: Times
    times_s: Floats  # the distinct ones, rising
    moment: Ints  # each row's place among them
    series: Cells | None  # None in the wide shape
    values: list[Cells]
    value_names: list[str]


def read_columns(table: Table, traffic: Traffic, sites: Collection[str]) -> SeriesColumns:
    """Find the columns that the keys leave open. `sites` holds the keys of the SAPs' names."""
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
    times_s, moment = distinct_values(times.seconds)
    if not values:
        series, values = _infer(table, traffic, moment, series, spare, sites)
    elif series is None and len(values) == 1:
        named = [c for c in spare if _names_series(table.name(c))]
        if not named and traffic.repeated == "auto":  # else the user wants rows combined
            named = [c for c in spare if _holds_sites(table[c], sites)]
        series = _series_column(table, moment, named, sites)
    names = [tidy(table.name(column)) or f"column {column + 1}" for column in values]
    series_cells = None if series is None else table[series]
    value_cells = [table[column] for column in values]
    return SeriesColumns(cells, times, times_s, moment, series_cells, value_cells, names)


def distinct_values(values: np.ndarray) -> tuple[np.ndarray, Ints]:
    """The distinct values, rising, and each row's place among them.

    As `np.unique`, which sorts every row though most files have long runs of one time.
    """
    starts = np.append(True, values[1:] != values[:-1])
    runs = values[starts]
    run_of_row = np.cumsum(starts) - 1
    if (runs[1:] > runs[:-1]).all():
        return runs, run_of_row
    distinct, places = np.unique(runs, return_inverse=True)
    return distinct, places[run_of_row]


def _ask(table: Table, columns: list[int]) -> InputError:
    return InputError(
        f"{table.label}: the load could be in any of columns {table.titles(columns)}. Set "
        "traffic.value_columns and, if a column names the series, traffic.series_column."
    )


def _has_rival(chosen: list[str], others: list[str], traffic: Traffic) -> bool:
    """Whether the chosen columns mix volumes with something else, or may be the wrong ones."""
    volumes = [column_names.is_volume(name) for name in chosen]
    if all(volumes):
        return False
    if any(volumes) or any(map(column_names.is_volume, others)):
        return True
    wants_volume = traffic.unit != "auto" and not traffic.unit.endswith("/s")
    has_speed = any(map(column_names.is_speed, chosen))
    return has_speed and any(wants_volume or column_names.mentions_load(name) for name in others)


def _loads_among(
    table: Table, traffic: Traffic, numeric: list[int], sites: Collection[str]
) -> list[int]:
    """Every column, if their names could be those of series. Else those that look like load."""
    names = {column: table.name(column) for column in numeric}
    of_sites = [c for c in numeric if name_key(column_names.without_unit(names[c])) in sites]
    usable = [c for c in numeric if c in of_sites or not column_names.is_counter(names[c])]
    usable = [c for c in usable if c in of_sites or not column_names.is_uplink(names[c])] or usable
    loads = [c for c in usable if column_names.is_load(names[c])]
    if of_sites:
        return usable
    chosen = loads or usable
    left_out = [column for column in usable if column not in chosen]
    if _has_rival([names[c] for c in chosen], [names[c] for c in left_out], traffic):
        raise _ask(table, usable)
    if usable == numeric and not loads:
        return usable
    units = {unit and unit.is_rate for unit in (column_names.load_unit(names[c]) for c in loads)}
    if (
        not loads
        or len(units) > 1
        or (len(loads) > 1 and any(map(column_names.is_counter, names.values())))
    ):
        raise _ask(table, loads or numeric)
    if left_out:
        table.warn(
            f"columns {table.titles(left_out)} do not look like load, and were left out. See "
            "traffic.value_columns."
        )
    return loads


def _infer(
    table: Table,
    traffic: Traffic,
    moment: Ints,
    series: int | None,
    spare: list[int],
    sites: Collection[str],
) -> tuple[int | None, list[int]]:
    """The series and load columns, where the user named no load column."""
    numeric = [c for c in spare if not _is_label(table, c) and _holds_a_number(table[c])]
    numeric = [column for column in numeric if column not in table.time_units]
    numeric = [column for column in numeric if not is_total(table.name(column))] or numeric
    if not numeric:
        raise InputError(
            f"{table.label} has no obvious column of load. {table.contents()} Set "
            "traffic.value_columns."
        )
    values = _loads_among(table, traffic, numeric, sites)
    if series is None:
        series = _series_column(table, moment, [c for c in spare if c not in numeric], sites)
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
        for _, text in cells.where(cells.matches(r"(?i)^[-+−]?([.,]?\d[^:]*|nan|inf|#.*|err:.*)$"))
    )


def _is_number(text: str) -> bool:
    """A number, or a near miss such as "5 Mbit/s" that should be refused, not overlooked."""
    if text.lower().lstrip("+-") in ("nan", "inf") or is_error(text):
        return True
    return is_number(text.rstrip("%kKMGbBitps/ ")) and not is_moment(text)


def _names_series(name: str) -> bool:
    parts = words(name)
    plain = squeezed(name).removesuffix("id")
    return parts[-1:] in (["id"], ["name"]) or plain in _SERIES_NAMES or "utrancell" in plain


def _holds_sites(cells: Cells, sites: Collection[str]) -> bool:
    """Whether the column has words that name several of the SAPs."""
    if not sites or is_value(cells[0]):
        return False
    return sum(name_key(text) in sites for text in cells.distinct) > 1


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


def _series_column(
    table: Table, moment: Ints, labels: list[int], sites: Collection[str]
) -> int | None:
    """The column that tells apart rows with one timestamp, if there is one."""
    candidates = [c for c in labels if table[c].variety < len(moment) and _splits(moment, table[c])]
    named = [column for column in labels if _names_series(table.name(column))]
    named = named or [column for column in labels if _holds_sites(table[column], sites)]
    # Series that are sampled at different moments never share a timestamp.
    recurring = [c for c in named if 1 < table[c].variety <= len(moment) / 2]
    candidates = [c for c in candidates if c in named] or recurring or candidates
    if len(candidates) > 1:
        raise InputError(
            f"{table.label}: the series could be named by any of columns "
            f"{table.titles(candidates)}. Set traffic.series_column."
        )
    return candidates[0] if candidates else None
