"""The paper's reference solver: alternate updates using a convex solver (AUC)."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from hetnet_sim.errors import InputError, import_extra
from hetnet_sim.kernels.precoding.links import candidate_links
from hetnet_sim.kernels.precoding.mmse import beams_and_gains
from hetnet_sim.solvers import checks
from hetnet_sim.solvers.blocks import Relaxation
from hetnet_sim.units import Floats


def _geometric_program(
    gains: Floats, targets: Floats, weights: Floats, budget: float
) -> tuple[Floats, Floats, Floats]:
    """Problem (10): the uplink for fixed beamformers, in logarithms. Returns q, x and ν."""
    cp = import_extra("cvxpy", "cvxpy")
    n = len(targets)
    log_q = cp.Variable(n)
    log_slack = cp.Variable(n, nonneg=True)  # ln(1 + x)
    # Row i holds the interference at receiver i, with the noise in place of its own signal.
    disturbance = np.where(np.eye(n, dtype=bool), weights[:, None], np.maximum(gains.T, 1e-300))
    terms = np.log(disturbance) + (1 - np.eye(n)) @ cp.diag(log_q)
    sinr = cp.log_sum_exp(terms, axis=1) + np.log(targets / np.diag(gains)) <= log_q + log_slack
    problem = cp.Problem(
        cp.Minimize(cp.sum(cp.exp(log_slack))), [sinr, cp.log_sum_exp(log_q) <= np.log(budget)]
    )
    try:
        with warnings.catch_warnings():  # the next round corrects a slightly inaccurate step
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver="CLARABEL")
    except cp.SolverError:
        problem.solve(solver="SCS", eps=1e-8)
    if log_q.value is None:
        raise InputError(f"CVXPY could not solve this instance: {problem.status}")
    return np.exp(log_q.value), np.expm1(log_slack.value), sinr.dual_value


def _downlink(gains: Floats, uplink: Floats, weights: Floats) -> Floats:
    """The downlink powers that give the SINRs of this uplink."""
    cross = gains - np.diag(np.diag(gains))
    disturbance = cross.T @ uplink + weights
    return np.linalg.solve(np.diag(disturbance / uplink) - cross, np.ones(len(uplink)))


def auc(
    channels: ArrayLike,
    sinr_targets: ArrayLike,
    power_budget: float,
    noise: ArrayLike = 1.0,
    weights: ArrayLike = 1.0,
    *,
    tolerance: float = 1e-5,
    max_iterations: int = 200,
) -> Relaxation:
    """Solve the problem of `algorithm1` by alternating a geometric program with MMSE updates.

    It stops when q changes by less than `tolerance`, relatively, or when the objective has stopped
    falling, which is where CVXPY's accuracy ends. Needs the `cvxpy` extra.
    """
    links = checks.problem(channels, sinr_targets, power_budget, noise, weights)
    tolerance = checks.scalar("tolerance", tolerance)
    most = checks.whole("max_iterations", max_iterations, 10**6)
    members = candidate_links(links)
    targets = links.targets[members]
    relative = links.weights[members]
    uplink = np.zeros(len(links.targets))
    powers = np.zeros(len(links.targets))
    duals = np.where(links.targets > 0, np.inf, 0.0)
    uplink[members] = links.budget / max(len(members), 1)
    used = 0
    objective = np.inf
    converged = not len(members)
    while used < most and not converged:
        used += 1
        old = uplink[members]
        old_objective = objective
        _, gains = beams_and_gains(links, members, old)
        new, gaps, duals[members] = _geometric_program(gains, targets, relative, links.budget)
        uplink[members] = new
        objective = gaps.sum()
        converged = bool(np.max(np.abs(new - old) / new) <= tolerance or objective >= old_objective)
    if len(members):
        _, gains = beams_and_gains(links, members, uplink[members])
        powers[members] = _downlink(gains, uplink[members], relative)
    checks.report(converged, "AUC")
    return Relaxation(powers, duals, used, converged, None, links, uplink, (noise, weights))
