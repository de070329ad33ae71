"""`AdmissionEnv`: a step is one slot of the ordinary engine, paused before the hub transmits."""

import os
from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium import spaces

from hetnet_sim.engine.core.parts import gather
from hetnet_sim.engine.drop import Drop
from hetnet_sim.errors import InputError
from hetnet_sim.gym.agents import (
    FEATURES,
    Agent,
    Observation,
    checked_action,
    checked_kind,
    observe,
)
from hetnet_sim.models import SlotResult
from hetnet_sim.plugins.call_syntax import Call
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.scenario.network import is_network
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.tiers import is_integrated
from hetnet_sim.studies.stepping import checked_inputs, open_drop
from hetnet_sim.threads import one_thread
from hetnet_sim.units import Floats

Reward = Callable[[SlotResult], float]


class UnsupportedRenderMode(InputError, TypeError):
    """Stable-Baselines3 asks for "rgb_array", and tries again without it only on a TypeError."""


def _throughput(result: SlotResult, band_hz: float) -> float:
    return result.delivered_bps.sum() / band_hz


def _served_saps(result: SlotResult) -> float:
    return float(result.hops["backhaul"].served.sum())


def _served_users(result: SlotResult) -> float:
    return float(np.count_nonzero(result.delivered_bps))


def _backlog(result: SlotResult, band_hz: float) -> float:
    return -result.backlog_bits.sum() / band_hz


def _rewards(scenario: Scenario) -> dict[str, Reward]:
    """The named rewards. They are not lambdas, so that an environment can be pickled."""
    band_hz = scenario.backhaul.bandwidth_hz
    return {
        "throughput": partial(_throughput, band_hz=band_hz),
        "served_saps": _served_saps,
        "served_users": _served_users,
        "backlog": partial(_backlog, band_hz=band_hz),
    }


def _look(drop: Drop) -> Observation:
    """Go on to the hub's next decision."""
    with one_thread():
        return observe(drop.pause()[0])


class AdmissionEnv(gymnasium.Env[Observation, Any]):
    """An episode is one drop, of `run.slots` steps.

    Args:
        scenario, models, processes: as for `simulate`. The scenario's policies are not used.
        action: "admit" for a 0 or 1 for each SAP, or "priority" for a number from 0 to 1.
        reward: "throughput", "served_saps", "served_users", "backlog", or a function of a
            `SlotResult`.

    `reset(seed=s)` starts drop 0 of `run.seed = s`, and each `reset()` after it the next drop.
    A pickled or copied environment goes on from the same step, by replaying the episode's actions.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str] = "paper-small",
        *,
        action: str = "admit",
        reward: str | Reward = "throughput",
        models: Mapping[str, Any] | None = None,
        processes: Sequence[Any] | None = None,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            raise UnsupportedRenderMode(
                f"render_mode = {render_mode!r}: this environment draws nothing"
            )
        self.scenario, parts = gather(load_scenario(scenario), ["greedy"], models, processes)
        if is_network(self.scenario):
            raise InputError(
                "AdmissionEnv has one hub's fixed set of SAPs, so it cannot run a network"
            )
        if self.scenario.relay.max_hops > 1:
            raise InputError("AdmissionEnv admits one hub's links, so it needs relay.max_hops = 1")
        if is_integrated(self.scenario):
            raise InputError(
                "AdmissionEnv admits SAPs alone, so it cannot run integrated access and backhaul, "
                "where the hub chooses among its own users too"
            )
        self._inputs = checked_inputs(self.scenario, parts)
        self._kind = checked_kind(action)
        self._parts = replace(
            parts,
            policies=[Plugin("policy", "agent", Call("agent", (), {}), self._agent)],
            baseline=callable(reward) or bool(parts.processes),
        )
        named = _rewards(self.scenario)
        if not callable(reward) and reward not in named:
            raise InputError(
                f"reward = {reward!r}: must be a function, or one of {', '.join(named)}"
            )
        if reward == "backlog" and self.scenario.traffic.model != "ftp3":
            raise InputError('reward = "backlog" needs queues: traffic.model = "ftp3"')
        self._reward = reward if callable(reward) else named[reward]
        saps = self._inputs.saps
        self.observation_space = spaces.Box(-1, 1, (saps, len(FEATURES)), np.float32)
        self.action_space = (
            spaces.MultiBinary(saps) if action == "admit" else spaces.Box(0, 1, (saps,), np.float32)
        )
        self._action: Floats = np.zeros(saps)
        self._episode_actions = array("d")  # of all its steps so far, one after another
        self._drop: Drop | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A drop's SimPy processes cannot be pickled, so its number stands in for it."""
        return vars(self) | {"_drop": self._drop.number if self._drop else None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _drop=None)
        if state["_drop"] is not None:
            actions = np.reshape(self._episode_actions, (-1, self._inputs.saps))
            self._start_episode(state["_drop"])
            for action in actions:
                self.step(action)

    def _start_episode(self, number: int) -> Observation:
        self.close()
        self._episode_actions = array("d")
        self._drop = open_drop(self.scenario, self._inputs, self._parts, number, datasets=())
        return _look(self._drop)

    def _agent(self) -> Agent:
        return Agent(lambda slot: self._action, self._kind)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start the next drop or, with a seed, drop 0 of that seed."""
        super().reset(seed=seed)
        if seed is None and self._drop:
            number = self._drop.number + 1
        else:
            root = int(self.np_random.integers(2**63)) if seed is None else seed % 2**63
            self.scenario = load_scenario(self.scenario, {"run.seed": root})
            number = 0
        return self._start_episode(number), {"seed": self.scenario.run.seed, "drop": number}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Simulate one slot. An episode never terminates, but is truncated after `run.slots`."""
        drop = self._drop
        if drop is None or drop.controls.done:
            raise InputError("call reset before the first step, and after the last of an episode")
        self._action = checked_action(action, self._kind, self._inputs.saps)
        self._episode_actions.frombytes(self._action.tobytes())
        seen = _look(drop)
        result = drop.controls.result()
        backhaul = result.hops["backhaul"]
        info = {
            "throughput_bps": float(result.delivered_bps.sum()),
            "admitted_saps": int(backhaul.admitted.sum()),
            "served_saps": int(backhaul.served.sum()),
        }
        return seen, float(self._reward(result)), False, drop.controls.done, info

    def close(self) -> None:
        """Release the files that the drop has open."""
        if self._drop:
            self._drop.close()
