import numpy as np
import pytest

import hetnet_sim as hs
from hetnet_sim.solvers import reference as twins
from tests import reference
from tests.support import outside_file


def instances(seed, antennas, count, how_many):
    rng = np.random.default_rng(seed)
    return [reference.cellular(rng, antennas, count) for _ in range(how_many)]


def mean_count(problems, method):
    return np.mean([hs.admit(*problem, 1.0, method=method).admitted.sum() for problem in problems])


@pytest.mark.parametrize(("antennas", "count", "how_many"), [(4, 12, 100), (16, 10, 50)])
@pytest.mark.parametrize("unequal", [False, True])
def test_alg1_keeps_the_set_of_the_plain_method(antennas, count, how_many, unequal):
    rng, same = np.random.default_rng(0), []
    for channels, targets in instances(1, antennas, count, how_many):
        noise, weights = rng.uniform(0.3, 3, (2, count)) if unequal else np.ones((2, count))
        answer = hs.admit(channels, targets, 1.0, noise, weights)
        admitted, power = twins.admit(channels, targets, 1.0, noise, weights)
        same.append((answer.admitted == admitted).all())
        if same[-1]:
            assert weights @ answer.powers == pytest.approx(power, rel=1e-5)
    assert np.mean(same) >= 0.98


@pytest.mark.parametrize("size", ["m4n12", "m8n20", "m64n32"])
def test_alg1_matches_the_known_answers(size):
    known = np.load(outside_file("admission_vectors.npz"))
    problems = zip(known[f"{size}_channels"], known[f"{size}_targets"], strict=True)
    answers = [hs.admit(*problem, 1.0) for problem in problems]
    same = (np.array([a.admitted for a in answers]) == known[f"{size}_alg1_admitted"]).all(axis=1)
    powers = np.array([a.powers.sum() for a in answers])
    assert same.mean() >= 0.98
    np.testing.assert_allclose(powers[same], known[f"{size}_alg1_min_power"][same], rtol=1e-5)


def test_exact_matches_the_known_optima():
    known = np.load(outside_file("admission_vectors.npz"))
    problems = zip(known["m4n12_channels"], known["m4n12_targets"], strict=True)
    counts = [hs.admit(*problem, 1.0, method="exact").admitted.sum() for problem in problems]
    np.testing.assert_array_equal(counts, known["m4n12_optimum"])


@pytest.mark.parametrize("extra", ["nothing", "priorities", "weights", "low targets"])
@pytest.mark.parametrize(("antennas", "count"), [(2, 7), (4, 9)])
def test_exact_equals_enumeration(antennas, count, extra):
    rng = np.random.default_rng(3)
    for channels, targets in instances(4, antennas, count, 12):
        priorities = rng.integers(0, 4, count) * 1.0 if extra == "priorities" else None
        weights = rng.uniform(0.3, 3, count) if extra == "weights" else 1.0
        targets = targets / 20 if extra == "low targets" else targets
        answer = hs.admit(channels, targets, 1.0, 1.0, weights, "exact", priorities=priorities)
        best = reference.enumerate_best(channels, targets, 1.0, priorities, weights)
        assert answer.converged
        assert np.flatnonzero(answer.admitted).tolist() == best


def test_exact_past_its_work_limit_is_unproven_repeatable_and_no_worse_than_greedy():
    ((channels, targets),) = instances(5, 16, 48, 1)
    with pytest.warns(hs.ConvergenceWarning):
        first, second = (
            hs.admit(channels, targets, 1.0, method="exact", work_limit=50) for _ in "ab"
        )
    assert (first.converged, first.iterations) == (False, 50)
    np.testing.assert_array_equal(first.powers, second.powers)
    assert first.admitted.sum() >= hs.admit(channels, targets, 1.0, method="greedy").admitted.sum()


@pytest.mark.parametrize(("antennas", "count", "how_many"), [(4, 12, 1000), (8, 20, 400)])
def test_greedy_comes_within_three_thousandths_of_the_optimum(antennas, count, how_many):
    problems = instances(6, antennas, count, how_many)
    assert mean_count(problems, "greedy") >= 0.997 * mean_count(problems, "exact")


def test_greedy_with_priorities_comes_close_to_the_best_sum():
    rng, sums = np.random.default_rng(7), {"greedy": 0.0, "exact": 0.0}
    for channels, targets in instances(8, 4, 12, 300):
        priorities = rng.lognormal(size=12)
        for method in sums:
            answer = hs.admit(channels, targets, 1.0, method=method, priorities=priorities)
            sums[method] += priorities @ answer.admitted
    assert 0.98 * sums["exact"] <= sums["greedy"] <= sums["exact"] * (1 + 1e-12)


