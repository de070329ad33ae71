import numpy as np
import pandas as pd
import pytest

from hetnet_sim.engine.arm import Arm
from hetnet_sim.engine.hops.access import AccessHop
from hetnet_sim.engine.hops.array_hop import ArrayHop
from hetnet_sim.engine.mac.controller import SectorController
from hetnet_sim.engine.mac.fixed_rate_scheduler import FixedRateScheduler
from hetnet_sim.engine.network.channels import Channels
from hetnet_sim.engine.network.world import World
from hetnet_sim.engine.policy_run import PolicyRun
from hetnet_sim.policies.cached import CachedAlgorithm2
from hetnet_sim.policies.refitted import RefittedAlgorithm2
from hetnet_sim.solvers import reference as twins
from hetnet_sim.traces.schema import SCHEMAS
from tests.support import STATIC, assert_same_data, drop, simulate, timeless

BUSY = {"traffic.hold_slots": 30, "shadowing.update_slots": 10, "run.slots": 200}
FILES = {"traffic": {"model": "ftp3", "hold_slots": 1, "files_per_s": 30, "file_size_mb": 0.01}}


def spy(monkeypatch, owner, name, calls, label=None):
    original = getattr(owner, name)

    def wrapper(self, *arguments):
        result = original(self, *arguments)
        calls.append(label(self, arguments, result) if label else name)
        return result

    monkeypatch.setattr(owner, name, wrapper)


def test_a_static_world_causes_one_solve_and_the_controller_then_sleeps(monkeypatch):
    simulate(STATIC)  # a process's first run also warms its kernels up, on another drop
    wakes = []
    spy(monkeypatch, SectorController, "replan", wakes, lambda _, given, __: given[0].hop)
    assert simulate(STATIC).slots().query("solved").slot.tolist() == [0]
    assert wakes == ["backhaul", "macro"]


def test_each_slot_with_changes_causes_exactly_one_solve():
    run = simulate(BUSY)
    changes = run.events().query("kind == 'change'").slot
    solves = run.events().query("kind == 'solve' and hop == 'backhaul'")
    assert changes.duplicated().any()
    assert solves.slot.tolist() == changes.unique().tolist()
    assert run.slots().query("solved").slot.tolist() == solves.slot.tolist()
    assert "shadowing+demand" in set(solves.cause)


def test_thresholds_save_solves_but_scoring_keeps_the_true_demand():
    eager = simulate(BUSY, policies=["alg2-static"])
    thresholds = {"control": {"gain_threshold_db": 100, "target_threshold_db": 100}}
    lazy = simulate(BUSY, thresholds, policies=["alg2-static"])
    some = simulate(BUSY, {"control": {"gain_threshold_db": 8, "target_threshold_db": 6}})
    assert 1 == lazy.slots().solved.sum() < some.slots().solved.sum() < eager.slots().solved.sum()
    links = lazy.links()
    assert links.target_sinr.equals(eager.links().target_sinr)
    served = links.query("reason == 'served'")
    assert (served.sinr >= served.target_sinr * (1 - 1e-6)).all()


@pytest.mark.parametrize("policy", ["alg2", "alg2-static"])
def test_beamformers_are_each_slots_own_mmse_beams(monkeypatch, policy):
    seen = []
    spy(
        monkeypatch,
        CachedAlgorithm2,
        "decide_stretch",
        seen,
        lambda self, given, sent: (self, *given, sent),
    )
    drop(STATIC, {"run.slots": 200}, policies=[policy]).advance(10)
    (cached, slot, stretch, decisions), beams = seen[0], []
    for channels, powers, sent_beams in zip(
        stretch, decisions.powers, decisions.beams, strict=True
    ):
        sent = np.flatnonzero(powers)
        uplink = cached.uplink[np.isin(cached.members, sent)]
        whitened = channels[sent] / np.sqrt(slot.noise)
        expected, _ = twins.mmse_beams(whitened, uplink, np.ones(len(sent)))
        np.testing.assert_allclose(sent_beams[sent].T, expected, atol=1e-8)
        beams.append(sent_beams.tobytes())
    assert len(set(beams)) == 10


