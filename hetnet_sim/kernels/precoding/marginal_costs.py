"""What it would cost to add a link to a feasible set, or to swap one in.

With R = I + Σ_j q_j h_j h_jᴴ over the members and K_ab = h_aᴴ R⁻¹ h_b, a newcomer c needs at least
γ_c / K_cc. To first order the total power rises by (γ_c / K_cc) (1 + I_c / (1 + γ_c)), where I_c is
the downlink interference that c would hear. The estimate is exact in the zero-forcing limit.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import squared, take
from hetnet_sim.kernels.jit import step
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.kernels.precoding.mmse import gram_inverse
from hetnet_sim.kernels.precoding.powers import exact_powers
from hetnet_sim.units import Complexes, Floats, Ints


class Marginals(NamedTuple):
    cross: Complexes  # K_cj, (candidates, members)
    residual: Floats  # K_cc
    heard: Floats  # I_c
    mutual: Complexes  # K_ij between members, with a zero diagonal
    beam_powers: Floats  # downlink power per unit of the unnormalised beam R⁻¹ h_j


@step
def residual_gains(
    links: Links, members: Ints, uplink: Floats, candidates: Ints
) -> tuple[Floats, Complexes, Complexes]:
    """K_cc, rounded up so that it bounds the truth; K_cj; and the members' C."""
    n, count = len(members), len(candidates)
    inverse, inflation = gram_inverse(links.gram, members, uplink)
    overlap, roots = np.empty((count, n), np.complex128), np.empty(n)
    for j in range(n):
        roots[j] = np.sqrt(uplink[j])
    for c in range(count):
        for j in range(n):
            overlap[c, j] = links.gram[candidates[c], members[j]] * roots[j]
    cross, residual = np.dot(overlap, inverse), np.empty(count)
    for c in range(count):
        whole, lost = links.strength[candidates[c]], 0.0
        for j in range(n):
            lost += (cross[c, j] * overlap[c, j].conjugate()).real
            cross[c, j] *= 1.0 / roots[j]
        bound = max(whole - lost, 0.0) + whole * 1e-14 * inflation**2
        residual[c] = bound if bound < whole else whole
    return residual, cross, inverse


@step
def marginals(links: Links, members: Ints, uplink: Floats, candidates: Ints) -> Marginals:
    n = len(members)
    residual, cross, mutual = residual_gains(links, members, uplink, candidates)
    gains = np.empty((n, n))
    for i in range(n):
        own = (1.0 - mutual[i, i].real) / uplink[i]
        for j in range(n):
            mutual[i, j] *= -1.0 / np.sqrt(uplink[i] * uplink[j])
            gains[i, j] = squared(mutual[i, j])
        mutual[i, i], gains[i, i] = 0.0, own * own
    beam_powers, exists = exact_powers(gains, take(links.targets, members), np.ones(n))
    if not exists:
        beam_powers = np.zeros(n)
    heard = np.zeros(len(candidates))
    for c in range(len(candidates)):
        for j in range(n):
            heard[c] += beam_powers[j] * squared(cross[c, j])
    return Marginals(cross, residual, heard, mutual, beam_powers)


@step
def entry_cost(target: float, weight: float, residual: float, heard: float) -> float:
    return weight * target / residual * (1.0 + max(heard, 0.0) / (1.0 + target))


@step
def swap_costs(
    links: Links, members: Ints, uplink: Floats, candidates: Ints, state: Marginals
) -> Floats:
    """The estimated change in total power when candidate c replaces member j, at [c n + j].

    Removing j is a rank-one change, K + κ K_·j K_j· with κ = q_j (1 + γ_j).
    """
    n, count = len(members), len(candidates)
    weighted, own_heard = np.empty((n, n), np.complex128), np.zeros(n)
    for i in range(n):
        for j in range(n):
            weighted[i, j] = state.mutual[i, j] * state.beam_powers[i]
            own_heard[j] += state.beam_powers[i] * squared(state.mutual[i, j])
    echo, costs = np.dot(state.cross, weighted), np.empty(count * n)
    for c in range(count):
        target, weight = links.targets[candidates[c]], links.weights[candidates[c]]
        for j in range(n):
            kappa = uplink[j] * (1.0 + links.targets[members[j]])
            overlap = squared(state.cross[c, j])
            heard = (
                state.heard[c]
                + overlap * (kappa * kappa * own_heard[j] - state.beam_powers[j])
                + 2.0 * kappa * (state.cross[c, j].conjugate() * echo[c, j]).real
            )
            entry = entry_cost(target, weight, state.residual[c] + kappa * overlap, heard)
            costs[c * n + j] = entry - uplink[j] - kappa * own_heard[j]
    return costs
