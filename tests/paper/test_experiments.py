from collections import Counter
from itertools import combinations

import numpy as np
import pytest

import hetnet_sim as hs
from hetnet_sim.paper import (
    claims,
    large_system,
    layouts,
    readings,
    small_cell_gain,
    unequal_targets,
)
from hetnet_sim.paper.convergence import Course
from hetnet_sim.paper.exhaustive import ExhaustiveSearch
from hetnet_sim.paper.plan import QUICK, Plan
from hetnet_sim.solvers import reference as twins
from tests import reference

TINY = QUICK._replace(table_layouts=4, curve_layouts=4, large_layouts=2, large_channels=4)
PLAN = Plan(3, TINY)


def test_exhaustive_search_picks_each_largest_set_equally_often():
    rng, targets = np.random.default_rng(4), np.full(5, 3.0)
    channels = reference.rayleigh(rng, 5, 2)
    size = len(reference.enumerate_best(channels, targets, 4.0))
    largest = {
        s
        for s in combinations(range(5), size)
        if twins.least_power(channels[list(s)], targets[:size], 4.0) is not None
    }
    slot = hs.Slot(0, channels, np.ones(5), targets, 4.0, 1.0, np.zeros(5, bool), rng)
    picks = Counter(
        tuple(np.flatnonzero(ExhaustiveSearch().decide(slot).admitted)) for _ in range(3000)
    )
    assert 1 < len(largest) < 10
    assert picks == pytest.approx(dict.fromkeys(largest, 3000 / len(largest)), rel=0.2)


def test_exhaustive_search_admits_nobody_when_nobody_fits():
    rng, weak = np.random.default_rng(0), np.full((3, 2), 1e-3 + 0j)
    slot = hs.Slot(0, weak, np.ones(3), np.ones(3), 1.0, 1.0, np.zeros(3, bool), rng)
    assert ExhaustiveSearch().decide(slot).powers.tolist() == [0, 0, 0]


def test_sum_rates_are_the_rates_of_the_links_served():
    fixed = {"traffic.min_sinr_db": 10.0, "traffic.max_sinr_db": 10.0}
    (table,) = layouts.measure(PLAN, [layouts.Point("alg1", 4, 20, fixed)])
    assert (table["users"] < table["saps"]).any()
    for kind in ("sap", "user"):
        assert table[f"{kind}_rate"].to_numpy() == pytest.approx(table[f"{kind}s"] * np.log2(11))
    assert table["macro_rate"].to_numpy() == pytest.approx(table["macro_users"] * np.log2(11))


@pytest.fixture(scope="module")
def summary():
    scenario = hs.load_scenario("paper-small", {"run.drops": 4, "run.slots": 20, "run.seed": 3})
    return hs.simulate(scenario, policies=["alg1"]).summary().iloc[0]


def test_the_unequal_target_table_is_what_run_would_report(summary):
    table = unequal_targets.run(PLAN).tables["unequal-targets"].set_index(["scheme", "quantity"])
    saps = table.loc[("alg1", "Admitted SAPs")]
    ends = summary[["served_saps", "low_served_saps", "high_served_saps"]]
    assert saps[["paper", "value", "low", "high"]].tolist() == pytest.approx(["3.29", *ends])
    values = table["value"]
    assert values["alg1", "Hub power (dBm)"] == pytest.approx(
        30 + 10 * np.log10(summary["hub_power_w"])
    )
    assert values["exhaustive", "Admitted SAPs"] == values["exact", "Admitted SAPs"]


def test_the_sensitivity_check_sets_each_guess_beside_the_default_reading():
    tables = unequal_targets.run(PLAN).tables
    check = tables[readings.STEM].set_index(["reading", "scheme", "quantity"])["value"].sort_index()
    default = tables["unequal-targets"].set_index(["scheme", "quantity"])["value"]
    assert check[readings.DEFAULT].equals(default[check[readings.DEFAULT].index])

    settings = {"run.drops": 4, "run.slots": 20, "run.seed": 3}
    settings["traffic.sinr_levels_db"] = [4.3, 5.9, 8.1, 10.3, 11.7, 14.1, 16.3, 18.7]
    for reading, sigma_db in zip(readings.GUESSES, (10, 10**0.5), strict=True):
        scenario = hs.load_scenario("paper-small", settings | {"backhaul.shadowing_db": sigma_db})
        slots = hs.simulate(scenario, policies=["alg1"]).slots()
        ours = check[reading, "alg1"]
        assert ours["Admitted SAPs"] == pytest.approx(slots["served_saps"].mean())
        assert ours["SAP sum rate (bit/s/Hz)"] == pytest.approx(slots["backhaul_bps"].mean() / 1e7)


def test_no_claim_rests_on_a_guess(monkeypatch):
    def found():
        result = unequal_targets.run(PLAN)
        return claims.comparison({"": result}), result.tables[readings.STEM]

    comparison, check = found()
    monkeypatch.setattr(readings, "GUESSES", {"Guess": {"traffic.sinr_levels_db": [0.0]}})
    other_comparison, other_check = found()
    assert comparison.equals(other_comparison) and not check.equals(other_check)


def test_the_gain_curve_passes_through_the_gain_that_run_would_report(summary):
    curve = small_cell_gain.run(PLAN).tables["small-cell-gain-curve"]
    values = curve.set_index(["quantity", "macro_antenna_gain_db", "penetration_loss_db"])["value"]
    assert values["gain", 14, 20] == pytest.approx(summary["gain"])
    assert values["user_rate", 5, 20] == values["user_rate", 14, 20]
    assert values["macro_rate", 5, 20] < values["macro_rate", 14, 20] < values["macro_rate", 14, 0]


def test_the_large_system_counts_are_those_of_the_engine():
    settings = {"run.drops": 2, "run.slots": 4, "run.seed": 3, "hub.power_dbm": 27.0}
    settings |= {"traffic.min_sinr_db": 10.0, "traffic.max_sinr_db": 10.0}
    run = hs.simulate(hs.load_scenario("paper-large", settings), policies=["alg1", "alg2"])
    engine = run.slots().groupby(["policy", "drop"])["admitted_saps"].mean()
    table = large_system.run(PLAN).tables["large-system-admitted"]
    ours = table.query("power_dbm == 27 and target_db == 10")
    assert ours["mean_alg1_saps"].tolist() == engine["alg1"].tolist()
    assert ours["alg2_saps"].tolist() == engine["alg2"].tolist()


@pytest.mark.parametrize(("errors", "settled"), [([0, 0], 1), ([0.5, 0, 0.02, 0.005, 0], 4)])
def test_a_course_has_settled_only_once_it_stays_near_the_answer(errors, settled):
    steps = 1 + np.array(errors)[:, None, None] * np.ones((2, 4))
    assert Course(steps, np.ones((2, 4))).settled == settled
