"""The clock by which policies' compute is compared."""

import threading
import time
from collections.abc import Callable
from typing import Any

from numba.core import event

FINE_S = 1e-4
PROBE_S = 2e-3


def _fine_clock() -> Callable[[], float]:
    """This thread's CPU clock if it can time a slot; else the wall clock.

    Windows claims a resolution of 100 ns and ticks every 15.6 ms, so only a trial can tell.
    """
    last = time.thread_time()
    deadline = time.perf_counter() + PROBE_S
    for reading in range(10**6):
        now = time.thread_time()
        if 0 < now - last < FINE_S:
            return time.thread_time
        if reading > 100 and time.perf_counter() > deadline:
            break
        last = now
    return time.perf_counter


_clock = _fine_clock()


class _CompileTimer(event.Listener, threading.local):
    """Adds up the time that this thread spends compiling kernels or loading them."""

    depth = 0
    spent = 0.0

    def on_start(self, locking: Any) -> None:
        self.depth += 1
        if self.depth == 1:
            self.spent -= _clock()

    def on_end(self, locking: Any) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.spent += _clock()


_TIMER = _CompileTimer()
event.register("numba:compiler_lock", _TIMER)


def cpu_seconds() -> float:
    """Stopped during compilation, so that policies compare fairly."""
    return _clock() - _TIMER.spent
