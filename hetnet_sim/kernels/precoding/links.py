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
from hetnet_sim.kernels.jit import FALSE, TRUE, kernel, step
from hetnet_sim.kernels.linalg import gram_of
from hetnet_sim.units import Complexes, Floats, Ints

# A link this far short of its target, alone and at full power, would only overflow the arithmetic.
HOPELESS = 1e-40


class Links(NamedTuple):
    """N links of one array with M antennas."""

    channels: Complexes  # (N, M); empty in a large system
    gram: Complexes  # (N, N), channels @ channelsᴴ; empty in a large system
    strength: Floats  # (N,) the SNR for each watt, with a matched beam
    targets: Floats  # (N,)
    weights: Floats  # (N,)
    alone: Floats  # (N,) the uplink power that a link needs without interference
    phi: Floats  # (N,) the last φ of a large system, kept as a warm start; else empty
    budget: float
    antennas: int
    weighted: bool  # the weights are not all equal
    large: bool  # only the large-scale gains are known, as in Algorithm 2


@step
def _extremes(weights: Floats) -> tuple[float, float]:
    """The least and the largest weight."""
    least = most = weights[0] if len(weights) else 1.0
    for i in range(len(weights)):
        least = min(least, weights[i])
        most = max(most, weights[i])
    return least, most


@kernel
def finite_links(
    channels: Complexes, targets: Floats, budget: float, noise: Floats, weights: Floats
) -> Links:
    """Links with known `channels` (N, M). The other arrays are (N,); `targets` is not copied."""
    n, antennas = channels.shape
    whitened = np.empty((n, antennas), np.complex128)
    for i in range(n):
        factor = 1.0 / np.sqrt(noise[i])
        for m in range(antennas):
            whitened[i, m] = scaled(channels[i, m], factor)
    gram = gram_of(whitened)
    least_weight, most_weight = _extremes(weights)
    strength = np.empty(n)
    relative_weights = np.empty(n)
    alone = np.empty(n)
    for i in range(n):
        strength[i] = gram[i, i].real
        relative_weights[i] = weights[i] / least_weight
        alone[i] = targets[i] * relative_weights[i] / strength[i]
    return Links(
        channels=whitened,
        gram=gram,
        strength=strength,
        targets=targets,
        weights=relative_weights,
        alone=alone,
        phi=np.empty(0),
        budget=budget / least_weight,
        antennas=antennas,
        weighted=most_weight > least_weight,
        large=FALSE,
    )


@kernel
def large_links(
    gains: Floats, antennas: int, targets: Floats, budget: float, noise: Floats, weights: Floats
) -> Links:
    """Links of a large system, from the large-scale `gains` d (N,). `targets` is not copied."""
    n = len(gains)
    least_weight, most_weight = _extremes(weights)
    strength = np.empty(n)
    relative_weights = np.empty(n)
    alone = np.empty(n)
    phi = np.empty(n)
    for i in range(n):
        strength[i] = antennas * gains[i] / noise[i]
        relative_weights[i] = weights[i] / least_weight
        alone[i] = targets[i] * relative_weights[i] / strength[i]
        phi[i] = 1.0 / relative_weights[i]  # its value without interference
    unknown = np.empty((0, 0), np.complex128)
    return Links(
        channels=unknown,
        gram=unknown,
        strength=strength,
        targets=targets,
        weights=relative_weights,
        alone=alone,
        phi=phi,
        budget=budget / least_weight,
        antennas=antennas,
        weighted=most_weight > least_weight,
        large=TRUE,
    )


@kernel
def candidate_links(links: Links) -> Ints:
    """The links that have a target, and a channel that is not `HOPELESS`."""
    members = np.empty(len(links.targets), np.int64)
    count = 0
    for i in range(len(members)):
        if links.targets[i] > 0.0 and links.alone[i] * HOPELESS < links.budget:
            members[count] = i
            count += 1
    return members[:count]


@step
def antenna_load(target: float) -> float:
    """The share of one antenna that a link takes. A feasible set's loads sum to less than M."""
    return target / (1.0 + target)
