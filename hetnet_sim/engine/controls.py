"""What a user's code may see of a drop in progress, and do to it."""

import inspect
from collections.abc import Callable
from numbers import Integral, Real
from typing import Protocol

import numpy as np
import simpy

from hetnet_sim.engine.core.clock import At, Clock, Phase, Process
from hetnet_sim.engine.core.records import Outcome
from hetnet_sim.engine.network.world import World
from hetnet_sim.errors import InputError
from hetnet_sim.models import SlotResult
from hetnet_sim.plugins import user_code
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.radio.geometry import as_rows
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.units import Bools, Floats

LARGEST_LOAD = 1e6


class Running(Protocol):
    number: int
    slot: int
    env: Clock
    world: World
    latest: list[Outcome]


class Controls:
    """Interventions act from the next slot, on the world that all policies share."""

    def __init__(self, drop: Running) -> None:
        self._running = drop
        self._world = drop.world
        self.scenario: Scenario = drop.world.scenario
        self.drop: int = drop.number
        self.env: simpy.Environment = drop.env  # its time is the slot number
        self.rng: np.random.Generator = drop.world.stream("processes")

    @property
    def slot(self) -> int:
        """The next slot to be simulated."""
        return self._running.slot

    @property
    def done(self) -> bool:
        return self.slot >= self._running.env.end

    @property
    def time_s(self) -> float:
        """The time of the next slot, from the start of the drop. With a span, that is real time."""
        return float(self._world.axis.times_s(self.slot))

    @property
    def saps_m(self) -> Floats:
        """Positions (N, 2), east and north of the hub."""
        return as_rows(self._world.saps).copy()

    @property
    def users_m(self) -> Floats:
        return as_rows(self._world.users).copy()

    @property
    def alive(self) -> Bools:
        """Which SAPs were up in the last slot."""
        return self._world.topology.alive.copy()

    def result(self, policy: str | None = None) -> SlotResult:
        """The last slot under this policy, by default the first."""
        outcomes = {outcome.policy: outcome for outcome in self._running.latest}
        if not outcomes:
            raise InputError("no slot has been simulated yet, so there is no result")
        if policy is not None and policy not in outcomes:
            raise InputError(f"there is no policy {policy!r}, only {', '.join(outcomes)}")
        outcome = self._running.latest[0] if policy is None else outcomes[policy]
        return outcome.result(outcome.slots - 1)

    def set_load(self, factor: float, sap: int | None = None) -> None:
        """Set, until it is set again, a factor on everyone's load or on one SAP's home users'."""
        if not isinstance(factor, Real) or not 0 <= float(factor) <= LARGEST_LOAD:
            raise InputError(f"factor = {factor!r}: must be a number from 0 to {LARGEST_LOAD:,.0f}")
        number = None if sap is None else self._checked(sap)
        self._next_slot("load", number, lambda slot: self._world.script.set_load(factor, number))

    def fail(self, sap: int) -> None:
        self._switch("sap-fails", self._checked(sap))

    def restore(self, sap: int) -> None:
        self._switch("sap-returns", self._checked(sap))

    def _checked(self, sap: int) -> int:
        count = len(self._world.saps)
        if isinstance(sap, bool) or not isinstance(sap, Integral) or not 0 <= sap < count:
            raise InputError(f"sap = {sap!r}: SAPs are numbered 0 to {count - 1}")
        return int(sap)

    def _switch(self, cause: str, sap: int) -> None:
        self._next_slot(cause, sap, lambda slot: self._world.script.switch(slot, cause, sap))

    def _next_slot(self, cause: str, sap: int | None, change: Callable[[int], None]) -> None:
        def act(_: simpy.Event) -> None:
            change(slot)
            self._world.apply_events(slot, [(cause, sap)])

        if not self.done:
            slot = self.slot
            At(self.env, Phase.SCRIPT, slot - self.env.now).callbacks.append(act)


def start_process(plugin: Plugin, controls: Controls) -> None:
    """Start a user's process."""
    generator = plugin.invoke(controls)
    if not inspect.isgenerator(generator):
        raise InputError(f"{plugin} must be a generator: it waits with yield sim.env.timeout(n)")

    def blamed() -> Process:
        try:
            yield from generator
        except Exception as error:
            user_code.blame(error, f"{plugin} in slot {controls.slot}")
            raise

    controls.env.process(blamed())
