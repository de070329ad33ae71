import pandas as pd
import pytest

import hetnet_sim as hs
from hetnet_sim.studies.sweeps import grids, sweeper
from tests.support import assert_same_data, scenario, simulate

BASE = {"run.policies": ["alg2"], "run.slots": 20, "run.drops": 2}
LOSS = "users.penetration_loss_db"


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("points/*/slots/*")}


def test_points_are_ordinary_runs_that_share_their_random_numbers(tmp_path):
    result = hs.sweep(
        scenario(BASE), {LOSS: [0, 30], "macro.power_dbm": [20, 30]}, tmp_path, workers=2
    )
    alone = simulate(BASE, {LOSS: 30, "macro.power_dbm": 20})
    assert_same_data(result.run(2).path, alone.path)
    table = hs.open_sweep(tmp_path).table()
    assert table.query("point == 2 and metric == 'gain'").value.item() == alone.summary().gain[0]
    assert table.query("metric == 'hub_power_w'").value.nunique() == 1
    assert pd.read_csv(tmp_path / "table.csv").shape == table.shape


def test_extending_a_grid_runs_only_the_missing_points(tmp_path, monkeypatch):
    monkeypatch.setattr(sweeper, "OPEN_POINTS", 2)
    hs.sweep(scenario(BASE), {LOSS: [0, 10]}, tmp_path)
    before = stamps(tmp_path)
    result = hs.sweep(scenario(BASE), {LOSS: [10.0, 0, 5], "hub.antennas": [8]}, tmp_path)
    assert before.items() < stamps(tmp_path).items()
    assert len(list(tmp_path.glob("points/*"))) == result.table().point.nunique() == 3
    with pytest.raises(ValueError, match=r"holds a sweep with run\.seed = 0"):
        hs.sweep(scenario(BASE, {"run.seed": 1}), {LOSS: [0]}, tmp_path)


def test_precision_adds_drops_until_it_is_reached_or_says_that_it_was_not(tmp_path):
    grid, metric = {LOSS: [20]}, "offered_bps"
    short = hs.sweep(scenario(BASE), grid, tmp_path, precision=0.04, metric=metric, max_drops=9)
    assert any("not ±4.00%" in note for note in short.notes())
    result = hs.sweep(scenario(BASE), grid, tmp_path, precision=0.04, metric=metric)
    row = result.table().query("metric == 'offered_bps'").iloc[0]
    assert row.drops > 9
    assert row.high - row.value <= 0.04 * row.value
    direct = simulate(BASE, {"run.drops": int(row.drops)})
    assert_same_data(result.run(0).path, direct.path)


class Fussy:
    def decide(self, slot):
        if slot.channels.shape[1] == 3:
            raise ZeroDivisionError("not three")
        return hs.admit(slot.channels, slot.targets, slot.power_budget, slot.noise)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failed_point_does_not_lose_the_others(tmp_path, workers):
    grid = {"hub.antennas": [2, 3, 4]}
    result = hs.sweep(scenario(BASE), grid, tmp_path, policies=[Fussy], workers=workers)
    assert result.failures == {1: "ZeroDivisionError: not three"}
    assert set(result.table()["hub.antennas"]) == {2, 4}


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"hub.antenas": [1]}, r"Did you mean hub\.antennas"),
        ({"hub.antennas": [4, 0]}, r"hub\.antennas = 0"),
        ({"hub.antennas": 4}, "list of values"),
        ({"hub.antennas": []}, "no values"),
        ({}, "at least one key"),
        ({"run.seed": range(10**12)}, "the limit is"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(tmp_path, grid, words):
    with pytest.raises(ValueError, match=words):
        hs.sweep("quickstart", grid, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("8,16", [8, 16]),
        ("-1:-0.7:0.1", [-1.0, -0.9, -0.8, -0.7]),
        ("rayleigh, rician", ["rayleigh", "rician"]),
        ("none,-20", [None, -20]),
        ("[1,2],[3]", [[1, 2], [3]]),
    ],
)
def test_values_are_read_as_typed(text, values):
    assert grids.parse_values(text) == values


def test_a_changed_input_file_stops_the_sweep_and_leaves_its_table(tmp_path):
    sites, out = tmp_path / "sites.csv", tmp_path / "out"
    sites.write_text("x,y\n100,0\n")
    table = hs.sweep(scenario(BASE, {"saps.file": sites}), {LOSS: [0]}, out).table()
    sites.write_text("x,y\n200,0\n")
    with pytest.raises(ValueError, match=r"content of saps\.file"):
        hs.sweep(scenario(BASE, {"saps.file": sites}), {LOSS: [0, 5]}, out)
    pd.testing.assert_frame_equal(hs.open_sweep(out).table(), table)
