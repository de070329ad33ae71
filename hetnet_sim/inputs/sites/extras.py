"""The height, power or number of users that a site's row gives."""

import re
from dataclasses import replace

import numpy as np

from hetnet_sim.inputs.tables.cells import counted, is_blank, is_number, words
from hetnet_sim.inputs.tables.column_names import metres_in
from hetnet_sim.inputs.tables.numbers import read_numbers
from hetnet_sim.inputs.tables.table import Table, as_arrow
from hetnet_sim.units import Floats, Ints, to_db

_HEIGHTS_M = (1.0, 1000.0)  # as the scenario's keys allow; the lower end is excluded
_MAX_POWER_DBM = 100.0
_MAX_USERS = 4096
_WATTS_DBM = {"w": 30.0, "watt": 30.0, "watts": 30.0, "mw": 0.0}
_WITH_UNIT = re.compile(r"(?P<number>.*\d)\s*(?P<unit>[A-Za-z]+|['′’])\.?")


def read_extra(table: Table, role: str, column: int, rows: Ints) -> Floats:
    """A "height" in metres, "power" in dBm or number of "users" for each of `rows`.

    NaN stands for the scenario's value. Other rows are not looked at, and may hold anything.
    """
    reader = {"height": _heights, "power": _powers, "users": _users}[role]
    texts = [table[column][row] for row in rows]
    values = reader(_one_column(table, column, rows, texts))
    table.notes.append(f"Each site's {role} from column {table.title(column)}.")
    return values


def _one_column(table: Table, column: int, rows: Ints, texts: list[str]) -> Table:
    return replace(
        table,
        header=[table.name(column)],
        columns=[as_arrow(texts)],
        numbers=table.numbers[rows],
        notes=[],
        _cells={},
    )


def _advice(part: Table, role: str) -> str:
    return f"Correct it, or check {part.section}.{role}_column."


def _numbers(part: Table, role: str, texts: list[str]) -> Floats:
    """The values of `texts`, which stand in for the part's own cells."""
    bare = _one_column(part, 0, np.arange(len(texts)), texts)
    return read_numbers(bare, [bare[0]], _advice(part, role))[:, 0]


def _split_units(part: Table, known: set[str]) -> tuple[list[str], list[str]]:
    """Each cell without its unit, and that unit, or else the column's name, which may state one."""
    numbers = []
    units = []
    for text in part[0].array.to_pylist():
        found = _WITH_UNIT.fullmatch(text)
        unit = re.sub("['′’]", "ft", found["unit"].lower()) if found else ""
        numbers.append(found["number"] if found and unit in known else text)
        units.append(unit if unit in known else part.name(0))
    return numbers, units


def _with_one_mark(texts: list[str]) -> list[str]:
    """Many hands write OpenStreetMap's heights, so 12,5 may stand among others such as 38.5."""
    if not any(re.fullmatch(r"\d+\.\d\d?", text) for text in texts):
        return texts
    return [re.sub(r"^(\d+),(\d\d?)$", r"\1.\2", text) for text in texts]


def read_lengths(
    table: Table, role: str, column: int, unit_m: float | None, must_have_numbers: bool
) -> Floats:
    """Metres, or NaN for a blank or a word.

    A cell may state its unit. Else that is `unit_m`, or else the one in the column's name.
    """
    cells = table[column]
    part = _one_column(table, column, cells.first_rows, cells.distinct)
    texts, units = _split_units(part, {"m", "metres", "meters", "ft", "feet"})
    bare = [text == cell for text, cell in zip(texts, cells.distinct, strict=True)]
    if table.decimal != ",":
        texts = _with_one_mark(texts)
    given = np.array([not is_blank(text) for text in texts])
    if must_have_numbers and given.any() and not any(map(is_number, texts)):
        raise part[0].error(int(given.argmax()), f"is not a height. {_advice(part, role)}")
    lengths = _numbers(part, role, [text if is_number(text) else "" for text in texts])
    for row, unit in enumerate(units):
        lengths[row] *= (unit_m if bare[row] else None) or metres_in(unit) or 1.0
    return lengths[cells.codes]


def _heights(part: Table) -> Floats:
    """Registers often hold 0, 1 or a word where a height is not known."""
    cells = part[0]
    given = np.array([not is_blank(text) for text in cells.array.to_pylist()])
    heights = read_lengths(part, "height", 0, None, must_have_numbers=True)
    low, high = _HEIGHTS_M
    unusable = np.flatnonzero(given & ~((heights > low) & (heights <= high)))
    if len(unusable):
        part.warn(
            f"column {cells.title} has no height above {low:g} m and up to {high:g} m in "
            f"{counted(len(unusable), 'row')}: {part.places(unusable)}. A site with no other "
            f"height takes {part.section}.height_m."
        )
    heights[unusable] = np.nan
    return heights


def _powers(part: Table) -> Floats:
    texts, units = _split_units(part, {"dbm", *_WATTS_DBM})
    powers = _numbers(part, "power", texts)
    for row, unit in enumerate(units):
        if (offset_db := _WATTS_DBM.get("".join(words(unit)[-1:]))) is not None:
            powers[row] = to_db(np.maximum(powers[row], 0)) + offset_db
    for row in np.flatnonzero(np.abs(powers) > _MAX_POWER_DBM)[:1]:
        bounds = f"between {-_MAX_POWER_DBM:g} and {_MAX_POWER_DBM:g} dBm"
        raise part[0].error(row, f"is not a power {bounds}. {_advice(part, 'power')}")
    return powers


def _users(part: Table) -> Floats:
    advice = _advice(part, "users")
    users = read_numbers(part, [part[0]], advice)[:, 0]
    for row in np.flatnonzero((users < 0) | (users > _MAX_USERS) | (users % 1 > 0))[:1]:
        raise part[0].error(row, f"is not a whole number between 0 and {_MAX_USERS}. {advice}")
    return users
