"""Sharing an array in frequency, access planned on real load, and power for the rates sent."""

import numpy as np
import pandas as pd
import pytest

import hetnet_sim as hs
from tests.laws.observation import WITHOUT as MACRO_ARM
from tests.laws.observation import observe
from tests.support import STATIC, FromRelease1, one_link, simulate, stepped
from tests.time_sharing import random_load, share_of_reference

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
WITH, WITHOUT = "throughput_with_saps_bps", "throughput_without_saps_bps"
ELASTIC = {"service.model": "elastic"}
ALL_ON_SAPS = {"macro.serves_users": False}
FULL = ELASTIC | {"traffic.model": "full-buffer"}
NR = {"service.rates": "nr-256qam"}
STEADY = {"fading": "rician", "rician_k_db": 100}


def constant(mbps):
    return {"traffic.model": "constant", "traffic.rate_mbps": mbps}


def means(preset, settings, policy="alg2", slots=4, drops=1):
    scenario = hs.load_scenario(preset, settings | {"run.slots": slots})
    rows = [hs.Simulation(scenario, [policy], drop=n).step(slots) for n in range(drops)]
    return pd.concat(rows).mean(numeric_only=True)


def alike_users(count, snr_db):
    """One antenna, and users who all have this SNR from the macro station, without fading."""
    settings = one_link(snr_db) | {"users.per_sap": count, "cell.radius_m": 100, "run.slots": 2}
    return settings | {"macro": settings["macro"] | STEADY}


@pytest.mark.parametrize("policy", ["alg1", "alg2", "alg2-static", "greedy", "fair", "sus"])
@pytest.mark.parametrize("model", ["per-user", "elastic"])
def test_one_antenna_serves_many_users_in_turn(model, policy):
    """The link carries 80 Mbit/s, and 16 users want 64."""
    settings = alike_users(16, 10 * np.log10(255)) | constant(4) | {"service.model": model}
    assert stepped(settings, policies=[policy])[WITHOUT].tolist() == pytest.approx([64e6] * 2)
    assert stepped(settings, {"service.subbands": 1}, policies=[policy])[WITHOUT].max() < 24e6


def test_a_heavy_user_among_light_ones_spans_subbands():
    def rates(now):
        return np.array([40e6] + [2e6] * 15)

    settings = alike_users(16, 10 * np.log10(255)) | {"service.model": "per-user"}
    assert simulate(settings, models={"traffic": rates}).summary()[WITHOUT][0] == pytest.approx(
        70e6
    )


@pytest.mark.parametrize("antennas", [1, 4])
def test_greedy_and_alg2_carry_what_free_time_sharing_would(antennas):
    shares = np.array([share_of_reference(random_load(antennas, seed)) for seed in range(10)])
    greedy, alg2 = shares.T
    assert greedy.mean() > 0.96 and greedy.min() > 0.8 and alg2.mean() > 0.97 * greedy.mean()


def test_a_users_policy_has_one_band_unless_it_asks_for_more():
    calls = {}

    class OneBand(FromRelease1):
        def decide(self, slot):
            if slot.hop == "macro":
                calls.setdefault(type(self).__name__, []).append((slot.subband, slot.subbands))
            return super().decide(slot)

    class ManyBands(OneBand):
        per_subband = True

    settings = alike_users(16, 10 * np.log10(255)) | constant(4) | ELASTIC | {"run.slots": 1}
    carried = stepped(settings, policies=[OneBand, ManyBands]).set_index("policy")[WITHOUT]
    assert calls == {"OneBand": [(0, 1)], "ManyBands": [(k, 16) for k in range(16)]}
    assert carried["ManyBands"] > 2 * carried["OneBand"]


def test_alg2_stays_cached_on_subbands():
    settings = STATIC | ELASTIC | constant(1) | {"users.per_sap": 8, "run.slots": 10}
    solves = simulate(settings).events().query("kind == 'solve'")
    assert solves.slot.tolist() == [0, 0]


