"""The hops from the macro stations to the users: the baseline, and the fallback."""

from operator import attrgetter

import numpy as np

from hetnet_sim.engine.core.clock import Phase
from hetnet_sim.engine.core.records import HopOutcome
from hetnet_sim.engine.hops.array_hop import ArrayHop
from hetnet_sim.engine.hops.hop import Hop, HopContext
from hetnet_sim.engine.mac.requests import ElasticRequest, RateRequest, RequestType
from hetnet_sim.engine.network.carriers import ArrayTransmission, Reception, Sender
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.units import Complexes, Floats


class MacroHop(ArrayHop):
    """Serves every user directly, in the arm without SAPs."""

    planning_phase = Phase.MACRO_ADMISSION

    def __init__(self, context: HopContext, policy: Plugin) -> None:
        macro = context.world.scenario.macro
        super().__init__(context, policy, context.world.channels.macro, macro, macro.power_dbm)
        elastic = self.service.model == "elastic"
        self.request_type: RequestType = ElasticRequest if elastic else RateRequest
        self.requested_of = attrgetter("wanted" if elastic else "rates")  # of a `Demand`

    def receiver_places(self) -> Complexes:
        return self.world.users

    def by_receiver(self, by_user: Floats) -> Floats:
        return by_user

    def set_targets(self) -> None:
        self.scheduler.set_standing(self.request_type(self.table, self.demand.standing))

    def slot_request(self) -> RateRequest:
        return self.request_type(self.table, self.requested_of(self.demand))

    def feedback(self, sent: ArrayTransmission, received: Reception) -> None:
        self.scheduler.feedback(sent, received)
        rates = np.minimum(sent.rates, self.demand.wanted)  # a queue may hold less than its rate
        self._record(sent, received, rates, sent.targets)
        self.delivered_bps = rates * received.served[-1]


class Fallback(MacroHop):
    """In the arm with SAPs, serves the users who got nothing from them in the same slot."""

    state_fields = (*MacroHop.state_fields, "standing_rates")
    slot_by_slot = True

    def __init__(self, context: HopContext, policy: Plugin) -> None:
        super().__init__(context, policy)
        self.standing_rates: Floats = np.zeros(self.channel.receivers)  # of those users

    def set_targets(self) -> None:
        if self.scheduler.standing.rates is not self.standing_rates:
            self.scheduler.set_standing(self.request_type(self.table, self.standing_rates))

    def request(self) -> None:
        """Who needs it is not known until `take_over`."""
        self.scheduler.update_margin()

    def take_over(self, from_saps_bps: Floats) -> None:
        """Be told what the SAPs have delivered (U,) in this slot."""
        rates = self.demand.standing * (from_saps_bps == 0)
        if rates.tobytes() != self.standing_rates.tobytes():
            self.standing_rates = rates
            self.set_targets()
            self.scheduler.wake("unserved")


class FlexibleFallback(Fallback):
    """Under `per-user` and `elastic` service, each slot has a request of its own."""

    def take_over(self, from_saps_bps: Floats) -> None:
        super().take_over(from_saps_bps)
        rates = self.requested_of(self.demand) * (from_saps_bps == 0)
        self.scheduler.set_request(self.request_type(self.table, rates))


class SilentMacro(Hop):
    """In place of `MacroHop`, where nobody will look at the arm without SAPs."""

    def __init__(self, context: HopContext) -> None:
        super().__init__(context, context.world.scenario.macro)
        self.delivered_bps = np.zeros(len(self.world.users))
        self.sender = Sender("none", self.name)

    def schedule(self) -> ArrayTransmission:
        nothing = self.delivered_bps
        powers = np.zeros(self.world.channels.access_gains.shape[:2])
        beams = np.empty((*powers.shape, 0), complex)
        cpu_s = [0.0] * len(powers)
        return ArrayTransmission(
            nothing, nothing, powers > 0, powers, beams, 0.0, cpu_s, self.sender, idle=True
        )

    def feedback(self, sent: ArrayTransmission, received: Reception) -> None:
        self.outcome = HopOutcome(
            sent.targets,
            self.world.channels.macro.model.gains,
            sent.rates,
            sent.admitted,
            received.powers,
            received.sinr,
            received.snr,
            received.served,
            sent.cpu_s,
        )
