"""Reads `buildings.file`, and puts its footprints about the origin that the sites have."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import shapely

from hetnet_sim import limits
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.buildings.city import City
from hetnet_sim.inputs.buildings.heights import filled_heights_m, names_a_height, read_heights
from hetnet_sim.inputs.sites.columns import names_a_place
from hetnet_sim.inputs.sites.coordinates import from_degrees, on_earth, parse_crs, to_degrees
from hetnet_sim.inputs.sites.frames import Frame
from hetnet_sim.inputs.sites.origin import Origin
from hetnet_sim.inputs.sites.roles import DEGREES, GRID
from hetnet_sim.inputs.sites.site_file import SiteFile, coordinate_system
from hetnet_sim.inputs.tables.cells import counted
from hetnet_sim.inputs.tables.formats import open_table
from hetnet_sim.inputs.tables.table import Table
from hetnet_sim.scenario.schema import Buildings, Hub
from hetnet_sim.units import Bools, Floats, Ints

if TYPE_CHECKING:
    from pyproj import CRS

WIDEST_DEG = 0.05  # of a typical building. In metres, none is so narrow
LONGEST_M = 2000.0  # a longer outline is a district's, or has a stray corner
_POLYGON = shapely.GeometryType.POLYGON


class BuildingFile(NamedTuple):
    """A table of outlines, and what their coordinates mean."""

    table: Table
    outlines: np.ndarray
    crs: CRS | None  # None for degrees on WGS 84, and for a grid that is not tied to the Earth
    in_degrees: bool

    @property
    def corners(self) -> Floats:
        """(n, 2) the south-west corner of each outline's bounds; NaN without an outline."""
        return shapely.bounds(self.outlines)[:, :2]


def _is_no_obstacle(table: Table) -> Bools:
    """By row, whether OpenStreetMap's tags say that nothing stands there, as of a metro station."""

    def tagged(tag: str, pattern: str) -> Bools:
        if tag not in table.header:
            return np.zeros(len(table.numbers), bool)
        return table[table.header.index(tag)].matches(pattern)

    is_part = tagged("building:part", ".") & ~tagged("building:part", "^no$")
    found = tagged("location", "^underground$") | (tagged("building", "^no$") & ~is_part)
    if found.any():
        outlines = counted(int(found.sum()), "outline")
        table.notes.append(f"Left out {outlines} tagged as underground, or as no building.")
    return found


def open_buildings(settings: Buildings) -> BuildingFile:
    """Without a stated system, the size of the buildings tells degrees from a grid."""
    table = open_table(
        "buildings",
        settings.file,
        settings,
        lambda name: names_a_place(name) or names_a_height(name),
        wants_areas=True,
    )
    assert table.outlines is not None
    outlines = table.outlines.copy()
    outlines[_is_no_obstacle(table)] = None
    if table.crs and table.crs.startswith(("LOCAL_CS", "ENGCRS")):  # GDAL's "no system"
        table.crs = None
    crs = coordinate_system(table, settings.crs)
    bounds = shapely.bounds(outlines)
    bounds = bounds[np.isfinite(bounds).all(axis=1)]
    if not len(bounds):
        raise InputError(f"{table.label} has no polygons. Export the buildings' footprints.")
    is_tiny = np.median((bounds[:, 2:] - bounds[:, :2]).max(axis=1)) < WIDEST_DEG
    in_degrees = crs.is_geographic if crs else bool(is_tiny)
    if in_degrees and not (is_tiny and on_earth(bounds[:, :2]).all()):
        raise InputError(
            f"{table.label}: its coordinates cannot be the longitudes and latitudes of buildings. "
            'Check their order, or set buildings.crs to their system, such as "EPSG:2263".'
        )
    return BuildingFile(table, outlines, crs, in_degrees)


def frame_at_hub(file: BuildingFile, hub: Hub) -> Frame:
    """The origin of a scenario that has no file of sites."""
    if not (file.in_degrees or file.crs) and hub.latitude is not None:
        raise _not_on_earth(file)
    roles = DEGREES if file.in_degrees else GRID
    as_sites = SiteFile(
        table=file.table,
        roles=roles,
        coordinates=file.corners,
        pair=[0, 1],
        unordered_column=None,
        crs=file.crs,
        unit_m=None,
        unit_is_stated=True,
        labels=[],
        attributes=[],
        extras={},
    )
    return Origin(as_sites, hub).frame()


def _not_on_earth(file: BuildingFile) -> InputError:
    return InputError(
        f"{file.table.label} is on a grid, but the sites are placed in degrees. Set buildings.crs "
        'to the grid\'s system, such as "EPSG:2263".'
    )


