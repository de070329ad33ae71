"""SimPy time is the slot number; phases order the processes within a slot.

With a span, real time jumps ahead between two windows, and `Clock.axis` knows by how much. A slow
process follows real time by taking its schedule from `Clock.period` or from the event script.
"""

import math
from collections.abc import Callable, Generator
from enum import IntEnum, auto
from typing import Any, cast

import simpy

from hetnet_sim.scenario.time_axis import TimeAxis

Process = Generator[simpy.Event, Any, None]
# From a slot to the first one, from there on, in which a process acts; None for never again.
Schedule = Callable[[int], int | None]


class Phase(IntEnum):
    """SimPy's own priorities, 0 and 1, come first: users' processes act before the slot does."""

    SCRIPT = 2  # failures and surges
    PROFILE = auto()  # the daily and weekly load profiles
    MOBILITY = auto()
    SHADOWING = auto()
    GAIN_ESTIMATE = auto()  # large-scale gains of replayed channels
    DEMAND = auto()
    QUEUEING = auto()
    FADING = auto()
    TARGETS = auto()  # a change of demand becomes new SINR targets
    TIME_SHARE = auto()
    REQUEST = auto()  # rates that depend on the slot's channel are requested
    ADMISSION = auto()  # a cached policy plans the backhaul
    PAUSE = auto()  # an agent outside the clock looks at the slot
    TRANSMISSION = auto()
    MACRO_ADMISSION = auto()
    MACRO_TRANSMISSION = auto()


class At(simpy.Event):
    """A timeout that ends in a given phase of its slot."""

    def __init__(self, env: simpy.Environment, phase: Phase, delay: float = 0) -> None:
        super().__init__(env)
        self._ok = True
        self._value = None
        env.schedule(self, phase, delay)  # type: ignore[arg-type]


class Clock(simpy.Environment):
    """The environment of one drop, whose last slot is the one before `end`."""

    def __init__(self, start: int, axis: TimeAxis) -> None:
        super().__init__(start)
        self.axis = axis
        self.end = axis.end

    def period(self, slots: int) -> Schedule:
        """A schedule of every multiple of `slots` in real time, after 0; never, if that is 0.

        All the multiples that a span skips between two windows fall on the second's first slot.
        """
        axis = self.axis

        def next_multiple(slot: int) -> int | None:
            if not slots:
                return None
            return axis.slot_from((axis.real_slot(max(slot - 1, 0)) // slots + 1) * slots)

        return next_multiple

    def with_window_starts(self, schedule: Schedule) -> Schedule:
        """The slots of this schedule, and the first of every window."""
        length = self.axis.window_slots

        def next_slot(slot: int) -> int:
            window_start = math.ceil(slot / length) * length
            planned = schedule(slot)
            return window_start if planned is None else min(planned, window_start)

        return next_slot

    def process(self, generator: Process) -> simpy.Process:  # type: ignore[override]
        """As SimPy's, but an error that nobody waits for is raised itself, with its frames."""
        process = super().process(generator)
        waiting = process.callbacks

        def raise_failure(ended: simpy.Event) -> None:
            if not ended.ok and len(waiting) == 1:
                raise cast(BaseException, ended.value)

        waiting.append(raise_failure)
        return process

    def wait_for(self, phase: Phase) -> tuple[At, ...]:
        """`yield from` this to let every process act that is due in this slot up to that phase.

        It is empty if none is due, which saves a turn of SimPy's loop.
        """
        if self._queue:
            time, priority, _, _ = self._queue[0]
            if time <= self._now and priority <= phase:
                return (At(self, phase),)
        return ()

    def next_event_slot(self) -> int:
        """The first later slot before which some process may act."""
        now = self.now
        later = [time for time, _, _, _ in self._queue if time > now]
        return math.ceil(min([*later, self.end]))


class Alarm:
    """A change event for one sleeper. All causes that ring before it acts reach it together."""

    def __init__(self, env: Clock) -> None:
        self.env = env
        self.event = env.event()
        self.phase: Phase | None = None  # known once the sleeper has started
        self.causes: list[str] = []

    def _trigger(self) -> None:
        if self.phase is not None:
            self.event._ok = True
            self.event._value = None
            self.env.schedule(self.event, self.phase)  # type: ignore[arg-type]

    def ring(self, cause: str) -> None:
        if not self.causes:
            self._trigger()
        if cause not in self.causes:
            self.causes.append(cause)

    def wake(self, phase: Phase, act: Callable[[list[str]], None]) -> Process:
        """The sleeper: it calls `act` with the causes, in this phase of each slot that has any."""
        self.phase = phase
        if self.causes:
            self._trigger()
        while True:
            yield self.event
            causes = self.causes
            self.causes = []
            self.event = simpy.Event(self.env)
            act(causes)


def scheduled(
    env: Clock, phase: Phase, next_change: Schedule, act: Callable[[int], None]
) -> Process:
    """Act in each slot that `next_change` names. The process itself holds no state to save."""
    slot = next_change(int(env.now))
    while slot is not None and slot < env.end:
        yield At(env, phase, slot - int(env.now))
        act(slot)
        slot = next_change(slot + 1)


def every_slot(slot: int) -> int:
    return slot
