"""The parameters of 3GPP TR 38.901 V16.1's clustered channel that concern the transmitter.

They are from tables 7.5-2, 7.5-4 and 7.5-6 to 7.5-8, as Sionna 2.2.0 has them. Angles are degrees,
and `lg` marks a base-10 logarithm. ASD and ZSD are the azimuth and zenith spreads of departure, SF
is the shadowing, and K the Rician factor.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.units import Floats

LOS, NLOS, INDOORS = range(3)  # a link's state, which picks a column of table 7.5-6


class ByState(NamedTuple):
    """Each field is (3,), by state; or (L,), once it has been picked for L links."""

    clusters: Floats
    delay_scaling: Floats  # r_τ
    cluster_shadowing_db: Floats  # ζ
    cluster_asd: Floats  # c_ASD
    azimuth_scaling: Floats  # C_φ, without a direct ray
    zenith_scaling: Floats  # C_θ
    lg_asd_mean: Floats
    lg_asd_deviation: Floats


class Zenith(NamedTuple):
    """Tables 7.5-7 and 7.5-8, for L links. An indoor link follows its outdoor state."""

    lg_zsd_mean: Floats
    lg_zsd_deviation: Floats
    offset: Floats  # of the clusters from the straight line; positive is down


class Geometry(NamedTuple):
    """Of L links."""

    distance_m: Floats  # along the ground
    transmitter_m: Floats  # heights
    receiver_m: Floats


def _mixing(sf_k: float = 0, sf_asd: float = 0, k_asd: float = 0, asd_zsd: float = 0) -> Floats:
    """The Cholesky factor of the correlations of SF, K, ASD and ZSD; the other two pairs have 0."""
    upper = np.array([[0, sf_k, sf_asd, 0], [0, 0, k_asd, 0], [0, 0, 0, asd_zsd], [0, 0, 0, 0]])
    return np.linalg.cholesky(np.eye(4) + upper + upper.T)


class Environment:
    """UMa or UMi at one carrier."""

    by_state: ByState
    mixing: Floats  # (3, 4, 4) by state: from independent normals to those of SF, K, ASD and ZSD

    def zenith(self, geometry: Geometry, los: np.ndarray) -> Zenith:
        raise NotImplementedError


class UrbanMacroClusters(Environment):
    def __init__(self, carrier_ghz: float) -> None:
        self.lg_carrier = lg_carrier = np.log10(max(carrier_ghz, 6.0))
        self.by_state = ByState(
            clusters=np.array([12, 20, 12]),
            delay_scaling=np.array([2.5, 2.3, 2.2]),
            cluster_shadowing_db=np.array([3.0, 3.0, 4.0]),
            cluster_asd=np.array([5.0, 2.0, 5.0]),
            azimuth_scaling=np.array([1.146, 1.289, 1.146]),
            zenith_scaling=np.array([1.104, 1.178, 1.104]),
            lg_asd_mean=np.array([1.06 + 0.1114 * lg_carrier, 1.5 - 0.1144 * lg_carrier, 1.25]),
            lg_asd_deviation=np.array([0.28, 0.28, 0.42]),
        )
        self.mixing = np.array(
            [
                _mixing(sf_asd=-0.5, asd_zsd=0.5),
                _mixing(sf_asd=-0.6, asd_zsd=0.5),
                _mixing(sf_asd=0.2, asd_zsd=-0.2),
            ]
        )

    def zenith(self, geometry: Geometry, los: np.ndarray) -> Zenith:
        above_street_m = geometry.receiver_m - 1.5
        mean = np.where(los, 0.75, 0.9) - 2.1 * geometry.distance_m / 1e3 - 0.01 * above_street_m
        slope = 0.208 * self.lg_carrier - 0.782
        intercept = 2.03 - 0.13 * self.lg_carrier - 0.07 * above_street_m
        exponent = slope * np.log10(np.maximum(geometry.distance_m, 25)) + intercept
        offset = 7.66 * self.lg_carrier - 5.96 - 10**exponent
        return Zenith(np.maximum(mean, -0.5), np.where(los, 0.4, 0.49), np.where(los, 0.0, offset))


class UrbanMicroClusters(Environment):
    def __init__(self, carrier_ghz: float) -> None:
        lg_carrier = np.log10(1 + max(carrier_ghz, 2.0))
        self.by_state = ByState(
            clusters=np.array([12, 19, 12]),
            delay_scaling=np.array([3.0, 2.1, 2.2]),
            cluster_shadowing_db=np.array([3.0, 3.0, 4.0]),
            cluster_asd=np.array([3.0, 10.0, 5.0]),
            azimuth_scaling=np.array([1.146, 1.273, 1.146]),
            zenith_scaling=np.array([1.104, 1.184, 1.104]),
            lg_asd_mean=np.array([1.21 - 0.05 * lg_carrier, 1.53 - 0.23 * lg_carrier, 1.25]),
            lg_asd_deviation=np.array([0.41, 0.33 + 0.11 * lg_carrier, 0.42]),
        )
        self.mixing = np.array(
            [
                _mixing(sf_k=0.5, sf_asd=-0.5, k_asd=-0.2, asd_zsd=0.5),
                _mixing(asd_zsd=0.5),
                _mixing(sf_asd=0.2, asd_zsd=-0.2),
            ]
        )

    def zenith(self, geometry: Geometry, los: np.ndarray) -> Zenith:
        distance_km = geometry.distance_m / 1e3
        rise_m = geometry.receiver_m - geometry.transmitter_m
        clear = np.maximum(0.83 - 14.8 * distance_km + 0.01 * np.abs(rise_m), -0.21)
        blocked = np.maximum(0.2 - 3.1 * distance_km + 0.01 * np.maximum(rise_m, 0), -0.5)
        offset = -(10 ** (3.3 - 1.5 * np.log10(np.maximum(geometry.distance_m, 10))))
        deviation = np.full(len(los), 0.35)
        return Zenith(np.where(los, clear, blocked), deviation, np.where(los, 0.0, offset))


# By the name of the path-loss model that they go with.
ENVIRONMENTS = {"tr38901-uma": UrbanMacroClusters, "tr38901-umi": UrbanMicroClusters}
