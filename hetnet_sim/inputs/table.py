"""The one reader of delimited tables, behind both site lists and traffic series."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from hetnet_sim import limits
from hetnet_sim.errors import InputError, suggestion
from hetnet_sim.inputs.cells import (
    counted,
    is_number,
    is_total,
    is_value,
    listed,
    quoted,
    squeezed,
)
from hetnet_sim.inputs.layout import Row, find_layout, split_rows
from hetnet_sim.scenario.schema import TableFile
from hetnet_sim.text import read_text


@dataclass(frozen=True)
class Cells:
    """One column as text, with what a message needs to point at any of its cells."""

    label: str
    title: str
    texts: list[str]
    lines: list[int]

    def error(self, row: int, problem: str) -> InputError:
        place = f"{self.label}, line {self.lines[row]}, column {self.title}"
        return InputError(f"{place}: {quoted(self.texts[row])} {problem}")


def read_file(path: Path, section: str, settings: TableFile) -> str:
    """The text of the file that a scenario section, such as "saps", names."""
    return read_text(
        path,
        what=f"{section}.file",
        max_bytes=limits.TABLE_BYTES,
        encoding=settings.encoding,
        encoding_key=f"{section}.encoding",
    )


class Table:
    """A table whose layout is known. Columns count from 0 here and from 1 for the user.

    `notes` gathers the facts about the reading that the user should be told.
    """

    def __init__(
        self, text: str, path: Path, section: str, decimal: str, is_known: Callable[[str], bool]
    ) -> None:
        self.label = f"{section}.file {path}"
        self.section = section
        self.decimal = decimal
        self.notes: list[str] = []
        self._text = text
        self._layout = find_layout(text, self.label, is_known)
        self.delimiter = self._layout.delimiter
        self.header = self._layout.header
        if not self._layout.sample:
            raise InputError(f"{self.label} has a header but no rows of data.")
        self.width = len(self.header) or max(map(len, self._layout.sample))

    def name(self, column: int) -> str:
        """The column's header, or nothing."""
        return self.header[column] if self.header else ""

    def title(self, column: int) -> str:
        """How messages refer to the column."""
        return quoted(self.name(column)) if self.name(column) else str(column + 1)

    def titles(self, columns: Sequence[int]) -> str:
        return listed([self.title(column) for column in columns])

    def contents(self) -> str:
        """A sentence that helps the user pick a column."""
        if self.header:
            return f"Its columns are {listed([self.title(c) for c in range(self.width)], 30)}."
        return f"It has {counted(self.width, 'column')} and no header, so give numbers (from 1)."

    def sample(self, column: int) -> list[str]:
        """The column's cells in the first rows."""
        return [cells[column] for cells in self._layout.sample if column < len(cells)]

    def find(self, column: str | int, key: str) -> int:
        """The column that the setting `key` gives by name or number."""
        setting = f"{self.label}: {self.section}.{key} = {column!r}"
        if isinstance(column, int):
            if column > self.width:
                raise InputError(f"{setting} is beyond the last column. {self.contents()}")
            return column - 1
        for form in (str.strip, squeezed):
            found = [c for c, name in enumerate(self.header) if form(name) == form(column) != ""]
            if len(found) == 1:
                return found[0]
            if found:
                numbers = listed([c + 1 for c in found])
                raise InputError(f"{setting} fits columns {numbers}. Give the number instead.")
        hint = " Write a column number without quotes." if column.isdigit() else ""
        hint = hint or suggestion(column, self.header)
        raise InputError(f"{setting} names no column. {self.contents()}{hint}")

    def read(self, columns: Sequence[int]) -> dict[int, Cells]:
        """The given columns in full. Call it once: it adds to `notes`."""
        texts: dict[int, list[str]] = {column: [] for column in columns}
        lines = []
        for line, cells in self._data_rows():
            lines.append(line)
            for column, gathered in texts.items():
                gathered.append(cells[column] if column < len(cells) else "")
        if not lines:
            raise InputError(f"{self.label} has no rows of data.")
        return {c: Cells(self.label, self.title(c), texts[c], lines) for c in texts}

    def _data_rows(self) -> Iterator[Row]:
        skipped = list(self._layout.preamble)
        prose: list[Row] = []  # a footer, unless more data follows
        ragged, hashed = [], []
        last: Row = (0, [""])
        for row in split_rows(self._text, self.delimiter, self.label):
            line, cells = row
            if line < self._layout.first_line:
                continue
            self._check_quotes(line, cells)
            if cells == self.header or _is_comment(cells):
                skipped.append(row)
            elif not any(cells[1:]) and not is_value(cells[0]):
                prose.append(row)
            else:
                if self.header and len(cells) != self.width:
                    self._check_width(line, cells)
                    ragged.append(line)
                if cells[0].startswith("#"):
                    hashed.append(line)
                yield from prose
                prose.clear()
                yield (last := row)
        self._check_total(*last)
        self._note(sorted(skipped + prose), ragged, hashed)

    def _check_total(self, line: int, cells: list[str]) -> None:
        if is_total(cells[0]):
            raise InputError(
                f"{self.label}, line {line}: the last row, {quoted(cells[0])}, looks like a "
                "summary of the others. Remove it, or rename it if it is data."
            )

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
    return cells[0].startswith("#") and not any(map(is_value, cells[1:]))
