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

from hetnet_sim.solvers.kernels.arrays import scaled, squared
from hetnet_sim.solvers.kernels.jit import kernel, step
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


@kernel
def finite_links(
    channels: Complexes, targets: Floats, budget: float, noise: Floats, weights: Floats
) -> Links:
    n, antennas = channels.shape
    whitened = np.empty((n, antennas), np.complex128)
    adjoint = np.empty((n, antennas), np.complex128)
    strength, relative, alone = np.empty(n), np.empty(n), np.empty(n)
    least, most = (weights[0], weights[0]) if n else (1.0, 1.0)
    for i in range(n):
        least, most = min(least, weights[i]), max(most, weights[i])
    for i in range(n):
        factor, norm = 1.0 / np.sqrt(noise[i]), 0.0
        for m in range(antennas):
            z = scaled(channels[i, m], factor)
            whitened[i, m], adjoint[i, m] = z, z.conjugate()
            norm += squared(z)
        strength[i], relative[i] = norm, weights[i] / least
        alone[i] = targets[i] * relative[i] / norm
    gram = np.dot(whitened, adjoint.T)
    return Links(
        whitened, gram, strength, targets, relative, alone, np.empty(0), budget / least, antennas,
        most > least, antennas < 0,
    )  # fmt: skip


def large_links(
    gains: Floats, antennas: int, targets: Floats, budget: float, noise: Floats, weights: Floats
) -> Links:
    nothing = np.empty((0, 0), np.complex128)
    least = float(weights.min()) if len(weights) else 1.0
    strength, relative = antennas * gains / noise, weights / least
    with np.errstate(divide="ignore", invalid="ignore"):
        alone = targets * relative / strength
    return Links(
        nothing, nothing, strength, targets, relative, alone, 1 / relative, budget / least,
        antennas, bool((weights > least).any()), True,
    )  # fmt: skip


@kernel
def contenders(links: Links) -> Ints:
    """The links that ask for something and can be heard at all."""
    members, count = np.empty(len(links.targets), np.int64), 0
    for i in range(len(members)):
        if links.targets[i] > 0.0 and links.alone[i] * HOPELESS < links.budget:
            members[count] = i
            count += 1
    return members[:count]


@step
def load(target: float) -> float:
    """The share of one antenna that a link takes. A feasible set's loads sum to less than M."""
    return target / (1.0 + target)
