"""On a first run, a second process compiles the kernels that this one will need last.

Nothing waits for it. A kernel that is on disk by the time it is called is loaded from there.
"""

import atexit
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
import numpy as np

from hetnet_sim.kernels.access.user_admission import admit_access
from hetnet_sim.kernels.admission.algorithm2_series import relax_by_series
from hetnet_sim.kernels.jit.cache import DIRECTORY
from hetnet_sim.kernels.precoding import feasibility, links, transmit
from hetnet_sim.kernels.slot.sinr import mark_served, measure, measure_access


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()


@cache
def get_help() -> None:
    """Once for each folder of kernels, and only if there is a processor to spare."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if not DIRECTORY or numba.config.DISABLE_JIT or (usable or 1) < 2:
        return
    with suppress(OSError):
        Path(DIRECTORY, "helped").touch(exist_ok=False)
        quiet = subprocess.DEVNULL
        words = [sys.executable, "-m", __name__]
        home = Path(__file__).parents[2]
        settings = os.environ | {"NUMBA_CACHE_DIR": str(Path(DIRECTORY).absolute().parent)}
        process = subprocess.Popen(
            words, cwd=home, env=settings, stdin=quiet, stdout=quiet, stderr=quiet
        )
        atexit.register(_stop, process)


def _compile_some() -> None:
    """With arguments of the types that the engine passes, those that need the others last."""
    one = np.ones(1)
    first = np.zeros(1, np.int64)
    slots = np.ones((1, 1))
    gains = np.ones((1, 1, 1))
    channels = np.ones((1, 1, 1), complex)
    large = links.large_links(one, 1, one, 1.0, one, one)
    relax_by_series.compile(tuple(map(numba.typeof, (large, first, one, one, one, 1.0, 1, 1.0))))  # type: ignore[attr-defined]
    admit_access(gains, first, one, slots, one, one)
    measure_access(gains, first, one, slots, one, one)
    mark_served(slots > 0, slots, one, 1.0)
    measure(channels, channels, slots, 1.0)
    transmit.send(channels, one, one, one, one, first, first + 1, one, transmit.SOLVE_POWERS)
    feasibility.max_min(large, first, one.copy())


if __name__ == "__main__":
    _compile_some()
