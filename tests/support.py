"""Helpers that several test modules share."""

import errno
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hetnet_sim as hs
from hetnet_sim.engine.core.parts import gather
from hetnet_sim.engine.drop import Checkpoint, Drop
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.runner import checkpoint, worker
from hetnet_sim.traces import directory
from hetnet_sim.traces.schema import SCHEMAS

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "hetnet_sim"]
SMALL = {"hub.antennas": 8, "saps.count": 6, "cell.radius_m": 600, "run.slots": 60, "run.drops": 1}
STATIC = {"traffic.hold_slots": 0, "shadowing.update_slots": 0}


def outside_file(name):
    """A reference file that is not part of the project; the test is skipped without it."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not present")
    return path


def scenario(*settings):
    merged = dict(SMALL)
    for more in settings:
        merged |= more
    return hs.load_scenario("quickstart", merged)


def simulate(*settings, policies=("alg2",), **options):
    return hs.simulate(scenario(*settings), policies=policies, **options)


def drop(*settings, policies=("alg2",), number=0, saved=None, **own):
    made, parts = gather(scenario(*settings), policies, **own)
    start = saved and Checkpoint(saved[0], partial(checkpoint.restore, path=saved[1]))
    return Drop(made, read_inputs(made, parts.policy_names), parts, number, start)


def timeless(frame):
    return frame[[column for column in frame if not column.endswith("_cpu_s")]]


def digest(run):
    """Each column's sum, weighted by row number so that the order of rows counts too."""
    sums = {}
    for dataset in ("slots", "links", "events", "layout", "totals", "files"):
        for name, column in getattr(run, dataset)().items():
            if not name.endswith("_cpu_s"):
                codes = column.map(lambda v: sum(v.encode()) if isinstance(v, str) else v)
                values = np.nan_to_num(codes.astype(float).to_numpy())
                sums[f"{dataset}.{name}"] = float(values @ np.log(np.arange(len(values)) + 2))
    return sums


def assert_same_data(first, second):
    """Read as a user without this package would."""
    for dataset in SCHEMAS:
        one, other = (timeless(pd.read_parquet(Path(p) / dataset)) for p in (first, second))
        pd.testing.assert_frame_equal(one, other, check_exact=True, obj=dataset)


def cli(*arguments, **options):
    words = [*COMMAND, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=400, **options)


def wait_for(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


@contextmanager
def disk_full_after(writes, monkeypatch):
    write, left = directory.pq.write_table, iter(range(writes))

    def failing(table, file, **options):
        if next(left, None) is None:
            file.write(b"PAR1 and no more")
            raise OSError(errno.ENOSPC, "No space left on device")
        write(table, file, **options)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(worker, "COMMIT_BYTES", 0)
        patch.setattr(worker, "BLOCK_GROWTH", 1)  # a commit every few slots
        patch.setattr(directory.pq, "write_table", failing)
        yield


def dawdle(result):
    """A metric that, in processes with DAWDLE set, makes a short run last long enough to stop."""
    time.sleep(0.006 * ("DAWDLE" in os.environ))
    return result.slot


def stepped(*settings, policies=("alg2",), drops=1):
    """The `slots` rows of a run that writes no files."""
    made = scenario(*settings)
    simulations = (hs.Simulation(made, policies, drop=number) for number in range(drops))
    return pd.concat([simulation.step(made.run.slots) for simulation in simulations])


def one_link(snr_db):
    """One SAP and one user. The backhaul and the macro have this mean SNR; access is ample."""
    noise_dbm = -173.98 + 70
    flat = {"shadowing_db": 0, "antenna_gain_db": 0, "noise_figure_db": 0, "min_distance_m": 1000}
    return {
        "hub": {"antennas": 1, "power_dbm": noise_dbm + 128 + snr_db},
        "saps": {"count": 1, "power_dbm": 90},
        "backhaul": flat,
        "macro": flat | {"path_loss": "paper", "power_dbm": noise_dbm + 128 + snr_db},
        "users.penetration_loss_db": 0,
    }


class FromRelease1:
    def decide(self, slot):
        return hs.admit(slot.channels, slot.targets, slot.power_budget, slot.noise, method="greedy")
