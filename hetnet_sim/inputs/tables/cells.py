"""What a cell of a table looks like, and how messages quote and count things."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

_BLANKS = frozenset({"", "-", "--", "–", "—", "na", "n/a", "#n/a", "null", "nil", "none", "\\n"})
_NUMBER = re.compile(r"[-+−]?(?=[.,]?\d)[\d.,'’ \xa0\u202f\u2009]+(?:[eE][-+−]?\d+)?")
_MONTH = r"\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b"
DATE = re.compile(
    rf"\d{{1,4}}([-/.]) ?\d\d?\1 ?\d{{1,4}}|\d\d?(?:st|nd|rd|th)?\W+{_MONTH}\W+\d\d"
    rf"|{_MONTH}\W+\d\d?(?:st|nd|rd|th)?\W+\d\d|\d{{8}}T\d\d",
    re.IGNORECASE,
)
CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", re.I)
UNCALCULATED = "#FORMULA without a stored value"
_ERROR = re.compile(r"#(?!N/A$)[A-Z][A-Z/0]+[!?]$|Err:\d+$|#{3,}$|" + UNCALCULATED)


def as_cell(value: Any) -> str:
    """A typed value of a workbook or a map file, as a delimited file would spell it."""
    if isinstance(value, timedelta):  # also how a workbook holds a time of 24:00
        minutes, rest = divmod(abs(value), timedelta(minutes=1))
        sign = "-" if value < timedelta(0) else ""
        fraction = f".{rest.microseconds:06}" if rest.microseconds else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{rest.seconds:02}{fraction}"
    if isinstance(value, float):
        return "" if math.isnan(value) else str(int(value) if value.is_integer() else float(value))
    return "" if value is None else str(value).strip()


def is_error(cell: str) -> bool:
    """What a spreadsheet shows where it has no result, such as #DIV/0!."""
    return _ERROR.match(cell) is not None


def is_blank(cell: str) -> bool:
    """Empty, or one of the marks that people and programs write for "no value"."""
    return cell.lower() in _BLANKS


def is_number(cell: str) -> bool:
    """Shaped like a number under some convention for decimals and thousands."""
    return _NUMBER.fullmatch(cell) is not None


def is_moment(cell: str) -> bool:
    """Shaped like a date or a time of day, and not like a sentence that mentions one."""
    has_time = DATE.search(cell) or CLOCK.search(cell)
    return bool(has_time) and len(re.findall(r"[^\W\d]", re.sub(_TIME_WORDS, "", cell))) <= 1


_TIME_WORDS = re.compile(
    rf"(?i:{_MONTH}|\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|[ap]\.?m\b|(?<=\d)(?:st|nd|rd|th))"
    r"|\b[A-Z]{2,5}\b|Z$"
)


DECIMAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_PLACE = re.compile(
    r"[-+NSEW ]*[\d.,]+ ?[°º]|[NSEW] ?\d+[ :.-][\d .,:-]+$|\d+[ :.-][\d .,:-]+[NSEW]$"
    r"|[-+NSEW]?\d+d ?\d+[m']|(?i:(SRID=\d+;)?(MULTI)?POINT[\sZM]*\(.*\)$)"
    r"|[(\[] *[-+\d.]+ *[,; ] *[-+\d.]+ *[)\]]$|[-+]?\d+\.\d+, ?[-+]?\d+\.\d+$"
    r"|\d+[NSEW] ?\d\d?['′’]|\d{1,3}[NSW]\d{4}$|\{.*\d\.\d.*\}$"
)


def is_value(cell: str) -> bool:
    """Data rather than a word: a number, a date, a time, an angle or a point."""
    return is_number(cell) or is_moment(cell) or bool(_PLACE.match(cell))


def words(name: str) -> list[str]:
    """The words of a column name: "siteLat (°)" gives site and lat."""
    plain = unicodedata.normalize("NFKC", name)
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain).casefold())


def squeezed(name: str) -> str:
    """A column name without case, spaces or punctuation."""
    return "".join(words(name))


def tidy(name: str) -> str:
    """A name on one line, so that names which look the same are the same."""
    visible = re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f\ud800-\udfff]", "", name)
    return unicodedata.normalize("NFC", " ".join(visible.split()))


def unescaped(name: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running a name such as =1+1."""
    return name[1:] if re.match(r"'+\s*[-=+@]", name) else name


def name_key(name: str) -> str:
    """What two files must share for a name to be the same. A spreadsheet turns 007 into 7."""
    return re.sub(r"^0*(\d+?)(\.0)?$", r"\1", unescaped(tidy(name)).casefold().replace("_", " "))


def is_total(name: str) -> bool:
    """The label of a row or column that a spreadsheet has computed from the others."""
    return squeezed(name) in ("total", "totals", "grandtotal", "sum", "average", "mean")


def quoted(cell: str) -> str:
    """The cell as a message shows it, cut short if it is long."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def counted(count: int, noun: str) -> str:
    """Such as "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[object], most: int = 8) -> str:
    """The first items, and how many more there are."""
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"
