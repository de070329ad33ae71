"""The best rate levels, by depth-first branch and bound over the links.

A link's cost only rises as others join or step up. So with the present costs, the most that the
remaining links could add is bounded by a multiple-choice knapsack, and that by its Lagrangian at
any price.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import total
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.precoding.feasibility import FEASIBLE, UNDECIDED, least_power
from hetnet_sim.kernels.precoding.links import Links, antenna_load
from hetnet_sim.kernels.precoding.marginal_costs import residual_gains
from hetnet_sim.kernels.rates.rate_levels import LevelChoice, RateLevels, active_links, set_level
from hetnet_sim.units import Floats, Ints

PRICES = 8  # tried for each bound, by bisection
TIE = 1.0 + 1e-9


class SearchEffort(NamedTuple):
    tests: int  # of feasibility
    proven: bool  # that no better levels exist


@step
def _knapsack_bound(rate_levels: RateLevels, rest: Ints, costs: Floats, spare: float) -> float:
    """A bound on the utility of one level for each of `rest`, with `costs` (rest, L) in `spare`.

    At any price λ ≥ 0, it is at most λ · spare + Σ_links max_level (utility − λ · cost).
    """
    bound = np.inf
    price = 0.0
    too_low = 0.0
    high_enough = np.inf
    for _ in range(PRICES):
        value = price * spare
        spent = 0.0
        for c in range(len(rest)):
            best_net = best_cost = 0.0
            for level in range(1, rate_levels.top_levels[rest[c]] + 1):
                net = rate_levels.utility[rest[c], level] - price * costs[c, level]
                if costs[c, level] <= spare and net > best_net:
                    best_net = net
                    best_cost = costs[c, level]
            value += best_net
            spent += best_cost
        bound = min(bound, value)
        if spent <= spare and price == 0.0:
            break
        if spent > spare:
            too_low = price
        else:
            high_enough = price
        price = 0.5 * (too_low + min(high_enough, bound / spare))
    return bound


@step
def _most_added(
    links: Links, rate_levels: RateLevels, members: Ints, floor: Floats, rest: Ints
) -> float:
    """A bound on the utility that `rest` could add, with the power or the antennas that are left.

    `floor` is a lower bound on the members' uplink powers.
    """
    residual = residual_gains(links, members, floor, rest).residual
    spare_power = links.budget * TIE - total(floor)
    spare_antennas = links.antennas * TIE
    for link in members:
        spare_antennas -= antenna_load(links.targets[link])
    powers = np.empty((len(rest), rate_levels.sinr.shape[1]))
    loads = np.empty(powers.shape)
    for c in range(len(rest)):
        for level in range(rate_levels.top_levels[rest[c]] + 1):
            sinr = rate_levels.sinr[rest[c], level]
            powers[c, level] = sinr / residual[c]
            loads[c, level] = antenna_load(sinr) if powers[c, level] <= spare_power else np.inf
    by_power = _knapsack_bound(rate_levels, rest, powers, spare_power)
    by_antennas = _knapsack_bound(rate_levels, rest, loads, spare_antennas)
    return min(by_power, by_antennas)


@kernel
def search_levels(
    links: Links, rate_levels: RateLevels, choice: LevelChoice, ranked: Ints, limit: int
) -> SearchEffort:
    """Improve the feasible `choice.levels` in place, within `limit` feasibility tests.

    Depth k of the search tries the levels of link `ranked[k]`, from its top level down to 0.
    """
    best_levels = choice.levels
    best_utility = 0.0
    for link in ranked:
        best_utility += rate_levels.utility[link, best_levels[link]]
    trial = LevelChoice(np.zeros(len(best_levels), np.int64), choice.unit_uplink)
    depth = tests = 0
    proven = True
    descended = True  # to this depth just now, so none of its levels has been tried
    while 0 <= depth < len(ranked) and tests < limit:
        link = ranked[depth]
        if not descended and not trial.levels[link]:
            depth -= 1
            continue
        level = rate_levels.top_levels[link] if descended else trial.levels[link] - 1
        descended = False
        set_level(links, rate_levels, trial.levels, link, level)
        members, uplink = active_links(links, trial)
        floor = np.zeros(len(members))
        verdict = least_power(links, members, uplink, floor, links.budget, 0.1)
        tests += 1
        proven = proven and verdict != UNDECIDED
        if verdict != FEASIBLE:
            continue
        utility = 0.0
        for member in members:
            utility += rate_levels.utility[member, trial.levels[member]]
        if utility > best_utility * TIE:
            best_utility = utility
            for other in ranked:
                best_levels[other] = trial.levels[other]
        rest = ranked[depth + 1 :]
        if len(rest):
            bound = utility + _most_added(links, rate_levels, members, floor, rest)
            if bound > best_utility * TIE:
                depth += 1
                descended = True
    return SearchEffort(tests, proven and tests < limit)
