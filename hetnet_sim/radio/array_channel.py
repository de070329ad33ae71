"""Channels from the sectors' arrays to single antennas, and which sector each receiver has."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.precoding.correlated import SpatialStatistics
from hetnet_sim.kernels.slot.network import SectorPaths
from hetnet_sim.models import Directions
from hetnet_sim.radio.antennas import Arrays, ReceiveAntenna
from hetnet_sim.radio.covariances import (
    Covariances,
    CovarianceSource,
    OwnCovariances,
    SharedCovariance,
)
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
    covariances: Covariances  # of the scattered parts

    def unit_rays(self, links: Ints, antennas: int) -> Complexes:
        """The direct rays that these links would have with a gain of 1."""
        if self.direct_rays is None:
            return np.zeros((len(links), antennas), complex)
        return self.direct_rays[links] / np.sqrt(np.maximum(self.gains[links], 1e-300))[:, None]


def strongest_sectors(gains: Floats, interferers: int, own: Ints | None = None) -> SectorPaths:
    """From the gains (N, sectors): each receiver's best sector, and so many next best.

    A receiver's `own` sector (N,) comes first whatever its gain, unless it is −1.
    """
    keys = -gains
    if own is not None:
        keys[own[:, None] == np.arange(gains.shape[1])] = -np.inf
    paths = np.argsort(keys, axis=1, kind="stable")[:, : 1 + interferers]
    distant_gains = np.array(gains, order="C")
    np.put_along_axis(distant_gains, paths, 0.0, axis=1)
    return SectorPaths(np.array(paths, order="C"), distant_gains)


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
        covariances: CovarianceSource | None = None,
        receive_antenna: ReceiveAntenna | None = None,
    ) -> None:
        """`covariances` gives each link its own R, in place of `antenna_correlation`'s."""
        self.large_scale = large_scale
        self.fader = fader
        self.arrays = arrays
        self.receive_antenna = receive_antenna  # None is isotropic, at 0 dB
        self.cross_fader = cross_fader
        self.site_power_offsets = site_power_offsets
        self.has_direct_rays = link.fading != "rayleigh"
        self.covariance_source = covariances
        self.common_covariance = Covariances()
        if link.antenna_correlation:
            self.common_covariance = SharedCovariance(arrays.colouring(link.antenna_correlation))
        self.interferers = cross_fader.shape[0] // fader.shape[0] if cross_fader else 0
        self.alive: Bools = np.ones(large_scale.gains.shape[1], bool)  # by site
        self.given_sites: Ints | None = None  # see `keep_to`
        self._attach()

    def _antenna_gains(self, sectors: Ints) -> Floats | float:
        """(N, sectors) the pattern's gain along each straight line."""
        if self.arrays.is_line:
            return 1.0
        large = self.large_scale
        sites = sectors // self.arrays.sectors
        return self.arrays.gains(large.offsets[:, sites], large.slopes[:, sites], sectors)

    def _k_factors(self, receivers: Ints, sectors: Ints) -> Floats:
        """(L,) the direct ray's power over the scattered power."""
        sites = sectors // self.arrays.sectors
        return self.large_scale.k_factors[receivers, sites] * self.has_direct_rays

    def link_statistics(self, sectors: Ints) -> LinkStatistics:
        """For each receiver, with each of its `sectors` (N, K) in turn."""
        large = self.large_scale
        receivers = np.repeat(np.arange(len(sectors)), sectors.shape[1])
        sectors = sectors.ravel()
        pairs = (receivers, sectors // self.arrays.sectors)
        gains = self.all_gains[receivers, sectors]
        k_factors = self._k_factors(receivers, sectors)
        amplitudes = np.sqrt(gains / (1 + k_factors))
        direct_rays = None
        if self.has_direct_rays:
            response = self.arrays.response(large.offsets[pairs], large.slopes[pairs], sectors)
            direct_rays = (amplitudes * np.sqrt(k_factors))[:, None] * response
        covariances = self.common_covariance
        if self.covariance_source:
            antennas = self.arrays.hub.antennas
            covariances = OwnCovariances(self.covariance_source, receivers, sectors, antennas)
        return LinkStatistics(gains, 1 / (1 + k_factors), amplitudes, direct_rays, covariances)

    def _given_sectors(self, gains: Floats, sites: Ints) -> Ints | None:
        """(N,) the best sector of each receiver's given site if that is up, and else of any."""
        if self.given_sites is None:
            return None
        is_given = (self.given_sites[:, None] == sites) & self.alive[sites]
        is_allowed = is_given | ~is_given.any(axis=1, keepdims=True)
        return np.where(is_allowed, gains, -1.0).argmax(axis=1)

    def keep_to(self, sites: Ints) -> None:
        """Attach the receivers to these sites (N,) while they are up. −1 leaves a receiver free."""
        self.given_sites = sites
        self._attach()

    def usual_sites(self) -> Ints:
        """(N,) the site that each receiver has while none has failed."""
        sites = np.arange(self.all_gains.shape[1]) // self.arrays.sectors
        gains = (self.large_scale.gains * self.site_power_offsets)[:, sites] * self.pattern_gains
        best = sites[gains.argmax(axis=1)]
        return (
            best
            if self.given_sites is None
            else np.where(self.given_sites < 0, best, self.given_sites)
        )

    def _attach(self) -> None:
        """Attach each receiver to the sector with the best gain, and set all that follows."""
        large = self.large_scale
        sectors = np.arange(len(self.alive) * self.arrays.sectors)
        sites = sectors // self.arrays.sectors
        site_factors = np.where(self.alive, self.site_power_offsets, FAILED)
        gains = large.gains[:, sites] * site_factors[sites]
        self.pattern_gains = self._antenna_gains(sectors)
        gains *= self.pattern_gains
        own = self._given_sectors(gains, sites)
        if self.receive_antenna:  # it favours the best site, which therefore stays the best
            best_sites = sites[gains.argmax(axis=1) if own is None else own]
            gains *= self.receive_antenna.gains(large.offsets, large.slopes, best_sites)[:, sites]

        self.all_gains: Floats = gains
        self.sector_paths = strongest_sectors(gains, self.interferers, own)
        paths = self.sector_paths.paths
        self.own = self.link_statistics(paths[:, :1])
        self.others = self.link_statistics(paths[:, 1:])
        self._spatial: SpatialStatistics | None = None
        self.gains = self.own.gains
        self.cross_gains = self.others.gains
        self.scattered_shares = self.own.scattered_shares
        own_sites = paths[:, 0] // self.arrays.sectors
        self.site_offsets: Complexes = large.offsets[np.arange(len(own_sites)), own_sites]
        self.power_offsets: Floats | None = None
        if not isinstance(self.site_power_offsets, float):
            self.power_offsets = self.site_power_offsets[own_sites]

    @property
    def own_los(self) -> Bools:
        """(N,) whether each receiver is in line of sight of its own sector."""
        sites = self.sector_paths.paths[:, 0] // self.arrays.sectors
        return self.large_scale.los[np.arange(len(sites)), sites]

    @property
    def statistics(self) -> SpatialStatistics | None:
        """For Algorithm 2. None without direct rays or a covariance for each link."""
        own = self.own
        antennas = self.arrays.hub.antennas
        if antennas == 1 or not (self.has_direct_rays or self.covariance_source):
            return None
        if self._spatial is None:
            count = len(own.gains)
            matrices = own.covariances.matrices
            rows = np.arange(count) if len(matrices) == count else np.zeros(count, np.int64)
            rays = own.unit_rays(np.arange(count), antennas)
            self._spatial = SpatialStatistics(matrices, rows, own.scattered_shares, rays)
        return self._spatial

    def cross_beam_gains(self, links: Ints, beams: np.ndarray) -> Floats:
        """The mean of Σ |uᴴ h|² over the columns u of `beams` (M, any), for a gain of 1.

        `links` are rows of `cross_gains`.
        """
        others = self.others
        scattered = others.covariances.received_powers(links, beams)
        direct = np.abs(others.unit_rays(links, len(beams)) @ beams.conj()) ** 2
        return others.scattered_shares[links] * scattered + direct.sum(axis=1)

    def drift(self, correlation: float) -> None:
        self.large_scale.drift(correlation)

    def follow(self, receivers: Complexes) -> None:
        """Recompute the gains, from the shadowing, the live sites and these positions."""
        self.large_scale.update(receivers)
        self._attach()

    def faded(self, fader: Fader, links: LinkStatistics, slot: int, count: int) -> Complexes:
        """(count, L, M) from a fader with a row for each of these links."""
        channels = links.covariances.draw(fader, slot, count, links.amplitudes)
        return channels if links.direct_rays is None else channels + links.direct_rays

    def draw(self, slot: int, count: int) -> Complexes:
        """(count, N, M) from each receiver's own sector."""
        return self.faded(self.fader, self.own, slot, count)

    def draw_cross(self, slot: int, count: int) -> Complexes:
        """(count, N · K, M) from the K sectors that each receiver hears next best."""
        if self.cross_fader is None:
            return np.empty((count, 0, self.fader.shape[1]), complex)
        return self.faded(self.cross_fader, self.others, slot, count)


def directions_of(
    large_scale: LargeScale, arrays: Arrays, receivers: Ints, sectors: Ints
) -> Directions:
    """What a user's model is told of these L links."""
    pairs = (receivers, sectors // arrays.sectors)
    azimuths, elevations = arrays.angles_deg(
        large_scale.offsets[pairs], large_scale.slopes[pairs], sectors
    )
    rows, columns = arrays.grid()
    return Directions(
        receivers=receivers,
        sectors=sectors,
        azimuth_deg=azimuths,
        elevation_deg=elevations,
        distance_m=large_scale.distances_m[pairs],
        los=large_scale.los[pairs],
        antennas=np.column_stack([columns, rows * arrays.hub.elements]) / 2,
    )
