"""The best rungs, by depth-first branch and bound over the links.

A link's cost only rises as others join or climb. So with the costs of now, the best that the
remaining links could add is bounded by a knapsack, and that by its Lagrangian at any price.
"""

import numpy as np

from hetnet_sim.solvers.kernels.arrays import total
from hetnet_sim.solvers.kernels.feasibility import FEASIBLE, UNDECIDED, least_power
from hetnet_sim.solvers.kernels.jit import kernel, step
from hetnet_sim.solvers.kernels.ladders import Climb, Ladders, on_air, stand
from hetnet_sim.solvers.kernels.links import Links, load
from hetnet_sim.solvers.kernels.marginals import residual_gains
from hetnet_sim.units import Floats, Ints

PRICES = 8  # tried for each bound
TIE = 1.0 + 1e-9


@step
def _most_added(ladders: Ladders, rest: Ints, costs: Floats, spare: float) -> float:
    """A bound on the worth of one rung for each link, with costs (links, rungs) within `spare`."""
    bound, price, low, high = np.inf, 0.0, 0.0, np.inf
    for _ in range(PRICES):
        value, spent = price * spare, 0.0
        for c in range(len(rest)):
            gain, cost = 0.0, 0.0
            for rung in range(1, ladders.tops[rest[c]] + 1):
                net = ladders.worth[rest[c], rung] - price * costs[c, rung]
                if costs[c, rung] <= spare and net > gain:
                    gain, cost = net, costs[c, rung]
            value, spent = value + gain, spent + cost
        bound = min(bound, value)
        if spent <= spare and price == 0.0:
            break
        low, high = (price, high) if spent > spare else (low, price)
        price = 0.5 * (low + min(high, bound / spare))
    return bound


@step
def _hope(links: Links, ladders: Ladders, members: Ints, floor: Floats, rest: Ints) -> float:
    residual = residual_gains(links, members, floor, rest)[0]
    spare, free = links.budget * TIE - total(floor), links.antennas * TIE
    for link in members:
        free -= load(links.targets[link])
    costs = np.empty((2, len(rest), ladders.sinr.shape[1]))
    for c in range(len(rest)):
        for rung in range(ladders.tops[rest[c]] + 1):
            power = costs[0, c, rung] = ladders.sinr[rest[c], rung] / residual[c]
            costs[1, c, rung] = load(ladders.sinr[rest[c], rung]) if power <= spare else np.inf
    by_power = _most_added(ladders, rest, costs[0], spare)
    return min(by_power, _most_added(ladders, rest, costs[1], free))


@kernel
def search_rungs(
    links: Links, ladders: Ladders, climb: Climb, ranked: Ints, limit: int
) -> tuple[int, bool]:
    """Improve the feasible `climb.rungs` in place, within `limit` feasibility tests.

    Returns the tests made, and whether the answer is proven.
    """
    best, most, size = climb.rungs, 0.0, len(ranked)
    trial = Climb(np.zeros(len(best), np.int64), climb.unit_uplink)
    for link in ranked:
        most += ladders.worth[link, best[link]]
    depth, work, proven, fresh = 0, 0, True, True
    while 0 <= depth < size and work < limit:
        link = ranked[depth]
        if not fresh and not trial.rungs[link]:
            depth -= 1
            continue
        rung = ladders.tops[link] if fresh else trial.rungs[link] - 1
        stand(links, ladders, trial.rungs, link, rung)
        members, uplink = on_air(links, trial)
        floor, worth, work, fresh = np.zeros(len(members)), 0.0, work + 1, False
        verdict = least_power(links, members, uplink, floor, links.budget, 0.1)
        proven = proven and verdict != UNDECIDED
        if verdict != FEASIBLE:
            continue
        for member in members:
            worth += ladders.worth[member, trial.rungs[member]]
        if worth > most * TIE:
            most = worth
            for other in ranked:
                best[other] = trial.rungs[other]
        rest = ranked[depth + 1 :]
        if len(rest) and worth + _hope(links, ladders, members, floor, rest) > most * TIE:
            depth, fresh = depth + 1, True
    return work, proven and work < limit
