"""The hops from the macro stations to the users: in the baseline, and beside the SAPs."""

from collections.abc import Callable

import numpy as np

from hetnet_sim.engine.core.clock import Phase
from hetnet_sim.engine.core.records import HopOutcome
from hetnet_sim.engine.hops.array_hop import ArrayHop
from hetnet_sim.engine.hops.hop import Hop, HopContext, still_lacking
from hetnet_sim.engine.mac.requests import ElasticRequest, LevelRequest, RateRequest
from hetnet_sim.engine.network.carriers import ArrayTransmission, Reception, Sender, Transmission
from hetnet_sim.kernels.arrays import masked
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.units import Bools, Complexes, Floats

# By service model: from the users' rates (U,) to their request.
REQUESTS: dict[str, Callable[[RateTable, Floats], RateRequest]] = {
    "whole-sap": RateRequest,
    "per-user": LevelRequest.single,
    "elastic": ElasticRequest,
}


class MacroHop(ArrayHop):
    """Serves every user directly, in the arm without SAPs."""

    planning_phase = Phase.MACRO_ADMISSION

    def __init__(self, context: HopContext, policy: Plugin) -> None:
        macro = context.world.scenario.macro
        super().__init__(context, policy, context.world.channels.macro, macro, macro.power_dbm)
        self.request_for = REQUESTS[self.service.model]

    def receiver_places(self) -> Complexes:
        return self.world.users

    def by_receiver(self, by_user: Floats) -> Floats:
        return by_user

    def set_targets(self) -> None:
        self.driver.set_standing(self.request_for(self.table, self.demand.standing))

    def feedback(self, sent: Transmission, received: Reception) -> None:
        rates = sent.rates
        if not self.driver.request.is_divisible and rates is not self.demand.wanted:
            rates = np.minimum(rates, self.demand.wanted)  # a queue may hold less than its rate
        self._record(sent, received, rates, sent.targets)
        self.delivered_bps = masked(rates, received.served[-1])


class FlexibleMacro(MacroHop):
    """Under `per-user` and `elastic` service, each slot has a request of its own."""

    def slot_request(self) -> RateRequest:
        if self.demand.wanted is self.demand.standing:  # as it is without queues
            return self.driver.standing
        return self.request_for(self.table, self.demand.wanted)


class Fallback(MacroHop):
    """In the arm with SAPs, serves the users who got nothing from them in the same slot."""

    state_fields = (*MacroHop.state_fields, "standing_rates")
    slot_by_slot = True

    def __init__(self, context: HopContext, policy: Plugin) -> None:
        super().__init__(context, policy)
        self.standing_rates: Floats = np.zeros(self.channel.receivers)  # of those users
        self.requested_rates: Floats | None = None  # behind the standing request

    def set_targets(self) -> None:
        if self.requested_rates is not self.standing_rates:
            self.requested_rates = self.standing_rates
            self.driver.set_standing(self.request_for(self.table, self.standing_rates))

    def request(self) -> None:
        """Who needs it is not known until `take_over`."""
        self.driver.update_margin()

    def _plan_for(self, users: Bools) -> None:
        rates = masked(self.demand.standing, users)
        if rates.tobytes() != self.standing_rates.tobytes():
            self.standing_rates = rates
            self.set_targets()
            self.driver.wake("unserved")

    def take_over(self, from_saps_bps: Floats) -> None:
        """Be told what the SAPs have delivered (U,) in this slot."""
        self._plan_for(np.logical_not(from_saps_bps))


class FlexibleFallback(Fallback):
    """Under `per-user` and `elastic` service, it is offered all the demand that is still unmet."""

    def take_over(self, from_saps_bps: Floats) -> None:
        lacking = still_lacking(self.demand.wanted, from_saps_bps)
        self._plan_for(lacking.astype(bool))
        self.driver.set_request(self.request_for(self.table, lacking))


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
