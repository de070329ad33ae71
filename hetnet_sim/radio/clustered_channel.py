"""TR 38.901's clustered channel, as a direct ray and one covariance for each link.

With large-scale gain g, Rician factor K, ray powers p, antenna gains E and array responses a:

    h = m + C^½ z,    m = √(g E_0 K / (K + 1)) a_0,    C = g / (K + 1) Σ_r p_r E_r a_r a_rᴴ

The standard gives each ray a random phase, and the sum of so many is close to this Gaussian.
"""

from typing import Any, cast

import numpy as np

from hetnet_sim.kernels.slot.rays import Antenna, scattered_gains, scattered_lags
from hetnet_sim.radio.antennas import BEAMWIDTH_DEG, FLOOR_DB, Arrays, ReceiveAntenna
from hetnet_sim.radio.array_channel import ArrayChannel
from hetnet_sim.radio.clusters import Clusters
from hetnet_sim.radio.covariances import chunks
from hetnet_sim.radio.fading import Fader
from hetnet_sim.scenario.schema import ArrayLink
from hetnet_sim.units import Complexes, Floats, Ints

CHUNK_LINKS = 2**12  # whose clusters are held at a time


def _antenna(arrays: Arrays) -> Antenna:
    hub = arrays.hub
    return Antenna(
        attenuation_db=12 / np.radians(BEAMWIDTH_DEG) ** 2 * arrays.directional,
        floor_db=FLOOR_DB,
        elements=hub.elements,
        tilt_sine=np.sin(np.radians(hub.tilt_deg)),
        mechanical_tilt=np.radians(hub.mechanical_tilt_deg),
    )


class ClusteredChannel(ArrayChannel):
    """The antenna's pattern applies to each ray, so it also decides which sector is best."""

    def __init__(
        self,
        clusters: Clusters,
        fader: Fader,
        arrays: Arrays,
        cross_fader: Fader | None = None,
        site_power_offsets: Floats | float = 1.0,
        receive_antenna: ReceiveAntenna | None = None,
    ) -> None:
        self.clusters = clusters
        self.rician_factors: Floats = np.empty((0, 0))  # (N, sectors) after the pattern
        self.summed_for: list[Any] = []  # the large-scale state that the rays were summed for
        large = clusters.large_scale
        link = cast(ArrayLink, large.link)
        super().__init__(
            link,
            large,
            fader,
            arrays,
            cross_fader,
            site_power_offsets,
            self._covariances,
            receive_antenna,
        )

    def _scattered_gains(self, receivers: Ints, sites: Ints) -> tuple[Floats, Floats]:
        """Σ p E (L, sectors of a site), and K (L,)."""
        antenna = _antenna(self.arrays)
        if not antenna.attenuation_db and antenna.elements == 1:  # E is 1 for every ray
            k_factors = self.clusters.spreads(receivers, sites).k_factors
            return np.ones((len(sites), self.arrays.sectors)), k_factors
        departures = self.clusters.departures(receivers, sites)
        gains = scattered_gains(departures.clusters, antenna, self.arrays.bearings)
        return gains, departures.k_factors

    def _antenna_gains(self, sectors: Ints) -> Floats:
        large = self.large_scale
        count = len(large.gains)
        receivers, sites = np.indices(large.gains.shape).reshape(2, -1)
        scattered = np.empty((len(sites), self.arrays.sectors))
        k_factors = np.empty((len(sites), 1))
        for part in chunks(len(sites), CHUNK_LINKS):
            scattered[part], k_factors[part, 0] = self._scattered_gains(
                receivers[part], sites[part]
            )
        along_line = super()._antenna_gains(sectors)
        direct = k_factors * np.reshape(along_line, scattered.shape)
        self.rician_factors = (direct / scattered).reshape(count, -1)
        return ((direct + scattered) / (1 + k_factors)).reshape(count, -1)

    def _k_factors(self, receivers: Ints, sectors: Ints) -> Floats:
        return self.rician_factors[receivers, sectors]

    def _covariances(self, receivers: Ints, sectors: Ints) -> Complexes:
        """(L, M, M) with a diagonal of ones."""
        hub = self.arrays.hub
        columns = hub.antennas // hub.rows
        sites, facing = np.divmod(sectors, self.arrays.sectors)
        clusters = self.clusters.departures(receivers, sites).clusters
        bearings = self.arrays.bearings[facing]
        lags = scattered_lags(clusters, _antenna(self.arrays), bearings, hub.rows, columns)
        lags /= lags[:, hub.rows - 1, columns - 1, None, None].real.copy()
        rows_apart, columns_apart = (np.subtract.outer(at, at) for at in self.arrays.grid())
        places = (rows_apart + hub.rows - 1) * lags.shape[2] + columns_apart + columns - 1
        return lags.reshape(len(lags), -1).take(places, axis=1)

    def _attach(self) -> None:
        """Summing the rays is slow, and often nothing has moved."""
        large = self.large_scale
        state: list[Any] = [large.offsets, large.slopes, large.gains, large.shadow_normals]
        state += [large.los, self.alive.copy(), self.site_power_offsets, self.given_sites]
        if not (self.summed_for and all(map(np.array_equal, state, self.summed_for))):
            self.summed_for = state
            super()._attach()
