"""Where the hubs stand, and the area that they serve. Points are complex: east + j north."""

from dataclasses import dataclass

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.units import Bools, Complexes, Floats

SIXTHS = np.exp(1j * np.pi / 3 * np.arange(6))  # the directions of a site's neighbours


@dataclass(frozen=True)
class Layout:
    sites: Complexes
    shifts: Complexes  # of the images that wrap around; empty without any
    radius_m: float  # of a site's circle, or of the circle around its hexagon
    hexagonal: bool

    def offsets(self, receivers: Complexes, transmitters: Complexes) -> Complexes:
        """(receivers, transmitters), from the nearest image of each transmitter."""
        direct = nearest = receivers[:, None] - transmitters
        for shift in self.shifts:
            nearest = np.where(np.abs(direct - shift) < np.abs(nearest), direct - shift, nearest)
        return nearest

    def covers(self, rows: Floats) -> Bools:
        """Which of these positions (n, 2) lie in some site's cell."""
        points, inside = rows[:, 0] + 1j * rows[:, 1], np.zeros(len(rows), bool)
        for site in self.sites:
            distances = np.abs(points - site)
            if self.hexagonal:
                across = np.abs(((points - site)[:, None] / SIXTHS[:3]).real).max(axis=1)
                distances = across * 2 / np.sqrt(3)
            inside |= distances <= self.radius_m * (1 + 1e-12)
        return inside

    def in_cell(self, rng: np.random.Generator, count: int) -> Complexes:
        """Points uniform in a cell about the origin. Asking for more keeps the first ones."""
        if not self.hexagonal:
            area, turn = rng.random((count, 2)).T
            return np.sqrt(area * self.radius_m**2) * np.exp(2j * np.pi * turn)
        # A hexagon is three rhombi, each between two corners that lie 120° apart.
        along, across, third = rng.random((count, 3)).T
        corner = 1j * self.radius_m * SIXTHS[2 * (3 * third).astype(int)]
        return corner * (along + across * SIXTHS[2])

    def in_each_cell(self, rng: np.random.Generator, count: int) -> Complexes:
        """`count` points for each site, site by site."""
        points = self.in_cell(rng, count * len(self.sites)).reshape(count, -1)
        return (points + self.sites).T.ravel()

    def anywhere(self, rng: np.random.Generator, count: int, clear_m: float) -> Complexes:
        """Points uniform over all cells together, at least `clear_m` from every site."""
        found = np.empty(0, complex)
        for _ in range(1000):
            points = self.sites[rng.integers(len(self.sites), size=count)] + self.in_cell(
                rng, count
            )
            distances = np.abs(points[:, None] - self.sites)
            # A point where circles overlap could have come from any of them.
            sources = 1 if self.hexagonal else (distances <= self.radius_m).sum(axis=1)
            kept = (rng.random(count) * sources < 1) & (distances.min(axis=1) >= clear_m)
            if len(found := np.concatenate([found, points[kept]])) >= count:
                return found[:count]
        raise InputError("macro.min_distance_m leaves no room for users.uniform_share")


def layout_of(scenario: Scenario, hubs: Floats | None = None) -> Layout:
    """`hubs` holds the positions (n, 2) from `hub.file`. A grid is numbered ring by ring."""
    network, none = scenario.network, np.empty(0, complex)
    if network.layout != "hex":
        sites = np.zeros(1, complex) if hubs is None else hubs[:, 0] + 1j * hubs[:, 1]
        return Layout(sites, none, scenario.cell.radius_m, False)
    rings, spacing_m = network.rings, network.spacing_m
    grid = [0j] + [
        side * (ring + step * SIXTHS[2])
        for ring in range(1, rings + 1)
        for side in SIXTHS
        for step in range(ring)
    ]
    shifts = spacing_m * (rings + 1 + rings * SIXTHS[1]) * SIXTHS if network.wrap_around else none
    return Layout(spacing_m * np.array(grid), shifts, spacing_m / np.sqrt(3), True)
