"""The clusters of rays that leave a site towards each receiver (3GPP TR 38.901, section 7.5).

For one frequency and a receiver with one antenna, only the transmit side matters: steps 4 to 8,
without the angles of arrival. The delay spread cancels out of the powers, so it is not drawn.

A link's random numbers are drawn once for the drop. Its clusters keep their places about the
straight line as the receiver walks, and their spread follows the shadowing.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from hetnet_sim.kernels.slot.rays import RAY_OFFSETS, RAYS, ClusterAngles
from hetnet_sim.radio.cluster_tables import (
    ENVIRONMENTS,
    INDOORS,
    LOS,
    NLOS,
    ByState,
    Geometry,
    Zenith,
)
from hetnet_sim.radio.large_scale import LargeScale
from hetnet_sim.streams import Streams
from hetnet_sim.units import Bools, Floats, Ints, from_db

MOST_CLUSTERS = 20
PERMUTATIONS = 1024  # of a cluster's rays. Each cluster takes one at random, which saves memory
LARGEST_ASD_DEG = 104.0
LARGEST_ZSD_DEG = 52.0
WEAKEST_CLUSTER = from_db(-25.0)  # of the strongest; weaker ones are removed
# Equations 7.5-10 and 7.5-15: the factors on C_φ and C_θ, as polynomials of K in dB.
AZIMUTH_SCALING_BY_K = (1.1035, -0.028, -0.002, 0.0001)
ZENITH_SCALING_BY_K = (1.3086, 0.0339, -0.0077, 0.0002)
LOWEST_SCALING_K_DB = -8.0  # the second polynomial reaches 0 at −10 dB


class Departures(NamedTuple):
    """Of L links."""

    clusters: ClusterAngles
    k_factors: Floats  # (L,) the direct ray's power over that of all clusters; 0 without one
    azimuths: Floats  # (L,) of the straight line, in radians clockwise from north
    elevations: Floats  # (L,) in radians above the horizon


class Rays(NamedTuple):
    """Each (L, 1 + clusters · rays), with the direct ray first. Angles are as in `Departures`."""

    powers: Floats  # summing to 1
    azimuths: Floats
    elevations: Floats


class Spreads(NamedTuple):
    """The large-scale parameters of L links. Angles are degrees."""

    table: ByState
    zenith: Zenith
    asd: Floats
    zsd: Floats
    k_db: Floats  # drawn for every link, but only those that are `direct` have the ray
    direct: Bools

    @property
    def k_factors(self) -> Floats:
        return from_db(self.k_db) * self.direct


class Clusters:
    """For every pair of a receiver and a site. The sectors of a site share them."""

    def __init__(self, large_scale: LargeScale, stream: Streams) -> None:
        self.large_scale = large_scale
        link = large_scale.link
        self.environment = ENVIRONMENTS[link.path_loss](link.carrier_ghz)
        pairs = large_scale.gains.shape
        each_cluster = (*pairs, MOST_CLUSTERS)
        # A last axis of 2 is for azimuth and zenith.
        self.spread_normals = stream("spreads").standard_normal((*pairs, 2))
        self.delays = stream("cluster-delays").standard_exponential(each_cluster)
        self.power_normals = stream("cluster-powers").standard_normal(each_cluster)
        self.positive = stream("cluster-sides").integers(2, size=(*each_cluster, 2), dtype=bool)
        self.angle_normals = stream("cluster-angles").standard_normal((*each_cluster, 2))
        self.pairings = stream("ray-pairings").integers(PERMUTATIONS, size=each_cluster)
        self.permutations = stream("ray-orders").random((PERMUTATIONS, RAYS)).argsort(axis=1)

    def _powers(self, pairs: tuple[Ints, Ints], table: ByState) -> Floats:
        """Steps 5 and 6: (L, C) in order of delay, summing to 1.

        With x unit exponential, τ = r_τ DS x, and so P ∝ exp(−x (r_τ − 1)) 10^(−Z / 10).
        """
        exists = np.arange(MOST_CLUSTERS) < table.clusters[:, None]
        delays = np.sort(np.where(exists, self.delays[pairs], np.inf), axis=1)
        shadowing = from_db(-table.cluster_shadowing_db[:, None] * self.power_normals[pairs])
        powers = np.exp(-delays * (table.delay_scaling[:, None] - 1)) * shadowing
        return powers / powers.sum(axis=1, keepdims=True)

    def _k_db(self, normals: Floats) -> Floats:
        large = self.large_scale
        if large.link.rician_k_db != "auto":
            return np.full(len(normals), large.link.rician_k_db)
        assert large.model.rician_k_db is not None
        mean_db, deviation_db = large.model.rician_k_db
        return mean_db + deviation_db * normals

    def _scattered_about(
        self, pairs: tuple[Ints, Ints], axis: int, sizes: Floats, spreads: Floats, direct: Bools
    ) -> Floats:
        """Equations 7.5-11 and 7.5-12: (L, C) angles from the straight line, on either side.

        With a direct ray, all are shifted so that the first cluster lies on that line.
        """
        angles = np.where(self.positive[*pairs, :, axis], sizes, -sizes)
        angles += self.angle_normals[*pairs, :, axis] * spreads[:, None] / 7
        return angles - angles[:, :1] * direct[:, None]

    def _geometry(self, pairs: tuple[Ints, Ints]) -> Geometry:
        large = self.large_scale
        return Geometry(
            large.distances_m[pairs],
            np.broadcast_to(large.mounting.transmitter_m, large.los.shape)[pairs],
            np.broadcast_to(large.height_m, large.los.shape)[pairs],
        )

    def spreads(self, receivers: Ints, sites: Ints) -> Spreads:
        """Step 4, for the L links from `sites` to `receivers`, as the large-scale model stands.

        SF comes first in the mixing, so it is the shadowing that the gains already have.
        """
        large = self.large_scale
        pairs = (receivers, sites)
        los = large.los[pairs]
        states = np.where(large.indoors[receivers], INDOORS, np.where(los, LOS, NLOS))
        table = ByState._make(values[states] for values in self.environment.by_state)
        zenith = self.environment.zenith(self._geometry(pairs), los)
        independent = np.column_stack(
            [large.shadow_normals[pairs], large.k_draw[pairs], self.spread_normals[pairs]]
        )
        _, k_normals, asd_normals, zsd_normals = np.einsum(
            "lij,lj->il", self.environment.mixing[states], independent
        )
        lg_asd = table.lg_asd_mean + table.lg_asd_deviation * asd_normals
        lg_zsd = zenith.lg_zsd_mean + zenith.lg_zsd_deviation * zsd_normals
        asd = np.minimum(10**lg_asd, LARGEST_ASD_DEG)
        zsd = np.minimum(10**lg_zsd, LARGEST_ZSD_DEG)
        return Spreads(table, zenith, asd, zsd, self._k_db(k_normals), states == LOS)

    def departures(self, receivers: Ints, sites: Ints) -> Departures:
        """Steps 5 to 7, for the same links."""
        pairs = (receivers, sites)
        spreads = self.spreads(receivers, sites)
        table, zenith, asd, zsd, k_db, direct = spreads
        k_factors = spreads.k_factors

        # The weaker a cluster, the further out it lies; here the direct ray counts too.
        powers = self._powers(pairs, table)
        with_direct = np.where(powers > 0, powers, 1e-30)
        with_direct[:, 0] += k_factors
        weakness = np.log(with_direct.max(axis=1, keepdims=True) / with_direct)
        scaling_k_db = np.maximum(k_db, LOWEST_SCALING_K_DB)
        c_phi = table.azimuth_scaling * polyval(scaling_k_db, AZIMUTH_SCALING_BY_K) ** direct
        c_theta = table.zenith_scaling * polyval(scaling_k_db, ZENITH_SCALING_BY_K) ** direct
        azimuth_sizes = (2 * asd / 1.4 / c_phi)[:, None] * np.sqrt(weakness)  # 7.5-9
        zenith_sizes = (zsd / c_theta)[:, None] * weakness  # 7.5-14
        turns = self._scattered_about(pairs, 0, azimuth_sizes, asd, direct)
        dips = self._scattered_about(pairs, 1, zenith_sizes, zsd, direct) + zenith.offset[:, None]

        powers *= powers >= WEAKEST_CLUSTER * powers.max(axis=1, keepdims=True)
        azimuths = np.pi / 2 - np.angle(self.large_scale.offsets[pairs])
        geometry = self._geometry(pairs)
        elevations = np.arctan2(geometry.receiver_m - geometry.transmitter_m, geometry.distance_m)
        clusters = ClusterAngles(
            powers=powers / powers.sum(axis=1, keepdims=True),
            azimuths=azimuths[:, None] + np.radians(turns),
            elevations=elevations[:, None] - np.radians(dips),
            azimuth_spreads=np.radians(table.cluster_asd),
            elevation_spreads=np.radians(3 / 8 * 10**zenith.lg_zsd_mean),  # 7.5-20
            pairings=self.pairings[pairs],
            permutations=self.permutations,
        )
        return Departures(clusters, k_factors, azimuths, elevations)

    def rays(self, receivers: Ints, sites: Ints) -> Rays:
        """The same links ray by ray (equations 7.5-13 and 7.5-20, and step 8)."""
        clusters, k_factors, direct_azimuths, direct_elevations = self.departures(receivers, sites)

        def after_direct(direct: Floats, scattered: Floats) -> Floats:
            return np.column_stack([direct, scattered.reshape(len(direct), -1)])

        turns = clusters.azimuth_spreads[:, None, None] * RAY_OFFSETS
        paired_offsets = RAY_OFFSETS[clusters.permutations[clusters.pairings]]
        rises = clusters.elevation_spreads[:, None, None] * paired_offsets
        elevations = np.arcsin(np.sin(clusters.elevations[..., None] + rises))  # folded at a pole
        powers = after_direct(k_factors, clusters.powers.repeat(RAYS, axis=1) / RAYS)
        return Rays(
            powers / (1 + k_factors[:, None]),
            after_direct(direct_azimuths, clusters.azimuths[..., None] + turns),
            after_direct(direct_elevations, elevations),
        )


def angular_spread_deg(powers: Floats, angles: Floats) -> Floats:
    """√(−2 ln |Σ P e^(jφ) / Σ P|) along the last axis (TR 38.901, annex A), from radians."""
    resultant = np.hypot(*((powers * part(angles)).sum(axis=-1) for part in (np.cos, np.sin)))
    return np.degrees(np.sqrt(-2 * np.log(np.minimum(resultant / powers.sum(axis=-1), 1.0))))
