"""What the traces say, against the same things worked out another way."""

import numpy as np
import pytest

import hetnet_sim as hs
from hetnet_sim.solvers import reference as twins
from hetnet_sim.traces.schema import LOSSES
from tests import reference
from tests.support import STATIC, drop, outside_file, simulate

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
NOISE_W = 10 ** (-93.98 / 10) / 1e3


def test_link_budgets_and_targets_follow_the_scenario():
    plain = {f"{hop}.shadowing_db": 0 for hop in ("backhaul", "access", "macro")}
    traffic = {"traffic.model": "constant", "traffic.rate_mbps": 6, "users.per_sap": 3}
    run = simulate(plain, traffic, {"backhaul.bandwidth_mhz": 20, "run.slots": 1})
    nodes, links = run.layout(), run.links().set_index("hop")
    saps, users = (
        (nodes.x_m + 1j * nodes.y_m)[nodes.kind == kind].to_numpy() for kind in ("sap", "user")
    )
    apart = np.abs(users - np.repeat(saps, 3))
    assert 10 <= apart.min() <= apart.max() <= 30
    expected = {
        "backhaul": (5 - 128 - 37.6 * np.log10(np.abs(saps) / 1e3), 2 ** (18 / 20) - 1),
        "access": (5 - 20 - 140.7 - 36.7 * np.log10(apart / 1e3), 2 ** (18 / 10) - 1),
        "macro": (14 - 20 - 128.1 - 37.6 * np.log10(np.abs(users) / 1e3), 2 ** (6 / 10) - 1),
    }
    for hop, (gain_db, target) in expected.items():
        np.testing.assert_allclose(links.gain_db[hop], gain_db)
        np.testing.assert_allclose(links.target_sinr[hop], target)


def test_a_slots_outcome_is_that_of_the_plain_method_on_its_channels():
    made = drop({"hub.antennas": 4, "cell.radius_m": 1000, "saps.count": 10}, policies=["alg1"])
    for _ in range(10):
        made.advance(1)
        world, links = made.world, made.recorder.take_tables()["links"].to_pandas()
        for hop, state, noise in (
            ("backhaul", world.channels.backhaul, NOISE_W),
            ("macro", world.channels.macro, NOISE_W / 10**0.1),
        ):
            rows = links[links.hop == hop]
            served, power = twins.admit(
                state.true[0] / np.sqrt(noise), rows.target_sinr.to_numpy(), 1.0
            )
            np.testing.assert_array_equal(rows.reason == "served", served)
            assert rows.power_w.sum() == pytest.approx(power, rel=1e-5)
        access = links[links.hop == "access"]
        heard = twins.downlink_sinr(
            np.sqrt(world.channels.access_gains[0]),
            np.eye(10),
            access.power_w.to_numpy(),
            NOISE_W / 10**0.1,
        )
        np.testing.assert_allclose(access.sinr, heard)


def test_a_lone_link_is_served_as_often_as_rayleigh_fading_allows():
    lone = {"hub.antennas": 1, "saps.count": 1, "cell.radius_m": 1000, "backhaul.shadowing_db": 0}
    run = simulate(STATIC, lone, {"run.slots": 4000, "run.seed": 3}, policies=["greedy"])
    link = run.links().iloc[0]
    expected = np.exp(-link.target_sinr * NOISE_W / 10 ** (link.gain_db / 10))
    assert 0.1 < expected < 0.9
    assert run.slots().served_saps.mean() == pytest.approx(expected, abs=0.025)


def test_throughput_counts_only_users_whose_two_hops_are_on_target():
    run = simulate({"macro.fallback": True, "cell.radius_m": 900}, policies=["alg2-static"])
    slots, links = run.slots(), run.links()
    ok = (links.sinr >= links.target_sinr * (1 - 1e-6)) & (links.target_sinr > 0)
    met = {hop: ok[links.hop == hop].to_numpy().reshape(60, 6) for hop in links.hop.unique()}
    rates = 10e6 * np.log2(1 + links[links.hop == "macro"].target_sinr.to_numpy().reshape(60, 6))
    through = met["backhaul"] & met["access"]
    for name, mask in (
        ("with_saps", through),
        ("without_saps", met["macro"]),
        ("fallback", met["fallback"]),
    ):
        assert mask.any()
        np.testing.assert_allclose(slots[f"throughput_{name}_bps"], (rates * mask).sum(axis=1))
    assert not (through & met["fallback"]).any()
    assert slots.admitted_saps.sum() > slots.served_saps.sum() == met["backhaul"].sum()
    np.testing.assert_allclose(
        slots[[*LOSSES, "throughput_with_saps_bps"]].sum(axis=1), slots.offered_bps
    )


