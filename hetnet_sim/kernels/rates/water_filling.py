"""Rates chosen freely: the largest Σ w log(1 + SINR / gap) within the budget and the caps."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import assign, largest, rescale, take, total
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.linalg import solve_positive
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.kernels.precoding.powers import exact_powers, mmse_gains, uplink_need
from hetnet_sim.units import Floats, Ints

SETTLED = 1e-4  # a round that changes the sum rate by less ends the search
# In one round, a link's SINR falls at most to this share. If it is then under FAINT, it leaves.
KEPT, FAINT = 0.3, 0.05


class RateBounds(NamedTuple):
    """For each link."""

    caps: Floats  # the SINR that carries all that it asks; 0 if it asks nothing
    floors: Floats  # the SINR below which it carries nothing
    gaps: Floats
    weights: Floats


class Allocation(NamedTuple):
    members: Ints
    uplink: Floats
    sinr: Floats  # that these powers reach; 0 for a member that is below its floor
    utility: float
    iterations: int


@step
def bounds_of(bounds: RateBounds, members: Ints) -> RateBounds:
    caps, floors = take(bounds.caps, members), take(bounds.floors, members)
    return RateBounds(caps, floors, take(bounds.gaps, members), take(bounds.weights, members))


@step
def utility_of(bounds: RateBounds, sinr: Floats) -> float:
    utility = 0.0
    for i in range(len(sinr)):
        if sinr[i] >= bounds.floors[i] * (1.0 - 1e-10):
            utility += bounds.weights[i] * np.log1p(min(sinr[i], bounds.caps[i]) / bounds.gaps[i])
    return utility


@step
def water_filling(bounds: RateBounds, costs: Floats, budget: float) -> Floats:
    """Water-filling with caps: the best SINRs for which Σ cost · SINR is within the budget.

    Each pass finds the level as if there were no bounds, and then fixes the links on the side
    whose bounds are the more violated (Bitran and Hax's method).
    """
    n = len(costs)
    sinr, free, left = np.zeros(n), np.ones(n, np.bool_), n
    while left:
        depth, width, over, under = budget, 0.0, 0.0, 0.0
        for i in range(n):
            depth += costs[i] * (bounds.gaps[i] if free[i] else -sinr[i])
            width += bounds.weights[i] if free[i] else 0.0
        for i in range(n):
            if free[i]:
                sinr[i] = bounds.weights[i] * (depth / width) / costs[i] - bounds.gaps[i]
                over += costs[i] * max(sinr[i] - bounds.caps[i], 0.0)
                under += costs[i] * max(-sinr[i], 0.0)
        if not over + under > 0.0:
            break
        for i in range(n):
            if free[i] and (sinr[i] > bounds.caps[i] if over > under else sinr[i] < 0.0):
                sinr[i], free[i], left = bounds.caps[i] if over > under else 0.0, False, left - 1
    return sinr


@step
def _spend(gains: Floats, caps: Floats, sinr: Floats, budget: float, uplink: Floats) -> None:
    """Put capped links exactly on their caps, and scale the others' powers to use what is left."""
    n, count, loose = len(sinr), 0, 0.0
    capped = np.empty(n, np.int64)
    for i in range(n):
        capped[count] = i
        count += sinr[i] >= caps[i]
        loose += uplink[i] if sinr[i] < caps[i] else 0.0
    system, fixed, growing = np.empty((count, count)), np.ones(count), np.zeros(count)
    for a in range(count):
        i = capped[a]
        for b in range(count):
            system[a, b] = -gains[capped[b], i]
        system[a, a] = gains[i, i] / caps[i]
        for j in range(n):
            growing[a] += gains[j, i] * uplink[j] if sinr[j] < caps[j] else 0.0
    solved = solve_positive(system.copy(), fixed) and solve_positive(system, growing)
    if not (solved and total(fixed) < budget):
        rescale(uplink, budget)
        return
    scale = (budget - total(fixed)) / (loose + total(growing)) if loose > 0.0 else 0.0
    for i in range(n):
        uplink[i] *= scale
    for a in range(count):
        uplink[capped[a]] = fixed[a] + scale * growing[a]


@step
def _better_powers(gains: Floats, bounds: RateBounds, budget: float, uplink: Floats) -> Floats:
    """Water-filling on what SINR really costs: its own power, and what the others must add.

    By duality, the least total power rises with link i's SINR at the rate (q_i / γ_i) (1 + I_i),
    where I_i is the interference that it hears in the downlink.
    """
    n = len(uplink)
    ones, now, allowance = np.ones(n), np.empty(n), budget - total(uplink)
    own = uplink_need(gains, ones, ones, uplink)
    for i in range(n):
        now[i] = uplink[i] / own[i]
    downlink, exists = exact_powers(gains, now, ones)
    costs = own.copy()
    for i in range(n):
        costs[i] *= max(downlink[i] * gains[i, i] / now[i], 1.0) if exists else 1.0
        allowance += costs[i] * now[i]
    sinr, powers = water_filling(bounds, costs, allowance), np.empty(n)
    best = largest(sinr)
    for i in range(n):
        if sinr[i] < bounds.floors[i] and i != best:
            sinr[i] = 0.0
        if KEPT * now[i] > FAINT * min(bounds.gaps[i], bounds.caps[i]):
            sinr[i] = min(max(sinr[i], KEPT * now[i]), bounds.caps[i])
        powers[i] = sinr[i] * own[i]
    if total(powers) > 0.0:
        _spend(gains, bounds.caps, sinr, budget, powers)
    else:
        assign(powers, uplink)
    return powers


@kernel
def allocate(
    links: Links, bounds: RateBounds, members: Ints, uplink: Floats, rounds: int
) -> Allocation:
    """Improve positive uplink powers and their MMSE beams by turns, and return the best seen.

    Members that are not worth any power leave, and nobody joins.
    """
    best, last = Allocation(members[:0], np.empty(0), np.empty(0), 0.0, 0), 0.0
    for done in range(1, rounds + 1 if len(members) else 0):
        n, theirs, gains = (
            len(members),
            bounds_of(bounds, members),
            mmse_gains(links, members, uplink),
        )
        powers = _better_powers(gains, theirs, links.budget, uplink)
        own = uplink_need(gains, np.ones(n), np.ones(n), powers)
        kept, uplink, sinr, count = np.empty(n, np.int64), np.empty(n), np.empty(n), 0
        for i in range(n):
            own[i] = min(powers[i] / own[i], theirs.caps[i])
            if own[i] > 0.0:
                usable = own[i] >= theirs.floors[i] * (1.0 - 1e-10)
                kept[count], uplink[count], sinr[count] = members[i], powers[i], own[i] * usable
                count += 1
        members, uplink, utility = kept[:count], uplink[:count], utility_of(theirs, own)
        if utility > best.utility:
            best = Allocation(members, uplink, sinr[:count], utility, done)
        if not count or (abs(utility - last) <= SETTLED * utility and count == n):
            break
        last = utility
    return best
