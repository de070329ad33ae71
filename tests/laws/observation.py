"""Runs one drop slot by slot, and keeps what the laws speak of."""

import json
from functools import lru_cache
from typing import NamedTuple

import numpy as np

import hetnet_sim as hs
from hetnet_sim.engine.core.parts import gather
from hetnet_sim.engine.drop import Drop
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.scenario.span import window_count

WITH, WITHOUT = ARMS = ("with SAPs", "without SAPs")


class SlotState(NamedTuple):
    """One slot: the engine's record of it, and copies of its channels."""

    outcome: object
    true: dict  # by hop from arrays, (N, M)
    estimate: dict
    sectors: dict
    access_gains: np.ndarray  # (U, S)


class Observation:
    def __init__(self, settings, slots):
        loaded = hs.load_scenario("paper-small", settings)
        loaded = hs.load_scenario(loaded, {"run.slots": -(-slots // window_count(loaded))})
        self.scenario, parts = gather(loaded)
        inputs = read_inputs(self.scenario, parts.policy_names)
        drop = Drop(self.scenario, inputs, parts, 0, datasets=())
        channels = drop.world.channels
        self.world = drop.world
        self.hops = {hop.name: hop for hop in drop.policy_runs[0].hops}
        self.slots = []
        for _ in range(slots):
            drop.advance(1)
            states = {"backhaul": channels.trees or channels.backhaul, "macro": channels.macro}
            state = SlotState(
                drop.latest[0],
                {name: each.true[0].copy() for name, each in states.items()},
                {name: each.estimate[0].copy() for name, each in states.items()},
                {name: each.sectors for name, each in states.items()},
                channels.access_gains[0].copy(),
            )
            self.slots.append(state)

    def by_hop(self, name):
        """(slots, receivers) bit/s delivered."""
        outcomes = [slot.outcome.hops[name] for slot in self.slots]
        return np.array([outcome.rates * outcome.served[0] for outcome in outcomes])

    def delivered(self, arm):
        """(slots, users) bit/s, with the fallback's."""
        if arm == WITHOUT:
            return self.by_hop("macro")
        return sum(self.by_hop(name) for name in ("access", "fallback") if name in self.hops)

    def powers(self, hop):
        """(slots,) the watts that all transmitters of a hop radiate."""
        return np.array([slot.outcome.hops[hop].powers.sum() for slot in self.slots])


@lru_cache(32)
def _observe(settings_text, slots):
    return Observation(json.loads(settings_text), slots)


def observe(settings, slots):
    """Several laws look at the same run, so the last few are kept."""
    return _observe(json.dumps(settings, sort_keys=True), slots)


def forget():
    _observe.cache_clear()
