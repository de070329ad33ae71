"""How the macro stations and the SAPs agree on a slot of the carrier that they share.

What each tier can send depends on the other's power. So the macro stations propose their beams
under a cap on each SAP's power, and the SAPs plan under the interference of that proposal. If they
need more than their caps, or far less, the caps follow and the macro stations propose again. The
last plan keeps within the caps. So neither tier loses a block to the other, and neither allows for
much interference that is never sent.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hetnet_sim.engine.core.clock import Phase
from hetnet_sim.engine.hops.macro import FlexibleMacro
from hetnet_sim.engine.hops.scheduled_access import AccessPlan, ScheduledAccess
from hetnet_sim.engine.mac.requests import DivisibleRequest
from hetnet_sim.engine.mac.subband_scheduler import SubbandScheduler
from hetnet_sim.engine.mac.subbands import Proposal
from hetnet_sim.engine.network.carriers import SubbandTransmission, heard_gains
from hetnet_sim.engine.network.user_carrier import interference_from
from hetnet_sim.kernels.access.user_admission import admit_access
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.scenario.tiers import blank_share
from hetnet_sim.units import Floats

# A cap over the power that its SAP needs, in each round. In the first two, caps may also fall.
HEADROOMS = (1.25, 1.25, 2.0, 4.0)
FALLING_ROUNDS = 2
WORTH_LOWERING = 0.1  # the mean of ln(noise and interference) that lower caps must save macro users
SILENT = 1e-30  # watts; the limit of a SAP whose cap is 0
WITHIN = 1 + 1e-7  # for rounding


class CoChannelMacro(FlexibleMacro):
    """Serves the macro's own users beside the SAPs. `CarrierSharing` decides what it sends."""

    planning_phase = Phase.ADMISSION
    scheduler: SubbandScheduler
    # Of the present slot:
    open_request: DivisibleRequest  # what is proposed for
    transmission: SubbandTransmission

    def set_time_share(self, share: float) -> None:
        """`share` is the SAPs' part of the slot, blank subframes included."""
        super().set_time_share(share * (1 - blank_share(self.world.scenario)))

    def request(self) -> None:
        super().request()
        assert isinstance(self.driver.request, DivisibleRequest)
        self.open_request = self.driver.request

    def propose(self, from_saps: Floats) -> Proposal:
        """What could be sent while the users (U,) get so many watts from the SAPs."""
        self.scheduler.set_outside_interference(from_saps)
        proposal = self.scheduler.propose(self.open_request)
        # Now and not when it is sent, since the SAPs plan under its very beams.
        return replace(self.scheduler.economise(proposal, proposal.rates), rates=proposal.rates)

    def rates_to_send(self, proposal: Proposal) -> Floats:
        return proposal.rates

    def commit(self, proposal: Proposal, from_saps: Floats) -> None:
        """Send it with the least powers, under at most the interference that it was for."""
        self.scheduler.set_outside_interference(from_saps)
        self.transmission = self.scheduler.transmit(proposal, self.rates_to_send(proposal))

    def schedule(self) -> SubbandTransmission:
        return self.transmission


class MacroOffer(NamedTuple):
    """What the macro stations would send, if the SAPs keep within their caps."""

    caps: Floats  # (S,) watts
    proposal: Proposal
    interference: Floats  # (U,) watts that it brings each user


class Agreement(NamedTuple):
    """A plan of the SAPs, and the offer that it fits."""

    access: AccessPlan
    sap_watts: Floats  # (S,) the least for that plan
    offer: MacroOffer

    @property
    def sap_rates(self) -> Floats:
        return self.access.sap_rates


