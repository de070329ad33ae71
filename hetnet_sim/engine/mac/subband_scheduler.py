"""The scheduler of an array under `per-user` and `elastic` service.

The band is cut into K equal sub-bands, each with 1 / K of the power and of the noise. The policy
fills them in turn, each for the demand that those before it left. A receiver gets one block, over
all its sub-bands. The channel is flat, so this is the same as sharing the slot's time.

`propose` finds the rates that a request could be granted. `transmit` then sends those that will be
used, which on the backhaul may be fewer.
"""

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.engine.mac.cut_search import CutSearch
from hetnet_sim.engine.mac.link_adaptation import BlockReport
from hetnet_sim.engine.mac.policy_driver import Estimate, PolicyDriver
from hetnet_sim.engine.mac.power_control import (
    Assumptions,
    LeastPowerControl,
    PowerControl,
    SubbandPlan,
)
from hetnet_sim.engine.mac.requests import WHOLE, DivisibleRequest, ElasticRequest
from hetnet_sim.engine.mac.subbands import (
    BandCut,
    Proposal,
    candidate_count,
    cut_band,
    fixed_groups,
    subband_request,
)
from hetnet_sim.engine.network.carriers import Reception, Subband, SubbandTransmission
from hetnet_sim.policies.base import SubbandInfo
from hetnet_sim.radio.rates import effective_sinr
from hetnet_sim.units import Floats, Ints


class SubbandScheduler:
    """The base of the three kinds below, which differ in how far they can follow each slot."""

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
        reachable = snr >= np.minimum(request.first_targets, self.hop.table.least_sinr)
        return request if reachable.all() else request.only(reachable)

    # Proposing

    def _assumptions(self, request: DivisibleRequest, snr: Floats) -> Assumptions:
        """Those of the standing plan."""
        driver = self.driver
        interference = driver.interference.expected if self.channel.interferers else None
        return Assumptions(driver.gain_factors(), interference, driver.margin)

    def _plan_subband(
        self, request: DivisibleRequest, snr: Floats, subband: SubbandInfo
    ) -> SubbandPlan:
        driver = self.driver
        assumed = self._assumptions(request, snr)
        estimate: Estimate = driver.scaled_estimate(assumed.gain_factors)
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


class AdaptiveScheduler(SubbandScheduler):
    """For the built-in policies that follow the channel. They may be asked any number of times."""

    state_fields = (*SubbandScheduler.state_fields, "search")
    may_propose_twice = True

    def __init__(self, driver: PolicyDriver, fixed_count: int | None) -> None:
        super().__init__(driver, fixed_count)
        self.power_control = LeastPowerControl(driver)
        self.search = CutSearch(self._utility)

    def _assumptions(self, request: DivisibleRequest, snr: Floats) -> Assumptions:
        """Interference is forecast from what is requested of this very sub-band."""
        driver = self.driver
        adaptation = driver.link_adaptation
        margin = driver.margin
        if adaptation.has_outer_loop:
            unforeseen = 0.0 if driver.coordinated else driver.interference.expected
            safe = adaptation.light_load_margin(request.targets, snr, unforeseen)
            margin = np.maximum(margin, safe)
        gain_backoff = adaptation.gain_backoff()
        if not self.channel.interferers:
            return Assumptions(gain_backoff, None, margin)
        interference = driver.interference.forecast(request, margin)
        factors = 1 / ((1 if gain_backoff is None else 1 / gain_backoff) + interference)
        return Assumptions(factors, interference, margin)

    def _repeats(self, request: DivisibleRequest, plan: SubbandPlan, left: int) -> int:
        """Until some link that it serves nears the end of its demand. The last stands apart."""
        sending = plan.rates > 0
        turns = np.min(request.rates[sending] / plan.rates[sending], initial=left)
        is_elastic = isinstance(self.driver.request, ElasticRequest)
        return max(min(int(turns), left if is_elastic else left - 1), 1)

    def _utility(self, proposal: Proposal) -> float:
        return float(self.driver.admission.rate_weights() @ proposal.rates)

    def _best_proposal(self, request: DivisibleRequest, snr: Floats, cut: BandCut) -> Proposal:
        if self.fixed_count:
            return self._fill_in_turn(request, snr, cut)

        def fill(subbands: int) -> Proposal:
            return self._fill_in_turn(request, snr, cut._replace(subbands=subbands))

        return self.search.best_proposal(fill, cut)

    def _final_shares(self, proposal: Proposal) -> list[float]:
        """Sub-bands that nobody needed go to those that radiate the most, which lowers that."""
        idle = 1 - sum(proposal.shares)
        if idle < 1e-9:
            return proposal.shares
        energies = np.array([plan.powers.sum() for plan in proposal.plans]) * proposal.shares
        if not energies.any():
            return proposal.shares
        return (proposal.shares + idle * energies / energies.sum()).tolist()


class StaticScheduler(SubbandScheduler):
    """For `alg2-static`: each receiver keeps one sub-band for as long as the plan stands."""

    state_fields = (*SubbandScheduler.state_fields, "subbands", "groups")

    def __init__(self, driver: PolicyDriver, fixed_count: int | None) -> None:
        super().__init__(driver, fixed_count)
        self.subbands = 1
        self.groups: Ints = np.zeros(self.channel.receivers, np.int64)

    def replan(self, causes: list[str]) -> None:
        request = self.driver.standing
        assert isinstance(request, DivisibleRequest)
        snr = self._mean_snr()
        subbands = cut_band(self.channel, request, snr, self.fixed_count).subbands
        groups = fixed_groups(self.channel.sectors, snr * (request.rates > 0), subbands)
        if subbands != self.subbands or not np.array_equal(groups, self.groups):
            self.driver.admission.discard_plans()
        self.subbands = subbands
        self.groups = groups
        self.driver.plan(request.rest_in(1 / subbands, np.zeros(len(snr))), causes, groups)

    def propose(self, request: DivisibleRequest) -> Proposal:
        snr = self.single_link_snr()
        share = 1 / self.subbands
        scaled = self._within_reach(request, snr).rest_in(share, np.zeros(len(snr)))
        plans = []
        for index in range(self.subbands):
            of_group = scaled.only(self.groups == index)
            plans.append(self._plan_subband(of_group, snr, SubbandInfo(index, self.subbands)))
        granted = share * np.sum([plan.rates for plan in plans], axis=0)
        return Proposal(request, plans, [share] * self.subbands, granted, request.usable(granted))


def subband_scheduler_for(driver: PolicyDriver, setting: int | str) -> SubbandScheduler:
    """`setting` is `service.subbands`. A user's policy has one band unless it asks for more."""
    fixed_count = setting if isinstance(setting, int) else None
    if driver.policy.custom:
        return SubbandScheduler(driver, fixed_count if driver.policy.per_subband else 1)
    if driver.policy.follows_channel:
        return AdaptiveScheduler(driver, fixed_count)
    return StaticScheduler(driver, fixed_count)
