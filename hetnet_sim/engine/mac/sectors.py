"""Admission control for all the sectors of a hop. Each sector sees only its own receivers."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from hetnet_sim.engine.mac.controller import SectorController, SolveLog
from hetnet_sim.engine.mac.requests import constant
from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.policies import registry
from hetnet_sim.policies.all_sectors import AllSectorsPolicy
from hetnet_sim.policies.base import BuiltInPolicy, Decisions, PolicyInput, SolveReport
from hetnet_sim.policies.cached import CachedAlgorithm2, CachedPlans, StaticAlgorithm2
from hetnet_sim.policies.planning import make_plan
from hetnet_sim.scenario.schema import Control, Scenario
from hetnet_sim.units import Complexes, Floats, Ints


class _Sector(NamedTuple):
    controller: SectorController
    members: Ints  # its receivers
    slot: PolicyInput


class AdmissionControl:
    """A `SectorController` for each sector, each with an instance of the policy.

    All share one instance if it is an `AllSectorsPolicy`.
    """

    state_fields = ("policies", "controllers", "members")

    def __init__(
        self, plugin: Plugin, scenario: Scenario, channel: ChannelState, log: SolveLog
    ) -> None:
        self.plugin = plugin
        self.scenario = scenario
        self.channel = channel
        self.log = log
        self.control: Control = scenario.control  # becomes the policy's, with its arguments
        # Stands for all the sectors' policies, to tell what kind they are.
        self.policy: BuiltInPolicy = self._new_policy()
        self.policies = [self.policy]
        is_shared = isinstance(self.policy, AllSectorsPolicy)
        if not is_shared:
            self.policies += [self._new_policy() for _ in range(1, channel.sector_count)]
        self.controllers = [
            self._controller(sector, self.policies[0 if is_shared else sector])
            for sector in range(channel.sector_count)
        ]
        self.members: list[Ints] = [np.empty(0, np.int64)] * channel.sector_count
        self.grouped_paths: object = None  # the `sector_paths` that `members` follow from
        self.joined_plans: CachedPlans | None = None  # of all sectors, until any plans again
        self.has_planned = False  # since planning time was last charged to a slot
        self.slot_solves: dict[int, SolveReport] = {}  # of all sectors together, by slot

        self.decide = self._decide_each
        if channel.sector_count == 1:
            self.members = [np.arange(channel.receivers)]
            self.decide = self.controllers[0].decide
        elif is_shared:
            self.decide = self._decide_together
        elif isinstance(self.policy, CachedAlgorithm2):
            self.decide = self._decide_cached
        if isinstance(self.policy, AllSectorsPolicy):
            sectors = range(channel.sector_count)
            self.policy.attach([np.flatnonzero(channel.sectors == sector) for sector in sectors])

    def _new_policy(self) -> BuiltInPolicy:
        as_modelled = self.channel.is_rayleigh and self.channel.is_known_exactly
        policy, self.control = registry.make(
            self.plugin, self.scenario.control, self.scenario.service.model, as_modelled
        )
        return policy

    def _controller(self, sector: int, policy: BuiltInPolicy) -> SectorController:
        return SectorController(policy, self.control, partial(self._log_sector, sector))

    @property
    def uses_directions(self) -> bool:
        """Whether plans and forecasts use covariances and direct rays. The paper's do not."""
        return self.control.use_directions and not isinstance(self.policy, StaticAlgorithm2)

    def _log_sector(self, sector: int, slot: int, cause: str, solve: SolveReport) -> None:
        """A plan is logged under its sector. The solves of one slot are added up."""
        if cause != "slot":
            solve.sector = sector if self.channel.interferers else None
            self.log(slot, cause, solve)
        elif slot in self.slot_solves:
            total = self.slot_solves[slot]
            total.iterations += solve.iterations
            total.converged = total.converged and solve.converged
        else:
            self.slot_solves[slot] = solve

    def log_slot_solves(self) -> None:
        """Log one solve for each slot that has been decided, over all sectors and sub-bands."""
        if self.slot_solves:
            for index, solve in self.slot_solves.items():
                self.log(index, "slot", solve)
            self.slot_solves = {}

    def _regroup(self) -> None:
        """Follow the receivers' attachment."""
        self.grouped_paths = self.channel.model.sector_paths
        self.joined_plans = None
        sectors = self.channel.sectors
        for sector, before in enumerate(self.members):
            now = np.flatnonzero(sectors == sector)
            self.members[sector] = now
            if len(before) and not np.array_equal(now, before):
                if self.policy.custom:  # whatever it holds is about other receivers
                    self.policies[sector] = self._new_policy()
                    self.controllers[sector] = self._controller(sector, self.policies[sector])
                else:
                    self.controllers[sector].regroup(before, now)
        if isinstance(self.policy, AllSectorsPolicy):
            self.policy.attach(list(self.members))

    def _sectors(self, slot: PolicyInput) -> Iterator[_Sector]:
        """Those that have receivers; after a slot's first sub-band, those with demand left."""
        if self.grouped_paths is not self.channel.model.sector_paths:
            self._regroup()
        if len(self.members) == 1:
            yield _Sector(self.controllers[0], self.members[0], slot)
            return
        for sector, members in enumerate(self.members):
            if np.count_nonzero(slot.targets[members]) if slot.subband else len(members):
                part = slot.of_receivers(members)
                part.sector = sector
                yield _Sector(self.controllers[sector], members, part)

    def replan(self, slot: PolicyInput, causes: list[str], watched_targets: Floats) -> None:
        """Have each sector plan, if its own gains or watched targets have drifted."""
        self.joined_plans = None
        self.has_planned = True
        for sector in self._sectors(slot):
            sector.controller.replan(sector.slot, causes, watched_targets[sector.members])

    def discard_plans(self) -> None:
        """Have every sector plan at the next `replan`, whether or not anything has drifted."""
        for controller in self.controllers:
            controller.discard_plan()

    def rate_weights(self) -> Floats:
        """(N,) the weights of the sum rate that the policy maximises in this slot."""
        weights = self.policy.rate_weights
        return constant(self.channel.receivers, 1.0) if weights is None else weights

    def planned_sinr(self, slot: PolicyInput) -> Floats:
        """(N,) what Algorithm 2 would give each link, whatever the policy."""
        sinr = np.zeros(len(slot.targets))
        for sector in self._sectors(slot):
            plan = make_plan(sector.slot)
            sinr[sector.members] = plan.links.targets * (plan.utility > 0)
        return sinr

    def _decide_each(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        admitted = np.zeros(channels.shape[:2], bool)
        powers = np.zeros(channels.shape[:2])
        beams = np.zeros_like(channels)
        cpu_s = np.zeros(len(channels))
        for controller, members, part in self._sectors(slot):
            decisions = controller.decide(part, channels.take(members, axis=1))
            admitted[:, members] = decisions.admitted
            powers[:, members] = decisions.powers
            beams[:, members] = decisions.beams
            cpu_s += decisions.cpu_s
        return Decisions(admitted, powers, beams, cpu_s.tolist(), [])

    def _decide_together(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        if self.grouped_paths is not self.channel.model.sector_paths:
            self._regroup()
        decisions = self.controllers[0].decide(slot, channels)
        if self.has_planned:
            decisions.cpu_s[0] += self._take_planning_time()
        return decisions

    def _take_planning_time(self) -> float:
        self.has_planned = False
        return sum(controller.take_planning_time() for controller in self.controllers)

    def _decide_cached(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        """With fixed rates, one kernel call follows the cached plans of all sectors."""
        if slot.levels or slot.bounds:
            return self._decide_each(slot, channels)
        planning_s = 0.0
        if self.joined_plans is None or self.grouped_paths is not self.channel.model.sector_paths:
            sectors = [
                (cast(CachedAlgorithm2, sector.controller.policy), sector.members)
                for sector in self._sectors(slot)
            ]
            self.joined_plans = CachedPlans.joined(slot, sectors)
            planning_s = self._take_planning_time()
        decisions = self.joined_plans.decide_stretch(slot, channels)
        decisions.cpu_s[0] += planning_s
        return decisions
