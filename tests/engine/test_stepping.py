"""`Simulation`, interventions, and users' SimPy processes."""

import numpy as np
import pandas as pd
import pytest

import hetnet_sim as hs
from tests.support import STATIC, assert_same_data, disk_full_after, scenario, simulate, timeless

POLICIES = ["alg2", "greedy"]
FILES = {"traffic": {"model": "ftp3", "hold_slots": 1, "files_per_s": 80, "file_size_mb": 0.01}}
EVENTS = [
    {"kind": "sap-fails", "at_s": 0.01, "sap": 1, "duration_s": 0.02},
    {"kind": "surge", "at_s": 0.02, "sap": 2, "factor": 0.25, "duration_s": 0.02},
]


def assert_same_rows(parts, whole):
    joined = timeless(pd.concat(parts, ignore_index=True))
    pd.testing.assert_frame_equal(joined, timeless(whole), check_exact=True)


@pytest.mark.parametrize("settings", [{"traffic.hold_slots": 9}, FILES | {"macro.fallback": True}])
def test_stepping_gives_exactly_the_rows_of_simulate(settings):
    made = scenario(settings, {"run.warmup_slots": 7, "run.drops": 2})
    sim = hs.Simulation(made, POLICIES, drop=1)
    parts = [sim.step(), sim.step(2), sim.step(30), sim.step(1000)]
    assert [len(part) for part in parts] == [2, 4, 60, 54] and sim.done
    assert_same_rows(parts, hs.simulate(made, policies=POLICIES).slots(drop=1))
    with pytest.raises(ValueError, match=r"run\.slots = 60"):
        sim.step()


def script(sim):
    yield sim.env.timeout(9.5)  # within slot 9, so it acts from slot 10
    sim.fail(1)
    yield sim.env.timeout(10.5)
    sim.set_load(0.25, sap=2)
    yield sim.env.timeout(10)
    sim.restore(1)
    yield sim.env.timeout(10)
    sim.set_load(1)


@pytest.mark.parametrize("settings", [STATIC | {"users.association": "strongest"}, FILES])
def test_interventions_act_from_the_next_slot_as_scripted_events_do(settings):
    expected = simulate(settings, {"events": EVENTS}, policies=POLICIES).slots()
    sim = hs.Simulation(scenario(settings), POLICIES)
    parts = [sim.step(10)]
    for act in (lambda: sim.fail(1), lambda: sim.set_load(0.25, 2), lambda: sim.restore(1)):
        act()
        parts.append(sim.step(10))
    sim.set_load(1)
    assert_same_rows([*parts, sim.step(20)], expected)
    sim = hs.Simulation(scenario(settings), POLICIES)
    sim.env.process(script(sim))
    assert_same_rows([sim.step(60)], expected)
    assert_same_rows([simulate(settings, policies=POLICIES, processes=[script]).slots()], expected)


def test_the_later_of_a_scripted_event_and_an_intervention_decides():
    sim = hs.Simulation(scenario({"events": EVENTS[:1]}), "alg2")
    alive = []
    for act, slots in ((sim.restore, 15), (sim.restore, 5), (sim.fail, 5), (int, 10)):
        act(1)
        sim.step(slots)
        alive.append(sim.alive[1])
    assert alive == [False, True, False, True]


def test_a_process_sees_the_slot_before_and_resumes_exactly(tmp_path, monkeypatch):
    def throttle(sim, every=3):
        while True:
            yield sim.env.timeout(every)
            assert sim.result().slot == sim.env.now - 1 == sim.slot - 1
            sim.set_load(sim.rng.uniform(0.5, 1) * sim.result().hops["backhaul"].served.mean())

    whole = simulate(processes=[throttle])
    assert whole.slots().offered_bps.nunique() >= 20
    assert len(whole.events().query("kind == 'change' and cause == 'load'")) == 19
    with disk_full_after(24, monkeypatch):
        simulate(out=tmp_path, processes=[throttle])
    assert 0 < len(hs.open_run(tmp_path).slots()) < 60
    with pytest.raises(ValueError, match="processes were"):
        simulate(out=tmp_path, resume=True)
    assert_same_data(simulate(out=tmp_path, processes=[throttle], resume=True).path, whole.path)


def test_a_result_agrees_with_the_rows_and_cannot_change_the_run():
    sim, twin = (hs.Simulation(scenario(FILES), POLICIES) for _ in range(2))
    row, result = sim.step(30).iloc[-1], sim.result("greedy")
    assert (result.slot, result.hops["backhaul"].served.sum()) == (29, row.served_saps)
    assert result.delivered_bps.sum() == pytest.approx(row.throughput_with_saps_bps)
    assert result.backlog_without_saps_bits.sum() == pytest.approx(row.backlog_without_saps_bits)
    np.testing.assert_array_equal(result.positions_m, sim.users_m)
    for array in (result.backlog_bits, result.serving, sim.saps_m, sim.alive):
        array[:] = 0
    twin.env.run(until=30)
    assert_same_rows([sim.step(30)], twin.step(30))


def test_the_environment_runs_to_the_end_and_stops():
    sim = hs.Simulation(scenario({"traffic.hold_slots": 1}), "alg2")
    sim.env.run()
    assert sim.done and sim.result().slot == 59


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda sim: sim.fail(6), "numbered 0 to 5"),
        (lambda sim: sim.restore(-1), "numbered 0 to 5"),
        (lambda sim: sim.set_load(float("nan")), "factor"),
        (lambda sim: sim.step(0), "slots must be"),
        (lambda sim: sim.result(), "no slot has been simulated"),
        (lambda sim: simulate(processes=[lambda sim: None]), "must be a generator"),
    ],
)
def test_bad_requests_are_explained(act, words):
    with pytest.raises(ValueError, match=words):
        act(hs.Simulation(scenario(), "alg2"))


def test_an_error_in_a_process_reaches_whoever_waits_for_it_or_else_the_user():
    sim, caught = hs.Simulation(scenario(), "alg2"), []

    def failing(delay):
        yield sim.env.timeout(delay)
        raise KeyError(delay)

    def watching():
        try:
            yield sim.env.process(failing(2))
        except KeyError:
            caught.append(sim.slot)

    sim.env.process(watching())
    sim.env.process(failing(5))
    with pytest.raises(KeyError, match="5"):
        sim.step(10)
    assert caught == [2]
