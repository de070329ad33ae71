"""A span that is sampled in windows: its clock, its weights, and its results by period."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import hetnet_sim as hs
from hetnet_sim.cli import main
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.scenario.keys import to_toml
from hetnet_sim.scenario.span import length_text, parse_length
from hetnet_sim.studies import views
from tests.support import assert_same_data, disk_full_after, drop, one_link, scenario, simulate

pytestmark = pytest.mark.filterwarnings("ignore:traffic.hold_slots")

HOUR = 3600
DAY = {"run.span": "1d", "run.slots": 6, "run.warmup_slots": 1}
PROFILE = [0.2] * 6 + [0.5] * 13 + [1.0] + [0.6] * 4
# 1 Mbit/s on a link that always carries it.
AMPLE = one_link(70) | {"traffic.model": "constant", "traffic.rate_mbps": 1}
# An M/D/1 queue: each file takes four slots.
QUEUE = one_link(70) | {
    "traffic": {"model": "ftp3", "file_size_mb": 0.005, "step_mbps": 10, "cap_mbps": 10},
}


def result(run, name):
    return run.summary(name)[name].item()


def test_lengths_are_read_and_written():
    known = {"7d": 604800, "15min": 900, " 1.5 H ": 5400, "1h30min": 5400, "1y": 31536000}
    for text, seconds in (known | {"2 weeks": 1209600, "250ms": 0.25}).items():
        assert parse_length("key", text) == seconds == parse_length("key", length_text(seconds))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"run.span": 7}, "a number and a unit"),
        ({"run.span": "3m"}, "a number and a unit"),
        ({"run.span": "-1d"}, "a number and a unit"),
        ({"run.span": "0h"}, "above 0"),
        ({"run.window": "1h"}, "needs run.span"),
        ({"run.span": "1h", "run.window": "2h"}, "between a slot and run.span"),
        ({"run.span": "10y", "run.window": "1s"}, "over 1,000,000 windows"),
        ({"run.span": "1y", "run.slots": 10**6}, "each of 8,760 windows"),
        ({"run.span": "file"}, "length of traffic.file"),
    ],
)
def test_a_bad_span_is_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        scenario(settings)


def test_every_window_has_its_slots_and_the_weights_add_up_to_the_span():
    run = simulate(AMPLE, DAY, {"run.span": "150min", "run.window": "1h"})
    slots = run.slots()
    assert slots.slot.tolist() == list(range(18))
    assert slots.time_s[:7].tolist() == [0, 0, 720, 1440, 2160, 2880, 3600]
    assert slots.weight_s.tolist() == pytest.approx([0, *[720] * 5] * 2 + [0, *[360] * 5])
    assert ((slots.batch < 0) == (slots.weight_s == 0)).all()
    user = run.totals().query("kind == 'user'")
    assert user.with_saps_bits.sum() == pytest.approx(9000 * 1e6)
    assert user.served_slots.sum() == user.slots.sum() == 9000 * 1000


@pytest.mark.parametrize("seconds", [0.0004, 90, 1.5 * HOUR])
def test_an_event_lasts_as_long_as_it_is_given(seconds):
    events = [
        {"kind": "sap-fails", "sap": 0, "at_s": 5000.5, "duration_s": seconds},
        {"kind": "surge", "factor": 3, "at_s": 20 * HOUR - 30, "duration_s": seconds},
    ]
    run = simulate(AMPLE, DAY, {"events": events})
    offered = result(run, "offered_bps") * 86400 / 1e6
    delivered = result(run, "throughput_with_saps_bps") * 86400 / 1e6
    assert offered - 86400 == pytest.approx(2 * seconds, rel=1e-4)
    assert offered - delivered == pytest.approx(seconds, rel=1e-4)
    assert run.sites().served_share.item() == pytest.approx(delivered / offered, rel=1e-9)
    course = views.timeline(run, "alg2", 0, views.slots_within(run, 0, (4000, 12000)))
    assert course.edges_s[[0, -1]].tolist() == [3600, 14400]
    lost = (1 - course.means.throughput_with_saps_bps / 1e6) @ np.diff(course.edges_s)
    assert lost == pytest.approx(seconds, rel=1e-4)


@pytest.mark.parametrize("window", ["1h", "5h", "25min"])
def test_profiles_are_exact_whether_or_not_the_windows_fit_them(window):
    weekly = [1, 2, 0.5, 1, 1, 1, 1]
    traffic = {"traffic.daily_profile": PROFILE, "traffic.weekly_profile": weekly}
    run = simulate(AMPLE, DAY, traffic, {"run.span": "3d", "run.window": window})
    expected = 1e6 * np.outer(weekly[:3], PROFILE)
    assert run.summary(by="hour").offered_bps.tolist() == pytest.approx(expected.ravel())
    assert run.summary(by="day").offered_bps.tolist() == pytest.approx(expected.mean(axis=1))
    by_hour_of_day = run.summary(by="hour-of-day")
    assert by_hour_of_day.offered_bps.tolist() == pytest.approx(expected.mean(axis=0))
    assert by_hour_of_day.weight_s.tolist() == pytest.approx([3 * HOUR] * 24)
    assert result(run, "offered_busy_hour_bps") == pytest.approx(2e6)


def test_the_busy_hour_shows_what_the_mean_hides():
    load = {"traffic": {"model": "constant", "rate_mbps": 40, "daily_profile": PROFILE}}
    run = simulate(DAY, load, {"run.drops": 3, "run.span": "2d"})
    slots = run.slots().query("weight_s > 0")
    busy = slots[slots.time_s // HOUR % 24 == 19]
    share = busy.throughput_with_saps_bps.sum() / busy.offered_bps.sum()
    assert result(run, "served_share_busy_hour") == pytest.approx(share)
    assert share < result(run, "served_share") - 0.05
    hour = run.summary("throughput_with_saps_bps", by="hour-of-day").iloc[19]
    whole = run.summary("throughput_busy_hour_bps").iloc[0]
    assert hour.iloc[-3:].tolist() == pytest.approx(whole.iloc[-3:].tolist(), nan_ok=True)


def test_a_day_that_is_played_faster_has_hours_too():
    run = simulate(AMPLE, {"run.slots": 48, "traffic": {"daily_profile": PROFILE, "day_s": 0.048}})
    assert run.summary(by="hour").offered_bps.tolist() == pytest.approx(np.multiply(PROFILE, 1e6))
    assert result(run, "offered_busy_hour_bps") == pytest.approx(1e6)
    assert run.slots().time_s.tolist() == pytest.approx(np.arange(48) / 1000)


def at_each_window(settings, read, windows=150):
    made = drop({"run": {"slots": 2, "span": f"{windows}min", "window": "1min"}}, settings)
    seen = []
    for _ in range(windows):
        made.advance(2)
        seen.append(read(made.world))
    return np.array(seen)


def lag_correlation(series):
    return np.corrcoef(series[1:].ravel(), series[:-1].ravel())[0, 1]


def test_shadowing_and_demand_age_by_the_time_between_windows():
    settings = {
        "saps.count": 40,
        "shadowing": {"update_slots": 6000, "correlation": 0.95},
        "traffic": {"model": "on-off", "on_s": 100, "off_s": 300},
    }
    seen = at_each_window(
        settings, lambda w: (w.channels.to_saps.large_scale.shadow_normals[:, 0], w.rates > 0)
    )
    assert lag_correlation(seen[:, 0]) == pytest.approx(0.95**10, abs=0.04)
    assert lag_correlation(seen[:, 1]) == pytest.approx(np.exp(-60 / 100 - 60 / 300), abs=0.04)
    assert seen[:, 1].mean() == pytest.approx(0.25, abs=0.03)


def test_slow_updates_and_walks_keep_to_real_time():
    settings = {
        "shadowing.update_slots": 180_000,
        "mobility": {"speed_mps": 0.5, "range_m": 10_000},
    }
    seen = at_each_window(
        settings, lambda w: (w.channels.to_saps.large_scale.shadow_normals[:, 0], w.users), 10
    )
    assert np.diff(seen[:, 0], axis=0).any(axis=1).tolist() == [False, False, True] * 3
    assert np.median(np.abs(np.diff(seen[:, 1], axis=0))) == pytest.approx(30)


def test_a_window_sees_walkers_where_they_are_at_its_middle():
    """Else their places at the start, near their SAPs, would stand for the whole first window."""
    walk = {"mobility": {"speed_mps": 0.5, "range_m": 10_000}}
    cut = {"events": [{"kind": "surge", "factor": 2, "at_s": 80}]}
    made = drop({"run": {"slots": 2, "span": "3min", "window": "1min"}}, walk, cut)
    start = made.world.users
    for middle_s in (30, 70, 100, 150):
        made.advance(2)
        walked_m = np.median(np.abs(made.world.users - start))
        assert walked_m == pytest.approx(0.5 * middle_s, abs=0.6)


@pytest.mark.parametrize(
    ("stamp", "first"),
    [
        (lambda t: t.isoformat(), "2024-02-28T22:00"),
        (lambda t: t.isoformat() + "+05:30", "2024-02-28T22:00"),
        (lambda t: t.strftime("%d.%m.%Y %H:%M"), "2024-02-28T22:00"),
        (lambda t: t.value // 10**6, "2024-02-28T22:00"),
    ],
)
def test_replayed_traffic_keeps_its_dates_and_gives_the_span(stamp, first, tmp_path):
    times = pd.date_range("2024-02-28 22:20", periods=27, freq="10min")
    loads = pd.Series(np.random.default_rng(0).uniform(1, 5, len(times)), times)
    pd.DataFrame({"time": map(stamp, times), "load": loads}).to_csv(tmp_path / "t.csv", index=False)
    replay = {"traffic": {"model": "replay", "file": tmp_path / "t.csv"}}
    run = simulate(one_link(70), replay, {"run": {"span": "file", "window": "1h", "slots": 12}})
    assert run.scenario.run.span == "270min"
    hours = run.summary(by="hour")
    assert hours.date[0] == first
    assert hours.offered_bps.tolist() == pytest.approx(1e6 * loads.resample("h").mean().to_numpy())
    assert run.summary(by="day").date.tolist() == ["2024-02-28", "2024-02-29"]
    assert result(run, "offered_busy_hour_bps") == pytest.approx(hours.offered_bps.max())
    with pytest.warns(hs.ModelWarning, match="straddle two rows"):
        uneven = simulate(
            one_link(70), replay, {"run": {"span": "file", "window": "1h", "slots": 7}}
        )
    assert result(uneven, "offered_bps") == pytest.approx(1e6 * loads.mean(), rel=1e-5)
    with pytest.raises(ValueError, match="covers 270min"):
        simulate(one_link(70), replay, {"run.span": "5h"})


def queued(files_per_s, *settings):
    run = simulate(QUEUE, {"traffic.files_per_s": files_per_s}, *settings)
    return run, " ".join(run.notes("file_delay_s"))


def test_short_windows_give_the_delay_of_queueing_theory():
    """Counting each window's own files would cut the longest waits short."""
    run, notes = queued(125, {"run": {"span": "120h", "slots": 60, "warmup_slots": 35}})
    load = 0.5
    expected_s = 4e-3 * (1 + load / (2 * (1 - load)))
    assert result(run, "file_delay_s") == pytest.approx(expected_s, rel=0.12)
    assert "overloaded" not in notes
    assert "too short" not in notes
    files = run.files().query("arm == 'with_saps'")
    assert (files.slot // 60 == files.arrival_slot // 60).all()
    left = run.unfinished().query("arm == 'with_saps'")
    assert len(files) + left.files.sum() == round(run.slots().offered_bps.sum() / 4e7)


def test_windows_that_are_too_short_are_noted():
    run, notes = queued(125, {"run": {"span": "2d", "slots": 10}})
    assert "too short for the queues to settle" in notes
    assert "overloaded for" not in notes
    assert np.isnan(run.summary("file_delay_s").high_file_delay_s.item())


def test_an_overloaded_hour_is_noted_and_leaves_the_next_alone():
    profile = {"traffic.daily_profile": [1, 1, 20] + [1] * 21, "traffic.buffer_files": 1000}
    run, notes = queued(
        50, profile, {"run": {"span": "5h", "window": "1h", "slots": 200, "warmup_slots": 40}}
    )
    assert "overloaded for 20% of the span" in notes
    assert "too short" not in notes
    hours = run.summary(by="hour")
    assert hours.throughput_with_saps_bps[2] == pytest.approx(10e6)
    assert hours.file_delay_s[3] < 0.01


def test_a_share_stops_at_all_while_an_earlier_backlog_drains():
    """The first hour overloads the link, so the second sends more than it is offered."""
    day = {"traffic.daily_profile": [8, 1] + [0] * 22, "traffic.day_s": 2.4}
    run, _ = queued(100, day, {"run.slots": 200})
    hour = run.summary(by="hour").iloc[1]
    assert hour.throughput_with_saps_bps > hour.offered_bps
    assert hour.served_share == 1


def test_the_busy_hours_share_stops_at_all_too():
    """A SAP comes back as the busy hour starts, with a backlog that the link can clear."""
    day = {"traffic.daily_profile": [0.9, 1] + [0] * 22, "traffic.day_s": 4.8}
    down = [{"kind": "sap-fails", "sap": 0, "at_s": 0, "duration_s": 0.2}]
    run, _ = queued(100, day, {"events": down, "run.slots": 400})
    assert result(run, "throughput_busy_hour_bps") > result(run, "offered_busy_hour_bps")
    assert result(run, "served_share_busy_hour") == 1


def test_a_sample_without_files_does_not_claim_an_idle_day():
    run, notes = queued(0.001, DAY, {"run.drops": 2})
    assert "saw 0 files arrive" in notes
    assert np.isnan(run.summary("offered_bps").high_offered_bps.item())


@pytest.mark.parametrize(("factor", "busy_mbps"), [(2, 70 / 65), (0.5, 1)])
def test_a_peak_in_the_last_minutes_is_in_the_busy_hour(factor, busy_mbps):
    surge = [{"kind": "surge", "factor": factor, "at_s": 2 * HOUR, "duration_s": 300}]
    run = simulate(AMPLE, DAY, {"run.span": "125min", "run.window": "1h", "events": surge})
    assert result(run, "offered_busy_hour_bps") == pytest.approx(1e6 * busy_mbps)


@pytest.mark.parametrize(("slots", "is_warned"), [(24, False), (30, True), (48, False)])
def test_slots_that_straddle_the_profile_earn_a_warning(slots, is_warned):
    day = {"run": {"span": "1d", "window": "1d", "slots": slots}, "traffic.daily_profile": PROFILE}
    with warnings.catch_warnings(action="ignore", category=hs.ModelWarning):
        run = simulate(AMPLE, day)
    assert (result(run, "offered_busy_hour_bps") < 0.95e6) == is_warned
    assert ("straddle two steps" in " ".join(run.notes())) == is_warned


def test_sampled_bursts_are_said_to_lower_fairness(tmp_path, capsys):
    """All that is offered is carried, so over a real day these users would be equal."""
    bursts = {"traffic": {"model": "on-off", "rate_mbps": 0.01, "on_s": 1, "off_s": 3}}
    run = simulate(bursts, {"run.span": "1d", "run.slots": 1}, out=tmp_path)
    assert result(run, "jain") < 0.97
    assert "Jain fairness are understated" in " ".join(run.notes("jain"))
    assert "understated" not in " ".join(run.notes("served_share"))
    assert "windows of 1 slot." in " ".join(run.notes())
    assert "only a moment" in command(capsys, "summary", tmp_path, "--by", "hour")
    assert "understated" not in " ".join(simulate(AMPLE, DAY).notes("jain"))


def test_resuming_and_extending_give_the_data_of_one_run(tmp_path, monkeypatch):
    settings = {
        "run": {"span": "4h", "window": "1h", "slots": 7, "warmup_slots": 2, "drops": 2},
        "traffic": {"model": "ftp3", "files_per_s": 80, "file_size_mb": 0.01},
        "events": [{"kind": "sap-fails", "sap": 1, "at_s": 4000, "duration_s": 77.7}],
    }
    both = ("alg2", "greedy")
    whole = simulate(settings, policies=both, out=tmp_path / "whole")
    with disk_full_after(30, monkeypatch):
        simulate(settings, out=tmp_path / "parts")
    partial = hs.open_run(tmp_path / "parts")
    assert "of 60 slots" in partial.notes()[0]
    assert 0 < partial.summary(by="hour").weight_s.sum() < 4 * HOUR
    parts = simulate(settings, policies=both, out=tmp_path / "parts", extend=True)
    assert_same_data(whole.path, parts.path)
    names = ["file_delay_s", "served_share_busy_hour", "upt_bps"]
    pd.testing.assert_frame_equal(whole.compare(metrics=names), parts.compare(metrics=names))


def command(capsys, *words):
    with pytest.raises(SystemExit) as ended, warnings.catch_warnings():
        warnings.simplefilter("ignore", hs.ModelWarning)
        main([str(word) for word in words])
    assert ended.value.code == 0
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (("paper-large", "--slots", 604_800_000), "--span 7d --slots 100"),
        (
            (
                "bursty-day",
                "--slots",
                168,
                "--set",
                "run.slot_ms=3.6e6",
                "--set",
                "traffic.day_s=86400",
            ),
            "--span 7d --slots 2000 --set run.slot_ms=1 --set run.warmup_slots=500",
        ),
        (("paper-large",), ""),
        (("week",), ""),
    ],
)
def test_check_suggests_a_span_that_it_then_accepts(words, advice, capsys):
    said = " ".join(command(capsys, "check", *words).split())
    assert said.endswith(advice)
    assert ("--span" in said) == bool(advice)
    if advice:
        assert "7d, sampled in 168 windows" in command(capsys, "check", *words, *advice.split())


