"""What an agent sees and does, alike in the environment and in an ordinary run."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetnet_sim.errors import InputError
from hetnet_sim.kernels.slot.features import FEATURES, fill_features
from hetnet_sim.policies.agent_choices import serve_by_priority
from hetnet_sim.policies.protocol import Decision, Slot
from hetnet_sim.units import Floats

Observation = NDArray[np.float32]
ACTIONS = ("admit", "priority")


def observe(slot: Slot) -> Observation:
    """The agent's view of a slot, of shape (SAPs, `FEATURES`)."""
    seen = np.empty((len(slot.targets), len(FEATURES)), np.float32)
    links = (np.ascontiguousarray(slot.channels), slot.gains, slot.targets)
    fill_features(*links, slot.power_budget / slot.noise, slot.served, slot.backlog_bits, seen)
    return seen


def checked_kind(action: str) -> str:
    """The kind of action, if it is one of `ACTIONS`."""
    if action not in ACTIONS:
        raise InputError(f"action = {action!r}: must be one of {', '.join(ACTIONS)}")
    return action


def checked_action(action: Any, kind: str, saps: int) -> Floats:
    """The action as floats, if it has a valid number for each SAP."""
    values = np.asarray(action)
    wanted = "0 or 1" if kind == "admit" else "from 0 to 1"
    if values.shape == (saps,) and values.dtype.kind in "biuf":
        inside = (values == 0) | (values == 1) if kind == "admit" else (values >= 0) & (values <= 1)
        if inside.all():
            return values.astype(float)
    raise InputError(f"an action is {saps} numbers, each {wanted}; got {action!r}")


class Agent:
    """Runs the backhaul by a function of the slot. The macro station runs `greedy`."""

    def __init__(self, act: Callable[[Slot], Any], kind: str) -> None:
        self.act = act
        self.kind = kind

    def decide(self, slot: Slot) -> Decision:
        """Turn the agent's action into beamformers."""
        if slot.hop != "backhaul":
            return serve_by_priority(slot, np.ones(len(slot.targets)))
        action = checked_action(self.act(slot), self.kind, len(slot.targets))
        return slot.admit(action > 0) if self.kind == "admit" else serve_by_priority(slot, action)


def as_policy(agent: Callable[[Observation], Any], action: str = "admit") -> Callable[[], Agent]:
    """Make a function from observation to action into a policy for `simulate` or `sweep`.

    Each drop works on its own copy of an agent that is an object.
    """
    if not callable(agent):
        raise InputError(f"an agent is a function from an observation to an action, not {agent!r}")
    made = partial(_make, agent, checked_kind(action))
    made.__name__ = getattr(agent, "__name__", type(agent).__name__)  # type: ignore[attr-defined]
    return made


def _make(agent: Callable[[Observation], Any], kind: str) -> Agent:
    private = copy.deepcopy(agent)
    return Agent(lambda slot: private(observe(slot)), kind)
