"""Every site of a file: its coordinates, what they mean, and what else its row says."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.sites import columns
from hetnet_sim.inputs.sites.columns import DEGREES, GRID, Roles
from hetnet_sim.inputs.sites.coordinates import around, on_earth, parse_crs, read_angles
from hetnet_sim.inputs.tables.cells import counted, squeezed, words
from hetnet_sim.inputs.tables.column_names import metres_in
from hetnet_sim.inputs.tables.formats import open_table
from hetnet_sim.inputs.tables.numbers import read_numbers
from hetnet_sim.inputs.tables.table import Cells, Table
from hetnet_sim.scenario.schema import SiteTable
from hetnet_sim.units import Floats, Ints, to_db

if TYPE_CHECKING:
    from pyproj import CRS

_RANGES = {
    "height": (1.0, 1000.0, " m"),
    "power": (-100.0, 100.0, " dBm"),
    "users": (0.0, 4096.0, ""),
}
_COMPARED_ROWS, _APART_M, _AGREEING = 200, 20.0, 0.02


@dataclass(frozen=True)
class SiteFile:
    table: Table
    roles: Roles  # DEGREES or GRID
    coordinates: Floats  # (n, 2): east, then north; NaN in a row without any
    pair: list[int]  # their columns
    crs: "CRS | None"  # None for degrees on WGS 84, and for a grid that is not tied to the Earth
    unit_m: float | None  # that a header states
    unit_is_stated: bool
    labels: list[Cells]
    extras: dict[str, int]

    def extra(self, role: str, rows: Ints) -> Floats:
        """Metres, dBm or users at these rows; NaN where blank. Other rows may hold anything."""
        table, (low, high, unit) = self.table, _RANGES[role]
        cells, name = table[self.extras[role]], table.name(self.extras[role])
        part = Table(
            table.label,
            [name],
            [cells.array.take(rows)],
            table.numbers[rows],
            table.noun,
            table.delimiter,
            section=table.section,
            decimal=table.decimal,
        )
        advice = f"Correct it, or check {table.section}.{role}_column."
        values = read_numbers(part, [part[0]], advice)[:, 0]
        if role == "height":
            values *= metres_in(name) or 1.0
        if role == "power" and (last := "".join(words(name)[-1:])) in ("w", "watt", "watts", "mw"):
            values = to_db(np.maximum(values, 0)) + 30 * (last != "mw")
        wrong = (
            (values < low)
            | (values > high)
            | {"height": values == low, "users": values % 1 > 0}.get(role, False)
        )
        for row in np.flatnonzero(wrong)[:1]:
            kind = "a whole number" if role == "users" else f"a {role}"
            raise part[0].error(row, f"is not {kind} between {low:g} and {high:g}{unit}. {advice}")
        table.notes.append(f"Each site's {role} from column {cells.title}.")
        return values


def _system(table: Table, settings: SiteTable) -> "CRS | None":
    key = f"{settings.section}.crs"
    if not settings.crs:
        return parse_crs(table.crs, f"{table.label}: its system") if table.crs else None
    crs = parse_crs(settings.crs, f"{key} =")
    try:
        declared = parse_crs(table.crs, "") if table.crs else crs
    except InputError:
        return crs
    if not declared.equals(crs, ignore_axis_order=True):
        table.warn(
            f"it declares the system {declared.name}, but {key} says {crs.name}, which was used."
        )
    return crs


def _read_pair(table: Table, roles: Roles, pair: list[int]) -> Floats:
    east, north = (table[column] for column in pair)
    if roles == DEGREES:
        return np.column_stack([read_angles(east, "EW"), read_angles(north, "NS")])
    return read_numbers(table, [east, north], "Give the coordinate as a bare number.")


def _compare(table: Table, pairs: dict[Roles, list[int]]) -> None:
    """Warn if a grid that is taken for metres gives other distances than the degrees beside it."""
    try:
        degrees, grid = (_read_pair(table, roles, pairs[roles]) for roles in (DEGREES, GRID))
    except InputError:  # the pair in use is read again, and reports its own faults
        return
    usable = on_earth(degrees) & degrees.all(axis=1) & np.isfinite(grid).all(axis=1)
    rows = np.flatnonzero(usable)[:_COMPARED_ROWS]
    if not len(rows) or on_earth(grid[rows]).all():  # X and Y may only repeat the degrees
        return
    true = np.hypot(*around(degrees[rows], degrees[rows[0]]).T)
    unit_m, apart = metres_in(table.name(pairs[GRID][0])) or 1.0, true > _APART_M
    taken = np.hypot(*(grid[rows] - grid[rows[0]]).T) * unit_m
    ratio = np.median(taken[apart] / true[apart]) if apart.any() else 1.0
    if abs(ratio - 1) > _AGREEING:
        table.warn(
            f"columns {table.titles(pairs[GRID])} disagree with {table.titles(pairs[DEGREES])}: as "
            f"metres, they make distances {ratio:.3g} times as long. Use the degrees, or set "
            f"{table.section}.crs."
        )


def _find_pair(
    table: Table, settings: SiteTable, has_degrees: bool
) -> tuple[Roles | None, list[int]]:
    """The roles are None for the points of a map or of one column, whose system decides."""
    stated = columns.stated_roles(table, settings)
    if table.mapped and not stated:
        return None, [0, 1]
    if stated or len({*map(columns.role_of, table.header)} - {None}) < 2:
        points, keys = columns.split_points(table), {f"{r}_column": r for r in stated or ()}
        given = [(columns.setting(settings, role), key) for key, role in keys.items()]
        if points and all(table.find(column, key) == points[0] for column, key in given if column):
            return stated, points[1:]
    pairs = columns.named_pairs(table, settings)
    if len(pairs) > 1 and not (settings.crs or table.crs):
        _compare(table, pairs)
    roles = stated or next(
        (pair for pair in (DEGREES, GRID)[:: 1 if has_degrees else -1] if pair in pairs), None
    )
    if roles is None or roles not in pairs:
        raise InputError(
            f"{table.label} has no pair of coordinates. {table.contents()} "
            f"{columns.advice(settings)}"
        )
    return roles, pairs[roles]


def read_site_file(settings: SiteTable, has_degrees: bool) -> SiteFile:
    """Of two pairs of coordinates, `has_degrees` chooses the one that the origin is given in."""
    chosen = {
        squeezed(c)
        for role in DEGREES + GRID
        if isinstance(c := columns.setting(settings, role), str)
    }
    table = open_table(
        settings.section,
        settings.file,
        settings,
        lambda name: columns.names_a_place(name) or squeezed(name) in chosen,
    )
    roles, pair = _find_pair(table, settings, has_degrees)
    crs = _system(table, settings)
    if crs and (roles is None or crs.is_geographic):
        roles = DEGREES if crs.is_geographic else GRID
    values = _read_pair(table, roles or DEGREES, pair)
    blank = np.isnan(values)
    if crs and crs.is_projected and roles == DEGREES:  # its degrees stand beside its grid
        crs = None
    for row, side in np.argwhere(blank & ~blank[:, ::-1])[:1]:
        raise table[pair[side]].error(row, "leaves the site with one coordinate. Fill it in.")
    if blank.all():
        raise InputError(f"{table.label}: columns {table.titles(pair)} are blank in every row.")
    if len(skipped := np.flatnonzero(blank[:, 0])):
        # A site without a position might have lain in the cell.
        table.warn(
            f"Skipped {counted(len(skipped), 'row')} without coordinates: {table.places(skipped)}."
        )
    units = {metres_in(table.name(column)) for column in pair} - {None} if roles == GRID else set()
    if len(units) > 1:
        raise InputError(f"{table.label}: columns {table.titles(pair)} have different units.")
    unit_m = units.pop() if units else None
    system = f", in {crs.name}" if crs else f", in units of {unit_m:g} m" if unit_m else ""
    source = (
        "its points" if table.mapped and pair == [0, 1] else f"columns {table.titles(sorted(pair))}"
    )
    table.notes.append(f"Positions come from {source}{system}.")
    sure = bool(crs or unit_m or columns.stated_roles(table, settings))
    labels = [table[column] for column in columns.label_columns(table, settings, pair)]
    extras = columns.extra_columns(table, settings)
    return SiteFile(table, roles or DEGREES, values, pair, crs, unit_m, sure, labels, extras)
