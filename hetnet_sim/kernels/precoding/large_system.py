"""Deterministic equivalents of the MMSE gains (Zhao, Quek and Lei, 2015, (37) to (42)).

With s_j = q_j M d_j, φ_i solves w_i φ + (1/M) Σ_{j≠i} s_j φ / (1 + s_j φ) = 1, and

    G_ii = M d_i φ_i² / (−φ'_i)        G_ij = d_i / (1 + s_i φ_j)²

Algorithm 2 is Algorithm 1 with these gains in place of the measured ones. As printed, it takes one
step towards φ in each iteration. Here φ is solved for fully, and the fixed point is the same.
"""

import numpy as np

from hetnet_sim.kernels.arrays import take, total
from hetnet_sim.kernels.jit import step
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.units import Floats, Ints

MAX_STEPS = 400


@step
def _solve_phi(received: Floats, weights: Floats, antennas: int, phi: Floats) -> None:
    """Newton's method on (38) for each φ_i, in place. `received` is s."""
    n = len(phi)
    value = np.empty(n)  # the left side of each equation, over φ_i
    slope = np.empty(n)  # the derivative of that left side
    most_interference = total(received) / antennas
    for _ in range(MAX_STEPS):
        for i in range(n):
            value[i] = slope[i] = weights[i]
        for j in range(n):
            power = received[j]
            share = power / antennas
            # Link j's own sums are put back afterwards, which keeps a branch out of the loop.
            own_value, own_slope = value[j], slope[j]
            for i in range(n):
                shrink = 1.0 / (1.0 + power * phi[i])
                value[i] += share * shrink
                slope[i] += share * shrink * shrink
            value[j], slope[j] = own_value, own_slope
        change = 0.0
        for i in range(n):
            # The equation is concave in φ, so steps from the left never overshoot.
            newton = phi[i] - (phi[i] * value[i] - 1.0) / slope[i]
            better = max(newton, 1.0 / (weights[i] + most_interference))
            change = max(change, abs(better - phi[i]) / better)
            phi[i] = better
        if change < 1e-5:  # the error left is the square of this
            break


@step
def equivalent_gains(links: Links, members: Ints, uplink: Floats, gains: Floats) -> None:
    """Fill in `gains` (n, n) for these uplink powers, and keep the members' φ in `links.phi`."""
    n = len(members)
    strength = take(links.strength, members)
    received = np.empty(n)
    for i in range(n):
        received[i] = uplink[i] * strength[i]
    phi = take(links.phi, members)
    weights = take(links.weights, members)
    _solve_phi(received, weights, links.antennas, phi)
    slope = weights  # grows into −φ / φ', by (41)
    for i in range(n):
        gain = strength[i] / links.antennas
        power = received[i]
        sent = uplink[i]
        own_slope = slope[i]
        for j in range(n):
            gains[i, j] = gain / (1.0 + power * phi[j]) ** 2  # (42)
            slope[j] += sent * gains[i, j]
        slope[i] = own_slope
    for i in range(n):
        gains[i, i] = strength[i] * phi[i] * slope[i]  # (40)
        links.phi[members[i]] = phi[i]
