"""`elastic` service at an array: starts for `water_filling.allocate`, and its use in each slot."""

import numpy as np

from hetnet_sim.kernels.arrays import largest, take
from hetnet_sim.kernels.jit import kernel
from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.precoding.links import Links, finite_links
from hetnet_sim.kernels.precoding.mmse import rows
from hetnet_sim.kernels.precoding.transmit import Precoding, fit_by_shedding
from hetnet_sim.kernels.rates.rate_levels import RateLevels
from hetnet_sim.kernels.rates.refit import (
    LONGEST_PAUSE,
    SearchPause,
    next_pause,
    shortlist,
)
from hetnet_sim.kernels.rates.water_filling import Allocation, RateBounds, allocate, bounds_of
from hetnet_sim.kernels.rates.zero_forcing import select_by_rate
from hetnet_sim.units import Complexes, Floats

# The bit/s/Hz that the removal methods step through when rates are free, and their SINRs.
GRID_EFFICIENCIES = np.array([0.0, 0.25, 0.5, *range(1, 41)])
GRID_SINR = np.exp2(GRID_EFFICIENCIES) - 1
# Of a chosen SINR. The powers that reach it spend the whole budget, and must not round above it.
SINR_BACKOFF = 1.0 - 1e-8
SLOT_ROUNDS = 3  # of water-filling, in a slot that starts from a plan
WORTHWHILE = 1.01  # a zero-forcing start has helped if it raises the utility by this factor
RESERVE_SNR = 0.01  # at which a link from outside the plan starts


@kernel
def levels_under(bounds: RateBounds, links: Links) -> RateLevels:
    """A grid of rate levels from each link's floor to its cap, or to the most any could carry."""
    n = len(bounds.caps)
    best_snr = 0.0
    for i in range(n):
        best_snr = max(best_snr, links.strength[i] * links.budget / bounds.gaps[i])
    count = 2
    while count < len(GRID_SINR) and GRID_SINR[count - 2] < best_snr:
        count += 1
    sinr = np.zeros((n, count))
    utility = np.zeros((n, count))
    top_levels = np.zeros(n, np.int64)
    for i in range(n):
        for k in range(1, count if bounds.caps[i] > 0.0 else 0):
            sinr[i, k] = min(max(bounds.gaps[i] * GRID_SINR[k], bounds.floors[i]), bounds.caps[i])
            utility[i, k] = bounds.weights[i] * np.log1p(sinr[i, k] / bounds.gaps[i])
            top_levels[i] += sinr[i, k - 1] < bounds.caps[i]
    return RateLevels(sinr, utility, top_levels)


@kernel
def allocate_from(links: Links, bounds: RateBounds, start: Selection, rounds: int) -> Allocation:
    """`allocate` from a selection. If that is empty, from the link with the best weighted gain."""
    members = start.members
    uplink = start.uplink
    if len(bounds.caps) and not len(members):
        merit = np.empty(len(bounds.caps))
        for i in range(len(merit)):
            merit[i] = links.strength[i] * bounds.weights[i] * (bounds.caps[i] > 0.0)
        best = largest(merit)
        if merit[best] > 0.0:
            members = np.full(1, best)
            uplink = np.full(1, min(links.alone[best], links.budget))
    return allocate(links, bounds, members, uplink, rounds)


@kernel
def to_selection(links: Links, allocation: Allocation, start: Selection) -> Selection:
    """The members above their floors. Their SINRs become the links' targets; the others get 0.

    `start` gives the work that was done before the allocation, and whether that converged.
    """
    for link in range(len(links.targets)):
        links.targets[link] = 0.0
    members = np.empty(len(allocation.sinr), np.int64)
    uplink = np.empty(len(allocation.sinr))
    count = 0
    for i in range(len(members)):
        link = allocation.members[i]
        links.targets[link] = allocation.sinr[i] * SINR_BACKOFF
        links.alone[link] = links.targets[link] / links.strength[link]
        if allocation.sinr[i] > 0.0:
            members[count] = link
            uplink[count] = allocation.uplink[i]
            count += 1
    iterations = start.iterations + allocation.iterations
    return Selection(members[:count], uplink[:count], iterations, start.converged)


def allocate_from_plan(
    channels: Complexes,
    budget: float,
    noise: float,
    bounds: RateBounds,
    reserves: int,
    planned: Floats,
    pause: SearchPause,
) -> Precoding:
    """Powers and beams for the `channels` (T, N, M) of T slots, from planned uplink powers (N,).

    A slot considers up to `reserves` links from outside the plan. Unless it is paused, it also
    starts from a zero-forcing choice, and keeps the better result.
    """
    powers = np.zeros(channels.shape[:2])
    beams = np.zeros(channels.shape, complex)
    pause.slots_left, pause.length = _allocate_from_plan(
        channels, budget, noise, bounds, reserves, planned, pause.slots_left, pause.length, powers,
        beams,
    )  # fmt: skip
    return Precoding(powers, beams)


@kernel
def _allocate_from_plan(
    channels: Complexes,
    budget: float,
    noise: float,
    bounds: RateBounds,
    reserves: int,
    planned: Floats,
    pause_left: int,
    pause_length: int,
    powers: Floats,
    beams: Complexes,
) -> tuple[int, int]:
    """Fill in `powers` and `beams` for the links that are served, and return the new pause."""
    requesting = np.empty(len(planned))
    for link in range(len(planned)):
        requesting[link] = bounds.caps[link] > 0.0
    for slot in range(len(channels)):
        # From here on, links are numbered by their place in the shortlist.
        listed = shortlist(channels[slot], requesting, planned, reserves)
        n = len(listed)
        own_bounds = bounds_of(bounds, listed)
        targets = take(bounds.caps, listed)
        listed_channels = rows(channels[slot], listed)
        links = finite_links(listed_channels, targets, budget, np.full(n, noise), np.ones(n))
        uplink = take(planned, listed)
        for i in range(n):  # a reserve starts faint, unless all that it requests is cheap
            cheap = links.alone[i] * n < budget
            faint = min(RESERVE_SNR / links.strength[i], budget)
            uplink[i] = max(uplink[i], links.alone[i] if cheap else faint)

        start = Selection(np.arange(n), uplink, 0, True)
        best = allocate_from(links, own_bounds, start, SLOT_ROUNDS)
        helped = False
        if n and not pause_left:
            other = allocate_from(links, own_bounds, select_by_rate(links, own_bounds), SLOT_ROUNDS)
            helped = other.utility > WORTHWHILE * best.utility
            if other.utility > best.utility:
                best = other
        pause_left, pause_length = next_pause(pause_left, pause_length, helped, LONGEST_PAUSE)

        chosen = to_selection(links, best, start)
        served = fit_by_shedding(links, chosen.members, chosen.uplink)
        for i in range(len(served.members)):
            link = listed[served.members[i]]
            powers[slot, link] = served.powers[i]
            for m in range(links.antennas):
                beams[slot, link, m] = served.beams[i, m]
    return pause_left, pause_length
