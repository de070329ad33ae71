"""Channels from the sectors' arrays to single antennas, and which sector each receiver has."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.slot.network import SectorPaths
from hetnet_sim.radio.antennas import Arrays
from hetnet_sim.radio.fading import Fader
from hetnet_sim.radio.large_scale import LargeScale
from hetnet_sim.scenario.schema import ArrayLink
from hetnet_sim.units import Bools, Complexes, Floats, Ints

FAILED = 1e-30  # of a site's gains. Receivers attach to it only if all sites have failed


class Rays(NamedTuple):
    """For a list of pairs of a receiver and a sector."""

    gains: Floats
    scattered: Floats  # the share of the gain
    amplitudes: Floats  # of the scattered part
    direct: Complexes | None


class ArrayChannel:
    """h = √d (√(K/(K+1)) a(θ) + √(1/(K+1)) z R^½), where d includes the antenna's pattern.

    Each receiver has that from its best sector. `cross` fades the next best, if there are any.
    A site's own power is folded into its gains as a boost, so that all budgets are equal.
    """

    state_fields = ("large_scale", "fader", "cross")

    def __init__(
        self,
        link: ArrayLink,
        large_scale: LargeScale,
        fader: Fader,
        arrays: Arrays,
        cross: Fader | None = None,
        boosts: Floats | float = 1.0,
    ) -> None:
        self.boosts = boosts
        self.large_scale, self.fader, self.arrays, self.cross = large_scale, fader, arrays, cross
        self.rician, correlation = link.fading == "rician", link.antenna_correlation
        self.colouring = arrays.colouring(correlation) if correlation else None
        self.heard = cross.shape[0] // fader.shape[0] if cross else 0
        self.alive: Bools = np.ones(large_scale.gains.shape[1], bool)
        self.all_gains, self.reach, self.own, self.others = self._attach()

    @property
    def gains(self) -> Floats:
        return self.own.gains

    @property
    def own_boosts(self) -> Floats | None:
        if isinstance(self.boosts, float):
            return None
        return self.boosts[self.reach.paths[:, 0] // self.arrays.sectors]

    def _rays(self, gains: Floats, sectors: Ints) -> Rays:
        """For each receiver, with each of its `sectors` (N, K) in turn."""
        large, receivers = self.large_scale, np.repeat(np.arange(len(gains)), sectors.shape[1])
        sectors = sectors.ravel()
        pairs = (receivers, sectors // self.arrays.sectors)
        gains, k = gains[receivers, sectors], large.k_factors[pairs] * self.rician
        amplitudes, direct = np.sqrt(gains / (1 + k)), None
        if self.rician:
            response = self.arrays.response(large.offsets[pairs], large.slopes[pairs], sectors)
            direct = (amplitudes * np.sqrt(k))[:, None] * response
        return Rays(gains, 1 / (1 + k), amplitudes, direct)

    def _attach(self) -> tuple[Floats, SectorPaths, Rays, Rays]:
        large, arrays = self.large_scale, self.arrays
        sectors = np.arange(len(self.alive) * arrays.sectors)
        sites = sectors // arrays.sectors
        gains = large.gains[:, sites] * np.where(self.alive, self.boosts, FAILED)[sites]
        if not arrays.is_line:
            gains *= arrays.gains(large.offsets[:, sites], large.slopes[:, sites], sectors)
        paths = np.argsort(-gains, axis=1, kind="stable")[:, : 1 + self.heard]
        far = np.array(gains, order="C")
        np.put_along_axis(far, paths, 0.0, axis=1)
        reach = SectorPaths(np.array(paths, order="C"), far)
        return gains, reach, self._rays(gains, paths[:, :1]), self._rays(gains, paths[:, 1:])

    def drift(self, correlation: float) -> None:
        self.large_scale.drift(correlation)

    def follow(self, receivers: Complexes) -> None:
        """Recompute the gains, from the shadowing, the live sites and these positions."""
        self.large_scale.update(receivers)
        self.all_gains, self.reach, self.own, self.others = self._attach()

    def _faded(self, fader: Fader, rays: Rays, slot: int, count: int) -> Complexes:
        channels = fader.scaled(slot, count, rays.amplitudes)
        if self.colouring is not None:
            channels = channels @ self.colouring
        return channels if rays.direct is None else channels + rays.direct

    def draw(self, slot: int, count: int) -> Complexes:
        return self._faded(self.fader, self.own, slot, count)

    def draw_cross(self, slot: int, count: int) -> Complexes:
        """(count, N · K, M), from the K sectors that each receiver hears next best."""
        if self.cross is None:
            return np.empty((count, 0, self.fader.shape[1]), complex)
        return self._faded(self.cross, self.others, slot, count)
