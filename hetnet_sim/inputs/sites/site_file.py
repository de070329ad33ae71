"""Every site of a file: its coordinates, what they mean, and what else its row says."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.sites import columns
from hetnet_sim.inputs.sites.coordinates import around, on_earth, parse_crs, read_angles
from hetnet_sim.inputs.sites.points import find_point_column, is_point
from hetnet_sim.inputs.sites.roles import DEGREES, GRID, Roles, role_of
from hetnet_sim.inputs.tables.cells import counted, squeezed
from hetnet_sim.inputs.tables.column_names import metres_in
from hetnet_sim.inputs.tables.formats import open_table
from hetnet_sim.inputs.tables.numbers import read_numbers
from hetnet_sim.inputs.tables.table import Cells, Table
from hetnet_sim.scenario.schema import SiteTable
from hetnet_sim.units import Floats

if TYPE_CHECKING:
    from pyproj import CRS

_COMPARED_ROWS = 200
_APART_M = 20.0  # nearer sites tell too little of a scale
_AGREEING = 0.02
_HALF = re.compile(r": (east|north)$")


@dataclass(frozen=True)
class SiteFile:
    """A table of sites, and what its columns were found to mean."""

    table: Table
    roles: Roles  # DEGREES or GRID
    coordinates: Floats  # (n, 2): east, then north; NaN in a row without any
    pair: list[int]  # their columns
    unordered_column: int | None  # of bare pairs, whose order has yet to be confirmed
    crs: "CRS | None"  # None for degrees on WGS 84, and for a grid that is not tied to the Earth
    unit_m: float | None  # that a header states
    unit_is_stated: bool
    labels: list[Cells]  # the columns that look like names, with the sites' own first
    attributes: list[Cells]  # the columns that have no other use
    extras: dict[str, int]  # the columns of "height", "power" and "users"
    parents: Cells | None = None  # the column that `saps.parent_column` names


class _Pair(NamedTuple):
    roles: Roles | None  # None for the points of a map or of one column, whose system decides
    columns: list[int]  # east, then north
    unordered_column: int | None = None


def coordinate_system(table: Table, stated: str | None) -> "CRS | None":
    """The one that the key `crs` has `stated`, or else the one that the file declares."""
    key = f"{table.section}.crs"
    if not stated:
        return parse_crs(table.crs, f"{table.label}: its system") if table.crs else None
    crs = parse_crs(stated, f"{key} =")
    try:
        declared = parse_crs(table.crs, "") if table.crs else crs
    except InputError:
        return crs
    if not declared.equals(crs, ignore_axis_order=True):
        table.warn(
            f"it declares the system {declared.name}, but {key} says {crs.name}, which was used."
        )
    return crs


def _read_pair(table: Table, roles: Roles, east: Cells, north: Cells) -> Floats:
    if roles == DEGREES:
        return np.column_stack([read_angles(east, "EW"), read_angles(north, "NS")])
    return read_numbers(table, [east, north], "Give the coordinate as a bare number.")


def _scale_against(degrees: Floats, grid: Floats) -> float | None:
    """How many of the grid's units make a metre, by the degrees of the same sites."""
    usable = on_earth(degrees) & degrees.all(axis=1) & np.isfinite(grid).all(axis=1)
    rows = np.flatnonzero(usable)[:_COMPARED_ROWS]
    if not len(rows) or on_earth(grid[rows]).all():  # X and Y may only repeat the degrees
        return None
    true_m = np.hypot(*around(degrees[rows], degrees[rows[0]]).T)
    on_grid = np.hypot(*(grid[rows] - grid[rows[0]]).T)
    apart = true_m > _APART_M
    return float(np.median(on_grid[apart] / true_m[apart])) if apart.any() else None


def _degrees_beside(
    table: Table, settings: SiteTable, pairs: dict[Roles, list[int]]
) -> tuple[list[Floats], str]:
    """Each way to read the degrees that a file has beside its grid, and where they are."""
    if DEGREES in pairs or table.mapped:
        east, north = pairs.get(DEGREES, [0, 1])
        where = table.titles([east, north]) if DEGREES in pairs else "its points"
        return [_read_pair(table, DEGREES, table[east], table[north])], where
    if not (points := find_point_column(table, settings.pair_order)):
        return [], ""
    title = table.title(points.column)
    halves = (Cells(table, title, half) for half in (points.east, points.north))
    degrees = _read_pair(table, DEGREES, *halves)
    return [degrees, degrees[:, ::-1]] if points.order_is_assumed else [degrees], title


