"""The sub-band scheduler for the built-in policies that follow the channel."""

from functools import partial

import numpy as np

from hetnet_sim import limits
from hetnet_sim.engine.mac.budget_search import BudgetSearch
from hetnet_sim.engine.mac.cut_search import SAME, CutSearch
from hetnet_sim.engine.mac.policy_driver import PolicyDriver
from hetnet_sim.engine.mac.requests import DivisibleRequest, ElasticRequest, as_margins
from hetnet_sim.engine.mac.subband_scheduler import SubbandScheduler
from hetnet_sim.engine.mac.subbands import BandCut, Proposal, empty_plans, proposal_of
from hetnet_sim.engine.mac.unfinished_levels import LevelRefill
from hetnet_sim.engine.network.carriers import SubbandTransmission
from hetnet_sim.kernels.scheduler.plans import Decided
from hetnet_sim.kernels.scheduler.tdma import HEADROOM, tdma_turns
from hetnet_sim.policies.base import SubbandInfo
from hetnet_sim.units import Floats, Ints


class AdaptiveScheduler(SubbandScheduler):
    """These policies may be asked any number of times, so it tries other schedules too."""

    state_fields = (*SubbandScheduler.state_fields, "cut_search", "budget_search", "level_refill")
    may_propose_twice = True
    repeats_plans = True
    saves_power = True

    def __init__(self, driver: PolicyDriver, fixed_count: int | None) -> None:
        super().__init__(driver, fixed_count)
        self.cut_search = CutSearch()
        self.level_refill = LevelRefill()
        self.budget_search = BudgetSearch(self.hop.budget)
        self.seeks_least_budget = True  # which is of no use where only rates are looked at
        self.is_independent = bool(self.channel.interferers) and not driver.coordinated
        # Whether independent sectors have expected another to spend its budget, in this proposal.
        self.expects_full_power = False

        # Slots in which nothing is requested are all alike, unless something learns from them.
        learns = self.channel.interferers or driver.link_adaptation.has_outer_loop
        self.skips_idle_slots = driver.policy.skips_idle_slots and not learns
        self.idle_proposal: Proposal | None = None
        self.silence: SubbandTransmission | None = None

    def propose(self, request: DivisibleRequest) -> Proposal:
        if not (request.is_for_nothing and self.skips_idle_slots):
            return super().propose(request)
        if self.idle_proposal is None:
            self.idle_proposal = super().propose(request)
        return self.idle_proposal

    def transmit(self, proposal: Proposal, rates: Floats) -> SubbandTransmission:
        if proposal is not self.idle_proposal:
            return super().transmit(proposal, rates)
        if self.silence is None:
            self.silence = super().transmit(proposal, rates)._replace(cpu_s=[0.0], idle=True)
        return self.silence

    def _decide(self, request: DivisibleRequest, subband: SubbandInfo, budget: float) -> Decided:
        """Interference is forecast from what is requested of this very sub-band."""
        driver = self.driver
        adaptation = driver.link_adaptation
        control = self.power_control
        margin = driver.margin
        if adaptation.has_outer_loop:
            unforeseen = driver.interference.expected if self.is_independent else None
            margin = adaptation.with_light_load(
                margin, request.targets, self.alone.snr, self.hop.budget, unforeseen
            )

        noise = control.noise
        assumed_noise = noise + control.leakage * budget if adaptation.has_leakage else noise
        if self.channel.interferers:
            forecast = driver.interference.forecast(request, margin, budget)
            self.expects_full_power |= forecast.saturated and self.is_independent
            inter_cell = self.hop.noise * forecast.interference
            assumed_noise = assumed_noise + inter_cell
            noise = control.noise_beside(inter_cell)

        decisions = driver.decide_rates(request.to_sinr(margin), assumed_noise, budget, subband)
        self.cpu_s += decisions.cpu_s[0]
        margin = as_margins(margin, len(noise))
        admitted, powers, beams, _, _ = decisions
        return Decided(admitted, powers, beams, assumed_noise, noise, margin, budget)

    def _fill_band(self, request: DivisibleRequest, cut: BandCut) -> Proposal:
        """With the whole budget, and with few levels left unfinished."""
        first = self._fill_in_turn(request, cut, self.hop.budget)
        if cut.subbands == 1 or first.is_nearly_met:
            return first

        def refill(part: DivisibleRequest, streams: Ints | None) -> Proposal:
            filled = self._fill_in_turn(part, cut, self.hop.budget, streams)
            weights = self.driver.admission.rate_weights()
            return proposal_of(
                request, cut, filled.plans, filled.plan_count, filled.granted, weights
            )

        return self.level_refill.best_proposal(first, refill, self.channel.sectors, self.alone.bps)

    def _best_proposal(self, request: DivisibleRequest, cut: BandCut) -> Proposal:
        budget = self.hop.budget
        self.expects_full_power = False
        if self.fixed_count:
            best = self._fill_band(request, cut)
        else:
            fill = partial(self._fill_band, request)
            best = self.cut_search.best_proposal(fill, cut)
            if not (best.is_nearly_met or self.channel.interferers):
                best = self._at_least_tdma(best, self.alone.bps, budget)
        best.follows_budget = best.cut.subbands > 1 or self.expects_full_power
        return best

    def _at_least_tdma(self, best: Proposal, link_bps: Floats, budget: float) -> Proposal:
        """One link at a time, each for just as long as it needs, if that carries more.

        Equal sub-bands fit the demands only roughly, which counts where there are few streams.
        """
        request = best.request
        weights = self.driver.admission.rate_weights()
        turns = np.zeros(len(link_bps))
        utility = tdma_turns(request.bare, link_bps, weights, limits.SUBBANDS, turns)
        if utility <= best.utility * (1.0 if best.is_nearly_met else SAME):
            return best
        links = turns.nonzero()[0]
        plans = empty_plans(len(links), self.channel)
        plans.shares[:] = turns[links]
        for index, link in enumerate(links.tolist()):
            rates = np.zeros(len(link_bps))
            rates[link] = link_bps[link] * HEADROOM
            alone = ElasticRequest(request.table, rates)
            decided = self._decide(alone, SubbandInfo(index, len(links), 1), budget)
            self.power_control.plan(alone, decided, plans, index)
        cut = best.cut._replace(subbands=max(best.cut.subbands, len(links)))
        granted = plans.shares @ plans.rates
        in_turn = proposal_of(request, cut, plans, len(links), granted, weights)
        return in_turn if in_turn.utility > best.utility else best

    def _fill_within(self, request: ElasticRequest, cut: BandCut, budget: float) -> Proposal:
        """Schedule with less than the whole budget."""
        best = self._fill_in_turn(request, cut, budget)
        if best.shortfall_bps and not (self.fixed_count or self.channel.interferers):
            snr = self.alone.snr * self.alone.derating * (budget / self.hop.budget)
            best = self._at_least_tdma(best, self.hop.table.rates_at(snr), budget)
        return best

    def economise(self, proposal: Proposal, rates: Floats) -> Proposal:
        is_worthwhile = proposal.follows_budget and self.seeks_least_budget
        if not is_worthwhile or self.driver.link_adaptation.is_poorly_known:
            return proposal
        request = ElasticRequest(self.hop.table, rates)
        # No sector can do with less than its links would need if they did not interfere.
        shares = np.divide(request.targets, self.alone.snr, out=0 * rates, where=rates > 0)
        least_w = np.bincount(self.channel.sectors, shares).max() * self.hop.budget
        fill = partial(self._fill_within, request, proposal.cut)
        cheaper = self.budget_search.cheapest(fill, least_w)
        if cheaper is None:
            return proposal
        cheaper.request = proposal.request
        cheaper.rates = proposal.rates
        return cheaper
