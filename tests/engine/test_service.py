"""Per-user and elastic service, from light load to overload."""

import numpy as np
import pytest
from scipy.special import exp1

import hetnet_sim as hs
from hetnet_sim.policies.registry import BUILT_IN
from tests import reference
from tests.support import STATIC, FromRelease1, one_link, scenario, simulate, stepped

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
WITH, WITHOUT = "throughput_with_saps_bps", "throughput_without_saps_bps"
FLEXIBLE = ["per-user", "elastic"]
FULL = {"service.model": "elastic", "traffic.model": "full-buffer"}
FILES = {"traffic.model": "ftp3", "traffic.file_size_mb": 0.05, "users.per_sap": 2}


def test_one_link_carries_its_ergodic_capacity():
    slots = stepped(one_link(20), FULL, {"run.slots": 12_000}, policies=["alg2-static"])
    capacity = 1e7 * np.exp(0.01) * exp1(0.01) / np.log(2)
    assert slots[[WITH, WITHOUT]].mean().tolist() == pytest.approx([capacity] * 2, rel=0.01)


def test_one_link_with_poisson_files_has_the_delay_of_an_m_d_1_queue():
    # 40 Mbit/s sends a file in two slots, and 0.2 files arrive in each.
    link = one_link(10 * np.log10(15.0) + 0.001) | {"backhaul.fading": "rician"}
    traffic = {"model": "ftp3", "file_size_mb": 0.01, "files_per_s": 200}
    settings = {"backhaul.rician_k_db": 100, "service.model": "elastic", "run.slots": 12_000}
    run = simulate(link, settings, {"traffic": traffic}, policies=["alg2-static"])
    assert run.summary().file_delay_s[0] == pytest.approx(2e-3 * (1 + 0.4 / 1.2), rel=0.03)


@pytest.mark.parametrize("model", FLEXIBLE)
def test_throughput_saturates_and_queues_below_capacity_are_stable(model):
    settings = FILES | {"service.model": model, "run.slots": 150, "run.slot_ms": 10}
    runs = [stepped(settings, {"traffic.files_per_s": rate}) for rate in (5, 25, 50, 100, 900)]
    carried = np.array([run[[WITH, WITHOUT]][50:].mean() for run in runs])
    assert (carried >= 0.95 * np.maximum.accumulate(carried)).all()
    assert runs[-1].offered_bps.mean() > 10 * carried.max()
    assert runs[0].backlog_bits.iloc[-1] < 0.1 * runs[0].offered_bps.sum() * 0.01


def test_more_users_collapse_only_whole_sap_service_and_the_notes_say_so():
    def run(model, users):
        load = {
            "traffic.model": "constant",
            "users.per_sap": users,
            "run.slots": 20,
            "run.drops": 3,
        }
        return simulate(load, {"service.model": model})

    runs = {model: [run(model, 2), run(model, 12)] for model in ["whole-sap", *FLEXIBLE]}
    for model, (light, heavy) in runs.items():
        ratio = heavy.summary()[WITH][0] / light.summary()[WITH][0]
        warned = [any("service.model" in note for note in r.notes()) for r in (light, heavy)]
        assert (ratio < 0.5, warned) == (model == "whole-sap", [False, model == "whole-sap"])
        assert ratio > 1 or model == "whole-sap"


def test_queues_that_lock_their_saps_out_are_noted_as_a_collapse():
    queues = {"traffic.model": "ftp3", "users.per_sap": 4, "run.slot_ms": 10, "run.slots": 600}
    run = simulate(STATIC, queues, {"hub.antennas": 16, "run.drops": 2})
    assert any("collapsing" in note and "service.model" in note for note in run.notes())


@pytest.mark.parametrize("seed", range(24))
def test_every_policy_conserves_bits_wastes_no_backhaul_and_loses_none_that_it_foresees(seed):
    rng = np.random.default_rng(seed)
    choices = {
        "service.rates": ["shannon", "nr-64qam", "nr-256qam", "tr36942"],
        "service.sharing": ["round-robin", "proportional-fair"],
        "hub.antennas": [1, 4, 16],
        "saps.count": [1, 5],
        "users.per_sap": [1, 4],
        "cell.radius_m": [30, 600, 20_000],
        "traffic.files_per_s": [1, 300],
        "traffic.file_size_mb": [1e-4, 0.05],
        "macro.fallback": [False, True],
        "backhaul.band": ["separate", "separate", "shared"],
        "csi.error_db": [None, -10],
        "events": [[], [{"kind": "sap-fails", "at_s": 0.004, "sap": 0}]],
    }
    settings = {key: values[rng.integers(len(values))] for key, values in choices.items()}
    fixed = {"service.model": FLEXIBLE[seed % 2], "run.slots": 10, "run.seed": seed}
    slots = stepped(FILES, settings, fixed, policies=[*BUILT_IN, FromRelease1])
    np.testing.assert_allclose(slots.backhaul_bps, slots[WITH], rtol=1e-12)
    losses = slots.filter(like="unserved").sum(axis=1)
    np.testing.assert_allclose(losses + slots[WITH], slots.demand_bps, rtol=1e-12)
    for policy, rows in slots.groupby("policy"):
        for tag, sent in (
            ("", rows[WITH] + rows.throughput_fallback_bps),
            ("_without_saps", rows[WITHOUT]),
        ):
            gone = (sent * 1e-3 + rows[f"dropped{tag}_bits"]).cumsum() + rows[f"backlog{tag}_bits"]
            np.testing.assert_allclose(gone, rows.offered_bps.cumsum() * 1e-3, rtol=1e-12)
        if not settings["csi.error_db"] and (policy != "alg2-static" or seed % 2):
            assert (rows.admitted_saps == rows.served_saps).all()