def test_a_kilobit_a_second_is_served_among_close_saps():
    close = {"cell.radius_m": 100, "users.penetration_loss_db": 0}
    row = means("quickstart", close | ELASTIC | NR | constant(0.001), drops=3)
    assert row[WITH] / row.offered_bps >= 0.995


def test_a_light_load_is_served_across_sectors_under_an_mcs_table():
    row = means("urban-network", constant(0.5) | ALL_ON_SAPS, slots=2)
    assert min(row[WITH], row[WITHOUT]) / row.offered_bps > 0.98


def test_a_macro_station_with_four_antennas_carries_a_hundred_light_users():
    crowd = {"cell.radius_m": 200, "saps.count": 4, "users.per_sap": 25, "macro.power_dbm": 46}
    row = means("paper-small", crowd | ELASTIC | NR | constant(1))
    assert row[WITH] < row[WITHOUT] == pytest.approx(100e6)


def test_saps_do_not_plan_for_interference_that_is_never_sent():
    dense = {"cell.radius_m": 150, "saps.count": 64, "users.association": "strongest"}
    assert means("paper-small", dense | FULL, "fair", slots=100)[WITH] > 300e6


def test_the_elastic_fallback_is_offered_what_the_saps_leave():
    settings = one_link(30) | ELASTIC | constant(60) | {"macro.fallback": True, "run.slots": 2}
    settings["backhaul"] = settings["backhaul"] | STEADY
    settings["macro"] = settings["macro"] | STEADY
    settings["hub"] = settings["hub"] | {"power_dbm": settings["hub"]["power_dbm"] - 30}  # 0 dB
    row = stepped(settings).iloc[0]
    assert [row[WITH], row.throughput_fallback_bps] == pytest.approx([10e6, 50e6], rel=1e-3)


def test_a_network_radiates_no_more_for_a_budget_that_it_cannot_use():
    low, high = (
        means("urban-network", ALL_ON_SAPS | {"network.rings": 1, "hub.power_dbm": dbm}, slots=2)
        for dbm in (50, 70)
    )
    assert high[WITH] == pytest.approx(low[WITH], rel=0.01)
    assert high.hub_power_w == pytest.approx(low.hub_power_w, rel=0.2)


def test_per_user_service_keeps_up_with_the_papers_in_a_network():
    whole = means("seven-sites", {}, slots=2, drops=2)
    sharing = {"service.model": "per-user", "service.sharing": "max-throughput"}
    per_user = means("seven-sites", sharing, slots=2, drops=2)
    assert (per_user[[WITH, WITHOUT]] > 0.97 * whole[[WITH, WITHOUT]]).all()


@pytest.mark.parametrize("model", ["whole-sap", "per-user", "elastic"])
def test_overhead_takes_its_share_of_every_link(model):
    """80 Mbit/s without overhead, and so 60 with a quarter of it."""
    link = alike_users(1, 10 * np.log10(255)) | {"service": {"model": model, "overhead": 0.25}}
    link["backhaul"] = link["backhaul"] | STEADY
    fits, too_much = (stepped(link, constant(mbps)).iloc[0] for mbps in (59, 61))
    assert [fits[WITH], fits[WITHOUT]] == pytest.approx([59e6] * 2)
    expected = 60e6 if model == "elastic" else 0.0
    assert [too_much[WITH], too_much[WITHOUT]] == pytest.approx([expected] * 2, rel=1e-3)


def test_a_link_under_the_lowest_mcs_carries_only_what_fits_in_a_part_of_the_band():
    least_sinr = 10**0.2 * (2 ** (2 * 120 / 1024) - 1)
    link = alike_users(1, 10 * np.log10(least_sinr / 2)) | ELASTIC | NR  # 1.17 Mbit/s in half
    assert stepped(link, constant(1.1))[WITHOUT].tolist() == pytest.approx([1.1e6] * 2)
    assert not stepped(link, constant(1.25))[WITHOUT].any()
    macro = simulate(link, constant(1.1)).links().query("hop == 'macro'")
    np.testing.assert_allclose(macro[["target_sinr", "sinr"]], least_sinr, rtol=1e-5)


