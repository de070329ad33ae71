"""Algorithm 2 for links with covariances and direct rays: the ℓ1 relaxation.

`kernels.precoding.correlated` states the fixed point, and its compiled sweeps make the engine's
plans. Here it is solved exactly, by Newton's method, and differentiated: by uplink–downlink
duality, the derivatives of the uplink's interference give each link's downlink power.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.kernels.admission.algorithm1 import DOWNLINK, DUALS, UPLINK, RelaxedSolution
from hetnet_sim.kernels.precoding.correlated import SpatialStatistics
from hetnet_sim.kernels.precoding.links import Links, candidate_links
from hetnet_sim.units import Complexes, Floats

NEWTON_STEPS = 100
ACCURACY = 1e-9
LONGEST_STEP = 1.0  # of Newton's method, in nepers


class Interference(NamedTuple):
    """Link k reaches the uplink SINR q_k / I_k(q)."""

    levels: Floats  # (n,) I = 1 / G
    slopes: Floats  # (n, n) ∂I_k / ∂q_j

    def from_noise(self, uplink: Floats) -> Floats:
        """(n,) the part of I that is due to noise, since I is homogeneous in powers and noise."""
        return np.maximum(self.levels - self.slopes @ uplink, 1e-15 * self.levels)


class Equivalents:
    """The fixed point of n links with unit noise, in plain NumPy.

    The unknowns are δ and G. Each solution is the start of the next.
    """

    def __init__(self, statistics: SpatialStatistics, gains: Floats) -> None:
        """`gains` (n,) are the means of |entry|² over the noise, and are positive."""
        antennas = statistics.direct_rays.shape[1]
        covariances: np.ndarray = np.eye(antennas)[None]
        if len(statistics.covariances):
            covariances = statistics.covariances[statistics.covariance_rows]
        scattered_gains = gains * statistics.scattered_shares
        self.covariances: np.ndarray = scattered_gains[:, None, None] * covariances
        self.means: Complexes = statistics.direct_rays * np.sqrt(gains)[:, None]
        self.scattered: Floats = antennas * scattered_gains  # δ
        self.gains: Floats = antennas * gains  # G
        self.converged = True

    def _sweep(self, uplink: Floats) -> tuple[Floats, Floats, Floats]:
        """The next (δ, G) (2n,), and its derivatives by (δ, G) (2n, 2n) and by q (2n, n)."""
        n, antennas = self.means.shape
        loads = uplink / (1 + uplink * self.gains)
        weights = uplink / (1 + uplink * self.scattered)
        heard: Complexes = np.tensordot(loads, self.covariances, 1).astype(complex)
        heard += (self.means.T * weights) @ self.means.conj()
        inverse = np.linalg.inv(np.eye(antennas) + heard)
        products = self.covariances @ inverse  # each C T
        filtered = self.means @ inverse.T  # each row is T m
        mutual = self.means.conj() @ filtered.T  # m_kᴴ T m_j
        scattered = np.einsum("kmm->k", products).real
        direct = mutual.diagonal().real
        boosts = 1 / np.maximum(1 - weights * direct, 1e-15)

        # Since dT = −T (Σ dload_j C_j + Σ dw_j m_j m_jᴴ) T, three sets of traces are needed.
        both_scattered = (products.reshape(n, -1) @ products.mT.reshape(n, -1).T).real
        mixed = np.einsum("jm,kmj->kj", filtered.conj(), self.covariances @ filtered.T).real
        both_direct = np.abs(mutual) ** 2
        np.fill_diagonal(both_direct, 0.0)  # b / (1 − w b) leaves the link's own ray out
        squares = boosts[:, None] ** 2
        by_loads = -np.vstack([both_scattered, both_scattered + squares * mixed.T])
        by_weights = -np.vstack([mixed, mixed + squares * both_direct])
        return (
            np.concatenate([scattered, scattered + direct * boosts]),
            -np.hstack([by_weights * weights**2, by_loads * loads**2]),
            by_weights * (weights / uplink) ** 2 + by_loads * (loads / uplink) ** 2,
        )

    def interference(self, uplink: Floats) -> Interference:
        """At these positive uplink powers (n,)."""
        n = len(uplink)
        for _ in range(NEWTON_STEPS):
            swept, by_unknowns, by_uplink = self._sweep(uplink)
            # In logarithms. A link that is all direct ray has δ = 0, so δ is given a floor.
            floors = 1e-12 * np.tile(swept[n:], 2)
            swept = np.maximum(swept, floors)
            unknowns = np.maximum(np.concatenate([self.scattered, self.gains]), floors)
            system = np.eye(2 * n) - by_unknowns * unknowns / swept[:, None]
            step = np.linalg.solve(system, np.log(swept / unknowns))
            longest = np.abs(step).max()
            unknowns *= np.exp(step / max(longest / LONGEST_STEP, 1.0))
            self.scattered, self.gains = np.split(unknowns, 2)
            if longest**2 < ACCURACY:
                break
        else:
            self.converged = False
        log_slopes = np.linalg.solve(system, by_uplink / swept[:, None])[n:]
        return Interference(1 / self.gains, -log_slopes / self.gains[:, None])


def _iterate(
    equivalents: Equivalents,
    targets: Floats,
    budget: float,
    tolerance: float,
    max_iterations: int,
    history: Floats,
) -> RelaxedSolution:
    """Algorithm 1's steps on the equivalents, for n links with positive targets.

    With s = min(ν, 1), each iteration takes

        q_k ∝ γ_k I_k / max(ν_k, 1),    μ p_k = s_k γ_k (noise's part of I_k) / q_k,
        ν_k = q_k (μ + Σ_j s_j γ_j (∂I_j / ∂q_k) / q_j)

    where q and p sum to the budget. `history` is (iterations + 1, 3, n), or empty.
    """
    uplink = np.full(len(targets), budget / len(targets))
    downlink = uplink
    duals = np.ones(len(targets))
    interference = equivalents.interference(uplink)
    for iteration in range(1, max_iterations + 1):
        before = np.array([uplink, downlink, np.maximum(duals, 1)])
        needs = targets * interference.levels / np.maximum(duals, 1)
        uplink = (uplink + needs * budget / needs.sum()) / 2
        interference = equivalents.interference(uplink)

        multipliers = np.minimum(duals, 1) * targets / uplink
        priced = multipliers * interference.from_noise(uplink)
        price = priced.sum() / budget
        downlink = priced / price
        duals = uplink * (price + multipliers @ interference.slopes)
        duals *= max(1e-100 / duals.sum(), 1.0)  # in a feasible set they fall for ever
        if len(history):
            history[iteration, [UPLINK, DOWNLINK, DUALS]] = [uplink, downlink, duals]
        if np.abs(before / [uplink, downlink, np.maximum(duals, 1)] - 1).max() < tolerance:
            return RelaxedSolution(uplink, downlink, duals, iteration, equivalents.converged)
    return RelaxedSolution(uplink, downlink, duals, max_iterations, False)


def solve_correlated_relaxation(
    statistics: SpatialStatistics,
    links: Links,
    tolerance: float,
    max_iterations: int,
    history: Floats,
) -> RelaxedSolution:
    """As `solve_relaxation` on large-system `links`, which have these statistics as well."""
    if links.weighted:
        raise InputError("with covariances or means, all links must have the same weight")
    uplink = np.zeros(len(links.targets))
    downlink = np.zeros(len(links.targets))
    duals = np.where(links.targets > 0, np.inf, 0.0)
    members = candidate_links(links)
    if not len(members):
        return RelaxedSolution(uplink, downlink, duals, 0, True)
    equivalents = Equivalents(statistics.of(members), links.strength[members] / links.antennas)
    targets = links.targets[members]
    found = _iterate(equivalents, targets, links.budget, tolerance, max_iterations, history)
    uplink[members] = found.uplink
    downlink[members] = found.downlink
    duals[members] = found.duals
    return RelaxedSolution(uplink, downlink, duals, found.iterations, found.converged)
