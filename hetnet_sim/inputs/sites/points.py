"""Positions that are not a column each: a point in one cell, or an angle over several."""

import re
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from hetnet_sim.inputs.sites.roles import role_of
from hetnet_sim.inputs.tables.cells import DECIMAL, is_blank, squeezed, words
from hetnet_sim.inputs.tables.table import Table, as_arrow, as_numpy

# Arrow matches these as well as Python, so they keep to what both understand.
_WKT = (
    r"(?i)^(?:SRID=\d+;)?\s*(?:MULTI)?POINT\s*Z?M?\s*\(+\s*"
    rf"(?P<first>{DECIMAL})\s+(?P<second>{DECIMAL})[^,]*\)$"
)
_PAIR = r"^[(\[]?\s*(?P<first>[-+]?\d+\.\d+)\s*[,; ]\s*(?P<second>[-+]?\d+\.\d+)\s*[)\]]?$"
_GEOJSON = rf"^\{{.*coordinates\W?\s*:\s*[\[(]\s*(?P<first>{DECIMAL})\s*,\s*(?P<second>{DECIMAL})"
_RECORD_EAST = rf"(?i)^\{{.*?\b(?:longitude|long?|lng|x)\W?\s*[:=]\s*['\"]?(?P<first>{DECIMAL})"
_RECORD_NORTH = rf"(?i)^\{{.*?\b(?:latitude|lat|y)\W?\s*[:=]\s*['\"]?(?P<second>{DECIMAL})"
# For each spelling, the patterns that hold its first and its second number.
_PLAIN_SPELLINGS = ((_WKT, _WKT), (_PAIR, _PAIR))
_RECORD_SPELLINGS = ((_GEOJSON, _GEOJSON), (_RECORD_EAST, _RECORD_NORTH))

_DEGREE_WORDS = {"d", "dg", "deg", "degree", "degrees", "grad", "grados"}
_MINUTE_WORDS = {"m", "mn", "min", "mins", "minute", "minutes", "minuten", "minutos"}
_SECOND_WORDS = {"s", "sc", "sec", "secs", "second", "seconds", "sek", "sekunden", "segundos"}
_HEMISPHERES = {"longitude": "EW", "latitude": "NS"}


class PointColumn(NamedTuple):
    """A column with a whole point in each cell, split into its two coordinates."""

    column: int
    east: pa.Array
    north: pa.Array
    crs: str | None  # that the cells declare
    order_is_assumed: bool  # bare pairs, of which nothing says which number is which


def is_point(text: str) -> bool:
    """Whether the cell holds a whole point, in any spelling."""
    return any(_fits(text, spelling) for spelling in _PLAIN_SPELLINGS + _RECORD_SPELLINGS)


def _fits(text: str, spelling: tuple[str, str]) -> bool:
    return all(re.match(pattern, text) for pattern in spelling)


def find_point_column(table: Table, pair_order: str) -> PointColumn | None:
    """The first column of points. `pair_order` is the value of the key of that name."""
    for spellings in (_PLAIN_SPELLINGS, _RECORD_SPELLINGS):
        for column in range(table.width):
            for text in table.sample(column):
                for spelling in spellings:
                    if _fits(text, spelling):
                        return _split(table, column, text, spelling, pair_order)
    return None


def _split(
    table: Table, column: int, example: str, spelling: tuple[str, str], pair_order: str
) -> PointColumn:
    cells = table[column]
    texts = pc.replace_substring(cells.array, "\xa0", " ")
    found = {pattern: pc.extract_regex(texts, pattern) for pattern in set(spelling)}
    first = pc.struct_field(found[spelling[0]], "first")
    second = pc.struct_field(found[spelling[1]], "second")
    for row, text in cells.where(as_numpy(first.is_null()) | as_numpy(second.is_null())):
        if not is_blank(text) and not text.upper().endswith("EMPTY"):
            raise cells.error(row, f"is not one point, as {example!r} is.")
    east_first = _is_east_first(table.name(column), pair_order) if _PAIR in spelling else True
    order_is_assumed = east_first is None
    if order_is_assumed:
        # This is the custom. `Origin` accepts it only if the hub's position bears it out.
        east_first = example.startswith("[")
    east, north = (first, second) if east_first else (second, first)
    srid = re.match(r"(?i)SRID=(\d+);", example)
    crs = f"EPSG:{srid[1]}" if srid else None
    return PointColumn(column, east.fill_null(""), north.fill_null(""), crs, order_is_assumed)


