"""Angles in their many spellings, coordinate systems, and metres from an origin."""

import re
from typing import TYPE_CHECKING

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.tables.cells import quoted
from hetnet_sim.inputs.tables.numbers import convert_rest, plain_floats
from hetnet_sim.inputs.tables.table import Cells
from hetnet_sim.units import Bools, Floats

if TYPE_CHECKING:
    from pyproj import CRS

_PART = r"(\d+(?:\.\d+)?)"
_ANGLE = re.compile(
    rf"([-+NSEW]?) ?{_PART}(?:(?: ?[°ºD:-] ?| ){_PART}(?:(?: ?['′’M:-] ?| ){_PART})?)?"
    r" ?(?:[°ºD'′’M\"″”]|'')? ?([NSEW]?)"
)
_PACKED = re.compile(r"(\d{2,3})(\d\d)(\d\d(?:\.\d+)?) ?([NSEW])")
# The hemisphere in place of the degree sign: 19E20'10" or 19E2010.
_LETTER_INSIDE = re.compile(r"(\d{1,3}) ?([NSEW]) ?(?:(\d\d)(\d\d)|(\d\d?['′’].*))")
_SHORTEST_DEGREE_M = 110_000.0  # of latitude
TRUE_SCALE = 0.005  # a grid that stretches distances by less is taken as it is
MAX_ROTATION_DEG = 45.0  # of a grid whose own north is kept


def _angle(text: str, hemispheres: str) -> float | None:
    # In 48d12m04s, the small s is for seconds, and a capital one for south.
    text = re.sub(r"(?<=m)( ?[\d.,]+)s", r'\1"', " ".join(text.split()))
    text = text.upper().replace(",", ".").replace("−", "-")
    if inside := _LETTER_INSIDE.fullmatch(text):
        text = inside.expand(r"\1 \5\2" if inside[5] else r"\1 \3 \4\2")
    match = _ANGLE.fullmatch(_PACKED.sub(r"\1 \2 \3\4", text) if _PACKED.fullmatch(text) else text)
    if not match:
        return None
    sign = match[1] + match[5]
    parts = [part for part in match.groups()[1:4] if part]
    degrees, minutes, seconds = (float(part or 0) for part in match.groups()[1:4])
    if (
        sign not in ("", "+", "-", *hemispheres)
        or max(minutes, seconds) > 60
        or "." in "".join(parts[:-1])
    ):
        return None
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if sign in ("-", "S", "W") else 1)


def read_angles(column: Cells, hemispheres: str) -> Floats:
    """Degrees have no thousands, so a comma can only be a decimal mark."""

    def convert(row: int, text: str) -> float:
        if (value := _angle(text, hemispheres)) is None:
            example = f"40.7484 or 40°44'54\"{hemispheres[0]}"
            raise column.error(row, f"is not an angle in degrees, such as {example}.")
        return value

    values, others = plain_floats(column, "," if "," in column[0] else ".")
    others |= column.matches(r"^\d+E\d{4}$")  # east, not an exponent
    return convert_rest(column, values, others, convert)


def on_earth(coordinates: Floats) -> Bools:
    """Longitudes may run from -180 to 180 or from 0 to 360."""
    lon, lat = coordinates.T
    return (np.abs(lat) <= 90) & (lon >= -180) & (lon <= 360)


def parse_crs(text: str, source: str) -> "CRS":
    """The coordinate system that the text names. `source` opens the message if there is none."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    # These would have PROJ open the files or addresses that they name.
    if not re.search(r"(?i)grids|PARAMETERFILE|file=|init=(?!epsg:)", text):
        for spelling in (text, f"ESRI:{text}"):
            try:
                crs = CRS.from_user_input(spelling)
            except CRSError:
                continue
            if crs.is_geographic or crs.is_projected:
                return crs
    raise InputError(f'{source} {quoted(text)} is not a known map system, such as "EPSG:2263".')


def to_degrees(coordinates: Floats, crs: "CRS") -> Floats:
    """Longitude and latitude on WGS 84; infinite for a point that the system cannot hold."""
    return _transform(coordinates, crs, "FORWARD")


def from_degrees(degrees: Floats, crs: "CRS") -> Floats:
    """The inverse of `to_degrees`."""
    return _transform(degrees, crs, "INVERSE")


def _transform(points: Floats, crs: "CRS", direction: str) -> Floats:
    from pyproj import Transformer, network

    # With PROJ_NETWORK=ON, which conda sets, PROJ would download grid files.
    was_enabled = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        transformer = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        first, second = points.T.tolist() if len(points) == 1 else points.T
        return np.column_stack(transformer.transform(first, second, direction=direction))
    finally:
        network.set_network_enabled(was_enabled)


def around(degrees: Floats, origin: Floats, reach_m: float = np.inf) -> Floats:
    """Metres east and north that keep each point's bearing and distance from the origin.

    A point that is plainly beyond `reach_m` is put at infinity, which saves most of the work.
    """
    from pyproj import Geod

    apart = np.abs((degrees - origin + 180) % 360 - 180) * _SHORTEST_DEGREE_M
    narrowing = np.cos(np.radians(min(abs(origin[1]) + reach_m / _SHORTEST_DEGREE_M, 90)))
    near = (apart[:, 1] <= reach_m) & (apart[:, 0] * narrowing <= 2 * reach_m)
    # pyproj would take an array of one for a scalar.
    ends = np.vstack([origin, origin, degrees[near]])
    bearings, _, metres = Geod(ellps="WGS84").inv(*np.tile(origin, (len(ends), 1)).T, *ends.T)
    offsets = np.full(degrees.shape, np.inf)
    angles = np.radians(bearings[2:])
    offsets[near] = metres[2:, None] * np.column_stack([np.sin(angles), np.cos(angles)])
    return offsets


def ground_metres(crs: "CRS", at: Floats) -> float | None:
    """The ground distance of one unit of a grid, about a point of it.

    None if no single scale will do: the grid is mirrored, turned far from north, or stretched
    more one way than the other.
    """
    stated = crs.axis_info[0].unit_conversion_factor
    degrees = to_degrees(at + np.array([[0, 0], [1.0, 0], [0, 1]]), crs)
    if not np.isfinite(degrees).all():
        return stated
    axes = around(degrees[1:], degrees[0])  # a row for a step along each: metres east and north
    true = float(np.hypot(*axes.T).mean())
    scales = np.linalg.svd(axes, compute_uv=False)
    rotation_deg = np.degrees(np.arctan2(axes[1, 0], axes[1, 1]))
    if (
        np.linalg.det(axes) <= 0
        or abs(rotation_deg) > MAX_ROTATION_DEG
        or np.abs(scales / true - 1).max() > TRUE_SCALE
    ):
        return None
    return stated if abs(true / stated - 1) < TRUE_SCALE else true
