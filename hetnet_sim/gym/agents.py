"""What an agent sees and does, alike in the environment and in an ordinary run."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetnet_sim.errors import InputError
from hetnet_sim.policies.chosen import serve_by_priority, serve_set
from hetnet_sim.policies.protocol import Decision, Slot
from hetnet_sim.units import Floats, to_db

Observation = NDArray[np.float32]
FEATURES = ("asking", "headroom", "mean_headroom", "rate", "overlap", "served", "backlog")
ACTIONS = ("admit", "priority")
HEADROOM_DB, TOP_RATE, BACKLOG_BITS = 50.0, 10.0, 1e7


def _headroom(slot: Slot, strength: Floats) -> Floats:
    """The SNR alone at full power, over the target."""
    snr, asking = strength * slot.power_budget / slot.noise, slot.targets > 0
    return np.where(asking, to_db(snr / np.where(asking, slot.targets, 1)) / HEADROOM_DB, -1)


def observe(slot: Slot) -> Observation:
    """A row of FEATURES for each SAP, all between −1 and 1."""
    asking, gram = slot.targets > 0, slot.channels @ slot.channels.conj().T
    strength = gram.diagonal().real
    overlap = np.abs(gram) ** 2 / np.maximum(np.outer(strength, strength), 1e-300)
    np.fill_diagonal(overlap, 0)
    columns = {
        "asking": asking,
        "headroom": _headroom(slot, strength),
        "mean_headroom": _headroom(slot, slot.gains * slot.channels.shape[1]),
        "rate": np.log2(1 + slot.targets) / TOP_RATE,
        "overlap": (overlap * asking).max(axis=1),
        "served": slot.served,
        "backlog": slot.backlog_bits / (slot.backlog_bits + BACKLOG_BITS),
    }
    return np.clip(np.array([columns[name] for name in FEATURES], np.float32).T, -1, 1)


def checked_kind(action: str) -> str:
    if action not in ACTIONS:
        raise InputError(f"action = {action!r}: must be one of {', '.join(ACTIONS)}")
    return action


def checked_action(action: Any, kind: str, saps: int) -> Floats:
    values, wanted = np.asarray(action), "0 or 1" if kind == "admit" else "from 0 to 1"
    if values.shape == (saps,) and values.dtype.kind in "biuf":
        inside = (values == 0) | (values == 1) if kind == "admit" else (values >= 0) & (values <= 1)
        if inside.all():
            return values.astype(float)
    raise InputError(f"an action is {saps} numbers, each {wanted}; got {action!r}")


class Agent:
    """Runs the backhaul by a function of the slot. The macro station runs `greedy`."""

    def __init__(self, act: Callable[[Slot], Any], kind: str) -> None:
        self.act, self.kind = act, kind

    def decide(self, slot: Slot) -> Decision:
        if slot.hop != "backhaul":
            return serve_by_priority(slot, np.ones(len(slot.targets)))
        action = checked_action(self.act(slot), self.kind, len(slot.targets))
        return (
            serve_set(slot, action > 0) if self.kind == "admit" else serve_by_priority(slot, action)
        )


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
    own = copy.deepcopy(agent)
    return Agent(lambda slot: own(observe(slot)), kind)
