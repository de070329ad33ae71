"""Water-filling from a given start, and from a cached plan in each slot."""

import numpy as np

from hetnet_sim.kernels.arrays import largest, take
from hetnet_sim.kernels.jit import kernel
from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.precoding.links import Links, finite_links
from hetnet_sim.kernels.precoding.mmse import rows
from hetnet_sim.kernels.precoding.transmit import fit_by_shedding
from hetnet_sim.kernels.rates.rate_levels import RateLevels
from hetnet_sim.kernels.rates.refit import LONGEST_WAIT, RESERVES, keep_pace, shortlist
from hetnet_sim.kernels.rates.water_filling import Allocation, RateBounds, allocate, bounds_of
from hetnet_sim.kernels.rates.zero_forcing import select_by_rate
from hetnet_sim.units import Complexes, Floats, Ints

# The bit/s/Hz that the removal methods step through, when rates are free.
EFFICIENCIES = np.array([0.0, 0.25, 0.5, *range(1, 41)])
STEPS = np.exp2(EFFICIENCIES) - 1
# Of a chosen SINR. The powers that reach it spend the whole budget, and must not round above it.
SINR_BACKOFF = 1.0 - 1e-8
ROUNDS = 3  # of a slot that starts from a plan
GAIN = 1.01  # a zero-forcing choice pays if it carries this much more
FAINT = 0.01  # the SNR, with the hub to itself, at which a reserve starts


@kernel
def levels_under(bounds: RateBounds, links: Links) -> RateLevels:
    """Steps of rate up to each cap, or to the most that any link could carry."""
    n, best, count = len(bounds.caps), 0.0, 2
    for i in range(n):
        best = max(best, links.strength[i] * links.budget / bounds.gaps[i])
    while count < len(STEPS) and STEPS[count - 2] < best:
        count += 1
    sinr, utility, top_levels = np.zeros((n, count)), np.zeros((n, count)), np.zeros(n, np.int64)
    for i in range(n):
        for k in range(1, count if bounds.caps[i] > 0.0 else 0):
            sinr[i, k] = min(max(bounds.gaps[i] * STEPS[k], bounds.floors[i]), bounds.caps[i])
            utility[i, k] = bounds.weights[i] * np.log1p(sinr[i, k] / bounds.gaps[i])
            top_levels[i] += sinr[i, k - 1] < bounds.caps[i]
    return RateLevels(sinr, utility, top_levels)


@kernel
def allocate_from(links: Links, bounds: RateBounds, start: Selection, rounds: int) -> Allocation:
    """If nobody reached a rung, the best link still carries something."""
    members, uplink = start.members, start.uplink
    if len(bounds.caps) and not len(members):
        merit = np.empty(len(bounds.caps))
        for i in range(len(merit)):
            merit[i] = links.strength[i] * bounds.weights[i] * (bounds.caps[i] > 0.0)
        best = largest(merit)
        if merit[best] > 0.0:
            members, uplink = np.full(1, best), np.full(1, min(links.alone[best], links.budget))
    return allocate(links, bounds, members, uplink, rounds)


@kernel
def to_selection(links: Links, allocation: Allocation, work: Selection) -> Selection:
    """Set the links' targets to the SINRs that were reached."""
    members, uplink, count = (
        np.empty(len(allocation.sinr), np.int64),
        np.empty(len(allocation.sinr)),
        0,
    )
    for link in range(len(links.targets)):
        links.targets[link] = 0.0
    for i in range(len(members)):
        link = members[count] = allocation.members[i]
        links.targets[link], uplink[count] = allocation.sinr[i] * SINR_BACKOFF, allocation.uplink[i]
        links.alone[link] = links.targets[link] / links.strength[link]
        count += allocation.sinr[i] > 0.0
    iterations = work.iterations + allocation.iterations
    return Selection(members[:count], uplink[:count], iterations, work.converged)


@kernel
def allocate_from_plan(
    channels: Complexes,
    budget: float,
    noise: float,
    bounds: RateBounds,
    planned: Floats,
    pace: Ints,
) -> tuple[Floats, Complexes]:
    """Powers (T, N) and beams (T, N, M) for the channels of T slots, from planned uplink powers."""
    powers, all_beams = np.zeros(channels.shape[:2]), np.zeros(channels.shape, np.complex128)
    asking = np.empty(len(planned))
    for link in range(len(planned)):
        asking[link] = bounds.caps[link] > 0.0
    for slot in range(len(channels)):
        few = shortlist(channels[slot], asking, planned, RESERVES * channels.shape[2])
        n, theirs, uplink = len(few), bounds_of(bounds, few), take(planned, few)
        heard, caps = rows(channels[slot], few), take(bounds.caps, few)
        links = finite_links(heard, caps, budget, np.full(n, noise), np.ones(n))
        for i in range(n):  # a reserve starts faint, unless all that it asks is cheap
            cheap, faint = links.alone[i] * n < budget, min(FAINT / links.strength[i], budget)
            uplink[i] = max(uplink[i], links.alone[i] if cheap else faint)
        start = Selection(np.arange(n), uplink, 0, True)
        best, gained = allocate_from(links, theirs, start, ROUNDS), False
        if n and not pace[0]:
            other = allocate_from(links, theirs, select_by_rate(links, theirs), ROUNDS)
            gained = other.utility > GAIN * best.utility
            best = other if other.utility > best.utility else best
        keep_pace(pace, gained, LONGEST_WAIT)
        chosen = to_selection(links, best, start)
        kept, sent, beams = fit_by_shedding(links, chosen.members, chosen.uplink)
        for i in range(len(kept)):
            powers[slot, few[kept[i]]] = sent[i]
            for m in range(links.antennas):
                all_beams[slot, few[kept[i]], m] = beams[i, m]
    return powers, all_beams
