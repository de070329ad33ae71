import numpy as np
import pytest

import hetnet_sim as hs
from hetnet_sim.solvers import reference as twins
from tests import reference

SHAPES = [(3, 4), (4, 12), (8, 5), (1, 3)]


def instance(seed, antennas, count, unequal):
    rng = np.random.default_rng(seed)
    noise, weights = rng.uniform(0.3, 3, (2, count)) if unequal else np.ones((2, count))
    return *reference.cellular(rng, antennas, count), 0.5, noise, weights


@pytest.mark.parametrize("unequal", [False, True])
@pytest.mark.parametrize(("antennas", "count"), SHAPES)
@pytest.mark.parametrize("seed", range(4))
def test_algorithm1_follows_the_paper_step_for_step(seed, antennas, count, unequal):
    problem = instance(seed, antennas, count, unequal)
    path = hs.algorithm1(*problem, tolerance=1e-9, iterates=True).iterates
    for steps in (1, 2, min(9, len(path.duals))):
        q, p, nu, *_ = twins.algorithm1(*problem, tolerance=0, iterations=steps)
        np.testing.assert_allclose(path.uplink_powers[steps - 1], q / antennas, rtol=1e-6)
        np.testing.assert_allclose(path.powers[steps - 1], p / antennas, rtol=1e-6)
        np.testing.assert_allclose(path.duals[steps - 1], nu, rtol=1e-6)


@pytest.mark.parametrize("unequal", [False, True])
@pytest.mark.parametrize(("antennas", "count"), SHAPES)
@pytest.mark.parametrize("seed", range(4))
def test_algorithm1_satisfies_the_kkt_conditions(seed, antennas, count, unequal):
    channels, targets, budget, noise, weights = problem = instance(seed, antennas, count, unequal)
    answer = hs.algorithm1(*problem, tolerance=1e-10, max_iterations=10**5)
    q, p, nu, x = answer.uplink_powers, answer.powers, answer.duals, answer.gaps
    assert x.max() > 0
    beams, quadratic = twins.mmse_beams(channels, q, weights)
    np.testing.assert_allclose(np.abs(np.sum(beams.conj() * answer.beamformers, 0)), 1, rtol=1e-8)
    gains = np.abs(channels @ beams) ** 2
    priced = targets * nu / ((1 + x) * np.diag(gains) * q)
    mu = weights @ priced / budget
    stationary = (gains - np.diag(np.diag(gains))) @ priced + mu * noise
    np.testing.assert_allclose(nu / q, stationary, rtol=1e-6)
    np.testing.assert_allclose(q * quadratic, targets / (1 + x), rtol=1e-6)
    np.testing.assert_allclose(
        twins.downlink_sinr(channels, beams, p, noise), targets / (1 + x), 1e-6
    )
    assert (noise @ q, weights @ p) == pytest.approx((budget, budget))


def test_reaching_the_iteration_limit_is_reported():
    with pytest.warns(hs.ConvergenceWarning, match="Algorithm 1"):
        assert not hs.algorithm1(*instance(0, 4, 12, False), max_iterations=2).converged
    with pytest.warns(hs.ConvergenceWarning, match="Algorithm 2"):
        assert not hs.algorithm2([1, 0.01, 0.1], 2, 10.0, 1.0, max_iterations=1).converged


@pytest.mark.parametrize("seed", range(3))
def test_algorithm2_reaches_the_papers_fixed_point(seed):
    rng = np.random.default_rng(seed)
    gains, (noise, weights) = rng.uniform(0.001, 0.1, 20), rng.uniform(0.5, 2, (2, 20))
    answer = hs.algorithm2(gains, 32, 4.0, 20.0, noise, weights, tolerance=1e-10)
    q, p, nu = twins.algorithm2(gains, 32, 4.0, 20.0, noise, weights)
    np.testing.assert_allclose(answer.uplink_powers, q / 32, rtol=1e-7)
    np.testing.assert_allclose(answer.powers, p / 32, rtol=1e-7)
    np.testing.assert_allclose(answer.duals, nu, rtol=1e-7)


def test_algorithm2_is_within_5_percent_of_algorithm1s_mean():
    rng = np.random.default_rng(1)
    gains = rng.uniform(0.01, 0.15, 32)
    large = hs.algorithm2(gains, 64, 4.0, 20.0)
    channels = [np.sqrt(gains)[:, None] * reference.rayleigh(rng, 32, 64) for _ in range(300)]
    finite = [hs.algorithm1(h, 4.0, 20.0) for h in channels]
    assert large.gaps.max() > 0
    np.testing.assert_allclose(large.powers, np.mean([a.powers for a in finite], 0), rtol=0.05)
    np.testing.assert_allclose(large.duals, np.mean([a.duals for a in finite], 0), rtol=0.05)


@pytest.mark.parametrize("unequal", [False, True])
def test_auc_agrees_with_algorithm1(unequal):
    pytest.importorskip("cvxpy")
    rng = np.random.default_rng(2)
    noise, weights = rng.uniform(0.5, 2, (2, 5)) if unequal else (1.0, 1.0)
    problem = reference.rayleigh(rng, 5, 3), 6.0, 10.0, noise, weights
    slow, fast = hs.auc(*problem), hs.algorithm1(*problem)
    np.testing.assert_allclose(slow.powers, fast.powers, rtol=2e-3)
    np.testing.assert_allclose(slow.duals, fast.duals, rtol=2e-3)


def test_max_min_of_orthogonal_links_has_its_closed_form():
    strength, targets = np.array([1.0, 4.0, 0.1]), np.array([1.0, 2.0, 5.0])
    answer = hs.max_min_sinr(np.diag(np.sqrt(strength)), targets, 3.0)
    assert answer.ratio == pytest.approx(3 / np.sum(targets / strength))


@pytest.mark.parametrize(("antennas", "count"), SHAPES)
def test_max_min_balances_all_links_at_the_edge_of_feasibility(antennas, count):
    channels, targets, budget, noise, weights = problem = instance(5, antennas, count, True)
    answer = hs.max_min_sinr(*problem)
    sinr = twins.downlink_sinr(channels, answer.beamformers, answer.powers, noise)
    np.testing.assert_allclose(sinr, answer.ratio * targets, rtol=1e-6)
    least = twins.least_power(channels, answer.ratio * targets, 2 * budget, noise, weights)
    assert (least, weights @ answer.powers) == pytest.approx((budget, budget), rel=1e-5)
