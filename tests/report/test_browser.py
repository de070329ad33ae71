"""The page in Chromium. Every test also fails on a request to the outside, or on an error."""

import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import hetnet_sim as hs
from hetnet_sim import report
from hetnet_sim.cli import main
from hetnet_sim.report.html import page as page_module
from hetnet_sim.report.labels import without_metric_names
from hetnet_sim.studies import views
from tests.report.conftest import weighted_mbps
from tests.report.test_page import Silent

FLAGS = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip
PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}
NAME = "</script><b>%{x}$x$&lt;<!--"
TIMELINE, MAP = "#throughput", "#map"
LINES = {
    "Offered": "offered_bps",
    "With SAPs": "throughput_with_saps_bps",
    "Without SAPs": "throughput_without_saps_bps",
    "Macro beside SAPs": "throughput_fallback_bps",
}

pytestmark = pytest.mark.end_to_end
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        give_up = pytest.fail if os.environ.get("HETNET_SIM_NEEDS_BROWSER") else pytest.skip
        give_up("the browser tests need chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def visit(browser):
    faults, contexts = [], []

    def open_page(file, **options):
        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()
        inside = (file.as_uri(), "data:")
        page.on("request", lambda sent: sent.url.startswith(inside) or faults.append(sent.url))
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.goto(file.as_uri())
        if options.get("java_script_enabled", True) and page.locator("script").count():
            page.wait_for_selector("body[data-charts=ready]")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []


@pytest.fixture(scope="module")
def file(run, tmp_path_factory):
    return report.write_report(run, tmp_path_factory.mktemp("page") / "report.html")


def plot_area(page, chart):
    area = page.locator(f"{chart} .nsewdrag").first
    area.scroll_into_view_if_needed()
    return area.bounding_box()


def card(page, chart):
    lines = page.locator(f"{chart} .hovertext .line")
    expect(lines.first).to_be_attached()
    return lines.all_text_contents()


def timeline_card(page):
    """The slots and figures under the pointer, and the error that the page admits to."""
    box = plot_area(page, TIMELINE)
    page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + box["height"] / 2)
    head, *lines = (line.replace(",", "") for line in card(page, TIMELINE))
    ends = [int(number) for number in re.findall(r"\d+", head)]
    figures = {line.split(": ")[0]: float(line.split(": ")[1].split()[0]) for line in lines}
    error = re.search(r"within ([\d.]+) Mbit", page.inner_text(f"{TIMELINE} .status"))[1]
    return range(ends[0], ends[-1] + 1), figures, float(error)


def zoom_in(page, times):
    for _ in range(times):
        page.locator(TIMELINE).get_by_label("Zoom in").click()


def site_dot(page, site):
    """The middle of the dot of a row of `Run.sites`."""
    box = plot_area(page, MAP)
    (left, right), (low, high) = page.locator(f"{MAP} .plot").evaluate(
        "plot => [plot.layout.xaxis.range, plot.layout.yaxis.range]"
    )
    x, y = (site["x_m"] - left) / (right - left), (high - site["y_m"]) / (high - low)
    return box["x"] + x * box["width"], box["y"] + y * box["height"]


def assert_fits(page):
    for summary in page.locator("details:not([open]) summary").element_handles():
        summary.dispatch_event("click")
    assert page.locator("details:not([open])").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]


def test_dragging_zooms_to_single_slots_with_the_values_of_the_trace(visit, file, run, trace):
    page = visit(file)
    expect(page.locator(f"{TIMELINE} img").first).to_be_hidden()
    page.select_option(f"{TIMELINE} select", "alg2")
    box = plot_area(page, TIMELINE)
    page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 80)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 80, steps=4)
    page.mouse.up()
    expect(page.locator(f"{TIMELINE} .status")).to_contain_text("Slots 65 to 77, as single slots")
    (slot,), figures, error = timeline_card(page)
    row = trace(run, "slots").query("policy == 'alg2' and drop == 0").set_index("slot").loc[slot]
    assert slot == 70 and error < 0.01 and figures.pop("Solves") == row["solved"]
    assert figures == pytest.approx({k: row[v] / 1e6 for k, v in LINES.items()}, abs=error)
    page.wait_for_timeout(500)  # or the drag would count as the first click
    page.mouse.dblclick(box["x"] + 100, box["y"] + 80, delay=30)
    expect(page.locator(f"{TIMELINE} .status")).to_contain_text("Slots 0 to 129")