def _in_metres(file: BuildingFile, frame: Frame, points: Floats) -> Floats:
    """The file's coordinates (n, 2) as metres east and north of the frame's origin."""
    if not (file.in_degrees or file.crs):  # on the sites' own grid, in their unit
        if frame.unit_m is None:
            raise _not_on_earth(file)
        return frame.positions(points)
    if not frame.on_earth:
        unit_m = file.crs.axis_info[0].unit_conversion_factor if file.crs else 0.0
        if file.in_degrees or abs(unit_m / (frame.unit_m or 1.0) - 1) > 0.01:
            system = file.crs.name if file.crs else "degrees"
            raise InputError(
                f"{file.table.label} is in {system}, but the sites are on a grid that is not tied "
                'to the Earth. Set saps.crs or hub.crs to its system, such as "EPSG:2263".'
            )
        return frame.positions(points)
    degrees = to_degrees(points, file.crs) if file.crs else points
    if frame.crs is None:
        return frame.positions(degrees)
    on_grid = from_degrees(degrees, parse_crs(frame.crs, "the sites' system"))
    return frame.positions(on_grid / frame.system_units)


def _polygons(outlines: np.ndarray) -> tuple[np.ndarray, Ints]:
    """Valid polygons, and the outline that each is a part of."""
    parts = outlines
    owners = np.arange(len(outlines))
    for _ in range(2):  # a collection may hold multipolygons
        parts, index = shapely.get_parts(parts, return_index=True)
        owners = owners[index]
    parts = shapely.make_valid(parts)
    for _ in range(2):  # and so may a repaired polygon
        parts, index = shapely.get_parts(parts, return_index=True)
        owners = owners[index]
    kept = (shapely.get_type_id(parts) == _POLYGON) & (shapely.area(parts) > 0)
    return parts[kept], owners[kept]


def _none_in_area(file: BuildingFile, frame: Frame, area: shapely.Geometry) -> InputError:
    def nearest_m(corners: Floats) -> float:
        away_m = shapely.distance(area, shapely.points(_in_metres(file, frame, corners)))
        return float(np.nan_to_num(away_m, nan=np.inf, posinf=np.inf).min())

    corners = file.corners[np.isfinite(file.corners[:, 0])]
    advice = "Check the position of the hub or the sites, and buildings.crs."
    if nearest_m(corners[:, ::-1]) == 0:
        advice = "Its coordinates look swapped: east, or longitude, must come first."
    return InputError(
        f"{file.table.label}: no building lies in the study area; the nearest is "
        f"{nearest_m(corners):,.0f} m outside it. {advice}"
    )


def read_city(
    file: BuildingFile, settings: Buildings, frame: Frame, area: shapely.Geometry
) -> tuple[City, list[str]]:
    """The buildings that touch the `area`, which is in metres, and notes on how they were read."""
    table = file.table
    with np.errstate(invalid="ignore"):
        placed = shapely.transform(file.outlines, lambda points: _in_metres(file, frame, points))
        rows = np.flatnonzero(shapely.intersects(area, shapely.envelope(placed)))
    corners = int(shapely.get_num_coordinates(placed[rows]).sum())
    if len(rows) > limits.BUILDINGS or corners > limits.BUILDING_CORNERS:
        raise InputError(
            f"{table.label}: {len(rows):,} buildings with {corners:,} corners lie in the study "
            f"area; the limits are {limits.BUILDINGS:,} and {limits.BUILDING_CORNERS:,}. Reduce "
            "cell.radius_m, or simplify the outlines."
        )
    footprints, owners = _polygons(placed[rows])
    if not len(footprints):
        raise _none_in_area(file, frame, area)
    bounds_m = shapely.bounds(placed[rows])
    if len(huge := rows[(bounds_m[:, 2:] - bounds_m[:, :2]).max(axis=1) > LONGEST_M]):
        table.warn(
            f"{counted(len(huge), 'building')} over {LONGEST_M:,.0f} m across: "
            f"{table.places(huge)}. Look for a stray corner, or an outline that is no building's."
        )
    heights_m = filled_heights_m(table, settings, read_heights(table, settings), rows)
    opening = (
        f"{len(rows):,} of {counted(len(placed), 'building')} lie in or near the area. Their "
        f"median height is {np.median(heights_m):.1f} m, and the greatest {heights_m.max():.1f} m."
    )
    return City(footprints, heights_m[owners]), [opening, *table.notes]
