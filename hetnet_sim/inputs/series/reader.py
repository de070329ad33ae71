"""Turn a user's table of load over time into rates on one time axis."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.series.columns import SeriesColumns, distinct_values, read_columns
from hetnet_sim.inputs.series.steps import (
    GAP_STEPS,
    SeriesRows,
    fill_missing,
    find_steps,
    note_gaps,
)
from hetnet_sim.inputs.series.times import is_time_name
from hetnet_sim.inputs.tables.cells import counted, listed, quoted, squeezed, tidy
from hetnet_sim.inputs.tables.column_names import LoadUnit, load_unit
from hetnet_sim.inputs.tables.formats import open_table
from hetnet_sim.inputs.tables.numbers import read_numbers
from hetnet_sim.inputs.tables.table import Cells, Table
from hetnet_sim.scenario.schema import Traffic
from hetnet_sim.units import Floats, Ints

USUAL_UNIT = LoadUnit("Mbit/s")


@dataclass(frozen=True)
class Series:
    """K series of rates on one time axis. A rate holds until the series' next, or `duration_s`.

    Only each series' own rows are stored, since T × K would be quadratic in the file's size when
    every row has a timestamp of its own.
    """

    times_s: Floats  # (T,) the distinct timestamps, rising from 0, in the file's own seconds
    sample_times_s: Floats  # one for each round of samples, even if the series are staggered
    duration_s: float
    change_keys: Ints  # rising: k * T + t where series k takes a new rate at times_s[t]
    change_bps: Floats  # those rates; every series has one at t = 0
    names: list[str]
    notes: list[str]
    start_s: float = 0.0  # of time 0: since 1970 on the file's clock, or since midnight if undated

    def rates_at(self, moment: int) -> Floats:
        """(K,) the rate of each series at `times_s[moment]`, in bit/s."""
        keys = np.arange(len(self.names)) * len(self.times_s) + moment
        return self.change_bps[np.searchsorted(self.change_keys, keys, side="right") - 1]

    @property
    def peaks_bps(self) -> Floats:
        """(K,) the highest rate of each series."""
        starts = np.searchsorted(self.change_keys, np.arange(len(self.names)) * len(self.times_s))
        return np.maximum.reduceat(self.change_bps, starts)


def read_series(traffic: Traffic, sites: Collection[str] = ()) -> Series:
    """Read `traffic.file`. `sites` holds the `name_key` of every SAP's names."""
    settings = [traffic.time_column, traffic.series_column, *traffic.value_columns]
    chosen = {squeezed(column) for column in settings if isinstance(column, str)}
    table = open_table(
        "traffic",
        traffic.file,
        traffic,
        lambda name: is_time_name(name) or squeezed(name) in chosen,
    )
    columns = read_columns(table, traffic, sites)
    times_s = columns.times_s
    units = _units(table, columns, traffic)
    if len(times_s) < 2:
        raise columns.time.error(
            0, "is the only timestamp, and a series needs two. Check traffic.time_column."
        )
    names, member = _members(columns)
    if columns.times.clock_only:
        _refuse_midnight(columns.time, columns.times.seconds, member)
    # Overflow is refused below, with a better message than NumPy's.
    with np.errstate(over="ignore"):
        loads = _loads(table, columns, np.array([unit.bits / units[0].bits for unit in units]))
        samples = _combine(table, loads, columns.moment, member, traffic, units[0])
        step_s, steps_s = find_steps(table, times_s, samples, not units[0].is_rate)
        changes = fill_missing(table, times_s, samples, steps_s)
        note_gaps(table, times_s, step_s)
        per_unit = units[0].bits / (np.ones(len(names)) if units[0].is_rate else steps_s)
        scale = _scale(table, traffic, units[0], float(np.mean(per_unit)))
        change_bps = np.concatenate(
            [own.loads * per_unit[k] * scale for k, own in enumerate(changes)]
        )
    if not np.isfinite(change_bps).all():
        raise InputError(f"{table.label}: the rates overflow. Check traffic.unit and scale.")
    change_keys = np.concatenate([k * len(times_s) + own.moments for k, own in enumerate(changes)])
    duration_s = float(times_s[-1] + step_s)
    is_staggered = len(times_s) * step_s > GAP_STEPS * duration_s
    fullest = max((own.moments for own in samples), key=len)
    sample_times_s = times_s[fullest] - times_s[fullest[0]] if is_staggered else times_s
    unit_names = listed(list(dict.fromkeys(unit.name for unit in units)))
    summary = [
        f"{len(names):,} series ({listed([quoted(name) for name in names], 4)}) in {unit_names}, "
        f"at {len(times_s):,} timestamps typically {step_s:,g} s apart.",
        f"Times in column {columns.time.title} were read as {columns.times.reading}.",
    ]
    return Series(
        times_s,
        sample_times_s,
        duration_s,
        change_keys,
        change_bps,
        names,
        summary + table.notes,
        columns.times.start_s,
    )


