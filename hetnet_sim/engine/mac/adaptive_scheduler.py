"""The sub-band scheduler for the built-in policies that follow the channel."""

import numpy as np

from hetnet_sim.engine.mac.cut_search import SAME, CutSearch
from hetnet_sim.engine.mac.policy_driver import PolicyDriver
from hetnet_sim.engine.mac.power_control import (
    Assumptions,
    LeastPowerControl,
    SubbandPlan,
)
from hetnet_sim.engine.mac.requests import DivisibleRequest, ElasticRequest
from hetnet_sim.engine.mac.subband_scheduler import SubbandScheduler
from hetnet_sim.engine.mac.subbands import (
    BandCut,
    Proposal,
    tdma_turns,
)
from hetnet_sim.policies.base import SubbandInfo
from hetnet_sim.units import Floats

TDMA_HEADROOM = 1 - 1e-6  # of a link's rate, so that it needs just under the whole budget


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

        best = self.search.best_proposal(fill, cut)
        if self.channel.interferers or best.is_nearly_met():
            return best
        return self._at_least_tdma(best, snr)

    def _at_least_tdma(self, best: Proposal, snr: Floats) -> Proposal:
        """One link at a time, each for just as long as it needs, if that carries more.

        Equal sub-bands fit the demands only roughly, which counts where there are few streams.
        """
        request = best.request
        link_bps = self.hop.table.rates_at(self._derated(snr)) * TDMA_HEADROOM
        weights = self.driver.admission.rate_weights()
        merits = weights * link_bps * (request.rates > 0)
        to_beat = SAME * self._utility(best)
        if merits.max() <= to_beat:  # not even the best link could, with all the time
            return best
        turns = tdma_turns(request, link_bps, merits)
        if sum(merits[link] * share for link, share in turns.items()) <= to_beat:
            return best
        plans = []
        granted: Floats = np.zeros(len(snr))
        for index, (link, share) in enumerate(turns.items()):
            alone = ElasticRequest(request.table, link_bps * (np.arange(len(snr)) == link))
            plans.append(self._plan_subband(alone, snr, SubbandInfo(index, len(turns), 1)))
            granted = granted + plans[-1].rates * share
        in_turn = Proposal(request, plans, list(turns.values()), granted, request.usable(granted))
        return max(best, in_turn, key=self._utility)

    def _final_shares(self, proposal: Proposal) -> list[float]:
        """Sub-bands that nobody needed go to those that radiate the most, which lowers that."""
        idle = 1 - sum(proposal.shares)
        if idle < 1e-9:
            return proposal.shares
        energies = np.array([plan.powers.sum() for plan in proposal.plans]) * proposal.shares
        if not energies.any():
            return proposal.shares
        return (proposal.shares + idle * energies / energies.sum()).tolist()
