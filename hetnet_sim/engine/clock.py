"""SimPy time is the slot number; phases order the processes within a slot."""

from collections.abc import Callable, Generator
from enum import IntEnum, auto
from typing import Any, cast

import simpy

Process = Generator[simpy.Event, Any, None]


class Phase(IntEnum):
    """SimPy's own priorities, 0 and 1, come first, so a woken process is ready for its phase."""

    SCRIPT = 2
    PROFILE = auto()
    MOBILITY = auto()
    SHADOWING = auto()
    GAIN_ESTIMATE = auto()
    DEMAND = auto()
    QUEUEING = auto()
    FADING = auto()
    TARGETS = auto()
    ADMISSION = auto()
    TRANSMISSION = auto()
    MACRO_ADMISSION = auto()
    MACRO_TRANSMISSION = auto()
    RECORDING = auto()


class Clock(simpy.Environment):
    """An environment that raises a process's own error. SimPy's copy of it has lost its frames."""

    def process(self, generator: Process) -> simpy.Process:  # type: ignore[override]
        process = super().process(generator)
        process.callbacks.append(_raise_failure)
        return process


def _raise_failure(process: simpy.Event) -> None:
    if not process.ok:
        raise cast(BaseException, process.value)


class At(simpy.Event):
    """A timeout that ends in a given phase of its slot."""

    def __init__(self, env: simpy.Environment, phase: Phase, delay: int = 0) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, phase, delay)  # type: ignore[arg-type]


class Alarm:
    """A change event for one sleeper. All causes that ring before it acts reach it together."""

    def __init__(self, env: simpy.Environment) -> None:
        self.env, self.event = env, env.event()
        self.causes: list[str] = []

    def ring(self, cause: str) -> None:
        if not self.causes:
            self.event.succeed()
        if cause not in self.causes:
            self.causes.append(cause)

    def wake(self, phase: Phase, act: Callable[[list[str]], None]) -> Process:
        while True:
            yield self.event
            yield At(self.env, phase)
            causes, self.causes, self.event = self.causes, [], self.env.event()
            act(causes)


def every_slot(env: simpy.Environment, phase: Phase, act: Callable[[int], None]) -> Process:
    yield At(env, phase)
    while True:
        act(int(env.now))
        yield At(env, phase, 1)


def scheduled(
    env: simpy.Environment,
    phase: Phase,
    next_change: Callable[[int], int | None],
    act: Callable[[int], None],
) -> Process:
    """Act in each slot that `next_change` names. The process itself holds no state to save."""
    slot = next_change(int(env.now))
    while slot is not None:
        yield At(env, phase, slot - int(env.now))
        act(slot)
        slot = next_change(slot + 1)


def period(slots: int) -> Callable[[int], int | None]:
    """A schedule of every multiple of `slots` after 0; never, if `slots` is 0."""
    return lambda slot: -(-max(slot, 1) // slots) * slots if slots else None