def test_slots_that_are_too_long_for_the_files_earn_a_warning():
    def warned(slot_ms):
        made = hs.load_scenario("bursty-day", {"run.slot_ms": slot_ms, "traffic.day_s": 86400})
        return " ".join(read_inputs(made, ["alg2"]).warnings)

    assert "1min are too long for this traffic: up to 90 files" in warned(60_000)
    assert "every file waits" in warned(500)
    assert not warned(10)


def test_size_takes_a_goal_for_the_busy_hour(tmp_path, capsys):
    """The link's rate passes the mean load at a lower power than it passes the peak."""
    settings = {"traffic.rate_mbps": 60, "traffic.daily_profile": [0.01] * 3 + [1], "run.drops": 2}
    made = scenario(AMPLE, DAY, settings, {"run.window": "6h", "run.policies": "greedy"})
    (tmp_path / "day.toml").write_text(to_toml(made), encoding="utf-8")
    grid = ("--vary", "hub.power_dbm=20,27,90", "--max-drops", 2, "--out", tmp_path / "out")
    goal = ("--goal", "served_share_busy_hour>=0.01", "--json")
    answer = json.loads(command(capsys, "size", tmp_path / "day.toml", *grid, *goal))
    assert answer["value"] == 90
    failed = next(trial for trial in answer["tried"] if trial["hub.power_dbm"] == 27)
    assert failed["value"] == 0
    table = hs.open_sweep(tmp_path / "out").table().set_index(["metric", "hub.power_dbm"])
    assert table.value["served_share", 27] > 0.02


def test_the_command_line_runs_a_span_and_prints_it_by_period(tmp_path, capsys):
    words = ("quickstart", "--span", "2d", "--slots", 2, "--drops", 2, "--policy", "alg2")
    assert "48 windows of 2 slots" in command(capsys, "run", *words, "--out", tmp_path)
    assert "Hour of day" in command(capsys, "summary", tmp_path, "--by", "hour-of-day")
    days = json.loads(command(capsys, "summary", tmp_path, "--by", "day", "--json"))["results"]
    assert [(day["day"], day["time_s"]) for day in days] == [(0, 0), (1, 86400)]
