"""SimPy time is the slot number; phases order the processes within a slot."""

import math
from collections.abc import Callable, Generator
from enum import IntEnum, auto
from typing import Any, cast

import simpy

Process = Generator[simpy.Event, Any, None]


class Phase(IntEnum):
    """SimPy's own priorities, 0 and 1, come first: users' processes act before the slot does."""

    SCRIPT = 2
    PROFILE = auto()
    MOBILITY = auto()
    SHADOWING = auto()
    GAIN_ESTIMATE = auto()
    DEMAND = auto()
    QUEUEING = auto()
    FADING = auto()
    TARGETS = auto()
    TIME_SHARE = auto()
    REQUEST = auto()  # where what is asked for changes with each slot's channel or feedback
    ADMISSION = auto()
    PAUSE = auto()  # where an agent outside the clock looks at the slot
    TRANSMISSION = auto()
    MACRO_ADMISSION = auto()
    MACRO_TRANSMISSION = auto()


class Clock(simpy.Environment):
    """The environment of one drop, whose last slot is the one before `end`."""

    def __init__(self, start: int, end: int) -> None:
        super().__init__(start)
        self.end = end

    def process(self, generator: Process) -> simpy.Process:  # type: ignore[override]
        """As SimPy's, but an error that nobody waits for is raised itself, with its frames."""
        process = super().process(generator)
        waiting = process.callbacks

        def raise_failure(ended: simpy.Event) -> None:
            if not ended.ok and len(waiting) == 1:
                raise cast(BaseException, ended.value)

        waiting.append(raise_failure)
        return process

    def acts_before(self, phase: Phase) -> bool:
        """Whether any process is due in this slot up to that phase."""
        queue = self._queue
        return bool(queue) and queue[0][0] <= self._now and queue[0][1] <= phase

    def quiet_until(self) -> int:
        """The first later slot before which some process may act."""
        now = self.now
        return math.ceil(min([entry[0] for entry in self._queue if entry[0] > now] + [self.end]))


class At(simpy.Event):
    """A timeout that ends in a given phase of its slot."""

    def __init__(self, env: simpy.Environment, phase: Phase, delay: float = 0) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, phase, delay)  # type: ignore[arg-type]


class Alarm:
    """A change event for one sleeper. All causes that ring before it acts reach it together."""

    def __init__(self, env: Clock) -> None:
        self.env, self.event = env, env.event()
        self.phase: Phase | None = None  # known once the sleeper has started
        self.causes: list[str] = []

    def _set_off(self) -> None:
        if self.phase is not None:
            self.event._ok, self.event._value = True, None
            self.env.schedule(self.event, self.phase)  # type: ignore[arg-type]

    def ring(self, cause: str) -> None:
        if not self.causes:
            self._set_off()
        if cause not in self.causes:
            self.causes.append(cause)

    def wake(self, phase: Phase, act: Callable[[list[str]], None]) -> Process:
        self.phase = phase
        if self.causes:
            self._set_off()
        while True:
            yield self.event
            causes, self.causes, self.event = self.causes, [], simpy.Event(self.env)
            act(causes)


def scheduled(
    env: Clock, phase: Phase, next_change: Callable[[int], int | None], act: Callable[[int], None]
) -> Process:
    """Act in each slot that `next_change` names. The process itself holds no state to save."""
    slot = next_change(int(env.now))
    while slot is not None and slot < env.end:
        yield At(env, phase, slot - int(env.now))
        act(slot)
        slot = next_change(slot + 1)


def every_slot(slot: int) -> int:
    return slot


def period(slots: int) -> Callable[[int], int | None]:
    """A schedule of every multiple of `slots` after 0; never, if `slots` is 0."""
    return lambda slot: -(-max(slot, 1) // slots) * slots if slots else None
