"""The hop from the hubs to the SAPs."""

from typing import Any, NamedTuple

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.engine.hops.access import AccessHop
from hetnet_sim.engine.hops.array_hop import ArrayHop
from hetnet_sim.engine.hops.hop import HopContext
from hetnet_sim.engine.hops.one_carrier import CarrierSharing
from hetnet_sim.engine.hops.scheduled_access import ScheduledAccess
from hetnet_sim.engine.mac.requests import DivisibleRequest, RateRequest
from hetnet_sim.engine.mac.subband_scheduler import SubbandScheduler
from hetnet_sim.engine.mac.subbands import Proposal
from hetnet_sim.engine.network.carriers import Reception, SubbandTransmission, Transmission
from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.scenario.tiers import hub_power_dbm
from hetnet_sim.units import Complexes, Floats

WELL_USED = 0.99  # grants are not reconsidered if the access links pass on this share of them


class BackhaulHop(ArrayHop):
    """As in the paper: a SAP gets the sum of its users' rates, or nothing."""

    ends_at_users = False

    def __init__(self, context: HopContext, policy: Plugin, access: AccessHop) -> None:
        scenario = context.world.scenario
        channel = self._channel_of(context)
        super().__init__(context, policy, channel, scenario.backhaul, hub_power_dbm(scenario))
        self.access = access

    def _channel_of(self, context: HopContext) -> ChannelState:
        return context.world.channels.backhaul

    def receiver_places(self) -> Complexes:
        return self.world.saps

    def by_receiver(self, by_user: Floats) -> Floats:
        return self.topology.sum_by_sap(by_user)

    def set_targets(self) -> None:
        rates = self.topology.sum_by_sap(self.demand.rates)
        self.driver.set_standing(RateRequest(self.table, rates, self.topology.alive))

    def feedback(self, sent: Transmission, received: Reception) -> None:
        self._record(sent, received, sent.rates, sent.targets)
        fed_saps = received.served & self.topology.alive
        self.access.has_data = fed_saps.take(self.topology.serving, 1)


class _Grant(NamedTuple):
    """What the hubs could send, and what the SAPs would then pass on."""

    proposal: Proposal
    plan: Any  # the planner's own kind, which has the `sap_rates` (S,)


class FlexibleBackhaul(BackhaulHop):
    """Carries exactly what the SAPs pass on in the same slot."""

    access: ScheduledAccess
    scheduler: SubbandScheduler

    def __init__(
        self,
        context: HopContext,
        policy: Plugin,
        access: ScheduledAccess,
        planner: CarrierSharing | None = None,
    ) -> None:
        """`planner` plans for an access hop that shares its carrier with the macro stations."""
        super().__init__(context, policy, access)
        self.planner = planner or access

    def set_targets(self) -> None:
        self.driver.set_standing(self.planner.standing_request(self.table))

    def slot_request(self) -> RateRequest:
        scheduler = self.scheduler
        is_only = not scheduler.may_propose_twice
        return self.planner.first_request(self.table, scheduler.single_link_bps, is_only)

    def _grant(self, request: DivisibleRequest) -> _Grant:
        return self._planned(self.scheduler.propose(request))

    def _planned(self, proposal: Proposal) -> _Grant:
        start = cpu_seconds()
        plan = self.planner.plan(proposal.rates)
        self.access.scheduling_s += cpu_seconds() - start
        return _Grant(proposal, plan)

    def _rate_weights(self) -> Floats:
        """(S,) of the sum over the SAPs that the policy maximises."""
        return self.driver.admission.rate_weights()

    def _better_grant(self, first: _Grant) -> _Grant:
        """Let the SAPs request again, if some left a grant unused that others could have had."""
        proposal, plan = first
        if not proposal.shortfall_bps or plan.sap_rates.sum() >= WELL_USED * proposal.carried_bps:
            return first
        second = self._grant(self.planner.second_request(self.table, plan))
        weights = self._rate_weights()
        return second if weights @ second.plan.sap_rates > weights @ plan.sap_rates else first

    def schedule(self) -> SubbandTransmission:
        assert isinstance(self.driver.request, DivisibleRequest)
        self.access.scheduling_s = 0.0
        grant = self._grant(self.driver.request)
        if self.scheduler.may_propose_twice:
            grant = self._better_grant(grant)
        proposal = grant.proposal
        plan = self.planner.settle(grant.plan, proposal.rates, proposal.request.rates)
        return self._transmit(proposal, np.minimum(plan.sap_rates, proposal.rates))

    def _transmit(self, proposal: Proposal, rates: Floats) -> SubbandTransmission:
        return self.scheduler.transmit(self.scheduler.economise(proposal, rates), rates)

    def _recorded_targets(self, targets: Floats) -> Floats:
        """A failed SAP requests nothing, and yet the traces must show that it has demand."""
        alive = self.topology.alive
        if np.count_nonzero(alive) == len(alive):
            return targets
        demand = np.minimum(self.topology.sum_by_sap(self.demand.rates), self.table.top_bps)
        return np.where(alive, targets, self.table.sinr_for(demand))

    def feedback(self, sent: Transmission, received: Reception) -> None:
        self._record(sent, received, sent.rates, self._recorded_targets(sent.targets))
        self._pass_on(received)

    def _pass_on(self, received: Reception) -> None:
        fed = received.served[0][self.topology.serving]
        self.access.has_data = (fed & self.access.planned_bps.astype(bool))[None]
