"""Imperfect knowledge, and channels that are not Algorithm 2's."""

import numpy as np
import pytest

from hetnet_sim.policies.registry import BUILT_IN
from tests.support import STATIC, simulate, stepped

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
ERROR = {"csi.error_db": -20}
RICIAN = {"backhaul.fading": "rician", "backhaul.rician_k_db": 15}
CORRELATED = {"backhaul.antenna_correlation": 0.9}
AGED = {"csi.delay_slots": 2, "backhaul.doppler_hz": 10, "macro.doppler_hz": 10}


def outages(slots):
    sums = slots.groupby("policy").sum()
    return 1 - sums.served_saps / sums.admitted_saps


def test_allowing_for_a_known_error_keeps_the_links_that_trust_loses():
    policies = ["greedy", "alg2", "greedy(trust_estimate=True)"]
    outage = outages(stepped(ERROR, {"run.slots": 40}, policies=policies, drops=3))
    assert outage["greedy"] < 0.03 and outage["alg2"] < 0.03 and outage[policies[2]] > 0.6


@pytest.mark.parametrize(
    ("channel", "policies"),
    [
        (ERROR, list(BUILT_IN)),
        (AGED, ["alg2", "greedy"]),
        (CORRELATED, ["alg2", "alg2-static"]),
        (ERROR | {"service.model": "per-user", "users.per_sap": 2}, ["alg2", "alg2-static"]),
    ],
)
def test_an_outage_target_is_met(channel, policies):
    settings = {"control.outage_target": 0.05, "control.baseline_policy": "alg2", "run.slots": 600}
    slots = stepped(STATIC, channel, settings, policies=policies).query("slot >= 100")
    assert (outages(slots) <= 0.05).all()
    assert (slots.groupby("policy").served_saps.mean() > 1).all()
    if channel is not CORRELATED:
        assert outages(slots)["alg2"] > 0.03  # and not by needless caution


@pytest.mark.parametrize(("channel", "target"), [(ERROR, 0.1), (ERROR, 0.02), (AGED, 0.1)])
@pytest.mark.parametrize("rates", ["shannon", "nr-256qam"])
def test_block_error_stays_under_its_target_in_both_arms(channel, target, rates):
    service = {"model": "elastic", "rates": rates, "bler_target": target}
    settings = {"service": service, "traffic.model": "full-buffer", "run.slots": 900}
    summary = simulate(channel, settings, {"run.warmup_slots": 300}).summary()
    outages = [summary.outage[0], summary.outage_without_saps[0]]
    assert 0 < min(outages) <= max(outages) < 1.25 * target
    if target == 0.02:  # which is less than would pay, so the loop goes up to it
        assert outages == pytest.approx([target] * 2, rel=0.25)


def test_throughput_falls_smoothly_from_that_of_perfect_knowledge():
    settings = {"service.model": "elastic", "traffic.model": "full-buffer", "run.slots": 60}
    errors = ({"csi.error_db": db} for db in (None, -100, -60, -40, -20))
    carried = np.array([stepped(settings, error).backhaul_bps.mean() for error in errors])
    assert (np.diff(carried) <= 0).all()
    assert carried[1] > 0.998 * carried[0] and carried[2] > 0.98 * carried[0]


def test_a_missed_target_is_noted():
    run = simulate(ERROR, {"control.outage_target": 0.01, "control.trust_estimate": True})
    assert any("above its target" in note for note in run.notes())


@pytest.mark.parametrize(
    "channel", [RICIAN, CORRELATED, ERROR, {"csi.error_db": -30, "hub.power_dbm": 50}]
)
def test_alg2_keeps_up_with_greedy_off_its_model_and_stays_cached(channel):
    size = {"hub.antennas": 16, "saps.count": 16, "cell.radius_m": 400, "run.slots": 50}
    slots = stepped(STATIC, channel, size, policies=["greedy", "alg2"], drops=6)
    sums = slots.groupby("policy")[["served_saps", "throughput_with_saps_bps", "solved"]].sum()
    assert (sums.loc["alg2"] >= 0.98 * sums.loc["greedy"])[:2].all()
    assert sums.solved["alg2"] == 6


def test_more_power_does_not_harm_alg2():
    carried = [
        stepped(ERROR, {"hub.power_dbm": power}, drops=4).backhaul_bps.mean()
        for power in (20, 35, 60)
    ]
    assert carried[0] < carried[1] < 1.02 * carried[2]
