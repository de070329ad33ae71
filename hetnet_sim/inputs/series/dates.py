"""Dates as people spell them."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple

from hetnet_sim.inputs.tables.table import Cells
from hetnet_sim.scenario.span import DAY_S

_NUMERIC = re.compile(r"(?<![\d:./-])(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?![\d:])")
_YEAR_FIRST = re.compile(r"(?<!\d)\d{4}[-/.] ?(\d\d?)[-/.]")
_DOTTED_CLOCK = re.compile(r"(?<=\d[ T])(\d\d?)[.h](\d\d)(?:\.(\d\d))?$")
_DAY_END = re.compile(r"(?<=[ T])24:00(?=(?::00(?:\.0+)?)?(?![:.\d]))")
# Abbreviations with one meaning. CST and BST have several, and so are left out.
_ZONE_HOURS = {"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_ZONE_HOURS |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ADVICE = (
    "Write it like 2024-01-31 13:45, or set traffic.time_format to a strptime pattern such as "
    '"%d.%m.%Y %H:%M".'
)

Rows = dict[str, int]
"""Each distinct text in the column, with the row where it first appears."""
EITHER = "either"  # of the two orders of day and month
NO_YEAR = 1900  # as strptime gives it for a pattern without one


class Elapsed(NamedTuple):
    """Some rows' times, and how they were read."""

    seconds: list[float]  # after the earliest
    reading: str
    start_s: float = 0.0  # the earliest: since 1970 on its own clock, or since midnight if undated


def date_seconds(column: Cells, rows: Rows, time_format: str) -> Elapsed:
    """The times of `rows`, which hold dates."""
    if "%" in time_format:
        return _elapsed(
            column, rows, _by_pattern(column, rows, time_format), f"dates like {time_format}"
        )
    numeric = [match for text in rows if (match := _numeric_date(text))]
    if not numeric:
        order = "day-first"  # makes no difference
    elif time_format == "auto":
        order = _proven_order(column, rows, numeric)
        if order == EITHER:  # the time of day is known, but not the date
            times = date_seconds(column, rows, "day-first")
            return times._replace(start_s=times.start_s % DAY_S)
    else:
        order = time_format
    reading = f"{order} dates" if numeric else "dates"
    return _elapsed(column, rows, _in_order(column, rows, order), reading)


def _numeric_date(text: str) -> re.Match[str] | None:
    """A date such as 31/01/2024, but not the time in 2024-01-31 10.30.00."""
    return None if _YEAR_FIRST.search(text) else _NUMERIC.search(text)


def _by_pattern(column: Cells, rows: Rows, pattern: str) -> list[datetime]:
    moments = []
    for text, row in rows.items():
        try:
            moments.append(datetime.strptime(text, pattern))
        except (ValueError, re.error) as error:
            raise column.error(row, f"does not fit traffic.time_format = {pattern!r}.") from error
    return moments


def _proven_order(column: Cells, rows: Rows, numeric: list[re.Match[str]]) -> str:
    """Day or month first. It need not be proven when both give the same elapsed times."""
    dates = {(int(match[1]), int(match[3]), int(match[4])) for match in numeric}
    firsts, seconds, years = (set(part) for part in zip(*dates, strict=True))
    row = rows[numeric[0].string]
    # Two-digit "years" that change more than a New Year explains are probably days.
    if max(years) < 100 and max(years) - min(years) > (0 if len(firsts) == 1 else 1):
        raise column.error(
            row,
            "may have the year first. Set traffic.time_format to a pattern such as "
            '"%y/%m/%d %H:%M", or to "day-first" or "month-first".',
        )
    if max(firsts) > 12:
        return "day-first"
    if max(seconds) > 12:
        return "month-first"
    day_first, month_first = (
        _elapsed(column, rows, _in_order(column, rows, order), order)
        for order in ("day-first", "month-first")
    )
    if day_first.seconds == month_first.seconds:
        return "day-first" if day_first.start_s == month_first.start_s else EITHER
    raise column.error(
        row,
        'could have the day or the month first. Set traffic.time_format to "day-first" or '
        '"month-first".',
    )


def _in_order(column: Cells, rows: Rows, order: str) -> list[datetime]:
    moments = []
    for text, row in rows.items():
        try:
            moments.append(_parse(_year_first(text, order)))
        except (ValueError, ArithmeticError) as error:
            kind = f"a {order} date" if _numeric_date(text) else "a full date"
            raise column.error(row, f"is not {kind}. {_ADVICE}") from error
    return moments


def _year_first(text: str, order: str) -> str:
    """Rewrite 31/01/2024 here, because dateutil would swap day and month row by row."""
    match = _numeric_date(text)
    if not match:
        return text
    day, month = (match[1], match[3]) if order == "day-first" else (match[3], match[1])
    date = datetime.strptime(f"{day} {month} {match[4]}", f"%d %m %{'yY'[len(match[4]) == 4]}")
    return f"{text[: match.start()]}{date.date().isoformat()}{text[match.end() :]}"


def _parse(text: str) -> datetime:
    text = " ".join(text.replace("_", " ").split())
    text = _DOTTED_CLOCK.sub(lambda m: f"{m[1]:0>2}:{m[2]}:{m[3] or '00'}", text)
    text, days = _DAY_END.subn("00:00", text)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = _parse_freely(text)
    return moment + timedelta(days=days)


def _parse_freely(text: str) -> datetime:
    from dateutil import parser

    # dateutil follows POSIX, where GMT+1 lies west of Greenwich; people mean east.
    text = re.sub(r"(?:UTC|GMT)(?=[-+]\d)", "", text)
    year_first = _YEAR_FIRST.search(text)
    first, second = (
        parser.parse(text, default=default, tzinfos=_zone)
        for default in (datetime(2000, 1, 1), datetime(2004, 3, 2))
    )
    if first != second or (year_first and int(year_first[1]) != first.month):
        raise ValueError("part of the date is missing or out of place")
    return first


def _zone(name: str | None, offset_s: int | None) -> tzinfo | None:
    """Never the computer's own zone, so that a file reads the same everywhere."""
    if offset_s is not None:
        return timezone(timedelta(seconds=offset_s), "known")
    if name in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[name]), "known")
    return timezone(timedelta(0), f"unknown {name}") if name else None


def _elapsed(column: Cells, rows: Rows, moments: list[datetime], reading: str) -> Elapsed:
    def zone_kind(moment: datetime) -> str | None:
        name = moment.tzname()
        return name if name is None or name.startswith("unknown") else "known"

    for row, moment in zip(rows.values(), moments, strict=True):
        if zone_kind(moment) != zone_kind(moments[0]):
            raise column.error(
                row,
                f"cannot be compared with {column[0]!r}: a time zone is missing or unknown. "
                "Give every time an offset such as +01:00, or none.",
            )
    aware = [moment if moment.tzinfo else moment.replace(tzinfo=UTC) for moment in moments]
    start = min(aware)
    start_s = wall_clock_s(start)
    if start.year == NO_YEAR:
        start_s %= DAY_S
    return Elapsed([(moment - start).total_seconds() for moment in aware], reading, start_s)


def wall_clock_s(moment: datetime) -> float:
    """Seconds since 1970 on the clock of the moment's own time zone."""
    return moment.replace(tzinfo=UTC).timestamp()
