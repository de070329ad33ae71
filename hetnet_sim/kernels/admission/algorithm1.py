"""Algorithms 1 and 2: the ℓ1 relaxation, and iterative removal on top of it."""

import numpy as np

from hetnet_sim.kernels.admission.algorithm2_series import relax_by_series
from hetnet_sim.kernels.arrays import assign, lead, rescale, take, total
from hetnet_sim.kernels.jit import kernel, shared, step
from hetnet_sim.kernels.linalg import inner
from hetnet_sim.kernels.precoding.links import Links, candidate_links
from hetnet_sim.kernels.precoding.powers import mmse_gains, uplink_need
from hetnet_sim.units import Floats, Ints

TOLERANCE = 1e-5
MAX_ITERATIONS = 2000
# Removal stops iterating once the worst link's lead is this many times the last change.
SETTLED = 4.0


@step
def _update_uplink(need: Floats, budget: float, uplink: Floats, duals: Floats) -> float:
    """q moves halfway to the normalised T(q) / max(ν, 1). Returns the largest relative change."""
    for i in range(len(need)):
        need[i] /= max(duals[i], 1.0)
    rescale(need, budget)
    change = 0.0
    for i in range(len(need)):
        middle = 0.5 * (uplink[i] + need[i])
        change = max(change, abs(middle - uplink[i]) / middle)
        uplink[i] = middle
    return change


@step
def _update_duals(
    gains: Floats,
    targets: Floats,
    weights: Floats,
    budget: float,
    uplink: Floats,
    duals: Floats,
    downlink: Floats,
) -> float:
    """Update μ, p and ν in that order. Returns the largest relative change that matters."""
    n, price, change = len(duals), 0.0, 0.0
    priced = np.empty(n)  # μ p
    for i in range(n):
        priced[i] = targets[i] * min(duals[i], 1.0) / (gains[i, i] * uplink[i])
        price += weights[i] * priced[i] / budget
    for i in range(n):
        own, priced[i] = priced[i], 0.0
        heard, priced[i] = price + inner(gains, i * n, priced, 0, n), own
        dual, power = heard * uplink[i], priced[i] / price
        # In a feasible set ν falls for ever, and a fall below 1 changes nothing else.
        moved = abs(dual - duals[i]) if dual > 1.0 else dual - duals[i]
        change = max(change, moved / dual, abs(power - downlink[i]) / power)
        duals[i], downlink[i] = dual, power
    if total(duals) < 1e-100:
        rescale(duals, 1e-100)
    return change


@shared
def relax(
    links: Links,
    members: Ints,
    uplink: Floats,
    duals: Floats,
    downlink: Floats,
    tolerance: float,
    max_iterations: int,
    settled: float,
    history: Floats,
) -> tuple[int, bool]:
    """Iterate q, ν and p in place. Returns the iterations, and whether they converged.

    A finite `settled` also stops once the link with the largest ν is beyond doubt. Row k of
    `history`, if it has one, receives q, p and ν after iteration k.
    """
    if links.large and not links.weighted and not len(history):
        stops = (tolerance, settled)
        used = relax_by_series(links, members, uplink, duals, downlink, stops, max_iterations)
        if used:
            return used, True
    targets, weights = take(links.targets, members), take(links.weights, members)
    gains = mmse_gains(links, members, uplink)
    for iteration in range(1, max_iterations + 1):
        need = uplink_need(gains, targets, weights, uplink)
        change = _update_uplink(need, links.budget, uplink, duals)
        gains = mmse_gains(links, members, uplink)
        change = max(
            change, _update_duals(gains, targets, weights, links.budget, uplink, duals, downlink)
        )
        if iteration < len(history):
            assign(history[iteration, 0], uplink)
            assign(history[iteration, 1], downlink)
            assign(history[iteration, 2], duals)
        if change <= tolerance or change * settled < lead(duals):
            return iteration, True
    return max_iterations, False


@kernel
def solve_relaxation(
    links: Links, tolerance: float, max_iterations: int, history: Floats
) -> tuple[Floats, int, bool]:
    """Relax from equal powers, as the paper does. Returns q, p and ν as the rows of one array."""
    members = candidate_links(links)
    n = len(members)
    uplink, downlink = np.full(n, links.budget / n), np.full(n, links.budget / n)
    duals, iterations, converged = np.ones(n), 0, True
    if n:
        iterations, converged = relax(
            links, members, uplink, duals, downlink, tolerance, max_iterations, np.inf, history
        )
    answer = np.zeros((3, len(links.targets)))
    for i in range(len(links.targets)):
        answer[2, i] = np.inf if links.targets[i] > 0.0 else 0.0
    for i in range(n):
        link = members[i]
        answer[0, link], answer[1, link], answer[2, link] = uplink[i], downlink[i], duals[i]
    return answer, iterations, converged
