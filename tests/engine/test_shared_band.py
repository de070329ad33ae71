import numpy as np
import pytest

from tests.support import one_link, simulate, stepped

pytestmark = pytest.mark.filterwarnings("ignore:traffic.hold_slots")
WITH = "throughput_with_saps_bps"
SHARED = {"backhaul.band": "shared", "service.model": "elastic", "traffic.model": "full-buffer"}


def relay():
    """Without fading, the backhaul carries 8 bit/s/Hz, access 3 and the macro 8."""
    settings = one_link(10 * np.log10(255)) | {"saps.power_dbm": 24.02 + 10 * np.log10(7)}
    steady = settings["backhaul"] | {"fading": "rician", "rician_k_db": 100, "path_loss": "paper"}
    return settings | {"backhaul": steady, "access": steady, "macro": settings["macro"] | steady}


@pytest.mark.parametrize(("share", "used"), [(0.1, 0.1), (0.5, 0.5), ("auto", 3 / 11)])
def test_a_half_duplex_relay_carries_the_lesser_of_its_two_hops(share, used):
    run = simulate(relay(), SHARED, {"backhaul.time_share": share})
    summary = run.summary().iloc[0]
    assert summary.time_share == pytest.approx(used, rel=1e-3)
    assert summary[WITH] == pytest.approx(1e7 * min(8 * used, 3 * (1 - used)), rel=1e-3)
    assert summary.throughput_without_saps_bps == pytest.approx(8e7, rel=1e-3)
    assert summary.gain == pytest.approx(summary.gain_per_hz)
    if share == 0.1:
        assert summary.hub_power_w == pytest.approx(0.1 * summary.macro_power_w, rel=1e-3)


@pytest.mark.parametrize("model", ["whole-sap", "per-user", "elastic"])
def test_the_automatic_split_is_about_as_good_as_the_best_fixed_one(model):
    def carried(share):
        load = {"service.model": model, "traffic.model": "constant", "traffic.rate_mbps": 8}
        settings = {"backhaul.time_share": share, "users.per_sap": 3, "run.slots": 50}
        return stepped(SHARED, load, settings, drops=2)[WITH].mean()

    assert carried("auto") > 0.95 * max(map(carried, (0.2, 0.35, 0.5, 0.65, 0.8)))
