"""Results outside the paper's operating point: each is right, or says that it cannot be."""

import re

import numpy as np
import pandas as pd
import pytest

import hetnet_sim as hs
from hetnet_sim.studies import formats, views
from tests.support import STATIC, scenario, simulate

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
FILES = {"traffic": {"model": "ftp3", "hold_slots": 1}, "run.slot_ms": 10, "cell.radius_m": 400}
OVERLOAD = {"users.per_sap": 4, "traffic.files_per_s": 3, "run.slots": 500, "run.drops": 2}
CONSTANT = STATIC | {"traffic.model": "constant", "traffic.hold_slots": 1}


def said(study, words):
    return any(re.search(words, note) for note in study.notes())


def cell(run, metric):
    return formats.summary_grid(run.summary([metric]))[1][1]


@pytest.fixture(scope="module")
def overloaded():
    return simulate(STATIC, FILES, OVERLOAD, policies=["greedy"])


def test_file_delay_counts_the_files_still_waiting_as_littles_law_does(overloaded):
    row, slots = overloaded.summary().iloc[0], overloaded.slots()
    files = overloaded.files().query("arm == 'with_saps'")
    arrived = (slots.offered_bps * 0.01 / 4e6).round()
    assert row.unfinished == pytest.approx(1 - len(files) / arrived.sum())
    assert row.unfinished > 0.4 and row.dropped == 0
    leaving = (
        files.groupby(["drop", "slot"]).size().reindex(zip(slots["drop"], slots.slot, strict=True))
    )
    left = leaving.fillna(0).groupby("drop").cumsum().groupby("drop").shift(fill_value=0)
    present = arrived.groupby(slots["drop"]).cumsum().to_numpy() - left.to_numpy()
    assert row.file_delay_s == pytest.approx(present.sum() * 0.01 / arrived.sum())
    assert row.file_delay_s > 3 * files.delay_s.mean()


def test_under_overload_the_delay_is_shown_as_a_lower_bound(overloaded):
    assert cell(overloaded, "file_delay_s").startswith(">= ")
    assert np.isnan(overloaded.summary().high_file_delay_s[0])
    assert said(overloaded, "With SAPs, file delay is a lower bound.*backlog keeps growing")
    top = views.delay_cdfs(overloaded)["greedy", "with_saps"].shares[-1]
    assert top == pytest.approx(1 - overloaded.summary().unfinished[0])


def test_a_better_network_has_a_better_delay_and_perceived_throughput(overloaded):
    wide = {"backhaul.bandwidth_mhz": 20, "access.bandwidth_mhz": 20}
    better = simulate(STATIC, FILES, OVERLOAD, wide, policies=["greedy"]).summary().iloc[0]
    assert better.file_delay_s < overloaded.summary().file_delay_s[0]
    assert better.upt_bps > overloaded.summary().upt_bps[0]


@pytest.mark.parametrize("drops", [1, 2])
def test_perceived_throughput_averages_each_users_files_finished_or_not(drops):
    short = {
        "traffic.buffer_files": 3,
        "run.warmup_slots": 50,
        "run.slots": 300,
        "run.drops": drops,
    }
    run = simulate(STATIC, FILES, OVERLOAD, short, policies=["greedy"])
    totals, row = run.totals().query("kind == 'user'"), run.summary().iloc[0]
    arrived = totals.query("batch >= 0").groupby(["drop", "node"]).offered_bits.sum() / 4e6
    assert row.dropped > 0.1
    for arm, tag in (("with_saps", ""), ("without_saps", "_without_saps")):
        done, left = (d[d.arm == arm] for d in (run.files(), run.unfinished()))
        delivered = totals[f"{arm}_bits"].sum()
        assert 4e6 * len(done) + left.sent_bits.sum() == pytest.approx(delivered)
        left = left.assign(throughput_bps=left.sent_bits / ((300 - left.arrival_slot) * 0.01))
        both = pd.concat([done, left]).query("arrival_slot >= 50")
        sums = both.groupby(["drop", "user"]).throughput_bps.sum()
        users = (sums.reindex(arrived.index, fill_value=0) / arrived).dropna()
        assert row[f"upt{tag}_bps"] == pytest.approx(users.mean())
        assert row[f"upt_p5{tag}_bps"] == pytest.approx(users.quantile(0.05))


def test_settled_queues_earn_no_bound_and_light_load_says_that_its_gain_is_empty():
    light = {"cell.radius_m": 200, "access.shadowing_db": 0, "saps.count": 2, "run.slots": 3000}
    run = simulate(STATIC, FILES, light, policies=["greedy"])
    assert not cell(run, "file_delay_s").startswith(">=")
    assert not said(run, "lower bound")
    assert said(run, "Both cases carried all")


STALE = {"macro.doppler_hz": 10, "backhaul.doppler_hz": 0.1, "csi.delay_slots": 1}


def test_a_broken_baseline_shows_and_a_common_one_makes_gains_comparable():
    settings = STALE | {"control.margin_db": 1, "run.drops": 3, "cell.radius_m": 300}
    own = simulate(settings, policies=["greedy", "alg2-static"])
    sent = own.links().query("hop == 'macro' and reason not in ('idle', 'rejected')")
    missed = (sent.reason != "served").groupby(sent.policy).mean()
    assert own.summary().set_index("policy").outage_without_saps.to_dict() == pytest.approx(
        missed.to_dict()
    )
    assert said(own, "baseline without SAPs is in outage") and said(own, "baselines differ")
    common = simulate(
        settings, {"control.baseline_policy": "greedy"}, policies=["alg2", "alg2-static"]
    )
    assert not said(common, "baselines differ")
    assert set(common.summary().throughput_without_saps_bps) == {
        own.summary().throughput_without_saps_bps[0]
    }
    assert common.summary().served_saps[1] == own.summary().served_saps[1]


