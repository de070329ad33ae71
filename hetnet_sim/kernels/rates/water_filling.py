"""Rates chosen freely, by iterative water-filling in the dual uplink.

    maximise  Σ_i weight_i · ln(1 + min(SINR_i, cap_i) / gap_i)   within the power budget

A link whose SINR is below its floor counts for nothing. The problem is not convex, so the result is
a local optimum that depends on the start. All weights of the `Links` must be equal.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import assign, largest, rescale, take, total
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.linalg import solve_positive
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.kernels.precoding.powers import exact_powers, mmse_gains, uplink_need
from hetnet_sim.units import Floats, Ints

TOLERANCE = 1e-4  # a round that changes the utility by a smaller share ends the search
DAMPING = 0.3  # in one round, a link's SINR falls at most to this share of what it was
FAINT = 0.05  # of a link's gap or cap: an SINR that would be damped to less is not held up
ON_FLOOR = 1.0 - 1e-10  # of a floor: an SINR that rounding has put this far below it still counts


class RateBounds(NamedTuple):
    """What each of N links can use. All arrays are (N,)."""

    caps: Floats  # the SINR that carries all that the link requests; 0 if it requests nothing
    floors: Floats  # the SINR below which it carries nothing
    gaps: Floats  # to capacity, linear
    weights: Floats  # of its rate in the utility


class Allocation(NamedTuple):
    """Uplink powers for n links, and what they achieve."""

    members: Ints  # (n,)
    uplink: Floats  # (n,)
    sinr: Floats  # (n,) that these powers reach, up to the caps; 0 for a member below its floor
    utility: float
    iterations: int


@kernel
def bounds_of(bounds: RateBounds, members: Ints) -> RateBounds:
    """A copy of the members' bounds."""
    return RateBounds(
        take(bounds.caps, members),
        take(bounds.floors, members),
        take(bounds.gaps, members),
        take(bounds.weights, members),
    )


@step
def utility_of(bounds: RateBounds, sinr: Floats) -> float:
    """The weighted sum rate of these SINRs, in nat/s/Hz."""
    utility = 0.0
    for i in range(len(sinr)):
        if sinr[i] >= bounds.floors[i] * ON_FLOOR:
            utility += bounds.weights[i] * np.log1p(min(sinr[i], bounds.caps[i]) / bounds.gaps[i])
    return utility


@step
def water_filling(bounds: RateBounds, costs: Floats, budget: float) -> Floats:
    """The best SINRs for which Σ cost · SINR is within the budget. Floors play no part.

        SINR_i = clip(weight_i · water_level / cost_i − gap_i, 0, cap_i)

    Each pass finds the water level as if the free links had no bounds, and then fixes those on the
    side whose bounds are the more violated (Bitran and Hax's method).
    Plain twin, without caps: `water_filling` in `tests/reference.py`.
    """
    n = len(costs)
    sinr = np.zeros(n)
    free = np.ones(n, np.bool_)
    free_count = n
    while free_count:
        volume = budget
        free_weight = 0.0
        for i in range(n):
            volume += costs[i] * (bounds.gaps[i] if free[i] else -sinr[i])
            free_weight += bounds.weights[i] if free[i] else 0.0
        water_level = volume / free_weight
        over_caps = under_zero = 0.0
        for i in range(n):
            if free[i]:
                sinr[i] = bounds.weights[i] * water_level / costs[i] - bounds.gaps[i]
                over_caps += costs[i] * max(sinr[i] - bounds.caps[i], 0.0)
                under_zero += costs[i] * max(-sinr[i], 0.0)
        if not over_caps + under_zero > 0.0:
            break
        fix_caps = over_caps > under_zero
        for i in range(n):
            if free[i] and (sinr[i] > bounds.caps[i] if fix_caps else sinr[i] < 0.0):
                sinr[i] = bounds.caps[i] if fix_caps else 0.0
                free[i] = False
                free_count -= 1
    return sinr


