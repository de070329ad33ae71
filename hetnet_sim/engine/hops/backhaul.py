"""The hop from the hubs to the SAPs."""

import numpy as np

from hetnet_sim.engine.hops.access import AccessHop
from hetnet_sim.engine.hops.array_hop import ArrayHop
from hetnet_sim.engine.hops.hop import HopContext
from hetnet_sim.engine.hops.scheduled_access import ScheduledAccess
from hetnet_sim.engine.mac.requests import RateRequest
from hetnet_sim.engine.network.carriers import ArrayTransmission, Reception
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.units import Complexes, Floats


class BackhaulHop(ArrayHop):
    """As in the paper: a SAP gets the sum of its users' rates, or nothing."""

    ends_at_users = False

    def __init__(self, context: HopContext, policy: Plugin, access: AccessHop) -> None:
        scenario = context.world.scenario
        channel = context.world.channels.backhaul
        super().__init__(context, policy, channel, scenario.backhaul, scenario.hub.power_dbm)
        self.access = access

    def receiver_places(self) -> Complexes:
        return self.world.saps

    def by_receiver(self, by_user: Floats) -> Floats:
        return self.topology.sum_by_sap(by_user)

    def set_targets(self) -> None:
        rates = self.topology.sum_by_sap(self.demand.rates)
        self.scheduler.set_standing(RateRequest(self.table, rates, self.topology.alive))

    def feedback(self, sent: ArrayTransmission, received: Reception) -> None:
        self.scheduler.feedback(sent, received)
        self._record(sent, received, sent.rates, sent.targets)
        fed_saps = received.served & self.topology.alive
        self.access.has_data = fed_saps.take(self.topology.serving, axis=1)


class FlexibleBackhaul(BackhaulHop):
    """A SAP requests only what it can pass on in the same slot, and may be granted a part of it."""

    access: ScheduledAccess

    def set_targets(self) -> None:
        self.scheduler.set_standing(self.access.standing_request(self.table))

    def slot_request(self) -> RateRequest:
        return self.access.slot_request(self.table, self.scheduler.single_link_bps)

    def _recorded_targets(self, sent: ArrayTransmission) -> Floats:
        """A failed SAP requests nothing, and yet the traces must show that it has demand."""
        alive = self.topology.alive
        if np.count_nonzero(alive) == len(alive):
            return sent.targets
        demand = np.minimum(self.topology.sum_by_sap(self.demand.rates), self.table.top_bps)
        return np.where(alive, sent.targets, self.table.sinr_for(demand))

    def feedback(self, sent: ArrayTransmission, received: Reception) -> None:
        self.scheduler.feedback(sent, received)
        limited = sent.rates < self.scheduler.request.rates
        self._record(sent, received, sent.rates, self._recorded_targets(sent), limited)
        granted_users = self.access.share_grant(sent.rates)
        self.access.has_data = (granted_users & received.served[0, self.topology.serving])[None]
