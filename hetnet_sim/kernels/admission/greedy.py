"""Greedy admission: insertion by least power, then swaps, and a fresh start if antennas run out.

Moves are ranked by the estimates in `marginal_costs`; each move taken has passed the exact test.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import appended, largest, take, total, without
from hetnet_sim.kernels.jit import TRUE, inlined, kernel, step
from hetnet_sim.kernels.precoding.feasibility import (
    FEASIBLE,
    ROUNDING,
    Selection,
    fits,
    least_power,
)
from hetnet_sim.kernels.precoding.links import Links, antenna_load, candidate_links
from hetnet_sim.kernels.precoding.marginal_costs import entry_cost, marginals, swap_costs
from hetnet_sim.units import Floats, Ints

TRIES = 3  # best-ranked moves that get the exact test
OVERSPEND = 30.0  # times the budget that a set may need while swaps try to rescue it
PRECISION = 0.1  # of the power solves; the error is about its square
LEAST_SAVING = 1e-3  # least relative saving that makes a swap worth taking
# In a fresh start, the whole power budget counts as this many antennas. Each is tried in turn.
POWER_PRICES = (1.0, 10.0)
# A set may be short of antennas, not of power, if it takes this share and leaves this few.
CROWDED = 0.7
FEW_SPARE = 3


class Pool(NamedTuple):
    """The candidates, split into a set that is being built and the rest."""

    members: Ints
    uplink: Floats  # the least powers that serve the members
    outside: Ints


@inlined
def _insert(links: Links, pool: Pool, priorities: Floats, ceiling: float) -> Pool:
    """Add the best outsider that keeps the power under the ceiling; unchanged if there is none.

    Without priorities the best is the cheapest. With them it has the most priority for its share
    of the two scarce things, power and antennas.
    """
    state = marginals(links, pool.members, pool.uplink, pool.outside)
    spare = ceiling * ROUNDING - total(pool.uplink)
    merit = np.zeros(len(pool.outside))
    for c in range(len(merit)):
        link = pool.outside[c]
        target = links.targets[link]
        cost = entry_cost(target, links.weights[link], state.residual[c], state.interference[c])
        if not len(priorities):
            merit[c] = 1.0 / cost if target / state.residual[c] <= spare else 0.0
        elif cost <= 2.0 * spare:
            share = cost / links.budget + antenna_load(target) / links.antennas
            merit[c] = max(priorities[link], 1e-200) / share
    for _ in range(min(TRIES, len(merit))):
        c = largest(merit)
        if not merit[c] > 0.0:
            break
        merit[c] = 0.0
        link = pool.outside[c]
        members = appended(pool.members, link)
        uplink = appended(pool.uplink, links.targets[link] / state.residual[c])
        floor = np.zeros(len(members))
        if least_power(links, members, uplink, floor, ceiling, PRECISION) == FEASIBLE:
            return Pool(members, uplink, without(pool.outside, c))
    return pool


@step
def _swap(links: Links, pool: Pool, priorities: Floats) -> tuple[Pool, bool]:
    """Exchange one member for an outsider: to save power or, with priorities, to gain priority.

    Returns the pool, and whether a swap was made.
    """
    n = len(pool.members)
    power = total(pool.uplink)
    state = marginals(links, pool.members, pool.uplink, pool.outside)
    merit = swap_costs(links, pool.members, pool.uplink, pool.outside, state)
    ceiling = links.budget if len(priorities) else power * (1.0 - LEAST_SAVING)
    for move in range(len(merit)):  # from each move's change in power to its merit
        promising = power + merit[move] < ceiling
        if promising and len(priorities):
            merit[move] = priorities[pool.outside[move // n]] - priorities[pool.members[move % n]]
        else:
            merit[move] = -merit[move] if promising else 0.0
    for _ in range(min(TRIES, len(merit))):
        move = largest(merit)
        if not merit[move] > 0.0:
            break
        merit[move] = 0.0
        c, j = move // n, move % n
        members = pool.members.copy()
        uplink = pool.uplink.copy()
        outside = pool.outside.copy()
        members[j], outside[c] = outside[c], members[j]
        uplink[j] = links.targets[members[j]] / state.residual[c]
        if least_power(links, members, uplink, np.zeros(n), ceiling, PRECISION) == FEASIBLE:
            return Pool(members, uplink, outside), True
    return pool, False


@inlined
def _fresh_start(links: Links, pool: Pool, power_price: float, ceiling: float) -> Pool:
    """One link more than the pool has, chosen afresh for taking the least of the antennas.

    The pool itself if it is not short of antennas, or those links do not keep under the ceiling.
    """
    size = len(pool.members)
    outside = np.empty(size + len(pool.outside), np.int64)
    merit = np.empty(len(outside))
    loads = 0.0
    for c in range(len(outside)):
        link = pool.members[c] if c < size else pool.outside[c - size]
        outside[c] = link
        loads += antenna_load(links.targets[link]) if c < size else 0.0
        merit[c] = (
            -antenna_load(links.targets[link]) - power_price * links.alone[link] / links.budget
        )
    crowded = max(CROWDED * links.antennas, links.antennas - FEW_SPARE)
    if loads + 1.0 < crowded or not len(pool.outside):
        return pool
    members = np.empty(size + 1, np.int64)
    for j in range(size + 1):
        c = largest(merit)
        members[j] = outside[c]
        outside = without(outside, c)
        merit = without(merit, c)
    uplink = take(links.alone, members)
    verdict = least_power(links, members, uplink, uplink.copy(), ceiling, PRECISION)
    return Pool(members, uplink, outside) if verdict == FEASIBLE else pool


@inlined
def _grow(links: Links, pool: Pool, priorities: Floats) -> Pool:
    """A feasible set with one more member, if insertion and swaps can find one."""
    if len(priorities):
        return _insert(links, pool, priorities, links.budget)
    ceiling = links.budget * OVERSPEND
    for attempt in range(1 + len(POWER_PRICES)):
        if attempt:
            larger = _fresh_start(links, pool, POWER_PRICES[attempt - 1], ceiling)
        else:
            larger = _insert(links, pool, priorities, ceiling)
        promising = len(larger.members) > len(pool.members)
        while promising and total(larger.uplink) > links.budget * ROUNDING:
            larger, promising = _swap(links, larger, priorities)
        if promising:
            return larger
    return pool


@kernel
def feasible_alone(links: Links) -> Ints:
    """The links that could meet their targets with the whole budget and no interference."""
    members = candidate_links(links)
    count = 0
    for link in members:
        if links.alone[link] <= links.budget * ROUNDING:
            members[count] = link
            count += 1
    return members[:count]


@kernel
def select_greedy(links: Links, priorities: Floats) -> Selection:
    """Seek the most links or, if `priorities` is not empty, the largest sum of priorities."""
    candidates = feasible_alone(links)
    verdict, uplink = fits(links, candidates)
    if verdict == FEASIBLE:
        return Selection(candidates, uplink, len(candidates), TRUE)
    pool = Pool(candidates[:0], np.empty(0), candidates)
    moves = 0
    while True:
        larger = _grow(links, pool, priorities)
        moves += 1
        if len(larger.members) > len(pool.members):
            pool = larger
            continue
        pool, swapped = _swap(links, pool, priorities)
        if not swapped:
            return Selection(pool.members, pool.uplink, moves, TRUE)
        while swapped and not len(priorities):
            pool, swapped = _swap(links, pool, priorities)
