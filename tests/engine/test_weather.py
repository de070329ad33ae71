"""Gases, rain and the SAPs' antennas, in a running drop."""

import numpy as np
import pytest

import hetnet_sim as hs
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.radio.antennas import ReceiveAntenna
from hetnet_sim.units import to_db
from tests.support import STATIC, drop, scenario, simulate

LINKS = ("backhaul", "access", "macro")
HEX = {"network.layout": "hex", "saps.count": 3, "cell.radius_m": 1000}
SHOWER = {"kind": "rain", "at_s": 0.01, "duration_s": 0.02, "rain_mm_h": 50}


def at(carrier_ghz):
    return {link: {"path_loss": "tr38901-umi", "carrier_ghz": carrier_ghz} for link in LINKS}


def gains_db(world):
    channels = world.channels
    models = (channels.to_saps.all_gains, channels.access.gains, channels.to_users.all_gains)
    return [to_db(gains) for gains in models]


def lengths_km(world):
    """Of the three kinds of link, from the positions and the default heights."""
    ends = (
        (world.saps[:, None], 10, 25 - 10),
        (world.users[:, None] - world.saps, 10, 10 - 1.5),
        (world.users[:, None], 35, 25 - 1.5),
    )
    return [np.hypot(np.maximum(abs(apart), least), drop_m) / 1e3 for apart, least, drop_m in ends]


def warnings_of(*settings):
    return " ".join(read_inputs(scenario(*settings), ["alg2"]).warnings)


@pytest.mark.parametrize(
    ("carrier_ghz", "weather", "db_per_km", "tolerance"),
    [
        (60, {"gases": True}, 14.78, 1e-3),
        # From table 5 of P.838, which is for level paths. The steepest here are a little off it.
        (28, {"rain_mm_h": 40}, 0.1964 * 40**0.9277, 0.05),
        (28, {"rain_mm_h": 40, "polarisation": "horizontal"}, 0.2051 * 40**0.9679, 0.05),
    ],
)
def test_every_link_loses_in_proportion_to_its_length(carrier_ghz, weather, db_per_km, tolerance):
    clear = drop(at(carrier_ghz)).world
    lossy = drop(at(carrier_ghz), {"weather": weather}).world
    for before, after, km in zip(gains_db(clear), gains_db(lossy), lengths_km(clear), strict=True):
        np.testing.assert_allclose(before - after, db_per_km * km, rtol=tolerance)
        assert np.median((before - after) / km) == pytest.approx(db_per_km, rel=2e-3)


def test_a_shower_is_steady_rain_while_it_lasts_and_the_latest_counts():
    lull = {"kind": "rain", "at_s": 0.015, "duration_s": 0.005, "rain_mm_h": 0}
    running = drop(at(28), STATIC, {"weather.rain_mm_h": 5, "events": [SHOWER, lull]})
    for slots, rain_mm_h in ((10, 5), (5, 50), (5, 0), (10, 50), (1, 5)):
        running.advance(slots)
        steady = drop(at(28), STATIC, {"weather.rain_mm_h": rain_mm_h})
        for ours, theirs in zip(gains_db(running.world), gains_db(steady.world), strict=True):
            np.testing.assert_array_equal(ours, theirs)


def test_rain_wakes_the_cached_controller():
    clear_paths = {"backhaul.los": "always", "backhaul.antenna_gain_db": -5}
    run = simulate(at(28), STATIC, clear_paths, {"events": [SHOWER]}, policies=["alg2-static"])
    solves = run.events().query("kind == 'solve' and hop == 'backhaul'")
    assert solves[["slot", "cause"]].values.tolist() == [
        [0, "start"],
        [10, "rain"],
        [30, "rain-ends"],
    ]
    admitted = run.slots()["admitted_saps"]
    assert admitted[10] < admitted[9] == admitted[30]


