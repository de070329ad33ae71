"""Gains under MMSE beamformers, and the powers that given gains call for."""

import numpy as np

from hetnet_sim.solvers.kernels.jit import shared, step
from hetnet_sim.solvers.kernels.large_system import equivalent_gains
from hetnet_sim.solvers.kernels.linalg import solve_positive
from hetnet_sim.solvers.kernels.links import Links
from hetnet_sim.solvers.kernels.mmse import beams_and_gains, gains_from_gram, gram_inverse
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
        inverse, inflation = gram_inverse(links.gram, members, uplink)
        if gains_from_gram(inverse, inflation, uplink, gains):
            return gains
    return beams_and_gains(links, members, uplink)[1]


@step
def uplink_need(gains: Floats, targets: Floats, weights: Floats, uplink: Floats) -> Floats:
    """T(q): the power at which each link would meet its target if the others kept theirs."""
    n = len(uplink)
    need = weights.copy()
    for j in range(n):
        own, sent = need[j], uplink[j]
        for i in range(n):
            need[i] += gains[j, i] * sent
        need[j] = own
    for i in range(n):
        need[i] *= targets[i] / gains[i, i]
    return need


@step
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
