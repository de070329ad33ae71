"""Users' own path loss, fading, mobility, traffic and metrics."""

import json
import shlex
import sys

import numpy as np
import pandas as pd
import pytest

import hetnet_sim as hs
from hetnet_sim.report.html.commands import command
from tests.support import STATIC, assert_same_data, disk_full_after, scenario, simulate

pytestmark = pytest.mark.filterwarnings("ignore:Algorithm 2 assumes")
CONSTANT = STATIC | {"traffic.model": "constant", "traffic.hold_slots": 1}
FILES = {"traffic": {"model": "ftp3", "hold_slots": 1, "files_per_s": 80, "file_size_mb": 0.01}}


def relay_loss(paths):
    decades = np.log10(paths.distance_m / 1e3)
    return np.where(paths.los, 100.7 + 23.5 * decades, 125.2 + 36.3 * decades)


def rayleigh(fade):
    return (fade.rng.standard_normal((*fade.shape, 2)) * np.sqrt(0.5)).view(complex)[..., 0]


@pytest.mark.parametrize(
    ("settings", "models"),
    [
        ({"backhaul.path_loss": "tr36814-relay"}, {"backhaul.path_loss": relay_loss}),
        ({"control.refit": False}, {"backhaul.fading": rayleigh, "macro.fading": rayleigh}),
        (CONSTANT, {"traffic": lambda now: 20e6}),
        (FILES, {"arrivals": lambda now: now.rng.poisson(80 * now.slot_s * now.load)}),
    ],
)
def test_a_built_in_model_written_again_gives_the_same_run(settings, models):
    ours, theirs = simulate(settings, models=models), simulate(settings)
    assert_same_data(ours.path, theirs.path)
    assert "replaces the scenario's" in " ".join(ours.notes())
    # A one-drop interval rests on knowing the world's memory.
    assert ("is not known" in ours.notes()[1]) == ("backhaul.path_loss" not in models)


class Wall:
    shadowing_db, state_fields = 0, ()

    def __init__(self, east_db=30):
        self.east_db = east_db

    def loss_db(self, paths):
        loss = 100 + self.east_db * (paths.receivers_m[:, :1] > 0) + 0 * paths.distance_m
        paths.receivers_m[:] = 0  # which must not reach the world
        return loss


def test_a_path_loss_for_all_links_yields_to_one_for_a_single_link():
    run = simulate({"run.slots": 1}, models={"path_loss": Wall, "macro.path_loss": Wall(10)})
    nodes, gains = run.layout(), run.links().set_index("hop").gain_db
    for hop, kind, expected, east_db in (
        ("backhaul", "sap", -95, 30),
        ("access", "user", -115, 30),
        ("macro", "user", -106, 10),
    ):
        east = nodes.x_m[nodes.kind == kind].to_numpy() > 0
        np.testing.assert_allclose(gains[hop], expected - east_db * east)


def test_warnings_about_a_model_go_with_it():
    settings = {"backhaul.carrier_ghz": 28, "csi.delay_slots": 1, "control.margin_db": 1}
    with pytest.warns(hs.ModelWarning):
        assert "2 GHz model" in " ".join(simulate(settings).notes())
    notes = " ".join(simulate(settings, models={"path_loss": Wall, "fading": rayleigh}).notes())
    assert "2 GHz model" not in notes and "doppler_hz" not in notes


class Drift:
    state_fields = ("steps",)

    def __init__(self):
        self.steps = 0

    def move(self, walk):
        self.steps += 1
        assert walk.time_s == pytest.approx(self.steps * walk.step_s)
        return walk.positions_m + walk.rng.normal(0, 1, (6, 2)) + np.array([10 * self.steps, 0])


class Correlated:
    state_fields = ("last",)
    last = 0

    def draw(self, fade):
        self.last = 0.6 * self.last + 0.8 * rayleigh(fade)
        return self.last


