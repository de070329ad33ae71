"""The paper's building blocks, callable one by one. All powers are watts."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hetnet_sim import limits
from hetnet_sim.errors import InputError
from hetnet_sim.kernels.admission.algorithm1 import (
    DOWNLINK,
    DUALS,
    MAX_ITERATIONS,
    UPLINK,
    RelaxedSolution,
    solve_relaxation,
)
from hetnet_sim.kernels.precoding.feasibility import max_min
from hetnet_sim.kernels.precoding.links import Links, candidate_links, large_links
from hetnet_sim.kernels.precoding.mmse import beams_and_gains
from hetnet_sim.solvers import checks
from hetnet_sim.solvers.correlated import solve_correlated_relaxation
from hetnet_sim.units import Complexes, Floats, Ints

NO_HISTORY = np.empty((0, 0, 0))
# From the links, the tolerance, the most iterations and room for their history.
Solver = Callable[[Links, float, int, Floats], RelaxedSolution]


class Iterates(NamedTuple):
    """One row for each iteration."""

    uplink_powers: Floats
    powers: Floats
    duals: Floats


def _beamformers(links: Links, uplink: Floats) -> Complexes:
    """(M, N) MMSE beams for the uplink powers (N,); zeros for a link that has none."""
    members = np.flatnonzero(uplink)
    beams = np.zeros(links.channels.shape, complex)
    beams[members], _ = beams_and_gains(links, members, uplink[members])
    return beams.T


@dataclass
class Relaxation:
    """A solution of the ℓ1-relaxed admission problem."""

    powers: Floats  #: the paper's p / M
    duals: Floats  #: ν; infinite for a link with no channel
    iterations: int
    converged: bool
    iterates: Iterates | None
    _links: Links = field(repr=False)
    _uplink: Floats = field(repr=False)
    _scaling: tuple[Any, Any] = field(repr=False)  # the caller's noise and weights

    @property
    def gaps(self) -> Floats:
        """x = max(ν − 1, 0): link i gets the SINR γ_i / (1 + x_i)."""
        return np.maximum(self.duals - 1.0, 0.0)

    @property
    def uplink_powers(self) -> Floats:
        """The paper's q / M."""
        noise, weights = self._scaling
        return _unscaled(self._uplink, noise, weights)

    @cached_property
    def beamformers(self) -> Complexes | None:
        """(M, N) MMSE beamformers; None for Algorithm 2, which sees no channel."""
        return None if self._links.large else _beamformers(self._links, self._uplink)


def _unscaled(uplink: Floats, noise: Any, weights: Any) -> Floats:
    """The caller's uplink powers, from those of links with unit noise and a least weight of 1."""
    return uplink * np.min(weights, initial=np.inf) / np.asarray(noise)


def _iterates(
    history: Floats, members: Ints, solution: RelaxedSolution, noise: Any, weights: Any
) -> Iterates:
    """The members' history, among the unchanging values of the other links."""

    def path(quantity: int, final: Floats) -> Floats:
        rows = np.tile(final, (solution.iterations, 1))
        rows[:, members] = history[1 : solution.iterations + 1, quantity]
        return rows

    return Iterates(
        _unscaled(path(UPLINK, solution.uplink), noise, weights),
        path(DOWNLINK, solution.downlink),
        path(DUALS, solution.duals),
    )


def _relax(
    links: Links,
    noise: Any,
    weights: Any,
    tolerance: float,
    max_iterations: int,
    iterates: bool,
    solve: Solver = solve_relaxation,
) -> Relaxation:
    """Algorithm 1 or 2, whichever the links are for. `noise` and `weights` are the caller's."""
    most = checks.whole("max_iterations", max_iterations, 10**6)
    members = candidate_links(links) if iterates else None
    history = NO_HISTORY if members is None else np.empty((most + 1, 3, len(members)))
    solution = solve(links, checks.scalar("tolerance", tolerance), most, history)
    return Relaxation(
        solution.downlink,
        solution.duals,
        solution.iterations,
        solution.converged,
        None if members is None else _iterates(history, members, solution, noise, weights),
        links,
        solution.uplink,
        (noise, weights),
    )


