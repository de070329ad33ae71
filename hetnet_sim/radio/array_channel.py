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


class LinkStatistics(NamedTuple):
    """For L pairs of a receiver and a sector."""

    gains: Floats  # (L,)
    scattered_shares: Floats  # (L,) of the gain: 1 / (K + 1)
    amplitudes: Floats  # (L,) of the scattered part
    direct_rays: Complexes | None  # (L, M)


class ArrayChannel:
    """h = √d (√(K/(K+1)) a(θ) + √(1/(K+1)) z R^½), where d includes the antenna's pattern.

    Each receiver has that from its best sector, and `cross_fader` fades the next best. A site's
    own power is folded into its gains as an offset, so that all sectors have one budget.
    This is the engine's `ChannelModel` for every channel that is not replayed from a file.
    """

    state_fields = ("large_scale", "fader", "cross_fader")

    def __init__(
        self,
        link: ArrayLink,
        large_scale: LargeScale,
        fader: Fader,
        arrays: Arrays,
        cross_fader: Fader | None = None,
        site_power_offsets: Floats | float = 1.0,
    ) -> None:
        self.large_scale = large_scale
        self.fader = fader
        self.arrays = arrays
        self.cross_fader = cross_fader
        self.site_power_offsets = site_power_offsets
        self.rician = link.fading == "rician"
        correlation = link.antenna_correlation
        self.colouring = arrays.colouring(correlation) if correlation else None
        self.interferers = cross_fader.shape[0] // fader.shape[0] if cross_fader else 0
        self.alive: Bools = np.ones(large_scale.gains.shape[1], bool)  # by site
        self._attach()

    def _statistics(self, sectors: Ints) -> LinkStatistics:
        """For each receiver, with each of its `sectors` (N, K) in turn."""
        large = self.large_scale
        receivers = np.repeat(np.arange(len(sectors)), sectors.shape[1])
        sectors = sectors.ravel()
        pairs = (receivers, sectors // self.arrays.sectors)
        gains = self.all_gains[receivers, sectors]
        k_factors = large.k_factors[pairs] * self.rician
        amplitudes = np.sqrt(gains / (1 + k_factors))
        direct_rays = None
        if self.rician:
            response = self.arrays.response(large.offsets[pairs], large.slopes[pairs], sectors)
            direct_rays = (amplitudes * np.sqrt(k_factors))[:, None] * response
        return LinkStatistics(gains, 1 / (1 + k_factors), amplitudes, direct_rays)

    def _attach(self) -> None:
        """Attach each receiver to the sector with the best gain, and set all that follows."""
        large = self.large_scale
        sectors = np.arange(len(self.alive) * self.arrays.sectors)
        sites = sectors // self.arrays.sectors
        site_factors = np.where(self.alive, self.site_power_offsets, FAILED)
        gains = large.gains[:, sites] * site_factors[sites]
        if not self.arrays.is_line:
            gains *= self.arrays.gains(large.offsets[:, sites], large.slopes[:, sites], sectors)
        paths = np.argsort(-gains, axis=1, kind="stable")[:, : 1 + self.interferers]
        distant_gains = np.array(gains, order="C")
        np.put_along_axis(distant_gains, paths, 0.0, axis=1)

        self.all_gains: Floats = gains
        self.sector_paths = SectorPaths(np.array(paths, order="C"), distant_gains)
        self.own = self._statistics(paths[:, :1])
        self.others = self._statistics(paths[:, 1:])
        self.gains = self.own.gains
        self.cross_gains = self.others.gains
        self.scattered_shares = self.own.scattered_shares
        own_sites = paths[:, 0] // self.arrays.sectors
        self.site_offsets: Complexes = large.offsets[np.arange(len(own_sites)), own_sites]
        self.power_offsets: Floats | None = None
        if not isinstance(self.site_power_offsets, float):
            self.power_offsets = self.site_power_offsets[own_sites]

    def drift(self, correlation: float) -> None:
        self.large_scale.drift(correlation)

    def follow(self, receivers: Complexes) -> None:
        """Recompute the gains, from the shadowing, the live sites and these positions."""
        self.large_scale.update(receivers)
        self._attach()

    def _faded(self, fader: Fader, links: LinkStatistics, slot: int, count: int) -> Complexes:
        channels = fader.scaled(slot, count, links.amplitudes)
        if self.colouring is not None:
            channels = channels @ self.colouring
        return channels if links.direct_rays is None else channels + links.direct_rays

    def draw(self, slot: int, count: int) -> Complexes:
        """(count, N, M) from each receiver's own sector."""
        return self._faded(self.fader, self.own, slot, count)

    def draw_cross(self, slot: int, count: int) -> Complexes:
        """(count, N · K, M) from the K sectors that each receiver hears next best."""
        if self.cross_fader is None:
            return np.empty((count, 0, self.fader.shape[1]), complex)
        return self._faded(self.cross_fader, self.others, slot, count)
