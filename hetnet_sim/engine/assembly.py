"""Builds the hops that a scenario asks for, and places them in frames. A new hop is added here."""

from functools import partial

from hetnet_sim.engine.core.clock import Clock
from hetnet_sim.engine.core.records import Event
from hetnet_sim.engine.frame import Frame, IntegratedFrame, Resource
from hetnet_sim.engine.hops.access import AccessHop, WholeSapAccess
from hetnet_sim.engine.hops.backhaul import BackhaulHop, FlexibleBackhaul
from hetnet_sim.engine.hops.blank_subframes import BlankedElasticAccess, BlankedPerUserAccess
from hetnet_sim.engine.hops.hop import HopContext
from hetnet_sim.engine.hops.integrated import IntegratedBackhaul, IntegratedMacro
from hetnet_sim.engine.hops.macro import (
    Fallback,
    FlexibleFallback,
    FlexibleMacro,
    MacroHop,
    SilentMacro,
)
from hetnet_sim.engine.hops.one_carrier import CarrierSharing, CoChannelMacro
from hetnet_sim.engine.hops.scheduled_access import ElasticAccess, PerUserAccess
from hetnet_sim.engine.network.carriers import AccessCarrier, ArrayCarrier
from hetnet_sim.engine.network.user_carrier import UserCarrier
from hetnet_sim.engine.network.world import World
from hetnet_sim.engine.relays.hop import RelayBackhaul
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.policies.base import SolveReport
from hetnet_sim.policies.registry import resolve_policy
from hetnet_sim.scenario.tiers import has_one_user_carrier, is_integrated
from hetnet_sim.traffic.demand import Demand
from hetnet_sim.traffic.tier_demand import TierDemand

SCHEDULED_ACCESS = {"per-user": PerUserAccess, "elastic": ElasticAccess}
BLANKED_ACCESS = {"per-user": BlankedPerUserAccess, "elastic": BlankedElasticAccess}


class Assembler:
    """Makes frames under one policy. Their hops log each solve in `events`, if it is a list."""

    def __init__(
        self, clock: Clock, world: World, policy: Plugin, events: list[Event] | None
    ) -> None:
        self.clock = clock
        self.world = world
        self.scenario = world.scenario
        self.fixed_rates = world.scenario.service.model == "whole-sap"
        self.flexible_backhaul = RelayBackhaul if world.relays else FlexibleBackhaul
        self.policy = policy
        self.events = events

    def _log_solve(self, hop: str, slot: int, cause: str, solve: SolveReport) -> None:
        if self.events is not None:
            event = Event(
                slot,
                "solve",
                cause,
                policy=self.policy.name,
                hop=hop,
                node=solve.sector,
                iterations=solve.iterations,
                converged=solve.converged,
                margin_db=solve.margin_db,
            )
            self.events.append(event)

    def _context(self, name: str, demand: Demand) -> HopContext:
        return HopContext(name, self.clock, self.world, demand, partial(self._log_solve, name))

    def sap_hops(self, demand: Demand) -> tuple[BackhaulHop, AccessHop]:
        """The two hops from the hub through the SAPs to the users."""
        access_context = self._context("access", demand)
        backhaul_context = self._context("backhaul", demand)
        if self.fixed_rates:
            access = WholeSapAccess(access_context)
            return BackhaulHop(backhaul_context, self.policy, access), access
        scheduled = SCHEDULED_ACCESS[self.scenario.service.model](access_context)
        return self.flexible_backhaul(backhaul_context, self.policy, scheduled), scheduled

    def sap_resources(self, backhaul: BackhaulHop, access: AccessHop) -> list[Resource]:
        """Each has a resource to itself: a carrier of its own, or its turn in a shared band."""
        channels = self.world.channels
        return [
            Resource(backhaul.make_carrier(), (backhaul,)),
            Resource(AccessCarrier(channels, self.world.topology, access.noise), (access,)),
        ]

    def _one_carrier_frame(self, of_saps: Demand, of_macro: Demand) -> tuple[BackhaulHop, Frame]:
        """The macro's users and the SAPs' users are in one resource."""
        scenario = self.scenario
        kinds = BLANKED_ACCESS if scenario.macro.blank_share else SCHEDULED_ACCESS
        access = kinds[scenario.service.model](self._context("access", of_saps))
        kind = IntegratedMacro if is_integrated(scenario) else CoChannelMacro
        macro = kind(self._context("fallback", of_macro), self._baseline_policy())
        carrier = UserCarrier(self.world.channels, self.world.topology, macro.noise, access.noise)
        to_users = Resource(carrier, (macro, access))
        planner = CarrierSharing(access, macro)
        context = self._context("backhaul", of_saps)
        if not isinstance(macro, IntegratedMacro):
            backhaul = self.flexible_backhaul(context, self.policy, access, planner)
            return backhaul, Frame([Resource(backhaul.make_carrier(), (backhaul,)), to_users], [])
        backhaul = IntegratedBackhaul(context, self.policy, planner, macro)
        resources = [Resource(backhaul.make_carrier(), (backhaul,)), to_users]
        assert self.world.cell_selection is not None
        return backhaul, IntegratedFrame(resources, macro, self.world.cell_selection)

    def frame_with_saps(self, demand: Demand) -> tuple[BackhaulHop, Frame]:
        """A macro station with users of its own is the baseline's, and so has that policy."""
        of_saps = demand
        of_macro = None
        policy = self.policy
        if selection := self.world.cell_selection:
            of_saps = TierDemand(demand, lambda: selection.on_sap)
            of_macro = TierDemand(demand, lambda: ~selection.on_sap)
            policy = self._baseline_policy()
        if of_macro and has_one_user_carrier(self.scenario):
            return self._one_carrier_frame(of_saps, of_macro)
        backhaul, access = self.sap_hops(of_saps)
        from_macro = []
        if self.scenario.macro.fallback:  # the macro's own users are among those with unmet demand
            kind = Fallback if self.fixed_rates else FlexibleFallback
            access.fallback = kind(self._context("fallback", demand), policy)
            from_macro.append(Resource(access.fallback.make_carrier(), (access.fallback,)))
        elif of_macro:
            macro = FlexibleMacro(self._context("fallback", of_macro), policy)
            from_macro.append(Resource(macro.make_carrier(), (macro,)))
        return backhaul, Frame(self.sap_resources(backhaul, access), from_macro)

    def _baseline_policy(self) -> Plugin:
        named = self.scenario.control.baseline_policy
        return resolve_policy(named) if named else self.policy

    def baseline_frame(self, demand: Demand) -> Frame:
        context = self._context("macro", demand)
        if not self.world.parts.baseline:
            silent = SilentMacro(context)
            carrier = ArrayCarrier(self.world.channels.macro, silent.noise)
            return Frame([], [Resource(carrier, (silent,))])
        kind = MacroHop if self.fixed_rates else FlexibleMacro
        macro = kind(context, self._baseline_policy())
        return Frame([], [Resource(macro.make_carrier(), (macro,))])
