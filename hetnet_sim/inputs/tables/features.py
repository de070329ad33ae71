"""The features of a map file as a table: a row for each point, with its attributes."""

import json
import struct
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.tables.cells import as_cell, counted, listed, quoted
from hetnet_sim.inputs.tables.source import Source
from hetnet_sim.inputs.tables.table import CELL_BYTES, Table, as_arrow, warn


class Feature(NamedTuple):
    """One object on a map."""

    points: list[Any]  # each east, then north; none for a line or an area
    attributes: dict[str, Any]


def table_of_features(source: Source, features: Iterable[Feature | None], crs: str | None) -> Table:
    """The first two columns are east and north. None keeps the number of what is no feature."""
    numbers: list[int] = []
    pairs: list[list[float]] = []
    rows: list[dict[str, str]] = []
    keys: dict[str, None] = {}
    skipped = []
    text_bytes = 0
    for number, feature in enumerate(features, start=1):
        if feature is None:
            continue
        if not feature.points:
            skipped.append(f"feature {number}")
            continue
        cells = {key: as_cell(value) for key, value in feature.attributes.items()}
        keys.update(dict.fromkeys(cells))
        for point in feature.points:
            numbers.append(number)
            pairs.append(_pair(point, f"{source.label}, feature {number}"))
            rows.append(cells)
        # Every point repeats its feature's attributes, and has a cell for those of all others.
        text_bytes += len(feature.points) * sum(map(len, cells.values()))
        source.check_size(text_bytes + CELL_BYTES * len(rows) * len(keys))
    if not rows:
        raise InputError(f"{source.label} has no Point features. Export the sites as points.")
    if skipped:
        count = counted(len(skipped), "feature")
        warn(source.label, f"Skipped {count} without a point: {listed(skipped)}.")
    columns = [as_arrow([str(pair[side]) for pair in pairs]) for side in (0, 1)]
    columns += [as_arrow([row.get(key, "") for row in rows]) for key in keys]
    header = ["", "", *keys]
    return Table(source.label, header, columns, np.array(numbers), "feature", mapped=True, crs=crs)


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


def wkb_points(wkb: bytes | None) -> list[Any]:
    """The points of a point or multipoint in well-known binary, of any number of dimensions."""
    if not wkb:
        return []
    order = "<" if wkb[0] else ">"
    kind = (struct.unpack_from(f"{order}I", wkb, 1)[0] & 0xFFFF) % 1000
    if kind == 4 and (count := struct.unpack_from(f"{order}I", wkb, 5)[0]):
        return [
            p
            for at in range(9, len(wkb), (len(wkb) - 9) // count)
            for p in wkb_points(wkb[at : at + 21])
        ]
    point = struct.unpack_from(f"{order}dd", wkb, 5) if kind == 1 else (np.nan,)
    return [] if np.isnan(point[0]) else [point]
