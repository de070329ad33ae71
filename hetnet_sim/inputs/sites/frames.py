"""How metres from the origin turn back into a site file's coordinates, and into degrees."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.units import Floats

NO_SINGLE_SCALE = 0.0
"""The `unit_m` of a mirrored, turned or stretched grid, which is converted by way of degrees."""


class Frame(NamedTuple):
    """The origin of a run's positions, in the terms of its site file. Runs store it."""

    east: float  # of the origin, in degrees or in the grid's unit
    north: float
    unit_m: float | None = None  # on the ground; None for degrees
    stated_m: float | None = None  # the unit that the file's header names
    crs: str | None = None  # of a grid that is tied to the Earth
    system_units: float = 1.0  # in one of the file's

    @property
    def on_earth(self) -> bool:
        """Whether positions can be given in degrees."""
        return self.unit_m is None or self.crs is not None

    def coordinates(self, positions: Floats) -> Floats:
        """Rows of metres from the origin, as east and north in the terms of the origin."""
        origin = np.array([self.east, self.north])
        if self.unit_m is None:
            return _degrees_at(positions, origin)
        if self.unit_m != NO_SINGLE_SCALE:
            return positions / self.unit_m + origin
        from hetnet_sim.inputs.sites.coordinates import from_degrees, parse_crs, to_degrees

        crs = parse_crs(str(self.crs), "the sites' system")
        origin_deg = to_degrees(origin[None] * self.system_units, crs)[0]
        return from_degrees(_degrees_at(positions, origin_deg), crs) / self.system_units

    def positions(self, coordinates: Floats) -> Floats:
        """The inverse of `coordinates`."""
        from hetnet_sim.inputs.sites.coordinates import around, parse_crs, to_degrees

        origin = np.array([self.east, self.north])
        if self.unit_m is None:
            return around(coordinates, origin)
        if self.unit_m != NO_SINGLE_SCALE:
            return (coordinates - origin) * self.unit_m
        crs = parse_crs(str(self.crs), "the sites' system")
        origin_deg = to_degrees(origin[None] * self.system_units, crs)[0]
        return around(to_degrees(coordinates * self.system_units, crs), origin_deg)

    def on_map(self, positions: Floats) -> Floats:
        """Longitude and latitude on WGS 84 if the frame is on the Earth; else its coordinates."""
        points = self.coordinates(positions)
        if self.crs is None:
            return points
        from hetnet_sim.inputs.sites.coordinates import parse_crs, to_degrees

        return to_degrees(points * self.system_units, parse_crs(self.crs, "the sites' system"))


def _degrees_at(positions: Floats, origin: Floats) -> Floats:
    from pyproj import Geod

    east, north = np.vstack([np.zeros((2, 2)), positions]).T  # one point would be a scalar
    longitudes, latitudes = np.tile(origin, (len(east), 1)).T
    bearings = np.degrees(np.arctan2(east, north))
    ends = Geod(ellps="WGS84").fwd(longitudes, latitudes, bearings, np.hypot(east, north))
    return np.column_stack(ends[:2])[2:]


PLAIN = Frame(0.0, 0.0, 1.0)
