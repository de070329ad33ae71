"""Turn a user's table of load over time into rates on one time axis."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hetnet_sim import limits
from hetnet_sim.errors import InputError, ModelWarning
from hetnet_sim.inputs.cells import counted, listed, quoted, squeezed, tidy
from hetnet_sim.inputs.numbers import read_numbers
from hetnet_sim.inputs.series_columns import SeriesColumns, read_columns
from hetnet_sim.inputs.steps import fill_missing, find_steps, note_gaps
from hetnet_sim.inputs.table import Cells, Table, read_file
from hetnet_sim.inputs.times import is_time_name, read_times
from hetnet_sim.scenario.schema import Traffic
from hetnet_sim.units import Bools, Floats, Ints

_RATE_BPS = {"bit/s": 1.0, "kbit/s": 1e3, "Mbit/s": 1e6, "Gbit/s": 1e9}
_VOLUME_BITS = {"B": 8.0, "kB": 8e3, "MB": 8e6, "GB": 8e9}
_HEADER_UNIT = re.compile(r"(?<![a-z])([kmg]?)(?:(bps|bit[/_]?s)|bytes|(?<=[kmg])b)\W*$", re.I)


@dataclass(frozen=True)
class Series:
    """Row t of `rates_bps` holds from `times_s[t]` to the next time, or to `duration_s`."""

    times_s: Floats  # (T,), rising from 0, in the file's own seconds
    duration_s: float
    rates_bps: Floats  # (T, K)
    names: list[str]
    notes: list[str]


def read_series(traffic: Traffic) -> Series:
    """Read `traffic.file`, applying every replay setting except speedup and loop."""
    table = _open(traffic)
    columns = read_columns(table, traffic)
    times = read_times(table, columns.time, columns.time_name, traffic.time_format)
    times_s, moment = np.unique(times.seconds, return_inverse=True)
    if len(times_s) < 2:
        raise columns.time.error(
            0, "is the only timestamp, and a series needs two. Check traffic.time_column."
        )
    names, member = _members(columns)
    if times.clock_only:
        _refuse_midnight(columns.time, times.seconds, member)
    if 8 * len(times_s) * len(names) > limits.WHOLE_ARRAY_BYTES:
        raise InputError(
            f"{table.label}: {len(times_s):,} timestamps of {len(names):,} series exceed the "
            f"limit of {limits.WHOLE_ARRAY_BYTES:,} bytes. Check traffic.series_column."
        )
    # Overflow is refused below, with a better message than NumPy's.
    with np.errstate(over="ignore"):
        loads = _loads(table, columns)
        grid, present = _combine(table, loads, moment, member, traffic.repeated)
        step_s, steps_s = find_steps(table, times_s, present, traffic.unit in _VOLUME_BITS)
        fill_missing(table, times_s, grid, present, steps_s)
        note_gaps(table, times_s, step_s)
        per_unit = _RATE_BPS.get(traffic.unit) or _VOLUME_BITS[traffic.unit] / steps_s
        rates_bps = grid * per_unit * traffic.scale
    if not np.isfinite(rates_bps).all():
        raise InputError(f"{table.label}: the rates overflow. Check traffic.unit and scale.")
    _check_unit(table, columns.value_names, traffic)
    summary = [
        f"{len(names):,} series ({listed([quoted(name) for name in names], 4)}) in {traffic.unit}, "
        f"at {len(times_s):,} timestamps typically {step_s:,g} s apart.",
        f"Times in column {columns.time.title} were read as {times.reading}.",
    ]
    return Series(times_s, float(times_s[-1] + step_s), rates_bps, names, summary + table.notes)


def _open(traffic: Traffic) -> Table:
    if traffic.file is None:
        raise InputError("traffic.file is not set.")
    path = Path(traffic.file)
    settings = [traffic.time_column, traffic.series_column, *traffic.value_columns]
    chosen = {squeezed(column) for column in settings if isinstance(column, str)}
    return Table(
        read_file(path, "traffic", traffic),
        path,
        "traffic",
        traffic.decimal,
        lambda name: is_time_name(name) or squeezed(name) in chosen,
    )


def _members(columns: SeriesColumns) -> tuple[list[str], Ints]:
    """The names of the series in file order, and the series of each row (0 if wide)."""
    if columns.series is None:
        return columns.value_names, np.zeros(len(columns.time.texts), np.int64)
    tidied = {text: tidy(text) for text in set(columns.series.texts)}
    texts = [tidied[text] for text in columns.series.texts]
    if "" in texts:
        raise columns.series.error(
            texts.index(""), "leaves the row without a series. Fill it in or remove the row."
        )
    numbers = {name: number for number, name in enumerate(dict.fromkeys(texts))}
    return list(numbers), np.array([numbers[text] for text in texts])


def _refuse_midnight(column: Cells, seconds: Floats, member: Ints) -> None:
    """Sorting times of day that pass midnight would put the second day before the first."""
    order = np.argsort(member, kind="stable")
    back = (np.diff(seconds[order]) < -6 * 3600) & (np.diff(member[order]) == 0)
    for row in order[1:][back][:1]:
        raise column.error(
            row, "jumps back, perhaps past midnight. Add dates to the times, or sort the rows."
        )


def _loads(table: Table, columns: SeriesColumns) -> Floats:
    """(rows, series) if wide and (rows, 1) if long, with NaN where a row has no value."""
    advice = "Correct it, leave it blank for no load, or set traffic.value_columns."
    loads = read_numbers(table, columns.values, advice)
    for row, column in np.argwhere(loads < 0)[:1]:
        raise columns.values[column].error(row, f"is a negative load. {advice}")
    blank = np.isnan(loads)
    if blank.all():
        raise InputError(f"{table.label}: every load is blank. Check traffic.value_columns.")
    if blank.any():
        row, column = np.argwhere(blank)[0]
        table.notes.append(
            f"{counted(int(blank.sum()), 'blank cell')} added no load (first on line "
            f"{columns.values[column].lines[row]})."
        )
    if columns.series is None:
        return loads
    titles = listed([column.title for column in columns.values])
    table.notes.append(f"Column {columns.series.title} names the series; load is from {titles}.")
    return np.where(blank.all(axis=1), np.nan, np.nansum(loads, axis=1))[:, None]


def _combine(
    table: Table, loads: Floats, moment: Ints, member: Ints, repeated: str
) -> tuple[Floats, Bools]:
    """The (T, K) grid of loads, and where in it the file has a row."""
    shape = (moment.max() + 1, member.max() + loads.shape[1])
    where = (moment[:, None], member[:, None] + np.arange(loads.shape[1]))
    grid, present = np.zeros(shape), np.zeros(shape, bool)
    np.add.at(grid, where, np.nan_to_num(loads, posinf=np.inf))
    present[where] = True
    repeats = len(loads) - int(present.sum()) // loads.shape[1]
    if repeats:
        advice = "" if member.any() else " To keep such rows apart, set traffic.series_column."
        table.notes.append(
            f"{counted(repeats, 'row')} repeated a timestamp within a series; the {repeated} was "
            f"taken (traffic.repeated).{advice}"
        )
    if repeats and repeated == "mean":
        counts = np.zeros(shape, np.int32)
        np.add.at(counts, where, ~np.isnan(loads))
        grid /= np.maximum(counts, 1)
    return grid, present


def _check_unit(table: Table, names: list[str], traffic: Traffic) -> None:
    """Warn when a header such as load_kbps contradicts the setting."""
    for name in names:
        match = _HEADER_UNIT.search(name)
        if not match or traffic.scale != 1:
            continue
        unit = match[1].upper().replace("K", "k") + ("bit/s" if match[2] else "B")
        if unit != traffic.unit:
            warnings.warn(
                f"{table.label}: column {quoted(name)} seems to be in {unit}, but it was read in "
                f"{traffic.unit}. Check traffic.unit.",
                ModelWarning,
                stacklevel=3,
            )
            return
