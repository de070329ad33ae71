"""`Slot.admit` gives the beams and powers for a set that a policy has chosen."""

import numpy as np
import pytest

import hetnet_sim as hs
from hetnet_sim.errors import InputError
from tests.support import simulate

NOISE = 1e-3


def slot_of(targets, budget):
    rng = np.random.default_rng(1)
    channels = rng.normal(size=(len(targets), 4, 2)) @ [1, 1j]
    ones = np.ones(len(targets))
    return hs.Slot(0, channels, ones, np.array(targets, float), budget, NOISE, ones < 0, rng)


def sinr(slot, decision):
    received = np.abs(slot.channels @ decision.beamformers) ** 2 * decision.powers
    signal = np.diag(received)
    return signal / (received.sum(axis=1) - signal + slot.noise)


def test_the_chosen_set_meets_its_targets_at_the_least_power():
    slot = slot_of([3, 0, 5, 2, 4], budget=1.0)
    decision = slot.admit([True, True, True, False, True])
    assert decision.admitted.tolist() == [True, False, True, False, True]
    assert sinr(slot, decision) == pytest.approx([3, 0, 5, 0, 4], rel=1e-3)
    chosen = decision.admitted
    solved = hs.admit(slot.channels[chosen], slot.targets[chosen], 1.0, NOISE, method="exact")
    assert decision.powers[chosen] == pytest.approx(solved.powers, rel=1e-2)


def test_a_set_that_does_not_fit_keeps_the_budget_and_serves_a_part():
    slot = slot_of([10] * 8, budget=0.1)
    decision = slot.admit(np.ones(8, bool))
    sent = decision.powers > 0
    assert decision.admitted.all() and 0 < sent.sum() < 8 and decision.powers.sum() <= 0.1
    assert sinr(slot, decision)[sent] == pytest.approx(10, rel=1e-3)


def test_nobody_may_be_chosen():
    decision = slot_of([1, 1], budget=1.0).admit([False, False])
    assert not decision.admitted.any() and not decision.powers.any()


@pytest.mark.parametrize("mask", [[1, 0], [True], [[True, False]], None])
def test_anything_but_a_mask_is_refused(mask):
    with pytest.raises(InputError, match="True or False for each of the 2 receivers"):
        slot_of([1, 1], budget=1.0).admit(mask)


class Everyone:
    def decide(self, slot):
        return slot.admit(slot.targets > 0)


@pytest.mark.parametrize("service", ["whole-sap", "per-user", "elastic"])
def test_a_policy_that_admits_everyone_carries_a_light_load(service):
    light = {"traffic.model": "constant", "traffic.hold_slots": 1, "traffic.rate_mbps": 1}
    near = {"cell.radius_m": 200, "run.slots": 5, "service.model": service}
    row = simulate(light, near, policies=[Everyone]).summary().iloc[0]
    assert min(row.served_share, row.served_share_without_saps) > 0.9
