"""Every policy with every model: stopping anywhere and going on changes nothing."""

import pickle

import numpy as np
import pyarrow as pa
import pytest

from hetnet_sim.policies.registry import BUILT_IN
from hetnet_sim.runner import checkpoint
from tests import reference
from tests.support import drop

BASE = {"traffic.hold_slots": 15, "shadowing.update_slots": 10}
EVENTS = [
    {"kind": "sap-fails", "at_s": 0.01, "sap": 1, "duration_s": 0.02},
    {"kind": "surge", "at_s": 0.02, "duration_s": 0.013},
]
URBAN = {"path_loss": "tr38901-umi", "fading": "rician", "doppler_hz": 20}
FILES = {"model": "ftp3", "files_per_s": 80, "file_size_mb": 0.01}
TIERS = {
    "macro.serves_users": True,
    "mobility": {"speed_mps": 500, "update_slots": 4, "range_m": 200},
    "events": EVENTS,
}
MODELS = {
    "paper": {"control.outage_target": 0.2},
    "thresholds": {"control": {"gain_threshold_db": 6, "target_threshold_db": 5}},
    "on-off": {"traffic": {"model": "on-off", "on_s": 0.01, "off_s": 0.01}, "run.warmup_slots": 7},
    "ftp3": {"traffic": FILES, "events": EVENTS},
    "profile": {"traffic": {"model": "constant", "daily_profile": [1, 0, 2], "day_s": 0.03}},
    "series": {"traffic": {"model": "replay", "file": "load.csv", "speedup": 100, "loop": True}},
    "channel file": {"backhaul": {"file": "h.npy", "loop": True, "window_slots": 10}},
    "urban": {"backhaul": URBAN | {"antenna_correlation": 0.5}, "access": URBAN, "macro": URBAN},
    "relay": {"backhaul": {"path_loss": "tr36814-relay", "decorrelation_m": 50}},
    "mobility": {
        "mobility": {"speed_mps": 500, "update_slots": 4, "range_m": 20},
        "access.decorrelation_m": 5,
        "cell.radius_m": 80,
        "users.per_sap": 2,
        "events": EVENTS,
    },
    "csi": {
        "csi": {"error_db": -30, "delay_slots": 3},
        "backhaul.doppler_hz": 5,
        "control.margin_db": 2,
    },
    "outer loop": {"csi.error_db": -15, "control.outage_target": 0.2},
    "per-user": {
        "service": {"model": "per-user", "rates": "nr-64qam", "sharing": "proportional-fair"},
        "traffic": FILES,
        "users.per_sap": 2,
        "events": EVENTS,
    },
    "elastic": {
        "service.model": "elastic",
        "traffic": FILES,
        "csi.error_db": -20,
        "events": EVENTS,
    },
    "network": {
        "network": {"layout": "hex", "interferers": 3},
        "saps.count": 2,
        "shadowing.correlation": 0.3,
        "events": [{"kind": "hub-fails", "at_s": 0.01, "hub": 0, "duration_s": 0.02}],
    },
    "sectors": {
        "network": {"sectors": 3, "coordination": "none"},
        "users": {"uniform_share": 0.5, "indoor_share": 0.5},
        "mobility": {"speed_mps": 500, "update_slots": 4, "range_m": 200},
        "csi": {"error_db": -25, "delay_slots": 1},
        "backhaul": URBAN,
        "service.model": "elastic",
    },
    "clusters": {
        "network.sectors": 3,
        "hub.rows": 2,
        "users.indoor_share": 0.5,
        "mobility": {"speed_mps": 500, "update_slots": 4, "range_m": 200},
        "csi": {"error_db": -25, "delay_slots": 1},
        "backhaul": {"path_loss": "tr38901-uma", "fading": "tr38901"},
        "macro": URBAN | {"fading": "tr38901"},
        "service.model": "elastic",
    },
    "clusters, fixed rates": {"backhaul": {"path_loss": "tr38901-uma", "fading": "tr38901"}},
    "weather": {
        "network": {"layout": "hex", "interferers": 3},
        "saps": {"count": 1, "beamwidth_deg": 20, "antenna_gain_db": 20},
        "backhaul": URBAN | {"carrier_ghz": 28},
        "access": URBAN | {"carrier_ghz": 60},
        "weather": {"gases": True, "rain_mm_h": 5, "r001_mm_h": 40},
        "events": [{"kind": "rain", "at_s": 0.01, "duration_s": 0.02, "rain_mm_h": 80}],
    },
    "buildings": {
        "buildings.layout": "grid",
        "cell.radius_m": 150,
        "users.indoor_share": 0.5,
        "mobility": {"speed_mps": 500, "update_slots": 10, "range_m": 50},
        "backhaul": URBAN,
        "access": URBAN,
    },
    "relays": {
        "service.model": "elastic",
        "relay": URBAN | {"max_hops": 3, "antennas": 2, "los": "always"},
        "backhaul": URBAN | {"antenna_gain_db": -10, "band": "shared"},
        "csi": {"error_db": -25, "delay_slots": 1},
        "shadowing.correlation": 0.5,
        "events": EVENTS,
    },
    "two tiers": TIERS | {"service.model": "elastic", "traffic": FILES},
    "one carrier": TIERS
    | {
        "service.model": "per-user",
        "access.carrier": "macro",
        "macro.blank_share": 0.3,
        "macro.fallback": False,
        "users.cell_selection": "power",
        "saps.bias_db": 6,
    },
    "integrated": TIERS
    | {
        "service.model": "elastic",
        "backhaul.band": "shared",
        "macro.fallback": False,
        "network.sectors": 3,
        "cell.radius_m": 1500,
        "csi.error_db": -25,
    },
    "shared band": {"backhaul.band": "shared", "network.sectors": 3},
    "span": {
        "run": {"span": "6h", "window": "1h", "slots": 10, "warmup_slots": 2},
        "traffic": {"model": "on-off", "on_s": 600, "off_s": 900, "daily_profile": [1, 2] * 25},
        "mobility": {"speed_mps": 2, "update_slots": 4},
    },
    "span, queues": {
        "run": {"span": "5h", "window": "1h", "slots": 10, "warmup_slots": 2},
        "traffic": FILES,
        "service.model": "elastic",
        "events": [{"kind": "sap-fails", "at_s": 3600, "sap": 1, "duration_s": 70}],
    },
    "full buffers": {
        "service.model": "elastic",
        "traffic.model": "full-buffer",
        "backhaul.band": "shared",
        "users.per_sap": 2,
    },
}


