"""Decide which columns of a traffic table tell the time, and join them."""

import re
from itertools import pairwise

import numpy as np
import pyarrow.compute as pc

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.series.times import Times, is_time_name, read_times
from hetnet_sim.inputs.tables.cells import CLOCK, DATE, is_blank, is_moment, words
from hetnet_sim.inputs.tables.numbers import read_numbers
from hetnet_sim.inputs.tables.table import Cells, Table, as_arrow
from hetnet_sim.scenario.schema import Traffic
from hetnet_sim.units import Floats

# What a column beside a date may count, and its minutes; None for the day's numbered periods.
_PARTS = {
    **dict.fromkeys(("hour", "hours", "hr", "hh", "h", "stunde", "heure", "hora"), 60),
    **dict.fromkeys(("minute", "minutes", "min"), 1),
    **dict.fromkeys(("period", "interval", "slot", "timeslot", "quarter")),
}
_FILLERS = {"id", "no", "nr", "number", "index", "of", "day", "start", "time", "settlement"}
_PERIODS_A_DAY = (24, 48, 96, 144, 288)


def _part(name: str) -> str | None:
    rest = [word for word in words(name) if word not in _FILLERS]
    return rest[0] if len(rest) == 1 and rest[0] in _PARTS else None


def _is_count(text: str) -> bool:
    return re.fullmatch(r"\d+([.,]0+)?", text) is not None


def _is_day(table: Table, column: int, first: str) -> bool:
    if first.isdigit():
        return len(first) in (5, 8) and "date" in words(table.name(column))
    midnights = all(
        text.endswith(" 00:00:00") or "00:00:00.000" in text for text in table.sample(column)
    )
    return is_moment(first) and bool(DATE.search(first)) and (midnights or not CLOCK.search(first))


def time_columns(table: Table, traffic: Traffic, taken: list[int]) -> list[int]:
    """One column; or one of dates, and those that place a row within its day."""
    firsts = {c: table[c][0] for c in range(table.width) if c not in taken}
    days = [c for c, first in firsts.items() if _is_day(table, c, first)]
    clocks = [c for c, first in firsts.items() if CLOCK.fullmatch(first.partition("-")[0].strip())]
    counts = [
        c for c in firsts if _is_count(firsts[c]) and _part(table.name(c)) and table[c].variety > 1
    ]
    hours = [c for c in counts if _PARTS[str(_part(table.name(c)))]]
    within = clocks if len(clocks) == 1 else hours or counts[:1]
    split = days + within if len(days) == 1 and within else []
    if traffic.time_column is not None:
        column = table.find(traffic.time_column, "time_column")
        joined = column in split and ("%" not in traffic.time_format or not clocks)
        return split if joined else [column]
    dated = [c for c, first in firsts.items() if is_moment(first)]
    candidates = [c for c in firsts if is_time_name(table.name(c))] or dated
    candidates = candidates or [c for c in firsts if c in table.time_units]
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


def _minutes(table: Table, column: int, traffic: Traffic) -> Floats:
    cells = table[column]
    minutes = _PARTS[str(_part(table.name(column)))]
    counts = read_numbers(table, [cells], "Give the row's part of the day.")[:, 0]
    for row in np.flatnonzero(np.isnan(counts))[:1]:
        raise cells.error(row, "leaves the row without a time. Fill it in or remove the row.")
    whole_day = counts.max() + (counts.min() == 0)
    length = minutes or traffic.period_min or (whole_day in _PERIODS_A_DAY and 1440 / whole_day)
    if not length:
        raise InputError(
            f"{table.label}: column {cells.title} numbers the periods of a day, but not a whole "
            "day of them. Set traffic.period_min to their length."
        )
    for row in np.flatnonzero((counts < 0) | (counts * length > 1500))[:1]:
        raise cells.error(row, f"does not lie within a day, in steps of {length:g} minutes.")
    table.notes.append(f"Column {cells.title} counts steps of {length:g} minutes within each date.")
    counts_from_1 = counts.min() > 0 and (minutes is None or counts.max() * length == 1440)
    return (counts - counts_from_1) * length


def _time_format(table: Table, column: int, traffic: Traffic) -> str:
    """A column that is typed as a duration has a unit of its own, which nothing overrules."""
    stated = traffic.time_format if "%" in traffic.time_format else traffic.time_format.lower()
    typed = table.time_units.get(column)
    if typed and stated not in ("auto", typed):
        table.warn(
            f"column {table.title(column)} holds durations in {typed}, so traffic.time_format "
            "has no effect."
        )
    return typed or stated


def joined_times(table: Table, columns: list[int], traffic: Traffic) -> tuple[Cells, Times]:
    """The cells that messages about a time should quote, and the times of the `time_columns`."""
    cells = table[columns[0]]
    rest = columns[1:]
    if rest and not _is_count(table[rest[0]][0]):
        clocks = table[rest.pop()]
        for row, clock in zip(clocks.first_rows, clocks.distinct, strict=True):
            if is_blank(clock):
                raise clocks.error(
                    row, "leaves the row without a time. Fill it in or remove the row."
                )
        days = pc.replace_substring_regex(cells.array, r"[ T]00:00:00[.0]*$", "")
        starts = pc.replace_substring_regex(clocks.array, r"^(\d+:\d\d) ?- ?\d+:\d\d$", r"\1")
        texts = pc.binary_join_element_wise(days, starts, as_arrow([" "])[0])
        cells = Cells(table, f"{cells.title} with {clocks.title}", texts)
    times = read_times(
        table, cells, table.name(columns[0]), _time_format(table, columns[0], traffic)
    )
    seconds = times.seconds + 60 * sum(_minutes(table, column, traffic) for column in rest)
    start_s = times.start_s + float(seconds.min())
    return cells, Times(seconds - seconds.min(), times.reading, times.clock_only, start_s)
