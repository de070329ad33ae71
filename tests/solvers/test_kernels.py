"""The hand-vectorised kernels against NumPy, at sizes that leave every kind of remainder."""

import numba
import numpy as np
import pytest

from hetnet_sim.kernels import linalg
from hetnet_sim.kernels.access.bulk_removal import remove_in_bulk
from hetnet_sim.kernels.access.user_admission import admit_access
from hetnet_sim.kernels.admission.algorithm1 import relax, solve_relaxation
from hetnet_sim.kernels.admission.algorithm2_series import relax_by_series
from hetnet_sim.kernels.admission.removal import remove_until_feasible
from hetnet_sim.kernels.precoding.feasibility import FEASIBLE, least_power
from hetnet_sim.kernels.precoding.links import finite_links, large_links
from hetnet_sim.kernels.precoding.marginal_costs import residual_gains
from hetnet_sim.kernels.precoding.mmse import gram_inverse
from hetnet_sim.kernels.slot.draws import complex_normal, exponential, poisson
from hetnet_sim.kernels.slot.sinr import measure
from hetnet_sim.kernels.slot.sinusoids import cosines_and_sines
from hetnet_sim.solvers import reference as twins
from hetnet_sim.streams import streams
from tests import reference


def from_python(step):
    return numba.njit(lambda *arguments: step(*arguments))


products, combined, invert = map(from_python, (linalg.products, linalg.combined, gram_inverse))
by_series, in_full = from_python(relax_by_series), from_python(relax)
solve_positive, multiply, residuals = map(
    from_python, (linalg.solve_positive, linalg.multiply, residual_gains)
)
SIZES = [0, 1, 2, 3, 4, 5, 7, 8, 13, 22, 33]


@pytest.mark.parametrize("n", SIZES)
def test_products_and_inverses_are_numpys(n):
    rng = np.random.default_rng(n)
    for depth in SIZES[1:]:
        left, right = reference.rayleigh(rng, n, depth), reference.rayleigh(rng, n + 3, depth)
        assert products(left, right, False) == pytest.approx(left @ right.T, abs=1e-12)
        assert products(left, left, True) == pytest.approx(left @ left.conj().T, abs=1e-12)
        weights = reference.rayleigh(rng, n, n + 3)
        assert combined(weights, right) == pytest.approx(weights @ right, abs=1e-12)
        members, powers = rng.permutation(n + 3)[:n], 10 ** rng.uniform(-2, 4, n)
        scaled = right[members] * np.sqrt(powers)[:, None]
        inverse, inflation = invert(right @ right.conj().T, members, powers)
        assert inverse == pytest.approx(
            np.linalg.inv(np.eye(n) + scaled @ scaled.conj().T), abs=1e-9
        )
        assert 1 <= inflation < 1e7


@pytest.mark.parametrize("n", SIZES[1:])
def test_elimination_finds_positive_powers_exactly_where_they_exist(n):
    rng = np.random.default_rng(n)
    couplings = rng.random((n, n))
    radius = np.abs(np.linalg.eigvals(couplings)).max()
    noise = rng.random(n)
    powers = noise.copy()
    system = 1.01 * radius * np.eye(n) - couplings
    assert solve_positive(system.copy(), powers)
    np.testing.assert_allclose(powers, np.linalg.solve(system, noise), rtol=1e-10)
    assert not solve_positive(0.99 * radius * np.eye(n) - couplings, noise)


@pytest.mark.parametrize("width", [8, 16, 24, 40])
def test_a_vector_times_a_matrix_is_numpys(width):
    rng = np.random.default_rng(width)
    matrix, vector, out = rng.random((5, width)), rng.random(5), np.empty(width)
    multiply(matrix, vector, out)
    np.testing.assert_allclose(out, vector @ matrix)


@pytest.mark.parametrize("count", [3, 8, 9, 30])  # on four antennas, so by both routes
def test_residual_gains_are_those_of_their_definition(count):
    rng = np.random.default_rng(count)
    channels, ones = reference.rayleigh(rng, count + 5, 4), np.ones(count + 5)
    members, candidates = rng.permutation(count + 5)[:count], np.arange(2, count + 5)
    uplink = 10 ** rng.uniform(-1, 2, count)
    found = residuals(finite_links(channels, ones, 1.0, ones, ones), members, uplink, candidates)
    scaled = channels[members] * np.sqrt(uplink)[:, None]
    gains = channels @ np.linalg.solve(np.eye(4) + scaled.conj().T @ scaled, channels.conj().T)
    assert found.residual == pytest.approx(gains.diagonal().real[candidates])
    assert found.cross == pytest.approx(gains[candidates][:, members])
    inverse = np.linalg.inv(np.eye(count) + scaled @ scaled.conj().T)
    assert found.inverse == pytest.approx(inverse, abs=1e-9)


