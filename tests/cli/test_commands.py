import io
import json
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import hetnet_sim as hs
from tests import reference
from tests.support import cli, simulate

TINY = ["--slots", 20, "--drops", 2, "--set", "saps.count=4", "--set", "hub.antennas=4"]


def test_init_check_run_and_summary_fit_together(call):
    call("init", "mine.toml", "--from", "paper-small")
    assert "4 antennas, 12 SAPs" in call("check", "mine.toml")
    assert "cannot write" in call("init", "mine.toml", status=2)
    table = call("run", "mine.toml", "--out", "r", "--seed", 3, "--policy", "greedy", *TINY)
    assert table == call("summary", "r")
    assert "Throughput without SAPs (Mbit/s)" in table
    (row,) = json.loads(call("summary", "r", "--json"))["results"]
    slots = pd.read_parquet("r/slots")
    assert (row["policy"], len(slots), hs.open_run("r").scenario.run.seed) == ("greedy", 40, 3)
    assert row["throughput_with_saps_bps"] == pytest.approx(slots.throughput_with_saps_bps.mean())
    assert call("--version") == f"hetnet-sim {hs.__version__}\n"


def test_compare_gives_the_same_difference_in_every_format(call):
    run = simulate({"run.drops": 3}, policies=["alg1", "alg2-static"])
    gap, words = run.compare(metrics=["served_saps"]).difference[0], ["compare", run.path]
    words += ["--metric", "served_saps", "--format"]
    assert json.loads(call(*words, "json"))["results"][0]["difference"] == gap
    assert pd.read_csv(io.StringIO(call(*words, "csv"))).difference[0] == pytest.approx(gap)
    cell = call(*words, "table").splitlines()[2].split()[3]
    assert float(cell) == pytest.approx(gap, abs=0.05)
    assert cell.replace("-", "$-$") in call(*words, "latex")


def test_sweep_takes_its_grid_from_a_file_and_from_flags(call, tmp_path):
    (tmp_path / "grid.toml").write_text("[hub]\npower_dbm = [20, 30]\n")
    grid = ["--grid", "grid.toml", "--vary", "users.penetration_loss_db=0:20:20"]
    printed = json.loads(call("sweep", "quickstart", "--out", "s", *grid, *TINY, "--json"))
    points = {
        (row["hub.power_dbm"], row["users.penetration_loss_db"]) for row in printed["results"]
    }
    assert points == {(20, 0), (20, 20), (30, 0), (30, 20)}
    assert (tmp_path / "s" / "curves.png").read_bytes().startswith(b"\x89PNG")
    assert "Gain" in call("summary", "s", "--metric", "gain")


def test_a_policy_in_the_working_directory_runs_on_workers(call, tmp_path):
    (tmp_path / "my_rules.py").write_text(
        "import hetnet_sim as hs\n"
        "class Mine:\n"
        "    def decide(self, s):\n"
        "        return hs.admit(s.channels, s.targets, s.power_budget, s.noise)\n"
    )
    policies = ["--policy", "my_rules:Mine", "--policy", "alg1", "--workers", 2]
    printed = call("run", "quickstart", "--out", "r", *policies, *TINY, "--json")
    mine, theirs = json.loads(printed)["results"]
    assert (mine["policy"], mine["served_saps"]) == ("my_rules:Mine", theirs["served_saps"])
    (tmp_path / "my_rules.py").write_text("raise SystemExit('imported')")
    del sys.modules["my_rules"]
    assert "my_rules:Mine" in call("summary", "r")


def test_admit_solves_a_channel_file(call):
    channels, _ = reference.cellular(np.random.default_rng(0), 4, 12)
    np.save("h.npy", channels)
    expected = hs.admit(channels, 10.0, 0.5, method="exact")
    words = ["admit", "h.npy", "--target-db", 10, "--power-w", 0.5, "--method", "exact"]
    assert json.loads(call(*words, "--json"))["powers"] == expected.powers.tolist()
    assert f"{expected.admitted.sum()} of 12 admitted" in call(*words, "--out", "answer.npz")
    np.testing.assert_array_equal(np.load("answer.npz")["beamformers"], expected.beamformers)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "quickstart", "--out", "r", "--set", "hub.antenas=3"], "hub.antennas"),
        (["run", "quickstart", "--out", "r", "--set", "hub.antennas"], "key=value"),
        (["run", "quickstart", "--out", "r", "--slots", 0], "run.slots = 0"),
        (["run", "quickstart", "--out", "r", "--workers", 0], "workers"),
        (["run", "missing.toml", "--out", "r"], "missing.toml"),
        (["sweep", "quickstart", "--out", "r"], "at least one key"),
        (["summary", "."], "not a hetnet-sim run"),
        (["admit", "missing.npy", "--target-db", 1], "missing.npy"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_writes_nothing(call, tmp_path, words, message):
    (line,) = call(*words, status=2).splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_a_missing_extra_says_how_to_install_it(call, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    words = ["run", "quickstart", "--out", "r", "--scheduler", "tcp://127.0.0.1:1"]
    assert "pip install '.[dask]'" in call(*words, status=2)


def test_check_loads_none_of_the_slow_libraries():
    words = [sys.executable, "-X", "importtime", "-m", "hetnet_sim", "check", "paper-large"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "pydantic" in loaded
    assert not loaded & {"numpy", "numba", "pandas", "pyarrow", "scipy", "matplotlib"}


@pytest.mark.parametrize("words", [["run", "quickstart"], ["run", "--out", "r"], ["summary"]])
def test_required_arguments_are_enforced(call, words):
    assert "Missing" in call(*words, status=2)


def test_a_sweeps_summary_shows_every_metric_asked_for(call):
    call("sweep", "quickstart", "--out", "s", "--vary", "hub.power_dbm=20,30", *TINY)
    table = hs.open_sweep("s").table().query("point == 1 and policy == 'alg2'").set_index("metric")
    for form in ("table", "latex"):
        words = ["--metric", "served_saps", "--metric", "hub_power_w", "--format", form]
        saps, power = call("summary", "s", *words).split("Hub power (W)")
        assert "Served SAPs" in saps
        for text, name in ((saps, "served_saps"), (power, "hub_power_w")):
            row = next(line for line in text.splitlines() if line.startswith("30"))
            shown = float(re.findall(r"[\d.]+", re.sub(r"\[.*?\]", "", row))[-1])
            assert shown == pytest.approx(table.value[name], abs=0.06)
    assert call("summary", "s", "--all").count("drops  ") > 25


@pytest.mark.parametrize("form", ["csv", "latex"])
def test_a_file_format_on_standard_output_is_utf_8_whatever_the_code_page(tmp_path, form):
    (tmp_path / "sites.csv").write_text("name,x_m,y_m\nŁódź 東,100,50\n", encoding="utf-8")
    run = simulate({"saps.count": None, "saps.file": tmp_path / "sites.csv", "run.slots": 2})
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = cli("sites", run.path, "--format", form, env=environment, encoding="utf-8")
    assert "Łódź 東" in printed.stdout
