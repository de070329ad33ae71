"""Map files as tables: a row for each point, with its east, its north and its attributes."""

import json
import struct
import tempfile
from collections.abc import Callable, Iterable, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from hetnet_sim.errors import InputError, import_extra
from hetnet_sim.inputs.tables.cells import counted, listed, quoted
from hetnet_sim.inputs.tables.table import Table, as_arrow, warn

_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_OTHER_XML = {"gpx": "GPX", "osm": "OpenStreetMap XML", "FeatureCollection": "GML", "html": "HTML"}


class Feature(NamedTuple):
    points: list[Any]  # none for a line or an area
    attributes: dict[str, Any]


def as_cell(value: Any) -> str:
    if isinstance(value, timedelta):  # how a workbook holds a time of 24:00
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        return "" if np.isnan(value) else str(int(value) if value.is_integer() else float(value))
    return "" if value is None else str(value).strip()


def _table(features: Iterable[Feature], label: str, crs: str | None) -> Table:
    rows, skipped = [], []
    for number, (points, attributes) in enumerate(features, start=1):
        rows += [(number, _pair(p, f"{label}, feature {number}"), attributes) for p in points]
        skipped += [f"feature {number}"] * (not points)
    if not rows:
        raise InputError(f"{label} has no Point features. Export the sites as points.")
    keys = list(dict.fromkeys(key for _, _, attributes in rows for key in attributes))
    columns = [[str(pair[side]) for _, pair, _ in rows] for side in (0, 1)]
    columns += [[as_cell(attributes.get(key)) for _, _, attributes in rows] for key in keys]
    numbers = np.array([row[0] for row in rows])
    table = Table(
        label, ["", "", *keys], list(map(as_arrow, columns)), numbers, "feature", ",", True, crs
    )
    if skipped:
        warn(
            label, f"Skipped {counted(len(skipped), 'feature')} without a point: {listed(skipped)}."
        )
    return table


def _pair(position: Any, place: str) -> list[float]:
    if isinstance(position, list | tuple) and len(position) >= 2:
        try:
            # Going through text accepts quoted numbers, and refuses true and false.
            pair = [float(str(value)) for value in position[:2]]
        except ValueError:
            pair = [np.nan]
        if np.isfinite(pair).all():
            return pair
    raise InputError(
        f"{place}: the coordinates {quoted(json.dumps(position))} are not two finite numbers."
    )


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


def _feature(item: Any, place: str) -> Feature:
    """Of GeoJSON (RFC 7946), Esri JSON or the Overpass API."""
    if not isinstance(item, dict) or not (_kind(item) or "attributes" in item):
        raise InputError(f"{place} is not a GeoJSON feature: it has no type or geometry.")
    geometry, own = (
        item.get("geometry", item),
        item.get("properties") or item.get("attributes") or item.get("tags"),
    )
    attributes = ({"id": item["id"]} if "id" in item else {}) | (
        own if isinstance(own, dict) else {}
    )
    for holder, east, north in (
        (geometry, "x", "y"),
        (item, "lon", "lat"),
        (item.get("center"), "lon", "lat"),
    ):
        if _member(holder, east) not in (None, "NaN"):
            return Feature([[_member(holder, east), _member(holder, north)]], attributes)
    return Feature(_member(geometry, "points") or _positions(geometry, place), attributes)


def read_json(text: str, label: str) -> Table:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{label}, line {error.lineno}, character {error.colno}: not valid JSON "
            f"({error.msg}). Correct it, or export the file again."
        ) from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{label} is not usable GeoJSON: {error}") from error
    items = (
        document.get("features", document.get("elements", [document]))
        if isinstance(document, dict)
        else document
    )
    if not isinstance(items, list):
        raise InputError(f"{label} is JSON but not GeoJSON: it has no list of features.")
    if _member(document, "exceededTransferLimit") or _member(document, "remark"):
        warn(label, "the server says that it cut this answer short, so sites may be missing.")
    esri = _member(document, "spatialReference") or _member(
        next(iter(items), None), "geometry", "spatialReference"
    )
    declared = (
        _member(document, "crs", "properties", "name"),
        _member(document, "crs", "properties", "code"),
        *(_member(esri, key) for key in ("latestWkid", "wkid", "wkt")),
    )
    features = (_feature(item, f"{label}, feature {n}") for n, item in enumerate(items, start=1))
    return _table(features, label, next((str(crs) for crs in declared if crs), None))


