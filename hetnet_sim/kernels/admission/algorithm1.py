"""Algorithm 1 of Zhao, Quek and Lei (2015): the ℓ1 relaxation of admission control, problem (4).

    minimise Σ_i x_i   subject to   SINR_i ≥ γ_i / (1 + x_i),   Σ_i w_i p_i ≤ P,   x ≥ 0

It iterates the optimality conditions of the dual uplink on the uplink powers q, the downlink powers
p and the multipliers ν of the SINR constraints. The SINR gaps are then x = max(ν − 1, 0).

Algorithm 2 is the same iteration on the deterministic gains of `precoding.large_system`, which
`mmse_gains` gives for large-system links. Plain twins: `reference.algorithm1` and
`reference.algorithm2`.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.admission.algorithm2_series import relax_by_series
from hetnet_sim.kernels.arrays import assign, lead, rescale, take, total
from hetnet_sim.kernels.jit import FALSE, TRUE, kernel, shared, step
from hetnet_sim.kernels.linalg import inner
from hetnet_sim.kernels.precoding.links import Links, candidate_links
from hetnet_sim.kernels.precoding.powers import mmse_gains, uplink_need
from hetnet_sim.units import Floats, Ints

TOLERANCE = 1e-5
MAX_ITERATIONS = 2000
UPLINK, DOWNLINK, DUALS = range(3)  # the middle axis of a history


class Progress(NamedTuple):
    iterations: int
    converged: bool


class RelaxedSolution(NamedTuple):
    """For all N links. One that is no candidate has no power."""

    uplink: Floats  # q
    downlink: Floats  # p
    duals: Floats  # ν; 0 for a link without a target, and infinite for one with no channel
    iterations: int
    converged: bool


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
) -> Progress:
    """Steps 2 to 12: iterate q, ν and p of the n members in place.

    It stops when all three change by less than `tolerance`, relatively; the printed rule depends
    on the units. A finite `settled` also stops it once the largest ν leads the next by that many
    times the change. `history` is (iterations + 1, 3, n) or empty, and entry k receives the
    iterates after iteration k.
    """
    if links.large and not links.weighted and not len(history):
        iterations = relax_by_series(
            links, members, uplink, duals, downlink, tolerance, max_iterations, settled
        )
        if iterations:
            return Progress(iterations, TRUE)

    targets = take(links.targets, members)
    weights = take(links.weights, members)
    gains = mmse_gains(links, members, uplink)
    for iteration in range(1, max_iterations + 1):
        # Steps 3 to 6: the uplink powers.
        need = uplink_need(gains, targets, weights, uplink)
        uplink_change = _update_uplink(need, links.budget, uplink, duals)
        # Steps 7 and 8: the MMSE beams (26), and their gains (27).
        gains = mmse_gains(links, members, uplink)
        # Steps 9 to 11: μ, the downlink powers and ν.
        dual_change = _update_duals(gains, targets, weights, links.budget, uplink, duals, downlink)
        if iteration < len(history):
            assign(history[iteration, UPLINK], uplink)
            assign(history[iteration, DOWNLINK], downlink)
            assign(history[iteration, DUALS], duals)
        # Step 12.
        change = max(uplink_change, dual_change)
        if change <= tolerance or change * settled < lead(duals):
            return Progress(iteration, TRUE)
    return Progress(max_iterations, FALSE)


@step
def _update_uplink(need: Floats, budget: float, uplink: Floats, duals: Floats) -> float:
    """Steps 4 to 6, from `need` = T(q), which is overwritten. Returns the largest change in q."""
    for i in range(len(need)):
        need[i] /= max(duals[i], 1.0)  # (23)
    rescale(need, budget)  # (24)
    change = 0.0
    for i in range(len(need)):
        middle = 0.5 * (uplink[i] + need[i])  # (25)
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
    """Steps 9 to 11. Returns the largest relative change in p or ν that matters."""
    n = len(duals)
    mu = 0.0
    mu_p = np.empty(n)  # μ p_i = γ_i ν_i / (max(ν_i, 1) G_ii q_i)
    for i in range(n):
        mu_p[i] = targets[i] * min(duals[i], 1.0) / (gains[i, i] * uplink[i])
        mu += weights[i] * mu_p[i] / budget  # (28)
    change = 0.0
    for i in range(n):
        own = mu_p[i]
        power = own / mu  # (29)
        mu_p[i] = 0.0  # for the moment, so that the dot product leaves out j = i
        dual = (mu + inner(gains, i * n, mu_p, 0, n)) * uplink[i]  # (30)
        mu_p[i] = own
        # In a feasible set ν falls for ever, and a fall below 1 changes nothing else.
        moved = abs(dual - duals[i]) if dual > 1.0 else dual - duals[i]
        change = max(change, moved / dual, abs(power - downlink[i]) / power)
        duals[i] = dual
        downlink[i] = power
    if total(duals) < 1e-100:  # only their ratios matter by now, so keep them from underflowing
        rescale(duals, 1e-100)
    return change


def solve_relaxation(
    links: Links, tolerance: float, max_iterations: int, history: Floats
) -> RelaxedSolution:
    """The whole algorithm, from equal powers and ν = 1. `history` is as in `relax`."""
    size = len(links.targets)
    uplink = np.zeros(size)
    downlink = np.zeros(size)
    duals = np.empty(size)
    iterations, converged = _solve_relaxation(
        links, tolerance, max_iterations, history, uplink, downlink, duals
    )
    return RelaxedSolution(uplink, downlink, duals, iterations, converged)


@kernel
def _solve_relaxation(
    links: Links,
    tolerance: float,
    max_iterations: int,
    history: Floats,
    all_uplink: Floats,
    all_downlink: Floats,
    all_duals: Floats,
) -> tuple[int, bool]:
    """Fill in the last three arrays (N,). Returns the iterations, and whether they converged."""
    for link in range(len(links.targets)):
        all_duals[link] = np.inf if links.targets[link] > 0.0 else 0.0
    members = candidate_links(links)
    n = len(members)
    if not n:
        return 0, True
    # Step 1.
    uplink = np.full(n, links.budget / n)
    downlink = np.full(n, links.budget / n)
    duals = np.ones(n)
    progress = relax(
        links, members, uplink, duals, downlink, tolerance, max_iterations, np.inf, history
    )
    for i in range(n):
        all_uplink[members[i]] = uplink[i]
        all_downlink[members[i]] = downlink[i]
        all_duals[members[i]] = duals[i]
    return progress.iterations, progress.converged
