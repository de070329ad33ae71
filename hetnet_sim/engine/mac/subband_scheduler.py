"""The scheduler of an array under `per-user` and `elastic` service.

The band is cut into K equal sub-bands, each with 1 / K of the power and of the noise. The policy
fills them in turn, each for the demand that those before it left. A receiver gets one block, over
all its sub-bands. The channel is flat, so this is the same as sharing the slot's time.

`propose` finds the rates that a request could be granted. Once it is known which will be used,
which on the backhaul may be fewer, `economise` seeks a schedule that needs less power for them, and
`transmit` sends it.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.engine.mac.policy_driver import PolicyDriver
from hetnet_sim.engine.mac.power_control import PowerControl
from hetnet_sim.engine.mac.requests import DivisibleRequest, ElasticRequest, as_margins, constant
from hetnet_sim.engine.mac.subbands import (
    WHOLE_BAND_CUT,
    BandCut,
    Proposal,
    candidate_count,
    cut_band,
    empty_plans,
    proposal_of,
    ranks_in_sector,
)
from hetnet_sim.engine.network.carriers import Reception, SubbandTransmission, check_power
from hetnet_sim.kernels.bare import bare
from hetnet_sim.kernels.scheduler.outer_loop import BlockReport
from hetnet_sim.kernels.scheduler.plans import Blocks, Decided, grant_subbands, make_blocks
from hetnet_sim.kernels.scheduler.subband_count import SingleLinks, fill_single_links, survey_links
from hetnet_sim.policies.base import WHOLE_BAND, SubbandInfo
from hetnet_sim.units import Bools, Complexes, Floats, Ints


class Survey(NamedTuple):
    """What the links could do on their own, and how the band should be cut for them."""

    alone: SingleLinks
    request: DivisibleRequest  # without the links that are out of reach
    cut: BandCut


class SubbandScheduler:
    """Asks the policy once for each sub-band, and sends the powers that it gives.

    That suits a user's policy. `AdaptiveScheduler` and `StaticScheduler` are for the built-in ones.
    """

    state_fields: tuple[str, ...] = ("driver",)
    may_propose_twice = False  # in one slot
    repeats_plans = False  # one decision may stand for several sub-bands
    saves_power = False  # idle band is put to use, and powers fall to the least

    def __init__(self, driver: PolicyDriver, fixed_count: int | None) -> None:
        """`fixed_count` is the number of sub-bands, or None to choose it from the load."""
        self.driver = driver
        self.fixed_count = fixed_count
        self.channel = driver.channel
        self.hop = driver.hop
        self.power_control = PowerControl(driver)
        self.alone: SingleLinks  # in the slot of the last proposal
        self.reachable_bps: Floats  # (N,) its request, without the links that are out of reach
        self.cpu_s = 0.0  # of the policy, so far in this slot
        # Of the last transmission, for an outer loop: its SINRs as predicted, and the receivers
        # in reach that were granted less than they requested.
        self.predicted: Floats = np.empty(0)
        self.rationed: Bools = np.empty(0, bool)

    def replan(self, causes: list[str]) -> None:
        self.driver.replan(causes)

    def set_outside_interference(self, watts: Floats | None) -> None:
        """Count these watts (N,), from another tier, as noise from now on."""
        self.driver.outside_w = watts

    # The links on their own

    def _empty_single_links(self) -> SingleLinks:
        count = self.channel.receivers
        factors = self.driver.gain_factors()
        margin = self.driver.margin
        derating = as_margins(1 / margin, count) if factors is None else factors / margin
        return SingleLinks(np.empty(count), derating, np.empty(count))

    def _mean_channels(self) -> Complexes:
        """(1, N, M) with the strengths that the large-scale gains give on average."""
        amplitudes = np.sqrt(self.channel.model.gains, dtype=complex)
        return amplitudes[None, :, None].repeat(self.channel.antennas, axis=2)

    def single_link_bps(self) -> Floats:
        """(N,) what each link would carry in this slot with its array to itself."""
        hop = self.hop
        alone = self._empty_single_links()
        snr_per_gain = hop.budget / hop.noise
        fill_single_links(
            self.channel.estimate, snr_per_gain, hop.table.bare_curve, hop.table.hertz, bare(alone)
        )
        return alone.bps

    def _survey(self, request: DivisibleRequest, channels: Complexes) -> Survey:
        channel = self.channel
        alone = self._empty_single_links()
        reachable = np.empty(channel.receivers, bool)
        all_reachable, receivers, receivers_if_busy = survey_links(
            channels, self.hop.budget / self.hop.noise, request.bare,
            channel.sectors, channel.sector_count, bare(alone), reachable,
        )  # fmt: skip
        cut = cut_band(
            channel.antennas, channel.sector_count, receivers, receivers_if_busy, self.fixed_count
        )
        return Survey(alone, request if all_reachable else request.only(reachable), cut)

    # Proposing

    def _decide(self, request: DivisibleRequest, subband: SubbandInfo, budget: float) -> Decided:
        """Ask the policy, under the assumptions of the standing plan."""
        driver = self.driver
        factors = driver.gain_factors()  # which brings the forecast up to date
        margin = driver.margin
        decisions = driver.decide(
            request, request.to_sinr(margin), driver.scaled_estimate(factors), subband
        )
        self.cpu_s += decisions.cpu_s[0]
        if driver.policy.custom:
            check_power(decisions, self.channel, budget, driver.sender)
        ones = constant(self.channel.receivers, 1.0)
        return Decided(
            decisions.admitted,
            decisions.powers,
            np.ascontiguousarray(decisions.beams),
            assumed_noise=self.hop.noise / (ones if factors is None else factors),
            noise=self.power_control.noise_beside(self.hop.noise * driver.interference.expected),
            margin=margin * ones,
            budget=budget,
        )

    def _most_urgent(self, lacking_bps: Floats, streams: Ints) -> Bools:
        """(N,) the receivers that lack the most time, up to each sector's `streams` (B,)."""
        sectors = self.channel.sectors
        lacking_times = lacking_bps / np.maximum(self.alone.bps, 1.0)
        return ranks_in_sector(sectors, lacking_times) < streams[sectors]

    def _fill_in_turn(
        self, request: DivisibleRequest, cut: BandCut, budget: float, streams: Ints | None = None
    ) -> Proposal:
        """With `streams`, each sub-band is offered only to the `_most_urgent` receivers."""
        subbands = cut.subbands
        plans = empty_plans(subbands, self.channel)
        if subbands == 1:
            self.power_control.plan(request, self._decide(request, WHOLE_BAND, budget), plans, 0)
            plans.shares[0] = 1.0
            weights = self.driver.admission.rate_weights()
            return proposal_of(request, cut, plans, 1, plans.rates[0], weights)

        # The last sub-band stands apart where only whole levels will do in it.
        held_back = 0 if isinstance(request, ElasticRequest) else 1
        granted: Floats = np.zeros(self.channel.receivers)
        count = 0
        left = subbands
        while left:
            rest = request.rest_in(granted, subbands, left, self.alone.bps)
            if rest is None and count:
                break
            rest = rest or ElasticRequest(request.table, granted)  # the policy is asked once anyway
            if streams is not None and left > 1:
                rest = rest.only(
                    self._most_urgent((request.rates - granted) * (rest.rates > 0), streams)
                )
            candidates = candidate_count(cut, self.channel.antennas, left)
            decided = self._decide(rest, SubbandInfo(subbands - left, subbands, candidates), budget)
            self.power_control.plan(rest, decided, plans, count)
            most = left - held_back if self.repeats_plans and streams is None else 1
            left -= grant_subbands(bare(plans), count, rest.rates, most, subbands, granted)
            count += 1
        return proposal_of(
            request, cut, plans, count, granted, self.driver.admission.rate_weights()
        )

    def _best_proposal(self, request: DivisibleRequest, cut: BandCut) -> Proposal:
        return self._fill_in_turn(request, cut, self.hop.budget)

    def propose(self, request: DivisibleRequest) -> Proposal:
        """The rates that this slot could grant."""
        self.power_control.update()
        self.alone, reachable, cut = self._survey(request, self.channel.estimate)
        self.reachable_bps = reachable.rates
        proposal = self._best_proposal(reachable, cut)
        if reachable is not request:
            proposal.shortfall_bps += (request.rates - reachable.rates).sum()
            proposal.request = request
        return proposal

    def propose_whole_band(self, request: DivisibleRequest) -> Proposal:
        """A further proposal in the same slot, as one band, for links that are in reach."""
        return self._fill_in_turn(request, WHOLE_BAND_CUT, self.hop.budget)

    def planned_bps(self) -> Floats:
        """(N,) the rates that Algorithm 2 expects of the standing request, sub-band by sub-band."""
        driver = self.driver
        driver.forget_forecast()
        assert isinstance(driver.standing, DivisibleRequest)
        alone, request, cut = self._survey(driver.standing, self._mean_channels())
        subbands = cut.subbands
        granted: Floats = np.zeros(self.channel.receivers)
        for left in range(subbands, 0, -1):
            if rest := request.rest_in(granted, subbands, left, alone.bps):
                planned = driver.planned_sinr(rest) / driver.fixed_margin
                granted = granted + rest.rates_at(planned) / subbands
        return request.usable(granted)

    # Sending

    def economise(self, proposal: Proposal, rates: Floats) -> Proposal:
        """A proposal that carries these `rates` (N,), of the given one's, with no more power."""
        return proposal

    def transmit(self, proposal: Proposal, rates: Floats) -> SubbandTransmission:
        """Send `rates` (N,), which are at most the proposal's."""
        driver = self.driver
        adaptation = driver.link_adaptation
        driver.admission.log_slot_solves()
        self.power_control.update()
        count = proposal.plan_count
        receivers = len(rates)
        blocks = Blocks(
            np.empty(count),
            np.empty((count, receivers)),
            proposal.plans.beams[:count],
            np.empty((count, receivers), bool),
            np.empty(receivers),
            np.empty(receivers),
        )
        if adaptation.has_outer_loop:
            self.predicted = np.empty(receivers)
            self.rationed = proposal.rates < self.reachable_bps
        # With a poor estimate, the least power would fall far below what is needed.
        lowers_powers = self.saves_power and not adaptation.is_poorly_known
        make_blocks(
            self.power_control.known, proposal.request.bare, bare(proposal.plans),
            proposal.granted, rates, self.hop.budget, self.saves_power, lowers_powers,
            bare(blocks), self.predicted,
        )  # fmt: skip
        cpu_s = [self.cpu_s]
        self.cpu_s = 0.0
        admitted = rates.astype(bool)[None]
        return SubbandTransmission(
            rates, blocks.targets, admitted, blocks, self.hop.budget, cpu_s, driver.sender
        )

    def schedule(self) -> SubbandTransmission:
        """Send all that the slot's request can be granted."""
        assert isinstance(self.driver.request, DivisibleRequest)
        proposal = self.propose(self.driver.request)
        rates = proposal.rates
        return self.transmit(self.economise(proposal, rates), rates)

    def feedback(self, sent: SubbandTransmission, received: Reception) -> None:
        driver = self.driver
        driver.served = received.served[0]
        adaptation = driver.link_adaptation
        if adaptation.has_outer_loop:
            report = BlockReport(
                sent.targets, sent.admitted[0], driver.served,
                self.predicted, received.sinr[0], sent.blocks.occupancy, self.rationed,
            )  # fmt: skip
            adaptation.block_feedback(report)
