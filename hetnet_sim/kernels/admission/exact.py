"""The best feasible set, by depth-first branch and bound.

Sets are ranked by their sum of priorities, then by their sum rate. Every subset of a feasible set
is feasible, and a link's cost only rises as others join, so a branch ends as soon as even its
cheapest candidates could not lift it above the best set so far.
Plain twin: `enumerate_best` in `tests/reference.py`.
"""

import numpy as np

from hetnet_sim.kernels.arrays import appended, assign, largest, total
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.precoding.feasibility import FEASIBLE, UNDECIDED, Selection, least_power
from hetnet_sim.kernels.precoding.links import Links, antenna_load
from hetnet_sim.kernels.precoding.marginal_costs import residual_gains
from hetnet_sim.units import Floats, Ints

TIE = 1e-12


@step
def _utility(links: Links, priorities: Floats, members: Ints) -> complex:
    """The sum of priorities and the sum rate, as one number's real and imaginary parts.

    A complex number is used as a pair, because two of them can be added.
    """
    utility = 0j
    for link in members:
        utility += complex(priorities[link], np.log1p(links.targets[link]))
    return utility


@step
def _beats(utility: complex, best: complex) -> bool:
    """Whether it has more priority; or as much, and a larger sum rate."""
    if abs(utility.real - best.real) > TIE * best.real:
        return utility.real > best.real
    return utility.imag > best.imag * (1.0 + TIE)


@step
def _how_many_fit(costs: Floats, spare: float) -> int:
    """How many of the smallest costs sum to no more than `spare`. The costs are overwritten."""
    for i in range(len(costs)):
        costs[i] = -costs[i]  # so that `largest` finds the cheapest
    for count in range(len(costs)):
        cheapest = largest(costs)
        spare += costs[cheapest]
        costs[cheapest] = -np.inf
        if spare < 0.0:
            return count
    return len(costs)


@step
def _screen(
    links: Links, members: Ints, floor: Floats, candidates: Ints, kept: Ints, entry: Floats
) -> tuple[int, int]:
    """Put the candidates that might still fit in `kept`, with bounds on their powers in `entry`.

    Returns how many were kept, and at most how many of them can join together.
    """
    residual = residual_gains(links, members, floor, candidates).residual
    spare = links.budget * (1.0 + 1e-9) - total(floor)
    free = links.antennas * (1.0 + 1e-9)
    for link in members:
        free -= antenna_load(links.targets[link])
    loads = np.empty(len(candidates))
    count = 0
    for c in range(len(candidates)):
        target = links.targets[candidates[c]]
        if target / residual[c] <= spare and antenna_load(target) <= free:
            kept[count] = candidates[c]
            entry[count] = target / residual[c]
            loads[count] = antenna_load(target)
            count += 1
    room = min(_how_many_fit(entry[:count].copy(), spare), _how_many_fit(loads[:count], free))
    return count, room


@kernel
def select_exact(
    links: Links, priorities: Floats, ranked: Ints, start: Ints, start_uplink: Floats, limit: int
) -> Selection:
    """Search within `limit` feasibility tests; `converged` says that the answer is proven.

    `ranked` lists the candidates by falling priority, then rate. `start` is a known feasible set.
    """
    size = len(ranked)
    chosen = np.empty(size, np.int64)  # at depth k, the first k are the members
    # Each of these has an entry for each depth.
    kept = np.empty((size + 1, size), np.int64)  # the candidates that might join
    entry = np.empty((size + 1, size))  # lower bounds on their uplink powers
    floors = np.empty((size + 1, size))  # lower bounds on the members' uplink powers
    count = np.empty(size + 1, np.int64)  # of those candidates
    room = np.empty(size + 1, np.int64)  # the most of them that can join together
    cursor = np.zeros(size + 1, np.int64)  # the next of them to try
    best = start
    best_uplink = start_uplink
    best_utility = _utility(links, priorities, start)
    depth = tests = 0
    proven = True
    count[0], room[0] = _screen(links, chosen[:0], floors[0, :0], ranked, kept[0], entry[0])
    while depth >= 0:
        at = cursor[depth]
        best_case = kept[depth, at : min(at + room[depth], count[depth])]
        bound = _utility(links, priorities, chosen[:depth]) + _utility(links, priorities, best_case)
        if len(best_case) == 0 or not _beats(bound, best_utility):
            depth -= 1
            continue
        if tests >= limit:
            proven = False
            break
        tests += 1
        cursor[depth] += 1
        chosen[depth] = kept[depth, at]
        members = chosen[: depth + 1]
        floor = appended(floors[depth, :depth], entry[depth, at])
        uplink = floor.copy()
        verdict = least_power(links, members, uplink, floor, links.budget, np.inf)
        if verdict != FEASIBLE:
            proven = proven and verdict != UNDECIDED
            continue
        utility = _utility(links, priorities, members)
        if _beats(utility, best_utility):
            best = members.copy()
            best_uplink = uplink
            best_utility = utility
        rest = kept[depth, at + 1 : count[depth]]
        if room[depth] > 1 and len(rest):
            depth += 1
            assign(floors[depth], floor)
            cursor[depth] = 0
            count[depth], room[depth] = _screen(
                links, members, floor, rest, kept[depth], entry[depth]
            )
    return Selection(best, best_uplink, tests, proven)
