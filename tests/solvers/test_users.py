import numpy as np
import pytest

import hetnet_sim as hs
from hetnet_sim.solvers import reference as twins
from tests import reference


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("saps", "per_sap"), [(6, 1), (3, 3)])
@pytest.mark.parametrize("seed", range(8))
def test_relaxed_objective_is_within_1_percent_of_the_geometric_program(seed, saps, per_sap):
    pytest.importorskip("cvxpy")
    rng = np.random.default_rng(seed)
    gains, targets, serving = reference.access_instance(rng, saps, per_sap, 100)
    limits, shares = rng.uniform(0.2, 1, saps), np.full(len(serving), 1 / per_sap)
    best = reference.user_program(gains, targets, limits, 1.0, serving, shares)
    answer = hs.admit_users(gains, targets, limits, serving=serving)
    assert answer.gaps.sum() == pytest.approx(best, rel=0.01, abs=1e-5)


@pytest.mark.parametrize(("saps", "per_sap"), [(6, 1), (3, 3)])
@pytest.mark.parametrize("seed", range(2))
def test_gaps_and_removal_are_those_of_the_papers_subgradient_method(seed, saps, per_sap):
    rng = np.random.default_rng(seed)
    gains, targets, serving = reference.access_instance(rng, saps, per_sap, 100)
    limits, shares = rng.uniform(0.2, 1, saps), np.full(len(serving), 1 / per_sap)
    answer = hs.admit_users(gains, targets, limits, serving=serving)
    assert not answer.admitted.all()
    gaps = twins.relax_users(gains, serving, shares, targets, limits).x
    np.testing.assert_allclose(1 + answer.gaps, 1 + gaps, rtol=0.01)
    powers = twins.admit_users(gains, serving, shares, targets, limits)
    np.testing.assert_allclose(answer.powers, powers, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::hetnet_sim.ConvergenceWarning")
@pytest.mark.parametrize("spread_db", [0, 75])
@pytest.mark.parametrize(("saps", "per_sap"), [(1, 1), (1, 5), (12, 1), (5, 3)])
def test_admitted_users_meet_their_targets_and_no_sap_exceeds_its_limit(saps, per_sap, spread_db):
    rng = np.random.default_rng(saps)
    for _ in range(25):
        gains, targets, serving = reference.access_instance(rng, saps, per_sap, 150)
        gains *= 10 ** (rng.uniform(-spread_db, spread_db, gains.shape) / 10)
        if spread_db:
            gains *= rng.random(gains.shape) > 0.1
            targets = 10 ** rng.uniform(-3, 6, len(serving)) * (rng.random(len(serving)) > 0.1)
        limits = rng.uniform(0.1, 1, saps)
        answer = hs.admit_users(gains, targets, limits, serving=serving)
        achieved = twins.access_sinr(gains, serving, 1 / per_sap, answer.powers)
        np.testing.assert_allclose(achieved, targets * answer.admitted, rtol=1e-6)
        np.testing.assert_allclose(answer.sinr, achieved, rtol=1e-9)
        assert (np.bincount(serving, answer.powers) <= limits * (1 + 1e-9)).all()
        assert not np.isnan(answer.gaps).any()


def test_scaling_or_permuting_changes_no_decision():
    rng = np.random.default_rng(0)
    for _ in range(40):
        gains, targets, _ = reference.access_instance(rng, 8)
        order, first = rng.permutation(8), hs.admit_users(gains, targets, 1.0)
        second = hs.admit_users(1e-13 * gains[order][:, order], targets[order], 1.0, 1e-13)
        np.testing.assert_array_equal(first.admitted[order], second.admitted)


def test_of_two_users_who_cannot_coexist_the_one_with_the_larger_gap_goes():
    answer = hs.admit_users([[10, 10], [10, 1000]], [8, 50], 1.0)
    assert answer.admitted.sum() == 1
    assert answer.admitted.argmin() == answer.gaps.argmax()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"gains": np.ones((3, 2))}, "serving"),
        ({"gains": -np.eye(2)}, "gains"),
        ({"gains": np.full((2, 2), np.nan)}, "finite"),
        ({"serving": [0, 2]}, "serving"),
        ({"serving": [0, 0], "shares": 0.6}, "shares"),
        ({"power_limits": [1, 1, 1]}, "power_limits"),
    ],
)
def test_bad_arguments_are_named(change, words):
    with pytest.raises(ValueError, match=words):
        hs.admit_users(**{"gains": np.eye(2), "sinr_targets": 1, "power_limits": 1} | change)
