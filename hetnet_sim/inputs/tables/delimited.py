"""Text with delimiters, as a table. Arrow reads a regular body; any other goes row by row."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from hetnet_sim import limits
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.tables.cells import (
    is_error,
    is_number,
    is_total,
    is_value,
    listed,
    quoted,
    words,
)
from hetnet_sim.inputs.tables.layout import INVISIBLE, Row, find_layout, split_rows
from hetnet_sim.inputs.tables.source import check_size
from hetnet_sim.inputs.tables.table import CELL_BYTES, Table, as_arrow, as_numpy
from hetnet_sim.units import Ints

_CHUNK_ROWS = 2**14
_FOOTER_LINES = 20


def read_delimited(
    text: str,
    label: str,
    is_known: Callable[[str], bool],
    delimiter: str | None = None,
    max_bytes: int = limits.TABLE_BYTES,
) -> Table:
    """Read CSV or its like. `is_known` recognises the column names that the caller looks for."""
    body = _Body(text, label, is_known, delimiter)
    cells = text.count("\n") * body.width
    if cells > len(text):  # short rows are padded to the width of the header
        check_size(label, CELL_BYTES * cells, max_bytes)
    columns, lines = body.regular() or body.row_by_row()
    table = Table(label, body.header, columns, lines, delimiter=body.delimiter, notes=body.notes)
    if body.units:
        table.names_without_units = body.header
        table.header = [
            f"{name} ({unit})" if unit and words(name)[-1:] != [unit.lower()] else name
            for name, unit in zip(body.header, body.units, strict=True)
        ]
    if is_total(last := table[0][-1]):
        raise InputError(
            f"{label}, line {lines[-1]}: the last row, {quoted(last)}, looks like a summary of "
            "the others. Remove it, or rename it if it is data."
        )
    return table


class _Body:
    def __init__(
        self, text: str, label: str, is_known: Callable[[str], bool], delimiter: str | None
    ) -> None:
        self._text = text
        self._layout = find_layout(text, label, is_known, delimiter)
        self.label = label
        self.delimiter = self._layout.delimiter
        self.header = self._layout.header
        self.units = self._layout.units
        self.notes: list[str] = []
        if not self._layout.sample:
            raise InputError(f"{label} has a header but no rows of data.")
        self.width = len(self.header) or max(map(len, self._layout.sample))

    def regular(self) -> tuple[list[pa.Array], Ints] | None:
        """The columns and line numbers, if every line after the header is a full row of data."""
        first = self._layout.first_line
        text = self._text
        if self.delimiter == " " or not self.delimiter.isascii():
            return None
        if ('"' in text and re.search(r'(?m)(?:^|[,;|\t]) +"', text)) or (
            not text.isascii() and INVISIBLE.search(text)
        ):
            return None
        start = sum(len(line[0]) for line in islice(re.finditer(r".*\n", text), first - 1))
        data, footer = self._without_footer(text[start:].encode())
        names = [str(column) for column in range(self.width)]
        try:
            read = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(column_names=names, block_size=2**24, use_threads=False),
                csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), check_utf8=False
                ),
            )
        except (pa.ArrowException, ValueError):
            return None
        if len(read) != np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1:
            return None
        columns = [pc.utf8_trim_whitespace(column.combine_chunks()) for column in read.columns]
        # Comments, footers and repeated headers, if there are any, are among these rows.
        odd = ~np.any([as_numpy(pc.binary_length(column)) > 0 for column in columns[1:]], axis=0)
        for opening in ("#", *filter(None, self.header[:1])):
            odd = odd | as_numpy(pc.starts_with(columns[0], opening))
        for row in np.flatnonzero(odd).tolist():
            cells = [column[row].as_py() for column in columns]
            if cells == self.header or cells[0].startswith("#") or _is_prose(cells):
                return None
        if (
            self.header
            and not self.header[0]
            and self.header[-1] in columns[-1].unique().to_pylist()
        ):
            return None
        after = [(first + len(read) - 1 + line, cells) for line, cells in footer]
        self._note(self._layout.preamble + after, [], [])
        return columns, np.arange(first, first + len(read))

    def _without_footer(self, body: bytes) -> tuple[memoryview, list[Row]]:
        """Also returns the footer's rows, numbered from the last line of data."""
        end = len(body)
        for _ in range(_FOOTER_LINES):
            start = body.rfind(b"\n", 0, end)
            rows = split_rows(body[start + 1 : end].decode(), self.delimiter, self.label)
            if (
                start < 0
                or body.count(b'"', start, end) % 2
                or not all(_is_prose(cells) for _, cells in rows)
            ):
                break
            end = start
        return memoryview(body)[:end], list(
            split_rows(body[end + 1 :].decode(), self.delimiter, self.label)
        )

    def row_by_row(self) -> tuple[list[pa.Array], Ints]:
        """The columns and line numbers of any body."""
        rows = self._data_rows()
        lines = []
        parts = []
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            lines.append(np.array([line for line, _ in chunk]))
            padded = (cells[: self.width] + [""] * (self.width - len(cells)) for _, cells in chunk)
            parts.append([as_arrow(column) for column in zip(*padded, strict=True)])
        if not lines:
            raise InputError(f"{self.label} has no rows of data.")
        columns = [pa.concat_arrays(column) for column in zip(*parts, strict=True)]
        return columns, np.concatenate(lines)

    def _data_rows(self) -> Iterator[Row]:
        skipped = list(self._layout.preamble)
        prose: list[Row] = []  # a footer, unless more data follows
        ragged = []
        hashed = []
        for row in split_rows(self._text, self.delimiter, self.label):
            line, cells = row
            if line < self._layout.first_line:
                continue
            self._check_quotes(line, cells)
            if cells == self.header or _is_comment(cells):
                skipped.append(row)
            elif _is_prose(cells):
                prose.append(row)
            else:
                if self.header and len(cells) != self.width:
                    self._check_width(line, cells)
                    ragged.append(line)
                if cells[0].startswith("#"):
                    hashed.append(line)
                yield from prose
                prose.clear()
                yield row
        self._note(sorted(skipped + prose), ragged, hashed)

    def _check_quotes(self, line: int, cells: list[str]) -> None:
        """A quote that is never closed would swallow the rows after it."""
        if "\n" not in "".join(cells):
            return
        for cell in cells:
            for part in cell.split("\n")[1:]:
                pieces = [piece.strip(' "') for piece in part.split(self.delimiter)]
                if len(pieces) >= self.width and any(map(is_number, pieces)):
                    raise InputError(
                        f"{self.label}, line {line}: a quote opens here and takes in the row "
                        f"{quoted(part)} below. Close the quote or remove it."
                    )

    def _check_width(self, line: int, cells: list[str]) -> None:
        """Surplus cells mean that the columns may have shifted."""
        if any(cells[self.width :]):
            raise InputError(
                f"{self.label}, line {line}: {quoted(self.delimiter.join(cells))} has "
                f"{len(cells)} cells but the header has {self.width}. Put quotes around any "
                f"cell that contains {self.delimiter!r}, or name every column in the header."
            )

    def _note(self, skipped: list[Row], ragged: list[int], hashed: list[int]) -> None:
        shown = [f"{line} {quoted(' '.join(filter(None, cells)))}" for line, cells in skipped]
        # A header with numbers in it might be a first row of data with a typing error.
        doubtful = [self._layout.first_line - 1] if any(map(is_value, self.header)) else []
        facts: dict[str, Sequence[object]] = {
            "Skipped as titles, comments or repeated headers": shown,
            "Read as the header, despite its numbers": doubtful,
            "Read from the left, with more or fewer cells than the header": ragged,
            "Read as data, despite a leading #": hashed,
        }
        for fact, lines in facts.items():
            if lines:
                self.notes.append(f"{fact}: line{'s' * (len(lines) > 1)} {listed(lines, 5)}.")


def _is_comment(cells: list[str]) -> bool:
    """A site may be called "#12", so a row that also holds values is data."""
    return cells[0].startswith("#") and not is_error(cells[0]) and not any(map(is_value, cells[1:]))


def _is_prose(cells: list[str]) -> bool:
    return not any(cells[1:]) and not is_value(cells[0])