def test_a_sap_without_demand_is_idle_not_rejected():
    run = simulate({"traffic.model": "constant", "traffic.rate_mbps": 0}, policies=["alg1", "alg2"])
    assert set(run.links().reason) == {"idle"}
    assert not run.slots()[["admitted_saps", "hub_power_w"]].to_numpy().any()


@pytest.mark.parametrize("association", ["home", "strongest"])
def test_a_failed_sap_serves_nobody_until_it_returns(association):
    events = [
        {"kind": "sap-fails", "at_s": 0.01, "sap": 2},
        {"kind": "sap-returns", "at_s": 0.03, "sap": 2},
    ]
    run = simulate(STATIC, {"events": events, "users.association": association})
    down = run.links().query("10 <= slot < 30 and sap == 2 and hop != 'macro'")
    assert not down.power_w.any()
    assert set(down.reason) == {"sap_down" if association == "home" else "idle"}
    assert run.slots().query("solved").slot.tolist() == [0, 10, 30]
    lost = run.slots().query("unserved_sap_down_bps > 0").slot.tolist()
    assert lost == (list(range(10, 30)) if association == "home" else [])


def test_gains_follow_moving_users_and_nobody_stays_beyond_the_hysteresis():
    moving = {"mobility": {"speed_mps": 400, "update_slots": 5, "range_m": 300}, "run.slot_ms": 20}
    made = drop(moving, {"access.shadowing_db": 0, "users.per_sap": 4, "cell.radius_m": 200})
    start = made.world.users
    while made.slot < 60:
        made.advance(60)
    world = made.world
    apart = np.maximum(np.abs(world.users[:, None] - world.saps), 10)
    gains_db = -155.7 - 36.7 * np.log10(apart / 1e3)
    np.testing.assert_allclose(10 * np.log10(world.channels.access.gains), gains_db)
    assert (world.users != start).all()
    assert (gains_db.max(axis=1) - gains_db[np.arange(24), world.topology.serving]).max() <= 3
    assert "handover" in made.recorder.take_tables()["events"]["cause"].to_pylist()


def test_policies_see_the_estimate_so_errors_cost_outage_and_a_margin_buys_it_back():
    def outage(settings):
        return simulate(settings, policies=["alg1"]).summary().outage[0]

    noisy = {"csi.error_db": -45, "control.trust_estimate": True}
    assert outage({}) == 0
    assert outage(noisy) > 0.3
    assert outage(noisy | {"control.margin_db": 4}) < 0.1


def test_replayed_channels_are_the_files_and_set_the_large_scale_gains(tmp_path):
    channels = 1e-3 * reference.rayleigh(np.random.default_rng(0), 50 * 6, 8).reshape(50, 6, 8)
    np.save(tmp_path / "h.npy", channels.transpose(2, 1, 0))
    replay = {"file": tmp_path / "h.npy", "axes": "antenna,sap,slot", "file_gain_db": -60}
    settings = {"backhaul": replay | {"window_slots": 20, "loop": True}}
    run = simulate(STATIC, settings, policies=["alg1", "alg2"])
    links = run.links(policy="alg1").query("hop == 'backhaul'").set_index("slot")
    for slot, window in ((3, slice(20)), (45, slice(40, 50)), (57, slice(20))):
        rows = links.loc[slot]
        answer = hs.admit(1e-3 * channels[slot % 50], rows.target_sinr, 1.0, NOISE_W)
        np.testing.assert_allclose(rows.power_w, answer.powers, rtol=1e-6)
        power = np.mean(np.abs(channels[window]) ** 2, axis=(0, 2))
        np.testing.assert_allclose(rows.gain_db, 10 * np.log10(power) - 60)
    assert run.slots(policy="alg2").query("solved").slot.tolist() == [0, 20, 40, 50]
    with pytest.raises(ValueError, match=r"hub\.antennas"):
        simulate(settings, {"hub.antennas": 4})
    with pytest.raises(ValueError, match=r"backhaul\.loop"):
        simulate({"backhaul": replay})


def test_sites_from_a_file_become_the_saps(tmp_path):
    (tmp_path / "sites.csv").write_text("name,x,y\nA,100,0\nfar,5000,0\nB,0,-250\n")
    saps = simulate({"saps.file": tmp_path / "sites.csv"}).layout().query("kind == 'sap'")
    assert saps[["name", "x_m", "y_m"]].to_numpy().tolist() == [["A", 100, 0], ["B", 0, -250]]


def test_linknyc_has_21_sites_near_the_hub():
    hub = {"hub.latitude": 40.7484, "hub.longitude": -73.9857, "cell.radius_m": 400}
    run = simulate(hub, {"saps.file": outside_file("sites/LinkNYC_Locations.csv")})
    assert (run.layout().kind == "sap").sum() == 21
