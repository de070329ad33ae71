"""A column of timestamps, in any spelling, as seconds from the earliest."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.series.dates import Elapsed, Rows, date_seconds, wall_clock_s
from hetnet_sim.inputs.tables.cells import CLOCK, DATE, is_blank, is_number, words
from hetnet_sim.inputs.tables.numbers import decimal_mark, plain_number
from hetnet_sim.inputs.tables.table import Cells, Table, as_numpy
from hetnet_sim.scenario.span import DAY_S
from hetnet_sim.units import Floats

# For each time_format: its length in seconds, its name, and other spellings in headers.
_UNITS = {
    "s": ("1", "seconds", "sec secs second"),
    "ms": ("1e-3", "milliseconds", "msec millis"),
    "us": ("1e-6", "microseconds", "usec μs micros"),
    "ns": ("1e-9", "nanoseconds", "nsec nanos"),
    "min": ("60", "minutes", "mins minute"),
    "h": ("3600", "hours", "hr hrs hour"),
    "days": ("86400", "days", "day"),
}
_UNIT_WORDS = {w: u for u, (_, name, more) in _UNITS.items() for w in [u, name, *more.split()]}
_TIME_WORDS = {"time", "timestamp", "datetime", "date", "t", "ts", "epoch", "zeit", "datum"}
_QUALIFIERS = {
    "stamp",
    "utc",
    "gmt",
    "local",
    "unix",
    "start",
    "interval",
    "elapsed",
    "in",
    "of",
    "id",
    "begin",
}
_ORDERS = ("auto", "day-first", "month-first")
# The years 1982 to 2064, and the first day of 1970, as spreadsheets and MATLAB number their days.
_DAY_NUMBERS = ((30_000, 60_000, 25_569), (723_960, 753_960, 719_529))
_YEAR_5138_S = 1e11
_MANY = 5000  # rows
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


@dataclass(frozen=True)
class Times:
    """A column of timestamps, and how it was read."""

    seconds: Floats  # one for each row
    reading: str  # such as "epoch milliseconds"
    clock_only: bool = False
    start_s: float = 0.0  # as in `Elapsed`


def is_time_name(name: str) -> bool:
    """True for "Time (ms)" and "hour", and false for "response time"."""
    parts = set(words(name)) - _QUALIFIERS
    spelled_out = {word for word in parts if len(word) > 2 and word in _UNIT_WORDS}
    return bool(parts & _TIME_WORDS or spelled_out) and parts <= _TIME_WORDS | set(_UNIT_WORDS)


def read_times(table: Table, column: Cells, name: str, time_format: str) -> Times:
    """Seconds from the earliest time. `name` is the column's header, which may state a unit."""
    if "%" not in time_format and time_format not in (*_ORDERS, *_UNITS):
        raise InputError(
            f"traffic.time_format = {time_format!r} is none of {', '.join([*_ORDERS, *_UNITS])}, "
            'nor a strptime pattern such as "%d.%m.%Y %H:%M".'
        )
    if len(column) > _MANY and (times := _in_bulk(table, column, name, time_format)):
        return times
    rows: Rows = dict(zip(column.distinct, column.first_rows.tolist(), strict=True))
    for text, row in rows.items():
        if is_blank(text):
            raise column.error(row, "leaves the row without a time. Fill it in or remove the row.")
    first = column[0]
    clock_only = "%" not in time_format and CLOCK.fullmatch(first) is not None
    if time_format in _ORDERS and (pattern := _compact_pattern(rows)):
        elapsed = date_seconds(column, rows, pattern)
    elif time_format in _UNITS or ("%" not in time_format and _is_count(first)):
        elapsed = _counted_seconds(table, column, rows, name, time_format)
    elif clock_only:
        elapsed = _clock_seconds(column, rows)
    else:
        elapsed = date_seconds(column, rows, time_format)
    seconds = np.array(elapsed.seconds)[column.codes]
    return Times(seconds, elapsed.reading, clock_only, elapsed.start_s)


def _cast(column: Cells, *kinds: pa.DataType) -> pa.Array | None:
    for kind in kinds:
        with suppress(pa.ArrowException):
            column.array[:1].cast(kind)  # failing on all of a long column is slow
            return column.array.cast(kind)
    return None


