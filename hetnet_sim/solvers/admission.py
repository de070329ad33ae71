"""`admit`: per-slot admission control on one channel."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hetnet_sim.errors import InputError, suggestion
from hetnet_sim.kernels.precoding.transmit import send_least_power
from hetnet_sim.kernels.slot.sinr import measure
from hetnet_sim.solvers import checks
from hetnet_sim.solvers.methods import METHODS, NO_PRIORITIES, Options
from hetnet_sim.units import Bools, Complexes, Floats

DEFAULTS = Options()


@dataclass(frozen=True)
class Admission:
    """Which links to serve, and how."""

    admitted: Bools  #: (N,)
    powers: Floats  #: (N,) watts; 0 where rejected
    beamformers: Complexes  #: (M, N); unit-norm columns where admitted, else 0
    sinr: Floats  #: (N,) linear
    iterations: int
    converged: bool  #: for "exact": the set is proven to be the best


def _options(
    method: str, size: int, priorities: ArrayLike | None, alpha: float, work_limit: int
) -> Options:
    """Check the method's name and settings. The defaults need no check, which saves time."""
    if not isinstance(method, str) or method not in METHODS:
        hint = suggestion(str(method), METHODS)
        raise InputError(f"method {method!r} is not one of {', '.join(METHODS)}.{hint}")
    if priorities is None and alpha is DEFAULTS.alpha and work_limit is DEFAULTS.work_limit:
        return DEFAULTS
    if priorities is not None and method not in ("greedy", "exact"):
        raise InputError(f"priorities work with the methods greedy and exact, not {method}")
    if checks.scalar("alpha", alpha) > 1:
        raise InputError(f"alpha must lie in (0, 1]; got {alpha}")
    return Options(
        NO_PRIORITIES
        if priorities is None
        else checks.vector("priorities", priorities, size, zero=True),
        float(alpha),
        checks.whole("work_limit", work_limit, 10**12),
    )


def admit(
    channels: ArrayLike,
    sinr_targets: ArrayLike,
    power_budget: float,
    noise: ArrayLike = 1.0,
    weights: ArrayLike = 1.0,
    method: str = "alg1",
    *,
    priorities: ArrayLike | None = None,
    alpha: float = DEFAULTS.alpha,
    work_limit: int = DEFAULTS.work_limit,
) -> Admission:
    """Choose links that can all meet their targets, with the least power that serves them.

    Args:
        channels: (N, M), with y = channels @ x.
        sinr_targets: linear, scalar or (N,). A link with target 0 is admitted at no power.
        power_budget: watts; the limit on Σ weights · powers.
        noise: watts, scalar or (N,).
        weights: scalar or (N,).
        method: "alg1", "greedy", "exact", "hrua" or "sus".
        priorities: (N,); "greedy" and "exact" then maximise their sum instead of the count.
        alpha: the correlation threshold of "sus".
        work_limit: the most feasibility tests that "exact" makes.

    A solver that reaches its limit still returns a feasible set, with a `ConvergenceWarning`.
    """
    links = checks.problem(channels, sinr_targets, power_budget, noise, weights)
    size = len(links.targets)
    options = _options(method, size, priorities, alpha, work_limit)
    chosen = METHODS[method](links, options)
    powers, beams = send_least_power(links, chosen.members, chosen.uplink)
    sinr = measure(links.channels[None], beams[None], powers[None], 1.0).sinr[0]
    admitted = powers > 0
    converged = chosen.converged and np.count_nonzero(admitted) == len(chosen.members)
    if np.count_nonzero(links.targets) < size:
        idle = links.targets == 0
        admitted |= idle
        beams[idle, 0] = 1.0  # every admitted link has a beam of unit norm
    checks.report(converged, method, "the set is feasible but may not be the method's best")
    return Admission(admitted, powers, beams.T, sinr, chosen.iterations, bool(converged))
