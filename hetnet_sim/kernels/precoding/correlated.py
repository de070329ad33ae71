"""Deterministic equivalents of the MMSE gains, for links with covariances and direct rays.

Link k has the channel m_k + C_k^½ z, unit noise, the uplink power q_k and the SINR γ_k. Then

    T   = (I + Σ_j q_j C_j / (1 + γ_j) + Σ_j w_j m_j m_jᴴ)⁻¹,     w_j = q_j / (1 + q_j δ_j)
    δ_k = tr(C_k T),     b_k = m_kᴴ T m_k,     G_k = δ_k + b_k / (1 − w_k b_k)

and γ_k = q_k G_k at the fixed point. Without direct rays, this is the result of Wagner, Couillet,
Debbah and Slock (2012). The plain twin is `solvers.correlated.Equivalents`.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.jit import shared, step
from hetnet_sim.kernels.jit import simd as v
from hetnet_sim.kernels.linalg import combined, gram_of, inner
from hetnet_sim.kernels.precoding.inverses import inverse_panels, unpacked
from hetnet_sim.units import Complexes, Floats, Ints

LEAST_SHARE = 1e-15  # of a gain, and of 1 − w b; below it there is only rounding


class SpatialStatistics(NamedTuple):
    """How the channels of N links lie across M antennas, apart from their large-scale gains."""

    covariances: Complexes  # (any, M, M) of unit mean diagonal; empty if all are the identity
    covariance_rows: Ints  # (N,) which of them each link's scattered part has
    scattered_shares: Floats  # (N,) of the gain
    direct_rays: Complexes  # (N, M) with the rest of a gain of 1

    def of(self, links: Ints) -> "SpatialStatistics":
        """Those of some of the links. The covariances are shared, not copied."""
        return SpatialStatistics(
            self.covariances,
            self.covariance_rows[links],
            self.scattered_shares[links],
            self.direct_rays[links],
        )


class CorrelatedLinks(NamedTuple):
    """The same with the gains, over the noise."""

    covariances: Complexes
    covariance_rows: Ints
    scattered_gains: Floats  # (N,) C_k is this times its covariance
    means: Complexes  # (N, D) m_k, in a basis of D ≤ M dimensions
    strength: Floats  # (N,) the mean of ‖h‖²
    antennas: int


class FixedPoint(NamedTuple):
    """Where the iteration stands, for all N links. The arrays are changed in place."""

    uplink: Floats  # q
    sinr: Floats  # γ
    scattered: Floats  # δ
    gains: Floats  # G


def correlated_links(statistics: SpatialStatistics, gains: Floats) -> CorrelatedLinks:
    """`gains` (N,) are the means of |entry|², over the noise."""
    links, antennas = statistics.direct_rays.shape
    rays = statistics.direct_rays
    if not len(statistics.covariances) and links < antennas:
        # T is a multiple of I outside the span of the direct rays, so only that span is inverted.
        rays = np.linalg.qr(rays.T).R.T
    return CorrelatedLinks(
        statistics.covariances,
        statistics.covariance_rows,
        gains * statistics.scattered_shares,
        np.ascontiguousarray(rays * np.sqrt(gains)[:, None]),
        antennas * gains,
        antennas,
    )


def cold_start(links: CorrelatedLinks) -> FixedPoint:
    """With no power, where T = I."""
    silent = np.zeros(len(links.strength))
    scattered = links.antennas * links.scattered_gains
    return FixedPoint(silent, silent.copy(), scattered, links.strength.copy())


@step
def _add_scaled(matrix: Complexes, factor: float, other: Complexes) -> None:
    """matrix += factor * other"""
    count = 2 * matrix.size
    whole = count & -v.WIDTH
    factors = v.splat(factor)
    for at in range(0, whole, v.WIDTH):
        v.store(matrix, at, v.fma(factors, v.load(other, at), v.load(matrix, at)))
    for at in range(whole, count):
        v.put(matrix, at, v.get(matrix, at) + factor * v.get(other, at))


@step
def _direct_weight(point: FixedPoint, link: int) -> float:
    """w"""
    return point.uplink[link] / (1.0 + point.uplink[link] * point.scattered[link])


@step
def _with_direct_rays(links: CorrelatedLinks, members: Ints) -> Ints:
    found = np.empty(len(members), np.int64)
    count = 0
    for link in members:
        found[count] = link
        count += links.antennas * links.scattered_gains[link] < links.strength[link]
    return found[:count]


@shared
def resolvent(links: CorrelatedLinks, members: Ints, point: FixedPoint) -> tuple[Complexes, float]:
    """T (D, D), and its eigenvalue in the other M − D dimensions."""
    size = links.means.shape[1]
    direct = _with_direct_rays(links, members)
    weighted = np.empty((size, len(direct)), np.complex128)
    for i, link in enumerate(direct):
        root = np.sqrt(_direct_weight(point, link))
        for m in range(size):
            weighted[m, i] = root * links.means[link, m]
    heard = gram_of(weighted)
    white = 0.0
    for link in members:
        load = point.uplink[link] * links.scattered_gains[link] / (1.0 + point.sinr[link])
        if len(links.covariances):
            _add_scaled(heard, load, links.covariances[links.covariance_rows[link]])
        else:
            white += load
    everything = np.empty(size, np.int64)
    for m in range(size):
        everything[m] = m
        heard[m, m] += white
    panels, _ = inverse_panels(heard, everything, np.ones(size))
    return unpacked(panels, size), 1.0 / (1.0 + white)


@shared
def update_gains(links: CorrelatedLinks, members: Ints, point: FixedPoint) -> None:
    """One sweep: the members' δ and G, from their q, γ and δ so far."""
    size = links.means.shape[1]
    inverse, outside = resolvent(links, members, point)

    direct = _with_direct_rays(links, members)
    conjugates = np.empty((len(direct), size), np.complex128)
    for i, link in enumerate(direct):
        for m in range(size):
            conjugates[i, m] = links.means[link, m].conjugate()
    filtered = combined(conjugates, inverse)  # each row is mᴴ T
    for link in members:
        point.gains[link] = 0.0
    for i, link in enumerate(direct):
        b = inner(filtered, 2 * i * size, conjugates, 2 * i * size, 2 * size)
        point.gains[link] = b / max(1.0 - _direct_weight(point, link) * b, LEAST_SHARE)

    trace = (links.antennas - size) * outside
    for m in range(size):
        trace += inverse[m, m].real
    entries = 2 * size * size
    for link in members:
        if len(links.covariances):  # both matrices are Hermitian, so tr(C T) is a dot product
            first = links.covariance_rows[link] * entries
            trace = inner(links.covariances, first, inverse, 0, entries)
        point.scattered[link] = links.scattered_gains[link] * max(trace, 0.0)
        gain = point.gains[link] + point.scattered[link]
        point.gains[link] = max(gain, LEAST_SHARE * links.strength[link])
