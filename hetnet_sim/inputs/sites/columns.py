"""Decide which columns of a table of sites hold what."""

import re

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.sites.points import is_point, join_split_angle
from hetnet_sim.inputs.sites.roles import DEGREES, GRID, LENGTHS, Roles, role_of
from hetnet_sim.inputs.tables.cells import squeezed, words
from hetnet_sim.inputs.tables.table import Table
from hetnet_sim.scenario.schema import SiteTable

_NAMES = ("name", "sitename", "siteid", "site", "sap", "sapid", "label", "id", "location", "place")
_POINT_WORDS = {"wkt", "geom", "geometry", "location", "coordinates", "point", "shape", "position"}
_NAME_ENDINGS = ("id", "name", "cell")
_EXTRAS = {
    "height": re.compile(rf"(antenna|ant|mast|pole)?height(agl)?{LENGTHS}"),
    "power": re.compile(r"(tx|transmit|max)?power(dbm|m?w|watts?)"),
    "users": re.compile(r"(n|num|numberof)?users|usercount"),
}


def names_a_place(name: str) -> bool:
    """Such a name marks the header, so that a faulty first row is not taken for it."""
    return bool(_POINT_WORDS & set(words(name)) and not re.search(r"\d\.\d", name)) or bool(
        role_of(name)
    )


def setting(settings: SiteTable, role: str) -> str | int | None:
    """The value of the key that names the column of a role, such as "x" or "height"."""
    return getattr(settings, f"{role}_column", None)


def _keys(settings: SiteTable, roles: tuple[str, ...]) -> str:
    return " and ".join(f"{settings.section}.{role}_column" for role in roles)


def stated_roles(table: Table, settings: SiteTable) -> Roles | None:
    """The kind of coordinates whose columns the keys name, if any."""
    stated = [pair for pair in (DEGREES, GRID) if any(setting(settings, role) for role in pair)]
    if len(stated) > 1:
        raise InputError(
            f"{table.label}: set either {_keys(settings, DEGREES[::-1])}, or "
            f"{_keys(settings, GRID)}, not both pairs."
        )
    return stated[0] if stated else None


def named_pairs(table: Table, settings: SiteTable) -> dict[Roles, list[int]]:
    """The pairs of coordinates that keys or headers name. Each is east, then north."""
    found = {
        role: [table.find(column, f"{role}_column")]
        if (column := setting(settings, role))
        else [c for c, name in enumerate(table.header) if role_of(name) == role]
        for role in DEGREES + GRID
    }
    stated = stated_roles(table, settings)
    if stated != GRID:
        found |= {role: join_split_angle(table, role, found[role]) for role in DEGREES}
    pairs = {}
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
    """A sentence that names the keys which choose the coordinates."""
    return (
        f"Set {_keys(settings, DEGREES[::-1])} for degrees, or {_keys(settings, GRID)} for metres."
    )


def label_columns(table: Table, settings: SiteTable, taken: list[int]) -> list[int]:
    """Those that may name a site, with its own name first."""
    free = {
        column: name
        for column, name in enumerate(table.header)
        if column not in taken and not is_point(table[column][0])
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
