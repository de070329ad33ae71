"""The scheduler of an array under `per-user` and `elastic` service.

The band is cut into K equal sub-bands, each with 1 / K of the power and of the noise. The policy
fills them in turn, each for the demand that those before it left. A receiver gets one block, over
all its sub-bands. The channel is flat, so this is the same as sharing the slot's time.

`propose` finds the rates that a request could be granted. `transmit` then sends those that will be
used, which on the backhaul may be fewer.
"""

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.engine.mac.link_adaptation import BlockReport
from hetnet_sim.engine.mac.policy_driver import PolicyDriver
from hetnet_sim.engine.mac.power_control import (
    Assumptions,
    PowerControl,
    SubbandPlan,
)
from hetnet_sim.engine.mac.requests import WHOLE, DivisibleRequest
from hetnet_sim.engine.mac.subbands import (
    BandCut,
    Proposal,
    candidate_count,
    cut_band,
    subband_request,
)
from hetnet_sim.engine.network.carriers import Reception, Subband, SubbandTransmission
from hetnet_sim.policies.base import SubbandInfo
from hetnet_sim.radio.rates import effective_sinr
from hetnet_sim.units import Floats

# Shannon's formula has no lowest MCS, but no budget is spent on a link under −60 dB, such as one
# from a failed hub.
LOWEST_USEFUL_SNR = 1e-6


