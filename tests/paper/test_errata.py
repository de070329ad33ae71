"""Each erratum of docs/checks/paper.md: the printed formula fails, and the product does not."""

import numpy as np
import pytest
from scipy.optimize import minimize

import hetnet_sim as hs
from hetnet_sim.solvers import reference as twins
from tests import reference


def test_printed_mu_wastes_the_budget_and_ours_predicts_algorithm_1():
    rng, antennas, target, budget = np.random.default_rng(0), 64, 4.0, 20.0
    gains = 10 ** rng.uniform(-2, 0, 32)
    channels = [np.sqrt(gains)[:, None] * reference.rayleigh(rng, 32, antennas) for _ in range(100)]
    truth = np.mean([hs.algorithm1(h, target, budget).powers for h in channels], axis=0)

    printed = twins.algorithm2(gains, antennas, target, budget, printed_mu=True)[1] / antennas
    ours = hs.algorithm2(gains, antennas, target, budget).powers

    assert printed.sum() == pytest.approx(1 / antennas)
    assert ours.sum() == pytest.approx(budget)
    assert ours == pytest.approx(truth, rel=0.05)


GAINS = np.array([[1.0, 0.05, 0.02], [0.04, 6.0, 0.1], [0.03, 0.05, 20.0]])
TARGETS, LIMITS = np.full(3, 8.0), np.ones(3)


def shortfalls(powers):
    """Target / SINR of each user."""
    own = np.diag(GAINS) * powers
    return TARGETS * (GAINS @ powers - own + 1) / own


def sum_power_solution(weights):
    """The powers that minimise Σ x under one weighted power limit, solved in logarithms."""
    rules = [
        lambda z: z[3:] - np.log(shortfalls(np.exp(z[:3]))),
        lambda z: np.log(weights @ LIMITS / (weights @ np.exp(z[:3]))),
    ]
    found = minimize(
        lambda z: np.exp(z[3:]).sum(),
        np.r_[np.zeros(3), np.full(3, 2.5)],
        method="SLSQP",
        bounds=[(-9, 9)] * 3 + [(0, 9)] * 3,
        constraints=[{"type": "ineq", "fun": rule} for rule in rules],
        tol=1e-10,
    )
    return np.exp(found.x[:3])


def subgradient_method(sign):
    """w ← w + sign · t (P − p), kept positive and normalised. The paper prints sign = +1."""
    weights = np.full(3, 1 / 3)
    for _ in range(150):
        powers = sum_power_solution(weights)
        weights = np.maximum(weights + sign * 0.02 * (LIMITS - powers), 1e-3)
        weights /= weights.sum()
    return powers


def test_printed_subgradient_sign_breaks_the_power_limits_and_ours_keeps_them():
    printed, flipped = subgradient_method(+1), subgradient_method(-1)
    ours = hs.admit_users(GAINS, TARGETS, LIMITS)

    assert max(printed / LIMITS) > 2
    assert max(flipped / LIMITS) == pytest.approx(1, abs=0.01)
    assert ours.gaps == pytest.approx(np.maximum(shortfalls(flipped) - 1, 0), abs=0.02)
    assert (ours.powers <= LIMITS).all()


def small_system():
    return reference.rayleigh(np.random.default_rng(1), 4, 3), np.full(4, 4.0), 10.0


def printed_run(noise):
    """The iterations and p / M under the rule |Δq| ≤ 1e-5; the noise is only a change of units."""
    channels, targets, budget = small_system()
    old = np.full(4, 3 * budget / (4 * noise))
    for count in range(1, 61):
        q, p, *_ = twins.algorithm1(
            channels * np.sqrt(noise), targets, budget, noise, tolerance=0, iterations=count
        )
        if np.abs(q - old).max() <= 1e-5:
            break
        old = q
    return count, p / 3


def test_printed_stopping_rule_depends_on_the_units_and_ours_does_not():
    channels, targets, budget = small_system()
    needed, truth = printed_run(1.0)
    assert printed_run(4e-13)[0] > 2 * needed
    assert printed_run(1e6)[1] != pytest.approx(truth, rel=0.05)

    ours = [hs.algorithm1(channels * np.sqrt(n), targets, budget, n) for n in (4e-13, 1.0, 1e6)]
    assert len({answer.iterations for answer in ours}) == 1
    for answer in ours:
        assert answer.powers == pytest.approx(truth, rel=1e-4)


def test_zero_gaps_pass_sets_that_do_not_fit_and_our_test_does_not():
    rng, passed = np.random.default_rng(2), 0
    for _ in range(20):
        channels, targets = reference.cellular(rng, 4, 4)
        least = twins.least_power(channels, targets, np.inf)
        duals = twins.algorithm1(channels, targets, 0.9999 * least)[2]
        passed += (duals <= 1).all()
        assert not hs.admit(channels, targets, 0.9999 * least).admitted.all()
        assert hs.admit(channels, targets, 1.0001 * least).admitted.all()
    assert passed >= 5


def test_beamformers_follow_the_present_uplink_powers_not_the_optimum():
    channels, targets, budget = small_system()
    q, p, *_ = twins.algorithm1(channels, targets, budget, iterations=1)
    optimal_beams = twins.algorithm1(channels, targets, budget)[4]
    starred = targets / (np.abs(np.diag(channels @ optimal_beams)) ** 2 * q)
    ours = hs.algorithm1(channels, targets, budget, iterates=True).iterates.powers[0]

    assert ours == pytest.approx(p / 3)
    assert ours != pytest.approx(budget * starred / starred.sum(), rel=0.01)


def test_printed_transmit_power_is_m_times_the_budget_and_ours_is_watts():
    channels, targets, budget = small_system()
    assert twins.algorithm1(channels, targets, budget)[1].sum() == pytest.approx(3 * budget)
    assert hs.algorithm1(channels, targets, budget).powers.sum() == pytest.approx(budget)
