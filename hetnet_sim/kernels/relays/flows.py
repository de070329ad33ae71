"""Shares a slot among K plans, so that S SAPs get the most from end to end.

A plan is a set of links that send together, with their rates R. Link j is the one that feeds SAP j.
With the plans' shares x of the slot, and the flow f that ends at each SAP:

    maximise Σ_i w_i f_i    subject to    Σ_{i in the subtree of j} f_i ≤ Σ_k x_k R_kj,
                                          f_i ≤ requested_i,    Σ_k x_k ≤ 1
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.bare import Bare
from hetnet_sim.kernels.jit import kernel, shared, step
from hetnet_sim.kernels.relays.simplex import maximise
from hetnet_sim.kernels.scheduler.requests import Requested, named_request, usable_rate
from hetnet_sim.units import Floats, Ints

SPARE = 1 + 1e-7  # time is sought for this many times each request, so that rounding loses no level
SUM_SLACK = 1 + 1e-13  # a light flow must not be lost in the rounding of a heavy one
LOOSEST_BOUND = 1e3
MOST_ROUNDINGS = 8
NEARLY_WHOLE = 0.8  # of the way to the next level; flows that are less are rounded down together


class TreeFlows(NamedTuple):
    """What S SAPs ask of their trees in one slot. Arrays are (S,)."""

    parents: Ints  # −1 for a hub
    request: Requested  # of each SAP for itself
    limits: Floats  # bit/s; the most of that request that its path could carry
    weights: Floats
    order: Ints  # the SAPs, from the one with the first claim on a link
    link_bps: Floats  # with the sender's array and the slot to itself

    @property
    def bare(self) -> Bare:
        curve, *rest = self.request
        return (self.parents, (tuple(curve), *rest), *self[2:])  # type: ignore[arg-type]


@step
def _named(bare_tree: Bare) -> TreeFlows:
    parents, bare_request, limits, weights, order, link_bps = bare_tree
    return TreeFlows(parents, named_request(bare_request), limits, weights, order, link_bps)


@step
def _path_minimum(parents: Ints, by_link: Floats, sap: int) -> float:
    least = np.inf
    while sap >= 0:
        least = min(least, by_link[sap])
        sap = parents[sap]
    return least


@step
def _add_to_path(parents: Ints, by_link: Floats, sap: int, amount: float) -> None:
    while sap >= 0:
        by_link[sap] += amount
        sap = parents[sap]


@kernel
def cut_flows(bare_tree: Bare, link_bps: Floats, flows: Floats) -> None:
    """Lower the `flows` (S,) of a subtree alike, where their sum is above its `link_bps` (S,)."""
    tree = _named(bare_tree)
    kept = np.zeros(len(flows))
    for sap in range(len(flows)):
        _add_to_path(tree.parents, kept, sap, flows[sap])
    for link in range(len(flows)):
        kept[link] = link_bps[link] / kept[link] if kept[link] > link_bps[link] else 1.0
    for sap in range(len(flows)):
        offered = flows[sap] * _path_minimum(tree.parents, kept, sap)
        flows[sap] = usable_rate(tree.request, sap, offered)


@kernel
def stack_levels(bare_tree: Bare, flows: Floats, stacked: Floats) -> int:
    """Fill in each link's levels: those of the SAPs that it carries, one on top of another.

    A SAP's own levels count up to its flow in `flows` (S,). `stacked` (S, 1 + enough) starts as
    zeros, and its rows repeat their tops. Returns the most levels of any link.
    """
    tree = _named(bare_tree)
    levels = tree.request.level_rates
    counts = np.zeros(len(flows), np.int64)
    for sap in tree.order:
        for level in range(1, levels.shape[1]):
            added = min(levels[sap, level], flows[sap]) - levels[sap, level - 1]
            link = sap if added > 0.0 else -1
            while link >= 0:
                counts[link] += 1
                stacked[link, counts[link]] = added
                link = tree.parents[link]
    most = max(counts[counts.argmax()], 1)
    for link in range(len(flows)):
        for level in range(most):
            stacked[link, level + 1] += stacked[link, level]
    return most


@kernel
def limit_flows(bare_tree: Bare) -> None:
    """Fill in `limits`. A level is left out if two links of its path need over a slot for it."""
    tree = _named(bare_tree)
    for sap in range(len(tree.parents)):
        most = tree.link_bps[sap]
        link = sap
        while tree.parents[link] >= 0:
            above = tree.parents[link]
            most = min(most, 1.0 / (1.0 / tree.link_bps[link] + 1.0 / tree.link_bps[above]))
            link = above
        is_bounded = len(tree.request.level_rates) > 0 or most == 0.0
        tree.limits[sap] = usable_rate(tree.request, sap, most if is_bounded else np.inf)


@shared
def _allot(tree: TreeFlows, rates: Floats, shares: Floats, first: Floats, flows: Floats) -> float:
    """As `allot_flows`, where no SAP gets more than `first` (S,) until all have had a turn."""
    room = np.zeros(len(flows))
    for plan in range(len(shares)):
        for link in range(len(room)):
            room[link] += shares[plan] * rates[plan, link] * SUM_SLACK
    for sap in range(len(flows)):
        flows[sap] = 0.0
    utility = 0.0
    for turn in range(2):
        for sap in tree.order:
            offered = flows[sap] + max(_path_minimum(tree.parents, room, sap), 0.0)
            limit = tree.limits[sap] if turn else first[sap]
            added = usable_rate(tree.request, sap, min(offered, limit)) - flows[sap]
            if added > 0.0:
                _add_to_path(tree.parents, room, sap, -added)
                flows[sap] = usable_rate(tree.request, sap, min(offered, limit))
                utility += tree.weights[sap] * added
    return utility


@kernel
def allot_flows(bare_tree: Bare, rates: Floats, shares: Floats, flows: Floats) -> float:
    """Fill in the `flows` (S,) of plans with these `rates` (K, S) and `shares` (K,).

    Each SAP in turn takes what its path has left, which is optimal where any rate will do.
    Returns the weighted sum of the flows.
    """
    tree = _named(bare_tree)
    return _allot(tree, rates, shares, tree.limits, flows)


@shared
def _solve(
    tree: TreeFlows, rates: Floats, limits: Floats, shares: Floats, flows: Floats, prices: Floats
) -> float:
    """The linear programme, in units that keep its entries near 1 at any load."""
    saps = len(flows)
    plans = len(shares)
    flow_units = np.empty(saps)
    link_units = np.zeros(saps)
    utility_unit = 1e-300
    for sap in range(saps):
        flow_units[sap] = min(limits[sap], _path_minimum(tree.parents, tree.link_bps, sap))
        _add_to_path(tree.parents, link_units, sap, flow_units[sap])
        utility_unit = max(utility_unit, tree.weights[sap] * flow_units[sap])

    # The rows are the links, the slot's time, the requests and the objective.
    table = np.zeros((2 * saps + 2, saps + plans + 1))
    for sap in range(saps):
        if flow_units[sap] > 0.0:
            link = sap
            while link >= 0:
                table[link, sap] = flow_units[sap] / link_units[link]
                link = tree.parents[link]
            table[saps + 1 + sap, sap] = 1.0
            table[saps + 1 + sap, -1] = min(SPARE * limits[sap] / flow_units[sap], LOOSEST_BOUND)
            table[-1, sap] = -tree.weights[sap] * flow_units[sap] / utility_unit
    for plan in range(plans):
        table[saps, saps + plan] = 1.0
        for link in range(saps):
            if link_units[link] > 0.0:
                table[link, saps + plan] = -rates[plan, link] / link_units[link]
    table[saps, -1] = 1.0

    solution = np.empty(saps + plans)
    duals = np.empty(2 * saps + 1)
    utility = maximise(table, solution, duals) * utility_unit
    used = 0.0
    for plan in range(plans):
        used += solution[saps + plan]
    for plan in range(plans):
        shares[plan] = solution[saps + plan] / max(used, 1.0)
    for sap in range(saps):
        flows[sap] = solution[sap] * flow_units[sap]
        prices[sap] = duals[sap] * utility_unit / link_units[sap] if link_units[sap] else 0.0
    prices[saps] = duals[saps] * utility_unit
    return utility


@kernel
def best_shares(bare_tree: Bare, rates: Floats, shares: Floats, prices: Floats) -> float:
    """Fill in the `shares` (K,) of plans with these `rates` (K, S), as if any rate would do.

    `prices` (S + 1,) are filled in with what one more bit/s on each link would add to the weighted
    sum, and then with what more time would. Returns that sum.
    """
    tree = _named(bare_tree)
    return _solve(tree, rates, tree.limits, shares, np.empty(len(tree.limits)), prices)


@step
def _round_down(tree: TreeFlows, relaxed: Floats, limits: Floats) -> bool:
    """Lower the `limits` of the flows that are furthest from their next level. False if none is."""
    levels = tree.request.level_rates
    progress = np.full(len(limits), np.inf)
    least = np.inf
    for sap in range(len(limits)):
        reached = usable_rate(tree.request, sap, relaxed[sap])
        if reached < limits[sap] and relaxed[sap] > reached * SPARE**2:
            level = 1
            while levels[sap, level] <= reached:
                level += 1
            progress[sap] = (relaxed[sap] - reached) / (levels[sap, level] - reached)
            least = min(least, progress[sap])
    for sap in range(len(limits) if least < np.inf else 0):
        if progress[sap] <= max(least, min(2.0 * least, NEARLY_WHOLE)):
            limits[sap] = usable_rate(tree.request, sap, relaxed[sap])
    return least < np.inf


@kernel
def best_whole_levels(bare_tree: Bare, rates: Floats, shares: Floats, flows: Floats) -> float:
    """Fill in `shares` (K,) and `flows` (S,) for a request of rate levels; returns their utility.

    Flows that end between two levels are rounded down, a few at a time, and the time that this
    frees is shared out again.
    """
    tree = _named(bare_tree)
    limits = tree.limits.copy()
    tried_shares = np.empty(len(shares))
    tried_flows = np.empty(len(flows))
    relaxed = np.empty(len(flows))
    prices = np.empty(len(flows) + 1)
    best = -1.0
    for _ in range(MOST_ROUNDINGS):
        if _solve(tree, rates, limits, tried_shares, relaxed, prices) <= best * SPARE**2:
            break
        utility = _allot(tree, rates, tried_shares, relaxed, tried_flows)
        if utility > best:
            best = utility
            for plan in range(len(shares)):
                shares[plan] = tried_shares[plan]
            for sap in range(len(flows)):
                flows[sap] = tried_flows[sap]
        if not _round_down(tree, relaxed, limits):
            break
    return best
