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
    """G for these uplink powers, by the cheapest route that is accurate."""
    n = len(members)
    if links.large:
        gains = np.empty((n, n))
        equivalent_gains(links, members, uplink, gains)
        return gains
    if n <= links.antennas and not links.weighted:
        gains = np.empty((n, n))
        if gains_from_gram(links.gram, members, uplink, gains):
            return gains
    return beams_and_gains(links, members, uplink)[1]


@step
def uplink_need(gains: Floats, targets: Floats, weights: Floats, uplink: Floats) -> Floats:
    """T(q): the power at which each link would meet its target if the others kept theirs."""
    n = len(uplink)
    need, own, whole = np.empty(n), np.empty(n), n & -v.WIDTH
    for i in range(n):
        own[i], gains[i, i] = gains[i, i], 0.0  # for the moment
    for i in range(0, whole, v.WIDTH):
        heard = v.load(weights, i)
        for j in range(n):
            heard = v.fma(v.load(gains, j * n + i), v.spread(uplink, j), heard)
        v.store(need, i, heard)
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

    Pass G and ones for the downlink; pass Gᵀ and the weights for the uplink.
    """
    n = len(targets)
    system, powers = np.empty((n, n)), noise.copy()
    for i in range(n):
        for j in range(n):
            system[i, j] = -gains[i, j]
        system[i, i] = gains[i, i] / targets[i]
    return powers, solve_positive(system, powers)