def _placemark(mark: Any) -> Feature:
    points = [
        (found.text or "").strip().split(",")
        for found in mark.iterfind(".//{*}Point/{*}coordinates")
    ]
    attributes = {"name": mark.findtext("{*}name")}
    attributes |= {
        data.get("name", ""): data.findtext("{*}value") for data in mark.iterfind(".//{*}Data")
    }
    attributes |= {data.get("name", ""): data.text for data in mark.iterfind(".//{*}SimpleData")}
    return Feature(points, attributes)


def read_kml(text: str, label: str) -> Table:
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(text.lstrip())
        kind = root.tag.rpartition("}")[2]
    except DefusedXmlException as error:
        raise InputError(
            f"{label} declares XML entities, which are never expanded. Remove them."
        ) from error
    except ElementTree.ParseError:
        if "<html" not in text[:1000].lower():
            raise
        kind = "html"
    if kind not in ("kml", "Document", "Folder"):
        raise InputError(
            f"{label} is {_OTHER_XML.get(kind, 'XML')}, not KML. Save a table as CSV, or convert a "
            "map with ogr2ogr -f GeoJSON."
        )
    if root.find(".//{*}NetworkLink") is not None:
        warn(label, "its links to other files are never followed. Save their places into it.")
    return _table(map(_placemark, root.iterfind(".//{*}Placemark")), label, None)


def _wkb_points(wkb: bytes | None) -> list[Any]:
    """Of a point or multipoint in well-known binary, with any number of dimensions."""
    if not wkb:
        return []
    order = "<" if wkb[0] else ">"
    kind = (struct.unpack_from(f"{order}I", wkb, 1)[0] & 0xFFFF) % 1000
    if kind == 4 and (count := struct.unpack_from(f"{order}I", wkb, 5)[0]):
        return [
            p
            for at in range(9, len(wkb), (len(wkb) - 9) // count)
            for p in _wkb_points(wkb[at : at + 21])
        ]
    point = struct.unpack_from(f"{order}dd", wkb, 5) if kind == 1 else (np.nan,)
    return [] if np.isnan(point[0]) else [point]


def read_geoparquet(read: pa.Table, metadata: bytes, label: str) -> Table:
    geo = json.loads(metadata)
    crs = geo["columns"][name := geo["primary_column"]].get("crs")
    features = (Feature(_wkb_points(row.pop(name)), row) for row in read.to_pylist())
    return _table(features, label, json.dumps(crs) if crs else None)


def sidecars(path: Path) -> list[Path]:
    """The other files of a shapefile."""
    named = (path.with_suffix(s.upper() if path.suffix.isupper() else s) for s in _SIDECARS)
    return [other for other in named if other.is_file()] if path.suffix.lower() == ".shp" else []


def read_gis(
    files: dict[str, bytes], label: str, choose: Callable[[str, Sequence[str]], str]
) -> Table:
    """A shapefile or a GeoPackage, by suffix. GDAL sees only copies of these, in a folder apart."""
    files = {suffix.lower(): data for suffix, data in files.items()}
    main = ".gpkg" if ".gpkg" in files else ".shp"
    if main == ".shp" and not (files[main].startswith(b"\0\0\x27\x0a") and ".shx" in files):
        raise InputError(
            f"{label} is not a whole shapefile: it needs its .shp, .shx and .dbf files."
        )
    pyogrio = import_extra("pyogrio", "gis")
    with tempfile.TemporaryDirectory() as folder:
        for suffix in files.keys() & {main, *_SIDECARS}:
            Path(folder, f"sites{suffix}").write_bytes(files[suffix])
        path = Path(folder, f"sites{main}")
        layer = (
            choose("layer", [name for name, kind in pyogrio.list_layers(path) if kind])
            if main == ".gpkg"
            else None
        )
        meta, _, shapes, fields = pyogrio.raw.read(path, layer=layer, force_2d=True)
    columns = dict(zip(meta["fields"], (values.tolist() for values in fields), strict=True))
    features = (
        Feature(_wkb_points(wkb), {k: v[n] for k, v in columns.items()})
        for n, wkb in enumerate(shapes)
    )
    return _table(features, label, meta["crs"])
