"""MMSE beamformers, u_j ∝ (Σ_i q_i h_i h_iᴴ + w_j I)⁻¹ h_j, and the gains that they give.

These are (7) and (9). Taking link j's own term into the sum changes only the length of u_j.

There are three routes to the same answer. With no more links than antennas, invert
I + Q^½ A Q^½ (A the Gram matrix); with more, invert the M×M covariance. Unequal weights, and
inverses that rounding has spoilt, take one singular value decomposition instead.
Plain twin: `reference.mmse_beams`.
"""

import numpy as np

from hetnet_sim.kernels.arrays import scaled, squared
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.linalg import combined, gram_of, inner, product
from hetnet_sim.kernels.precoding.inverses import fill_squares, inverse_panels, unpacked
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.units import Complexes, Floats, Ints

# An inverse is trusted while rounding errors have grown by less than this.
TRUSTED = 1e7


@step
def rows(channels: Complexes, members: Ints) -> Complexes:
    """channels[members]"""
    result = np.empty((len(members), channels.shape[1]), np.complex128)
    for i in range(len(members)):
        link = members[i]
        for m in range(channels.shape[1]):
            result[i, m] = channels[link, m]
    return result


@step
def _roots(uplink: Floats) -> Floats:
    """The diagonal of Q^½."""
    roots = np.empty(len(uplink))
    for i in range(len(uplink)):
        roots[i] = np.sqrt(uplink[i])
    return roots


@step
def gram_inverse(gram: Complexes, members: Ints, uplink: Floats) -> tuple[Complexes, float]:
    """C = (I + Q^½ A Q^½)⁻¹, and how much rounding errors grew."""
    panels, inflation = inverse_panels(gram, members, _roots(uplink))
    return unpacked(panels, len(members)), inflation


@step
def _by_gram(panels: Floats, channels: Complexes, roots: Floats) -> Complexes:
    """The beams' conjugate directions (n, M) as the rows of C Q^½ H, from the panels of C."""
    inverse = unpacked(panels, len(roots))
    for i in range(len(roots)):
        for j in range(len(roots)):
            inverse[i, j] = scaled(inverse[i, j], roots[j])
    return combined(inverse, channels)


@step
def covariance_inverse(channels: Complexes, roots: Floats) -> tuple[Complexes, float]:
    """The transpose (M, M) of (I + Hᴴ Q H)⁻¹, and how much rounding errors grew."""
    n, antennas = channels.shape
    columns = np.empty((antennas, n), np.complex128)
    every = np.empty(antennas, np.int64)
    ones = np.empty(antennas)
    for m in range(antennas):
        every[m] = m
        ones[m] = 1.0
        for i in range(n):
            columns[m, i] = scaled(channels[i, m], roots[i])
    panels, inflation = inverse_panels(gram_of(columns), every, ones)
    return unpacked(panels, antennas), inflation


@step
def _by_svd(channels: Complexes, uplink: Floats, weights: Floats, members: Ints) -> Complexes:
    """The same from the singular vectors of Q^½ H, which serve every link's weight at once."""
    n, antennas = channels.shape
    stacked = np.empty((n, antennas), np.complex128)
    for i in range(n):
        for m in range(antennas):
            stacked[i, m] = channels[i, m] * np.sqrt(uplink[i])
    _, singular, basis = np.linalg.svd(stacked, False)
    result = np.zeros((n, antennas), np.complex128)
    for i in range(n):
        for k in range(len(singular)):
            along = 0j
            for m in range(antennas):
                along += channels[i, m] * basis[k, m].conjugate()
            # Less than this is rounding, which 1 / w would magnify into a false direction.
            if singular[k] ** 2 * 1e28 > singular[0] ** 2:
                along *= 1.0 / (singular[k] ** 2 + weights[members[i]])
                for m in range(antennas):
                    result[i, m] += along * basis[k, m]
    return result


@step
def _unit_conjugates(directions: Complexes, channels: Complexes) -> Complexes:
    """Turn conjugate directions into beams of unit norm, in place."""
    width = 2 * directions.shape[1]
    for i in range(len(directions)):
        norm = inner(directions, i * width, directions, i * width, width)
        if not norm > 0.0:  # lost to underflow; the matched filter is a valid beam
            for m in range(directions.shape[1]):
                directions[i, m] = channels[i, m]
                norm += squared(channels[i, m])
        factor = 1.0 / np.sqrt(norm) if norm > 0.0 else 0.0
        for m in range(directions.shape[1]):
            directions[i, m] = scaled(directions[i, m].conjugate(), factor)
    return directions


@step
def _gains_from(panels: Floats, inflation: float, uplink: Floats, gains: Floats) -> bool:
    """Fill in the gains from C alone, without forming beams. False if they would be inexact.

    |h_iᴴ v_j|² = |(I − C)_ij|² / q_i and ‖v_j‖² = C_jj (1 − C_jj) − Σ_{i≠j} |C_ij|².
    """
    n = len(uplink)
    inverse_norms = np.empty(n)
    ones = np.empty(n)
    fill_squares(panels, gains)
    for j in range(n):
        ones[j] = 1.0
    for j in range(n):
        own = -panels[j >> 2, j, j & 3]  # C_jj
        leak = inner(gains, j * n, ones, 0, n)
        gains[j, j] = (1.0 - own) ** 2
        norm = own * (1.0 - own) - leak
        if not norm * TRUSTED > own * inflation:
            return False
        inverse_norms[j] = 1.0 / norm
    for i in range(n):
        factor = 1.0 / uplink[i]
        for j in range(n):
            gains[i, j] *= factor * inverse_norms[j]
    return True


@step
def gains_from_gram(gram: Complexes, members: Ints, uplink: Floats, gains: Floats) -> bool:
    """Fill in `gains` (n, n) from the Gram matrix alone. False if they would be inexact."""
    panels, inflation = inverse_panels(gram, members, _roots(uplink))
    return _gains_from(panels, inflation, uplink, gains)


@kernel
def beams_and_gains(links: Links, members: Ints, uplink: Floats) -> tuple[Complexes, Floats]:
    """Unit-norm beams, one a row (n, M), and their gains G_ij = |h_iᴴ u_j|² (n, n)."""
    n = len(members)
    channels = rows(links.channels, members)
    roots = _roots(uplink)
    directions = channels  # gives the name its type; one of the three routes replaces it
    inflation = np.inf
    gains = np.empty((n, n))
    have_gains = False
    if not links.weighted and n <= links.antennas:
        panels, inflation = inverse_panels(links.gram, members, roots)
        have_gains = _gains_from(panels, inflation, uplink, gains)
        directions = _by_gram(panels, channels, roots)
    elif not links.weighted:
        inverse, inflation = covariance_inverse(channels, roots)
        directions = product(channels, inverse)  # the rows of H (I + Hᴴ Q H)⁻¹
    if not inflation < TRUSTED:
        directions = _by_svd(channels, uplink, links.weights, members)
    beams = _unit_conjugates(directions, channels)
    if not have_gains:
        received = product(channels, beams)
        for i in range(n):
            for j in range(n):
                gains[i, j] = squared(received[i, j])
    return beams, gains
