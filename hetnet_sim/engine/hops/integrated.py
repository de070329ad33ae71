"""Integrated access and backhaul: one array, budget and band serve the SAPs and the macro's users.

While the SAPs listen, the array serves them and its own users together. While they send, it serves
its users beside them, as in `one_carrier.py`. That part is planned first, so the backhaul is asked
only for what the SAPs can pass on, and the macro's users take from it only what they still lack.
"""

from dataclasses import replace

import numpy as np

from hetnet_sim.engine.core.records import HopOutcome
from hetnet_sim.engine.hops.backhaul import FlexibleBackhaul
from hetnet_sim.engine.hops.hop import HopContext, still_lacking
from hetnet_sim.engine.hops.one_carrier import CarrierSharing, CoChannelMacro
from hetnet_sim.engine.mac.requests import DivisibleRequest, ElasticRequest, LevelRequest
from hetnet_sim.engine.mac.subbands import Proposal
from hetnet_sim.engine.network.carriers import Reception, SubbandTransmission, Transmission
from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.engine.network.user_carrier import effective_sinr
from hetnet_sim.kernels.scheduler.requests import WHOLE
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.units import Complexes, Floats


def _rest_of(
    table: RateTable, wanted: Floats, granted: Floats, is_elastic: bool
) -> DivisibleRequest:
    """What the users (U,) still lack. A rate that is all or nothing keeps its whole value."""
    lacking = still_lacking(wanted, granted)
    if is_elastic:
        return ElasticRequest(table, lacking)
    nothing = np.zeros(len(wanted))
    values = wanted * (lacking > 0)
    return LevelRequest(
        table, np.column_stack([nothing, lacking]), np.column_stack([nothing, values])
    )


def _joined(of_saps: DivisibleRequest, of_users: DivisibleRequest) -> DivisibleRequest:
    if not (isinstance(of_saps, LevelRequest) and isinstance(of_users, LevelRequest)):
        return ElasticRequest(of_saps.table, np.concatenate([of_saps.rates, of_users.rates]))
    levels = np.minimum(np.arange(of_saps.level_rates.shape[1]), 1)  # a user's top is repeated
    return LevelRequest(
        of_saps.table,
        np.vstack([of_saps.level_rates, of_users.level_rates[:, levels]]),
        np.vstack([of_saps.level_values, of_users.level_values[:, levels]]),
    )


def _of_receivers(outcome: HopOutcome, receivers: slice) -> HopOutcome:
    assert outcome.sectors is not None
    return HopOutcome(
        outcome.targets[receivers],
        outcome.gains[receivers],
        outcome.rates[receivers],
        outcome.admitted[:, receivers],
        outcome.powers[:, receivers],
        outcome.sinr[:, receivers],
        outcome.snr[:, receivers],
        outcome.served[:, receivers],
        outcome.cpu_s,
        outcome.sectors[receivers],
    )


class IntegratedMacro(CoChannelMacro):
    """The macro's users while the SAPs send. Its record also holds what they got before that."""

    # Set by the backhaul in each slot:
    beside_backhaul_bps: Floats  # (U,) granted while the SAPs listen
    beside_backhaul: HopOutcome

    def __init__(self, context: HopContext, policy: Plugin) -> None:
        super().__init__(context, policy)
        self.is_elastic = self.service.model == "elastic"
        self.backhaul_share = 0.0  # of the slot

    @property
    def own_part(self) -> float:
        """Of the time in which the array sends, the share in which the SAPs do too."""
        return self.time_share / (self.time_share + self.backhaul_share)

    def slot_request(self) -> DivisibleRequest:
        """A rate that is all or nothing may be begun here, and finished beside the backhaul."""
        wanted = self.demand.wanted
        if self.is_elastic or not self.backhaul_share:
            return _rest_of(self.table, wanted, np.zeros(len(wanted)), self.is_elastic)
        return LevelRequest(
            self.table, np.outer(wanted, [0.0, self.own_part / 2, self.own_part, 1])
        )

    def request_rest(self) -> None:
        """From now on, propose only for what `beside_backhaul_bps` leaves."""
        wanted = self.demand.wanted
        self.open_request = _rest_of(self.table, wanted, self.beside_backhaul_bps, self.is_elastic)

    def finishes(self, proposal: Proposal) -> Floats:
        """(U,) 1 for a user whose bits of both parts are of use, and else 0."""
        total_bps = proposal.rates + self.beside_backhaul_bps
        return 1.0 * (self.is_elastic | (total_bps >= self.demand.wanted * WHOLE))

    def rates_to_send(self, proposal: Proposal) -> Floats:
        return proposal.rates * self.finishes(proposal)

    def feedback(self, sent: Transmission, received: Reception) -> None:
        """The two blocks are recorded as one, without a lost one if the other is of use alone."""
        self._record(sent, received, sent.rates, sent.targets)
        parts = (self.beside_backhaul, self.outcome)
        was_sent = [part.rates > 0 for part in parts]
        arrived = [part.served[0] for part in parts]
        served = arrived[0] | arrived[1]
        if not self.is_elastic:
            served &= (arrived[0] == was_sent[0]) & (arrived[1] == was_sent[1])
        counted = np.where(served, arrived, was_sent)
        times = list(counted * np.array([[self.backhaul_share], [self.time_share]]))
        rates = counted[0] * parts[0].rates + counted[1] * parts[1].rates
        targets = effective_sinr([part.targets for part in parts], times)
        self.outcome = replace(
            self.outcome,
            targets=np.where(rates > 0, targets, np.maximum(parts[0].targets, parts[1].targets)),
            rates=np.minimum(rates, self.demand.wanted),
            admitted=parts[0].admitted | parts[1].admitted,
            powers=parts[0].powers + parts[1].powers,
            sinr=effective_sinr([part.sinr for part in parts], times),
            snr=effective_sinr([part.snr for part in parts], times),
            served=served[None],
        )
        self.delivered_bps = self.outcome.rates * served


