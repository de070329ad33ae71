"""Where SAPs and users are, and how users move."""

import numpy as np

from hetnet_sim.units import Complexes, Ints


def scatter(rng: np.random.Generator, count: int, outer_m: float, inner_m: float = 0) -> Complexes:
    """Points uniform in a ring about the origin. Asking for more keeps the first ones."""
    area, turn = rng.random((count, 2)).T
    return np.sqrt(inner_m**2 + area * (outer_m**2 - inner_m**2)) * np.exp(2j * np.pi * turn)


class Waypoints:
    """Random-waypoint walks at constant speed, each within `range_m` of its own centre."""

    state_fields = ("rng", "positions", "goals")

    def __init__(
        self, rng: np.random.Generator, positions: Complexes, centres: Complexes, range_m: float
    ) -> None:
        self.rng, self.positions, self.centres, self.range_m = rng, positions, centres, range_m
        self.goals = centres + scatter(rng, len(centres), range_m)

    def walk(self, distance_m: float) -> None:
        positions, left = self.positions.copy(), np.full(len(self.positions), float(distance_m))
        while (arriving := np.abs(self.goals - positions) <= left).any():
            left[arriving] -= np.abs(self.goals - positions)[arriving]
            positions[arriving] = self.goals[arriving]
            fresh = scatter(self.rng, int(arriving.sum()), self.range_m)
            self.goals[arriving] = self.centres[arriving] + fresh
        self.positions = positions + left * np.exp(1j * np.angle(self.goals - positions))


def associate(gains: np.ndarray, serving: Ints, alive: np.ndarray, hysteresis: float) -> Ints:
    """Each user's SAP: the present one, unless a live SAP beats it by the hysteresis factor."""
    heard, users = gains * alive, np.arange(len(serving))
    best = heard.argmax(axis=1)
    return np.where(heard[users, best] > hysteresis * heard[users, serving], best, serving)
