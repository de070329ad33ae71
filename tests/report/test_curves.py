import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hetnet_sim as hs
from hetnet_sim import report
from hetnet_sim.cli import main
from hetnet_sim.report.html import sweep_sections
from hetnet_sim.report.html.commands import command
from hetnet_sim.report.html.page import save_curves

WITH = "throughput_with_saps_bps"
GRID = {"backhaul.path_loss": ["paper", "tr36814-relay"], "hub.power_dbm": [30, 10, 20]}


@pytest.fixture(scope="module")
def sweep(small, tmp_path_factory):
    return hs.sweep(small({"run.drops": 3, "run.slots": 5}), GRID, tmp_path_factory.mktemp("sweep"))


def interval(sweep, point, policy):
    slots = pd.read_parquet(sweep.run(point).path / "slots").query("policy == @policy")
    means = slots.groupby("drop")[WITH].mean() / 1e6
    half = stats.t.ppf(0.975, len(means) - 1) * means.sem()
    return means.mean(), max(means.mean() - half, 0), means.mean() + half


def test_curves_follow_the_numeric_key_in_order_with_students_bands(sweep, ax):
    report.plot_curves(sweep, ax, where={"backhaul.path_loss": "tr36814-relay"})
    expected = np.array([interval(sweep, point, "alg1") for point in (4, 5, 3)])
    assert_allclose(ax.lines[0].get_xydata(), np.column_stack([[10, 20, 30], expected[:, 0]]))
    band = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1]
    assert_allclose(band.agg(["min", "max"]), expected[:, 1:])
    assert ax.get_xlabel() == "Hub power (dBm)"


def test_text_values_get_a_tick_each_and_bars(sweep, ax):
    report.plot_curves(sweep, ax, x="backhaul.path_loss", where={"hub.power_dbm": 10})
    expected = np.array([interval(sweep, point, "alg2") for point in (1, 4)])
    assert [label.get_text() for label in ax.get_xticklabels()] == GRID["backhaul.path_loss"]
    assert_allclose(ax.lines[1].get_xdata().round(), [0, 1])
    assert_allclose(ax.lines[1].get_ydata(), expected[:, 0])
    assert_allclose(np.array(ax.collections[1].get_segments())[:, :, 1], expected[:, 1:])


def test_keys_left_free_are_never_averaged(sweep, ax):
    lines = {line.get_label(): line for line in report.plot_curves(sweep, ax).lines}
    assert len(lines) == 4
    expected = [interval(sweep, point, "alg2")[0] for point in (1, 2, 0)]
    assert_allclose(lines["alg2, Backhaul path loss = paper"].get_ydata(), expected)


def test_differences_are_paired_by_drop_and_in_per_cent_of_the_baseline(sweep, ax):
    report.plot_differences(sweep, ax, baseline="alg2", where={"backhaul.path_loss": "paper"})
    expected = []
    for point in (1, 2, 0):
        slots = pd.read_parquet(sweep.run(point).path / "slots")
        means = slots.pivot_table(WITH, "drop", "policy")
        gaps = 100 * (means["alg1"] - means["alg2"]) / means["alg2"].mean()
        expected.append(gaps.mean() + stats.t.ppf(0.975, 2) * gaps.sem() * np.array([0, -1, 1]))
    curve, zero = ax.lines
    assert np.any(expected) and zero.get_ydata() == [0, 0]
    assert_allclose(curve.get_ydata(), np.array(expected)[:, 0], atol=1e-9)
    bars = np.array(ax.collections[1].get_segments())[:, :, 1]
    assert_allclose(bars, np.array(expected)[:, 1:], atol=1e-9)
    assert "% of alg2" in ax.get_ylabel() and "Rough interval" in ax.get_legend_handles_labels()[1]


def test_differences_from_a_baseline_of_zero_are_in_the_metrics_own_unit(sweep, ax):
    report.plot_differences(sweep, ax, metric="outage", where={"backhaul.path_loss": "paper"})
    outages = sweep.table().query("metric == 'outage' and policy == 'alg2'").set_index("point")
    assert_allclose(ax.lines[0].get_ydata(), 100 * outages["value"][[1, 2, 0]])
    assert ax.get_ylabel().endswith("(points)")


def test_the_paired_difference_comes_first_and_zeros_get_a_sentence(sweep):
    first, *others = sweep_sections.sweep_sections(sweep)
    assert [panel.func for panel in first.panels] == [report.plot_differences] * 2
    (zeros,) = (section for section in others if section.name == "user_p5_bps")
    assert not zeros.panels and "is 0 for every policy throughout" in zeros.text


def test_a_sweep_has_no_time_range(sweep):
    with pytest.raises(ValueError, match="no timeline"):
        report.write_report(sweep, time_s=(0, 1))


def test_a_figure_says_when_it_leaves_panels_out(sweep, monkeypatch):
    assert len(sweep_sections.curves_figure(sweep, WITH).axes) == 2
    monkeypatch.setattr(sweep_sections, "MOST_PANELS", 1)
    assert "first 1 of 2" in sweep_sections.curves_figure(sweep, WITH).get_suptitle()


@pytest.mark.parametrize(
    "options", [{"x": "saps.count"}, {"where": {"hub.power_dbm": 11}}, {"metric": "speed"}]
)
def test_what_the_sweep_lacks_is_refused(sweep, ax, options):
    with pytest.raises(ValueError, match=r"saps\.count|= 11|speed"):
        report.plot_curves(sweep, ax, **options)


@pytest.fixture
def junk(tmp_path):
    path = tmp_path / "bad$_$.csv"  # not valid as mathtext
    path.write_text("a,b\n1,2\n")
    return str(path)


def test_a_failed_point_is_a_gap_and_is_listed(small, junk, tmp_path, ax):
    sweep = hs.sweep(small(), {"saps.file": [junk, None]}, tmp_path / "sweep")
    rates = report.plot_curves(sweep, ax).lines[0].get_ydata()
    assert_allclose(rates, [np.nan, interval(sweep, 1, "alg1")[0]])
    html = report.write_report(sweep).read_text("utf-8")
    assert "1 of 2 points" in html and "has no pair of coordinates" in html


def test_a_sweep_with_no_finished_point_still_gets_curves_and_a_report(small, junk, tmp_path):
    sweep = hs.sweep(small(), {"saps.file": [junk]}, tmp_path / "sweep")
    save_curves(sweep, WITH)
    assert (sweep.path / "curves.png").read_bytes().startswith(b"\x89PNG")
    assert (sweep.path / "curves.pdf").read_bytes().startswith(b"%PDF")
    assert "0 of 1 points" in report.write_report(sweep).read_text("utf-8")


def test_the_command_makes_the_same_sweep(small, tmp_path):
    grid = {
        "control.margin_db": [None, 0.5],
        "macro.fallback": [True],
        "backhaul.path_loss": ["tr36814-relay"],
        "traffic.daily_profile": [[0.5, 1.0]],
        "events": [[{"kind": "surge", "at_s": 0.002}]],
    }
    options = {"metric": "gain", "precision": 1e-3, "max_drops": 3}
    first = hs.sweep(small({"run.slots": 5}), grid, tmp_path / "it's a sweep", **options)
    with pytest.raises(SystemExit, match="0"):
        main(shlex.split(command(first))[1:])
    again = hs.open_sweep(f"{first.path}-again")
    assert again.grid == grid
    tables = [s.table()[~s.table()["metric"].str.endswith("_cpu_s")] for s in (first, again)]
    pd.testing.assert_frame_equal(*tables)
