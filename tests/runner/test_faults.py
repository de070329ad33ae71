"""Storage, workers and clusters that fail."""

import errno
import os
import stat
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

import hetnet_sim as hs
from hetnet_sim.runner import pool, remote, worker
from hetnet_sim.traces import directory, files
from hetnet_sim.traces.schema import SCHEMAS
from tests.support import COMMAND, assert_same_data, scenario, simulate, wait_for


def failing(monkeypatch, method, error, when, times):
    """Make a method of Path fail that many times for each path that `when` picks."""
    original, counts = getattr(Path, method), {}

    def flaky(path, *arguments, **options):
        if when(path):
            counts[path] = counts.get(path, 0) + 1
            if counts[path] in times:
                raise error
        return original(path, *arguments, **options)

    monkeypatch.setattr(Path, method, flaky)
    monkeypatch.setattr(files, "PAUSES_S", (0, 0, 0))
    return counts


@pytest.mark.parametrize("code", [errno.ESTALE, errno.ENOENT])
def test_a_passing_read_error_does_not_abandon_the_drop(monkeypatch, code):
    counts = failing(monkeypatch, "read_text", OSError(code, ""), lambda p: p.name == "writer", [3])
    assert simulate().complete
    assert max(counts.values()) > 3


@pytest.mark.parametrize("code", [errno.ESTALE, errno.ENOENT])
def test_a_lasting_one_fails_the_command(call, monkeypatch, code):
    error = OSError(code, "gone")
    failing(monkeypatch, "read_text", error, lambda p: p.name == "writer", range(3, 99))
    assert "--resume" in call("run", "quickstart", "--out", "r", "--slots", 50, status=1)


def test_files_that_another_process_holds_open_on_windows_are_tried_again(monkeypatch, tmp_path):
    expected = simulate()
    monkeypatch.setattr(worker, "COMMIT_BYTES", 0)
    monkeypatch.setattr(worker, "BLOCK_GROWTH", 1)  # a commit every few slots
    for method in ("replace", "unlink"):
        failing(monkeypatch, method, PermissionError(), lambda p: p.suffix != ".lock", [1])
    assert simulate(out=tmp_path).complete
    assert_same_data(tmp_path, expected.path)


@pytest.mark.skipif(os.name != "posix", reason="only POSIX can sync a folder")
def test_each_rename_is_synced_before_the_next_and_drafts_stay_out_of_datasets(
    monkeypatch, tmp_path
):
    steps, replace, fsync = [], Path.replace, os.fsync

    def renaming(draft, path):
        assert draft.parent.name not in SCHEMAS
        steps.append(("rename", path.parent.stat().st_ino))
        return replace(draft, path)

    def syncing(handle):
        if stat.S_ISDIR((status := os.fstat(handle)).st_mode):
            steps.append(("sync", status.st_ino))
        fsync(handle)

    monkeypatch.setattr(Path, "replace", renaming)
    monkeypatch.setattr(os, "fsync", syncing)
    simulate(out=tmp_path)
    renames = [place for place, step in enumerate(steps) if step[0] == "rename"]
    assert len(renames) > 10
    assert all(steps[place + 1] == ("sync", steps[place][1]) for place in renames)


def test_a_crash_in_one_point_spares_the_point_that_runs_beside_it(tmp_path):
    marks = tmp_path / "begun", tmp_path / "crashed"

    class Crashing:
        def decide(self, slot):
            crashing = slot.channels.shape[1] == 3
            marks[crashing].touch()
            wait_for(marks[not crashing].exists)
            if crashing:
                os._exit(1)
            time.sleep(0.2)
            return hs.admit(slot.channels, slot.targets, slot.power_budget, slot.noise)

    base, grid = scenario({"run.slots": 3}), {"hub.antennas": [2, 3, 4]}
    result = hs.sweep(base, grid, tmp_path / "s", policies=[Crashing], workers=2)
    assert list(result.failures) == [1]
    assert "crashed" in result.failures[1]


@pytest.mark.parametrize("package", ["hetnet-sim", "numpy", "numba"])
def test_a_worker_with_other_versions_is_refused(package):
    parcel = remote.Parcel(remote.versions() | {package: "0.1"}, {}, b"")
    error = pool.pickle.loads(remote.attempt(parcel, 0))
    assert f"a worker has {package} " in str(error) and "needs 0.1" in str(error)


POLICY = """
import os, time
import hetnet_sim as hs

class Fine:
    def decide(self, s):
        return hs.admit(s.channels, s.targets, s.power_budget, s.noise)

class Dying:
    def decide(self, s):
        os._exit(1)

class Slow(Fine):
    def decide(self, s):
        open(os.path.join(os.path.dirname(__file__), "begun"), "w").close()
        time.sleep(0.1)
        return super().decide(s)
"""


@contextmanager
def cluster(folder, worker_path):
    """A scheduler and a worker in processes of their own. Only the worker gets the path."""
    dask, file = [sys.executable, "-m"], folder / "scheduler.json"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", file]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    environment = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    head = [*dask, "distributed.cli.dask_scheduler", *common, "--port", "0"]
    head += ["--dashboard-address", "127.0.0.1:0"]
    hand = [*dask, "distributed.cli.dask_worker", *common, "--nthreads", "1", "--no-nanny"]
    processes = [
        subprocess.Popen(head, env=environment, **quiet),
        subprocess.Popen(hand, env=environment | {"PYTHONPATH": worker_path}, **quiet),
    ]
    try:
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        yield processes[0], files.read_json(file)["address"]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def start(folder, address, policy):
    (folder / "cluster_rules.py").write_text(POLICY)
    words = ["run", "quickstart", "--out", policy, "--drops", "1", "--scheduler", address]
    words += ["--policy", f"cluster_rules:{policy}", "--slots", "9999" if policy == "Slow" else "3"]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *words], cwd=folder, **pipes)


def assert_one_message(client, status, words):
    printed = client.communicate(timeout=200)[1]
    assert client.returncode == status, printed
    (message,) = [line for line in printed.splitlines() if line.startswith("error: ")]
    assert words in message and "resume" in printed and "Traceback" not in printed, printed


@pytest.mark.end_to_end
def test_the_scheduler_needs_no_policy_module_and_a_dying_worker_gives_one_message(tmp_path):
    pytest.importorskip("distributed")
    with cluster(tmp_path, str(tmp_path)) as (_, address):
        assert start(tmp_path, address, "Fine").wait(200) == 0
        assert directory.RunDirectory(tmp_path / "Fine").read_manifest().complete
        assert_one_message(start(tmp_path, address, "Dying"), 1, "every Dask worker")


@pytest.mark.end_to_end
def test_a_worker_without_the_module_gives_one_message(tmp_path):
    pytest.importorskip("distributed")
    with cluster(tmp_path, "") as (_, address):
        assert_one_message(start(tmp_path, address, "Fine"), 2, "cannot load your code")


@pytest.mark.end_to_end
def test_a_lost_scheduler_gives_one_message(tmp_path):
    pytest.importorskip("distributed")
    with cluster(tmp_path, str(tmp_path)) as (scheduler, address):
        client = start(tmp_path, address, "Slow")
        wait_for((tmp_path / "begun").exists)
        scheduler.kill()
        assert_one_message(client, 1, "scheduler")
