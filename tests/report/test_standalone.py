"""A page can be handed to someone who has seen neither the scenario nor the manual."""

import html
import json
import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

import hetnet_sim as hs
from hetnet_sim import report
from hetnet_sim.cli import main
from hetnet_sim.report import glossary, setup
from hetnet_sim.report.html.contents import page_of
from hetnet_sim.report.labels import duration, without_metric_names
from hetnet_sim.report.style import new_figure, save
from hetnet_sim.scenario.policies import NAMES
from hetnet_sim.studies.statistics.metrics import METRICS
from tests.support import ROOT

CONSTANT = {"traffic": {"model": "constant", "hold_slots": None, "rate_mbps": 0.01}}
NEAR = {"cell.radius_m": 100, "hub.antennas": 16, "run.policies": ["alg2"]}
TINY = ["--policy", "alg2", "--set", "saps.count=4", "--slots", "2"]


def call(*words):
    with pytest.raises(SystemExit, match="0"):
        main(list(map(str, words)))


def prose(file):
    """What the page says, without the command and the scenario."""
    body = file.read_text("utf-8").partition("<body>")[2]
    body = re.sub(r"<(pre|script).*?</\1>|<[^>]*>", " ", body, flags=re.DOTALL)
    return " ".join(html.unescape(body).split())


def assert_has_no_metric_names(text):
    assert not {name for name in METRICS if "_" in name} & set(re.findall(r"[\w.]*\w", text))


def sections(study):
    return {section.name: section for section in page_of(study, None).sections}


@pytest.fixture(scope="module")
def loads(small, tmp_path_factory):
    scenario = small(CONSTANT | {"run.slots": 3, "macro.fallback": True})
    grid = {"traffic.rate_mbps": [16, 1, 4, 64], "hub.antennas": [2, 8]}
    return hs.sweep(scenario, grid, tmp_path_factory.mktemp("loads"))


def test_the_opening_sentence_gives_sites_bands_antennas_traffic_and_the_baseline(small):
    settings = {
        "run": {"slots": 1, "drops": 1},
        "network": {"layout": "hex", "spacing_m": 1200, "sectors": 3},
        "saps.count": 2,
        "users.per_sap": 3,
        "backhaul": {"path_loss": "tr38901-uma", "carrier_ghz": 28, "bandwidth_mhz": 100},
        "access.bandwidth_mhz": 20,
        "macro.bandwidth_mhz": 5,
    }
    text = setup.paragraph([hs.simulate(small(settings | CONSTANT), policies=["alg2"])])
    assert text.count(". ") == 3 and ";" not in text
    for words in (
        "7 hubs 1,200 m apart, each with 3 sectors of 4 antennas",
        "14 small-cell access points (SAPs)",
        "backhaul of 100 MHz at 28 GHz",
        "42 users in another 20 MHz. Each user",
        "requests 0.01 Mbit/s",
        "serves the same users directly in 5 MHz.",
    ):
        assert words in text


def test_a_sweeps_paragraph_covers_all_its_points(loads):
    text = setup.paragraph(loads._finished().values())
    assert "with 2 to 8 antennas" in text and "requests 1 to 64 Mbit/s" in text
    assert setup.merged(["in 5 MHz", "in turns", "in 1,000 MHz"]) == (
        "in 5 to 1,000 MHz (or in turns)"
    )
    assert setup.merged(["", ", scaled"]) == ", scaled at some points"


def test_every_built_in_policy_is_spelled_out(small):
    assert set(glossary.POLICIES) == set(NAMES)
    scenario = small({"control.baseline_policy": "sus"})
    text = glossary.policies_in_words(["alg2", "alg2(margin_db=2)", "mine:Own"], [scenario])
    assert text.count("Algorithm 2") == 1 and "sus is semi-orthogonal" in text


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(1e-3, "1 ms"), (1.25e-4, "125 µs"), (3600, "1 h"), (5400, "90 min"), (604_800, "7 days")],
)
def test_a_duration_takes_the_unit_that_fits(seconds, text):
    assert duration(seconds) == text


def test_metrics_are_put_in_words_and_keys_are_not():
    note = "* No interval for jain, upt_bps (alg2(margin_db=1)), dropped: set backhaul.time_share."
    assert without_metric_names(note) == (
        "* No interval for Jain fairness, user-perceived throughput (alg2(margin_db=1)), "
        "dropped files: set backhaul.time_share."
    )


def test_a_plan_that_works_has_no_warning_and_no_chart_of_one_point(small, tmp_path):
    run = hs.simulate(small(CONSTANT | NEAR))
    found = sections(run)
    assert "Raise the load" in found["answer"].text and not found["answer"].warnings
    assert not found["cost"].panels and "µs" in found["cost"].text
    assert "served_share" in " ".join(run.notes())
    assert_has_no_metric_names(prose(report.write_report(run, tmp_path / "page.html")))


def test_a_sweep_of_one_value_has_tables_and_no_charts(small, tmp_path):
    sweep = hs.sweep(small({"run.slots": 2}), {"hub.antennas": [8]}, tmp_path)
    file = report.write_report(sweep)
    assert "<img" not in file.read_text("utf-8") and "only one point" in prose(file)
    assert "hub.antennas" not in prose(file)
    assert_has_no_metric_names(prose(file))


