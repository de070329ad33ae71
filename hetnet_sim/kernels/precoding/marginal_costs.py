"""What it would cost to add a link to a feasible set, or to swap one in.

With R = I + Σ_j q_j h_j h_jᴴ over the members and K_ab = h_aᴴ R⁻¹ h_b, a newcomer c needs at least
γ_c / K_cc. To first order the total power rises by (γ_c / K_cc) (1 + I_c / (1 + γ_c)), where I_c is
the downlink interference that c would get. The estimate is exact in the zero-forcing limit.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import scaled, squared, take
from hetnet_sim.kernels.jit import shared, step
from hetnet_sim.kernels.linalg import inner, product
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.kernels.precoding.mmse import covariance_inverse, gram_inverse, rows
from hetnet_sim.kernels.precoding.powers import exact_powers
from hetnet_sim.units import Complexes, Floats, Ints

MANY_LINKS = 2  # for each antenna; with more, R is quicker to invert than the members' Gram matrix


class ResidualGains(NamedTuple):
    """How k candidates lie to n members."""

    residual: Floats  # (k,) K_cc, rounded up so that it bounds the truth
    cross: Complexes  # (k, n) K_cj
    inverse: Complexes  # (n, n) the members' C, as in `mmse.gram_inverse`


class Marginals(NamedTuple):
    """What the estimates need, for k candidates and n members."""

    cross: Complexes  # (k, n) K_cj
    residual: Floats  # (k,) K_cc
    interference: Floats  # (k,) I_c
    mutual: Complexes  # (n, n) K_ij between members, with a zero diagonal
    beam_powers: Floats  # (n,) downlink power per unit of the unnormalised beam R⁻¹ h_j


@step
def _rounded_up(residual: float, whole: float, inflation: float) -> float:
    """K_cc with an allowance for rounding, but no more than the `whole` ‖h_c‖²."""
    bound = max(residual, 0.0) + whole * 1e-14 * inflation**2
    return bound if bound < whole else whole


@step
def _by_covariance(links: Links, members: Ints, uplink: Floats, candidates: Ints) -> ResidualGains:
    """K from R⁻¹ itself, and C = I − Q^½ K Q^½."""
    own = rows(links.channels, members)
    others = rows(links.channels, candidates)
    roots = np.empty(len(members))
    for j in range(len(members)):
        roots[j] = np.sqrt(uplink[j])
    covariance, inflation = covariance_inverse(own, roots)
    filtered_own = product(own, covariance)
    filtered = product(others, covariance)
    width = 2 * links.antennas
    residual = np.empty(len(candidates))
    for c in range(len(candidates)):
        gain = inner(filtered, c * width, others, c * width, width)
        residual[c] = _rounded_up(gain, links.strength[candidates[c]], inflation)
    for j in range(len(members)):
        for m in range(links.antennas):
            own[j, m] = own[j, m].conjugate()
    inverse = product(filtered_own, own)
    for i in range(len(members)):
        for j in range(len(members)):
            inverse[i, j] = scaled(inverse[i, j], -roots[i] * roots[j])
        inverse[i, i] = 1.0 + inverse[i, i].real
    return ResidualGains(residual, product(filtered, own), inverse)


@shared
def residual_gains(links: Links, members: Ints, uplink: Floats, candidates: Ints) -> ResidualGains:
    """K for the candidates, from the Gram matrix by the matrix inversion lemma."""
    n = len(members)
    if n > MANY_LINKS * links.antennas:
        return _by_covariance(links, members, uplink, candidates)
    count = len(candidates)
    inverse, inflation = gram_inverse(links.gram, members, uplink)
    overlap = np.empty((count, n), np.complex128)
    roots = np.empty(n)
    for j in range(n):
        roots[j] = np.sqrt(uplink[j])
    for c in range(count):
        for j in range(n):
            overlap[c, j] = links.gram[candidates[c], members[j]] * roots[j]
    cross = np.dot(overlap, inverse)
    residual = np.empty(count)
    for c in range(count):
        whole = links.strength[candidates[c]]
        lost = 0.0
        for j in range(n):
            lost += (cross[c, j] * overlap[c, j].conjugate()).real
            cross[c, j] *= 1.0 / roots[j]
        residual[c] = _rounded_up(whole - lost, whole, inflation)
    return ResidualGains(residual, cross, inverse)


@step
def marginals(links: Links, members: Ints, uplink: Floats, candidates: Ints) -> Marginals:
    """For members at the least uplink powers that meet their targets."""
    n = len(members)
    residual, cross, mutual = residual_gains(links, members, uplink, candidates)
    gains = np.empty((n, n))  # of the unnormalised beams; `mutual` turns from C into K alongside
    for i in range(n):
        own = (1.0 - mutual[i, i].real) / uplink[i]
        for j in range(n):
            mutual[i, j] *= -1.0 / np.sqrt(uplink[i] * uplink[j])
            gains[i, j] = squared(mutual[i, j])
        mutual[i, i] = 0.0
        gains[i, i] = own * own
    beam_powers, exists = exact_powers(gains, take(links.targets, members), np.ones(n))
    if not exists:
        beam_powers = np.zeros(n)
    interference = np.zeros(len(candidates))
    for c in range(len(candidates)):
        for j in range(n):
            interference[c] += beam_powers[j] * squared(cross[c, j])
    return Marginals(cross, residual, interference, mutual, beam_powers)


@step
def entry_cost(target: float, weight: float, residual: float, interference: float) -> float:
    """The estimated rise in total power when a link joins with this target, K_cc and I_c."""
    return weight * target / residual * (1.0 + max(interference, 0.0) / (1.0 + target))


@step
def swap_costs(
    links: Links, members: Ints, uplink: Floats, candidates: Ints, state: Marginals
) -> Floats:
    """The estimated change in total power when candidate c replaces member j, at [c n + j].

    Removing j is a rank-one change, K + κ K_·j K_j· with κ = q_j (1 + γ_j).
    """
    n = len(members)
    count = len(candidates)
    weighted = np.empty((n, n), np.complex128)
    member_leak = np.zeros(n)
    for i in range(n):
        for j in range(n):
            weighted[i, j] = state.mutual[i, j] * state.beam_powers[i]
            member_leak[j] += state.beam_powers[i] * squared(state.mutual[i, j])
    mixed = np.dot(state.cross, weighted)
    costs = np.empty(count * n)
    for c in range(count):
        target = links.targets[candidates[c]]
        weight = links.weights[candidates[c]]
        for j in range(n):
            kappa = uplink[j] * (1.0 + links.targets[members[j]])
            overlap = squared(state.cross[c, j])
            interference = (
                state.interference[c]
                + overlap * (kappa * kappa * member_leak[j] - state.beam_powers[j])
                + 2.0 * kappa * (state.cross[c, j].conjugate() * mixed[c, j]).real
            )
            entry = entry_cost(target, weight, state.residual[c] + kappa * overlap, interference)
            costs[c * n + j] = entry - uplink[j] - kappa * member_leak[j]
    return costs