class SubbandScheduler:
    """Asks the policy once for each sub-band, and sends the powers that it gives.

    That suits a user's policy. `AdaptiveScheduler` and `StaticScheduler` are for the built-in ones.
    """

    state_fields: tuple[str, ...] = ("driver",)
    may_propose_twice = False  # in one slot

    def __init__(self, driver: PolicyDriver, fixed_count: int | None) -> None:
        """`fixed_count` is the number of sub-bands, or None to choose it from the load."""
        self.driver = driver
        self.fixed_count = fixed_count
        self.channel = driver.channel
        self.hop = driver.hop
        self.power_control = PowerControl(driver)
        self.cpu_s = 0.0  # so far in this slot
        self.predicted: Floats = np.empty(0)  # the SINRs of the last transmission
        self.rationed = False  # whether it gave some receiver less than it requested

    def replan(self, causes: list[str]) -> None:
        self.driver.replan(causes)

    # The links on their own

    def single_link_snr(self) -> Floats:
        """(N,) in this slot, with the array and the budget to the link alone."""
        strengths = np.square(self.channel.estimate[0].view(float)).sum(axis=1)
        return strengths * (self.hop.budget / self.hop.noise)

    def _derated(self, snr: Floats) -> Floats:
        """With the margin, the estimate's error and the standing interference taken off."""
        factors = self.driver.gain_factors()
        return snr / self.driver.margin if factors is None else snr * factors / self.driver.margin

    def single_link_bps(self) -> Floats:
        """(N,) what each link would carry in this slot with its array to itself."""
        return self.hop.table.rates_at(self._derated(self.single_link_snr()))

    def _mean_snr(self) -> Floats:
        """(N,) at one antenna, from the large-scale gains."""
        return self._derated(self.channel.model.gains * (self.hop.budget / self.hop.noise))

    def _within_reach(self, request: DivisibleRequest, snr: Floats) -> DivisibleRequest:
        """Without the links that would miss the lowest MCS even at their single-link `snr`.

        Such a link stays if its whole request fits in a part of the band, with the power of all.
        """
        lowest = max(self.hop.table.least_sinr, LOWEST_USEFUL_SNR)
        reachable = snr >= np.minimum(request.first_targets, lowest)
        return request if reachable.all() else request.only(reachable)

    # Proposing

    def _assumptions(self, request: DivisibleRequest, snr: Floats) -> Assumptions:
        """Those of the standing plan."""
        driver = self.driver
        gain_factors = driver.gain_factors()  # which brings the forecast up to date
        interference = driver.interference.expected if self.channel.interferers else None
        return Assumptions(gain_factors, interference, driver.margin)

    def _plan_subband(
        self, request: DivisibleRequest, snr: Floats, subband: SubbandInfo
    ) -> SubbandPlan:
        driver = self.driver
        assumed = self._assumptions(request, snr)
        estimate = driver.scaled_estimate(assumed.gain_factors)
        decisions = driver.decide(request, request.to_sinr(assumed.margin), estimate, subband)
        self.cpu_s += decisions.cpu_s[0]
        return self.power_control.plan(request, decisions, assumed)

    def _repeats(self, request: DivisibleRequest, plan: SubbandPlan, left: int) -> int:
        """For how many of the sub-bands that are left the policy would decide the same."""
        return 1

    def _fill_in_turn(self, request: DivisibleRequest, snr: Floats, cut: BandCut) -> Proposal:
        subbands = cut.subbands
        plans: list[SubbandPlan] = []
        shares = []
        granted: Floats = np.zeros(len(snr))
        single_link_bps = self.hop.table.rates_at(self._derated(snr)) if subbands > 1 else granted
        left = subbands
        while left:
            rest = request
            candidates = cut.receivers
            if subbands > 1:
                rest = subband_request(request, granted, subbands, left, single_link_bps)
                candidates = candidate_count(cut, self.channel.antennas, left)
                if plans and not np.count_nonzero(rest.rates):
                    break
            plan = self._plan_subband(rest, snr, SubbandInfo(subbands - left, subbands, candidates))
            repeats = self._repeats(rest, plan, left) if left > 1 else 1
            plans.append(plan)
            shares.append(repeats / subbands)
            granted = granted + plan.rates * shares[-1]
            left -= repeats
        return Proposal(request, plans, shares, granted, request.usable(granted))

    def _best_proposal(self, request: DivisibleRequest, snr: Floats, cut: BandCut) -> Proposal:
        return self._fill_in_turn(request, snr, cut)

    def propose(self, request: DivisibleRequest) -> Proposal:
        """The rates that this slot could grant."""
        snr = self.single_link_snr()
        reachable = self._within_reach(request, snr)
        one_antenna_snr = self._derated(snr) / self.channel.antennas
        cut = cut_band(self.channel, reachable, one_antenna_snr, self.fixed_count)
        return self._best_proposal(reachable, snr, cut)._replace(request=request)

    def planned_bps(self) -> Floats:
        """(N,) the rates that Algorithm 2 expects of the standing request, sub-band by sub-band."""
        driver = self.driver
        driver.forget_forecast()
        assert isinstance(driver.standing, DivisibleRequest)
        antennas = self.channel.antennas
        snr = self.channel.model.gains * (antennas * self.hop.budget / self.hop.noise)
        request = self._within_reach(driver.standing, snr)
        subbands = cut_band(self.channel, request, self._mean_snr(), self.fixed_count).subbands
        single_link_bps = self.hop.table.rates_at(antennas * self._mean_snr())
        granted: Floats = np.zeros(len(snr))
        for left in range(subbands, 0, -1):
            rest = subband_request(request, granted, subbands, left, single_link_bps)
            if np.count_nonzero(rest.rates):
                planned = driver.planned_sinr(rest) / driver.fixed_margin
                granted = granted + rest.rates_at(planned) / subbands
        return request.usable(granted)

    # Sending

    def _final_shares(self, proposal: Proposal) -> list[float]:
        return proposal.shares

    def transmit(self, proposal: Proposal, rates: Floats) -> SubbandTransmission:
        """Send `rates` (N,), which are at most the proposal's. Each sub-band gives way alike."""
        driver = self.driver
        table = self.hop.table
        driver.admission.log_slot_solves()
        start = cpu_seconds()
        sending = rates > 0
        used = np.divide(rates, proposal.raw_rates, out=np.zeros(len(rates)), where=sending)
        subbands = []
        targets = []
        predicted = []
        shares = self._final_shares(proposal)
        for plan, planned_share, share in zip(proposal.plans, proposal.shares, shares, strict=True):
            targets.append(table.sinr_for(plan.rates * used * (planned_share / share)))
            radiated = self.power_control.final_powers(plan, targets[-1])
            powers = plan.chosen_powers.copy()
            powers[plan.gains.links] *= radiated / plan.gains.powers
            subbands.append(Subband(share, powers[None], plan.beams, targets[-1] > 0))
            if driver.link_adaptation.has_outer_loop:
                predicted.append(
                    self.power_control.predicted_sinr(plan.gains, plan.noise, radiated)
                )

        weights = [subband.share * subband.carries_data for subband in subbands]
        if predicted:
            self.predicted = effective_sinr(predicted, weights)
            self.rationed = bool((proposal.rates < proposal.request.rates * WHOLE).any())
        block_targets = np.where(
            sending, effective_sinr(targets, weights), proposal.request.targets
        )
        # Under the lowest MCS, a block takes only a part of its sub-bands, and is sent at that MCS.
        occupancy = table.occupancy(block_targets)
        cpu_s = self.cpu_s + cpu_seconds() - start
        self.cpu_s = 0.0
        return SubbandTransmission(
            rates,
            block_targets / occupancy,
            sending[None],
            subbands,
            occupancy,
            self.hop.budget,
            [cpu_s],
            driver.sender,
        )

    def schedule(self) -> SubbandTransmission:
        """Send all that the slot's request can be granted."""
        assert isinstance(self.driver.request, DivisibleRequest)
        proposal = self.propose(self.driver.request)
        return self.transmit(proposal, proposal.rates)

    def feedback(self, sent: SubbandTransmission, received: Reception) -> None:
        driver = self.driver
        driver.served = received.served[0]
        if driver.link_adaptation.has_outer_loop:
            report = BlockReport(self.predicted, received.sinr[0] * sent.occupancy, self.rationed)
            driver.link_adaptation.measure(sent.admitted[0], report)
            driver.link_adaptation.feedback(sent.targets > 0, sent.admitted[0], driver.served)
