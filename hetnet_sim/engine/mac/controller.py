"""The admission controller of one sector: when its policy is asked, and what that costs."""

from collections.abc import Callable

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.kernels.arrays import drifted
from hetnet_sim.policies.base import BuiltInPolicy, Decisions, PolicyInput, SolveReport
from hetnet_sim.scenario.schema import Control
from hetnet_sim.units import Complexes, Floats, Ints, from_db

# Is given the slot, the cause, and the solve with its whole margin.
SolveLog = Callable[[int, str, SolveReport], None]
LARGEST_THRESHOLD_DB = 1000.0  # more would overflow


class SectorController:
    """Has a cached policy plan when gains or targets have drifted, and every policy decide."""

    state_fields = ("planned_gains", "planned_targets")

    def __init__(self, policy: BuiltInPolicy, control: Control, log: SolveLog) -> None:
        self.policy = policy
        self.margin_db = control.margin_db
        self.log = log
        self.target_drift = from_db(min(control.target_threshold_db, LARGEST_THRESHOLD_DB))
        self.gain_drift = from_db(min(control.gain_threshold_db, LARGEST_THRESHOLD_DB))
        self.planned_gains: Floats = np.empty(0)
        self.planned_targets: Floats = np.empty(0)
        self.planning_s = 0.0  # not yet charged to a slot

    def _log(self, slot: int, cause: str, solve: SolveReport) -> None:
        solve.margin_db += self.margin_db
        self.log(slot, cause, solve)

    def replan(self, slot: PolicyInput, causes: list[str], watched_targets: Floats) -> None:
        """Plan, if the gains or the watched targets (N,) have drifted since the last plan."""
        targets_drifted = drifted(watched_targets, self.planned_targets, self.target_drift)
        if targets_drifted or drifted(slot.gains, self.planned_gains, self.gain_drift):
            start = cpu_seconds()
            solve = self.policy.plan(slot)
            self.planning_s += cpu_seconds() - start
            self.planned_gains = slot.gains
            self.planned_targets = watched_targets
            self._log(slot.index, "+".join(causes), solve)

    def regroup(self, before: Ints, now: Ints) -> None:
        """The sector has other receivers now, given by their numbers in the network."""
        self.policy.regroup(before, now)
        self.discard_plan()

    def discard_plan(self) -> None:
        self.planned_gains = np.empty(0)

    def take_planning_time(self) -> float:
        seconds = self.planning_s
        self.planning_s = 0.0
        return seconds

    def decide(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        """For the estimated channels (T, N, M) of a stretch, whose first slot is `slot`."""
        first = slot.index
        decisions = self.policy.decide_stretch(slot, channels)
        if self.planning_s:
            decisions.cpu_s[0] += self.take_planning_time()
        for index, solve in enumerate(decisions.solves, first):
            self._log(index, "slot", solve)
        return decisions
