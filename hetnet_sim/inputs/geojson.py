"""Points from a GeoJSON file (RFC 7946)."""

import json
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.cells import quoted
from hetnet_sim.units import Floats

# Names of WGS 84, and of the datums that lie within a metre or two of it.
_DEGREES = re.compile(r"(CRS:?84|\b4326|\b4258|\b4269|\b4979)$", re.IGNORECASE)


@dataclass(frozen=True)
class Points:
    coordinates: Floats  # (n, 2), in the file's order
    properties: list[dict[str, Any]]
    features: list[int]  # the feature, from 1, that each point belongs to
    skipped: list[int]  # features that are not points
    projection: str | None  # a declared system other than degrees


def read_points(text: str, label: str) -> Points:
    document = _parse(text, label)
    coordinates, properties, features, skipped = [], [], [], []
    for number, feature in enumerate(_features(document, label), start=1):
        place = f"{label}, feature {number}"
        if not isinstance(feature, dict) or _kind(feature) == "":
            raise InputError(f"{place} is not a GeoJSON feature: it has no type or geometry.")
        positions = _positions(feature.get("geometry", feature), place)
        if not positions:
            skipped.append(number)
        own = feature.get("properties")
        named = {"id": feature["id"]} if "id" in feature else {}
        for position in positions:
            coordinates.append(_pair(position, place))
            properties.append(named | (own if isinstance(own, dict) else {}))
            features.append(number)
    if not coordinates:
        raise InputError(f"{label} has no Point features. Export the sites as points.")
    return Points(np.array(coordinates), properties, features, skipped, _projection(document))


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


def _kind(item: Any) -> str:
    if not isinstance(item, dict):
        return ""
    return str(item.get("type", "feature" if "geometry" in item else "")).lower()


def _features(document: Any, label: str) -> list[Any]:
    features = document.get("features", [document]) if isinstance(document, dict) else document
    if not isinstance(features, list):
        raise InputError(f"{label} is JSON but not GeoJSON: it has no list of features.")
    return features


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


def _pair(position: Any, place: str) -> list[float]:
    if isinstance(position, list) and len(position) >= 2:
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


def _projection(document: Any) -> str | None:
    crs = document.get("crs") if isinstance(document, dict) else None
    details = crs.get("properties") if isinstance(crs, dict) else None
    name = details.get("name", details.get("code")) if isinstance(details, dict) else None
    return None if name is None or _DEGREES.search(str(name)) else str(name)