def _is_east_first(name: str, pair_order: str) -> bool | None:
    """As the key or the column's name says, or None if neither does."""
    if pair_order != "auto":
        return pair_order == "longitude-first"
    roles = [role for role in map(role_of, words(name)) if role]
    if roles:
        return roles[0] in ("longitude", "x")
    run_together = re.search(r"(lat)(?:itude)?(?:lon|lng)|(?:lon\w*|lng)lat", squeezed(name))
    return not run_together[1] if run_together else None


def join_split_angle(table: Table, role: str, candidates: list[int]) -> list[int]:
    """Join a "latitude" or "longitude" whose minutes, seconds or hemisphere stand apart.

    Returns the `candidates` for that angle, with an added column in place of any of its parts.
    """
    own = [column for column, name in enumerate(table.header) if role_of(name) == role]
    hemisphere = _hemisphere_column(table, own, _HEMISPHERES[role])
    numbers = _number_columns(table, [column for column in own if column != hemisphere])
    parts = numbers if hemisphere is None else [*numbers, hemisphere]
    if len(parts) < 2 or numbers[0] not in candidates:
        return candidates
    name = " + ".join(table.name(column) for column in parts)
    joined = table.append(name, _joined(table, numbers, hemisphere))
    return [column for column in candidates if column not in parts] + [joined]


def _hemisphere_column(table: Table, own: list[int], letters: str) -> int | None:
    """Among the angle's own columns and those called "NS", "EW" or "hemisphere"."""
    names = (letters.lower(), letters[::-1].lower(), "hemisphere", "hem")
    named = [column for column, name in enumerate(table.header) if squeezed(name) in names]
    for column in own + named:
        initials = {text[0].upper() for text in table.sample(column) if not is_blank(text)}
        whole_words = all(text.isalpha() or is_blank(text) for text in table.sample(column))
        if initials and initials <= set(letters) and whole_words:
            return column
    return None


def _number_columns(table: Table, own: list[int]) -> list[int]:
    """The columns of degrees, and of any minutes and seconds; none if they are not clear."""

    def with_word(part_words: set[str]) -> list[int]:
        return [column for column in own if part_words & set(words(table.name(column)))]

    minutes = with_word(_MINUTE_WORDS)
    seconds = with_word(_SECOND_WORDS)
    degrees = with_word(_DEGREE_WORDS) or [c for c in own if c not in minutes + seconds]
    if len(degrees) != 1 or len(minutes) > 1 or len(seconds) > len(minutes):
        return []
    # Beside decimal degrees or a plain "lat", a lone "lat_min" is the edge of a bounding box.
    has_fractions = any(re.search(r"[.,]\d*[1-9]", text) for text in table.sample(degrees[0]))
    is_split = (seconds or with_word(_DEGREE_WORDS)) and not has_fractions
    return degrees + minutes + seconds if is_split else degrees


def _joined(table: Table, numbers: list[int], hemisphere: int | None) -> pa.Array:
    """Texts such as "47 10 5 N"; blank where the degrees are."""
    parts = [table[column] for column in (*numbers, hemisphere) if column is not None]
    texts = []
    for row, cells in enumerate(zip(*(part.array.to_pylist() for part in parts), strict=True)):
        if all(map(is_blank, cells[: len(numbers)])):
            texts.append("")
            continue
        for part, cell in zip(parts, cells, strict=True):
            if is_blank(cell):
                raise part.error(row, "leaves a part of the angle out. Fill it in.")
        angle = " ".join(re.sub(r"[.,]0+$", "", cell) for cell in cells[: len(numbers)])
        letter = "" if hemisphere is None else cells[-1][0].upper()
        # A sign may say again what the letter says.
        texts.append(f"{angle.lstrip('-') if letter in ('S', 'W') else angle} {letter}".strip())
    return as_arrow(texts)