def test_throughput_is_drawn_against_the_load_that_was_offered(loads, ax):
    report.plot_load(loads, ax, where={"hub.antennas": 8})
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    slots = (pd.read_parquet(loads.run(point).path / "slots") for point in (3, 5, 1, 7))
    means = pd.DataFrame([s[s["policy"] == "alg2"].mean(numeric_only=True) / 1e6 for s in slots])
    offered = 6 * np.array([1, 4, 16, 64])
    total = means["throughput_with_saps_bps"] + means["throughput_fallback_bps"]
    assert_allclose(lines["alg2, with SAPs"].T, [offered, total])
    assert_allclose(lines["alg2, without SAPs"].T, [offered, means["throughput_without_saps_bps"]])
    assert ax.get_xscale() == "linear" and ax.get_xlim()[0] == ax.get_ylim()[0] == 0
    assert len(sections(loads)["load"].panels) == 2
    with pytest.raises(ValueError, match=r"fix hub\.antennas"):
        report.plot_load(loads, ax)


def test_the_full_power_cdf_is_of_the_geometry_dataset(run, trace, ax):
    lines = {line.get_label(): line for line in report.plot_full_power_sinr(run, ax).lines}
    x, y = lines["Access: SAPs to users"].get_xydata()[1:-1].T
    sinr_db = trace(run, "geometry").query("hop == 'access'")["sinr_db"].to_numpy()
    assert len(sinr_db) == 24
    assert_allclose(y, 100 * (sinr_db < x[:, None] + 0.01).mean(axis=1))
    old = hs.open_run(ROOT / "tests" / "fixtures" / "format-2" / "run")
    assert "did not record" in sections(old)["full-power-sinr"].text


def test_saved_figures_fit_a_column_and_leave_room_for_the_data(run, loads):
    found = sections(run)
    chosen = [found["cost"], found["map"], found["sinr"], sections(loads)["answer"]]
    for figure in (draw() for section in chosen for draw in section.figures):
        figure.draw_without_rendering()
        width, height = figure.get_size_inches()
        assert width == 3.5 and height < 9.5
        inked = figure.get_tightbbox()
        assert inked.x0 >= 0 <= inked.y0 and inked.x1 <= width and inked.y1 <= height
        sizes = {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()}
        assert min(sizes) >= 6.5 and max(sizes) <= 8
        for ax in figure.axes:
            assert ax.bbox.width >= 2 * figure.dpi and ax.bbox.height >= 1.3 * figure.dpi
            assert not ax.get_tightbbox().overlaps(figure.legends[0].get_window_extent())


def test_narrow_axes_of_a_users_get_their_legend_below(run):
    figure, (ax,) = new_figure()
    figure.set_size_inches(3.5, 2.8)
    report.plot_user_throughput(run, ax).figure.draw_without_rendering()
    assert ax.bbox.width > 0.75 * figure.bbox.width
    assert ax.get_legend().get_window_extent().y1 < ax.xaxis.label.get_window_extent().y0


def test_fonts_are_embedded_as_truetype(ax, tmp_path):
    ax.set_xlabel("Time (µs)")
    save(ax.figure, tmp_path / "plot")
    content = (tmp_path / "plot.pdf").read_bytes()
    assert b"/FontFile2" in content and b"/Type3" not in content


@pytest.fixture(scope="module")
def sized(tmp_path_factory):
    out = tmp_path_factory.mktemp("sized") / "size"
    question = ["--vary", "hub.power_dbm=-60,-40,50", "--goal", "served_share>=0.512345"]
    call("size", "quickstart", *TINY, *question, "--max-drops", 6, "--out", out)
    return out


def test_a_sizing_leads_with_its_goal_and_answer_and_fails_only_what_it_tried(sized):
    text = prose(report.write_report(sized))
    assert text.startswith("quickstart Goal: served share of at least 51.2345%.")
    assert text.index("Answer: hub power = 50 dBm.") < text.index("One hub with 32 antennas")
    assert_has_no_metric_names(text)
    stored = json.loads((sized / "size.json").read_text())
    said = " ".join(stored["answer"])
    named = re.findall(r"-?\d+", re.search("values tried, (.*?) fail", said)[1])
    assert named == [str(row["hub.power_dbm"]) for row in stored["tried"][:-1]]
    assert "Nothing between -40 and 50 was tried." in said
    # The values that fail collapse, which has no bearing on the one that works.
    assert "collapsing" in text and not sections(sized)["answer"].warnings


def test_a_sizings_command_gives_its_answer_again(sized):
    call(*shlex.split(page_of(sized, None).command)[1:])
    first, again = (folder / "size.json" for folder in (sized, sized.with_name("size-again")))
    assert json.loads(again.read_text())["tried"][-1] == json.loads(first.read_text())["tried"][-1]


@pytest.mark.filterwarnings("ignore:.*report-outdated")
def test_an_answer_that_its_sweep_has_outgrown_is_not_shown(sized, tmp_path):
    out = shutil.copytree(sized, tmp_path / "grown")
    sweep = hs.open_sweep(out)
    hs.sweep(sweep.scenario, {"hub.power_dbm": [40, 50]}, out, metric="served_share")
    assert not page_of(out, None).is_plan


def test_a_placement_leads_with_its_goal_and_answer(tmp_path):
    out = tmp_path / "place"
    words = ["place", "quickstart", *TINY, "--hubs", 1, "--grid-m", 900, "--drops", 3, "--out", out]
    call(*words)
    call("report", out)
    stored = json.loads((out / "placement.json").read_text())
    text = prose(out / "report.html")
    assert text.startswith("quickstart Goal: place 1 hub")
    shown = float(re.search(r"carries ([\d.]+)%", text)[1])
    assert shown == pytest.approx(100 * stored["value"], abs=0.5)
    assert f"Hub 0 {stored['hubs'][0]['x_m']:z.0f} {stored['hubs'][0]['y_m']:z.0f}" in text
    assert_has_no_metric_names(text)
    call(*words, "--overwrite")
    assert not (out / "report.html").exists()
