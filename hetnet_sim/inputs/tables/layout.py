"""Find the delimiter and the header of a table from its first rows."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.tables.cells import is_blank, is_error, is_number, is_value, quoted
from hetnet_sim.inputs.tables.column_names import is_unit

Row = tuple[int, list[str]]
"""The number of the line on which a row starts, and its trimmed cells."""

_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 20_000
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")


@dataclass(frozen=True)
class Layout:
    """How a delimited text is laid out."""

    delimiter: str
    header: list[str]  # empty if the file has none
    preamble: list[Row]
    first_line: int  # data starts on this line or after it
    sample: list[list[str]]  # the first rows of data
    units: list[str] = field(default_factory=list)  # of each column, from a row under the header


def split_rows(text: str, delimiter: str, label: str) -> Iterator[Row]:
    """Every row that holds anything."""
    reader = csv.reader(_lines(text, delimiter), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            trimmed = [cell.strip() for cell in cells]
            if any(trimmed):
                yield line, trimmed
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{label}, line {line}: a cell runs on for too long. Check for an unclosed quote."
        ) from error


def _lines(text: str, delimiter: str) -> Iterator[str]:
    """Lines one at a time, since a list of them would multiply the size of a large file."""
    for number, match in enumerate(re.finditer(r"[^\n]*\n|[^\n]+", text)):
        line = match[0] if match[0].isascii() else INVISIBLE.sub("", match[0])
        if number == 0 and _DECLARED.match(line):
            line = "\n"
        elif delimiter == " ":
            # numpy.savetxt puts "# " before the header, which would shift it by a column.
            line = line.strip().replace("# ", "#", 1) + "\n"
        yield line


def find_layout(
    text: str, label: str, is_known: Callable[[str], bool], delimiter: str | None
) -> Layout:
    """`is_known` recognises the column names that the caller looks for."""
    delimiter = delimiter or _find_delimiter(text, label)
    rows = _first_rows(text, delimiter, label)
    if not rows:
        raise InputError(f"{label} is empty.")
    columns = _value_columns(rows)
    start = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, columns)), len(rows))
    at = _known_header(rows, columns, is_known)
    if at is None:
        at = _likely_header(rows[:start])
        if at and _stands_under_header(rows[at][1], rows[at - 1][1], columns):
            at -= 1
    if at is None:
        start = start if start < len(rows) else 0
        return Layout(delimiter, [], rows[:start], rows[start][0], [c for _, c in rows[start:]])
    for line, cells in rows[:at]:
        if columns and all(c < len(cells) and is_value(cells[c]) for c in columns):
            raise InputError(
                f"{label}, line {line}: {quoted(delimiter.join(cells))} looks like data but lies "
                f"above the header on line {rows[at][0]}. Move the header to the top."
            )
    line, header = rows[at]
    body = rows[at + 1 :]
    units = _units(body[0][1], len(header), columns) if body else []
    if units:
        line, _ = body.pop(0)
    return Layout(delimiter, header, rows[:at], line + 1, [cells for _, cells in body], units)


def _units(cells: list[str], width: int, columns: list[int]) -> list[str]:
    """Each column's unit, if this is a row of units. Those without a meaning here are blank."""
    bare = [cell.strip("()[] ") for cell in cells] + [""] * width
    units = [cell if is_unit(cell) and c in columns else "" for c, cell in enumerate(bare[:width])]
    is_data = any(is_value(cell) or is_error(cell) for cell in cells)
    return units if any(units) and not is_data else []


def _first_rows(text: str, delimiter: str, label: str) -> list[Row]:
    rows = []
    cells = 0
    for row in islice(split_rows(text, delimiter, label), _SAMPLE_ROWS):
        rows.append(row)
        cells += len(row[1])
        if cells > _SAMPLE_CELLS and len(rows) >= 20:
            break
    return rows


def _find_delimiter(text: str, label: str) -> str:
    """The delimiter that sets most values free. A comma loses ties: it may be a decimal mark."""
    if declared := _DECLARED.match(text):
        return declared[1]
    scores: dict[str, tuple[int, int]] = {}
    for delimiter in "\t;|, ":
        try:
            rows = [cells for _, cells in _first_rows(text, delimiter, label) if len(cells) > 1]
        except InputError:
            continue
        values = sum(is_value(cell) for cells in rows for cell in cells)
        # Spaces also occur in dates and names, so they count only when nothing else works.
        if delimiter != " " or not any(found for found, _ in scores.values()):
            scores[delimiter] = (values, 0 if values else len(rows))
    return max(scores, key=scores.__getitem__, default=",")


def _value_columns(rows: list[Row]) -> list[int]:
    """Columns of numbers or dates, judged on the later rows to keep clear of any title."""
    tail = [cells for _, cells in rows[len(rows) // 2 :]]
    columns = []
    for column in range(max(map(len, tail))):
        filled = [c[column] for c in tail if column < len(c) and not is_blank(c[column])]
        if filled and 2 * sum(map(is_value, filled)) >= len(filled):
            columns.append(column)
    return columns


def _is_data(cells: list[str], columns: list[int]) -> bool:
    """A header may name its series 1, 2, 3, but it starts with a word and holds no fractions."""
    present = [cells[column] for column in columns if column < len(cells)]
    if not present or len(cells) < 2 or cells[0].startswith("# "):
        return False
    return is_value(present[0]) or any(is_number(c) and not c.isdigit() for c in present)


def _known_header(
    rows: list[Row], columns: list[int], is_known: Callable[[str], bool]
) -> int | None:
    """The fullest row that has a known name above a column of values."""
    scores = {}
    for index, (_, cells) in enumerate(rows):
        names = [cells[column] for column in columns if column < len(cells)] if columns else cells
        if _could_be_header(cells) and any(not is_value(n) and is_known(n) for n in names):
            scores[index] = (sum(map(bool, cells)), -sum(map(is_value, cells)))
    return max(scores, key=scores.__getitem__, default=None)


def _likely_header(above_data: list[Row]) -> int | None:
    """The fullest row above the data; of equals, the nearest."""
    candidates = [i for i, (_, cells) in enumerate(above_data) if _could_be_header(cells)]
    return max(reversed(candidates), key=lambda i: sum(map(bool, above_data[i][1])), default=None)


def _stands_under_header(cells: list[str], above: list[str], columns: list[int]) -> bool:
    """Whether the row holds only units, under a row that names as many columns."""
    filled = sum(map(bool, cells))
    units = _units(cells, len(cells), columns)
    return sum(map(bool, units)) == filled <= sum(map(bool, above))


def _could_be_header(cells: list[str]) -> bool:
    """A title such as "Site latitudes" stands alone in its row."""
    return not all(map(is_blank, cells[1:]))