def _in_bulk(table: Table, column: Cells, name: str, time_format: str) -> Times | None:
    """ISO dates and plain counts, at Arrow's speed."""
    if "%" in time_format or _compact_pattern({column[0]: 0}):
        return None
    dates = _cast(column, pa.timestamp("us"), pa.timestamp("us", "UTC"))
    if dates is not None and time_format in _ORDERS:
        ticks = as_numpy(dates.cast(pa.int64()))
        start_s = ticks.min() / 1e6
        with suppress(ValueError):  # Arrow has turned an offset into UTC
            start_s = wall_clock_s(datetime.fromisoformat(column[int(ticks.argmin())]))
        return Times((ticks - ticks.min()) / 1e6, "dates", start_s=float(start_s))
    counts = _cast(column, pa.int64(), pa.decimal128(28, 9))
    if counts is None or (
        pa.types.is_decimal(counts.type) and decimal_mark(table, [column]) != "."
    ):
        return None
    # The least and the greatest settle the unit for all.
    offsets = as_numpy(pc.subtract(counts, pc.min(counts)).cast(pa.float64(), safe=False))
    ends = {column[row]: row for row in (0, int(offsets.argmin()), int(offsets.argmax()))}
    seconds, reading, start_s = _counted_seconds(table, column, ends, name, time_format)
    return Times(
        (offsets * (max(seconds) / (offsets.max() or 1))).round(3 if "days" in reading else 9),
        reading,
        start_s=start_s,
    )


def _is_count(text: str) -> bool:
    return is_number(text) and not DATE.fullmatch(text.split()[0])


def _compact_pattern(rows: Rows) -> str | None:
    """Dates such as 202401311345, which would otherwise pass for epoch times."""
    length = len(next(iter(rows)))
    if length not in _COMPACT:
        return None
    for text in rows:
        if len(text) != length or not re.fullmatch(r"(19[7-9]|20\d)\d+", text):
            return None
        try:
            datetime(int(text[:4]), *(int(text[i : i + 2]) for i in range(4, length, 2)))  # type: ignore[arg-type]
        except ValueError:
            return None
    return _COMPACT[length]


def _counted_seconds(
    table: Table, column: Cells, rows: Rows, name: str, time_format: str
) -> Elapsed:
    mark = decimal_mark(table, [column])
    counts = []  # decimals, because a float cannot hold epoch nanoseconds
    for text, row in rows.items():
        plain = plain_number(text, mark)
        if plain is None or not abs(float(plain)) < 1e20 or re.search(r"[eE].\d{3}", plain):
            raise column.error(
                row,
                "is not a number that counts time. Correct it, or check traffic.time_column and "
                "traffic.time_format.",
            )
        counts.append(Decimal(plain))
    if all(re.fullmatch(r"\d[.,]\d{1,5}E\+(09|1\d)", text) for text in rows):
        raise column.error(
            0, "is an epoch time that a spreadsheet has rounded. Export it with all its digits."
        )
    stated = [time_format] if time_format in _UNITS else map(_UNIT_WORDS.get, words(name)[::-1])
    unit = next(filter(None, stated), None) or _unit_by_size(column, rows, counts)
    length, unit_name, _ = _UNITS[unit]
    start = min(counts)
    unit_s = Decimal(length)
    seconds = [float((count - start) * unit_s) for count in counts]
    if unit == "days":  # ten minutes is a recurring fraction of a day
        seconds = [round(value, 3) for value in seconds]
    start_s = float(start * unit_s)
    reading = f"epoch {unit_name}" if start_s >= 10**8 else unit_name
    if unit == "days":
        for first, last, day_of_1970 in _DAY_NUMBERS:
            if first <= start <= last:
                return Elapsed(seconds, reading, round(start_s - day_of_1970 * DAY_S, 3))
    return Elapsed(seconds, reading, start_s if 10**8 <= start_s < _YEAR_5138_S else 0.0)


def _unit_by_size(column: Cells, rows: Rows, counts: list[Decimal]) -> str:
    """Epoch times between 1973 and 5138 have a different size in each unit."""

    def size(count: Decimal) -> int:
        return sum(count >= 10**power for power in (8, 11, 14, 17))

    for count, row in zip(counts, rows.values(), strict=True):
        if size(count) != size(counts[0]):
            raise column.error(
                row,
                f"is too far from {column[0]!r} to tell the unit. Correct it, or set "
                'traffic.time_format to "s", "ms", "us" or "ns".',
            )
    low = min(counts)
    high = max(counts)
    day_numbers = any(first <= low <= high <= last for first, last, _ in _DAY_NUMBERS)
    if day_numbers and high - low < 2 * column.variety:
        raise column.error(
            0,
            "could be seconds, or the day number of a spreadsheet or MATLAB. Set "
            'traffic.time_format to "s" or "days".',
        )
    return ("s", "s", "ms", "us", "ns")[size(low)]


def _clock_seconds(column: Cells, rows: Rows) -> Elapsed:
    seconds = []
    for text, row in rows.items():
        match = CLOCK.fullmatch(text)
        if not match or len(match[1]) > 6 or (match[4] and int(match[1]) > 12):
            raise column.error(row, "is not a time of day such as 13:45. Correct it.")
        hours = int(match[1])
        if match[4]:
            hours = hours % 12 + 12 * (match[4].lower() == "p")
        seconds.append(
            3600 * hours + 60 * int(match[2]) + Decimal((match[3] or "0").replace(",", "."))
        )
    start = min(seconds)
    return Elapsed([float(value - start) for value in seconds], "hours and minutes", float(start))
