"""How metres from the origin turn back into a site file's coordinates, and into degrees."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.units import Floats


class Frame(NamedTuple):
    east: float  # of the origin, in degrees or in the grid's unit
    north: float
    unit_m: float | None = None  # on the ground; None for degrees
    stated_m: float | None = None  # the unit that the file's header names
    crs: str | None = None  # of a grid that is tied to the Earth
    system_units: float = 1.0  # in one of the file's

    @property
    def on_earth(self) -> bool:
        return self.unit_m is None or self.crs is not None

    def coordinates(self, positions: Floats) -> Floats:
        """Rows of east and north, in the terms of the origin."""
        if self.unit_m is not None:
            return positions / self.unit_m + [self.east, self.north]
        from pyproj import Geod

        east, north = np.vstack([np.zeros((2, 2)), positions]).T  # one point would be a scalar
        starts = np.full(len(east), self.east), np.full(len(east), self.north)
        bearings = np.degrees(np.arctan2(east, north))
        ends = Geod(ellps="WGS84").fwd(*starts, bearings, np.hypot(east, north))
        return np.column_stack(ends[:2])[2:]

    def on_map(self, positions: Floats) -> Floats:
        """Longitude and latitude on WGS 84 if the frame is on the Earth; else its coordinates."""
        points = self.coordinates(positions)
        if self.crs is None:
            return points
        from hetnet_sim.inputs.sites.coordinates import parse_crs, to_degrees

        return to_degrees(points * self.system_units, parse_crs(self.crs, "the sites' system"))


PLAIN = Frame(0.0, 0.0, 1.0)