def algorithm1(
    channels: ArrayLike,
    sinr_targets: ArrayLike,
    power_budget: float,
    noise: ArrayLike = 1.0,
    weights: ArrayLike = 1.0,
    *,
    tolerance: float = 1e-5,
    max_iterations: int = MAX_ITERATIONS,
    iterates: bool = False,
) -> Relaxation:
    """Minimise Σ x_i subject to SINR_i ≥ γ_i / (1 + x_i) and the budget, for known channels.

    The first five arguments are those of `admit`. Iteration stops when q, p and ν change by less
    than `tolerance`, relatively. With `iterates`, the result keeps every step.
    """
    links = checks.problem(channels, sinr_targets, power_budget, noise, weights)
    result = _relax(links, noise, weights, tolerance, max_iterations, iterates)
    checks.report(result.converged, "Algorithm 1")
    return result


def algorithm2(
    gains: ArrayLike | None,
    antennas: int,
    sinr_targets: ArrayLike,
    power_budget: float,
    noise: ArrayLike = 1.0,
    weights: ArrayLike = 1.0,
    *,
    tolerance: float = 1e-5,
    max_iterations: int = MAX_ITERATIONS,
    iterates: bool = False,
    covariances: ArrayLike | None = None,
    means: ArrayLike | None = None,
) -> Relaxation:
    """The problem of `algorithm1` in the large-system limit, from large-scale statistics alone.

    `gains` (N,) are the entries' mean squares. Alone, they stand for independent Rayleigh fading.

    For other channels, `means` (N, M) is the mean of `algorithm1`'s channels, and `covariances`
    (N, M, M) holds E[(h − m)(h − m)ᴴ] for each of its rows, taken as a column. Each link's two are
    scaled together to its gain, or are taken as they are if `gains` is None. With `means` alone,
    the rest of each gain is scattered independently across the antennas.
    """
    antennas = checks.whole("antennas", antennas, 10**6)
    solve: Solver = solve_relaxation
    if covariances is not None or means is not None:
        statistics, gains = checks.spatial_statistics(gains, antennas, covariances, means)
        solve = partial(solve_correlated_relaxation, statistics)
    shape = np.shape(gains)  # type: ignore[arg-type]
    if len(shape) != 1 or shape[0] > limits.USERS:
        raise InputError(f"gains must have shape (links,), at most {limits.USERS}; got {shape}")
    links = large_links(
        checks.vector("gains", gains, shape[0], zero=True),
        antennas,
        checks.targets(sinr_targets, shape[0]),
        checks.scalar("power_budget", power_budget),
        checks.vector("noise", noise, shape[0]),
        checks.vector("weights", weights, shape[0]),
    )
    checks.within_range(links)
    result = _relax(links, noise, weights, tolerance, max_iterations, iterates, solve)
    checks.report(result.converged, "Algorithm 2")
    return result


@dataclass(frozen=True)
class MaxMin:
    """The whole budget, spent so that the least SINR / target is as large as it can be."""

    ratio: float  #: at least 1 exactly when all targets can be met
    powers: Floats
    beamformers: Complexes
    converged: bool


def max_min_sinr(
    channels: ArrayLike,
    sinr_targets: ArrayLike,
    power_budget: float,
    noise: ArrayLike = 1.0,
    weights: ArrayLike = 1.0,
) -> MaxMin:
    """Maximise min_i SINR_i / γ_i. With targets of 1, `ratio` is the max-min SINR itself."""
    links = checks.problem(channels, sinr_targets, power_budget, noise, weights)
    members = candidate_links(links)
    ratio = np.inf
    converged = True
    powers = np.zeros(len(links.targets))
    uplink = np.zeros(len(links.targets))
    if len(members):
        start = links.alone[members]
        ratio, powers[members], converged = max_min(links, members, start)
        uplink[members] = start
    if len(members) < np.count_nonzero(links.targets):  # a link has a target and no channel
        ratio = 0.0
    checks.report(converged, "max-min SINR")
    return MaxMin(ratio, powers, _beamformers(links, uplink), converged)