@pytest.mark.parametrize("alpha", [0.3, 0.7])
def test_sus_selects_as_yoo_and_goldsmith_describe(alpha):
    rng = np.random.default_rng(9)
    for _ in range(30):
        channels = reference.rayleigh(rng, 20, 4)
        left, pool, chosen = channels.copy(), list(range(20)), []
        while pool and len(chosen) < 4:
            best = max(pool, key=lambda i: np.linalg.norm(left[i]))
            direction = left[best] / np.linalg.norm(left[best])
            correlation = np.abs(channels @ direction.conj()) / np.linalg.norm(channels, axis=1)
            pool = [i for i in pool if i != best and correlation[i] < alpha]
            left -= np.outer(left @ direction.conj(), direction)
            chosen.append(best)
        answer = hs.admit(channels, 1.0, 1e6, method="sus", alpha=alpha)
        assert np.flatnonzero(answer.admitted).tolist() == sorted(chosen)


def test_hrua_removes_the_largest_multiplier_of_power_minimisation():
    for channels, targets in instances(10, 8, 6, 20):
        keep = np.arange(6)
        while twins.least_power(channels[keep], targets[keep], 1.0) is None:
            q = np.zeros(len(keep))
            for _ in range(300):
                q = targets[keep] / twins.mmse_beams(channels[keep], q, np.ones(len(keep)))[1]
            keep = np.delete(keep, q.argmax())
        answer = hs.admit(channels, targets, 1.0, method="hrua")
        np.testing.assert_array_equal(np.flatnonzero(answer.admitted), keep)


def test_least_power_agrees_with_a_second_order_cone_program():
    cp = pytest.importorskip("cvxpy")
    channels, targets = (
        reference.rayleigh(np.random.default_rng(11), 4, 3),
        np.array([1, 2, 0.5, 1]),
    )
    beams = cp.Variable((3, 4), complex=True)
    heard = channels @ beams
    rules = [
        cp.norm(cp.hstack([heard[i], np.ones(1)])) <= np.sqrt(1 + 1 / t) * cp.real(heard[i, i])
        for i, t in enumerate(targets)
    ]
    least = cp.Problem(cp.Minimize(cp.sum_squares(beams)), rules).solve(solver="CLARABEL")
    assert hs.admit(channels, targets, 1e3).powers.sum() == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"channels": np.ones(3)}, "channels must have shape"),
        ({"channels": np.ones((3, 0))}, "channels must have shape"),
        ({"channels": [[1, 2], [3]]}, "regular array"),
        ({"channels": [["a"]]}, "must hold numbers"),
        ({"channels": [[1, np.nan]] * 3}, r"channels\[0, 1\] is"),
        ({"channels": [[1, complex(0, np.inf)]] * 3}, "finite"),
        ({"channels": np.broadcast_to(1.0, (3, 10**9))}, "the limit is"),
        ({"channels": np.full((3, 2), 1e20)}, "300 dB"),
        ({"sinr_targets": [1, 2]}, r"shape \(3,\)"),
        ({"sinr_targets": -3.0}, "linear, not dB"),
        ({"sinr_targets": [1, np.nan, 1]}, "sinr_targets"),
        ({"sinr_targets": 1j}, "real numbers"),
        ({"power_budget": 0}, "power_budget"),
        ({"power_budget": np.inf}, "power_budget"),
        ({"power_budget": [1, 2]}, "one number"),
        ({"noise": 0.0}, "noise"),
        ({"weights": [1, 0, 1]}, "weights"),
        ({"method": "gredy"}, "Did you mean greedy"),
        ({"priorities": [1, 2, 3]}, "greedy and exact"),
        ({"method": "sus", "alpha": 2}, "alpha"),
        ({"method": "exact", "work_limit": 0}, "work_limit"),
    ],
)
def test_bad_arguments_are_named(change, words):
    good = {"channels": np.ones((3, 2)), "sinr_targets": 1.0, "power_budget": 1.0}
    with pytest.raises(ValueError, match=words):
        hs.admit(**good | change)


@pytest.mark.parametrize(
    ("antennas", "count", "radius_m"), [(4, 24, 100), (6, 18, 150), (6, 18, 400)]
)
def test_greedy_is_near_the_optimum_where_antennas_run_out(antennas, count, radius_m):
    rng, found = np.random.default_rng(radius_m), {"greedy": 0, "exact": 0}
    for _ in range(40):
        channels, targets = reference.cellular(rng, antennas, count, radius_m)
        for method in found:
            answer = hs.admit(channels, targets, 1.0, method=method)
            sinr = twins.downlink_sinr(channels, answer.beamformers, answer.powers)
            assert (sinr >= targets * (1 - 1e-6))[answer.admitted].all()
            found[method] += answer.admitted.sum()
    assert 0.99 * found["exact"] <= found["greedy"] <= found["exact"]
