"""The notebooks run on their demos and on a user's runs, and what they print holds."""

import re

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import hetnet_sim as hs
from tests.support import ROOT, scenario, simulate

FOLDER, FORMAT_1 = ROOT / "analysis", ROOT / "tests" / "fixtures" / "format-1"
NOTEBOOKS = sorted(path.stem for path in FOLDER.glob("*.ipynb"))
LONG_RUN, OUTAGES, CACHED = "long-run-throughput", "one-saps-outages", "per-slot-or-cached"
THROUGHPUT = "throughput_with_saps_bps"

# Each runs as a last cell of the demo, where it sees the notebook's variables.
DEMOS = {
    LONG_RUN: """
assert summary.loc["alg2", "low_gain"] > 1 > summary.loc["alg2", "high_gain_per_hz"]
assert summary.loc["alg2", "served_share_busy_hour"] < summary.loc["alg2", "served_share"]
assert len(days) == 7 and days["offered_bps"].idxmin() == 6
""",
    CACHED: """
loss = -gaps.set_index(keys)["relative"].unstack()
assert (loss.diff().dropna() < 0).all(axis=None) and (loss.loc[64].abs() < 0.02).all()
cached = study.table().query("policy == 'alg2'").set_index(["metric", *grid])["value"]
assert cached["outage", 4, 1000] > 2 * cached["outage", 64, 1000]
assert cached["solve_share", 64, 30] > 10 / 30 > cached["solve_share", 64, 1000]
""",
    OUTAGES: """
causes = history.groupby("reason")["cause"].agg(set)
assert causes["sap_down"] == {"sap-fails"} and causes["rejected"] == {"surge"}
assert (history["reason"] == "shed").sum() > 5
weakest = rivals.nsmallest((rivals["reason"] == "rejected").sum(), "gain_db")
assert set(weakest["reason"]) == {"rejected"} and sap in set(weakest["node"])
assert needier == 0 < saved
""",
}

CROWDED = {"hub.antennas": 4, "run.slots": 30, "run.drops": 3, "run.warmup_slots": 5}
UNSET = {"traffic.hold_slots": None}
TWO = ("greedy", "alg2")
RUNS = {
    "two policies": ({"traffic.hold_slots": 10}, TWO),
    "one policy and drop": ({"run.drops": 1}, ("alg2",)),
    "six policies": ({}, ("alg1", "alg2", "alg2-static", "greedy", "sus", "fair")),
    "queues": (UNSET | {"traffic.model": "ftp3", "traffic.files_per_s": 200}, TWO),
    "elastic": (UNSET | {"traffic.model": "full-buffer", "service.model": "elastic"}, TWO),
    "no links": ({"traces.links_every": 0}, TWO),
    "no demand": (UNSET | {"traffic.model": "constant", "traffic.rate_mbps": 0}, TWO),
    "span": ({"run.span": "3h", "run.window": "2h", "run.slots": 15}, TWO),
    "three sectors": ({"network.sectors": 3, "saps.count": 12, "traffic.hold_slots": 10}, TWO),
}


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    runs = {"format 1": hs.open_run(FORMAT_1 / "run")}

    def run_of(kind):
        if kind not in runs:
            settings, policies = RUNS[kind]
            out = tmp_path_factory.mktemp("run")
            runs[kind] = simulate(CROWDED, settings, policies=policies, out=out)
        return runs[kind]

    return run_of


@pytest.fixture
def execute(capsys):
    """As a user who edits the first code cell, but without the seconds that a kernel takes."""

    def call(name, path, **choices):
        first, *rest = (cell.source for cell in read(name).cells if cell.cell_type == "code")
        names = {}
        exec(first.replace("None", repr(str(path)), 1), names)
        names |= choices
        for source in rest:
            exec(source, names)
        return capsys.readouterr().out, names

    yield call
    plt.close("all")


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook_is_stored_without_outputs(name):
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in read(name).cells)


