import copy
import pickle
import runpy
from types import SimpleNamespace

import numpy as np
import pytest

import hetnet_sim as hs
from tests import reference
from tests.support import ROOT, scenario

gymnasium = pytest.importorskip("gymnasium")
from gymnasium.utils.env_checker import check_env  # noqa: E402

from hetnet_sim.gym import FEATURES, AdmissionEnv, as_policy  # noqa: E402
from hetnet_sim.gym.agents import observe  # noqa: E402

SHORT = {"run.slots": 12, "hub.antennas": 4, "traffic.hold_slots": 3}
FILES = {"traffic": {"model": "ftp3", "hold_slots": 1, "files_per_s": 200}, "macro.fallback": True}


def play(env, agent, seed=None):
    observation, steps, ended = env.reset(seed=seed)[0], [], False
    while not ended:
        observation, reward, terminated, ended, info = env.step(agent(observation))
        assert observation in env.observation_space and not terminated
        steps.append(info | {"reward": reward})
    return {name: [step[name] for step in steps] for name in steps[0]}


def roomy(observation):
    return observation[:, FEATURES.index("headroom")] > 0.2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("action", "settings"), [("admit", {}), ("priority", FILES)])
def test_it_passes_gymnasiums_checker(action, settings):
    env = gymnasium.make(
        "hetnet_sim/Admission-v0", scenario=scenario(SHORT, settings), action=action
    )
    check_env(env.unwrapped)


@pytest.mark.parametrize("action", ["admit", "priority"])
@pytest.mark.parametrize("settings", [{}, FILES])
def test_episodes_are_the_drops_of_an_ordinary_run_of_the_same_agent(action, settings):
    made = scenario(SHORT, settings, {"run.seed": 5, "run.drops": 2})
    env = AdmissionEnv(made, action=action)
    run = hs.simulate(made, policies=[as_policy(roomy, action), "greedy"])
    for drop, seed in enumerate([5, None]):
        played, rows = play(env, roomy, seed), run.slots(policy="roomy", drop=drop)
        delivered = rows.throughput_with_saps_bps + rows.throughput_fallback_bps
        assert played["served_saps"] == rows.served_saps.tolist() and delivered.any()
        np.testing.assert_allclose(played["reward"], delivered / 10e6)
    assert run.summary().throughput_without_saps_bps.nunique() == 1


def test_equal_priorities_are_greedy_and_an_overfull_set_is_shed():
    made, everyone = scenario(SHORT), lambda observation: np.ones(6)
    greedy = hs.simulate(made, policies=["greedy"]).slots().served_saps.tolist()
    ranked = play(AdmissionEnv(made, action="priority", reward="served_saps"), everyone, 0)
    assert ranked["reward"] == greedy
    admitted = play(AdmissionEnv(made, reward=lambda result: result.slot), everyone, 0)
    assert admitted["reward"] == list(range(12)) and set(admitted["admitted_saps"]) == {6}
    assert 0 < sum(admitted["served_saps"]) <= sum(greedy)


def test_each_feature_is_what_the_manual_says():
    rng = np.random.default_rng(0)
    gains, targets = np.array([1, 30, 1e9, 2, 0]), np.array([3, 1, 7, 0, 1.0])
    channels = reference.rayleigh(rng, 5, 3) * np.sqrt(gains)[:, None]
    backlog, served = np.arange(5) * 1e7, targets > 2
    slot = SimpleNamespace(channels=channels, gains=gains, targets=targets, served=served)
    slot.power_budget, slot.noise, slot.backlog_bits = 4.0, 2.0, backlog
    seen = dict(zip(FEATURES, observe(slot).T, strict=True))
    strength = np.linalg.norm(channels, axis=1) ** 2
    for name, power in (("headroom", strength), ("mean_headroom", 3 * gains)):
        headroom = np.log10(2 * power[:2] / targets[:2]) / 5
        np.testing.assert_allclose(seen[name], [*headroom, 1, -1, -1], 1e-6)
    unit = channels[:4] / np.sqrt(strength[:4, None])
    alike = abs(unit @ unit.conj().T) ** 2 - np.eye(4)
    np.testing.assert_allclose(seen["overlap"], [*alike[:, :3].max(axis=1), 0], 1e-6)
    np.testing.assert_allclose(seen["rate"], [0.2, 0.1, 0.3, 0, 0.1], 1e-6)
    np.testing.assert_allclose(seen["backlog"], [0, 1 / 2, 2 / 3, 3 / 4, 4 / 5], 1e-6)
    assert (seen["served"] == served).all() and (seen["asking"] == (targets > 0)).all()


