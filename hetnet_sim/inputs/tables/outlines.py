"""The areas of a map file as a table: a row for each, with its outline and its attributes."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.tables.cells import counted, listed
from hetnet_sim.inputs.tables.features import Feature, table_of_features
from hetnet_sim.inputs.tables.source import Source
from hetnet_sim.inputs.tables.table import Table, warn

_NOT_AREAS = ("point", "multipoint")  # such as entrances, which exports hold beside the buildings


class Area(NamedTuple):
    """One object on a map."""

    outline: shapely.Geometry | None
    attributes: dict[str, Any]


def _is_point(outline: shapely.Geometry | None) -> bool:
    return outline is not None and outline.geom_type.lower() in _NOT_AREAS


def table_of_areas(source: Source, areas: Iterable[Area | None], crs: str | None) -> Table:
    """The first two columns are a corner of each. None keeps the number of what is no feature."""
    outlines = []
    skipped = []

    def features() -> Iterator[Feature | None]:
        for number, area in enumerate(areas, start=1):
            if area is None or _is_point(area.outline):
                yield None
            elif area.outline is None or area.outline.is_empty or _is_line(area.outline):
                skipped.append(f"feature {number}")
                yield None
            else:
                outlines.append(area.outline)
                corner = shapely.get_coordinates(area.outline)[0].tolist()
                yield Feature([corner], area.attributes)
        if not outlines:
            raise InputError(
                f"{source.label} has no polygons. Export the buildings' footprints; from Overpass, "
                "with 'out geom'."
            )

    table = table_of_features(source, features(), crs)
    if skipped:
        count = counted(len(skipped), "feature")
        warn(source.label, f"Skipped {count} without a closed outline: {listed(skipped)}.")
    table.outlines = np.array(outlines, object)
    return table


def _is_line(outline: shapely.Geometry) -> bool:
    return bool(shapely.get_dimensions(outline) < 2)


def _corners(positions: Any, place: str) -> np.ndarray:
    """(n, 2), without any heights."""
    try:
        corners = np.array([position[:2] for position in positions], float).reshape(-1, 2)
    except (TypeError, ValueError, KeyError):
        corners = np.full((1, 2), np.nan)
    if not np.isfinite(corners).all() or len(corners) != len(positions):
        raise InputError(f"{place}: the corners of its outline are not pairs of finite numbers.")
    return corners


def polygon(rings: Any, place: str) -> shapely.Geometry | None:
    """From an outer ring and the rings of its holes."""
    if not isinstance(rings, list):
        raise InputError(f"{place}: the polygon has no list of rings.")
    corners = [_corners(ring, place) for ring in rings]
    if not corners or len(corners[0]) < 3:
        return None
    return shapely.Polygon(corners[0], [hole for hole in corners[1:] if len(hole) >= 3])


def enclosed(lines: list[Any], place: str) -> shapely.Geometry | None:
    """The area within lines that join into rings, in any order. A ring in a ring is a hole."""
    strings = [shapely.LineString(_corners(line, place)) for line in lines if len(line) >= 2]
    return shapely.build_area(shapely.node(shapely.MultiLineString(strings))) if strings else None


def collection(parts: Iterable[shapely.Geometry | None]) -> shapely.Geometry:
    """Several outlines as one."""
    return shapely.GeometryCollection([part for part in parts if part is not None])


def json_outline(geometry: Any, place: str) -> shapely.Geometry | None:
    """Of a geometry in GeoJSON (RFC 7946) or Esri JSON."""
    if not isinstance(geometry, dict):
        return None
    if "rings" in geometry:
        return enclosed(geometry["rings"], place)
    kind = str(geometry.get("type")).lower()
    parts = geometry.get("geometries" if kind == "geometrycollection" else "coordinates")
    if kind in _NOT_AREAS:
        return shapely.Point()
    if not isinstance(parts, list):
        raise InputError(f"{place}: its geometry has no list of coordinates.")
    if kind == "polygon":
        return polygon(parts, place)
    if kind == "multipolygon":
        return collection(polygon(part, place) for part in parts)
    if kind == "geometrycollection":
        return collection(json_outline(part, place) for part in parts)
    # Some exports of OpenStreetMap give a building as a closed line.
    return enclosed([parts] if kind == "linestring" else parts, place)


def wkb_outline(wkb: bytes | None) -> shapely.Geometry | None:
    """Of well-known binary. A ring that was left open is no outline."""
    return shapely.from_wkb(wkb, on_invalid="ignore")


def with_text_outlines(source: Source, table: Table) -> Table:
    """The areas of a plain table, which has their outlines in a column of well-known text."""
    holding = [c for c in range(table.width) if table[c].matches(r"(?i)^(MULTI)?POLYGON").any()]
    if len(holding) != 1:
        raise InputError(
            f"{table.label} needs one column of outlines, such as POLYGON ((0 0, 9 0, 9 9, 0 0)). "
            f"{table.contents()}"
        )
    outlines = shapely.from_wkt(table[holding[0]].array.to_pylist(), on_invalid="ignore")
    if len(skipped := np.flatnonzero(shapely.get_dimensions(outlines) < 2)):
        count = counted(len(skipped), "row")
        warn(source.label, f"Skipped {count} without a closed outline: {table.places(skipped)}.")
    table.outlines = outlines
    return table