def test_a_million_slots_of_noise_fit_and_zoom_to_what_the_page_says(
    visit, run, tmp_path, monkeypatch
):
    """Noise is the worst case for the page's size. Simulating as much would take minutes."""
    count, real = 1_000_003, views.timeline
    noise = np.random.default_rng(0).uniform(0, 9e8, (count + 2, len(views.RATES)))

    def timeline(run, policy, drop, slots, window=None):
        if window is None:  # for a static picture
            return real(run, policy, drop, range(130))
        shift = run.policies.index(policy)
        means = pd.DataFrame(noise[shift : shift + count], columns=views.RATES)
        edges = np.arange(count + 1)
        return views.Timeline(edges, means, np.ones(count, int), None, edges * 0.002)

    monkeypatch.setattr(views, "slots_within", lambda *_: range(count))
    monkeypatch.setattr(views, "timeline", timeline)
    file = report.write_report(run, tmp_path / "long.html")
    assert page_module.PAGE_BYTES / 2 < file.stat().st_size < 10**7
    page, widths = visit(file), []
    for times in (0, 9):
        zoom_in(page, times)
        slots, figures, error = timeline_card(page)
        expect(page.locator(f"{TIMELINE} .status")).to_contain_text(f"over {len(slots):,} slots")
        assert figures.pop("Solves") == len(slots)
        means = dict(zip(LINES, noise[slots].mean(axis=0) / 1e6, strict=True))
        assert error <= 0.5 and figures == pytest.approx(means, abs=2 * error)
        widths.append(len(slots))
    assert widths[0] > 1000 and widths[1] <= 4


def test_a_time_range_limits_the_timeline(visit, queued, trace, tmp_path):
    with pytest.raises(SystemExit, match="0"):
        main(["report", str(queued.path), "--out", str(tmp_path / "a.html"), "--time", "0.1:"])
    page = visit(tmp_path / "a.html")
    expect(page.locator(f"{TIMELINE} .status")).to_contain_text("Slots 100 to 149")
    (slot,), figures, error = timeline_card(page)
    rates = trace(queued, "slots").query("policy == 'alg1' and drop == 0")[LINES["With SAPs"]]
    assert figures["With SAPs"] == pytest.approx(rates.iloc[slot] / 1e6, abs=error)


@pytest.mark.parametrize("phone", [False, True])
def test_the_map_gives_a_sites_results_on_hover_and_on_tap(visit, file, run, phone):
    page = visit(file, **PHONE if phone else {})
    page.select_option(f"{MAP} select", "alg2-static")
    site = run.sites("alg2-static").query("drop == 0").iloc[0]
    (page.touchscreen.tap if phone else page.mouse.move)(*site_dot(page, site))
    assert card(page, MAP) == [
        f"SAP {site['sap']}",
        f"Demand (Mbit/s): {site['demand_bps'] / 1e6:.1f}",
        f"Served (%): {100 * site['served_share']:.1f}",
        f"Gain: {site['gain']:.2f}".replace("nan", "undefined"),
        f"Main cause: {site['cause']}",
    ]


def test_a_tap_on_a_zoomed_map_keeps_the_zoom(visit, file, run):
    page, sites = visit(file, **PHONE), run.sites("alg1").query("drop == 0")
    site = sites.iloc[np.hypot(sites["x_m"], sites["y_m"]).argmin()]
    page.locator(MAP).get_by_label("Zoom in").tap()
    dot = site_dot(page, site)
    page.touchscreen.tap(*dot)
    assert card(page, MAP)[0] == f"SAP {site['sap']}" and site_dot(page, site) == dot