def _compare(table: Table, settings: SiteTable, pairs: dict[Roles, list[int]]) -> None:
    """Warn if a grid that is taken for metres gives other distances than the degrees beside it."""
    x, y = pairs[GRID]
    try:
        readings, where = _degrees_beside(table, settings, pairs)
        if not readings:
            return
        grid = _read_pair(table, GRID, table[x], table[y])
    except InputError:  # the pair in use is read again, and reports its own faults
        return
    unit_m = metres_in(table.name(x)) or 1.0
    ratios = [scale * unit_m for degrees in readings if (scale := _scale_against(degrees, grid))]
    if ratios and all(abs(ratio - 1) > _AGREEING for ratio in ratios):
        times = " or ".join(f"{ratio:.3g}" for ratio in ratios)
        table.warn(
            f"columns {table.titles([x, y])} disagree with {where}: as metres, they make "
            f"distances {times} times as long. Use the degrees, or set {table.section}.crs."
        )


def _point_pair(table: Table, settings: SiteTable, stated: Roles | None) -> _Pair | None:
    """The two halves of a column of points, unless the keys name other columns."""
    named = [
        table.find(column, f"{role}_column")
        for role in stated or ()
        if (column := columns.setting(settings, role))
        # Messages give the halves these names and numbers, so the keys may use them too.
        and not (column > table.width if isinstance(column, int) else _HALF.search(column))
    ]
    if any(not any(map(is_point, table.sample(column))) for column in named):
        return None
    if not (points := find_point_column(table, settings.pair_order)):
        return None
    name = table.name(points.column) or f"column {points.column + 1}"
    halves = [
        table.append(f"{name}: east", points.east),
        table.append(f"{name}: north", points.north),
    ]
    table.crs = points.crs or table.crs
    if stated and set(named) != {points.column}:
        return None
    return _Pair(stated, halves, points.column if points.order_is_assumed else None)


def _find_pair(table: Table, settings: SiteTable, has_degrees: bool) -> _Pair:
    stated = columns.stated_roles(table, settings)
    if table.mapped and not stated:
        return _Pair(None, [0, 1])
    header_names_a_pair = len({*map(role_of, table.header)} - {None}) >= 2
    if (stated or not header_names_a_pair) and (pair := _point_pair(table, settings, stated)):
        return pair
    pairs = columns.named_pairs(table, settings)
    if GRID in pairs and not (settings.crs or table.crs):
        _compare(table, settings, pairs)
    preferred = (DEGREES, GRID) if has_degrees else (GRID, DEGREES)
    roles = stated or next((roles for roles in preferred if roles in pairs), None)
    if roles is None or roles not in pairs:
        raise InputError(
            f"{table.label} has no pair of coordinates. {table.contents()} "
            f"{columns.advice(settings)}"
        )
    return _Pair(roles, pairs[roles])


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
    roles, pair, unordered_column = _find_pair(table, settings, has_degrees)
    crs = coordinate_system(table, settings.crs)
    if crs and (roles is None or crs.is_geographic):
        roles = DEGREES if crs.is_geographic else GRID
    values = _read_pair(table, roles or DEGREES, table[pair[0]], table[pair[1]])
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
    extras = columns.extra_columns(table, settings)
    named = columns.setting(settings, "parent")
    parents = [table.find(named, "parent_column")] if named else []
    labels = columns.label_columns(table, settings, [*pair, *extras.values(), *parents])
    used = {*pair, *labels, *extras.values(), *parents}
    return SiteFile(
        table=table,
        roles=roles or DEGREES,
        coordinates=values,
        pair=pair,
        unordered_column=unordered_column,
        crs=crs,
        unit_m=unit_m,
        unit_is_stated=bool(crs or unit_m or columns.stated_roles(table, settings)),
        labels=[table[column] for column in labels],
        attributes=[table[column] for column in range(table.width) if column not in used],
        extras=extras,
        parents=table[parents[0]] if parents else None,
    )
