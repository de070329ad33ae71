"""What SAPs offer their users, against the plain solve of the access model."""

import numpy as np
import pytest

from hetnet_sim.kernels.access.packing import pack_users
from hetnet_sim.kernels.access.sharing import offer_rates, share_out
from hetnet_sim.kernels.access.small_cells import SmallCells
from hetnet_sim.radio.rates import curve_of
from hetnet_sim.scenario.schema import Service
from tests import reference

EQUAL = np.empty(0)


def cells_of(seed, saps=5, per_sap=4):
    gains, _, serving = reference.access_instance(np.random.default_rng(seed), saps, per_sap, 100)
    return SmallCells(gains, serving, np.ones(len(gains)), np.ones(saps), curve_of(Service()), 1.0)


def fit(cells, rates):
    """Whether the least powers for these rates keep every SAP within its limit."""
    gains, serving, count = cells.gains, cells.serving, len(cells.limits)
    mine = serving[:, None] == np.arange(count)
    carried = np.maximum(rates @ mine, 1e-30)[serving]
    factor = (2**carried - 1) * rates / carried / gains[mine]
    coupling = mine.T @ (factor[:, None] * gains * ~mine)
    sent = np.linalg.solve(np.eye(count) - coupling, mine.T @ factor)
    return (sent >= -1e-12).all() and (sent <= 1).all()


@pytest.mark.parametrize("seed", range(8))
def test_packing_takes_users_round_by_round_while_all_fit(seed):
    cells, rng = cells_of(seed), np.random.default_rng(seed)
    rates, priorities, taken = rng.uniform(0.3, 2, 20), rng.random(20), np.zeros(20)
    rounds = (-priorities.reshape(5, 4)).argsort().argsort().ravel()
    for user in np.lexsort((-priorities, rounds)):
        taken[user] = 1
        taken[user] = fit(cells, rates * taken)
    assert 0 < taken.sum() < 20
    np.testing.assert_array_equal(pack_users(cells, rates, priorities) > 0, taken)


@pytest.mark.parametrize("weights", [EQUAL, np.linspace(1, 2, 20)])
@pytest.mark.parametrize("seed", range(4))
def test_offered_rates_hold_when_every_sap_sends_them(seed, weights):
    cells, wanted = cells_of(seed), np.random.default_rng(seed).uniform(0, 1.5, 20)
    _, peaks, rates = offer_rates(cells, wanted, weights)
    loads = np.bincount(cells.serving, rates / peaks)
    own = cells.gains[np.arange(20), cells.serving]
    sinr = own / (1 + cells.gains @ loads - own * loads[cells.serving])
    assert (np.log2(1 + sinr) >= peaks * (1 - 1e-9)).all()
    assert (rates <= wanted).all() and loads.max() <= 1 + 1e-9 and rates.sum() > 0


@pytest.mark.parametrize(
    ("weights", "bits", "expected"),
    [
        (EQUAL, 99.0, [1, 1.8, 0.9]),  # a tenth of the time, and half of the rest each
        (EQUAL, 2.2, [1, 0.8, 0.4]),
        (np.array([1.0, 1.0, 3.0]), 99.0, [1, 0, 1.8]),
        (np.array([1.0, 1.0, 3.0]), 2.0, [1, 0, 1.0]),
    ],
)
def test_time_is_shared_equally_or_goes_to_the_most_weighted_rate(weights, bits, expected):
    peaks, wanted = np.array([10.0, 4.0, 2.0]), np.array([1.0, 50.0, 50.0])
    rates = share_out(np.zeros(3, np.int64), peaks, wanted, weights, np.ones(1), np.array([bits]))
    np.testing.assert_allclose(rates, expected)
