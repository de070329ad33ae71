"""For kernels that decide in all the sectors of a hop: each one's links, and what it sends."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import largest, take
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.linalg import inner
from hetnet_sim.kernels.precoding.links import Links, finite_links
from hetnet_sim.kernels.precoding.mmse import rows
from hetnet_sim.kernels.precoding.transmit import Precoding, ServedLinks
from hetnet_sim.kernels.rates.rate_levels import RateLevels
from hetnet_sim.units import Complexes, Floats, Ints


class Sectors(NamedTuple):
    """B arrays of M antennas, and their N receivers, in T slots."""

    channels: Complexes  # (T, N, M) from each receiver's own sector
    noise: Floats  # (N,) watts, with all that a sector counts as noise
    budget: float  # watts of each sector
    members: Ints  # (N,) the receivers of one sector after those of another
    ends: Ints  # (B,) where each sector's part of `members` ends


@step
def members_of(sectors: Sectors, b: int) -> Ints:
    return sectors.members[sectors.ends[b - 1] if b else 0 : sectors.ends[b]]


@step
def strength_of(sectors: Sectors, slot: int, link: int) -> float:
    """‖h‖² / noise: the SNR for each watt, with a matched beam."""
    channels = sectors.channels
    width = 2 * channels.shape[2]
    at = (slot * channels.shape[1] + link) * width
    return inner(channels, at, channels, at, width) / sectors.noise[link]


@kernel
def best_candidates(sectors: Sectors, b: int, caps: Floats, weights: Floats, count: int) -> Ints:
    """Of sector b's links with a positive SINR in `caps` (N,), the `count` with the most to gain.

    They are ranked by weight · log(1 + SNR) in the first slot, and keep their order. A sub-band can
    carry only a few links, so a solve over all of them would cost much and add little.
    """
    members = members_of(sectors, b)
    listed = np.empty(len(members), np.int64)
    n = 0
    for link in members:
        listed[n] = link
        n += caps[link] > 0.0
    if n <= count:
        return listed[:n]
    merits = np.empty(n)
    for i in range(n):
        snr = strength_of(sectors, 0, listed[i]) * sectors.budget
        merits[i] = weights[listed[i]] * np.log1p(snr)
    for _ in range(count):
        merits[largest(merits)] = -1.0
    kept = 0
    for i in range(n):
        listed[kept] = listed[i]
        kept += merits[i] < 0.0
    return listed[:kept]


@kernel
def level_weights(rate_levels: RateLevels) -> Floats:
    """(N,) for `best_candidates`: the utility of the first level, for each nat that it needs."""
    weights = np.zeros(len(rate_levels.top_levels))
    for i in range(len(weights)):
        if rate_levels.top_levels[i]:
            weights[i] = rate_levels.utility[i, 1] / np.log1p(rate_levels.sinr[i, 1])
    return weights


@kernel
def listed_links(sectors: Sectors, slot: int, listed: Ints, targets: Floats) -> Links:
    """The admission problem of the `listed` links of one sector, with a copy of their targets."""
    channels = rows(sectors.channels[slot], listed)
    noise = take(sectors.noise, listed)
    return finite_links(
        channels, take(targets, listed), sectors.budget, noise, np.ones(len(listed))
    )


@kernel
def levels_of(rate_levels: RateLevels, listed: Ints) -> RateLevels:
    """A copy of the levels of the listed links."""
    shape = (len(listed), rate_levels.sinr.shape[1])
    part = RateLevels(np.empty(shape), np.empty(shape), np.empty(len(listed), np.int64))
    for i, link in enumerate(listed):
        part.top_levels[i] = rate_levels.top_levels[link]
        for level in range(shape[1]):
            part.sinr[i, level] = rate_levels.sinr[link, level]
            part.utility[i, level] = rate_levels.utility[link, level]
    return part


@step
def write_served(served: ServedLinks, listed: Ints, slot: int, out: Precoding) -> None:
    """Enter the powers and beams of links that are numbered by their place in `listed`."""
    for i in range(len(served.members)):
        link = listed[served.members[i]]
        out.powers[slot, link] = served.powers[i]
        for m in range(served.beams.shape[1]):
            out.beams[slot, link, m] = served.beams[i, m]
