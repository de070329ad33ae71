"""Which links to serve, judged by their weighted sum rate under zero-forcing with water-filling.

Under zero-forcing, a unit of SINR costs a member its diagonal entry of the inverse Gram matrix in
power. Adding a link is one Gram–Schmidt step, after which every member's cost is higher and every
outsider's gain lower.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import appended, largest, squared
from hetnet_sim.kernels.jit import TRUE, kernel, step
from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.kernels.rates.water_filling import RateBounds, bounds_of, utility_of, water_filling
from hetnet_sim.units import Complexes, Floats, Ints

COLLINEAR = 1e-10  # with less of its gain left, a channel has no direction of its own


class Span(NamedTuple):
    """The space that the channels of n members span, and how all N channels lie to it."""

    members: Ints  # (n,)
    costs: Floats  # (n,) the power for each unit of SINR
    projections: Complexes  # (N, n) of each channel, as a sum of the members' channels
    residual: Floats  # (N,) the gain outside the span; 0 for a link that cannot join


@step
def _empty_span(links: Links, bounds: RateBounds) -> Span:
    """No members yet. A link can join if it requests a rate and could reach its floor alone."""
    residual = links.strength.copy()
    for link in range(len(residual)):
        snr = residual[link] * links.budget
        residual[link] *= bounds.caps[link] > 0.0 and snr >= bounds.floors[link]
    projections = np.empty((len(residual), 0), np.complex128)
    return Span(np.empty(0, np.int64), np.empty(0), projections, residual)


@step
def _write_costs_with(span: Span, link: int, costs: Floats) -> None:
    """Fill in the `costs` (n + 1,) if this link joined as the last member."""
    own_cost = 1.0 / span.residual[link]
    costs[len(span.costs)] = own_cost
    for j in range(len(span.costs)):
        costs[j] = span.costs[j] + squared(span.projections[link, j]) * own_cost


@step
def _span_with(links: Links, span: Span, link: int) -> Span:
    """The span once this link has joined. With as many members as antennas, no more can."""
    count, n = span.projections.shape
    projections = np.zeros((count, n + 1), np.complex128)
    residual = np.zeros(count)
    for c in range(count):
        if span.residual[c] > 0.0 and c != link:
            overlap = links.gram[c, link]  # of the two channels' parts outside the old span
            for j in range(n):
                overlap -= span.projections[c, j] * links.gram[span.members[j], link]
            along = overlap * (1.0 / span.residual[link])
            for j in range(n):
                projections[c, j] = span.projections[c, j] - along * span.projections[link, j]
            projections[c, n] = along
            rest = span.residual[c] - squared(overlap) / span.residual[link]
            if rest > COLLINEAR * links.strength[c] and n + 1 < links.antennas:
                residual[c] = rest
    costs = np.empty(n + 1)
    _write_costs_with(span, link, costs)
    return Span(appended(span.members, link), costs, projections, residual)


@step
def _utility(links: Links, bounds: RateBounds, members: Ints, costs: Floats) -> float:
    """The members' weighted sum rate after water-filling."""
    own_bounds = bounds_of(bounds, members)
    return utility_of(own_bounds, water_filling(own_bounds, costs, links.budget))


@step
def _selection(
    links: Links, bounds: RateBounds, span: Span, iterations: int, converged: bool
) -> Selection:
    """The members with their water-filling powers, kept positive so that they can be a start."""
    powers = water_filling(bounds_of(bounds, span.members), span.costs, links.budget)
    for j in range(len(powers)):  # from SINRs to powers
        powers[j] = max(powers[j] * span.costs[j], 1e-12 * links.budget)
    return Selection(span.members, powers, iterations, converged)


@step
def _utilities_with_one_more(links: Links, bounds: RateBounds, span: Span) -> Floats:
    """(N,) the weighted sum rate if each link joined; 0 for one that cannot."""
    last = len(span.members)
    trial = bounds_of(bounds, appended(span.members, 0))  # each link takes the last place in turn
    costs = np.empty(last + 1)
    utilities = np.zeros(len(span.residual))
    for link in range(len(utilities)):
        if span.residual[link] > 0.0:
            trial.caps[last] = bounds.caps[link]
            trial.floors[last] = bounds.floors[link]
            trial.gaps[last] = bounds.gaps[link]
            trial.weights[last] = bounds.weights[link]
            _write_costs_with(span, link, costs)
            # Of links that all reach the same cap, the cheapest goes first.
            tie_break = 1.0 + 1e-9 / (1.0 + costs[last] / links.budget)
            sinr = water_filling(trial, costs, links.budget)
            utilities[link] = utility_of(trial, sinr) * tie_break
    return utilities


@kernel
def select_by_rate(links: Links, bounds: RateBounds) -> Selection:
    """Add the link that raises the sum rate most, until none does (Dimić and Sidiropoulos).

    Plain twin: `greedy_zero_forcing` in `tests/reference.py`.
    """
    span = _empty_span(links, bounds)
    utility = 0.0
    while True:
        merit = _utilities_with_one_more(links, bounds, span)
        link = largest(merit)
        if not merit[link] > utility * (1.0 + 1e-8):
            return _selection(links, bounds, span, len(span.members), TRUE)
        span = _span_with(links, span, link)
        utility = merit[link]


@step
def _upper_bound(links: Links, bounds: RateBounds, span: Span, candidates: Ints) -> float:
    """A bound on the sum rate with any of the candidates added: that of them all, unhindered."""
    members = span.members
    costs = span.costs
    for link in candidates:
        if span.residual[link] > 0.0:
            members = appended(members, link)
            costs = appended(costs, 1.0 / span.residual[link])
    own_bounds = bounds_of(bounds, members)
    own_bounds.floors[:] = 0.0
    return utility_of(own_bounds, water_filling(own_bounds, costs, links.budget))


@kernel
def search_by_rate(
    links: Links, bounds: RateBounds, ranked: Ints, start: Ints, limit: int
) -> Selection:
    """The best set among `ranked`, by depth-first branch and bound over at most `limit` sets.

    `start` is the set to beat. `converged` says that the answer is proven.
    """
    best = _empty_span(links, bounds)
    path = [best]  # the span at each depth
    next_rank = np.zeros(len(ranked) + 1, np.int64)  # to try at each depth
    for link in start:
        best = _span_with(links, best, link)
    best_utility = _utility(links, bounds, best.members, best.costs)
    sets_tried = 0
    while len(path) and sets_tried < limit:
        depth = len(path) - 1
        span = path[depth]
        rank = next_rank[depth]
        to_beat = best_utility * (1.0 + 1e-9)
        if rank == len(ranked) or not _upper_bound(links, bounds, span, ranked[rank:]) > to_beat:
            path.pop()
            continue
        next_rank[depth] = next_rank[depth + 1] = rank + 1
        if span.residual[ranked[rank]] > 0.0:
            span = _span_with(links, span, ranked[rank])
            sets_tried += 1
            utility = _utility(links, bounds, span.members, span.costs)
            if utility > best_utility:
                best = span
                best_utility = utility
            path.append(span)
    return _selection(links, bounds, best, sets_tried, len(path) == 0)