def test_urban_street_has_a_sound_baseline():
    run = hs.simulate(hs.load_scenario("urban-street", {"run.slots": 60, "run.drops": 2}))
    assert run.summary().throughput_without_saps_bps.nunique() == 1
    assert run.summary().outage_without_saps.max() < 0.05


def test_the_case_with_saps_includes_its_fallback_in_every_result():
    failure = {"events": [{"kind": "sap-fails", "at_s": 0, "sap": 0}], "macro.fallback": True}
    run = simulate(CONSTANT, failure, {"cell.radius_m": 300})
    row, total = run.summary().iloc[0], run.slots().sum(numeric_only=True)
    totals = run.totals().query("kind == 'user'")
    users = (totals.with_saps_bits + totals.fallback_bits).groupby(totals.node).sum() / 0.06
    assert total.throughput_fallback_bps > 0.1 * total.offered_bps
    watts = total.hub_power_w + total.sap_power_w + total.fallback_power_w
    expected = {
        "throughput_total_bps": users.sum(),
        "served_share": users.sum() / row.offered_bps,
        "gain": users.sum() / row.throughput_without_saps_bps,
        "gain_per_hz": users.sum() / row.throughput_without_saps_bps / 3,
        "user_mean_bps": users.mean(),
        "user_p5_bps": users.quantile(0.05),
        "jain": users.mean() ** 2 / (users**2).mean(),
        "energy_per_bit_j": watts / 60 / users.sum(),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_the_default_summary_shows_the_load_and_what_limits_it(call):
    simulate(CONSTANT, {"traffic.rate_mbps": 80}, out="r")
    printed = call("summary", "r")
    assert re.search(r"Offered traffic \(Mbit/s\) +480\n", printed)
    assert "Served share (%)" in printed
    assert "The main limit is backhaul admission" in printed


class Choosy:
    def decide(self, slot):
        targets = slot.targets * (np.arange(len(slot.targets)) % 2)
        return hs.admit(slot.channels, targets, slot.power_budget, slot.noise)


class Repacking(Choosy):
    def decide(self, slot):
        answer = super().decide(slot)
        return hs.Decision(answer.admitted, answer.powers, answer.beamformers)


def test_links_whose_targets_a_policy_zeroes_are_rejected_not_in_outage():
    run = simulate(policies=[Choosy, Repacking])
    assert not run.summary()[["outage", "outage_without_saps"]].any(axis=None)
    assert set(run.links().query("hop == 'backhaul' and node % 2 == 0").reason) == {"rejected"}


def test_a_difference_of_rounding_prints_as_zero_and_a_small_one_keeps_its_digits():
    run = simulate({"run.drops": 3, "cell.radius_m": 100}, policies=["alg1", "greedy"])
    assert not re.search(r"0\.000000", str(formats.comparison_grid(run.compare())))
    assert formats.with_interval(3e-10, 1e-10, 5e-10, sign="+") == "+3.0e-10 [+1.0e-10, +5.0e-10]"


def test_no_interval_passes_what_is_possible():
    run = simulate({"run.drops": 2, "cell.radius_m": 1000, "run.seed": 1})
    one, other = run.slots().groupby("drop").served_saps.mean()
    assert (one + other) / 2 + 12.7 * abs(one - other) / 2 > 6
    assert (run.summary().high_served_saps[0], run.summary().high_hub_power_w[0]) == (6, 1)


def test_a_series_that_hardly_moves_earns_a_warning(tmp_path):
    (tmp_path / "load.csv").write_text("time,a\n" + "".join(f"{60 * i},{i}\n" for i in range(30)))
    replay = {"traffic": {"model": "replay", "file": tmp_path / "load.csv", "hold_slots": 1}}
    assert said(simulate(replay), "only 1 of the 30 samples.*speedup = 30000 ")
    assert not said(simulate(replay, {"traffic.speedup": 30000}), "hardly moves")


def test_a_sweep_says_when_a_key_does_nothing_or_moves_the_demand(tmp_path):
    (tmp_path / "sites.csv").write_text("lat,lon\n48.201,16.37\n48.2,16.372\n")
    sites = {"saps.file": tmp_path / "sites.csv", "hub.latitude": 48.2, "hub.longitude": 16.37}
    grid = {"hub.x_m": [0, 100], "access.bandwidth_mhz": [10, 20], "hub.power_dbm": [0, 30]}
    base = scenario(sites, {"run.slots": 5, "run.policies": "alg2"})
    result = hs.sweep(base, grid, tmp_path / "out")
    assert said(result, r"hub\.x_m has no effect here") and said(result, "sites are in degrees")
    assert said(result, r"access\.bandwidth_mhz also moves the demand")
    assert not said(result, r"hub\.power_dbm")


def test_when_queued_users_may_not_ask_for_enough_the_note_names_that_key():
    capped = {"traffic.files_per_s": 20, "traffic.cap_mbps": 10, "run.slots": 200}
    assert said(simulate(STATIC, FILES, capped), r"main limit is the rate .* traffic\.cap_mbps")
