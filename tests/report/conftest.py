import json
import shutil

import pandas as pd
import pytest

import hetnet_sim as hs
from hetnet_sim.report.style import new_figure
from hetnet_sim.runner import worker

SMALL = {"hub.antennas": 4, "saps.count": 6, "run.slots": 30, "run.drops": 2}


@pytest.fixture(scope="session")
def small():
    """Makes a small scenario with these overrides."""
    return lambda overrides=None: hs.load_scenario("quickstart", SMALL | (overrides or {}))


@pytest.fixture(scope="session")
def run(small, tmp_path_factory):
    """Warm-up, idle users, a failure, the fallback and every kind of loss, in many parts."""
    scenario = small(
        {
            "run.policies": ["alg1", "alg2", "alg2-static"],
            "run.slots": 130,
            "run.warmup_slots": 23,
            "run.slot_ms": 2,
            "users.per_sap": 2,
            "macro.fallback": True,
            "traffic": {"model": "on-off", "hold_slots": None, "on_s": 0.1, "off_s": 0.1},
            "events": [{"kind": "sap-fails", "at_s": 0.1, "sap": 1, "duration_s": 0.05}],
        }
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(worker, "COMMIT_BYTES", 0)
        patch.setattr(worker, "BLOCK_GROWTH", 1)  # a commit every few slots
        return hs.simulate(scenario, tmp_path_factory.mktemp("run"))


@pytest.fixture(scope="session")
def queued(small):
    traffic = {"model": "ftp3", "hold_slots": None, "files_per_s": 40, "file_size_mb": 0.02}
    return hs.simulate(small({"traffic": traffic, "run.slots": 150, "run.warmup_slots": 40}))


@pytest.fixture
def cut_short(run, tmp_path):
    """Makes a copy of `run` as it was when drop 1 had just reached a slot, and drop 0 none."""

    def cut(slot):
        path = shutil.copytree(run.path, tmp_path / "cut")
        manifest = json.loads((path / "manifest.json").read_text())
        (path / "manifest.json").write_text(json.dumps(manifest | {"complete": False}))
        (path / "progress" / "drop-000000.json").unlink()
        file = path / "progress" / "drop-000001.json"
        starts = json.loads(file.read_text())["parts"]
        end = min(start for start in starts["slots"] if start >= slot)
        kept = {name: [s for s in slots if s < end] for name, slots in starts.items()}
        file.write_text(json.dumps({"next_slot": end, "parts": kept}))
        return hs.open_run(path)

    return cut


@pytest.fixture(scope="session")
def trace():
    """Reads a dataset without the package."""
    return lambda run, name: pd.read_parquet(run.path / name)


@pytest.fixture
def ax():
    return new_figure()[1][0]


@pytest.fixture(scope="session")
def days(small):
    """Two days in hourly windows with a warm-up, of which a failure cuts one."""
    profile = [0.1] * 8 + [0.4] * 8 + [0.7] * 4 + [1.0] + [0.4] * 3
    settings = {
        "run": {"span": "2d", "slots": 4, "warmup_slots": 1, "policies": ["alg2"]},
        "traffic": {"model": "constant", "hold_slots": None, "rate_mbps": 30},
        "traffic.daily_profile": profile,
        "events": [{"kind": "sap-fails", "at_s": 36_000, "sap": 1, "duration_s": 900}],
    }
    return hs.simulate(small(settings))


@pytest.fixture(scope="session")
def replayed(small, tmp_path_factory):
    """A day and a half of dated traffic, which peaks in its tenth hour."""
    file = tmp_path_factory.mktemp("traffic") / "load.csv"
    times = pd.date_range("2024-02-28 18:00", periods=36, freq="h")
    loads = [40 - abs(hour - 9) for hour in range(36)]
    pd.DataFrame({"time": times, "load_mbps": loads}).to_csv(file, index=False)
    settings = {
        "run": {"span": "file", "slots": 2, "drops": 1, "policies": ["alg2"]},
        "traffic": {"model": "replay", "hold_slots": None, "file": str(file)},
    }
    return hs.simulate(small(settings))


def weighted_mbps(slots, groups):
    """Each group's mean rates, weighted by the time that each slot stands for."""
    bits = slots.filter(like="_bps").mul(slots["weight_s"], axis=0).groupby(groups).sum()
    return bits.div(slots["weight_s"].groupby(groups).sum(), axis=0) / 1e6
