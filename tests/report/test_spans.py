"""Reports of days, weeks and years: weighted means, on axes that read in hours, days or dates."""

import re

import pytest
from matplotlib import dates
from numpy.testing import assert_allclose

import hetnet_sim as hs
from hetnet_sim import report
from hetnet_sim.cli.reporting import _time_range
from hetnet_sim.report import answer
from tests.report.conftest import weighted_mbps
from tests.report.test_plots import drawn

WITH = "throughput_with_saps_bps"


def test_a_timeline_has_a_step_for_each_window_even_a_short_one(days, trace, ax):
    values, edges, _ = drawn(report.plot_throughput(days, ax))["With SAPs"].get_data()
    slots = trace(days, "slots").query("drop == 0")
    assert_allclose(values, weighted_mbps(slots, slots["slot"] // 4)[WITH])
    assert_allclose(edges, sorted([*range(49), 10.25]))
    assert ax.get_xlabel() == "Time (h), in means over 1 h"
    ax.figure.draw_without_rendering()
    assert list(ax.get_xticks()) == [0, 12, 24, 36, 48]


@pytest.mark.parametrize(
    ("settings", "label", "end"),
    [
        ({"run.slots": 24, "run.slot_ms": 60_000}, "Time (min)", 24),
        ({"run.slots": 168, "run.slot_ms": 3.6e6}, "Time (days)", 7),
        ({"run.span": "1y", "run.window": "1d"}, "Time (days), in means over 7 days", 365),
    ],
)
def test_a_time_axis_takes_the_unit_that_fits(small, ax, settings, label, end):
    one = {"run.drops": 1, "run.slots": 1, "run.policies": ["alg2"]}
    report.plot_throughput(hs.simulate(small(one | settings)), ax)
    assert ax.get_xlabel() == label and ax.get_xlim() == (0, end)


def test_replayed_traffic_keeps_its_dates(replayed, ax):
    report.plot_throughput(replayed, ax)
    ends = [f"{end:%Y-%m-%d %H:%M}" for end in dates.num2date(ax.get_xlim())]
    assert ends == ["2024-02-28 18:00", "2024-03-01 06:00"]
    assert "starts at 03:00 on 2024-02-29." in answer.claims(replayed)[1].detail


def test_the_mean_day_is_weighted_and_covers_all_drops(days, trace, ax):
    values = drawn(report.plot_hour_of_day(days, ax))["With SAPs"].get_data().values
    slots = trace(days, "slots")
    assert_allclose(values, weighted_mbps(slots, slots["time_s"] // 3600 % 24)[WITH])


def test_a_runs_hours_give_throughput_against_load(days, trace, ax):
    points = drawn(report.plot_load(days, ax))["alg2, with SAPs"].get_xydata()
    slots = trace(days, "slots").query("weight_s > 0")
    means = weighted_mbps(slots, slots["offered_bps"].round())
    assert len(means) == 4
    assert_allclose(points, means[["offered_bps", WITH]])


def test_the_answer_gives_the_busy_hour(days, trace):
    head, detail = answer.claims(days)[1]
    slots = trace(days, "slots")
    busy = weighted_mbps(slots, slots["time_s"] // 3600 % 24 == 20).loc[True]
    shown = re.fullmatch(
        r"In the busy hour it carried ([\d.]+)%.* of the 180 Mbit/s offered.", head
    )
    digits = len(shown[1].partition(".")[2])
    assert float(shown[1]) == round(100 * busy[WITH] / busy["offered_bps"], digits)
    assert "the 2 hours with the highest load, which start at 20:00 on days 0 and 1" in detail


def test_a_time_range_takes_units(days, ax):
    assert _time_range("0h:90min") == (0, 5400) and _time_range("1.5:") == (1.5, None)
    report.plot_throughput(days, ax, time_s=_time_range("1d:30h"))
    assert ax.get_xlim() == (24, 30)


def test_a_short_run_has_no_day_to_show(queued, ax):
    assert not report.plot_hour_of_day(queued, ax).axison
    assert not any("busy hour" in claim.head for claim in answer.claims(queued))