def test_the_observation_is_of_the_channel_that_the_action_meets():
    made = scenario(
        SHORT, {"saps.count": 1, "hub.antennas": 1, "hub.power_dbm": 20, "run.slots": 60}
    )
    env, headroom = AdmissionEnv(made), []

    def admit(observation):
        headroom.append(observation[0, FEATURES.index("headroom")])
        return [1]

    served = play(env, admit, 3)["served_saps"]
    assert 0 < sum(served) < 60
    assert served == [room > 0 for room in headroom]


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_it_runs_in_a_vector_environment_and_each_copy_has_its_own_realisation(mode):
    options = {"vector_kwargs": {"context": "spawn"}} if mode == "async" else {}
    name, made = "hetnet_sim.gym:hetnet_sim/Admission-v0", scenario(SHORT)
    envs = gymnasium.make_vec(name, 2, mode, scenario=made, **options)
    first = envs.reset(seed=8)[0]
    np.testing.assert_array_equal(first[1], AdmissionEnv(made).reset(seed=9)[0])
    assert (first[0] != first[1]).any()
    ends = [envs.step(np.ones((2, 6), np.int8))[3].all() for _ in range(14)]
    envs.close()
    assert np.flatnonzero(ends).tolist() == [11]


def test_stable_baselines3_can_make_it_by_its_id():
    """That library asks for pictures, and on a TypeError asks again without."""
    name, made = "hetnet_sim/Admission-v0", scenario(SHORT)
    with pytest.raises(TypeError, match="draws nothing"), pytest.warns(UserWarning):
        gymnasium.make(name, scenario=made, render_mode="rgb_array")
    with pytest.raises(ValueError, match="draws nothing"):
        AdmissionEnv(made, render_mode="human")
    assert gymnasium.make(name, scenario=made).render_mode is None


@pytest.mark.parametrize("reward", ["throughput", "served_saps", "served_users", "backlog"])
@pytest.mark.parametrize("steps", [None, 0, 5, 12])
def test_a_pickled_or_copied_environment_goes_on_as_the_original_does(reward, steps):
    env = AdmissionEnv(scenario(SHORT, FILES), action="priority", reward=reward)
    actions = np.random.default_rng(0).random((12, 6))
    if steps is not None:
        env.reset(seed=3)
        env.step(actions[-1])
        env.reset()
        for action in actions[:steps]:
            env.step(action)

    def rest(one):
        start = [one.reset(seed=1)] if steps is None else []
        return [*start, *map(one.step, actions[steps:]), one.reset()]

    copies = [pickle.loads(pickle.dumps(env)), copy.deepcopy(env)]
    expected = rest(env)
    for twin in copies:
        np.testing.assert_equal(rest(twin), expected)


def test_bad_use_is_explained():
    env = AdmissionEnv(scenario(SHORT))
    with pytest.raises(ValueError, match="call reset"):
        env.step(np.ones(6))
    env.reset()
    with pytest.raises(ValueError, match="6 numbers, each 0 or 1"):
        env.step(np.full(6, 0.5))
    with pytest.raises(ValueError, match="needs queues"):
        AdmissionEnv(scenario(), reward="backlog")


def test_the_example_agent_learns_to_beat_random_admission_on_unseen_layouts():
    example = runpy.run_path(str(ROOT / "examples" / "train_agent.py"))
    run = example["compare"](example["train"](rounds=3, population=12, layouts=2), drops=10)
    gaps = run.compare("random", ["throughput_with_saps_bps"]).set_index("policy")
    assert gaps.low["trained"] > 0
