"""A controller for each sector, behind the face of one. Each sees only its own receivers."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from hetnet_sim.engine.air import NetworkAir
from hetnet_sim.engine.clock import Clock
from hetnet_sim.engine.controller import Controller, SolveLog
from hetnet_sim.kernels.rates.rate_levels import RateLevels
from hetnet_sim.kernels.rates.water_filling import RateBounds
from hetnet_sim.plugins.plugin import Plugin as Code
from hetnet_sim.policies.base import Decisions, PolicyInput, SolveReport
from hetnet_sim.policies.cached import CachedAlgorithm2, CachedPlans
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.units import Complexes, Floats, Ints

BY_RECEIVER = (
    "channels", "gains", "targets", "served", "positions_m", "demand_bps", "backlog_bits",
    "delivered_bps", "ladders",
)  # fmt: skip


def _part(slot: PolicyInput, sector: int, members: Ints) -> PolicyInput:
    rows = {name: values[members] for name in BY_RECEIVER if len(values := getattr(slot, name))}
    part = replace(slot, sector=sector, **rows)
    if slot.levels:
        part.levels = RateLevels(
            slot.levels.sinr[members], slot.levels.utility[members], slot.levels.top_levels[members]
        )
    if slot.expected_interference is not None:
        part.expected_interference = slot.expected_interference[members]
    if slot.bounds:
        part.bounds = RateBounds(*(values[members] for values in slot.bounds))
    return part


class SectorControllers(Controller):
    """Its own `policy` decides nothing, and only tells what kind the sectors' are."""

    state_fields = ("each", "members")

    def __init__(
        self, env: Clock, policy: Code, scenario: Scenario, air: NetworkAir, log: SolveLog
    ) -> None:
        super().__init__(env, policy, scenario, air, log)
        self.air, count = air, air.sector_count
        self.make: Callable[[int], Controller] = lambda sector: Controller(
            env, policy, scenario, air, partial(self._log_sector, sector)
        )
        self.each = [self.make(sector) for sector in range(count)]
        self.members: list[Ints] = [np.empty(0, np.int64)] * count
        self.reach: object = None  # that `members` follow from
        self.plans: CachedPlans | None = None  # of all sectors, until any plans again
        self.solves: dict[int, SolveReport] = {}  # of all sectors together, by slot

    def _log_sector(self, sector: int, slot: int, cause: str, solve: SolveReport) -> None:
        if cause != "slot":
            solve.sector = sector
            self.log(slot, cause, solve)
        elif (held := self.solves.setdefault(slot, solve)) is not solve:
            held.iterations += solve.iterations
            held.converged = held.converged and solve.converged

    def _regroup(self) -> None:
        for sector, before in enumerate(self.members):
            now = self.members[sector] = np.flatnonzero(self.air.sectors == sector)
            if len(before) and not np.array_equal(now, before):
                if self.policy.custom:  # whatever it holds is about other receivers
                    self.each[sector] = self.make(sector)
                else:
                    self.each[sector].regroup(before, now)

    def _parts(self, slot: PolicyInput) -> Iterator[tuple[Controller, Ints, PolicyInput]]:
        if self.reach is not self.air.channel.reach:
            self.reach = self.air.channel.reach
            self._regroup()
        for sector, members in enumerate(self.members):
            if len(members):
                yield self.each[sector], members, _part(slot, sector, members)

    def replan(self, slot: PolicyInput, causes: list[str], watched: Floats | None = None) -> None:
        self.plans = None
        for controller, members, part in self._parts(slot):
            controller.replan(part, causes, None if watched is None else watched[members])

    def planned_sinr(self, slot: PolicyInput) -> Floats:
        sinr = np.zeros(len(slot.targets))
        for controller, members, part in self._parts(slot):
            sinr[members] = controller.planned_sinr(part)
        return sinr

    def _together(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        """Cached plans need no Python between one sector and the next."""
        planning_s = 0.0
        if self.plans is None or self.reach is not self.air.channel.reach:
            sectors = [
                (cast(CachedAlgorithm2, each.policy), members)
                for each, members, _ in self._parts(slot)
            ]
            self.plans = CachedPlans.joined(slot, sectors)
            for each in self.each:
                planning_s, each.planning_s = planning_s + each.planning_s, 0.0
        sent = self.plans.decide_stretch(slot, channels)
        sent.cpu_s[0] += planning_s
        return sent

    def decide(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        if isinstance(self.policy, CachedAlgorithm2) and not (slot.levels or slot.bounds):
            return self._together(slot, channels)
        admitted, powers = np.zeros(channels.shape[:2], bool), np.zeros(channels.shape[:2])
        beams, cpu_s = np.zeros_like(channels), np.zeros(len(channels))
        for controller, members, part in self._parts(slot):
            sent = controller.decide(part, channels.take(members, axis=1))
            admitted[:, members], powers[:, members], beams[:, members] = sent[:3]
            cpu_s += sent.cpu_s
        for index, solve in self.solves.items():
            self.log(index, "slot", solve)
        self.solves = {}
        return Decisions(admitted, powers, beams, cpu_s.tolist(), [])