@step
def _spend_budget(gains: Floats, caps: Floats, sinr: Floats, budget: float, uplink: Floats) -> None:
    """Put capped links exactly on their caps, and scale the others' powers to use what is left.

    With the others' powers scaled by s, the capped links need `for_noise` + s · `for_others`. If
    that cannot be met, all powers are scaled to the budget alike.
    """
    n = len(sinr)
    capped = np.empty(n, np.int64)
    count = 0
    uncapped_power = 0.0
    for i in range(n):
        capped[count] = i
        count += sinr[i] >= caps[i]
        uncapped_power += uplink[i] if sinr[i] < caps[i] else 0.0
    if not count:
        rescale(uplink, budget)
        return
    system = np.empty((count, count))
    for_noise = np.ones(count)
    for_others = np.zeros(count)
    for a in range(count):
        i = capped[a]
        for b in range(count):
            system[a, b] = -gains[capped[b], i]
        system[a, a] = gains[i, i] / caps[i]
        for j in range(n):
            for_others[a] += gains[j, i] * uplink[j] if sinr[j] < caps[j] else 0.0
    solved = solve_positive(system.copy(), for_noise) and solve_positive(system, for_others)
    if not (solved and total(for_noise) < budget):
        rescale(uplink, budget)
        return
    scale = 0.0
    if uncapped_power > 0.0:
        scale = (budget - total(for_noise)) / (uncapped_power + total(for_others))
    for i in range(n):
        uplink[i] *= scale
    for a in range(count):
        uplink[capped[a]] = for_noise[a] + scale * for_others[a]


@step
def _better_powers(
    gains: Floats, bounds: RateBounds, budget: float, uplink: Floats, ones: Floats
) -> Floats:
    """New uplink powers for fixed beams, by water-filling on the marginal cost of SINR.

    That cost is the link's own power and what the others must add. By duality, the least total
    power rises with link i's SINR at the rate (q_i / γ_i) (1 + I_i), where I_i is the interference
    that it gets in the downlink.
    """
    n = len(uplink)
    power_per_sinr = uplink_need(gains, ones, ones, uplink)
    old_sinr = np.empty(n)
    for i in range(n):
        old_sinr[i] = uplink[i] / power_per_sinr[i]
    downlink, exists = exact_powers(gains, old_sinr, ones)
    costs = downlink  # each takes the place of the power that it follows from
    linearised_budget = budget - total(uplink)
    for i in range(n):
        disturbance = max(downlink[i] * gains[i, i] / old_sinr[i], 1.0) if exists else 1.0
        costs[i] = power_per_sinr[i] * disturbance
        linearised_budget += costs[i] * old_sinr[i]

    sinr = water_filling(bounds, costs, linearised_budget)
    best = largest(sinr)
    powers = np.empty(n)
    for i in range(n):
        if sinr[i] < bounds.floors[i] and i != best:
            sinr[i] = 0.0
        if DAMPING * old_sinr[i] > FAINT * min(bounds.gaps[i], bounds.caps[i]):
            sinr[i] = min(max(sinr[i], DAMPING * old_sinr[i]), bounds.caps[i])
        powers[i] = sinr[i] * power_per_sinr[i]
    if total(powers) > 0.0:
        _spend_budget(gains, bounds.caps, sinr, budget, powers)
    else:
        assign(powers, uplink)
    return powers


@kernel
def allocate(
    links: Links, bounds: RateBounds, members: Ints, uplink: Floats, rounds: int
) -> Allocation:
    """Improve positive uplink powers and their MMSE beams by turns, and return the best seen.

    Members that get no power leave, and nobody joins.
    """
    best = Allocation(members[:0], np.empty(0), np.empty(0), 0.0, 0)
    last_utility = 0.0
    own_bounds = bounds_of(bounds, members)
    ones = np.ones(len(members))
    for iteration in range(1, rounds + 1 if len(members) else 0):
        n = len(members)
        if n < len(ones):
            own_bounds = bounds_of(bounds, members)
            ones = ones[:n]
        gains = mmse_gains(links, members, uplink)
        powers = _better_powers(gains, own_bounds, links.budget, uplink, ones)
        reached = uplink_need(gains, ones, ones, powers)
        for i in range(n):  # from the power for each unit of SINR to the SINR
            reached[i] = min(powers[i] / reached[i], own_bounds.caps[i])
        utility = utility_of(own_bounds, reached)

        kept = np.empty(n, np.int64)
        uplink = powers  # the members who stay move up in these two
        sinr = reached
        count = 0
        for i in range(n):
            if reached[i] > 0.0:
                usable = reached[i] >= own_bounds.floors[i] * ON_FLOOR
                kept[count] = members[i]
                uplink[count] = powers[i]
                sinr[count] = reached[i] * usable
                count += 1
        members = kept[:count]
        uplink = uplink[:count]

        if utility > best.utility:
            best = Allocation(members, uplink, sinr[:count], utility, iteration)
        if not count or (abs(utility - last_utility) <= TOLERANCE * utility and count == n):
            break
        last_utility = utility
    return best