def test_the_power_of_a_lone_link_is_that_of_shannons_formula():
    settings = alike_users(1, 30) | ELASTIC | constant(20)
    run = observe(settings | {"run.policies": ["greedy"]}, 1)
    assert run.delivered(MACRO_ARM).sum() == pytest.approx(20e6)
    assert run.powers("macro")[0] / run.hops["macro"].budget == pytest.approx(3 / 1000, rel=1e-3)


@pytest.mark.parametrize("subbands", ["auto", 4, 64])
def test_alg2_static_takes_no_subbands_that_its_receivers_do_not_fit_in(subbands):
    heavy = NR | constant(30) | {"service.model": "per-user", "cell.radius_m": 300}
    one, many = (
        means("paper-small", heavy | {"service.subbands": count}, "alg2-static", drops=4)
        for count in (1, subbands)
    )
    assert (many[[WITH, WITHOUT]] >= one[[WITH, WITHOUT]]).all() and one[WITHOUT] > 0


def test_many_small_users_in_round_robin_carry_about_what_elastic_service_does():
    crowd = NR | constant(0.1) | {"cell.radius_m": 200, "saps.count": 4, "users.per_sap": 100}
    crowd["control.baseline_policy"] = "alg2-static"
    per_user, elastic = (
        means("paper-small", crowd | {"service.model": model})[WITH]
        for model in ("per-user", "elastic")
    )
    assert per_user > 0.8 * elastic


@pytest.mark.parametrize("model", ["per-user", "elastic"])
def test_a_failed_hub_radiates_nothing(model):
    failure = {"events": [{"kind": "hub-fails", "at_s": 0, "hub": 0}], "service.model": model}
    row = means("paper-small", constant(2) | failure)
    assert not row[["hub_power_w", "macro_power_w", WITH, WITHOUT]].any()


def test_a_useless_estimate_carries_about_what_a_fixed_rate_would():
    """Rayleigh fading at 20 dB loses a tenth of the blocks at 10.2 dB, which is 3.5 bit/s/Hz."""
    settings = one_link(20) | FULL | {"csi.delay_slots": 1, "run.slots": 700}
    assert stepped(settings)[WITHOUT][200:].mean() > 0.6 * 0.9 * 35e6
    fixed_rate = settings | constant(5) | {"service.model": "per-user"}
    assert stepped(fixed_rate)[WITHOUT][200:].mean() > 0.6 * 5e6


def test_many_blocks_on_one_antenna_do_not_throw_the_outer_loop():
    crowd = {"hub.antennas": 1, "saps.count": 24, "cell.radius_m": 100, "macro.power_dbm": 46}
    settings = crowd | ELASTIC | constant(8) | {"csi.error_db": -20, "run.slots": 60}
    carried = stepped(settings)[WITHOUT].to_numpy()
    assert carried[10:].mean() > 0.9 * carried[0]


def test_a_failure_that_the_estimate_has_not_shown_yet_does_not_throw_the_outer_loop():
    failure = {"events": [{"kind": "hub-fails", "at_s": 0.002, "duration_s": 0.002, "hub": 0}]}
    stale = {"csi.delay_slots": 1, "macro.doppler_hz": 5.0, "run.slots": 10}
    carried = stepped(one_link(20) | FULL | stale | failure)[WITHOUT].to_numpy()
    assert carried[6:].mean() > 0.8 * carried[:2].mean() > 0


@pytest.mark.parametrize(
    "settings",
    [
        {"users.per_sap": 4, "service.subbands": 16, "cell.radius_m": 200},
        {"network.layout": "hex", "network.coordination": "none", "saps.count": 1},
    ],
)
def test_the_same_rates_take_the_same_power_under_any_ample_budget(settings):
    low, high = (
        means("paper-small", settings | ELASTIC | constant(1) | {"macro.power_dbm": dbm}, "greedy")
        for dbm in (70, 93)
    )
    assert low[WITHOUT] == high[WITHOUT] > 0
    assert high.macro_power_w == pytest.approx(low.macro_power_w, rel=1e-3)


