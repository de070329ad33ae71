"""Every solver and policy, on the inputs that break careless numerics."""

import numpy as np
import pytest

import hetnet_sim as hs
from hetnet_sim.engine.network.carriers import TOLERANCE, power_fault
from hetnet_sim.kernels.slot.sinr import mark_served, measure
from hetnet_sim.policies.base import PolicyInput
from hetnet_sim.policies.refitted import RefittedAlgorithm2
from hetnet_sim.policies.registry import BUILT_IN
from hetnet_sim.scenario.schema import Control
from hetnet_sim.solvers import reference as twins
from hetnet_sim.solvers.methods import METHODS
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ConvergenceWarning")
ROUNDS = 25


def spread(rng, count):
    return 10 ** (rng.uniform(-30, 120, (count, 1)) / 20)


def wide_targets(rng, count):
    return 10 ** rng.uniform(-3, 6, count) * (rng.random(count) > 0.1)


def plain(rng, count, antennas):
    return 5 * reference.rayleigh(rng, count, antennas), 10 ** rng.uniform(-1, 1.5, count)


def changed(change, count=8, antennas=4):
    return lambda rng: change(rng, *plain(rng, count, antennas))


def collinear(rng, h):
    return h[rng.integers(0, 3, len(h))] * reference.rayleigh(rng, len(h), 1)


