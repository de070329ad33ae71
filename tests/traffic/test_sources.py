import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hetnet_sim.models import Moment
from hetnet_sim.traffic.sources import SOURCES, Setting
from tests.support import outside_file, scenario, simulate

USERS = 200


def history(settings, slots=2000):
    made = scenario(settings)
    homes, rng = np.arange(USERS), np.random.default_rng(0)
    source, rates = SOURCES[made.traffic.model](Setting(made, homes, None)), []
    for slot in range(slots):
        due = slot == 0 or source.next_change(slot) == slot
        rates.append(
            source.demand(Moment(slot, 1e-3, homes, None, None, rng)) if due else rates[-1]
        )
    return np.array(rates)


@pytest.mark.parametrize(("hold", "change_rate"), [(1, 1), (25, 0.04), (0, 0)])
def test_random_targets_are_uniform_in_db_and_hold_for_their_mean_time(hold, change_rate):
    rates = history({"traffic.hold_slots": hold})
    assert np.mean(rates[1:] != rates[:-1]) == pytest.approx(change_rate, rel=0.03)
    assert stats.kstest(targets_db(np.unique(rates)), stats.uniform(4.3, 14.4).cdf).pvalue > 0.01


def targets_db(rates):
    return 10 * np.log10(2 ** (rates / 10e6) - 1)


@pytest.mark.parametrize(
    ("levels", "shares"),
    [([7.5], [1]), ([18.7, -3, 4.3], [1 / 3] * 3), ([0, 0, 0, 10], [0.75, 0.25])],
)
def test_each_listed_level_is_equally_likely_and_no_other_is_drawn(levels, shares):
    rates = history({"traffic.hold_slots": 1, "traffic.sinr_levels_db": levels}, 200)
    drawn, counts = np.unique(rates, return_counts=True)
    assert targets_db(drawn) == pytest.approx(sorted(set(levels)), abs=1e-9)
    assert counts / rates.size == pytest.approx(shares, abs=0.01)


@pytest.mark.parametrize("unset", [{}, {"traffic.sinr_levels_db": []}])
def test_without_levels_a_seed_keeps_its_draws(unset):
    rng = np.random.default_rng(0)
    first, holds = rng.uniform(4.3, 18.7, USERS), rng.geometric(1 / 5, USERS)
    second = first.copy()
    second[holds == 1] = rng.uniform(4.3, 18.7, (holds == 1).sum())
    rates = history({"traffic.hold_slots": 5} | unset, 2)
    np.testing.assert_allclose(targets_db(rates), [first, second], rtol=1e-12)


def test_levels_use_the_same_random_numbers_as_the_range_so_that_runs_pair():
    smooth = targets_db(history({"traffic.hold_slots": 5}, 50))
    stepped = targets_db(history({"traffic.hold_slots": 5, "traffic.sinr_levels_db": [1, 2]}, 50))
    np.testing.assert_allclose(stepped, np.where(smooth < (4.3 + 18.7) / 2, 1, 2))


def test_levels_reach_the_links_of_a_run():
    run = simulate({"traffic.hold_slots": 1, "traffic.sinr_levels_db": [0, 10]})
    assert set(run.links()["target_sinr"].round(9)) - {0} == {1, 10}


@pytest.mark.parametrize("levels", [[101], [float("nan")], ["high"]])
def test_a_level_that_is_no_sinr_is_refused(levels):
    with pytest.raises(ValueError, match=r"traffic\.sinr_levels_db"):
        scenario({"traffic.sinr_levels_db": levels})


def test_a_range_beside_levels_is_said_to_have_no_effect():
    with pytest.warns(UserWarning, match=r"min_sinr_db has no effect with traffic\.sinr_levels_db"):
        simulate({"traffic.sinr_levels_db": [5], "traffic.min_sinr_db": 0})


def test_on_off_has_its_duty_cycle_and_its_mean_burst():
    settings = {"traffic.model": "on-off", "traffic.on_s": 0.01, "traffic.off_s": 0.03}
    rates = history(settings | {"traffic.hold_slots": None})
    on = rates > 0
    assert set(np.unique(rates)) == {0, 20e6}
    assert on.mean() == pytest.approx(0.25, abs=0.01)
    assert np.mean(~on[1:][on[:-1]]) == pytest.approx(0.1, rel=0.04)


def offered_mbps(settings, **options):
    run = simulate({"traffic.hold_slots": None, "run.slots": 12}, settings, **options)
    return (run.slots()["offered_bps"] / 1e6).round(9).tolist()


def test_the_daily_profile_and_surges_multiply_the_load():
    events = [
        {"kind": "surge", "at_s": 0.001, "duration_s": 0.002, "factor": 10},
        {"kind": "surge", "at_s": 0.011, "sap": 0, "factor": 7},
    ]
    traffic = {"model": "constant", "rate_mbps": 1, "daily_profile": [1, 0, 2], "day_s": 0.006}
    offered = offered_mbps({"traffic": traffic, "events": events})
    assert offered == [6, 60, 0, 0, 12, 12, 6, 6, 0, 0, 12, 24]


def test_replay_follows_the_file_compressed_scaled_and_looped(tmp_path):
    file = tmp_path / "load.csv"
    file.write_text("time,a,b\n0,1,2\n600,3,4\n1200,0,0\n")
    traffic = {"model": "replay", "file": file, "speedup": 300_000, "scale": 2, "loop": True}
    assert offered_mbps({"traffic": traffic, "users.per_sap": 2}) == [18, 18, 42, 42, 0, 0] * 2
    with pytest.raises(ValueError, match=r"traffic\.loop"):
        offered_mbps({"traffic": traffic | {"loop": False}})


def test_the_milan_day_drives_the_linknyc_sites():
    file = outside_file("traffic/sms-call-internet-mi-2013-11-01.txt")
    settings = {
        "saps.file": outside_file("sites/LinkNYC_Locations.csv"),
        "hub": {"latitude": 40.7484, "longitude": -73.9857},
        "cell.radius_m": 400,
        "run.slots": 144,
        "traffic": {"model": "replay", "file": file, "speedup": 600_000, "scale": 0.1},
        "traffic.time_column": 2,
        "traffic.series_column": 1,
        "traffic.value_columns": 8,
    }
    table = pd.read_csv(file, sep="\t", header=None)
    squares = table.groupby([1, 0])[7].sum().unstack()[table[0].unique()].to_numpy()
    np.testing.assert_allclose(offered_mbps(settings), 0.1 * squares[:, np.arange(21) % 4].sum(1))
