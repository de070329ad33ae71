import numpy as np
import pandas as pd
import pytest

from hetnet_sim.radio.rates import RateTable
from hetnet_sim.scenario.schema import Service
from tests.support import outside_file

NAMES = ["shannon", "nr-64qam", "nr-256qam", "tr36942"]
SINR = np.geomspace(1e-3, 1e4, 2000)


def efficiency(sinr, **keys):
    return RateTable(Service(**keys), 5e6).rates_at(np.asarray(sinr, float)) / 5e6


def test_the_continuous_tables_follow_their_formulas():
    np.testing.assert_allclose(efficiency(SINR, gap_db=3.0), np.log2(1 + SINR / 10**0.3))
    attenuated = np.minimum(0.6 * np.log2(1 + SINR), 4.4) * (SINR >= 0.1)
    np.testing.assert_allclose(efficiency(SINR, rates="tr36942"), attenuated)


@pytest.mark.parametrize(
    ("name", "count", "top"), [("nr-64qam", 29, 5.5547), ("nr-256qam", 28, 7.4063)]
)
def test_an_nr_table_gives_the_best_entry_2_db_below_shannon(name, count, top):
    steps = RateTable(Service(rates=name), 1.0).curve.steps
    assert (len(steps), steps[0], steps[-1]) == pytest.approx((count, 0.2344, top), abs=1e-4)
    allowed = steps <= np.log2(1 + SINR / 10**0.2)[:, None]
    np.testing.assert_allclose(efficiency(SINR, rates=name), (steps * allowed).max(axis=1))


@pytest.mark.parametrize(("number", "name"), [(1, "nr-64qam"), (2, "nr-256qam")])
def test_the_nr_tables_are_those_of_other_implementations(number, name):
    theirs = pd.read_csv(outside_file("nr_mcs.csv")).query(f"table == {number}").efficiency
    steps = RateTable(Service(rates=name), 1.0).curve.steps
    np.testing.assert_allclose(steps, np.sort(theirs), atol=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_a_target_is_the_least_sinr_that_carries_its_rate(name):
    table, rates = RateTable(Service(rates=name), 1e7), np.linspace(1e5, 4.4e7, 500)
    targets = table.sinr_for(rates)
    assert (table.rates_at(targets) >= rates * (1 - 1e-12)).all()
    assert (table.rates_at(targets * 0.9999) < rates).all()
    idle, too_fast = table.sinr_for(np.array([0, 1.01 * table.top_bps]))
    assert idle == 0 and 1e80 < too_fast < np.inf