@pytest.mark.parametrize("model", ["per-user", "elastic"])
@pytest.mark.parametrize("sharing", ["round-robin", "proportional-fair", "max-throughput"])
def test_saps_that_drown_each_other_take_turns(model, sharing):
    """Each user hears all four SAPs at 24 dB. At once they carry 17 Mbit/s, and in turns 80."""
    link = one_link(60) | {"saps.count": 4, "cell.radius_m": 100, "hub.antennas": 8}
    access = link["backhaul"] | STEADY | {"path_loss": "paper"}
    saps = {"count": 4, "power_dbm": one_link(10 * np.log10(255))["hub"]["power_dbm"]}
    settings = link | {"access": access, "saps": saps, "run.slots": 2}
    settings |= {"service.model": model, "service.sharing": sharing}
    carried = [stepped(settings, constant(mbps))[WITH].tolist() for mbps in (19, 25)]
    in_overload = 80e6 if model == "elastic" else 75e6
    np.testing.assert_allclose(carried, [[76e6] * 2, [in_overload] * 2], rtol=1e-3)


def test_independent_sectors_do_not_all_give_way_to_interference_that_nobody_sends():
    """No two of these sectors can meet so high a rate at once, but each could alone."""
    crowded = {"network": {"layout": "hex", "spacing_m": 200, "coordination": "none"}}
    crowded |= {"saps.count": 1, "macro.power_dbm": 70, "service.model": "per-user"}
    run = observe(crowded | constant(160) | {"run.policies": ["greedy"]}, 16)
    once_margins_are_learnt = run.delivered(MACRO_ARM)[4:]
    assert once_margins_are_learnt.sum(axis=1).mean() >= 0.7 * 160e6


def test_saps_that_carry_all_their_demand_radiate_no_more_under_a_higher_limit():
    light = ELASTIC | NR | constant(3) | {"users.per_sap": 3, "saps.count": 1, "cell.radius_m": 50}
    low, high = (means("paper-small", light | {"saps.power_dbm": dbm}) for dbm in (40, 47))
    assert low[WITH] == high[WITH] == pytest.approx(9e6)
    assert high.sap_power_w == pytest.approx(low.sap_power_w, rel=0.01)


@pytest.mark.parametrize("policy", ["greedy", "alg2"])
@pytest.mark.parametrize("mbps", [15, 25, 38, 40])
def test_whole_rates_fill_an_array_whose_streams_are_all_at_the_top_mcs(mbps, policy):
    settings = {"cell.radius_m": 300, "saps.count": 12, "users.per_sap": 4, "macro.power_dbm": 46}
    settings |= {"service.model": "per-user", "service.rates": "nr-256qam"}
    settings |= {"traffic.model": "constant", "traffic.rate_mbps": mbps, "run.policies": [policy]}
    carried_mbps = observe(settings, 3).delivered(MACRO_ARM).sum(axis=1).mean() / 1e6
    four_streams_mbps = 4 * 10 * 8 * 948 / 1024
    assert 0.9 <= carried_mbps / (four_streams_mbps // mbps * mbps) <= 1 + 1e-9


def test_a_user_out_of_reach_does_not_make_the_outer_loop_accept_more_losses(tmp_path):
    settings = ELASTIC | constant(1)
    settings |= {"csi.error_db": -20, "run.policies": ["greedy"]}
    targets = []
    for far_m in (150, 90_000):
        file = tmp_path / f"{far_m}.csv"
        file.write_text(f"x_m,y_m\n100,0\n0,{far_m}\n")
        run = observe(settings | {"cell.radius_m": 100_000, "saps.file": str(file)}, 8)
        targets.append(run.hops["macro"].driver.link_adaptation.loss_targets[0])
    assert 0 < targets[1] < 3 * targets[0]
