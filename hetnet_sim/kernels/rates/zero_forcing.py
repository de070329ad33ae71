"""Which links to serve, judged by their sum rate under zero-forcing with water-filling.

A member's SINR costs the diagonal entry of the inverse Gram matrix in power. Adding a link is one
Gram–Schmidt step, after which every cost is higher and every outsider's gain lower.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import appended, largest, squared
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.kernels.rates.water_filling import RateBounds, bounds_of, utility_of, water_filling
from hetnet_sim.units import Complexes, Floats, Ints

COLLINEAR = 1e-10  # with less of its gain left, a channel has no direction of its own


class Span(NamedTuple):
    members: Ints
    costs: Floats
    along: Complexes  # (N, members): each channel's projection, as a sum of the members' channels
    left: Floats  # (N,) the gain outside the members' span


@step
def _empty(links: Links, bounds: RateBounds) -> Span:
    left = links.strength.copy()
    for link in range(len(left)):
        left[link] *= bounds.caps[link] > 0.0 and left[link] * links.budget >= bounds.floors[link]
    return Span(np.empty(0, np.int64), np.empty(0), np.empty((len(left), 0), np.complex128), left)


@step
def _costs_with(span: Span, link: int) -> Floats:
    costs = appended(span.costs, 1.0 / span.left[link])
    for j in range(len(span.costs)):
        costs[j] += squared(span.along[link, j]) / span.left[link]
    return costs


@step
def _widened(links: Links, span: Span, link: int) -> Span:
    count, n = span.along.shape
    along, left = np.zeros((count, n + 1), np.complex128), np.zeros(count)
    for c in range(count):
        if span.left[c] > 0.0 and c != link:
            shared = links.gram[c, link]
            for j in range(n):
                shared -= span.along[c, j] * links.gram[span.members[j], link]
            along[c, n] = shared * (1.0 / span.left[link])
            for j in range(n):
                along[c, j] = span.along[c, j] - along[c, n] * span.along[link, j]
            rest = span.left[c] - squared(shared) / span.left[link]
            left[c] = rest if rest > COLLINEAR * links.strength[c] and n + 1 < links.antennas else 0
    return Span(appended(span.members, link), _costs_with(span, link), along, left)


@step
def _utility(links: Links, bounds: RateBounds, members: Ints, costs: Floats) -> float:
    theirs = bounds_of(bounds, members)
    return utility_of(theirs, water_filling(theirs, costs, links.budget))


@step
def _selection(links: Links, bounds: RateBounds, span: Span, work: int, done: bool) -> Selection:
    sinr = water_filling(bounds_of(bounds, span.members), span.costs, links.budget)
    for j in range(len(sinr)):
        sinr[j] = max(sinr[j] * span.costs[j], 1e-12 * links.budget)
    return Selection(span.members, sinr, work, done)


@kernel
def select_by_rate(links: Links, bounds: RateBounds) -> Selection:
    """Add the link that raises the sum rate most, until none does (Dimić and Sidiropoulos)."""
    span, utility = _empty(links, bounds), 0.0
    while True:
        merit = np.zeros(len(span.left))
        for link in range(len(merit)):
            if span.left[link] > 0.0:
                members, costs = appended(span.members, link), _costs_with(span, link)
                # Of links that all reach the same cap, the cheapest goes first.
                thrift = 1.0 + 1e-9 / (1.0 + costs[-1] / links.budget)
                merit[link] = _utility(links, bounds, members, costs) * thrift
        link = largest(merit)
        if not merit[link] > utility * (1.0 + 1e-8):
            return _selection(links, bounds, span, len(span.members), utility >= 0.0)
        span, utility = _widened(links, span, link), merit[link]


@step
def _hope(links: Links, bounds: RateBounds, span: Span, candidates: Ints) -> float:
    """A bound on the sum rate with any of the candidates added: that of them all, unhindered."""
    members, costs = span.members, span.costs
    for link in candidates:
        if span.left[link] > 0.0:
            members, costs = appended(members, link), appended(costs, 1.0 / span.left[link])
    theirs = bounds_of(bounds, members)
    theirs.floors[:] = 0.0
    return utility_of(theirs, water_filling(theirs, costs, links.budget))


@kernel
def search_by_rate(
    links: Links, bounds: RateBounds, ranked: Ints, start: Ints, limit: int
) -> Selection:
    """The best set, by branch and bound over `ranked` from the set `start`, within `limit` sets."""
    best = _empty(links, bounds)
    path, cursor, work = [best], np.zeros(len(ranked) + 1, np.int64), 0
    for link in start:
        best = _widened(links, best, link)
    most = _utility(links, bounds, best.members, best.costs)
    while len(path) and work < limit:
        span, at = path[-1], cursor[len(path) - 1]
        if at == len(ranked) or not _hope(links, bounds, span, ranked[at:]) > most * (1.0 + 1e-9):
            path.pop()
            continue
        cursor[len(path) - 1] = cursor[len(path)] = at + 1
        if span.left[ranked[at]] > 0.0:
            span, work = _widened(links, span, ranked[at]), work + 1
            utility = _utility(links, bounds, span.members, span.costs)
            if utility > most:
                best, most = span, utility
            path.append(span)
    return _selection(links, bounds, best, work, len(path) == 0)
