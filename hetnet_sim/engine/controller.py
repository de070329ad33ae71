"""The admission controller of one array, for one policy."""

from collections.abc import Callable
from typing import Any

import numpy as np
import simpy

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.engine.clock import Alarm
from hetnet_sim.engine.scoring import Outcome, Targets, score_beams
from hetnet_sim.engine.world import Air
from hetnet_sim.errors import PolicyError
from hetnet_sim.own_code import own_trace
from hetnet_sim.policies.protocol import Slot
from hetnet_sim.policies.registry import PolicySpec
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.units import Bools, Floats, dbm_to_watts, from_db, noise_watts

# Receives the hop, the cause, the iterations, whether they converged, and the margin in dB.
SolveLog = Callable[[str, str, int, bool, float], None]


def _drifted(now: Floats, then: Floats, threshold_db: float) -> bool:
    """Whether any value has moved by more than the threshold. To or from 0 always counts."""
    factor = from_db(min(threshold_db, 1000.0))
    return len(now) != len(then) or bool(((now > then * factor) | (then > now * factor)).any())


class Controller:
    """Asks a policy what to send, and has the answer scored.

    For a cached policy, a process sleeps on `alarm` and calls `replan` when it rings.
    """

    state_fields = ("policy", "rng", "served", "planned_gains", "planned_targets")

    def __init__(
        self,
        env: simpy.Environment,
        scenario: Scenario,
        hop: str,
        spec: PolicySpec,
        air: Air,
        rng: np.random.Generator,
        log: SolveLog,
    ) -> None:
        self.env, self.hop, self.name, self.air, self.rng, self.log = (
            env,
            hop,
            spec.name,
            air,
            rng,
            log,
        )
        self.control, self.alarm = scenario.control, Alarm(env)
        self.policy: Any = spec.make(scenario.control)
        self.cached = hasattr(self.policy, "plan")
        backhaul = hop == "backhaul"
        link = scenario.backhaul if backhaul else scenario.macro
        self.budget = dbm_to_watts((scenario.hub if backhaul else scenario.macro).power_dbm)
        self.noise = noise_watts(link.bandwidth_hz, link.noise_figure_db)
        count = len(air.model.gains)
        self.served: Bools = np.zeros(count, bool)
        self.planned_gains = self.planned_targets = np.empty(0)
        self.solved, self.cpu_s = False, 0.0
        self.aim(np.zeros(count))

    def aim(self, targets: Floats, reachable: Bools | bool = True) -> None:
        """Set the true targets. The policy sees them raised by the margin, and 0 if unreachable."""
        self.targets = Targets(targets)
        self.asked = targets * from_db(self.control.margin_db) * reachable

    def _slot(self) -> Slot:
        air, now = self.air, int(self.env.now)
        return Slot(
            now,
            air.known,
            air.model.gains,
            self.asked,
            self.budget,
            self.noise,
            self.served,
            self.rng,
        )

    def replan(self, causes: list[str]) -> None:
        gains, control = self.air.model.gains, self.control
        if _drifted(self.asked, self.planned_targets, control.target_threshold_db) or _drifted(
            gains, self.planned_gains, control.gain_threshold_db
        ):
            start = cpu_seconds()
            report = self.policy.plan(self._slot())
            self.cpu_s += cpu_seconds() - start
            self.planned_gains, self.planned_targets, self.solved = gains, self.asked, True
            margin_db = control.margin_db + report.margin_db
            self.log(self.hop, "+".join(causes), report.iterations, report.converged, margin_db)

    def transmit(self) -> Outcome:
        slot, start = self._slot(), cpu_seconds()
        try:
            decision = self.policy.decide(slot)
            self.cpu_s += cpu_seconds() - start
            outcome = score_beams(decision, self.air.true, self.noise, self.budget, self.targets)
        except PolicyError as error:
            if own_trace(error):
                raise
            where = f"policy {self.name}, slot {slot.index}, {self.hop}"
            raise PolicyError(f"{where}: {error}") from None
        if not self.cached:
            self.solved = True
            self.log(
                self.hop, "slot", decision.iterations, decision.converged, self.control.margin_db
            )
        self.served = outcome.served
        return outcome
