"""Numbers in a table, under either decimal mark and with or without thousands separators."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from hetnet_sim.inputs.cells import is_blank
from hetnet_sim.inputs.table import Cells, Table
from hetnet_sim.units import Floats

_SPACERS = "'’ \xa0\u202f\u2009"
_OTHER = {".": ",", ",": "."}
_PLAIN = {m: re.compile(rf"[-+]?(?:\d+[{m}]?\d*|[{m}]\d+)(?:[eE][-+]?\d+)?") for m in _OTHER}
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
    if mark := _proven_mark(text for column in columns for text in column.texts):
        return mark
    for column in columns:
        for row, text in enumerate(column.texts):
            readings = plain_number(text, "."), plain_number(text, ",")
            if readings[0] != readings[1]:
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
    text = column.texts[row]
    mark = "," if "," in text else "."
    # Programs that write a point for thousands do not put commas between cells.
    if mark == "." and table.delimiter in ", ":
        return mark
    if {_proven_mark(table.sample(c)) for c in range(table.width)} - {None} == {mark}:
        return mark
    # Under thousands separators, values below 1,000 would stand out as bare digits.
    if mark == "." and table.delimiter != ";" and not any(map(str.isdigit, column.texts)):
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


def _convert(table: Table, column: Cells, mark: str, advice: str) -> Floats:
    values = np.full(len(column.texts), np.nan)
    grouped = None
    for row, text in enumerate(column.texts):
        if is_blank(text):
            continue
        plain = plain_number(text, mark)
        if plain is None and plain_number(text, _OTHER[mark]):
            raise column.error(
                row,
                f'does not fit the decimal mark "{mark}". Use one mark throughout, and check '
                f"{table.section}.decimal.",
            )
        if plain is None or not math.isfinite(value := float(plain)):
            raise column.error(row, f"is not a finite number. {advice}")
        values[row] = value
        if grouped is None and _OTHER[mark] in text:
            grouped = f"Column {column.title} has thousands separators: {text} is {plain}."
    if grouped:
        table.notes.append(grouped)
    return values
