import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hetnet_sim as hs
from hetnet_sim.studies.display import to_text
from tests.support import scenario, simulate

WITH = "throughput_with_saps_bps"
SHORT = {"run.slots": 10, "run.drops": 5}
SIX = ["alg1", "alg2", "alg2-static", "greedy", "sus", "alg2(margin_db=2, gain_threshold_db=1)"]


def by_drop(run, policy):
    return run.slots(policy=policy).groupby("drop")[WITH].mean()


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    grid = {"hub.antennas": [4, 8], "policy.margin_db": [1]}
    return hs.sweep(scenario(SHORT), grid, tmp_path_factory.mktemp("sweep"))


def test_a_sweep_is_compared_by_students_paired_test_at_each_point(sweep):
    table = sweep.compare("alg2", [WITH])
    assert set(table) == {*sweep.run(0).compare(), *sweep.grid}
    for point, row in table.iterrows():
        run = sweep.run(point)
        expected = stats.ttest_rel(*(by_drop(run, p) for p in run.policies)).confidence_interval()
        assert (row["low"], row["high"]) == pytest.approx(expected)
        assert (row["policy"], row["baseline"]) == ("alg1", "alg2")
    assert list(table["hub.antennas"]) == [4, 8]


def test_a_sweeps_comparison_is_the_same_in_every_format(sweep, call):
    row, words = sweep.compare(metrics=[WITH]).iloc[1], ["compare", sweep.path, "--format"]
    rows = json.loads(call(*words, "json", "--metric", WITH))["results"]
    assert rows[1]["difference"] == row["difference"] and rows[1]["hub.antennas"] == 8
    everything = pd.read_csv(io.StringIO(call(*words, "csv")))
    assert everything.query("metric == @WITH")["low"].iloc[1] == pytest.approx(row["low"])
    for form in ("table", "latex"):
        line = next(x for x in call(*words, form).splitlines() if x.startswith("8"))
        shown = re.findall(r"([-+][\d.]+) \[", line.replace("$-$", "-"))
        expected = [row["difference"] / 1e6, 100 * row["relative"]]
        assert list(map(float, shown)) == pytest.approx(expected, abs=0.51)


def test_two_runs_of_one_realisation_compare_as_one_run_does(call):
    both = simulate(SHORT, policies=["alg1", "alg2"]).compare(metrics=[WITH, "user_p5_bps"])
    first, second = simulate(SHORT, policies=["alg1"]), simulate(SHORT, {"run.drops": 7})
    table = second.compare(metrics=[WITH, "user_p5_bps"], against=first)
    with pytest.raises(ValueError, match="another run as against="):
        second.compare(first)
    pd.testing.assert_frame_equal(table, both.assign(paired=True))
    assert "Paired: 95% confidence intervals are across 5 drops" in call(
        "compare", first.path, second.path
    )


def test_other_hardware_in_the_same_layouts_is_paired_and_named(call):
    first, second = simulate(SHORT), simulate(SHORT, {"hub.antennas": 16})
    printed = json.loads(call("compare", first.path, second.path, "--metric", WITH, "--json"))
    expected = stats.ttest_rel(by_drop(second, "alg2"), by_drop(first, "alg2"))
    (row,) = printed["results"]
    assert (row["low"], row["high"]) == pytest.approx(expected.confidence_interval())
    assert printed["paired"] and "hub.antennas is 8 in A and 16 in B" in str(printed["notes"])


@pytest.mark.parametrize(
    ("change", "why"), [({"run.seed": 1}, "seeds"), ({"cell.radius_m": 300}, "layouts")]
)
def test_other_realisations_get_welchs_interval_and_are_said_to_be_unpaired(call, change, why):
    first, second = simulate(SHORT), simulate(SHORT, change, {"run.drops": 8})
    row = second.compare(metrics=[WITH], against=first).iloc[0]
    expected = stats.ttest_ind(by_drop(second, "alg2"), by_drop(first, "alg2"), equal_var=False)
    assert (row["low"], row["high"]) == pytest.approx(expected.confidence_interval())
    assert f"Unpaired, as their {why} differ" in call("compare", first.path, second.path)


def test_one_drop_of_another_layout_gets_no_interval():
    memoryless = {"traffic.hold_slots": 1, "shadowing.update_slots": 0, "run.slots": 200}
    first, second = simulate(memoryless), simulate(memoryless, {"run.seed": 1})
    assert np.isfinite(first.summary([WITH])[f"low_{WITH}"][0])
    assert np.isnan(second.compare(metrics=[WITH], against=first)["low"][0])


def test_six_policies_fit_80_columns_and_lose_no_result(call, monkeypatch, tmp_path):
    run = simulate(SHORT, policies=SIX)
    swept = hs.sweep(scenario(SHORT), {"hub.antennas": [4]}, tmp_path / "s", policies=SIX)
    for words in [(verb, study.path) for verb in ("summary", "compare") for study in (run, swept)]:
        monkeypatch.delenv("COLUMNS", raising=False)
        wide = call(*words)
        monkeypatch.setenv("COLUMNS", "80")
        narrow = call(*words)
        assert max(map(len, narrow.splitlines())) <= 80 < max(map(len, wide.splitlines()))
        figures = re.compile(r"[-+\d.e]+ \[[-+\d.e]+, [-+\d.e]+\]")
        assert sorted(figures.findall(narrow)) == sorted(figures.findall(wide)) != []


def test_a_narrow_screen_moves_an_interval_down_whole():
    lines = to_text([["Metric", "a"], ["Throughput", "123.4 [120.1, 126.7]"]], 28).splitlines()
    assert [line.split()[-1] for line in lines[2:]] == ["123.4", "126.7]"]


def test_a_narrow_screen_breaks_a_key_at_its_dot():
    grid = [["traffic.hold_slots", "hub.antennas", "a" * 9, "b" * 9], ["1", "8", "2", "3"]]
    lines = to_text(grid, 52, lead=2).splitlines()
    assert [line.split()[0] for line in lines[:2]] == ["traffic.", "hold_slots"]


def test_runs_and_sweeps_display_as_tables_with_names_as_text(sweep):
    run = simulate(SHORT, {"name": "<b>x"})
    mean = by_drop(run, "alg2").mean() / 1e6
    for shown in (repr(run), run._repr_html_()):
        value = re.search(r"with SAPs \(Mbit/s\)\D+([\d.]+)", shown)[1]
        assert float(value) == pytest.approx(mean, abs=0.5)
    assert "<b>" not in run._repr_html_()
    assert sweep._repr_html_().count("<tr>") == 3 and "hub.antennas" in repr(sweep)
