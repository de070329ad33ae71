"""The sub-band scheduler for `alg2-static`, whose powers are fixed when it plans."""

import math

import numpy as np

from hetnet_sim.engine.mac.policy_driver import PolicyDriver
from hetnet_sim.engine.mac.requests import DivisibleRequest
from hetnet_sim.engine.mac.subband_scheduler import SubbandScheduler
from hetnet_sim.engine.mac.subbands import (
    BandCut,
    Proposal,
    empty_plans,
    proposal_of,
    ranks_in_sector,
)
from hetnet_sim.policies.base import SubbandInfo
from hetnet_sim.units import Floats, Ints

STREAM_SHARES = (0.5, 0.75, 1.0)  # of the antennas: the numbers of streams that are tried
WORTHWHILE = 1.05  # more sub-bands must promise this many times the throughput


class StaticScheduler(SubbandScheduler):
    """For `alg2-static`: each receiver keeps one sub-band for as long as the plan stands."""

    state_fields = (*SubbandScheduler.state_fields, "subbands", "groups")

    def __init__(self, driver: PolicyDriver, fixed_count: int | None) -> None:
        super().__init__(driver, fixed_count)
        self.subbands = 1
        self.groups: Ints = np.zeros(self.channel.receivers, np.int64)

    def _promised_bps(self, request: DivisibleRequest, snr: Floats, subbands: int) -> float:
        """What the strongest of each sub-band would carry under zero-forcing with equal powers."""
        antennas = self.channel.antennas
        sectors = self.channel.sectors
        requesting = request.rates > 0
        in_subband = np.ceil(np.bincount(sectors, requesting) / subbands)[sectors]
        ranks = ranks_in_sector(sectors, snr * requesting) // subbands
        promised = 0.0
        for share in STREAM_SHARES:
            streams = np.clip(in_subband, 1, math.ceil(share * antennas))
            rates = self.hop.table.rates_at(snr * (antennas - streams + 1) / streams) / subbands
            carried = request.usable(np.minimum(rates * (ranks < streams), request.rates))
            promised = max(promised, float(carried.sum()))
        return promised

    def _subband_count(self, request: DivisibleRequest, snr: Floats, most: int) -> int:
        """A receiver cannot span sub-bands here, so fewer than the usual `most` may carry more."""
        best = 1
        promised = self._promised_bps(request, snr, best)
        for count in sorted({*(2**k for k in range(1, most.bit_length())), most} - {1}):
            carried = self._promised_bps(request, snr, count)
            if carried > WORTHWHILE * promised:
                best = count
                promised = carried
        return best

    def replan(self, causes: list[str]) -> None:
        request = self.driver.standing
        assert isinstance(request, DivisibleRequest)
        alone, _, cut = self._survey(request, self._mean_channels())
        snr = alone.snr * alone.derating / self.channel.antennas
        subbands = self._subband_count(request, snr, cut.subbands)
        groups = ranks_in_sector(self.channel.sectors, snr * (request.rates > 0)) % subbands
        if subbands != self.subbands or not np.array_equal(groups, self.groups):
            self.driver.admission.discard_plans()
        self.subbands = subbands
        self.groups = groups
        self.driver.plan(request.for_one_of(subbands), causes, groups)

    def _best_proposal(self, request: DivisibleRequest, cut: BandCut) -> Proposal:
        subbands = self.subbands
        scaled = request.for_one_of(subbands)
        plans = empty_plans(subbands, self.channel)
        plans.shares[:] = 1 / subbands
        for index in range(subbands):
            of_group = scaled.only(self.groups == index)
            decided = self._decide(of_group, SubbandInfo(index, subbands), self.hop.budget)
            self.power_control.plan(of_group, decided, plans, index)
        cut = cut._replace(subbands=subbands)
        weights = self.driver.admission.rate_weights()
        return proposal_of(request, cut, plans, subbands, plans.shares @ plans.rates, weights)
