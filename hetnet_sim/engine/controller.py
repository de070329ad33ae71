"""The admission controller of one array: when its policy is asked, and what that costs."""

from collections.abc import Callable

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.engine.air import Air
from hetnet_sim.engine.clock import Alarm, Clock
from hetnet_sim.kernels.arrays import drifted
from hetnet_sim.plugins.plugin import Plugin as Code
from hetnet_sim.policies import registry
from hetnet_sim.policies.base import Decisions, PolicyInput, SolveReport
from hetnet_sim.policies.planning import make_plan
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.units import Complexes, Floats, Ints, from_db

# Receives the slot, the cause, and the solve with its whole margin.
SolveLog = Callable[[int, str, SolveReport], None]


class Controller:
    """For a cached policy, a process sleeps on `alarm` and calls `replan` when it rings."""

    state_fields: tuple[str, ...] = ("policy", "planned_gains", "planned_targets")

    def __init__(
        self, env: Clock, policy: Code, scenario: Scenario, air: Air, log: SolveLog
    ) -> None:
        self.policy, self.control = registry.make(
            policy, scenario.control, scenario.service.model, air.rayleigh and air.exact
        )
        self.name, self.log, self.alarm = policy.name, log, Alarm(env)
        self.margin = from_db(self.control.margin_db)
        thresholds_db = (self.control.target_threshold_db, self.control.gain_threshold_db)
        self.target_drift, self.gain_drift = (from_db(min(db, 1000.0)) for db in thresholds_db)
        self.planned_gains: Floats = np.empty(0)
        self.planned_targets: Floats = np.empty(0)
        self.planning_s = 0.0

    def wake(self, cause: str) -> None:
        if self.policy.cached:
            self.alarm.ring(cause)

    def _log(self, slot: int, cause: str, solve: SolveReport) -> None:
        solve.margin_db += self.control.margin_db
        self.log(slot, cause, solve)

    def replan(self, slot: PolicyInput, causes: list[str], watched: Floats | None = None) -> None:
        """Plan if the gains or the targets have drifted. `watched` stands in for the targets."""
        targets = slot.targets if watched is None else watched
        if drifted(targets, self.planned_targets, self.target_drift) or drifted(
            slot.gains, self.planned_gains, self.gain_drift
        ):
            start = cpu_seconds()
            solve = self.policy.plan(slot)
            self.planning_s += cpu_seconds() - start
            self.planned_gains, self.planned_targets = slot.gains, targets
            self._log(slot.index, "+".join(causes), solve)

    def regroup(self, before: Ints, now: Ints) -> None:
        self.policy.regroup(before, now)
        self.planned_gains = np.empty(0)

    def planned_sinr(self, slot: PolicyInput) -> Floats:
        """What Algorithm 2 would give each link."""
        links, _, worth = make_plan(slot)
        return links.targets * (worth > 0)

    def decide(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        first = slot.index
        decisions = self.policy.decide_stretch(slot, channels)
        decisions.cpu_s[0] += self.planning_s
        self.planning_s = 0.0
        for index, solve in enumerate(decisions.solves, first):
            self._log(index, "slot", solve)
        return decisions
