"""Numbers in a table, under either decimal mark and with or without thousands separators."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetnet_sim.inputs.tables.cells import UNCALCULATED, is_blank
from hetnet_sim.inputs.tables.table import Cells, Table, as_numpy
from hetnet_sim.units import Bools, Floats

_SPACERS = "'’ \xa0\u202f\u2009"
_OTHER = {".": ",", ",": "."}
_PLAIN = {m: re.compile(rf"[-+]?(?:\d+[{m}]?\d*|[{m}]\d+)(?:[eE][-+]?\d+)?") for m in _OTHER}
_EITHER = r"^[-+]?[1-9]\d?\d?[.,]\d{3}$"
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{other}{_SPACERS}])(?:\d{{2,3}}\1)*\d{{3}}(?:[{mark}]\d*)?"
    )
    for mark, other in _OTHER.items()
}


def plain_number(text: str, mark: str) -> str | None:
    """The number as Python spells it, or None if it is not one under this decimal mark."""
    text = text.replace("−", "-")
    if _PLAIN[mark].fullmatch(text):
        return text.replace(mark, ".")
    if grouped := _GROUPED[mark].fullmatch(text):
        return text.replace(grouped[1], "").replace(mark, ".")
    return None


def read_numbers(table: Table, columns: Sequence[Cells], advice: str) -> Floats:
    """Shape (rows, columns), with NaN for blank cells. `advice` ends the message on a bad cell."""
    mark = decimal_mark(table, columns)
    return np.column_stack([_convert(table, column, mark, advice) for column in columns])


def decimal_mark(table: Table, columns: Sequence[Cells]) -> str:
    """The mark that the user set, or else the one that the cells prove."""
    if table.decimal != "auto":
        return table.decimal
    if mark := _proven_mark(text for column in columns for text in column.array[:20].to_pylist()):
        return mark
    marked = [(column, column.matches("[.,]")) for column in columns]
    telling = (
        column.where(rows & ~column.matches(_EITHER)) for column, rows in marked if rows.any()
    )
    if mark := _proven_mark(text for cells in telling for _, text in cells):
        return mark
    for column, rows in marked:
        for row, text in column.where(rows):
            if plain_number(text, ".") != plain_number(text, ","):
                return _settle(table, column, row)
    return "."


def _proven_mark(texts: Iterable[str]) -> str | None:
    """The mark of the first number that can be read in only one way, as 1.234 cannot."""
    for text in texts:
        if "." in text or "," in text:
            marks = [mark for mark in _OTHER if plain_number(text, mark)]
            if len(marks) == 1:
                return marks[0]
    return None


def _settle(table: Table, column: Cells, row: int) -> str:
    """Decide a number such as 1,234 from the rest of the file, or ask."""
    text = column[row]
    mark = "," if "," in text else "."
    # Programs that write a point for thousands do not put commas between cells.
    if mark == "." and table.delimiter in ", ":
        return mark
    if {_proven_mark(table.sample(c)) for c in range(table.width)} - {None} == {mark}:
        return mark
    # Under thousands separators, values below 1,000 would stand out as bare digits.
    if mark == "." and table.delimiter != ";" and not column.matches(r"^\d+$").any():
        table.notes.append(
            f"The point in {text} was read as a decimal mark. If it separates thousands, "
            f'set {table.section}.decimal = ",".'
        )
        return mark
    raise column.error(
        row,
        f"could be {plain_number(text, mark)} or {plain_number(text, _OTHER[mark])}. "
        f'Set {table.section}.decimal to the file\'s decimal mark, "." or ",".',
    )


def plain_floats(column: Cells, mark: str = ".") -> tuple[Floats, Bools]:
    """At Arrow's speed, the numbers that are written plainly; NaN and a flag for any other cell."""
    array = column.array if mark == "." else pc.replace_substring(column.array, ",", ".")
    values = np.full(len(column), np.nan)
    try:
        values = as_numpy(array.cast(pa.float64())).copy()
    except pa.ArrowInvalid:
        fits = pc.match_substring_regex(array, f"^{_PLAIN['.'].pattern}$")
        values[as_numpy(fits)] = as_numpy(pc.utf8_ltrim(array.filter(fits), "+").cast(pa.float64()))
    plain = np.isfinite(values) & (mark == "." or ~column.matches(r"\."))
    values[~plain] = np.nan
    return values, ~plain


def convert_rest(
    column: Cells, values: Floats, rest: Bools, convert: Callable[[int, str], float]
) -> Floats:
    """Fill in the flagged cells that are not blank, converting each distinct text once."""
    if rest.any():
        rows = column.first_rows
        converted = np.full(column.variety, np.nan)
        for code in np.flatnonzero(rest[rows]):
            if not is_blank(text := column[rows[code]]):
                converted[code] = convert(rows[code], text)
        values[rest] = converted[column.codes[rest]]
    return values


def _convert(table: Table, column: Cells, mark: str, advice: str) -> Floats:
    grouped: list[str] = []

    def convert(row: int, text: str) -> float:
        plain = plain_number(text, mark)
        if plain is None and plain_number(text, _OTHER[mark]):
            raise column.error(
                row,
                f'does not fit the decimal mark "{mark}". Use one mark throughout, and check '
                f"{table.section}.decimal.",
            )
        if text == UNCALCULATED:
            raise column.error(
                row, "is not a number. Open the workbook in a spreadsheet and save it."
            )
        if plain is None or not math.isfinite(value := float(plain)):
            raise column.error(row, f"is not a finite number. {advice}")
        if not grouped and _OTHER[mark] in text:
            grouped.append(f"Column {column.title} has thousands separators: {text} is {plain}.")
        return value

    values = convert_rest(column, *plain_floats(column, mark), convert)
    table.notes += grouped
    return values
