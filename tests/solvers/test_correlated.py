"""Algorithm 2 with covariances and direct rays, against closed forms and Monte Carlo."""

from typing import NamedTuple

import numpy as np
import pytest

import hetnet_sim as hs
from hetnet_sim.solvers import checks
from hetnet_sim.solvers.predictions import balanced_sinr, independent_statistics, least_powers


class Case(NamedTuple):
    factors: np.ndarray  # (N, M, rays)
    means: np.ndarray
    targets: np.ndarray

    @property
    def covariances(self):
        return self.factors @ self.factors.conj().mT

    def draw(self, rng):
        white = rng.normal(size=(len(self.means), self.factors.shape[2], 2)).view(complex)
        return self.means + (self.factors @ white)[..., 0] / np.sqrt(2)

    def statistics(self):
        return checks.spatial_statistics(None, self.means.shape[1], self.covariances, self.means)


def case(k_factor, links=12, antennas=32, seed=0):
    """Each link has 30 rays within about 15 degrees of its own direction."""
    rng = np.random.default_rng(seed)
    directions = np.linspace(-0.8, 0.8, links)[:, None] + rng.normal(0, 0.02, (links, 1))
    rays = directions + rng.normal(0, 0.25, (links, 30))
    phases = 1j * np.pi * np.arange(antennas)
    amplitudes = np.sqrt(10 ** rng.uniform(-0.5, 0.5, (links, 1)) / (1 + k_factor))
    factors = amplitudes[..., None] * np.exp(phases[:, None] * rays[:, None]) / np.sqrt(30)
    means = amplitudes * np.sqrt(k_factor) * np.exp(phases * directions)
    return Case(factors, means, 10 ** rng.uniform(0, 1, links))


def exact_least_powers(channels, targets):
    """The uplink's, by the textbook fixed point, and the downlink's for the same beams."""
    uplink = np.zeros(len(targets))
    for _ in range(60):
        heard = np.eye(channels.shape[1]) + (channels.T * uplink) @ channels.conj()
        beams = np.linalg.solve(heard, channels.T)
        gains = np.abs(channels.conj() @ (beams / np.linalg.norm(beams, axis=0))) ** 2
        system = np.diag(gains.diagonal() * (1 + 1 / targets)) - gains
        solved = np.linalg.solve(system.T, np.ones(len(targets)))
        if np.allclose(solved, uplink, rtol=1e-4):
            break
        uplink = solved if (solved > 0).all() else 1e3 * np.ones(len(targets))
    return uplink, np.linalg.solve(system, np.ones(len(targets)))


def test_independent_fading_gives_the_large_system_closed_form():
    gains = np.array([1.0, 2.0, 0.5, 3.0])
    targets = np.array([2.0, 5.0, 0.0, 1.0])
    expected = targets / gains / (8 - (targets / (1 + targets)).sum())
    found = least_powers(independent_statistics(4, 8), gains, targets, 10.0)
    np.testing.assert_allclose(found, expected, rtol=1e-4)
    too_little = least_powers(independent_statistics(4, 8), gains, targets, 0.99 * expected.sum())
    assert too_little.tolist() == [np.inf, np.inf, 0, np.inf]


@pytest.mark.parametrize("links", [3, 7])
def test_direct_rays_alone_give_the_exact_powers_of_that_channel(links):
    channels = np.random.default_rng(0).normal(size=(links, 10)).view(complex)
    targets = np.linspace(0.5, 1.5, links)
    uplink, _ = exact_least_powers(channels, targets)
    gains = np.square(np.abs(channels)).mean(axis=1)
    statistics, _ = checks.spatial_statistics(gains, 5, None, channels)
    np.testing.assert_allclose(least_powers(statistics, gains, targets, 1e3), uplink, rtol=1e-3)
    for budget in (0.3 * uplink.sum(), 3 * uplink.sum()):
        ours = hs.algorithm2(gains, 5, targets, 2 * budget, noise=2.0, means=channels)
        theirs = hs.algorithm1(channels, targets, 2 * budget, noise=2.0)
        np.testing.assert_allclose(ours.powers, theirs.powers, rtol=1e-3)
        np.testing.assert_allclose(ours.uplink_powers, theirs.uplink_powers, rtol=1e-3)
        np.testing.assert_allclose(ours.gaps, theirs.gaps, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("k_factor", [0.0, 1.0, 10.0])
def test_the_least_power_and_each_links_share_are_those_of_monte_carlo(k_factor):
    given = case(k_factor)
    statistics, gains = given.statistics()
    predicted = least_powers(statistics, gains, given.targets, 1e3)
    rng = np.random.default_rng(1)
    samples = np.array([exact_least_powers(given.draw(rng), given.targets) for _ in range(300)])
    assert abs(10 * np.log10(predicted.sum() / np.median(samples[:, 0].sum(axis=1)))) < 0.3

    # With just that budget, the relaxation is the least-power solution.
    keywords = {"covariances": given.covariances, "means": given.means}
    relaxed = hs.algorithm2(None, 32, given.targets, 1.001 * predicted.sum(), **keywords)
    assert not relaxed.gaps.any()
    np.testing.assert_allclose(relaxed.uplink_powers, predicted, rtol=5e-3)
    np.testing.assert_allclose(relaxed.powers, samples[:, 1].mean(axis=0), rtol=0.15)
    assert hs.algorithm2(None, 32, given.targets, 0.98 * predicted.sum(), **keywords).gaps.any()
    sinr = balanced_sinr(statistics, gains, 7 * given.targets, predicted.sum())
    np.testing.assert_allclose(sinr, given.targets, rtol=1e-3)


def test_identity_covariances_come_near_the_papers_algorithm():
    gains = np.geomspace(0.1, 3, 20)
    paper = hs.algorithm2(gains, 64, 4.0, 2.5)
    ours = hs.algorithm2(gains, 64, 4.0, 2.5, covariances=np.tile(np.eye(64), (20, 1, 1)))
    assert 0 < np.count_nonzero(paper.gaps) < 20
    np.testing.assert_allclose(1 + ours.gaps, 1 + paper.gaps, rtol=0.04)
    np.testing.assert_allclose(ours.powers, paper.powers, rtol=0.04)


def test_links_without_a_target_or_a_channel_are_left_out():
    covariances = np.array([1.0, 0.0, 1.0, 1.0])[:, None, None] * np.eye(4)
    found = hs.algorithm2(None, 4, [1, 1, 0, 1], 1.0, covariances=covariances, iterates=True)
    assert found.powers.tolist() == pytest.approx([0.5, 0, 0, 0.5])
    assert found.duals[1:3].tolist() == [np.inf, 0]
    np.testing.assert_array_equal(found.iterates.powers[-1], found.powers)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariances": np.eye(2)}, r"shape \(links, 2, 2\)"),
        ({"covariances": [[[1, 2], [2, 1]]] * 2}, r"covariances\[0\] is not Hermitian and pos"),
        ({"covariances": [np.eye(2), [[1, 0.5], [0, 1]]]}, r"covariances\[1\] is not Hermitian"),
        ({"covariances": [np.eye(2) * np.nan] * 2}, "must be finite"),
        ({"covariances": [np.eye(2)] * 3}, r"gains must .* shape \(3,\)"),
        ({"covariances": [np.eye(2)] * 2, "weights": [1, 2]}, "the same weight"),
        ({"means": np.ones((2, 3))}, r"means must have shape \(2, 2\)"),
        ({"means": np.full((2, 2), 3)}, "each gain must be at least"),
    ],
)
def test_bad_statistics_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        hs.algorithm2([1.0, 1.0], 2, 1.0, 1.0, **arguments)
