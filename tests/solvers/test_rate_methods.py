"""The methods that choose rates, against plain references and enumeration."""

import itertools

import numpy as np
import pytest

from hetnet_sim.kernels.precoding.feasibility import FEASIBLE, least_power
from hetnet_sim.kernels.precoding.links import finite_links
from hetnet_sim.kernels.precoding.transmit import send_once
from hetnet_sim.kernels.rates.greedy_rates import AMPLE, GREEDY_MOVES, greedy_levels
from hetnet_sim.kernels.rates.local_search import local_search
from hetnet_sim.kernels.rates.rate_levels import LevelChoice, RateLevels
from hetnet_sim.kernels.rates.water_filling import RateBounds
from hetnet_sim.kernels.rates.wmmse import wmmse
from hetnet_sim.kernels.rates.zero_forcing import search_by_rate, select_by_rate
from hetnet_sim.solvers import reference as twins
from hetnet_sim.solvers.methods import Options
from hetnet_sim.solvers.rate_methods import ELASTIC_METHODS, LEVEL_METHODS
from tests import reference


def instances(antennas, count, how_many, radius_m=600):
    rng = np.random.default_rng(antennas + count)
    return [reference.cellular(rng, antennas, count, radius_m)[0] for _ in range(how_many)]


def links_of(channels, targets):
    ones = np.ones(len(channels))
    return finite_links(channels, targets * ones, 1.0, ones, ones)


def bounds_for(count, caps=1e30, weights=1.0):
    ones = np.ones(count)
    return RateBounds(caps * ones, 0 * ones, ones, weights * ones)


def sinr_sent(links, chosen):
    powers, beams = send_once(links, chosen.members, chosen.uplink)
    assert powers.sum() <= 1 + 1e-9
    return twins.downlink_sinr(links.channels, beams.T, powers)


def elastic_rates(method, channels, bounds):
    links = links_of(channels, bounds.caps)
    return np.log2(1 + sinr_sent(links, ELASTIC_METHODS[method](links, bounds, Options())))


@pytest.mark.parametrize(("antennas", "count"), [(4, 12), (32, 16)])
def test_greedy_and_wmmse_never_carry_less_than_greedy_zero_forcing(antennas, count):
    for channels in instances(antennas, count, 15):
        plain, bounds = reference.greedy_zero_forcing(channels, 1.0), bounds_for(count)
        members = select_by_rate(links_of(channels, 1.0), bounds).members
        assert reference.zero_forcing_rate(channels[members], 1.0) == pytest.approx(plain)
        for method in ("greedy", "wmmse", "exact"):
            assert elastic_rates(method, channels, bounds).sum() >= plain * (1 - 1e-7)


def test_the_zero_forcing_search_equals_enumeration():
    for channels in instances(3, 8, 20):
        sets = (s for size in (1, 2, 3) for s in itertools.combinations(range(8), size))
        best = max(reference.zero_forcing_rate(channels[list(s)], 1.0) for s in sets)
        found = search_by_rate(
            links_of(channels, 1.0), bounds_for(8), np.arange(8), np.arange(0), 999
        )
        assert found.converged
        assert reference.zero_forcing_rate(channels[found.members], 1.0) == pytest.approx(best)


def test_wmmse_reaches_the_weighted_sum_rate_of_the_published_iteration():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(10):
        channels, weights = 3 * reference.rayleigh(rng, 6, 4), rng.uniform(0.5, 2, 6)
        powers, links = np.full(6, 1 / 6), links_of(channels, 1.0)
        start = twins.mmse_beams(channels, powers, np.ones(6))[0] * np.sqrt(powers)
        found = wmmse(links, bounds_for(6, weights=weights), np.arange(6), powers, 1e-9, 5000)
        on = found.members
        sinr = found.uplink * twins.mmse_beams(channels[on], found.uplink, np.ones(len(on)))[1]
        ratios.append(
            weights[on] @ np.log2(1 + sinr) / reference.wmmse(channels, 1.0, weights, start)
        )
    # The two treat μ differently on the way, and so may end in different local optima.
    assert min(ratios) > 1 - 1e-5 and np.isclose(ratios, 1, atol=1e-5).sum() >= 9


@pytest.mark.parametrize("method", ELASTIC_METHODS)
def test_links_that_do_not_interfere_get_water_filling_within_their_caps(method):
    gains = np.array([1000.0, 100.0, 30.0, 0.01])
    channels, caps = np.diag(np.sqrt(gains)).astype(complex), np.array([50, 1e30, 1e30, 1e30])
    sinr = [50, *reference.water_filling(1 / gains[1:], 1 - 50 / gains[0])]
    rates = elastic_rates(method, channels, bounds_for(4, caps))
    np.testing.assert_allclose(rates, np.log2(1 + np.array(sinr)), rtol=1e-6)


@pytest.mark.parametrize(("antennas", "count"), [(1, 5), (4, 3), (4, 12), (16, 16)])
def test_levels_that_fit_easily_are_those_that_the_local_search_ends_on(antennas, count):
    rng = np.random.default_rng(count)
    top_levels = np.full(count, 3)
    for channels in instances(antennas, count, 40):
        sinr = np.cumsum(rng.random((count, 4)) * [0, 1, 1, 1], axis=1) * 1e6
        while True:  # until they only just fit easily
            links = links_of(channels, sinr[:, -1])
            start = (links.alone.copy(), np.zeros(count))
            if least_power(links, np.arange(count), *start, AMPLE, 0.1) == FEASIBLE:
                break
            sinr *= 0.9
        levels = RateLevels(sinr, np.log1p(sinr), top_levels)
        choice = LevelChoice(0 * top_levels, np.zeros(count))
        local_search(links, levels, choice, GREEDY_MOVES)
        assert choice.levels.tolist() == top_levels.tolist()
        assert greedy_levels(links, levels).iterations == count
        assert links.targets.tolist() == sinr[:, -1].tolist()


def test_levels_are_met_and_the_exact_search_equals_enumeration():
    utility, totals = np.array([0, 1.5, 3.5, 4.5]), dict.fromkeys(LEVEL_METHODS, 0.0)
    levels = RateLevels(np.tile(2**utility - 1, (5, 1)), np.tile(utility, (5, 1)), np.full(5, 3))
    choices = sorted(map(np.array, itertools.product(utility, repeat=5)), key=sum, reverse=True)
    for channels in instances(3, 5, 6):
        best = next(
            sum(rates)
            for rates in choices
            if twins.least_power(channels[rates > 0], 2 ** rates[rates > 0] - 1, 1.0) is not None
        )
        for method, select in LEVEL_METHODS.items():
            links = links_of(channels, levels.sinr[:, -1])
            rates = np.log2(1 + sinr_sent(links, select(links, levels, Options())))
            assert np.abs(rates[:, None] - utility).min(axis=1).max() < 1e-6
            assert method != "exact" or rates.sum() == pytest.approx(best)
            totals[method] += rates.sum()
    assert totals["exact"] >= totals["greedy"] - 1e-6 >= 0.95 * totals["exact"]
