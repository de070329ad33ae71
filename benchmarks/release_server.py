"""Measures whichever version of the package it can import, for `release`.

Each line of input is a JSON list of a measure's name and its arguments. The answer is one number.
"""

import cProfile
import json
import pstats
import sys
import time
import warnings
from typing import Any

import numpy as np
from numba.extending import is_jitted

import hetnet_sim as hs

ADMIT_INSTANCES = 2000


def _compiled_scenario(file: str, settings: dict[str, Any] | None) -> Any:
    """The scenario under `alg2`, after a short run of it that compiles or loads the kernels."""
    settings = {"run.policies": ["alg2"]} | (settings or {})
    hs.simulate(hs.load_scenario(file, settings | {"run.slots": 2, "run.drops": 1}))
    return hs.load_scenario(file, settings)


def slot_seconds(file: str, settings: dict[str, Any] | None) -> float:
    """The CPU time of a whole run, over its slots."""
    scenario = _compiled_scenario(file, settings)
    start = time.process_time()
    hs.simulate(scenario)
    return (time.process_time() - start) / (scenario.run.slots * scenario.run.drops)


def slot_calls(file: str, settings: dict[str, Any] | None) -> float:
    """The function calls of a whole run, over its slots."""
    scenario = _compiled_scenario(file, settings)
    profile = cProfile.Profile()
    profile.runcall(hs.simulate, scenario)
    calls = pstats.Stats(profile).total_calls  # type: ignore[attr-defined]
    return calls / (scenario.run.slots * scenario.run.drops)


def kernel_seconds(file: str, settings: dict[str, Any] | None) -> float:
    """The part of `slot_seconds` that is spent in compiled code, which cProfile hardly slows."""
    scenario = _compiled_scenario(file, settings)
    kernels = {
        cProfile.label(each.py_func.__code__)
        for name, module in sys.modules.items()
        if name.startswith("hetnet_sim.kernels.")
        for each in vars(module).values()
        if is_jitted(each)
    }
    profile = cProfile.Profile(time.thread_time)
    profile.runcall(hs.simulate, scenario)
    entries = profile.getstats()
    seconds = sum(each.inlinetime for each in entries if cProfile.label(each.code) in kernels)
    return seconds / (scenario.run.slots * scenario.run.drops)


def admit_seconds(antennas: int, receivers: int) -> float:
    """One call of `admit`: Rayleigh channels, mean SNRs of 0 to 30 dB and targets of 6 dB."""
    rng = np.random.default_rng(0)
    shape = (ADMIT_INSTANCES, receivers, antennas)
    gains = 10 ** rng.uniform(0, 3, (ADMIT_INSTANCES, receivers, 1))
    instances = np.sqrt(gains / 2) * (rng.normal(size=shape) + 1j * rng.normal(size=shape))
    targets = np.full(receivers, 10**0.6)
    hs.admit(instances[0], targets, 1.0)
    start = time.process_time()
    for channels in instances:
        hs.admit(channels, targets, 1.0)
    return (time.process_time() - start) / ADMIT_INSTANCES


MEASURES: dict[str, Any] = {
    measure.__name__: measure
    for measure in (slot_seconds, kernel_seconds, slot_calls, admit_seconds)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(MEASURES[name](*arguments), flush=True)
