"""Gains under MMSE beamformers, and the powers that given gains call for."""

import numpy as np

from hetnet_sim.kernels.jit import shared, step
from hetnet_sim.kernels.jit import simd as v
from hetnet_sim.kernels.linalg import solve_positive
from hetnet_sim.kernels.precoding.large_system import equivalent_gains
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.kernels.precoding.mmse import beams_and_gains, gains_from_gram
from hetnet_sim.units import Floats, Ints


@shared
def mmse_gains(links: Links, members: Ints, uplink: Floats) -> Floats:
    """The gains G (n, n) of (9) for these uplink powers, by the cheapest accurate route."""
    n = len(members)
    if links.large:
        gains: Floats = np.empty((n, n))
        equivalent_gains(links, members, uplink, gains)
        return gains
    if n <= links.antennas and not links.weighted:
        gains = np.empty((n, n))
        if gains_from_gram(links.gram, members, uplink, gains):
            return gains
    _, gains = beams_and_gains(links, members, uplink)
    return gains


@step
def uplink_need(gains: Floats, targets: Floats, weights: Floats, uplink: Floats) -> Floats:
    """T(q): the power at which each link would meet its target if the others kept theirs.

    By (6), T_i = γ_i (w_i + Σ_{j≠i} G_ji q_j) / G_ii. `gains` is (n, n), and the rest (n,).
    """
    n = len(uplink)
    need = np.empty(n)
    own = np.empty(n)
    for i in range(n):
        own[i] = gains[i, i]
        gains[i, i] = 0.0  # for the moment, so that the sums leave out j = i
    whole = n & -v.WIDTH  # the links that fill whole vectors
    for i in range(0, whole, v.WIDTH):
        disturbance = v.load(weights, i)
        for j in range(n):
            disturbance = v.fma(v.load(gains, j * n + i), v.load_splat(uplink, j), disturbance)
        v.store(need, i, disturbance)
    for i in range(whole, n):
        need[i] = weights[i]
        for j in range(n):
            need[i] += gains[j, i] * uplink[j]
    for i in range(n):
        gains[i, i] = own[i]
        need[i] *= targets[i] / own[i]
    return need


@shared
def exact_powers(gains: Floats, targets: Floats, noise: Floats) -> tuple[Floats, bool]:
    """The powers that meet every target with equality, and whether such powers exist.

    They solve G_ii p_i / γ_i − Σ_{j≠i} G_ij p_j = noise_i.
    Pass G and ones for the downlink; pass Gᵀ and the weights for the uplink.
    """
    n = len(targets)
    system = np.empty((n, n))
    powers = noise.copy()
    for i in range(n):
        for j in range(n):
            system[i, j] = -gains[i, j]
        system[i, i] = gains[i, i] / targets[i]
    return powers, solve_positive(system, powers)