class CarrierSharing:
    """Stands between the backhaul and the access hop, and has that hop's methods for planning."""

    def __init__(self, access: ScheduledAccess, macro: CoChannelMacro) -> None:
        self.access = access
        self.macro = macro
        self.channels = access.world.channels
        self.topology = access.topology
        self.thermal_noises = access.noises
        self.limits = access.limits
        self.offer: MacroOffer | None = None  # the latest of this slot
        self.is_outdated = False  # whether the macro's request has changed since

    def standing_request(self, table: RateTable) -> DivisibleRequest:
        return self.access.standing_request(table)

    def _at_full_power(self) -> Floats:
        """(U,) the mean interference from the macro sectors that have demand, at their budgets."""
        channel = self.channels.macro
        requested = self.macro.driver.request.rates
        is_busy = np.bincount(channel.sectors, requested, channel.sector_count) > 0
        return channel.model.all_gains @ (is_busy * self.macro.budget)

    def first_request(
        self, table: RateTable, backhaul_bps: Callable[[], Floats], is_only: bool
    ) -> DivisibleRequest:
        """As if the macro stations were silent. This starts the slot."""
        self.offer = None
        # A cached policy plans before the first offer, for the mean interference of busy SAPs.
        is_busy = self.topology.sum_by_sap(self.access.demand.standing) > 0
        from_saps = self.channels.access.gains @ (self.limits * is_busy * self.topology.alive)
        self.macro.scheduler.set_outside_interference(from_saps)
        self.access.noises = self.thermal_noises
        return self.access.first_request(table, backhaul_bps, is_only)

    def _plan_under(
        self, from_macro: Floats, granted_bps: Floats, caps: Floats | None = None
    ) -> tuple[AccessPlan, Floats]:
        """The SAPs' plan under this interference (U,), and the least watts (S,) for it."""
        access = self.access
        access.noises = self.thermal_noises + from_macro
        access.limits = self.limits if caps is None else np.maximum(caps, SILENT)
        plan = access.plan(granted_bps)
        access.limits = self.limits
        admission = admit_access(
            heard_gains(self.channels.access_gains, self.topology.serving, plan.turn_groups),
            self.topology.serving,
            plan.shares,
            plan.targets[None],
            access.noises,
            self.limits,
        )
        return plan, self.topology.sum_by_sap(admission.powers[0])

    def _plan_within(self, offer: MacroOffer, granted_bps: Floats) -> Agreement:
        plan, watts = self._plan_under(offer.interference, granted_bps)
        if (watts > offer.caps * WITHIN).any():
            plan, watts = self._plan_under(offer.interference, granted_bps, offer.caps)
        return Agreement(plan, watts, offer)

    def _from_saps(self, sap_watts: Floats) -> Floats:
        return self.channels.access_gains[0] @ sap_watts

    def _offer_under(self, caps: Floats) -> MacroOffer:
        proposal = self.macro.propose(self._from_saps(caps))
        interference = interference_from(self.channels.macro, proposal.emissions())
        self.offer = MacroOffer(caps, proposal, interference)
        self.is_outdated = False
        return self.offer

    def _is_wasteful(self, offer: MacroOffer, lower_caps: Floats) -> bool:
        """Whether the macro's users lack something, and would be much better off under these."""
        proposal = offer.proposal
        if proposal.is_nearly_met:
            return False
        noise = self.macro.noise
        savings = (noise + self._from_saps(offer.caps)) / (noise + self._from_saps(lower_caps))
        return bool(np.log(savings[proposal.request.rates > 0]).mean() > WORTH_LOWERING)

    def plan(self, granted_bps: Floats) -> Agreement:
        """The SAPs' plan for these grants (S,) from the backhaul, with the macro stations' part."""
        offer = self.offer
        if not self.macro.scheduler.may_propose_twice:
            if offer is None:
                _, watts = self._plan_under(self._at_full_power(), granted_bps)
                _, in_silence = self._plan_under(np.zeros(len(self.thermal_noises)), granted_bps)
                needed = np.maximum(watts, in_silence)
                offer = self._offer_under(np.minimum(HEADROOMS[-1] * needed, self.limits))
            return self._plan_within(offer, granted_bps)

        for number, headroom in enumerate(HEADROOMS):
            from_macro = offer.interference if offer else np.zeros(len(self.thermal_noises))
            plan, watts = self._plan_under(from_macro, granted_bps)
            caps = np.minimum(headroom * watts, self.limits)
            may_fall = number < FALLING_ROUNDS
            fits = offer and not self.is_outdated and (watts <= offer.caps * WITHIN).all()
            if offer and fits and not (may_fall and self._is_wasteful(offer, caps)):
                return Agreement(plan, watts, offer)
            offer = self._offer_under(
                caps if may_fall or not offer else np.maximum(caps, offer.caps)
            )
        assert offer is not None
        return self._plan_within(offer, granted_bps)

    def second_request(self, table: RateTable, agreement: Agreement) -> DivisibleRequest:
        self.access.noises = self.thermal_noises + agreement.offer.interference
        return self.access.second_request(table, agreement.access)

    def settle(
        self, agreement: Agreement, granted_bps: Floats, requested_bps: Floats
    ) -> AccessPlan:
        """Have both tiers send what was agreed. Returns the SAPs' final plan."""
        plan, watts, offer = agreement
        caps = np.minimum(HEADROOMS[0] * watts, offer.caps)
        self.macro.commit(offer.proposal, self._from_saps(caps))
        from_macro = interference_from(self.channels.macro, self.macro.transmission.blocks)
        # Spreading a sub-band over idle ones can round its MCS up, and so take a little more power.
        if (from_macro > offer.interference * WITHIN)[plan.shares > 0].any():
            final = MacroOffer(caps, offer.proposal, from_macro)
            plan = self._plan_within(final, granted_bps).access
        self.access.noises = self.thermal_noises + from_macro
        return self.access.settle(plan, granted_bps, requested_bps)
