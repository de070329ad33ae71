"""Workers, clusters, crashes and resuming, with real processes."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pandas as pd
import psutil
import pytest

import hetnet_sim as hs
from hetnet_sim.scenario.keys import to_toml
from hetnet_sim.traces import directory
from tests.support import (
    COMMAND,
    ROOT,
    assert_same_data,
    cli,
    disk_full_after,
    scenario,
    simulate,
    wait_for,
)

LONG = {"run.slots": 600, "run.drops": 2, "run.policies": ["alg2", "fair"]}
DAWDLE = "tests.support:dawdle"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    (folder / "long.toml").write_text(to_toml(scenario(LONG)), encoding="utf-8")
    return folder / "long.toml", hs.simulate(
        folder / "long.toml", folder / "run", metrics=[DAWDLE]
    ).path


@contextmanager
def running(*words):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a child inherits "ignore"
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(
        [*map(str, words)], cwd=ROOT, env=os.environ | {"DAWDLE": "1"}, **quiet
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def first_commits(out, drops=1):
    wait_for(lambda: len(list(out.glob("progress/drop-*.json"))) >= drops)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_two_workers_give_the_data_of_one(finished, tmp_path):
    hs.simulate(finished[0], tmp_path, workers=2, metrics=[DAWDLE])
    assert_same_data(tmp_path, finished[1])


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("stop", "workers"), [("SIGKILL", 1), ("SIGKILL", 2), ("SIGINT", 2)])
def test_a_stopped_run_opens_and_resumes_to_the_same_data(finished, tmp_path, stop, workers):
    words = ["run", finished[0], "--out", tmp_path, "--measure", DAWDLE]
    with running(*COMMAND, *words, "--workers", workers) as process:
        first_commits(tmp_path)
        with pytest.raises(ValueError, match="another process is writing"):
            hs.simulate(finished[0], tmp_path, resume=True, metrics=[DAWDLE])
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(getattr(signal, stop))
        assert process.wait(60) == (130 if stop == "SIGINT" else -9)
    wait_for(lambda: all(map(is_gone, children)), 30)
    run = hs.open_run(tmp_path)
    assert not run.complete
    assert 0 < len(run.slots()) <= len(pd.read_parquet(tmp_path / "slots")) < 2400
    assert "incomplete" in run.notes()[0]
    assert cli(*words, "--resume", cwd=ROOT).returncode == 0
    assert hs.open_run(tmp_path).complete
    assert_same_data(tmp_path, finished[1])


@pytest.mark.end_to_end
def test_dask_gives_the_same_data_though_a_worker_is_killed(finished, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, **local) as cluster:
        address, out = cluster.scheduler_address, tmp_path / "run"
        start = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--host",
            "127.0.0.1",
        ]
        start += ["--nthreads", 1, "--no-nanny", "--no-dashboard", "--local-directory", tmp_path]
        with running(*start) as doomed, running(*start):
            wait_for(lambda: len(cluster.scheduler.workers) == 2)
            with running(
                *COMMAND,
                "run",
                finished[0],
                "--out",
                out,
                "--scheduler",
                address,
                "--measure",
                DAWDLE,
            ) as client:
                first_commits(out, drops=2)
                assert directory.RunDirectory(out).record(0).next_slot < 600
                doomed.kill()
                assert client.wait(300) == 0
    assert_same_data(out, finished[1])


@pytest.mark.parametrize("writes", [2, 9, 14, 24, 25])
def test_a_full_disk_loses_nothing_that_was_finished(tmp_path, monkeypatch, writes):
    with disk_full_after(writes, monkeypatch):
        simulate(out=tmp_path)
    kept = len(hs.open_run(tmp_path).slots())
    assert not hs.open_run(tmp_path).complete
    reports = []
    simulate(out=tmp_path, resume=True, progress=lambda done, total: reports.append(done))
    assert reports[0] > kept
    uninterrupted = simulate()
    assert_same_data(tmp_path, uninterrupted.path)


class Rota:
    """Has state, and does not declare it."""

    turn = 0

    def decide(self, slot):
        self.turn += 1
        targets = slot.targets * [link == self.turn % 5 for link in range(len(slot.targets))]
        return hs.admit(slot.channels, targets, slot.power_budget, slot.noise)


class DeclaredRota(Rota):
    state_fields = ("turn",)


@pytest.mark.parametrize("policy", [Rota, DeclaredRota])
def test_a_custom_policy_with_state_resumes_exactly(tmp_path, monkeypatch, policy):
    with disk_full_after(24, monkeypatch):
        simulate(out=tmp_path, policies=[policy])
    assert bool(list(tmp_path.glob("progress/*.npz"))) == (policy is DeclaredRota)
    simulate(out=tmp_path, policies=[policy], resume=True)
    uninterrupted = simulate(policies=[policy])
    assert_same_data(tmp_path, uninterrupted.path)


def test_resume_refuses_a_changed_scenario_policy_file_or_version(tmp_path):
    sites, out = tmp_path / "sites.csv", tmp_path / "run"
    sites.write_text("x,y\n100,0\n0,200\n")
    settings = {"saps.file": sites}
    simulate(settings, out=out)
    with pytest.raises(ValueError, match=r"run\.seed was 0 and is now 1"):
        simulate(settings, {"run.seed": 1}, out=out, resume=True)
    with pytest.raises(ValueError, match="policies"):
        simulate(settings, out=out, resume=True, policies=["alg1"])
    sites.write_text("x,y\n100,0\n0,201\n")
    with pytest.raises(ValueError, match=r"content of saps\.file"):
        simulate(settings, out=out, resume=True)
    manifest = json.loads((out / "manifest.json").read_text())
    manifest["versions"]["hetnet-sim"] = "0.1"
    (out / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(ValueError, match=r"hetnet-sim was version 0\.1") as refusal:
        simulate(settings, out=out, resume=True)
    assert "Use hetnet-sim 0.1 to finish it" in str(refusal.value)
    assert "overwrite" not in str(refusal.value)


def test_nothing_is_overwritten_unasked(tmp_path):
    simulate(out=tmp_path / "run")
    (tmp_path / "run" / "mine.txt").write_text("keep")
    (tmp_path / "run" / "metrics" / "mine.txt").touch()
    with pytest.raises(ValueError, match="already holds a run"):
        simulate(out=tmp_path / "run")
    with pytest.raises(ValueError, match="holds other files"):
        simulate(out=tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
    simulate({"run.slots": 5}, out=tmp_path / "run", overwrite=True)
    assert len(pd.read_parquet(tmp_path / "run" / "slots")) == 5
    assert (tmp_path / "run" / "mine.txt").read_text() == "keep"
    assert (tmp_path / "run" / "metrics" / "mine.txt").exists()
