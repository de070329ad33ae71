"""One policy's path through the world: both arms, their controllers and their queues."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import simpy

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.engine.clock import Alarm, Phase, Process, every_slot
from hetnet_sim.engine.controller import Controller
from hetnet_sim.engine.scoring import Outcome, Targets, score_access
from hetnet_sim.engine.world import Air, World
from hetnet_sim.policies.registry import PolicySpec
from hetnet_sim.solvers.access import admit_access
from hetnet_sim.traffic.demand import Demand, Queues
from hetnet_sim.units import Bools, Floats, Ints, dbm_to_watts, noise_watts, sinr_for_rate

# Changes that move large-scale gains; all others move targets.
GAIN_CAUSES = {
    "shadowing": ("backhaul", "macro", "fallback"),
    "mobility": ("macro", "fallback"),
    "gain-estimate": ("backhaul",),
}


class SlotResult(NamedTuple):
    backhaul: Outcome
    access: Outcome
    macro: Outcome
    fallback: Outcome | None
    alive: Bools
    serving: Ints
    offered: Floats
    sendable: Floats
    sendable_without: Floats
    gains: tuple[Floats, Floats, Floats] | None  # only in slots whose links are recorded
    numbers: tuple[float, ...]  # in the order of NUMBERS


NUMBERS = (
    "backlog_bits",
    "dropped_bits",
    "backlog_without_saps_bits",
    "dropped_without_saps_bits",
    "solved",
    "unconverged",
    "backhaul_cpu_s",
    "access_cpu_s",
    "macro_cpu_s",
)


class Lane:
    state_fields = ("backhaul", "macro", "fallback", "with_saps", "without_saps", "stranded")

    def __init__(
        self, env: simpy.Environment, world: World, spec: PolicySpec, drop: int, events: list[Any]
    ) -> None:
        self.env, self.world, self.spec, self.drop, self.events = env, world, spec, drop, events
        scenario, users = world.scenario, len(world.homes)
        self.backhaul = self._controller("backhaul", world.backhaul)
        self.macro = self._controller("macro", world.macro)
        self.fallback = (
            self._controller("fallback", world.macro) if scenario.macro.fallback else None
        )
        self.controllers = [c for c in (self.backhaul, self.macro, self.fallback) if c]
        self.queued = scenario.traffic.model == "ftp3"
        self.with_saps, self.without_saps = (
            Queues(users, scenario.traffic, scenario.run.slot_s) if self.queued else Demand(users)
            for _ in range(2)
        )
        self.stranded: Floats = np.zeros(users)  # the fallback's targets
        access = scenario.access
        self.user_noise = np.full(users, noise_watts(access.bandwidth_hz, access.noise_figure_db))
        self.sap_limit = dbm_to_watts(scenario.saps.power_dbm)
        self.sap_limits = np.full(len(world.saps), self.sap_limit)
        self.unconverged, self.access_cpu_s = 0, 0.0
        self.fallback_outcome: Outcome | None = None
        self.alarm = Alarm(env)
        world.listeners.append(self.hear)

    def _controller(self, hop: str, air: Air) -> Controller:
        baseline = self.world.scenario.control.baseline_policy
        spec = PolicySpec(baseline) if baseline and hop == "macro" else self.spec
        rng = self.world.stream(f"policy-{spec.name}-{hop}")
        return Controller(self.env, self.world.scenario, hop, spec, air, rng, self._log_solve)

    def _log_solve(
        self, hop: str, cause: str, iterations: int, converged: bool, margin_db: float
    ) -> None:
        self.unconverged += not converged
        when = (self.spec.name, self.drop, self.env.now)
        self.events.append((*when, "solve", hop, cause, None, iterations, converged, margin_db))

    def hear(self, cause: str, node: int | None) -> None:
        if cause not in GAIN_CAUSES:
            self.alarm.ring(cause)
        for controller in self.controllers:
            if controller.cached and controller.hop in GAIN_CAUSES.get(cause, ()):
                controller.alarm.ring(cause)

    def queue_files(self, slot: int) -> None:
        for queues in (self.with_saps, self.without_saps):
            assert isinstance(queues, Queues)
            if queues.arrive(slot, self.world.arrivals):
                self.alarm.ring("backlog")

    def set_targets(self, causes: list[str]) -> None:
        """A SAP's target carries the sum of its users' rates, who share its band in proportion."""
        world, scenario = self.world, self.world.scenario
        if not self.queued:
            for demand in (self.with_saps, self.without_saps):
                demand.offer(world.source.rates * world.load)
        rates = self.with_saps.rates
        sap_rates = np.bincount(world.serving, rates, len(world.saps)).astype(float)
        carried = sap_rates[world.serving]
        self.shares = np.divide(rates, carried, out=np.zeros_like(rates), where=rates > 0)
        self.user_targets = Targets(
            sinr_for_rate(carried * (rates > 0), scenario.access.bandwidth_hz)
        )
        self.backhaul.aim(sinr_for_rate(sap_rates, scenario.backhaul.bandwidth_hz), world.alive)
        self.macro.aim(sinr_for_rate(self.without_saps.rates, scenario.macro.bandwidth_hz))
        if self.fallback:
            self.direct_targets = sinr_for_rate(rates, scenario.macro.bandwidth_hz)
            self.fallback.aim(self.stranded)
        for controller in self.controllers:
            for cause in causes if controller.cached else ():
                controller.alarm.ring(cause)

    def serve_with_saps(self, slot: int) -> None:
        self.backhaul_outcome = self.backhaul.transmit()
        self.admit_users((self.backhaul_outcome.served & self.world.alive)[self.world.serving])
        if self.fallback:
            self._strand(self.fallback, self.direct_targets * ~self.access_outcome.served)

    def admit_users(self, fed: Bools) -> None:
        link = (self.world.access_gains, self.world.serving, self.shares)
        start = cpu_seconds()
        powers, iterations, converged = admit_access(
            *link, self.user_targets.sinr * fed, self.user_noise, self.sap_limits
        )
        self.access_cpu_s = cpu_seconds() - start
        if not converged:
            self._log_solve("access", "slot", iterations, converged, 0.0)
        self.access_outcome = score_access(
            powers, *link, self.user_noise, self.sap_limit, self.user_targets
        )

    def _strand(self, fallback: Controller, targets: Floats) -> None:
        if (targets != self.stranded).any():
            self.stranded = targets
            fallback.aim(targets)
            if fallback.cached:
                fallback.alarm.ring("unserved")

    def serve_from_macro(self, slot: int) -> None:
        self.macro_outcome = self.macro.transmit()
        if self.fallback:
            self.fallback_outcome = self.fallback.transmit()

    def settle(self, slot: int, with_gains: bool) -> SlotResult:
        """Drain the queues by what was served, and hand over the slot's results."""
        world, ours, theirs = self.world, self.with_saps, self.without_saps
        served, macro_cpu_s = self.access_outcome.served, self.macro.cpu_s
        if self.fallback and self.fallback_outcome:
            served = served | self.fallback_outcome.served
            macro_cpu_s += self.fallback.cpu_s
        ours.deliver(slot, served)
        theirs.deliver(slot, self.macro_outcome.served)
        gains = None
        if with_gains:
            own = world.access.large_scale.gains[np.arange(len(served)), world.serving]
            gains = (world.backhaul.model.gains, own, world.macro.model.gains)
        numbers = (
            ours.backlog_bits, ours.dropped_bits, theirs.backlog_bits, theirs.dropped_bits,
            self.backhaul.solved, self.unconverged, self.backhaul.cpu_s, self.access_cpu_s,
            macro_cpu_s,
        )  # fmt: skip
        self.unconverged = 0
        for controller in self.controllers:
            controller.solved, controller.cpu_s = False, 0.0
        return SlotResult(
            self.backhaul_outcome, self.access_outcome, self.macro_outcome, self.fallback_outcome,
            world.alive, world.serving, ours.offered, ours.sendable, theirs.sendable, gains,
            numbers,
        )  # fmt: skip

    def processes(self) -> Iterator[Process]:
        if self.queued:
            yield every_slot(self.env, Phase.QUEUEING, self.queue_files)
        yield self.alarm.wake(Phase.TARGETS, self.set_targets)
        for controller in self.controllers:
            if controller.cached:
                phase = Phase.ADMISSION if controller is self.backhaul else Phase.MACRO_ADMISSION
                yield controller.alarm.wake(phase, controller.replan)
        yield every_slot(self.env, Phase.TRANSMISSION, self.serve_with_saps)
        yield every_slot(self.env, Phase.MACRO_TRANSMISSION, self.serve_from_macro)