def test_a_phone_zooms_by_buttons_and_taps_for_values(visit, file):
    page = visit(file, **PHONE)
    page.locator(TIMELINE).get_by_label("Zoom in").tap()
    expect(page.locator(f"{TIMELINE} .status")).to_contain_text("Slots 49 to 81, as single slots")
    box = plot_area(page, TIMELINE)
    page.touchscreen.tap(box["x"] + box["width"] / 2, box["y"] + 80)
    assert card(page, TIMELINE)[0] == "Slot 65"
    assert_fits(page)


def test_without_scripts_a_phone_shows_the_answer_and_every_picture(visit, file, run):
    page = visit(file, java_script_enabled=False, **PHONE)
    assert "the network carried" in page.inner_text(".claim")
    assert page.locator(f"{TIMELINE} img, {MAP} img").count() == 2 * len(run.policies)
    assert all(330 < image.bounding_box()["width"] < 390 for image in page.locator("img").all())
    assert not any(table.is_visible() for table in page.locator("table").all())
    assert all(without_metric_names(note) in page.inner_text("main") for note in run.notes())
    assert_fits(page)


def test_users_names_stay_text_in_charts(visit, small, tmp_path):
    (sites := tmp_path / "sites.csv").write_text(f"name,x_m,y_m\n{NAME},300,50\nmast,-280,20\n")
    scenario = small({"name": NAME * 4, "saps.count": None, "saps.file": sites})
    run = hs.simulate(scenario, policies=["alg1", type(NAME, (Silent,), {})])
    page = visit(report.write_report(run), **PHONE)
    assert page.text_content("h1") == NAME * 4 and page.locator("b").count() == 0
    assert page.locator("option").all_text_contents() == ["alg1", NAME] * 2
    page.touchscreen.tap(*site_dot(page, run.sites().query("sap == 0").iloc[0]))
    assert " ".join(card(page, MAP)).startswith(f"SAP 0 {NAME} Demand")
    assert_fits(page)


def test_a_sweep_needs_no_script_and_fits_a_phone(visit, small, tmp_path):
    sweep = hs.sweep(small({"run.slots": 5}), {"traffic.hold_slots": [1, 10]}, tmp_path)
    page = visit(report.write_report(sweep), **PHONE)
    assert page.locator("script").count() == 0
    assert "% of alg1); Mean life of a demand (slots)" in page.get_attribute("img", "alt")
    assert_fits(page)


def card_at(page, share):
    """The lines under the pointer, this far along the timeline."""
    box = plot_area(page, TIMELINE)
    page.mouse.move(box["x"] + share * box["width"], box["y"] + box["height"] / 2)
    return card(page, TIMELINE)


def test_a_span_zooms_to_a_window_that_an_event_cut(visit, days, trace, tmp_path):
    page = visit(report.write_report(days, tmp_path / "days.html", time_s=(6 * 3600, None)))
    status = page.locator(f"{TIMELINE} .status")
    expect(status).to_contain_text("From 06:00 to day 2, 00:00, as means over 1 h.")
    head, _, with_saps, _ = card_at(page, (10.125 - 6) / 42)
    slots = trace(days, "slots").query("drop == 0")
    expected = weighted_mbps(slots, slots["slot"] // 4).loc[10, LINES["With SAPs"]]
    assert head == "From 10:00 to 10:15"
    assert float(with_saps.split()[-2]) == pytest.approx(expected, abs=0.01)
    zoom_in(page, 1)
    expect(status).to_contain_text("From 21:00 to day 1, 08:00")


def test_dates_hold_in_any_time_zone_and_through_a_drag(visit, replayed, tmp_path):
    page = visit(report.write_report(replayed, tmp_path / "a.html"), timezone_id="Asia/Tokyo")
    assert card_at(page, 9.5 / 36)[0] == "From 2024-02-29 03:00 to 2024-02-29 04:00"
    box = plot_area(page, TIMELINE)
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 80)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.75 * box["width"], box["y"] + 80, steps=4)
    page.mouse.up()
    status = page.locator(f"{TIMELINE} .status")
    expect(status).to_contain_text("From 2024-02-29 12:00 to 2024-02-29 21:00")
