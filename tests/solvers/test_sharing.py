"""What SAPs offer their users, against the plain solve of the access model."""

import numpy as np
import pytest

from hetnet_sim.kernels.access.load_coupling import plan_elastic, room_at_loads
from hetnet_sim.kernels.access.packing import pack_each_sap, pack_users
from hetnet_sim.kernels.access.sharing import share_out
from hetnet_sim.kernels.access.small_cells import SmallCells
from hetnet_sim.radio.rates import curve_of
from hetnet_sim.scenario.schema import Service
from tests import reference

EQUAL = np.empty(0)
UNLIMITED = np.full(5, np.inf)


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
    places = pack_users(cells, rates, priorities.copy(), UNLIMITED)
    np.testing.assert_array_equal(places > 0, taken)

    grants = np.full(5, 1.5)
    granted = pack_users(cells, rates, priorities.copy(), grants) > 0
    assert granted.any() and (np.bincount(cells.serving, rates * granted) <= grants).all()

    apart = cells._replace(gains=cells.gains * (cells.serving[:, None] == np.arange(5)))
    np.testing.assert_array_equal(
        pack_each_sap(cells, rates, priorities.copy()),
        pack_users(apart, rates, priorities.copy(), UNLIMITED),
    )


@pytest.mark.parametrize("weights", [EQUAL, np.linspace(1, 2, 20)])
@pytest.mark.parametrize("seed", range(4))
def test_planned_rates_hold_when_every_sap_sends_them(seed, weights):
    cells = cells_of(seed)
    rng = np.random.default_rng(seed)
    wanted = rng.uniform(0, 1.5, 20)
    grants = rng.uniform(0, 6, 5)
    plan = plan_elastic(cells, wanted, weights, grants)
    own = cells.gains[np.arange(20), cells.serving]
    sinr = own / (1 + cells.gains @ plan.loads - own * plan.loads[cells.serving])
    used = np.bincount(cells.serving, plan.rates / np.log2(1 + sinr))
    assert (used <= np.minimum(plan.loads, 1 + 1e-9)).all()
    assert (plan.rates <= np.minimum(wanted, plan.room)).all() and plan.rates.sum() > 0
    assert (np.bincount(cells.serving, plan.rates) <= grants * (1 + 1e-12)).all()
    # The shares fill the band, at SINRs that carry the rates and are no higher than planned.
    np.testing.assert_allclose(np.bincount(cells.serving, plan.shares), 1.0)
    np.testing.assert_allclose(plan.shares * np.log2(1 + plan.targets), plan.rates)
    assert (plan.targets <= sinr).all()


def test_loads_are_the_least_that_cover_the_rates():
    """Against plain fixed-point iteration from zero."""
    cells = cells_of(0)
    wanted = np.full(20, 0.02)
    own = cells.gains[np.arange(20), cells.serving]
    loads = np.zeros(5)
    for _ in range(200):
        sinr = own / (1 + cells.gains @ loads - own * loads[cells.serving])
        loads = np.bincount(cells.serving, wanted / np.log2(1 + sinr))
    plan = plan_elastic(cells, wanted, EQUAL, UNLIMITED)
    assert loads.max() < 1 and (plan.rates == wanted).all()
    assert (loads < plan.loads).all() and (plan.loads < 1.04 * loads).all()
    np.testing.assert_array_equal(room_at_loads(cells, wanted, EQUAL, loads), wanted)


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