def _units(table: Table, columns: SeriesColumns, traffic: Traffic) -> list[LoadUnit]:
    """Of each column of load."""
    stated = {name: unit for name in columns.value_names if (unit := load_unit(name))}
    if traffic.unit != "auto":
        for name, unit in stated.items():
            if traffic.unit not in (
                unit.name,
                unit.name.replace("B", "bit") if not unit.sure else "",
            ):
                table.warn(
                    f"column {quoted(name)} seems to be in {unit.name}, but it was read in "
                    f'{traffic.unit}. Check traffic.unit, or set it to "auto".'
                )
                break
        return [LoadUnit(traffic.unit)] * len(columns.values)
    units = [stated.get(name) for name in columns.value_names]
    if stated and len({unit and unit.is_rate for unit in units}) > 1:
        raise InputError(
            f"{table.label}: the columns of load mix rates, volumes or no unit at all. Set "
            "traffic.value_columns to those of one kind, or set traffic.unit."
        )
    for name in [name for name, unit in stated.items() if not unit.sure][:1]:
        table.warn(
            f"column {quoted(name)} was read in {stated[name].name}. For bits, set traffic.unit."
        )
    if not stated:
        table.notes.append("No header gives a unit, so it is Mbit/s. See traffic.unit.")
    return [unit or USUAL_UNIT for unit in units]


def _scale(table: Table, traffic: Traffic, unit: LoadUnit, bps_per_unit: float) -> float:
    """A scale that only turns the header's unit into Mbit/s must not do so a second time."""
    if traffic.unit != "auto" or traffic.scale == 1 or unit.name == USUAL_UNIT.name:
        return traffic.scale
    converts = np.isclose(traffic.scale, bps_per_unit / USUAL_UNIT.bits, rtol=0.01, atol=0)
    how = "was taken for the step from that to Mbit/s" if converts else "comes on top of that"
    table.warn(
        f"the header says {unit.name}, and traffic.scale {how}. Set traffic.unit to be sure."
    )
    return traffic.scale * (USUAL_UNIT.bits / bps_per_unit if converts else 1.0)


def _members(columns: SeriesColumns) -> tuple[list[str], Ints]:
    """The names of the series in file order, and the series of each row (0 if wide)."""
    if columns.series is None:
        return columns.value_names, np.zeros(len(columns.time), np.int64)
    texts = [tidy(text) for text in columns.series.distinct]
    if "" in texts:
        row = columns.series.first_rows[texts.index("")]
        raise columns.series.error(
            row, "leaves the row without a series. Fill it in or remove the row."
        )
    numbers = {name: number for number, name in enumerate(dict.fromkeys(texts))}
    return list(numbers), np.array([numbers[text] for text in texts])[columns.series.codes]


def _refuse_midnight(column: Cells, seconds: Floats, member: Ints) -> None:
    """Sorting times of day that pass midnight would put the second day before the first."""
    order = np.argsort(member, kind="stable")
    back = (np.diff(seconds[order]) < -6 * 3600) & (np.diff(member[order]) == 0)
    for row in order[1:][back][:1]:
        raise column.error(
            row, "jumps back, perhaps past midnight. Add dates to the times, or sort the rows."
        )


def _loads(table: Table, columns: SeriesColumns, factors: Floats) -> Floats:
    """(rows, series) if wide and (rows, 1) if long, with NaN where a row has no value."""
    advice = "Correct it, leave it blank for no load, or set traffic.value_columns."
    loads = read_numbers(table, columns.values, advice) * factors
    for row, column in np.argwhere(loads < 0)[:1]:
        raise columns.values[column].error(row, f"is a negative load. {advice}")
    blank = np.isnan(loads)
    if blank.all():
        raise InputError(f"{table.label}: every load is blank. Check traffic.value_columns.")
    if blank.any():
        row = int(blank.any(axis=1).argmax())
        count = counted(int(blank.sum()), "blank cell")
        fact = f"{count} added no load (first on {table.place(row)})."
        if table.errors_look_blank:
            table.warn(f"{fact} In this format, so do errors such as #DIV/0!. Save it as .xlsx.")
        else:
            table.notes.append(fact)
    if columns.series is None:
        return loads
    titles = listed([column.title for column in columns.values])
    table.notes.append(f"Column {columns.series.title} names the series; load is from {titles}.")
    return (
        loads
        if loads.shape[1] == 1
        else np.where(blank.all(axis=1), np.nan, np.nansum(loads, axis=1))[:, None]
    )


def _combine(
    table: Table, loads: Floats, moment: Ints, member: Ints, traffic: Traffic, unit: LoadUnit
) -> list[SeriesRows]:
    """The samples of each series, with rows of one timestamp summed or averaged."""
    timestamps = int(moment.max()) + 1
    keys, entry = distinct_values(member * timestamps + moment)
    given = ~np.isnan(loads)
    totals = [np.bincount(entry, column).astype(float) for column in np.where(given, loads, 0.0).T]
    if repeats := len(loads) - len(keys):
        mean = traffic.repeated == "mean"
        advice = "" if member.any() else " To keep such rows apart, set traffic.series_column."
        fact = (
            f"{counted(repeats, 'row')} repeated a timestamp within a series; the "
            f"{'mean' if mean else 'sum'} was taken (traffic.repeated).{advice}"
        )
        if traffic.repeated == "auto":
            table.warn(fact + ' Samples of one rate need "mean".' * unit.is_rate)
        else:
            table.notes.append(fact)
        if mean:
            for total, counts in zip(totals, given.T, strict=True):
                total /= np.maximum(np.bincount(entry, counts), 1)
    if len(totals) > 1:  # a wide table has a row for every series at every timestamp
        return [SeriesRows(keys, total) for total in totals]
    starts = np.flatnonzero(np.diff(keys // timestamps)) + 1
    return list(map(SeriesRows, np.split(keys % timestamps, starts), np.split(totals[0], starts)))
