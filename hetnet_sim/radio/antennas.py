"""The hubs' arrays (3GPP TR 38.901, section 7.3) and the SAPs' backhaul antennas.

An array has rows of antennas half a wavelength apart. Each antenna is a column of elements, also
half a wavelength apart, with a fixed beam.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.scenario.schema import Hub
from hetnet_sim.units import Complexes, Floats, Ints, from_db

BEAMWIDTH_DEG = 65.0
FLOOR_DB = 30.0


class ReceiveAntenna(NamedTuple):
    """A receiver's antenna, which points at its own site. At an angle ψ from there, in dB,

        G(ψ) = peak − min(12 (ψ / beamwidth)², 30)

    This is the form of TR 38.901's element, with the same width in azimuth and in elevation.
    """

    peak_db: float = 0.0
    beamwidth_deg: float | None = None  # between the half-power points; None is isotropic

    def gains(self, offsets: Complexes, slopes: Floats, own_sites: Ints) -> Floats:
        """(receivers, sites) along each straight line. The arguments are as in `Arrays`."""
        if self.beamwidth_deg is None:
            return np.full(offsets.shape, from_db(self.peak_db))
        own = (np.arange(len(offsets))[:, None], own_sites[:, None])
        bearings = np.angle(offsets)
        # The haversine formula, which is exact at small angles too.
        across = np.cos(slopes) * np.cos(slopes[own]) * np.sin((bearings - bearings[own]) / 2) ** 2
        haversine = np.sin((slopes - slopes[own]) / 2) ** 2 + across
        off_axis_deg = np.degrees(2 * np.arcsin(np.sqrt(np.minimum(haversine, 1))))
        rejection_db = np.minimum(12 * (off_axis_deg / self.beamwidth_deg) ** 2, FLOOR_DB)
        return from_db(self.peak_db - rejection_db)


class Arrays:
    """Sector s of site h has the number h · sectors + s.

    `offsets` are horizontal, from the site to the receiver, and `slopes` are the angles at which
    receivers lie above the horizon.
    """

    def __init__(
        self, hub: Hub, sectors: int = 1, directional: bool = False, sees_elevation: bool = False
    ) -> None:
        """A plain row of isotropic elements ignores elevation, unless `sees_elevation`."""
        self.hub = hub
        self.sectors = sectors
        self.directional = directional
        self.bearings = np.radians(hub.azimuth_deg + 360 / sectors * np.arange(sectors))
        is_plain = not (directional or hub.rows * hub.elements > 1 or hub.mechanical_tilt_deg)
        self.is_line = is_plain and not sees_elevation

    def _direction(self, offsets: Complexes, slopes: Floats, sectors: Ints) -> list[Floats]:
        """A unit vector in the array's own frame: ahead, to the right, and up."""
        turn = np.pi / 2 - np.angle(offsets) - self.bearings[sectors % self.sectors]
        if self.is_line:  # it lies in the plane of its receivers
            return [np.cos(turn), np.sin(turn), 0 * turn]
        ahead = np.cos(slopes) * np.cos(turn)
        up = np.sin(slopes)
        cos, sin = (f(np.radians(self.hub.mechanical_tilt_deg)) for f in (np.cos, np.sin))
        return [ahead * cos - up * sin, np.cos(slopes) * np.sin(turn), ahead * sin + up * cos]

    def gains(self, offsets: Complexes, slopes: Floats, sectors: Ints) -> Floats | float:
        """Of one antenna, over the peak of one element."""
        gains: Floats | float = 1.0
        if self.is_line:
            return gains
        ahead, right, up = self._direction(offsets, slopes, sectors)
        if self.directional:
            angles = np.degrees([np.arcsin(np.clip(up, -1, 1)), np.arctan2(right, ahead)])
            gains = from_db(-np.minimum(12 * ((angles / BEAMWIDTH_DEG) ** 2).sum(axis=0), FLOOR_DB))
        count = self.hub.elements
        off_beam = (up + np.sin(np.radians(self.hub.tilt_deg))) / 2
        off_beam -= np.round(off_beam)
        return gains * count * (np.sinc(count * off_beam) / np.sinc(off_beam)) ** 2

    def angles_deg(self, offsets: Complexes, slopes: Floats, sectors: Ints) -> Floats:
        """Azimuths and then elevations, from the array's broadside."""
        ahead, right, up = self._direction(offsets, slopes, sectors)
        return np.degrees([np.arctan2(right, ahead), np.arcsin(np.clip(up, -1, 1))])

    def grid(self) -> tuple[Ints, Ints]:
        """Each antenna's row and column."""
        return np.divmod(np.arange(self.hub.antennas), self.hub.antennas // self.hub.rows)

    def response(self, offsets: Complexes, slopes: Floats, sectors: Ints) -> Complexes:
        """(receivers, M)."""
        (_, right, up) = self._direction(offsets, slopes, sectors)
        (rows, columns) = self.grid()
        return np.exp(
            1j * np.pi * (np.outer(right, columns) + np.outer(up, rows * self.hub.elements))
        )

    def colouring(self, correlation: float) -> Complexes:
        """R^½, where correlation falls by this factor with each row and each column between."""
        apart = sum(np.abs(np.subtract.outer(places, places)) for places in self.grid())
        return np.linalg.cholesky(correlation**apart).T.astype(complex)