@pytest.mark.parametrize("antennas", [1, 4, 7])
def test_measured_sinr_and_power_are_those_of_their_definitions(antennas):
    rng = np.random.default_rng(antennas)
    channels, beams = (reference.rayleigh(rng, 18, antennas).reshape(3, 6, -1) for _ in range(2))
    powers = rng.random((3, 6)) * (rng.random((3, 6)) > 0.3)
    measured = measure(channels, beams, powers, 0.2)
    for slot in range(3):
        expected = twins.downlink_sinr(channels[slot], beams[slot].T, powers[slot], 0.2)
        assert measured.sinr[slot] == pytest.approx(expected)
    radiated = powers * np.linalg.norm(beams, axis=2) ** 2
    assert measured.radiated == pytest.approx(radiated)
    assert measured.peak_power == pytest.approx(radiated.sum(axis=1).max())


def test_normals_are_numpys_to_the_last_bit_and_leave_its_state():
    ours, theirs = (streams(3, 1)("any") for _ in range(2))
    factors = np.array([0.5, 3.0, 7.0])
    drawn = complex_normal(ours, 3000, 101, factors).view(float)
    expected = np.sqrt(0.5) * theirs.standard_normal((1000, 3, 202)) * factors[:, None]
    assert np.abs(expected / factors[:, None]).max() > 3  # so the tail was reached
    assert (drawn == expected.reshape(3000, -1)).all()
    assert ours.random() == theirs.random()


def test_exponential_and_poisson_numbers_are_numpys_too():
    ours, theirs = (streams(3, 1)("any") for _ in range(2))
    means = np.arange(1.0, 7).reshape(2, 3)
    assert (
        exponential(ours, 50_000, means) == means * theirs.standard_exponential((50_000, 2, 3))
    ).all()
    for means in (np.tile([0.0, 1e-9, 0.02, 3, 9.9], 2000), np.array([0.5, 40.0, 2.0])):
        assert (poisson(ours, means) == theirs.poisson(means)).all()
    assert ours.random() == theirs.random()


def large_system(seed, antennas, count):
    rng, ones = np.random.default_rng(seed), np.ones(count)
    gains = reference.cellular_gains(rng, count, rng.choice([150, 500, 1000, 3000]))
    targets = 10 ** (rng.uniform(-3, 19, count) / 10)
    return large_links(gains, antennas, targets, 1.0, ones, ones)


@pytest.mark.parametrize("antennas, count", [(16, 40), (32, 33), (64, 30), (64, 150), (256, 41)])
def test_the_series_takes_the_steps_of_the_full_gains(antennas, count):
    compared = 0
    for seed in range(8):
        links, members = large_system(seed, antennas, count), np.arange(count)
        short, full = (np.ones((3, count)) / [[count], [1], [count]] for _ in range(2))
        used = by_series(links, members, *short, 1e-5, 2000, np.inf)
        # A history to fill keeps `relax` on the full gains.
        if used and in_full(links, members, *full, 1e-5, 2000, np.inf, np.empty((1, 3, count)))[1]:
            assert short == pytest.approx(full, rel=1e-4)
            compared += 1
    assert compared >= 4


@pytest.mark.parametrize("antennas, count", [(4, 12), (16, 40), (64, 90)])
def test_removal_ends_at_the_first_feasible_set_of_the_plain_order(antennas, count):
    def part(links, kept):
        ones = np.ones(len(kept))
        gains = links.strength[kept] / antennas
        return large_links(gains, antennas, links.targets[kept], 1.0, ones, ones)

    same = 0
    for seed in range(6):
        links, kept = large_system(seed, antennas, count), np.arange(count)
        while least_power(links, kept, links.alone[kept], 0.0 * kept, 1.0, np.inf) != FEASIBLE:
            history = np.empty((1, 3, len(kept)))
            kept = np.delete(
                kept, solve_relaxation(part(links, kept), 1e-5, 2000, history).duals.argmax()
            )
        same += np.array_equal(remove_until_feasible(links).members, kept)
    assert same >= 5  # removal stops iterating early, so a near tie may go the other way


def test_cosines_and_sines_are_numpys():
    phases = np.random.default_rng(0).normal(size=(50, 64)) * np.geomspace(1e-3, 1e5, 50)[:, None]
    expected = np.hstack([np.cos(phases), np.sin(phases)])
    assert cosines_and_sines(phases) == pytest.approx(expected, abs=1e-10)


def test_bulk_removal_admits_within_a_per_cent_of_removal_one_at_a_time():
    rng, counts = np.random.default_rng(0), np.zeros(3)
    for saps, per_sap, radius_m in [(150, 1, 500), (150, 1, 1200), (60, 3, 500)] * 4:
        gains, targets, serving = reference.access_instance(rng, saps, per_sap, radius_m)
        ones, pruned = np.ones(len(serving)), targets[None].copy()
        link, rest = (gains[None], serving, ones / per_sap), (ones, np.ones(saps))
        remove_in_bulk(*link, pruned, *rest)
        admitted = (admit_access(*link, t, *rest)[0] for t in (pruned, targets[None]))
        counts += [*map(np.count_nonzero, admitted), (pruned == 0).sum()]
    assert counts[0] == pytest.approx(counts[1], rel=0.01) and counts[2] > 200
