"""`Simulation`: one drop, advanced by hand."""

import os
import warnings
import weakref
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from hetnet_sim import limits
from hetnet_sim.engine.controls import Controls
from hetnet_sim.engine.core.parts import Parts, gather
from hetnet_sim.engine.drop import Drop
from hetnet_sim.errors import InputError, ModelWarning
from hetnet_sim.inputs.gather import Inputs, read_inputs
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.solvers import checks
from hetnet_sim.threads import one_thread


def checked_inputs(scenario: Scenario, parts: Parts) -> Inputs:
    """Check the user's code, read the input files, and give their warnings."""
    inputs = read_inputs(scenario, parts.checked(scenario).policy_names, parts.models)
    for message in inputs.warnings:
        warnings.warn(message, ModelWarning, stacklevel=3)
    return inputs


def open_drop(
    scenario: Scenario, inputs: Inputs, parts: Parts, number: int, datasets: Collection[str]
) -> Drop:
    """A drop that closes its channel file when it is let go."""
    with one_thread():
        drop = Drop(scenario, inputs, parts, number, datasets=datasets)
    if replayed := drop.world.channels.replayed:
        weakref.finalize(drop, replayed.close)
    return drop


class Simulation(Controls):
    """One drop that you step through, look into and act on. It writes no files.

    Args:
        scenario, policies, models, processes: as for `simulate`.
        drop: which of the seed's layouts; it need not be below `run.drops`.

    `env` is the SimPy environment, whose time is the slot number. A process that wakes at time t
    acts before slot t.
    """

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str],
        policies: Sequence[Any] | None = None,
        drop: int = 0,
        *,
        models: Mapping[str, Any] | None = None,
        processes: Sequence[Any] | None = None,
    ) -> None:
        number = checks.whole("drop", drop, limits.DROPS - 1, least=0)
        resolved, parts = gather(load_scenario(scenario), policies, models, processes)
        self._drop = open_drop(resolved, checked_inputs(resolved, parts), parts, number, ["slots"])
        self._broken = False
        self.policies: list[str] = parts.policy_names
        super().__init__(self._drop)
        self.rng = self._drop.controls.rng

    def __repr__(self) -> str:
        return f"<Simulation {self.scenario.name!r} at slot {self.slot} of {self._drop.env.end}>"

    def step(self, slots: int = 1) -> pd.DataFrame:
        """Simulate this many slots, or those that are left, and return their rows of `slots`."""
        count = checks.whole("slots", slots, limits.SLOTS)
        first = self.slot
        if self._broken:
            raise InputError("this simulation was stopped inside a slot; make a new one")
        if self.done:
            run = self.scenario.run
            length = (
                f"windows of run.span = {run.span!r}" if run.span else f"run.slots = {first} slots"
            )
            raise InputError(f"all {length} are simulated; set more for a longer run")
        self._broken = True
        with one_thread():
            self._drop.advance(count)
        self._broken = False
        rows = self._drop.recorder.take_tables()["slots"]
        return rows.filter(pc.field("slot") >= first).to_pandas()  # `env.run` may have left others