def test_the_steps_of_a_slot_come_in_order(monkeypatch):
    calls = []
    for name in ("drift_shadowing", "change_demand"):
        spy(monkeypatch, World, name, calls)
    spy(monkeypatch, Channels, "draw_fading", calls)
    spy(monkeypatch, PolicyRun, "set_targets", calls)
    spy(monkeypatch, Arm, "drain_queues", calls)
    spy(monkeypatch, AccessHop, "schedule", calls, lambda *_: "admit_users")
    spy(
        monkeypatch,
        FixedRateScheduler,
        "replan",
        calls,
        lambda self, *_: f"replan {self.driver.hop.name}",
    )
    spy(monkeypatch, ArrayHop, "schedule", calls, lambda self, *_: f"transmit {self.name}")
    made = drop({"traffic.hold_slots": 1, "shadowing.update_slots": 1, "macro.fallback": True})
    made.advance(1)
    calls.clear()
    made.advance(1)
    assert [call for call in calls if call != "replan fallback"] == [
        *("drift_shadowing", "change_demand", "draw_fading", "set_targets"),
        *("replan backhaul", "transmit backhaul", "admit_users"),
        *("replan macro", "transmit macro", "transmit fallback", "drain_queues", "drain_queues"),
    ]


def test_a_stretch_runs_from_one_change_to_the_next(monkeypatch):
    stretches = []
    spy(monkeypatch, Channels, "draw_fading", stretches, lambda _, given, __: given)
    settings = STATIC | {"shadowing.update_slots": 30, "run.slots": 2000}
    drop(settings, policies=["alg2", "greedy"]).advance(70)
    assert stretches == [(0, 30), (30, 30), (60, 10)]
    stretches.clear()
    drop(settings, policies=["alg2", "fair"]).advance(2)
    assert stretches == [(0, 1), (1, 1)]


@pytest.mark.parametrize("traffic", [{}, {"model": "ftp3", "hold_slots": 1, "files_per_s": 50}])
def test_adding_policies_leaves_anothers_rows_unchanged(traffic):
    settings = BUSY | {"control.outage_target": 0.2, "traffic": traffic}
    alone = simulate(settings, policies=["alg2-static"])
    crowded = simulate(settings, policies=["fair", "alg2", "alg2-static", "alg1"])
    for name in SCHEMAS.keys() - {"layout", "geometry", "budget"}:
        rows = [timeless(getattr(run, name)(policy="alg2-static")) for run in (alone, crowded)]
        pd.testing.assert_frame_equal(*rows, check_exact=True)


@pytest.mark.parametrize("model", ["whole-sap", "elastic"])
def test_a_common_baseline_is_simulated_once_and_recorded_for_every_policy(monkeypatch, model):
    settings = FILES | {"service.model": model, "control.baseline_policy": "alg2"}
    scheduled = []
    spy(monkeypatch, ArrayHop, "schedule", scheduled, lambda hop, *_: hop.name)
    drop(settings, policies=["greedy", "alg2"]).advance(5)
    assert scheduled.count("macro") == 5

    alone = simulate(settings, policies=["alg2"])
    second = simulate(settings, policies=["greedy", "alg2"])
    assert "without_saps" in set(alone.files().arm) and "macro" in set(alone.events().hop)
    for name in SCHEMAS.keys() - {"layout", "geometry", "budget"}:
        rows = [timeless(getattr(run, name)(policy="alg2")) for run in (alone, second)]
        pd.testing.assert_frame_equal(*rows, check_exact=True)


def test_idle_slots_are_skipped_without_a_trace(monkeypatch):
    settings = FILES | {"service.model": "elastic", "macro.fallback": True}
    decided = []
    spy(monkeypatch, RefittedAlgorithm2, "decide_stretch", decided)
    skipping = simulate(settings)
    when_skipping = len(decided)
    build = RefittedAlgorithm2.__init__
    monkeypatch.setattr(RefittedAlgorithm2, "__init__", lambda self, is_elastic: build(self))
    plodding = simulate(settings)
    assert when_skipping < 0.8 * (len(decided) - when_skipping)
    assert_same_data(skipping.path, plodding.path)


def test_seeds_and_drops_never_share_a_world():
    places = [drop({"run.seed": seed}, number=n).world.saps[0] for seed in (0, 1) for n in (0, 1)]
    assert len(set(places)) == 4
