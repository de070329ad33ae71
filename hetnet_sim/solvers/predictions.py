"""What an array would need or give, predicted from its links' statistics without any fading.

`gains` (N,) are the means of |entry|² over each receiver's noise and interference, and `targets`
(N,) are SINRs, with 0 for a link that is left out. `statistics` are those of
`ChannelModel.statistics`, or `independent_statistics` where that is None.
"""

import numpy as np

from hetnet_sim.kernels.admission.algorithm2_correlated import balance_powers, settle_powers
from hetnet_sim.kernels.precoding.correlated import (
    SpatialStatistics,
    cold_start,
    correlated_links,
)
from hetnet_sim.units import Complexes, Floats

TOLERANCE = 1e-5  # of the change in one sweep
MOST_SWEEPS = 5000


def independent_statistics(links: int, antennas: int) -> SpatialStatistics:
    """Of Rayleigh fading that is independent across the antennas."""
    return SpatialStatistics(
        np.empty((0, 0, 0), complex),
        np.zeros(links, np.int64),
        np.ones(links),
        np.zeros((links, antennas), complex),
    )


def least_powers(
    statistics: SpatialStatistics,
    gains: Floats,
    targets: Floats,
    budget: float,
    tolerance: float = TOLERANCE,
) -> Floats:
    """(N,) dual uplink watts, whose sum is the least that serves all links in a median slot.

    If that is more than the budget, they are infinite for every link with a target.
    """
    members = np.flatnonzero(targets)
    if gains[members].all():
        links = correlated_links(statistics, gains)
        point = cold_start(links)
        if settle_powers(links, members, targets, budget, point, tolerance, MOST_SWEEPS):
            return point.uplink
    return np.where(targets > 0, np.inf, 0.0)


def balanced_sinr(
    statistics: SpatialStatistics, gains: Floats, targets: Floats, budget: float
) -> Floats:
    """(N,) the SINRs when the budget gives every link with a gain one multiple of its target."""
    links = correlated_links(statistics, gains)
    point = cold_start(links)
    members = np.flatnonzero(targets * gains)
    if len(members):
        balance_powers(links, members, targets, budget, point, TOLERANCE, MOST_SWEEPS)
    return point.sinr


def mean_beam(statistics: SpatialStatistics) -> Complexes:
    """(M, M) the mean of u uᴴ, where u is the unit beam towards one of the links, taken at random.

    It is taken as the mean of E[h hᴴ] / M over the links, at a gain of 1.
    """
    links, antennas = statistics.direct_rays.shape
    total = statistics.direct_rays.T @ statistics.direct_rays.conj()
    if len(statistics.covariances):
        covariances = statistics.covariances[statistics.covariance_rows]
        total += np.tensordot(statistics.scattered_shares, covariances, 1)
    else:
        total += statistics.scattered_shares.sum() * np.eye(antennas)
    return total / (links * antennas)
