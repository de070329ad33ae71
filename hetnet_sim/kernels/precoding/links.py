"""One admission problem, in the form that the kernels use.

Each channel is divided by the square root of its noise, so all noise is 1. Weights are divided by
their least, and the budget with them. Powers are watts: the paper's p_i / M and q_i / M.

    paper        here
    h_iᴴ         channels[i]
    γ, w, P      targets, weights, budget
    q, p         uplink, downlink
    ν            duals
    G_ij         gains[i, j], from beam j to receiver i
    M d_i        strength[i]; with known channels, ‖h_i‖²

`members` lists the links in play. Vectors and matrices beside it are indexed by position in it.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import scaled
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.linalg import gram_of
from hetnet_sim.units import Complexes, Floats, Ints

# A link this far short of its target, alone and at full power, would only overflow the arithmetic.
HOPELESS = 1e-40


class Links(NamedTuple):
    channels: Complexes  # (N, M); empty in a large system
    gram: Complexes  # (N, N), channels @ channelsᴴ; empty in a large system
    strength: Floats
    targets: Floats
    weights: Floats
    alone: Floats  # the uplink power that a link needs with nobody else on the air
    phi: Floats  # the last φ of a large system, kept as a warm start
    budget: float
    antennas: int
    weighted: bool
    large: bool


@step
def _extremes(weights: Floats) -> tuple[float, float]:
    least, most = (weights[0], weights[0]) if len(weights) else (1.0, 1.0)
    for i in range(len(weights)):
        least, most = min(least, weights[i]), max(most, weights[i])
    return least, most


@kernel
def finite_links(
    channels: Complexes, targets: Floats, budget: float, noise: Floats, weights: Floats
) -> Links:
    n, antennas = channels.shape
    whitened = np.empty((n, antennas), np.complex128)
    strength, relative, alone = np.empty(n), np.empty(n), np.empty(n)
    least, most = _extremes(weights)
    for i in range(n):
        factor = 1.0 / np.sqrt(noise[i])
        for m in range(antennas):
            whitened[i, m] = scaled(channels[i, m], factor)
    gram = gram_of(whitened)
    for i in range(n):
        strength[i], relative[i] = gram[i, i].real, weights[i] / least
        alone[i] = targets[i] * relative[i] / strength[i]
    return Links(
        whitened, gram, strength, targets, relative, alone, np.empty(0), budget / least, antennas,
        most > least, antennas < 0,
    )  # fmt: skip


@kernel
def large_links(
    gains: Floats, antennas: int, targets: Floats, budget: float, noise: Floats, weights: Floats
) -> Links:
    n, nothing = len(gains), np.empty((0, 0), np.complex128)
    strength, relative, alone, phi = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    least, most = _extremes(weights)
    for i in range(n):
        strength[i], relative[i] = antennas * gains[i] / noise[i], weights[i] / least
        alone[i], phi[i] = targets[i] * relative[i] / strength[i], 1.0 / relative[i]
    return Links(
        nothing, nothing, strength, targets, relative, alone, phi, budget / least, antennas,
        most > least, antennas >= 0,
    )  # fmt: skip


@kernel
def candidate_links(links: Links) -> Ints:
    """The links that ask for something and can be heard at all."""
    members, count = np.empty(len(links.targets), np.int64), 0
    for i in range(len(members)):
        if links.targets[i] > 0.0 and links.alone[i] * HOPELESS < links.budget:
            members[count] = i
            count += 1
    return members[:count]


@step
def antenna_load(target: float) -> float:
    """The share of one antenna that a link takes. A feasible set's loads sum to less than M."""
    return target / (1.0 + target)
