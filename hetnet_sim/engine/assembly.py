"""Builds the hops that a scenario asks for, and places them in frames. A new hop is added here."""

from functools import partial

from hetnet_sim.engine.core.clock import Clock
from hetnet_sim.engine.core.records import Event
from hetnet_sim.engine.frame import Frame, Resource
from hetnet_sim.engine.hops.access import AccessHop, WholeSapAccess
from hetnet_sim.engine.hops.backhaul import BackhaulHop, FlexibleBackhaul
from hetnet_sim.engine.hops.hop import HopContext
from hetnet_sim.engine.hops.macro import (
    Fallback,
    FlexibleFallback,
    FlexibleMacro,
    MacroHop,
    SilentMacro,
)
from hetnet_sim.engine.hops.scheduled_access import ElasticAccess, PerUserAccess
from hetnet_sim.engine.network.carriers import AccessCarrier, ArrayCarrier
from hetnet_sim.engine.network.world import World
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.policies.base import SolveReport
from hetnet_sim.policies.registry import resolve_policy
from hetnet_sim.traffic.demand import Demand

SCHEDULED_ACCESS = {"per-user": PerUserAccess, "elastic": ElasticAccess}


class Assembler:
    """Makes frames under one policy. Their hops log each solve in `events`, if it is a list."""

    def __init__(
        self, clock: Clock, world: World, policy: Plugin, events: list[Event] | None
    ) -> None:
        self.clock = clock
        self.world = world
        self.scenario = world.scenario
        self.fixed_rates = world.scenario.service.model == "whole-sap"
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
        return FlexibleBackhaul(backhaul_context, self.policy, scheduled), scheduled

    def sap_resources(self, backhaul: BackhaulHop, access: AccessHop) -> list[Resource]:
        """Each has a resource to itself: a carrier of its own, or its turn in a shared band."""
        channels = self.world.channels
        return [
            Resource(backhaul.make_carrier(), (backhaul,)),
            Resource(AccessCarrier(channels, self.world.topology, access.noise), (access,)),
        ]

    def frame_with_saps(self, demand: Demand, backhaul: BackhaulHop, access: AccessHop) -> Frame:
        from_macro = []
        if self.scenario.macro.fallback:
            kind = Fallback if self.fixed_rates else FlexibleFallback
            access.fallback = kind(self._context("fallback", demand), self.policy)
            from_macro.append(Resource(access.fallback.make_carrier(), (access.fallback,)))
        return Frame(self.sap_resources(backhaul, access), from_macro)

    def baseline_frame(self, demand: Demand) -> Frame:
        context = self._context("macro", demand)
        if not self.world.parts.baseline:
            silent = SilentMacro(context)
            carrier = ArrayCarrier(self.world.channels.macro, silent.noise)
            return Frame([], [Resource(carrier, (silent,))])
        named = self.scenario.control.baseline_policy
        kind = MacroHop if self.fixed_rates else FlexibleMacro
        macro = kind(context, resolve_policy(named) if named else self.policy)
        return Frame([], [Resource(macro.make_carrier(), (macro,))])
