"""The full-power SINR, against link budgets that are worked out from the layout."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetnet_sim as hs
from hetnet_sim.calibration.cases import measure

# The intercept at 1 km and the slope of TR 36.814's macro and pico path loss, in dB.
MACRO_LOSS = (128.1, 37.6)
PICO_LOSS = (140.7, 36.7)
NO_SHADOWING = {f"{link}.shadowing_db": 0 for link in ("backhaul", "access", "macro")}


def budget(receivers, transmitters, loss, eirp_dbm, least_m):
    """(receivers, transmitters) in milliwatts."""
    distance_km = np.maximum(abs(receivers[:, None] - transmitters), least_m) / 1e3
    return 10 ** ((eirp_dbm - loss[0] - loss[1] * np.log10(distance_km)) / 10)


@pytest.mark.parametrize("band", ["separate", "shared"])
def test_each_hop_hears_all_its_other_transmitters_at_full_power(small, band):
    settings = {
        "run": {"slots": 1, "drops": 1, "policies": ["alg2"]},
        "network": {"layout": "hex", "wrap_around": False},
        "hub.power_dbm": 33,
        "saps.power_dbm": 21,
        "macro.power_dbm": 43,
        "backhaul": {"path_loss": "tr36814-macro", "bandwidth_mhz": 40, "band": band},
    }
    run = hs.simulate(small(settings | NO_SHADOWING))
    nodes = run.layout()
    hubs, saps, users = (
        nodes.loc[nodes["kind"] == kind, ["x_m", "y_m"]].to_numpy() @ [1, 1j]
        for kind in ("hub", "sap", "user")
    )
    user_mhz = 40 if band == "shared" else 10
    for hop, received, mhz, noise_figure_db in (
        ("backhaul", budget(saps, hubs, MACRO_LOSS, 33 + 5, 10), 40, 10),
        ("access", budget(users, saps, PICO_LOSS, 21 + 5 - 20, 10), user_mhz, 9),
        ("macro", budget(users, hubs, MACRO_LOSS, 43 + 14 - 20, 35), user_mhz, 9),
    ):
        signal = received.diagonal() if hop == "access" else received.max(axis=1)
        noise = 10 ** ((-173.98 + noise_figure_db) / 10) * mhz * 1e6
        sinr = signal / (noise + received.sum(axis=1) - signal)
        found = run.geometry().query("hop == @hop")
        assert_allclose(found["sinr_db"], 10 * np.log10(sinr), atol=1e-6)
        assert_allclose(found["snr_db"], 10 * np.log10(signal / noise), atol=1e-6)


def test_the_macro_curve_is_the_one_that_is_calibrated_against_3gpp(small):
    scenario = small({"run.slots": 1, "network.sectors": 3, "macro.path_loss": "tr38901-uma"})
    found = hs.simulate(scenario).geometry().query("hop == 'macro'")
    assert_allclose(found["sinr_db"], measure(scenario)["sinr_db"])


def test_on_one_carrier_the_users_of_a_lone_sap_hear_the_macro_station(small):
    tiers = {"macro.serves_users": True, "access.carrier": "macro", "users.cell_selection": "power"}
    one_sap = {"saps.count": 1, "users.per_sap": 30, "saps.radius_m": 200, "run.slots": 1}
    settings = tiers | one_sap | {"run.drops": 1, "service.model": "elastic"}
    run = hs.simulate(small(settings), policies=["alg2"])
    links = run.geometry().set_index(["hop", "node"])
    access = links.loc["access"]
    users = run.layout().query("kind == 'user'")
    assert 0 < len(access) == (users.serving == 0).sum() < 30
    macro_snr = 10 ** (links.loc["macro"].snr_db[access.index] / 10)
    assert_allclose(access.sinr_db, access.snr_db - 10 * np.log10(1 + macro_snr))
