import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import hetnet_sim as hs
from hetnet_sim.runner import worker
from tests.support import FromRelease1, assert_same_data, disk_full_after, scenario, simulate

QUEUES = {"model": "ftp3", "hold_slots": None, "files_per_s": 60, "file_size_mb": 0.02}
CHANGING = {"run.drops": 2, "run.warmup_slots": 7, "shadowing.update_slots": 9}
CHANGING |= {"traffic.hold_slots": 20}


def slot_number(result):
    return result.slot


def stamps(run):
    return {path: path.stat().st_mtime_ns for path in run.path.glob("slots/drop-*")}


def test_more_drops_leave_the_old_ones_alone(tmp_path):
    before = stamps(simulate(CHANGING, out=tmp_path))
    run = simulate(CHANGING, {"run.drops": 3}, out=tmp_path, extend=True)
    assert before.items() < stamps(run).items()
    assert_same_data(run.path, (whole := simulate(CHANGING, {"run.drops": 3})).path)
    assert simulate(CHANGING, out=tmp_path, extend=True).scenario == whole.scenario


@pytest.mark.parametrize("more", [{}, {"traffic": QUEUES, "service.model": "elastic"}])
@pytest.mark.parametrize(
    ("asked", "every"),
    [
        (["greedy"], ["alg2", "alg1", "greedy"]),
        (["greedy", "alg2", "alg2-static", "alg1"], ["greedy", "alg2", "alg2-static", "alg1"]),
    ],
)
def test_added_policies_give_the_data_of_one_run(tmp_path, monkeypatch, more, asked, every):
    options = {"out": tmp_path, "metrics": [slot_number]}
    with monkeypatch.context() as patch:
        patch.setattr(worker, "COMMIT_BYTES", 0)
        patch.setattr(worker, "BLOCK_GROWTH", 1)  # a commit every few slots
        old = simulate(CHANGING, more, policies=["alg2", "alg1"], **options).slots(policy="alg1")
    run = simulate(CHANGING, more, {"run.drops": 3}, policies=asked, extend=True, **options)
    whole = simulate(CHANGING, more, {"run.drops": 3}, policies=every, metrics=[slot_number])
    assert_same_data(run.path, whole.path)
    assert (run.policies, run.scenario, run.complete) == (every, whole.scenario, True)
    assert hs.load_scenario(tmp_path / "scenario.toml") == whole.scenario
    pd.testing.assert_frame_equal(run.slots(policy="alg1")[: len(old)], old)  # times and all
    pd.testing.assert_frame_equal(run.totals(), whole.totals())


def test_an_unfinished_run_is_finished_first(tmp_path, monkeypatch):
    with disk_full_after(20, monkeypatch):
        simulate(CHANGING, out=tmp_path)
    run = simulate(CHANGING, policies=["alg1"], out=tmp_path, extend=True)
    assert_same_data(run.path, (whole := simulate(CHANGING, policies=["alg2", "alg1"])).path)
    assert run.policies == whole.policies


def test_a_failure_before_the_commit_leaves_the_run_as_it_was(tmp_path, monkeypatch):
    run = simulate(CHANGING, out=tmp_path / "run")
    copy = shutil.copytree(run.path, tmp_path / "copy")
    with disk_full_after(20, monkeypatch):
        simulate(CHANGING, policies=["greedy"], out=run.path, extend=True)
    assert hs.open_run(run.path).policies == ["alg2"]
    assert_same_data(run.path, copy)
    again = simulate(CHANGING, policies=["alg1"], out=run.path, extend=True)
    assert again.policies == ["alg2", "alg1"]


def test_a_crash_among_the_moves_is_refused_until_it_is_taken_up(tmp_path, monkeypatch):
    simulate(CHANGING, out=tmp_path)
    move, left = Path.replace, iter(range(3))

    def failing(path, target):
        if "woven" in path.parts and "woven" not in target.parts and next(left, None) is None:
            raise KeyboardInterrupt
        return move(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", failing)
        simulate(CHANGING, policies=["alg1"], out=tmp_path, extend=True)
    with pytest.raises(ValueError, match="repeat that command"):
        hs.open_run(tmp_path)
    simulate(CHANGING, policies=["alg1"], out=tmp_path, extend=True)
    assert_same_data(tmp_path, (whole := simulate(CHANGING, policies=["alg2", "alg1"])).path)
    assert hs.open_run(tmp_path).policies == whole.policies


def idle(sim):
    yield sim.env.timeout(1)


@pytest.mark.parametrize(
    ("first", "settings", "words"),
    [
        ({}, {"run.seed": 1}, r"run\.seed was 0"),
        ({"policies": [FromRelease1]}, {}, "name it again"),
        ({"processes": [idle]}, {}, "cannot gain a policy"),
    ],
)
def test_what_would_not_be_one_run_is_refused(tmp_path, first, settings, words):
    simulate(out=tmp_path, **first)
    before = (tmp_path / "manifest.json").read_text()
    with pytest.raises(ValueError, match=words):
        simulate(settings, out=tmp_path, extend=True, **first | {"policies": ["alg1"]})
    assert (tmp_path / "manifest.json").read_text() == before


def test_a_forgotten_setting_is_answered_with_the_scenario_that_extends_the_run(tmp_path):
    simulate({"run.slots": 10}, out=tmp_path)
    with pytest.raises(ValueError, match=r"run\.slots was 10 .*give .*scenario\.toml as the"):
        simulate(out=tmp_path, policies=["sus"], extend=True)
    run = hs.simulate(tmp_path / "scenario.toml", tmp_path, policies=["sus"], extend=True)
    assert run.policies == ["alg2", "sus"]


def test_a_sweep_gains_a_policy_also_at_points_that_it_had_left_out(tmp_path):
    key, base = "policy.margin_db", scenario(CHANGING)
    hs.sweep(base, {key: [0, 3]}, tmp_path / "a", policies=["alg2"])
    hs.sweep(base, {key: [3]}, tmp_path / "a", policies=["alg1"])
    grown = hs.sweep(base, {key: [0, 3]}, tmp_path / "a", policies=["alg1"])
    whole = hs.sweep(base, {key: [0, 3]}, tmp_path / "b", policies=["alg2", "alg1"])
    assert grown.policies == whole.policies and len(list(tmp_path.glob("a/points/*"))) == 2
    for point in (0, 1):
        assert_same_data(grown.run(point).path, whole.run(point).path)


def test_the_command_line_takes_lists_and_exponents(call):
    words = ["run", "quickstart", "--out", "r", "--slots", "1e1", "--drops", 2, "--json"]
    call(*words, "--policy", "alg2(margin_db=1, refit=False), alg2")
    assert "--extend" in call(*words, "--policy", "alg1", "--resume", status=2)
    rows = json.loads(call(*words, "--policy", "alg1", "--extend"))["results"]
    assert [row["policy"] for row in rows] == ["alg2(margin_db=1, refit=False)", "alg2", "alg1"]
    assert hs.open_run("r").scenario.run.slots == 10
    assert "not a whole number" in call(*words, "--slots", "1.5", status=2)
