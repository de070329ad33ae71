"""An interval is given only where it holds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

from hetnet_sim.studies import formats
from hetnet_sim.studies.statistics import intervals
from hetnet_sim.studies.statistics.metrics import WITH
from hetnet_sim.studies.statistics.readings import read
from hetnet_sim.studies.statistics.samples import Sums
from tests.support import STATIC, simulate

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
MEMORYLESS = STATIC | {"traffic.hold_slots": 1, "run.slots": 200}


@pytest.mark.parametrize(
    ("settings", "source"),
    [
        ({"shadowing.update_slots": 1000}, "shadowing is about 20,000"),
        ({"backhaul.doppler_hz": 2}, "backhaul fading is about 500"),
        ({"access.doppler_hz": 0}, "access fading is unbounded"),
        ({"traffic.hold_slots": 100}, "demand"),
        ({"traffic.model": "on-off"}, "demand"),
        ({"mobility.speed_mps": 1}, "mobility"),
        ({"control.baseline_policy": "fair"}, "the fair policy"),
    ],
)
def test_one_drop_with_a_long_correlation_time_has_no_intervals_and_names_the_cause(
    settings, source
):
    run = simulate(MEMORYLESS, settings, policies=["alg2", "greedy"])
    assert run.summary().filter(regex="^(low|high)_").isna().all(axis=None)
    assert run.compare()[["low", "high"]].isna().all(axis=None)
    assert f"correlation time of {source}" in run.notes()[1]
    assert formats.summary_grid(run.summary([WITH]))[1][1].endswith("*")


def test_batches_are_joined_until_they_outlast_the_correlation_time():
    run = simulate(MEMORYLESS, {"run.slots": 400}, policies=["fair(fair_window_slots=8)"])
    batches = run.slots().offered_bps.to_numpy().reshape(5, 80).mean(axis=1)
    student = stats.ttest_1samp(batches, 0).confidence_interval()
    assert run.summary().high_offered_bps[0] == pytest.approx(student.high)
    assert "5 batch means" in run.notes()[0]


@pytest.fixture(scope="module")
def blank():
    return simulate(MEMORYLESS)._samples["alg2"]


def reading(blank, metric, by_drop, **sums):
    units = len(sums["slots"])
    users = Sums(files=np.zeros((units, 6)))
    return read({"": replace(blank, by_drop=by_drop, sums=Sums(sums), users=users)})[""][metric]


@pytest.mark.parametrize(
    ("memory", "least_shown"), [(1, 0.9), (10, 0.8), (30, 0.5), (200, 0), (3000, 0)]
)
def test_a_correlation_that_no_setting_shows_is_found_in_the_data(blank, memory, least_shown):
    keep, rng = np.exp(-1 / memory), np.random.default_rng(memory)
    noise = rng.standard_normal((400, 4000))
    noise[:, 0] /= np.sqrt(1 - keep**2)
    found = []
    for series in 10 + signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], noise):
        batches = series.reshape(20, 200)
        sums = {WITH: batches.sum(axis=1), f"squared_{WITH}": (batches**2).sum(axis=1)}
        found.append(reading(blank, WITH, False, slots=np.full(20, 200.0), **sums))
    shown = [f.low <= 10 <= f.high for f in found if f.low < f.high]
    assert len(shown) >= least_shown * 400
    assert np.mean(shown) >= 0.9 if least_shown else not shown


@pytest.mark.parametrize("drops", [8, 30])
def test_rare_outage_has_an_interval_only_with_enough_drops_and_then_it_covers(blank, drops):
    outages = np.random.default_rng(0).gamma(0.25, 0.04, (600, drops))
    ones = np.ones(drops)
    found = [
        reading(blank, "outage", True, slots=ones, admitted_saps=ones, served_saps=1 - outage)
        for outage in outages
    ]
    plain = [abs(e.value - 0.01) <= e.half_width for e in map(intervals.mean, outages)]
    assert np.mean(plain) < 0.9
    if drops == 8:
        assert np.isnan([f.high for f in found]).all()
    else:
        assert np.mean([f.low <= 0.01 <= f.high for f in found]) >= 0.9


def test_a_comparison_of_few_drops_is_marked_rough_wherever_it_is_printed(call):
    policies, words = ["alg1", "alg2-static"], ["--metric", "served_saps"]
    few = simulate({"run.drops": 4, "run.slots": 5}, policies=policies)
    assert "]~\n" in call("compare", few.path, *words)
    assert "~ Rough interval" in call("compare", few.path, *words)
    assert call("compare", few.path, *words, "--format", "csv").endswith(",True\n")
    many = simulate({"run.drops": 30, "run.slots": 5}, policies=policies)
    assert "~" not in call("compare", many.path, *words)


def test_a_throughput_that_one_drop_in_eight_provides_has_no_interval(blank):
    lucky = reading(blank, WITH, True, slots=np.ones(8), **{WITH: np.eye(8)[0]})
    assert (lucky.value, np.isnan(lucky.high)) == (0.125, True)