@pytest.mark.end_to_end
@pytest.mark.parametrize("name", NOTEBOOKS)
def test_the_demo_draws_its_plots_and_shows_what_it_is_meant_to(name, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = read(name)
    notebook.cells.append(nbformat.v4.new_code_cell(DEMOS[name]))
    NotebookClient(notebook, timeout=600).execute(cwd=tmp_path)
    for cell in notebook.cells:
        if "report.plot_" in cell.source or "plt.subplots" in cell.source:
            assert sum("image/png" in output.get("data", {}) for output in cell.outputs) == 1
    assert not list(tmp_path.iterdir())


every_run = pytest.mark.parametrize("kind", [*RUNS, "format 1"])


@every_run
def test_the_long_run_notebook_agrees_with_the_summary(kind, made, execute):
    run = made(kind)
    printed, names = execute(LONG_RUN, run.path, POLICY=run.policies[-1])
    summary = run.summary()
    for row in summary.itertuples():
        gain = "undefined" if kind == "no demand" else f"{row.gain:.3f}"
        said = re.search(rf"^{row.policy}: the gain is {gain}(.*)", printed, re.MULTILINE)[1]
        assert ("above 1" in said, "below 1" in said) == (row.low_gain > 1, row.high_gain < 1)
    ends = names["ends"]
    assert sum(ends) / len(ends) == pytest.approx(summary[THROUGHPUT].iloc[-1] / 1e6)
    assert ("One drop cannot" in printed) == (run.scenario.run.drops == 1)
    assert not re.search(r"\bnan\b", printed)


@every_run
def test_the_comparing_notebook_agrees_with_compare(kind, made, execute):
    run = made(kind)
    printed, _ = execute(CACHED, run.path)
    assert ("a comparison needs two policies" in printed) == (len(run.policies) == 1)
    for row in run.compare(metrics=[THROUGHPUT]).itertuples() if run.policies[1:] else ():
        change = "undefined" if kind == "no demand" else f"{100 * row.relative:+.2f}%"
        opening = f"{row.policy} against {row.baseline}: throughput {change}.\n"
        word = printed.split(opening)[1].splitlines()[0]
        assert ("is behind" in word, "is ahead" in word) == (row.high < 0, row.low > 0)


def test_the_comparing_notebook_takes_a_sweep_over_words_and_any_baseline(execute, tmp_path):
    grid = {"backhaul.path_loss": ["paper", "tr36814-macro"], "hub.antennas": [2, 8]}
    sweep = hs.sweep(scenario(CROWDED), grid, tmp_path, policies=TWO)
    printed, names = execute(CACHED, tmp_path, BASELINE="alg2")
    percent = 100 * sweep.compare("alg2", [THROUGHPUT])["relative"]
    assert f"against alg2: throughput {percent.min():+.2f}% to {percent.max():+.2f}%" in printed
    assert names["percent"]["difference"].tolist() == pytest.approx(percent.tolist())
    assert sum(map(int, re.findall(r"at (\d) of 4 points", printed))) == 4


def test_the_comparing_notebook_takes_a_sweep_of_format_1(execute):
    printed, names = execute(CACHED, FORMAT_1 / "sweep")
    assert names["keys"] == list(hs.open_sweep(FORMAT_1 / "sweep").grid)
    assert "Only alg2 was run, and a comparison needs two policies" in printed


@every_run
def test_the_outage_notebook_follows_the_sap_that_lost_most(kind, made, execute):
    run = made(kind)
    printed, names = execute(OUTAGES, run.path, POLICY="alg2")
    assert ("No links were recorded" in printed) == (kind == "no links")
    assert ("lost no recorded slot" in printed) == (kind == "no demand")
    assert ("Add a control" in printed) == (len(run.policies) == 1)
    if kind not in ("no links", "no demand"):
        links = run.links(policy="alg2").query("hop == 'backhaul'")
        links = links[links["slot"] % run.scenario.run.slots >= run.scenario.run.warmup_slots]
        lost = links[~links["reason"].isin(["served", "idle"])].groupby(["drop", "node"]).size()
        assert lost[names["drop"], names["sap"]] == lost.max() == len(names["lost"])
        if not run.scenario.run.span:  # whose totals count all the slots that it stands for
            assert names["asked"] - names["served"] == lost.max()
        assert "no solve on record" not in set(names["history"]["cause"])


def test_a_solve_of_all_sectors_is_in_force_in_each(made, execute):
    sectors = set()
    for sap in range(4):
        _, names = execute(OUTAGES, made("three sectors").path, SAP=sap)
        sectors |= set(names["ours"]["sector"])
        assert names["missing"] or set(names["history"]["cause"]) == {"slot"}
    assert len(sectors) > 1


def test_the_outage_notebook_follows_the_sap_and_drop_that_are_named(made, execute):
    path = made("two policies").path
    assert "Under greedy, SAP 4 of drop 2 was served" in execute(OUTAGES, path, SAP=4, DROP=2)[0]
    with pytest.raises(ValueError, match="no measured slots for SAP = 99"):
        execute(OUTAGES, path, SAP=99)
