import numpy as np
import pytest

import hetnet_sim as hs
from tests.support import simulate


def large(policies, settings):
    return hs.simulate(hs.load_scenario("paper-large", settings), policies=policies)


def test_on_paper_large_cached_decisions_keep_up_and_static_powers_fall_short():
    summary = large(None, {"run.slots": 1200}).summary().set_index("policy")
    per_slot, cached, static = (summary.loc[name] for name in ("alg1", "alg2", "alg2-static"))
    assert cached.served_saps >= 0.98 * per_slot.served_saps
    assert cached.solve_share < 0.05
    assert static.admitted_saps == cached.admitted_saps
    assert static.outage > 0.1
    assert static.throughput_with_saps_bps < 0.9 * cached.throughput_with_saps_bps


@pytest.mark.parametrize("target", [0.01, 0.05])
def test_the_outage_target_is_met_and_a_margin_1_db_lower_would_not_do(target):
    size = {"run.slots": 400, "run.drops": 6}
    run = large(["alg2-static"], size | {"control.outage_target": target})
    margin_db = run.events().query("hop == 'backhaul'").margin_db.mean()
    lower = large(["alg2-static"], size | {"control.margin_db": margin_db - 1})
    assert run.summary().outage[0] <= target < lower.summary().outage[0]


@pytest.mark.parametrize("solver", ["greedy", "exact"])
def test_fair_trades_total_throughput_for_the_worst_served(solver):
    crowded = {"hub.antennas": 4, "saps.count": 12, "run.slots": 400, "run.drops": 4}
    crowded |= {"traffic.hold_slots": 1, "cell.radius_m": 400}
    run = simulate(crowded, {"control.fair_solver": solver}, policies=["greedy", "fair"])
    greedy, fair = run.summary().itertuples()
    assert fair.user_p5_bps > 2 * greedy.user_p5_bps
    assert fair.jain > greedy.jain + 0.1
    assert fair.served_saps < greedy.served_saps


class Honest:
    def decide(self, slot):
        return hs.admit(slot.channels, slot.targets, slot.power_budget, slot.noise)


def spoiling(spoil):
    class Spoilt(Honest):
        def decide(self, slot):
            answer = super().decide(slot)
            decision = hs.Decision(answer.admitted, answer.powers, answer.beamformers)
            spoil(decision, slot)
            return decision

    return Spoilt


def test_a_custom_policy_sees_the_same_world_and_cannot_change_it():
    def vandalise(decision, slot):
        slot.channels[:], slot.targets[:], slot.gains[:] = 0, 0, 0

    slots = simulate(policies=[spoiling(vandalise), Honest, "alg1"]).slots()
    table = slots.pivot(index="slot", columns="policy", values="throughput_with_saps_bps")
    assert table["alg1"].sum() > 0
    assert table["Honest"].equals(table["alg1"])
    assert table["Spoilt"].equals(table["alg1"])


@pytest.mark.parametrize(
    ("field", "spoil", "words"),
    [
        ("powers", lambda p: p + 1, "above the power budget"),
        ("beamformers", lambda u: u * 1e3, "above the power budget"),
        ("powers", lambda p: p * np.nan, "NaN"),
        ("beamformers", lambda u: u * np.nan, "NaN"),
        ("powers", lambda p: -p, "negative"),
        ("beamformers", lambda u: u.T, r"shape \(8, 6\)"),
        ("admitted", np.flatnonzero, "expected bool"),
    ],
)
def test_scoring_catches_an_impossible_decision(field, spoil, words):
    policy = spoiling(lambda decision, _: setattr(decision, field, spoil(getattr(decision, field))))
    with pytest.raises(hs.PolicyError, match=f"policy Spoilt, slot 0, backhaul: .*{words}"):
        simulate(policies=[policy])


def test_claiming_to_serve_a_link_does_not_serve_it():
    run = simulate(policies=[spoiling(lambda decision, _: decision.powers.__imul__(0.5))])
    assert run.slots().admitted_saps.sum() > 0
    assert run.slots().throughput_with_saps_bps.sum() == 0


def test_a_custom_policy_with_a_plan_is_woken_only_by_changes():
    class Planner(Honest):
        def plan(self, slot):
            planned.append(slot.index)

    planned = []
    simulate({"traffic.hold_slots": 0, "shadowing.update_slots": 25}, policies=[Planner])
    assert planned == [0, 0, 25, 25, 50, 50]


@pytest.mark.parametrize(
    ("policies", "words"),
    [
        (["alg3"], "Did you mean alg"),
        (["no_such_module:Thing"], "cannot be imported"),
        ([Honest()], "not an instance"),
        (["alg1", "alg1"], "only once"),
        ([], "at least one"),
    ],
)
def test_bad_policies_are_refused_before_anything_is_written(policies, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        simulate(policies=policies, out=tmp_path / "run")
    assert not list(tmp_path.iterdir())
