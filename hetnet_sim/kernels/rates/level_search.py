"""The best rungs, by depth-first branch and bound over the links.

A link's cost only rises as others join or climb. So with the costs of now, the best that the
remaining links could add is bounded by a knapsack, and that by its Lagrangian at any price.
"""

import numpy as np

from hetnet_sim.kernels.arrays import total
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.precoding.feasibility import FEASIBLE, UNDECIDED, least_power
from hetnet_sim.kernels.precoding.links import Links, antenna_load
from hetnet_sim.kernels.precoding.marginal_costs import residual_gains
from hetnet_sim.kernels.rates.rate_levels import LevelChoice, RateLevels, active_links, set_level
from hetnet_sim.units import Floats, Ints

PRICES = 8  # tried for each bound
TIE = 1.0 + 1e-9


@step
def _most_added(rate_levels: RateLevels, rest: Ints, costs: Floats, spare: float) -> float:
    """A bound on the worth of one rung for each link, with costs (links, rungs) within `spare`."""
    bound, price, low, high = np.inf, 0.0, 0.0, np.inf
    for _ in range(PRICES):
        value, spent = price * spare, 0.0
        for c in range(len(rest)):
            gain, cost = 0.0, 0.0
            for level in range(1, rate_levels.top_levels[rest[c]] + 1):
                net = rate_levels.utility[rest[c], level] - price * costs[c, level]
                if costs[c, level] <= spare and net > gain:
                    gain, cost = net, costs[c, level]
            value, spent = value + gain, spent + cost
        bound = min(bound, value)
        if spent <= spare and price == 0.0:
            break
        low, high = (price, high) if spent > spare else (low, price)
        price = 0.5 * (low + min(high, bound / spare))
    return bound


@step
def _hope(links: Links, rate_levels: RateLevels, members: Ints, floor: Floats, rest: Ints) -> float:
    residual = residual_gains(links, members, floor, rest)[0]
    spare, free = links.budget * TIE - total(floor), links.antennas * TIE
    for link in members:
        free -= antenna_load(links.targets[link])
    costs = np.empty((2, len(rest), rate_levels.sinr.shape[1]))
    for c in range(len(rest)):
        for level in range(rate_levels.top_levels[rest[c]] + 1):
            power = costs[0, c, level] = rate_levels.sinr[rest[c], level] / residual[c]
            costs[1, c, level] = (
                antenna_load(rate_levels.sinr[rest[c], level]) if power <= spare else np.inf
            )
    by_power = _most_added(rate_levels, rest, costs[0], spare)
    return min(by_power, _most_added(rate_levels, rest, costs[1], free))


@kernel
def search_levels(
    links: Links, rate_levels: RateLevels, choice: LevelChoice, ranked: Ints, limit: int
) -> tuple[int, bool]:
    """Improve the feasible `climb.rungs` in place, within `limit` feasibility tests.

    Returns the tests made, and whether the answer is proven.
    """
    best, most, size = choice.levels, 0.0, len(ranked)
    trial = LevelChoice(np.zeros(len(best), np.int64), choice.unit_uplink)
    for link in ranked:
        most += rate_levels.utility[link, best[link]]
    depth, work, proven, fresh = 0, 0, True, True
    while 0 <= depth < size and work < limit:
        link = ranked[depth]
        if not fresh and not trial.levels[link]:
            depth -= 1
            continue
        level = rate_levels.top_levels[link] if fresh else trial.levels[link] - 1
        set_level(links, rate_levels, trial.levels, link, level)
        members, uplink = active_links(links, trial)
        floor, utility, work, fresh = np.zeros(len(members)), 0.0, work + 1, False
        verdict = least_power(links, members, uplink, floor, links.budget, 0.1)
        proven = proven and verdict != UNDECIDED
        if verdict != FEASIBLE:
            continue
        for member in members:
            utility += rate_levels.utility[member, trial.levels[member]]
        if utility > most * TIE:
            most = utility
            for other in ranked:
                best[other] = trial.levels[other]
        rest = ranked[depth + 1 :]
        if len(rest) and utility + _hope(links, rate_levels, members, floor, rest) > most * TIE:
            depth, fresh = depth + 1, True
    return work, proven and work < limit
