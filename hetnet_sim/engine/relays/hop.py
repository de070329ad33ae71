"""The backhaul hop where SAPs may relay. Its receivers are still the SAPs, each with one link."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hetnet_sim.engine.core.clock import Process
from hetnet_sim.engine.hops.backhaul import FlexibleBackhaul
from hetnet_sim.engine.hops.hop import HopContext
from hetnet_sim.engine.hops.one_carrier import CarrierSharing
from hetnet_sim.engine.hops.scheduled_access import ScheduledAccess
from hetnet_sim.engine.network.carriers import Reception, SubbandCarrier, Transmission
from hetnet_sim.engine.relays.channel import TreeChannelState
from hetnet_sim.engine.relays.interference import PhasedInterference
from hetnet_sim.engine.relays.scheduler import TreeScheduler
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.scenario.relays import with_relays_coordinated
from hetnet_sim.units import Floats


class RelayBackhaul(FlexibleBackhaul):
    """While no SAP relays, it is its base class. Else a `TreeScheduler` takes the hubs' place."""

    state_fields = ("direct_scheduler", "tree_scheduler")

    def __init__(
        self,
        context: HopContext,
        policy: Plugin,
        access: ScheduledAccess,
        planner: CarrierSharing | None = None,
    ) -> None:
        super().__init__(context, policy, access, planner)
        assert context.world.relays is not None
        self.relays = context.world.relays
        self.policy = policy
        self.direct_scheduler = self.scheduler
        self._tree_scheduler: TreeScheduler | None = None
        self.carrier = super().make_carrier()

    def _scheduler_of(self, channel: TreeChannelState) -> TreeScheduler:
        scenario = with_relays_coordinated(self.world.scenario)
        driver = self._new_driver(self.policy, scenario, channel)
        driver.alarm = self.direct_scheduler.driver.alarm
        driver.interference = PhasedInterference(
            channel, self.noise, self.budget, driver.coordinated
        )
        return TreeScheduler(driver, channel)

    @property
    def tree_scheduler(self) -> TreeScheduler | None:
        """That of the present trees, which starts afresh when they change; None without relays."""
        channel = self.relays.channel
        present = self._tree_scheduler
        if channel is not (present.channel if present else None):
            self._tree_scheduler = self._scheduler_of(channel) if channel else None
            self.scheduler = self._tree_scheduler or self.direct_scheduler  # type: ignore[assignment]
            self.driver = self.scheduler.driver
            self.channel = self.driver.channel
            self.carrier = SubbandCarrier(self.channel, self.noise)
        return self._tree_scheduler

    @tree_scheduler.setter
    def tree_scheduler(self, restored: TreeScheduler | None) -> None:
        """A checkpoint restores it in place."""

    def make_carrier(self) -> Any:
        return _PresentCarrier(self)

    def set_targets(self) -> None:
        request = self.planner.standing_request(self.table)
        if scheduler := self.tree_scheduler:
            request = scheduler.standing_request(request, self.relays.has_turn)
        self.driver.set_standing(request)

    def request(self) -> None:
        if scheduler := self._tree_scheduler:
            scheduler.note_delivered(self.by_receiver(self.demand.delivered))
        super().request()

    def _rate_weights(self) -> Floats:
        scheduler = self._tree_scheduler
        return scheduler.rate_weights() if scheduler else super()._rate_weights()

    def _better_grant(self, first: Any) -> Any:
        """The search for further plans is slow, so it is made only for the request that stands."""
        grant = super()._better_grant(first)
        scheduler = self._tree_scheduler
        schedule: Any = grant.proposal
        if not scheduler or (wider := scheduler.improved(schedule)) is schedule:
            return grant
        other = self._planned(wider)  # type: ignore[arg-type]
        weights = self._rate_weights()
        return other if weights @ other.plan.sap_rates > weights @ grant.plan.sap_rates else grant

    def backlog_bits(self) -> Floats:
        return self.relays.trees.sum_over_subtrees(super().backlog_bits())

    def last_delivered_bps(self) -> Floats:
        """For a built-in policy a link has its SAPs' mean, so that fairness is among SAPs."""
        of_links = self.relays.trees.sum_over_subtrees
        delivered = of_links(super().last_delivered_bps())
        if self.driver.policy.custom:
            return delivered
        return delivered / np.maximum(
            of_links(np.sign(self.by_receiver(self.demand.standing))), 1.0
        )

    def feedback(self, sent: Transmission, received: Reception) -> None:
        """A block that is lost on the way is lost to every SAP beyond."""
        self._record(sent, received, sent.rates, self._recorded_targets(sent.targets))
        self.outcome.cut_off = self.relays.cut_off
        if scheduler := self._tree_scheduler:
            trees = scheduler.trees
            received = received._replace(served=trees.all_on_paths(received.served[0])[None])
            self.outcome.served = received.served
            self.outcome.sectors = self.channel.sectors[trees.roots]
            self.outcome.trees = trees
        self._pass_on(received)

    def processes(self) -> Iterator[Process]:
        yield self.driver.alarm.wake(
            self.planning_phase, lambda causes: self.scheduler.replan(causes)
        )


class _PresentCarrier:
    """Scores on the channels of the hop's present trees."""

    def __init__(self, hop: RelayBackhaul) -> None:
        self.hop = hop

    def receive(self, transmissions: Sequence[Any]) -> list[Reception]:
        return self.hop.carrier.receive(transmissions)