@pytest.mark.parametrize("model", FLEXIBLE)
def test_a_policy_from_release_1_does_not_collapse(model):
    load = {
        "service.model": model,
        "traffic.model": "constant",
        "users.per_sap": 12,
        "run.slots": 20,
    }
    carried = stepped(load, policies=["greedy", FromRelease1]).groupby("policy")[WITH].mean()
    assert carried["FromRelease1"] > 0.75 * carried["greedy"] > 0


def test_alg2_carries_what_greedy_zero_forcing_would_with_full_buffers():
    plain = []

    class Watcher(FromRelease1):
        def decide(self, slot):
            plain.append(
                reference.greedy_zero_forcing(slot.channels, slot.power_budget / slot.noise)
            )
            return super().decide(slot)

    size = {"hub.antennas": 32, "saps.count": 16, "cell.radius_m": 1000, "run.slots": 5}
    ample = {"access.bandwidth_mhz": 1e4, "saps.power_dbm": 80, "control.baseline_policy": "alg2"}
    slots = stepped(FULL, size, ample, policies=["alg2", Watcher], drops=3)
    assert 0.95 < slots.query("policy == 'alg2'").backhaul_bps.sum() / 1e7 / sum(plain) < 1.05


@pytest.mark.parametrize("model", FLEXIBLE)
def test_alg2_plans_only_when_who_is_backlogged_changes(model):
    settings = {
        "service.model": model,
        "traffic.files_per_s": 3,
        "run.slots": 300,
        "run.slot_ms": 5,
    }
    run = simulate(STATIC, FILES, settings, {"traffic.file_size_mb": 0.5})
    asking = run.links().query("hop == 'macro'").target_sinr.to_numpy().reshape(300, -1) > 0
    changes = np.flatnonzero(np.diff(asking, axis=0).any(axis=1)) + 1
    solves = run.events().query("kind == 'solve' and slot > 0")
    assert solves.query("hop == 'macro'").slot.tolist() == changes.tolist()
    assert 0 < len(solves.query("hop == 'backhaul'")) < 100


def test_proportional_fairness_gains_from_fading_what_theory_says():
    """With K alike users, it picks the best of K Rayleigh gains, and round robin takes the mean."""
    link = one_link(60) | {"saps.power_dbm": 20, "users.per_sap": 4, "run.slots": 2500}
    link |= {"access": {"shadowing_db": 0, "min_distance_m": 1000, "antenna_gain_db": 30}}
    snr = 10 ** ((20 + 30 - 140.7 + 173.98 - 70 - 9) / 10)
    rates = 1e7 * np.log2(1 + snr * np.random.default_rng(0).standard_exponential((10**5, 4)))
    for sharing, expected in (("round-robin", rates), ("proportional-fair", rates.max(axis=1))):
        run = simulate(link, FULL, {"service.sharing": sharing})
        summary = run.summary().iloc[0]
        assert summary[WITH] == pytest.approx(expected.mean(), rel=0.03)
        assert summary.jain > 0.99
        assert summary.spectral_efficiency == pytest.approx(summary[WITH] / 2e7)
        assert summary.spectral_efficiency_p5 == pytest.approx(summary.user_p5_bps / 2e7)
        assert (
            "served_share" not in summary
            and run.summary(["served_share"]).served_share.isna().all()
        )


def test_round_robin_gives_users_equal_turns_and_an_impossible_demand_blocks_nobody():
    link = one_link(16) | {"users.per_sap": 5, "service.model": "per-user"}
    link |= {"backhaul.fading": "rician", "backhaul.rician_k_db": 100}
    run = simulate(link, models={"traffic": lambda now: np.array([7e7, 2e7, 2e7, 2e7, 2e7])})
    served = run.totals().query("kind == 'user'").groupby("node").served_slots.sum()
    assert served.tolist() == [0, 30, 30, 30, 30]  # the backhaul carries 53 Mbit/s


@pytest.mark.parametrize("model", FLEXIBLE)
def test_fair_shares_the_backhaul_more_evenly(model):
    crowded = {"hub.antennas": 2, "cell.radius_m": 400, "run.slots": 200, "users.per_sap": 2}
    settings = {"service.model": model, "traffic.model": "full-buffer"}
    greedy, fair = simulate(crowded, settings, policies=["greedy", "fair"]).summary().jain
    assert fair > greedy + 0.15


def test_a_policy_sees_the_ladder_and_may_take_any_rung_of_it():
    class Modest:
        def decide(self, slot):
            assert (np.diff(slot.ladders) >= 0).all() and slot.csi_error == 0
            return hs.admit(slot.channels, slot.ladders[:, 0], slot.power_budget, slot.noise)

    settings = one_link(40) | {"service.model": "per-user", "traffic.model": "constant"}
    made = scenario(settings, {"users.per_sap": 3, "run.slots": 5})
    assert hs.Simulation(made, [Modest]).step(5)[WITH].tolist() == [2e7] * 5
