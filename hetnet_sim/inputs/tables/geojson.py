"""GeoJSON, Esri JSON and the answers of the Overpass API, as tables."""

import json
from typing import Any

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.tables.cells import counted, tidy
from hetnet_sim.inputs.tables.features import Feature, table_of_features
from hetnet_sim.inputs.tables.source import Source
from hetnet_sim.inputs.tables.table import Table, warn


def read_json(source: Source, text: str) -> Table:
    """A row for each point. A server's error is refused, and a partial answer is warned of."""
    label = source.label
    document = _parse(text, label)
    items = document
    if isinstance(document, dict):
        _refuse_server_error(document, label)
        items = document.get("features", document.get("elements", [document]))
    if not isinstance(items, list):
        raise InputError(f"{label} is JSON but not GeoJSON: it has no list of features.")
    if _is_cut_short(document, len(items)):
        lost = "buildings" if source.wants_areas else "sites"
        warn(label, f"the server says that it cut this answer short, so {lost} may be missing.")
    if source.wants_areas:
        return _read_areas(source, document, items)
    outlines = _outline_parts(items, label) if _member(document, "elements") else set()
    features = (
        None if index in outlines else _feature(item, f"{label}, feature {index + 1}")
        for index, item in enumerate(items)
    )
    return table_of_features(source, features, _declared_crs(document, items))


def _read_areas(source: Source, document: Any, items: list[Any]) -> Table:
    from hetnet_sim.inputs.tables.outlines import Area, json_outline, table_of_areas
    from hetnet_sim.inputs.tables.overpass import overpass_areas

    if _member(document, "elements"):
        return table_of_areas(source, overpass_areas(items, source.label), None)

    def area(number: int, item: Any) -> Area:
        place = f"{source.label}, feature {number}"
        attributes = _attributes(item, place)
        return Area(json_outline(item.get("geometry", item), place), attributes)

    areas = (area(number, item) for number, item in enumerate(items, start=1))
    return table_of_areas(source, areas, _declared_crs(document, items))


def _parse(text: str, label: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{label}, line {error.lineno}, character {error.colno}: not valid JSON "
            f"({error.msg}). Correct it, or export the file again."
        ) from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{label} is not usable GeoJSON: {error}") from error


def _refuse_server_error(document: dict[str, Any], label: str) -> None:
    """A download can end well and yet hold only the reason why it failed."""
    if document.get("features") or document.get("elements") or "type" in document:
        return
    error = document.get("error")
    reply = error if isinstance(error, dict) else document
    parts = [reply.get(key) for key in ("error", "message", "description", "remark")]
    if isinstance(details := reply.get("details"), list):
        parts += details
    message = " ".join(dict.fromkeys(part for part in parts if isinstance(part, str)))
    if message and (error or "code" in document or "remark" in document):
        raise InputError(
            f"{label} holds a server's error in place of data: {tidy(message)[:300]!r}. Correct "
            "the request and download it again."
        )


def _is_cut_short(document: Any, count: int) -> bool:
    """As ArcGIS, Overpass, WFS and OGC API servers say it."""
    totals = [_member(document, key) for key in ("numberMatched", "totalFeatures")]
    return bool(
        _member(document, "exceededTransferLimit")
        or _member(document, "properties", "exceededTransferLimit")
        or _member(document, "remark")
        or any(isinstance(total, int) and total > count for total in totals)
    )


def _outline_parts(elements: list[Any], label: str) -> set[int]:
    """The indexes of OpenStreetMap's untagged elements that only give another its shape."""
    members = set()
    corners = set()
    for element in elements:
        corners |= {("node", node) for node in _member(element, "nodes") or ()}
        for member in _member(element, "members") or ():
            members.add((_kind(member), _member(member, "ref")))
    members |= corners
    outlines = set()
    tagged_corners = 0
    for index, element in enumerate(elements):
        identity = (_kind(element), _member(element, "id"))
        if _member(element, "tags"):
            tagged_corners += identity in corners
        elif identity in members:
            outlines.add(index)
    if tagged_corners:
        warn(
            label,
            f"the corners of its ways include {counted(tagged_corners, 'tagged node')}, read as "
            "sites. If they are not, export with 'out center' alone.",
        )
    return outlines


def _declared_crs(document: Any, items: list[Any]) -> str | None:
    first = next(iter(items), None)
    esri = _member(document, "spatialReference") or _member(first, "geometry", "spatialReference")
    declared = (
        _member(document, "crs", "properties", "name"),
        _member(document, "crs", "properties", "code"),
        *(_member(esri, key) for key in ("latestWkid", "wkid", "wkt")),
    )
    return next((str(crs) for crs in declared if crs), None)


def _member(item: Any, *keys: str) -> Any:
    for key in keys:
        item = item.get(key) if isinstance(item, dict) else None
    return item


def _kind(item: Any) -> str:
    if not isinstance(item, dict):
        return ""
    return str(item.get("type", "feature" if "geometry" in item else "")).lower()


def _positions(geometry: Any, place: str) -> list[Any]:
    kind = _kind(geometry)
    if kind == "point":
        position = geometry.get("coordinates")
        return [] if position == [] else [position]
    if kind not in ("multipoint", "geometrycollection"):
        return []
    parts = geometry.get("coordinates" if kind == "multipoint" else "geometries")
    if not isinstance(parts, list):
        raise InputError(f"{place}: the {geometry['type']} has no list of members.")
    return parts if kind == "multipoint" else [p for g in parts for p in _positions(g, place)]


def _attributes(item: Any, place: str) -> dict[str, Any]:
    if not isinstance(item, dict) or not (_kind(item) or "attributes" in item):
        raise InputError(f"{place} is not a GeoJSON feature: it has no type or geometry.")
    own = item.get("properties") or item.get("attributes") or item.get("tags")
    return ({"id": item["id"]} if "id" in item else {}) | (own if isinstance(own, dict) else {})


def _feature(item: Any, place: str) -> Feature:
    """Of GeoJSON (RFC 7946), Esri JSON or the Overpass API."""
    attributes = _attributes(item, place)
    geometry = item.get("geometry", item)
    for holder, east, north in (
        (geometry, "x", "y"),
        (item, "lon", "lat"),
        (item.get("center"), "lon", "lat"),
    ):
        if _member(holder, east) not in (None, "NaN"):
            return Feature([[_member(holder, east), _member(holder, north)]], attributes)
    return Feature(_member(geometry, "points") or _positions(geometry, place), attributes)
