"""Whole runs on random scenarios from the far ends of the schema."""

import numpy as np
import pytest

from hetnet_sim.policies.registry import BUILT_IN
from tests.support import simulate

CHOICES = {
    "hub.antennas": [1, 2, 16],
    "hub.power_dbm": [-100, 30, 100],
    "saps.count": [1, 2, 9],
    "saps.power_dbm": [-100, 30, 100],
    "saps.radius_m": [10, 3000],
    "users.per_sap": [1, 3],
    "users.penetration_loss_db": [0, 200],
    "cell.radius_m": [0.01, 300, 1e5],
    "backhaul.shadowing_db": [0, 30],
    "backhaul.bandwidth_mhz": [1e-3, 10, 1e5],
    "backhaul.antenna_correlation": [0, 0.999999],
    "backhaul.path_loss": ["paper", "tr38901-uma"],
    "access.shadowing_db": [0, 30],
    "macro": [{"fallback": True}, {"fading": "rician", "rician_k_db": 100, "power_dbm": 100}],
    "csi.error_db": [None, -0.01],
    "control.margin_db": [0, 60],
    "control.outage_target": [None, 0.3],
    "mobility": [{}, {"speed_mps": 500, "update_slots": 2}],
    "traffic": [
        {"hold_slots": 1, "min_sinr_db": -100, "max_sinr_db": 100},
        {"hold_slots": 3},
        {"model": "constant", "rate_mbps": 1e6},
        {"model": "on-off", "rate_mbps": 1e-6, "on_s": 0.002, "off_s": 0.002},
        {"model": "ftp3", "files_per_s": 1e5, "file_size_mb": 1e-6, "buffer_files": 3},
    ],
}


@pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(20))
def test_no_crash_no_nan_and_no_limit_exceeded(seed):
    rng = np.random.default_rng(seed)
    settings = {key: values[rng.integers(len(values))] for key, values in CHOICES.items()}
    size = {"run.slots": 5, "run.seed": seed, "control.work_limit": 300}
    run = simulate(settings, size, policies=list(BUILT_IN))
    slots, links = run.slots(), run.links()
    for frame in (slots, links):
        assert np.isfinite(frame.select_dtypes("number")).all().all()
    assert slots.hub_power_w.max() <= 10 ** (settings["hub.power_dbm"] / 10 - 3) * (1 + 1e-8)
    served = links.query("reason == 'served'")
    assert (served.sinr >= served.target_sinr * (1 - 1e-6)).all()
    if settings["csi.error_db"] is None:
        assert "outage" not in set(links.query("policy != 'alg2-static'").reason)
    assert len(run.summary()) == len(BUILT_IN)
