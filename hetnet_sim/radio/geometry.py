"""Where SAPs and users are, and how users move."""

from collections.abc import Callable

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.models import Walk
from hetnet_sim.scenario.layout import SIXTHS, Layout
from hetnet_sim.units import Bools, Complexes, Floats, Ints

FORGETTING_RANGES = 10  # a walk this many times its range passes about 11 waypoints


def scatter(rng: np.random.Generator, count: int, outer_m: float, inner_m: float = 0) -> Complexes:
    """Points uniform in a ring about the origin. Asking for more keeps the first ones."""
    area, turn = rng.random((count, 2)).T
    return np.sqrt(inner_m**2 + area * (outer_m**2 - inner_m**2)) * np.exp(2j * np.pi * turn)


def _in_cell(layout: Layout, rng: np.random.Generator, count: int) -> Complexes:
    """Points uniform in a cell about the origin. Asking for more keeps the first ones."""
    if not layout.hexagonal:
        return scatter(rng, count, layout.radius_m)
    # A hexagon is three rhombi, each between two corners that lie 120° apart.
    along, across, third = rng.random((count, 3)).T
    corner = 1j * layout.radius_m * SIXTHS[2 * (3 * third).astype(int)]
    return corner * (along + across * SIXTHS[2])


def in_each_cell(layout: Layout, rng: np.random.Generator, count: int) -> Complexes:
    """`count` points for each site, site by site."""
    points = _in_cell(layout, rng, count * len(layout.sites)).reshape(count, -1)
    return (points + layout.sites).T.ravel()


def anywhere(layout: Layout, rng: np.random.Generator, count: int, clear_m: float) -> Complexes:
    """Points uniform over all cells together, at least `clear_m` from every site."""
    cells = layout.cells
    found = np.empty(0, complex)
    for _ in range(1000):
        points = cells[rng.integers(len(cells), size=count)] + _in_cell(layout, rng, count)
        # A point where circles overlap could have come from any of them.
        inside = np.abs(points[:, None] - cells) <= layout.radius_m
        sources = 1 if layout.hexagonal else inside.sum(axis=1)
        clear = np.abs(points[:, None] - layout.sites).min(axis=1) >= clear_m
        kept = (rng.random(count) * sources < 1) & clear
        if len(found := np.concatenate([found, points[kept]])) >= count:
            return found[:count]
    raise InputError("macro.min_distance_m leaves no room for users.uniform_share")


def as_rows(points: Complexes) -> Floats:
    """A view (n, 2) of east and north, which is how users' code sees positions."""
    return points.view(float).reshape(-1, 2)


def as_points(rows: Floats) -> Complexes:
    return rows[:, 0] + 1j * rows[:, 1]


class Waypoints:
    """Random-waypoint walks at constant speed, each within `range_m` of the user's home SAP.

    `may_step` says which steps, from one position to the next, are possible. A user whose step is
    not waits, and turns towards a new waypoint.
    """

    state_fields = ("goals",)

    def __init__(
        self,
        step_m: float,
        range_m: float,
        rng: np.random.Generator,
        homes: Complexes,
        may_step: Callable[[Complexes, Complexes], Bools] | None = None,
    ) -> None:
        self.may_step = may_step
        self.step_m = step_m
        self.range_m = range_m
        self.goals = homes + scatter(rng, len(homes), self.range_m)

    def move(self, walk: Walk, steps: int = 1) -> Floats:
        """Several steps at once are cut short where the start has long been forgotten."""
        positions = as_points(walk.positions_m)
        homes = as_points(walk.homes_m)
        distance_m = max(min(steps * self.step_m, FORGETTING_RANGES * self.range_m), self.step_m)
        left = np.full(len(positions), float(distance_m))
        while (arriving := np.abs(self.goals - positions) <= left).any():
            left[arriving] -= np.abs(self.goals - positions)[arriving]
            positions[arriving] = self.goals[arriving]
            fresh = scatter(walk.rng, int(arriving.sum()), self.range_m)
            self.goals[arriving] = homes[arriving] + fresh
        positions = positions + left * np.exp(1j * np.angle(self.goals - positions))
        if self.may_step:
            before = as_points(walk.positions_m)
            stopped = ~self.may_step(before, positions)
            positions[stopped] = before[stopped]
            fresh = scatter(walk.rng, int(stopped.sum()), self.range_m)
            self.goals[stopped] = homes[stopped] + fresh
        return as_rows(positions)


def associate(gains: np.ndarray, serving: Ints, alive: np.ndarray, hysteresis: float) -> Ints:
    """Each user's SAP: the present one, unless a live SAP beats it by the hysteresis factor."""
    heard = gains * alive
    users = np.arange(len(serving))
    best = heard.argmax(axis=1)
    return np.where(heard[users, best] > hysteresis * heard[users, serving], best, serving)
