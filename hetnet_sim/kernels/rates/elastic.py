"""`elastic` service at an array: starts for `water_filling.allocate`, and its use in each slot."""

import numpy as np

from hetnet_sim.kernels.arrays import largest, take
from hetnet_sim.kernels.bare import Bare
from hetnet_sim.kernels.jit import TRUE, kernel
from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.precoding.links import Links, large_links
from hetnet_sim.kernels.precoding.transmit import Precoding, fit_by_shedding
from hetnet_sim.kernels.rates.rate_levels import LevelChoice, RateLevels, step_down_by_gap
from hetnet_sim.kernels.rates.refit import LONGEST_PAUSE, SearchPauses, count_down, shortlist
from hetnet_sim.kernels.rates.sectors import Sectors, best_candidates, listed_links, write_served
from hetnet_sim.kernels.rates.water_filling import Allocation, RateBounds, allocate, bounds_of
from hetnet_sim.kernels.rates.zero_forcing import select_by_rate
from hetnet_sim.units import Floats, Ints

# The bit/s/Hz that the removal methods step through when rates are free, and their SINRs.
GRID_EFFICIENCIES = np.array([0.0, 0.25, 0.5, *range(1, 41)])
GRID_SINR = np.exp2(GRID_EFFICIENCIES) - 1
# Of a chosen SINR. The powers that reach it spend the whole budget, and must not round above it.
SINR_BACKOFF = 1.0 - 1e-8
ALLOCATION_ROUNDS = 12  # of water-filling, in a solve from the start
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
def equal_powers(links: Links, members: Ints) -> Selection:
    """A start with equal powers, but no more than a link's cap would need if it were alone."""
    uplink = take(links.alone, members)
    for i in range(len(members)):
        uplink[i] = min(uplink[i], links.budget / len(members))
    return Selection(members, uplink, 0, TRUE)


@kernel
def best_link_alone(links: Links, bounds: RateBounds) -> Selection:
    """A start with the link that has the most utility with the array to itself, if any has some."""
    sinr = np.empty(len(bounds.caps))
    utility = np.empty(len(sinr))
    for i in range(len(sinr)):
        sinr[i] = min(links.strength[i] * links.budget, bounds.caps[i])
        utility[i] = bounds.weights[i] * np.log1p(sinr[i] / bounds.gaps[i])
    best = largest(utility)
    if not (len(sinr) and sinr[best] > 0.0):
        return Selection(np.empty(0, np.int64), np.empty(0), 0, TRUE)
    return Selection(np.full(1, best), np.full(1, sinr[best] / links.strength[best]), 0, TRUE)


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


@kernel
def allocate_from_either(
    links: Links, bounds: RateBounds, one: Selection, other: Selection
) -> Selection:
    """Water-filling from two starts, and the better of the results."""
    best = allocate_from(links, bounds, one, ALLOCATION_ROUNDS)
    second = allocate_from(links, bounds, other, ALLOCATION_ROUNDS)
    if second.utility > best.utility:
        best = second
    iterations = one.iterations + other.iterations
    both = Selection(one.members, one.uplink, iterations, one.converged and other.converged)
    return to_selection(links, best, both)


@kernel
def plan_rates(links: Links, bounds: RateBounds, margin: float) -> Selection:
    """Algorithm 2's plan: the links by stepping down a grid of rates, and then water-filling.

    Removal is on the grid's SINRs times `margin`.
    """
    grid = levels_under(bounds, links)
    for i in range(len(grid.sinr)):
        for level in range(grid.sinr.shape[1]):
            grid.sinr[i, level] *= margin
    choice = LevelChoice(grid.top_levels.copy(), np.zeros(len(grid.top_levels)))
    removal = step_down_by_gap(links, grid, choice)
    return allocate_from_either(links, bounds, removal, best_link_alone(links, bounds))


@kernel
def plan_uplink(
    gains: Floats,
    antennas: int,
    budget: float,
    noise: float,
    bare_bounds: Bare,
    receivers: Ints,
    uplink: Floats,
) -> tuple[int, bool]:
    """`plan_rates` from the large-scale `gains` (N,), for `allocate_from_plan`.

    Sets the `uplink` powers of these `receivers` (N,), by their numbers in the hop. Returns the
    iterations, and whether they converged.
    """
    bounds = RateBounds(*bare_bounds)
    noises = np.full(len(gains), noise)
    links = large_links(gains, antennas, bounds.caps.copy(), budget, noises, np.ones(len(gains)))
    chosen = plan_rates(links, bounds, 1.0)
    for link in receivers:
        uplink[link] = 0.0
    for i in range(len(chosen.members)):
        uplink[receivers[chosen.members[i]]] = chosen.uplink[i]
    return chosen.iterations, chosen.converged


@kernel
def allocate_from_plan(
    bare_sectors: Bare,
    bare_bounds: Bare,
    candidates: int,
    reserves: int,
    planned: Floats,
    bare_pauses: Bare,
    bare_out: Bare,
) -> None:
    """Fill in the `Precoding` for one slot of every sector, from the `planned` uplink powers (N,).

    Among its best `candidates`, a sector considers the links of its plan and up to `reserves`
    others. Unless it is paused, it also starts from a zero-forcing choice, and keeps the better.
    """
    sectors = Sectors(*bare_sectors)
    bounds = RateBounds(*bare_bounds)
    pauses = SearchPauses(*bare_pauses)
    out = Precoding(*bare_out)
    budget = sectors.budget
    requesting = np.ones(len(planned))
    for b in range(len(sectors.ends)):
        own = best_candidates(sectors, b, bounds.caps, bounds.weights, candidates)
        # From here on, links are numbered by their place in the shortlist.
        listed = shortlist(sectors, 0, own, requesting, planned, reserves)
        n = len(listed)
        if not n:
            continue
        own_bounds = bounds_of(bounds, listed)
        links = listed_links(sectors, 0, listed, bounds.caps)
        uplink = take(planned, listed)
        for i in range(n):  # a reserve starts faint, unless all that it requests is cheap
            cheap = links.alone[i] * n < budget
            faint = min(RESERVE_SNR / links.strength[i], budget)
            uplink[i] = max(min(uplink[i], budget), links.alone[i] if cheap else faint)

        start = Selection(np.arange(n), uplink, 0, True)
        best = allocate_from(links, own_bounds, start, SLOT_ROUNDS)
        helped = False
        if not pauses.slots_left[b]:
            other = allocate_from(links, own_bounds, select_by_rate(links, own_bounds), SLOT_ROUNDS)
            helped = other.utility > WORTHWHILE * best.utility
            if other.utility > best.utility:
                best = other
        count_down(pauses, b, helped, LONGEST_PAUSE)

        chosen = to_selection(links, best, start)
        write_served(fit_by_shedding(links, chosen.members, chosen.uplink), listed, 0, out)