CASES = {
    "one antenna": lambda rng: plain(rng, 6, 1),
    "one link": lambda rng: plain(rng, 1, 4),
    "one of each": lambda rng: plain(rng, 1, 1),
    "crowded": lambda rng: plain(rng, 40, 2),
    "identical": changed(lambda rng, h, t: (h[np.zeros(8, int)], t)),
    "identical at the edge": changed(lambda rng, h, t: (1e6 * h[np.arange(8) // 3], t * 0 + 1)),
    "collinear": changed(lambda rng, h, t: (collinear(rng, h), t)),
    "collinear and spread": changed(lambda rng, h, t: (collinear(rng, h) * spread(rng, 8), t)),
    "nearly collinear": changed(lambda rng, h, t: (1e5 * collinear(rng, h) + h, t)),
    "some zero": changed(lambda rng, h, t: (h * (rng.random((8, 1)) > 0.4), t)),
    "all zero": changed(lambda rng, h, t: (h * 0, t)),
    "real": changed(lambda rng, h, t: (h.real, t)),
    "single precision": changed(lambda rng, h, t: (h.astype("complex64"), t.astype("float32"))),
    "non-contiguous": changed(lambda rng, h, t: (np.asfortranarray(h)[::2, ::-1], t[::2]), 16),
    "150 dB of gain": changed(lambda rng, h, t: (h * spread(rng, 8), t)),
    "150 dB, many antennas": changed(lambda rng, h, t: (h * spread(rng, 8), t), 8, 12),
    "wide targets": changed(lambda rng, h, t: (h * 100, wide_targets(rng, 8))),
    "wide everything": changed(lambda rng, h, t: (h * spread(rng, 8), wide_targets(rng, 8))),
    "zero targets": changed(lambda rng, h, t: (h, t * 0)),
    "nobody feasible": changed(lambda rng, h, t: (h * 1e-5, t)),
    "everybody feasible": changed(lambda rng, h, t: (h * 1e6, t), 4, 6),
    "everybody, at -30 dB": changed(lambda rng, h, t: (h * 100, t * 0 + 1e-3), 30, 2),
}
# Equal channels, equal targets or noiseless balance make exact ties.
TIED = ("identical", "identical at the edge", "collinear", "collinear and spread")


def problems(case):
    rng = np.random.default_rng(list(case.encode()))
    return [(rng, *CASES[case](rng)) for _ in range(ROUNDS)]


@pytest.mark.parametrize("unequal", [False, True])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CASES)
def test_admitted_links_meet_their_targets_within_the_budget(case, method, unequal):
    for rng, channels, targets in problems(case):
        noise, weights = rng.uniform(0.1, 10, (2, len(targets))) if unequal else (1.0, 1.0)
        answer = hs.admit(channels, targets, 1.0, noise, weights, method)
        sinr = twins.downlink_sinr(channels, answer.beamformers, answer.powers, noise)
        np.testing.assert_allclose(sinr, targets * answer.admitted, rtol=1e-6)
        np.testing.assert_allclose(answer.sinr, sinr, rtol=1e-6)
        np.testing.assert_allclose(
            np.linalg.norm(answer.beamformers, axis=0), answer.admitted * 1.0
        )
        assert np.sum(weights * answer.powers) <= 1 + 1e-9
        assert answer.admitted[targets == 0].all()
        if case.startswith("everybody") and method != "sus":
            assert answer.admitted.all()
        if case in ("nobody feasible", "all zero"):
            assert not answer.admitted.any()


@pytest.mark.parametrize("case", CASES)
def test_exact_is_proven_and_no_method_beats_it(case):
    for _, channels, targets in problems(case):
        answers = {m: hs.admit(channels, targets, 1.0, method=m) for m in METHODS}
        assert answers["exact"].converged or case == "crowded"
        assert answers["exact"].admitted.sum() == max(a.admitted.sum() for a in answers.values())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CASES)
def test_scaling_and_permuting_change_no_decision(case, method):
    for rng, channels, targets in problems(case):
        first, order = (
            hs.admit(channels, targets, 1.0, method=method),
            rng.permutation(len(targets)),
        )
        scaled = hs.admit(channels.astype(complex) * 3e-7, targets, 1.0, 9e-14, method=method)
        permuted = hs.admit(channels[order], targets[order], 1.0, method=method)
        if case not in TIED:
            np.testing.assert_array_equal(scaled.admitted, first.admitted)
            np.testing.assert_array_equal(permuted.admitted, first.admitted[order])
        elif method in ("exact", "greedy"):
            assert scaled.admitted.sum() == permuted.admitted.sum() == first.admitted.sum()


@pytest.mark.parametrize("case", CASES)
def test_building_blocks_stay_finite_and_within_the_budget(case):
    for _, channels, targets in problems(case):
        gains = np.mean(np.abs(channels) ** 2, axis=1)
        finite, large = hs.algorithm1(channels, targets, 1.0), hs.algorithm2(gains, 4, targets, 1.0)
        balanced = hs.max_min_sinr(channels, targets, 1.0)
        for answer in (finite, large, balanced):
            assert (answer.powers >= 0).all()
            assert answer.powers.sum() <= 1 + 1e-9
        assert np.isfinite(finite.gaps[gains > 0]).all()
        assert np.isfinite(large.gaps[gains > 0]).all()
        assert np.isfinite(finite.beamformers).all()
        sinr = twins.downlink_sinr(channels, balanced.beamformers, balanced.powers)
        assert (sinr[targets > 0] >= balanced.ratio * targets[targets > 0] * (1 - 1e-6)).all()


@pytest.mark.parametrize(
    ("name", "outage_target"),
    [*((name, None) for name in [*BUILT_IN, "refitted"]), ("alg2-static", 0.1)],
)
@pytest.mark.parametrize("case", CASES)
def test_policies_keep_the_budget_and_send_only_what_arrives(case, name, outage_target):
    for rng, channels, targets in problems(case)[:10]:
        channels, targets = np.array(channels, complex, order="C"), targets.astype(float)
        gains, ones = np.mean(np.abs(channels) ** 2, axis=1), np.ones(len(targets))
        slot = PolicyInput(0, channels, gains, targets, 1.0, 1.0, ones == 0, rng)
        control = Control(outage_target=outage_target)
        policy = RefittedAlgorithm2() if name == "refitted" else BUILT_IN[name](control)
        if name == "refitted":
            policy.attach([np.arange(len(targets))])
        if policy.cached:
            policy.plan(slot)
        sent = policy.decide_stretch(slot, channels[None])
        measured = measure(channels[None], sent.beams, sent.powers, 1.0)
        assert power_fault(measured.peak_power, 1.0) is None
        (served,) = mark_served(sent.admitted, measured.sinr, targets, 1 - TOLERANCE)
        sinr = twins.downlink_sinr(channels, sent.beams[0].T, sent.powers[0])
        assert np.isfinite(sinr).all()
        assert sent.powers.sum() <= 1 + 1e-9
        assert (sinr >= targets * (1 - 2e-6))[served].all()
        if name != "alg2-static":
            np.testing.assert_array_equal(served, sent.powers[0] > 0)


@pytest.mark.parametrize("method", METHODS)
def test_no_links_at_all(method):
    assert hs.admit(np.zeros((0, 3)), 1.0, 1.0, method=method).beamformers.shape == (3, 0)
