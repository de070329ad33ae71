"""Decide which columns of a table of sites hold what."""

import re

import pyarrow.compute as pc

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.tables.cells import PAIR, WKT_POINT, is_blank, squeezed, words
from hetnet_sim.inputs.tables.table import Table, as_numpy
from hetnet_sim.scenario.schema import SiteTable

Roles = tuple[str, str]
DEGREES = ("longitude", "latitude")
GRID = ("x", "y")
_ANGLE_WORDS = {
    "latitude": {"latitude", "lat", "latitud", "latitudine", "breitengrad"},
    "longitude": {"longitude", "lon", "lng", "long", "longitud", "longitudine", "längengrad"},
}
_LENGTHS = "(k?m|(kilo)?met(re|er)s|(us)?(survey)?(ft|feet|foot)(us)?)?"
_GRID_NAMES = {
    role: re.compile(rf"(pos|position|point|coord|utm)?({stems})(pos|coord|coordinate)?{_LENGTHS}")
    for role, stems in [("x", "x|east|easting"), ("y", "y|north|northing")]
}
_NAMES = ("name", "sitename", "siteid", "site", "sap", "sapid", "label", "id", "location", "place")
_POINT_WORDS = {"wkt", "geom", "geometry", "location", "coordinates", "point", "shape", "position"}
_NAME_ENDINGS = ("id", "name", "cell")
_EXTRAS = {
    "height": re.compile(rf"(antenna|ant|mast|pole)?height(agl)?{_LENGTHS}"),
    "power": re.compile(r"(tx|transmit|max)?power(dbm|m?w|watts?)"),
    "users": re.compile(r"(n|num|numberof)?users|usercount"),
}


def role_of(name: str) -> str | None:
    """The coordinate that a column name stands for. "Lat/Long" stands for neither."""
    parts = {*words(name), squeezed(name)}
    roles = [role for role, aliases in _ANGLE_WORDS.items() if aliases & parts]
    roles += [role for role, names in _GRID_NAMES.items() if names.fullmatch(squeezed(name))]
    return roles[0] if len(roles) == 1 else None


def names_a_place(name: str) -> bool:
    """Such a name marks the header, so that a faulty first row is not taken for it."""
    return bool(_POINT_WORDS & set(words(name)) and not re.search(r"\d\.\d", name)) or bool(
        role_of(name)
    )


def setting(settings: SiteTable, role: str) -> str | int | None:
    return getattr(settings, f"{role}_column", None)


def _keys(settings: SiteTable, roles: tuple[str, ...]) -> str:
    return " and ".join(f"{settings.section}.{role}_column" for role in roles)


def stated_roles(table: Table, settings: SiteTable) -> Roles | None:
    stated = [pair for pair in (DEGREES, GRID) if any(setting(settings, role) for role in pair)]
    if len(stated) > 1:
        raise InputError(
            f"{table.label}: set either {_keys(settings, DEGREES[::-1])}, or "
            f"{_keys(settings, GRID)}, not both pairs."
        )
    return stated[0] if stated else None


def _is_point(text: str) -> bool:
    return any(re.match(pattern, text) for pattern in (WKT_POINT, PAIR))


def split_points(table: Table) -> list[int]:
    """Add the east and north of the first column that holds points. Returns it and those two."""
    for column in range(table.width):
        first = next((text for text in table.sample(column) if _is_point(text)), "")
        for pattern in (p for p in (WKT_POINT, PAIR) if re.match(p, first)):
            cells, name = table[column], table.name(column) or f"column {column + 1}"
            found = pc.extract_regex(pc.replace_substring(cells.array, "\xa0", " "), pattern)
            for row, text in cells.where(~as_numpy(found.is_valid())):
                if not is_blank(text) and not text.upper().endswith("EMPTY"):
                    raise cells.error(row, f"is not one point, as {first!r} is.")
            # A pair is latitude first, unless it is a JSON list or its name says otherwise.
            order = [role for role in map(role_of, words(name)) if role]
            east_first = order[0] in ("longitude", "x") if order else first.startswith("[")
            parts = ["first", "second"][:: 1 if pattern is WKT_POINT or east_first else -1]
            table.columns += [pc.struct_field(found, part).fill_null("") for part in parts]
            table.header = (table.header or [""] * (table.width - 2)) + [
                f"{name}: east",
                f"{name}: north",
            ]
            if (
                srid := pattern is WKT_POINT and found[0]["srid"].as_py()
                if found[0].is_valid
                else None
            ):
                table.crs = f"EPSG:{srid}"
            return [column, table.width - 2, table.width - 1]
    return []


def named_pairs(table: Table, settings: SiteTable) -> dict[Roles, list[int]]:
    """The pairs of coordinates that keys or headers name. Each is east, then north."""
    found = {
        role: [table.find(column, f"{role}_column")]
        if (column := setting(settings, role))
        else [c for c, name in enumerate(table.header) if role_of(name) == role]
        for role in DEGREES + GRID
    }
    stated, pairs = stated_roles(table, settings), {}
    for roles in (pair for pair in (DEGREES, GRID) if all(found[role] for role in pair)):
        columns = [column for role in roles for column in found[role]]
        if len(set(columns)) == len(columns) == 2:
            pairs[roles] = columns
        elif len(columns) > 2 and stated in (None, roles):
            raise InputError(
                f"{table.label} has more than one candidate pair of coordinates, in columns "
                f"{table.titles(sorted(columns))}. {advice(settings)}"
            )
        elif stated in (None, roles):
            raise InputError(
                f"{table.label}: both coordinates would come from column "
                f"{table.title(columns[0])}. {advice(settings)}"
            )
    return pairs


def advice(settings: SiteTable) -> str:
    return (
        f"Set {_keys(settings, DEGREES[::-1])} for degrees, or {_keys(settings, GRID)} for metres."
    )


def label_columns(table: Table, settings: SiteTable, taken: list[int]) -> list[int]:
    """Those that may name a site, with its own name first."""
    free = {
        column: name
        for column, name in enumerate(table.header)
        if column not in taken and not _is_point(table[column][0])
    }
    found = [c for known in _NAMES for c, name in free.items() if squeezed(name) == known]
    found += [c for c in free if c not in found and "".join(words(free[c])[-1:]) in _NAME_ENDINGS]
    # Failing those, any column of words will do, such as "pole".
    found = found or [c for c in free if re.search(r"[^\W\d]", table[c][0])][:3]
    # A column with one value throughout, such as an operator's number, tells no sites apart.
    found.sort(key=lambda column: len(set(table.sample(column))) == 1)
    if settings.name_column is None:
        return found
    return list(dict.fromkeys([table.find(settings.name_column, "name_column"), *found]))


def extra_columns(table: Table, settings: SiteTable) -> dict[str, int]:
    """Those of heights, powers and numbers of users. They move results, so only keys choose."""
    columns = {}
    for role, names in _EXTRAS.items():
        found = [c for c, name in enumerate(table.header) if names.fullmatch(squeezed(name))]
        if given := setting(settings, role):
            columns[role] = table.find(given, f"{role}_column")
        elif found and hasattr(settings, f"{role}_column"):
            key = f"{settings.section}.{role}_column"
            table.notes.append(f"Column {table.titles(found)} is not read unless {key} names it.")
    return columns
