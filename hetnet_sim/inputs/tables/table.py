"""The table that every format ends in: columns of text, whose meaning others decide."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetnet_sim.errors import InputError, ModelWarning, suggestion
from hetnet_sim.inputs.tables.cells import counted, listed, quoted, squeezed
from hetnet_sim.units import Bools, Ints

SAMPLE_ROWS = 200
CELL_BYTES = 4  # that Arrow takes for a cell, beside its text


def as_numpy(array: pa.Array) -> np.ndarray:
    """Numbers or flags without nulls. Arrow's own method would import pandas, which is slow."""
    flags = pa.types.is_boolean(array.type)
    values = np.from_dlpack(array.cast(pa.uint8()) if flags else array)
    return values.astype(bool) if flags else values


def as_arrow(texts: Sequence[str]) -> pa.Array:
    """As `pa.array`, which imports pandas too."""
    encoded = [text.encode(errors="replace") for text in texts]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.StringArray.from_buffers(
        len(texts), pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))
    )


@dataclass(frozen=True)
class Cells:
    """One column, with what a message needs to point at any of its cells."""

    table: "Table"
    title: str
    array: pa.Array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, row: int) -> str:
        return self.array[int(row)].as_py()

    @cached_property
    def _encoded(self) -> pa.DictionaryArray:
        return self.array.dictionary_encode()

    @cached_property
    def distinct(self) -> list[str]:
        """In the order of the file."""
        return self._encoded.dictionary.to_pylist()

    @property
    def variety(self) -> int:
        """The number of distinct texts."""
        return len(self._encoded.dictionary)

    @cached_property
    def codes(self) -> Ints:
        """Each row's place in `distinct`."""
        return as_numpy(self._encoded.indices).astype(np.int64)

    @property
    def first_rows(self) -> Ints:
        """Where each of `distinct` first appears."""
        return np.flatnonzero(np.diff(np.maximum.accumulate(self.codes), prepend=-1))

    def matches(self, pattern: str) -> Bools:
        """For each row, whether its cell contains the regular expression."""
        return as_numpy(pc.match_substring_regex(self.array, pattern))

    def where(self, chosen: Bools) -> Iterator[tuple[int, str]]:
        """The row and text of each chosen cell."""
        return ((row, self[row]) for row in np.flatnonzero(chosen).tolist())

    def error(self, row: int, problem: str) -> InputError:
        """An error that names the file, the row and the column, and quotes the cell."""
        place = f"{self.table.label}, {self.table.place(row)}, column {self.title}"
        return InputError(f"{place}: {quoted(self[row])} {problem}")


@dataclass
class Table:
    """Columns count from 0 here and from 1 for the user. `notes` tell how it was read."""

    label: str
    header: list[str]  # empty if there is none
    columns: list[pa.Array]  # of trimmed text, without nulls
    numbers: Ints  # of each row's line, or whatever `noun` says
    noun: str = "line"
    delimiter: str = ","  # tells which decimal marks are likely
    mapped: bool = False  # the first two columns are a map file's east and north
    crs: str | None = None  # that the file declares
    outlines: np.ndarray | None = None  # each row's shapely geometry, if areas were asked for
    notes: list[str] = field(default_factory=list)
    names_without_units: list[str] = field(default_factory=list)  # if a row of units follows them
    time_units: dict[int, str] = field(default_factory=dict)  # of columns typed as durations
    errors_look_blank: bool = False  # the format does not tell a cell's error from a blank
    section: str = ""
    decimal: str = "auto"
    _cells: dict[int, Cells] = field(default_factory=dict)

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.columns)

    def __getitem__(self, column: int) -> Cells:
        return self._cells.setdefault(column, Cells(self, self.title(column), self.columns[column]))

    def append(self, name: str, texts: pa.Array) -> int:
        """Add a column that was made from others, and return its number."""
        self.header = [*(self.header or [""] * self.width), name]
        self.columns.append(texts)
        return self.width - 1

    def place(self, row: int) -> str:
        """How messages refer to the row, such as "line 12"."""
        return f"{self.noun} {self.numbers[row]}"

    def places(self, rows: Ints) -> str:
        """The first few of these rows, and how many more there are."""
        return listed([self.place(row) for row in rows[:8]] + [""] * max(len(rows) - 8, 0))

    def warn(self, problem: str) -> None:
        """Warn of a problem with this file."""
        warn(self.label, problem)

    def name(self, column: int) -> str:
        """The column's header, or nothing."""
        return self.header[column] if self.header else ""

    def title(self, column: int) -> str:
        """How messages refer to the column."""
        return quoted(self.name(column)) if self.name(column) else str(column + 1)

    def titles(self, columns: Sequence[int]) -> str:
        """How messages refer to several columns."""
        return listed([self.title(column) for column in columns])

    def contents(self) -> str:
        """A sentence that helps the user pick a column."""
        if self.header:
            return f"Its columns are {listed([self.title(c) for c in range(self.width)], 30)}."
        return f"It has {counted(self.width, 'column')} and no header, so give numbers (from 1)."

    def sample(self, column: int) -> list[str]:
        """The column's cells in the first rows."""
        return self.columns[column][:SAMPLE_ROWS].to_pylist()

    def find(self, column: str | int, key: str) -> int:
        """The column that the setting `key` gives by name or number."""
        setting = f"{self.label}: {self.section}.{key} = {column!r}"
        if isinstance(column, int):
            if column > self.width:
                raise InputError(f"{setting} is beyond the last column. {self.contents()}")
            return column - 1
        for form in (str.strip, squeezed):
            found = sorted(
                {
                    c
                    for names in (self.header, self.names_without_units)
                    for c, name in enumerate(names)
                    if form(name) == form(column) != ""
                }
            )
            if len(found) == 1:
                return found[0]
            if found:
                numbers = listed([c + 1 for c in found])
                raise InputError(f"{setting} fits columns {numbers}. Give the number instead.")
        hint = " Write a column number without quotes." if column.isdigit() else ""
        hint = hint or suggestion(column, self.header)
        raise InputError(f"{setting} names no column. {self.contents()}{hint}")


def warn(label: str, problem: str) -> None:
    """Warn of a problem with the file that `label` names."""
    warnings.warn(f"{label}: {problem}", ModelWarning, stacklevel=3)
