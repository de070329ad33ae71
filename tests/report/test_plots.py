"""What is drawn equals what pandas finds in the traces."""

import re

import numpy as np
import pytest
from matplotlib.patches import StepPatch
from matplotlib.ticker import FixedLocator
from numpy.testing import assert_allclose

import hetnet_sim as hs
from hetnet_sim import report
from hetnet_sim.report.labels import key_label
from hetnet_sim.report.plots.maps import site_map
from hetnet_sim.report.plots.spacing import space_x_ticks
from hetnet_sim.scenario.keys import all_keys
from hetnet_sim.studies import views


def drawn(ax):
    handles, labels = ax.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def height(line, x):
    """Of a CDF, as a fraction."""
    return line.get_ydata()[np.searchsorted(line.get_xdata(), x, side="right") - 1] / 100


def assert_is_cdf_of(line, values, among=None):
    levels = np.unique(values.round(9))
    assert len(levels) > 3
    for x in levels + 1e-7:
        assert height(line, x) == pytest.approx((values <= x).sum() / (among or len(values)))


def test_throughput_is_the_mean_of_each_window_and_of_a_short_last_one(run, trace, ax):
    report.plot_throughput(run, ax, policy="alg2", drop=1, window_slots=7)
    slots = trace(run, "slots").query("policy == 'alg2' and drop == 1")
    means = slots.groupby(slots["slot"] // 7).mean(numeric_only=True) / 1e6
    for label, column in {
        "Offered": "offered_bps",
        "With SAPs": "throughput_with_saps_bps",
        "Without SAPs": "throughput_without_saps_bps",
        "Macro beside SAPs": "throughput_fallback_bps",
    }.items():
        values, edges, _ = drawn(ax)[label].get_data()
        assert_allclose(values, means[column])
        assert_allclose(edges, np.array([*range(0, 130, 7), 130]) * 0.002)


def test_ticks_lie_in_the_slots_of_the_backhaul_solves(run, trace, ax):
    report.plot_throughput(run, ax, policy="alg2")
    solves = trace(run, "events").query("policy == 'alg2' and drop == 0 and hop == 'backhaul'")
    assert_allclose(drawn(ax)["SAP admission solve"].get_xdata() // 0.002, solves["slot"])
    assert f"solved in {len(solves)} of 130 slots" in ax.get_title()


def test_crowded_ticks_are_thinned_but_all_solves_are_counted(run, ax, monkeypatch):
    monkeypatch.setattr(views, "SOLVE_MARKS", 13)
    report.plot_throughput(run, ax, policy="alg1")
    assert_allclose(drawn(ax)["SAP admission solve"].get_xdata() // 0.002, range(0, 130, 10))
    assert "solved in 130 of 130 slots" in ax.get_title()


def test_a_compressed_day_gets_an_axis_in_hours(small, ax):
    day = {"traffic.daily_profile": [0.5, 1.0], "traffic.day_s": 0.06}
    report.plot_throughput(hs.simulate(small(day)), ax).figure.draw_without_rendering()
    assert_allclose(ax.child_axes[0].get_xlim(), (0, 12))


def test_a_time_range_shows_the_slots_that_it_touches(run, trace, ax):
    report.plot_throughput(run, ax, policy="alg2", time_s=(0.07, 0.1011))
    slots = trace(run, "slots").query("policy == 'alg2' and drop == 0 and 35 <= slot <= 50")
    values, edges, _ = drawn(ax)["With SAPs"].get_data()
    assert_allclose(values, slots["throughput_with_saps_bps"] / 1e6)
    assert_allclose(edges, np.arange(35, 52) * 0.002)
    assert ax.get_title().endswith(f"solved in {slots['solved'].sum()} of 16 slots")


def percent_served(run, trace, drops):
    totals = trace(run, "totals").query("policy == 'alg2' and batch >= 0 and drop in @drops")
    users = totals.merge(trace(run, "layout").query("kind == 'user'"))
    bits = users.groupby("sap").sum(numeric_only=True)
    return (100 * (bits["with_saps_bits"] + bits["fallback_bits"]) / bits["offered_bits"]).dropna()


def test_map_colours_are_the_share_of_bits_delivered_after_the_warmup(run, trace, ax):
    report.plot_map(run, ax, policy="alg2", drop=1)
    percent = percent_served(run, trace, [1])
    saps = trace(run, "layout").query("drop == 1 and kind == 'sap'").set_index("node")
    assert_allclose(ax.collections[0].get_array(), percent)
    assert_allclose(ax.collections[0].get_offsets(), saps.loc[percent.index, ["x_m", "y_m"]])


@pytest.fixture(scope="module")
def crowded(small, tmp_path_factory):
    """Sites from a file, in an area that is set apart from the hub."""
    file = tmp_path_factory.mktemp("sites") / "sites.csv"
    places = np.random.default_rng(0).normal((400, 100), 60, (40, 2))
    np.savetxt(file, places, "%.0f", ",", header="x_m,y_m", comments="")
    area = {"cell.x_m": 400, "cell.y_m": 100, "cell.radius_m": 300}
    return hs.simulate(small({"saps.count": None, "saps.file": file, "run.slots": 5} | area))


@pytest.mark.parametrize(("drop", "drops"), [(None, [0, 1]), (1, [1])])
def test_the_map_of_a_site_file_covers_all_drops_by_default(crowded, trace, ax, drop, drops):
    report.plot_map(crowded, ax, policy="alg2", drop=drop)
    assert_allclose(ax.collections[0].get_array(), percent_served(crowded, trace, drops))


def test_the_study_area_is_drawn_around_its_own_centre(crowded):
    (outline,) = site_map(crowded).shapes.cells
    assert_allclose(np.hypot(*(outline - (400, 100)).T), 300)


def test_sectors_face_their_bearings(small):
    run = hs.simulate(small({"network.sectors": 3, "hub.azimuth_deg": 30, "run.slots": 1}))
    east, north = np.array([wedge.mean(axis=0) for wedge in site_map(run).shapes.sectors]).T
    assert_allclose(np.degrees(np.arctan2(east, north)) % 360, [30, 150, 270])


def assert_apart(texts):
    boxes = [text.get_window_extent() for text in texts if text.get_visible()]
    assert len(boxes) > 2 and all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_numbers_on_a_crowded_map_do_not_collide(crowded, ax):
    report.plot_map(crowded, ax).figure.draw_without_rendering()
    assert_apart(ax.texts)


def test_crowded_ticks_give_way(ax):
    ax.set_xlim(0, 100_000)
    space_x_ticks(ax, FixedLocator([1000, 2000, 3000, 50_000, 51_000, 100_000]))
    ax.figure.draw_without_rendering()
    assert_apart(ax.get_xticklabels())


def test_every_key_has_a_label_of_its_own_in_words():
    labels = [key_label(key) for key in all_keys()]
    assert len(set(labels)) == len(labels) and not re.search("[._]", "".join(labels))
    assert key_label("traffic.hold_slots") == "Mean life of a demand (slots)"
    assert key_label("policy.margin_db") == "Policy margin (dB)"
    assert key_label("model.mobility.speed_mps") == "Mobility speed (m/s)"


def test_carried_bars_include_the_fallback(run, trace, ax):
    bars = drawn(report.plot_carried(run, ax))["SAPs and macro"]
    means = trace(run, "slots").query("slot >= 23").groupby("policy").mean().loc[run.policies]
    total = means["throughput_with_saps_bps"] + means["throughput_fallback_bps"]
    assert_allclose([bar.get_width() for bar in bars], total / 1e6)


@pytest.mark.parametrize("hop", ["backhaul", "access", "macro", "fallback"])
def test_sinr_cdf_counts_every_link_with_demand(run, trace, ax, hop):
    report.plot_sinr(run, ax, hop=hop)
    links = trace(run, "links").query("hop == @hop and slot >= 23 and reason != 'idle'")
    for policy, rows in links.groupby("policy"):
        line = drawn(ax)[policy]
        assert line.get_ydata()[0] == pytest.approx(100 * (rows["sinr"] == 0).mean())
        for db in np.arange(np.ceil(ax.get_xlim()[0]), ax.get_xlim()[1]):
            below = (rows["sinr"] < 10 ** (db / 10) * (1 - 1e-6)).mean()
            assert height(line, db - 1e-9) == pytest.approx(below)


def test_target_cdf_is_of_the_targets(run, trace, ax):
    links = trace(run, "links").query("hop == 'backhaul' and slot >= 23 and reason != 'idle'")
    line = drawn(report.plot_sinr(run, ax))["Target"]
    assert height(line, 8) == pytest.approx((links["target_sinr"] < 10**0.8).mean())
    assert 0 < height(line, 8) < 1


def test_relative_sinr_cdf_meets_the_outage_just_below_0_db(run, trace, ax):
    report.plot_sinr(run, ax, relative=True)
    sums = trace(run, "slots").query("slot >= 23").groupby("policy").sum()
    outages = 1 - sums["served_saps"] / sums["admitted_saps"]
    assert outages["alg2"] > 0 and outages["alg2-static"] > 0
    for policy, outage in outages.items():
        assert height(drawn(ax)[policy], -1e-9) == pytest.approx(outage)


@pytest.mark.parametrize("drops", [1, 3])
def test_user_cdf_is_of_each_users_mean_over_its_drop(small, trace, ax, drops):
    run = hs.simulate(small({"run.drops": drops, "run.warmup_slots": 7, "hub.antennas": 16}))
    report.plot_user_throughput(run, ax)
    totals = trace(run, "totals").query("policy == 'alg1' and kind == 'user' and batch >= 0")
    rates = totals.groupby(["drop", "node"]).sum(numeric_only=True) / 0.023 / 1e6
    assert_is_cdf_of(ax.lines[0], rates["with_saps_bits"])
    assert_is_cdf_of(ax.lines[1], rates["without_saps_bits"])


def test_delay_cdf_is_among_all_files_that_arrived_after_the_warmup(queued, trace, ax):
    report.plot_file_delay(queued, ax)
    files = trace(queued, "files").query("policy == 'alg2' and arrival_slot >= 40")
    offered = trace(queued, "slots").query("policy == 'alg2' and slot >= 40")["offered_bps"]
    arrived = round(offered.sum() * 1e-3 / 160_000)
    for line, arm in ((drawn(ax)["alg2"], "with_saps"), (ax.lines[3], "without_saps")):
        assert_is_cdf_of(line, 1e3 * files[files["arm"] == arm]["delay_s"], arrived)


def test_unserved_bars_split_all_lost_demand_by_cause(run, trace, ax):
    bars = drawn(report.plot_unserved(run, ax))
    sums = trace(run, "slots").query("slot >= 23").groupby("policy").sum().loc[run.policies]
    percent = 100 * sums.div(sums["demand_bps"], axis=0)
    for label, cause in {
        "SAP down": "sap_down",
        "SAP not admitted": "backhaul_rejected",
        "SAP admitted, then shed": "backhaul_shed",
        "SAP below its target": "backhaul_outage",
        "Access link": "access",
    }.items():
        assert_allclose([bar.get_width() for bar in bars[label]], percent[f"unserved_{cause}_bps"])
    ends = [bar.get_x() + bar.get_width() for bar in bars["Access link"]]
    assert_allclose(ends, 100 - percent["throughput_with_saps_bps"])


def test_cost_points_are_mean_microseconds_and_megabits(run, trace, ax):
    points = drawn(report.plot_cost(run, ax))
    summary = run.summary().set_index("policy")
    for policy, rows in trace(run, "slots").query("slot >= 23").groupby("policy"):
        expected = [
            rows["backhaul_cpu_s"].mean() * 1e6,
            rows["throughput_with_saps_bps"].mean() / 1e6,
        ]
        assert_allclose(points[policy].lines[0].get_xydata().astype(float), [expected])
        ends = summary.loc[policy, [f"{end}_throughput_with_saps_bps" for end in ("low", "high")]]
        bar = points[policy].lines[2][1].get_segments()[0][:, 1]
        assert_allclose(bar, ends.astype(float) / 1e6, atol=1e-9)


def test_an_incomplete_run_shows_only_its_committed_slots(cut_short, trace, ax):
    run = cut_short(60)
    report.plot_throughput(run, ax, window_slots=1)
    slots = trace(run, "slots").query("policy == 'alg1' and drop == 1")
    values = next(patch for patch in ax.patches if isinstance(patch, StepPatch)).get_data().values
    assert 23 < len(values) < 130
    assert_allclose(values, slots["offered_bps"][: len(values)] / 1e6)
    with pytest.raises(ValueError, match="drop 0 has no slots yet"):
        report.plot_map(run, ax, drop=0)


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        (report.plot_map, {"policy": "exact"}, "no policy 'exact'"),
        (report.plot_map, {"drop": 2}, "drops are 0 to 1"),
        (report.plot_throughput, {"window_slots": 0}, "window_slots = 0"),
        (report.plot_throughput, {"time_s": 3}, "a start and an end"),
        (report.plot_sinr, {"hop": "uplink"}, "hop = 'uplink'"),
        (report.plot_curves, {}, "needs a Sweep"),
    ],
)
def test_bad_arguments_are_named(run, ax, plot, options, message):
    with pytest.raises(ValueError, match=message):
        plot(run, ax, **options)