class Bursts:
    state_fields = ("asked",)
    asked = 0

    def next_change(self, slot):
        return -(-slot // 7) * 7

    def demand(self, now):
        self.asked += 1
        return now.rng.random(len(now.homes)) * 1e6 * self.asked


class Running:
    state_fields = ("total",)
    total = 0.0

    def measure(self, result):
        self.total += result.delivered_bps.sum()
        return self.total


class Undeclared:
    total = 0.0
    measure = Running.measure


OWN = {"models": {"mobility": Drift, "fading": Correlated, "traffic": Bursts, "path_loss": Wall}}
MOVING = {"mobility.update_slots": 4, "run.drops": 2}


def test_own_mobility_and_traffic_drive_the_world():
    sim = hs.Simulation(scenario(MOVING), "alg2", **OWN)
    start, rows = sim.users_m, sim.step(60)
    np.testing.assert_allclose((sim.users_m - start).mean(axis=0), [10 * sum(range(15)), 0], atol=5)
    assert np.flatnonzero(rows.offered_bps.diff().fillna(0)).tolist() == list(range(7, 60, 7))


@pytest.mark.parametrize("metric", [Running, Undeclared])
def test_own_models_resume_exactly(tmp_path, monkeypatch, metric):
    with disk_full_after(40, monkeypatch):
        simulate(MOVING, out=tmp_path, metrics=[metric], **OWN)
    assert bool(list(tmp_path.glob("progress/*.npz"))) == (metric is Running)
    simulate(MOVING, out=tmp_path, metrics=[metric], resume=True, **OWN)
    whole = simulate(MOVING, metrics=[metric], **OWN)
    assert_same_data(tmp_path, whole.path)


def test_an_own_metric_is_the_mean_of_the_slots_that_have_a_value():
    def debt(result):
        return -result.delivered_bps.sum() if result.slot % 2 else np.nan

    settings = {"run.drops": 3, "run.warmup_slots": 10}
    run = simulate(settings, policies=["alg2", "alg2-static"], metrics=[debt])
    slots = run.slots().query("slot >= 10 and slot % 2 == 1")
    expected = -slots.groupby("policy").throughput_with_saps_bps.mean()
    summary = run.summary().set_index("policy")
    np.testing.assert_allclose(summary.debt, expected)
    assert (summary.low_debt < summary.debt).all() and (summary.debt < summary.high_debt).all()
    assert run.compare(metrics=["debt"]).difference[0] == pytest.approx(expected.diff().iloc[1])


MINE = """
import numpy as np

def loss(paths, extra_db=0):
    return 128 + extra_db + 37.6 * np.log10(paths.distance_m / 1e3)

def hub_watts(result):
    return result.hops["backhaul"].powers.sum()

def outage(sim, sap):
    yield sim.env.timeout(2)
    sim.fail(sap)
"""


def test_named_code_works_in_a_sweep_on_workers_and_its_results_open_without_it(call, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    words = ["--model", "backhaul.path_loss=mine:loss", "--process", "mine:outage(sap=1)"]
    words += ["--vary", "model.backhaul.path_loss.extra_db=-40,-30", "--metric", "mine:hub_watts"]
    size = ["--slots", 4, "--drops", 2, "--policy", "alg2", "--workers", 2]
    call("sweep", "quickstart", "--out", "s", *words, *size)
    sweep = hs.open_sweep("s")
    call(*shlex.split(command(sweep.run(1)))[1:])
    assert_same_data(f"{sweep.run(1).path}-again", sweep.run(1).path)
    (tmp_path / "mine.py").write_text("raise SystemExit('imported')")
    del sys.modules["mine"]
    table = pd.DataFrame(json.loads(call("summary", "s", "--json"))["results"]).set_index("metric")
    low, high = table.value["mine:hub_watts"]
    assert [low, high] == pytest.approx(table.value["hub_power_w"].tolist())
    assert high == pytest.approx(10 * low, rel=0.05)
    assert "mine:hub_watts" in call("summary", sweep.run(0).path)
    call("report", "s")
    assert "mine" not in (sweep.run(0).path / "scenario.toml").read_text()


@pytest.mark.parametrize(
    ("own", "words"),
    [
        ({"models": {"mobilty": Drift}}, "Did you mean mobility"),
        ({"models": {"mobility": Wall}}, "class with a move method"),
        ({"models": {"mobility": "Drift"}}, "module:name"),
        ({"models": {"arrivals": lambda now: 1}}, "ftp3"),
        (
            {"models": {"traffic": lambda now: [1, 2]}},
            r"shape \(2,\); expected float of shape \(6,\)",
        ),
        ({"models": {"traffic": lambda now: np.nan}}, "returned nan"),
        ({"models": {"path_loss": lambda paths: -100.0}}, "returned -100.0"),
        ({"models": {"fading": lambda: 1}}, "too many positional"),
        ({"metrics": [lambda result: result.serving]}, "expected one finite number"),
        ({"metrics": {"gain": lambda result: 1}}, "name is taken"),
    ],
)
def test_a_bad_model_is_explained(own, words):
    with pytest.raises(ValueError, match=words):
        simulate(**own)