class IntegratedBackhaul(FlexibleBackhaul):
    """The array while the SAPs listen. Its receivers are the S SAPs, and then the U users."""

    planner: CarrierSharing

    def __init__(
        self, context: HopContext, policy: Plugin, planner: CarrierSharing, macro: IntegratedMacro
    ) -> None:
        super().__init__(context, policy, planner.access, planner)
        self.macro = macro
        self.saps = slice(len(self.world.saps))
        self.users = slice(len(self.world.saps), None)

    def _channel_of(self, context: HopContext) -> ChannelState:
        assert context.world.channels.joint is not None
        return context.world.channels.joint

    def receiver_places(self) -> Complexes:
        return np.concatenate([self.world.saps, self.world.users])

    def backlog_bits(self) -> Floats:
        return np.concatenate([super().backlog_bits(), self.macro.backlog_bits()])

    def last_delivered_bps(self) -> Floats:
        """For a built-in policy a SAP has its users' mean, so that fairness is among users."""
        of_saps = super().last_delivered_bps()
        if not self.driver.policy.custom:
            of_saps = of_saps / np.maximum(self.by_receiver(np.sign(self.demand.standing)), 1.0)
        return np.concatenate([of_saps, self.macro.last_delivered_bps()])

    def _with_users(
        self, of_saps: DivisibleRequest, wanted: Floats, later: Floats
    ) -> DivisibleRequest:
        """Adds what the macro's users lack, beside the rates (U,) that they will get `later`."""
        wanted = wanted * (self.macro.backhaul_share > 0)
        return _joined(of_saps, _rest_of(self.table, wanted, later, self.macro.is_elastic))

    def set_targets(self) -> None:
        wanted = self.macro.demand.standing
        of_saps = self.planner.standing_request(self.table)
        self.driver.set_standing(self._with_users(of_saps, wanted, wanted * self.macro.own_part))

    def _single_link_bps(self) -> Floats:
        return self.scheduler.single_link_bps()[self.saps]

    def slot_request(self) -> DivisibleRequest:
        """A first guess, for a user's policy to plan with. `schedule` makes the real request."""
        wanted = self.macro.demand.wanted
        of_saps = self.planner.first_request(self.table, self._single_link_bps, is_only=False)
        return self._with_users(of_saps, wanted, wanted * self.macro.own_part)

    def schedule(self) -> SubbandTransmission:
        macro = self.macro
        planner = self.planner
        self.access.scheduling_s = 0.0
        hoped = planner.plan(self._single_link_bps())
        later_bps = hoped.offer.proposal.rates
        of_saps = planner.second_request(self.table, hoped)
        proposal = self.scheduler.propose(self._with_users(of_saps, macro.demand.wanted, later_bps))

        granted_bps = proposal.rates[self.saps]
        macro.beside_backhaul_bps = proposal.rates[self.users]
        macro.request_rest()
        planner.is_outdated = bool((macro.rates_to_send(hoped.offer.proposal) < later_bps).any())
        agreement = planner.plan(granted_bps)
        plan = planner.settle(agreement, granted_bps, of_saps.rates)
        to_users = macro.beside_backhaul_bps * macro.finishes(agreement.offer.proposal)
        rates = np.concatenate([np.minimum(plan.sap_rates, granted_bps), to_users])
        return self._transmit(proposal, rates)

    def feedback(self, sent: Transmission, received: Reception) -> None:
        self._record(sent, received, sent.rates, sent.targets)
        self.macro.beside_backhaul = _of_receivers(self.outcome, self.users)
        self.outcome = _of_receivers(self.outcome, self.saps)
        self.outcome.targets = self._recorded_targets(self.outcome.targets)
        self._pass_on(received)