def test_rain_keeps_to_real_time_in_a_span():
    storm = {"kind": "rain", "at_s": 5000, "duration_s": 1200, "rain_mm_h": 50}
    span = {"run.span": "3h", "run.window": "1h", "run.slots": 4, "run.warmup_slots": 0}
    run = simulate(at(28), STATIC, span, {"events": [storm], "weather.r001_mm_h": 42})
    slots = run.slots().set_index("slot")
    gains = run.links().query("hop == 'backhaul' and node == 0").set_index("slot")["gain_db"]
    wet = slots[gains < gains[0]]
    assert wet["time_s"].between(5000, 6200).all()
    assert wet["weight_s"].sum() == pytest.approx(1200)
    solves = run.events().query("kind == 'solve' and hop == 'backhaul'")
    assert solves["cause"].tolist() == ["start", "rain", "rain-ends"]
    assert run.summary()["availability_mean"].item() == pytest.approx(
        run.budget()["availability"].mean()
    )


def test_the_antenna_halves_the_power_at_half_its_beamwidth_in_any_plane():
    offsets = 100 * np.exp(1j * np.radians([[175, -175, 175, 0]]))
    slopes = np.radians([[0, 0, 10, 0]])
    gains = ReceiveAntenna(20, 20).gains(offsets, slopes, np.array([0]))
    np.testing.assert_allclose(to_db(gains), [[20, 17, 17, -10]])


@pytest.mark.parametrize("fading", ["rayleigh", "tr38901"])
def test_a_sap_keeps_its_own_hub_and_rejects_others_also_after_a_failure(fading):
    failure = {"events": [{"kind": "hub-fails", "at_s": 0.001, "hub": 0}]}
    network = (at(28), HEX, failure, {"backhaul.fading": fading, "network.sectors": 3})
    plain = drop(*network)
    aimed = drop(*network, {"saps.beamwidth_deg": 10})
    for slots in (1, 1):
        plain.advance(slots)
        aimed.advance(slots)
        before, after = (each.world.channels.backhaul for each in (plain, aimed))
        np.testing.assert_array_equal(before.sectors, after.sectors)
        rejection_db = to_db(before.model.all_gains / after.model.all_gains)
        own_site = np.arange(21) // 3 == after.sectors[:, None] // 3
        assert not rejection_db[own_site].any()
        assert np.median(rejection_db[~own_site]) == pytest.approx(30)
    assert after.sectors.min() >= 3


def test_directional_saps_hear_less_interference():
    network = (at(28), HEX, {"backhaul.los": "always", "backhaul.antenna_gain_db": 25})
    shares = [
        simulate(*network, {"saps.beamwidth_deg": width, "run.slots": 5}).summary()
        for width in (None, 10)
    ]
    plain, aimed = (each["interference_share"].item() for each in shares)
    assert aimed < plain / 3


def test_gases_that_are_off_are_reported_where_they_would_cost_a_decibel(tmp_path):
    assert "backhaul: gases are off, but at 60 GHz they would cost 8.9 dB" in warnings_of(at(60))
    assert "access: gases" not in warnings_of(at(60))  # 30 m
    assert "gases" not in warnings_of(at(60), {"weather.gases": True})
    assert "gases" not in warnings_of(at(28))
    for far_m, warned in ((60, False), (75, True)):
        (sites := tmp_path / "sites.csv").write_text(f"x_m,y_m\n20,0\n0,{far_m}\n")
        assert ("backhaul: gases" in warnings_of(at(60), {"saps.file": str(sites)})) == warned


def test_idle_keys_are_reported():
    assert "beamwidth_deg has no effect with one hub" in warnings_of({"saps.beamwidth_deg": 10})
    assert "polarisation has no effect" in warnings_of({"weather.polarisation": "horizontal"})
    old_model = {"backhaul.carrier_ghz": 28, "weather.rain_mm_h": 5}
    assert "acts only on gases and rain" in warnings_of(old_model)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"kind": "rain"}, "rain_mm_h is required for rain"),
        ({"kind": "surge", "rain_mm_h": 5}, "rain_mm_h does not belong to surge"),
        (SHOWER | {"sap": 0}, "sap does not belong to rain"),
        (SHOWER | {"hub": 0}, "hub does not belong to rain"),
    ],
)
def test_a_wrong_event_is_refused(event, message):
    with pytest.raises(InputError, match=message):
        hs.load_scenario("quickstart", {"events": [{"at_s": 0} | event]})
