"""The search of selection by rate, beside a plain enumeration of all attachments."""

from itertools import product

import numpy as np
import pytest

from hetnet_sim.engine.network import cell_selection
from hetnet_sim.kernels.selection.by_rate import TRUSTED, WORTHWHILE, select_by_rate
from hetnet_sim.kernels.selection.cell_shares import LEAST_SHARE
from hetnet_sim.kernels.selection.expected_rates import EQUAL, expect_rates
from tests.engine.test_tiers import ONE_CARRIER, SET_UPS, TIERS
from tests.laws.observation import Observation

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")

NINE_USERS = {"saps.count": 3, "cell.radius_m": 1200, "backhaul.time_share": 0.5}


def posed(settings, monkeypatch):
    """The arguments of a drop's first selection."""
    calls = []

    def spy(*arguments):
        calls.append(arguments)
        return select_by_rate(*arguments)

    monkeypatch.setattr(cell_selection, "select_by_rate", spy)
    Observation(TIERS | settings, 1)
    return calls[0]


def plain_utility(net, on_sap):
    """With full buffers, the rise over the macro alone; −∞ if a guarantee is missed."""
    least = LEAST_SHARE * 0.1 * net.macro.hertz
    alone, now = (expect_rates(net, each).rates for each in (on_sap & False, on_sap))
    relied_on = now.carried * np.where(on_sap, TRUSTED, 1.0)
    weak = np.quantile(alone.carried, 0.25, axis=1, keepdims=True)
    ratios = (np.minimum(relied_on, weak) + least) / (np.minimum(alone.carried, weak) + least)
    keeps_total = (relied_on.sum(axis=1) >= alone.carried.sum(axis=1) * (1 - 1e-9)).all()
    if not (keeps_total and (np.log(ratios).sum(axis=1) >= -1e-6).all()):
        return -np.inf
    rises = (now.burst[EQUAL] + least) / (alone.burst[EQUAL] + least)
    return np.log(rises).sum() - on_sap.sum() * np.log(WORTHWHILE)


@pytest.mark.parametrize("set_up", SET_UPS)
def test_the_search_keeps_its_guarantees_and_comes_near_the_best_attachment(set_up, monkeypatch):
    found = []
    best = []
    for seed in range(6):
        arguments = posed(NINE_USERS | SET_UPS[set_up] | {"run.seed": seed}, monkeypatch)
        net = arguments[0]
        found.append(plain_utility(net, select_by_rate(*arguments)))
        everyone = product([False, True], repeat=9)
        best.append(max(plain_utility(net, np.array(on_sap)) for on_sap in everyone))
    assert min(found) >= 0 and sum(found) >= 0.95 * sum(best) > 0


@pytest.mark.parametrize("seed", range(3))
def test_selecting_again_moves_nobody(seed, monkeypatch):
    settings = ONE_CARRIER | {"cell.radius_m": 1200, "network.sectors": 3, "run.seed": seed}
    net, areas, may_join, _, hysteresis = posed(settings, monkeypatch)
    first = select_by_rate(net, areas, may_join, None, hysteresis)
    assert first.any() and (select_by_rate(net, areas, may_join, first, hysteresis) == first).all()
