"""Where the hubs stand, and the area that they serve. Points are complex: east + j north."""

from dataclasses import dataclass

import numpy as np

from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.units import Bools, Complexes, Floats

SIXTHS = np.exp(1j * np.pi / 3 * np.arange(6))  # the directions of a site's neighbours


@dataclass(frozen=True)
class Layout:
    sites: Complexes
    shifts: Complexes  # of the images that wrap around; empty without any
    radius_m: float  # of a site's circle, or of the circle around its hexagon
    hexagonal: bool
    centre: complex | None = None  # of an area that is set apart from the sites

    @property
    def cells(self) -> Complexes:
        """The middle of each circle or hexagon."""
        return self.sites if self.centre is None else np.array([self.centre])

    def offsets(self, receivers: Complexes, transmitters: Complexes) -> Complexes:
        """(receivers, transmitters), from the nearest image of each transmitter."""
        direct = receivers[:, None] - transmitters
        if not len(self.shifts):
            return direct
        # Of the six images, only the one that lies most along the offset can be nearer.
        turns = np.rint(np.angle(direct / self.shifts[0]) * 3 / np.pi).astype(np.int64)
        wrapped = direct - self.shifts[turns]
        return np.where(np.abs(wrapped) < np.abs(direct), wrapped, direct)

    def covers(self, rows: Floats) -> Bools:
        """Which of these positions (n, 2) lie in some cell."""
        points = rows[:, 0] + 1j * rows[:, 1]
        inside = np.zeros(len(rows), bool)
        for site in self.cells:
            distances = np.abs(points - site)
            if self.hexagonal:
                across = np.abs(((points - site)[:, None] / SIXTHS[:3]).real).max(axis=1)
                distances = across * 2 / np.sqrt(3)
            inside |= distances <= self.radius_m * (1 + 1e-12)
        return inside


def layout_of(
    scenario: Scenario, hubs: Floats | None = None, centre: complex | None = None
) -> Layout:
    """`hubs` holds the positions (n, 2) from `hub.file`. A grid is numbered ring by ring."""
    network = scenario.network
    none = np.empty(0, complex)
    if network.layout != "hex":
        sites = np.zeros(1, complex) if hubs is None else hubs[:, 0] + 1j * hubs[:, 1]
        return Layout(sites, none, scenario.cell.radius_m, False, centre)
    rings = network.rings
    spacing_m = network.spacing_m
    grid = [0j] + [
        side * (ring + step * SIXTHS[2])
        for ring in range(1, rings + 1)
        for side in SIXTHS
        for step in range(ring)
    ]
    shifts = spacing_m * (rings + 1 + rings * SIXTHS[1]) * SIXTHS if network.wrap_around else none
    return Layout(spacing_m * np.array(grid), shifts, spacing_m / np.sqrt(3), True)