def run_until(made, slot, block, tables):
    while made.slot < slot:
        made.advance(min(block, slot - made.slot))
    for name, table in made.recorder.take_tables().items():
        steady = table.drop_columns([c for c in table.column_names if c.endswith("_cpu_s")])
        tables[name] = pa.concat_tables([tables.get(name, steady[:0]), steady])
    return tables


@pytest.mark.parametrize("stepwise", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_restoring_at_any_slot_gives_the_uninterrupted_data(model, stepwise, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "load.csv").write_text("time,a,b\n0,10,20\n1,30,0\n2,5,5\n")
    np.save("h.npy", 1e-6 * reference.rayleigh(np.random.default_rng(0), 150, 8).reshape(25, 6, 8))
    # The fallback and `fair` shrink stretches to one slot. Without them, blocks cut stretches.
    settings = BASE | {"macro.fallback": stepwise} | MODELS[model]
    policies = list(BUILT_IN) if stepwise else ["alg2", "alg2-static", "greedy"]
    stops = (1, 11, 20, 33, 36) if stepwise else (1, 7, 10, 11, 20, 21, 30, 47, 60)
    whole = run_until(drop(settings, policies=policies), stops[-1], 60, {})
    pieces, saved = {}, None
    for stop in stops:
        made = drop(settings, policies=policies, saved=saved)
        run_until(made, stop, 2, pieces)
        checkpoint.save(made, tmp_path / "state.npz")
        saved = (stop, tmp_path / "state.npz")
    assert pieces.keys() == whole.keys()
    for name in whole:
        assert pieces[name].to_pandas().equals(whole[name].to_pandas()), name  # NaN equals NaN
    slots = whole["slots"].to_pandas()
    assert not slots.isna().any().any()
    assert (slots.groupby("policy").throughput_with_saps_bps.sum() > 0).all()


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return (open, (str(self.path), "w"))


@pytest.mark.parametrize("form", ["pickle", "npz", "cut short"])
def test_a_bad_checkpoint_is_refused_and_never_unpickled(form, tmp_path):
    path, trap = tmp_path / "state.npz", Trap(tmp_path / "sprung")
    if form == "pickle":
        path.write_bytes(pickle.dumps(trap))
    else:
        np.savez(path, tree=np.array([trap], object))
    if form == "cut short":
        path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(ValueError, match="damaged"):
        drop(saved=(5, path))
    assert not trap.path.exists()
