"""`alg2` where its plan is only a start: off the paper's channel, or with rates to choose.

Algorithm 2 still runs only when gains or targets change. Each slot then adjusts the plan to its own
channel, which costs much less than solving afresh.
"""

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.kernels.precoding.transmit import Precoding
from hetnet_sim.kernels.rates.elastic import allocate_from_plan
from hetnet_sim.kernels.rates.refit import SearchPause, refit
from hetnet_sim.policies.base import (
    BuiltInPolicy,
    Decisions,
    PolicyInput,
    SolveReport,
    cpu_s_per_slot,
)
from hetnet_sim.policies.planning import make_plan
from hetnet_sim.policies.shortlist import subband_shortlist
from hetnet_sim.solvers.rate_methods import single_level
from hetnet_sim.units import Complexes, Floats

RESERVES = 2  # for each antenna: the links from outside the plan that a slot considers


class RefittedAlgorithm2(BuiltInPolicy):
    """Fits the plan to each slot, or to each sub-band, in the way that suits what is requested.

    With fixed rates or levels, it steps down and up from the levels of the last decision. Where any
    rate will do, it runs a few rounds of water-filling from the plan's uplink powers. With more
    links than the array can serve, fading decides which are best, so it also tries a zero-forcing
    choice among a shortlist, for as long as that keeps raising the sum rate.
    """

    state_fields = ("uplink", "utility", "unit_uplink", "level_pause", "elastic_pause")
    cached = True
    # A link with a fixed rate has the utility 1, and this much more for each bit/s/Hz. So of two
    # sets of one size, the faster is better.
    RATE_BONUS = 0.02

    def __init__(self) -> None:
        self.uplink: Floats = np.empty(0)  # (N,) as planned; 0 outside the plan
        self.utility: Floats = np.empty(0)  # (N,) of each link's present level; 0 if it is off
        self.unit_uplink: Floats = np.empty(0)  # (N,) uplink power for each unit of SINR
        self.level_pause = SearchPause()
        self.elastic_pause = SearchPause()

    def plan(self, slot: PolicyInput) -> SolveReport:
        links, chosen, utility = make_plan(slot)
        self.uplink = np.zeros(len(utility))
        self.uplink[chosen.members] = chosen.uplink
        self.utility = utility
        self.unit_uplink = np.zeros(len(utility))
        self.unit_uplink[chosen.members] = chosen.uplink / links.targets[chosen.members]
        return SolveReport(chosen.iterations, chosen.converged)

    def _fit_levels(self, slot: PolicyInput, channels: Complexes, reserves: int) -> Precoding:
        levels = slot.levels
        if levels is None:
            levels = single_level(slot.targets, 1 + self.RATE_BONUS * np.log2(1 + slot.targets))
            # Whoever was in is still in, though a new margin may have changed its utility.
            self.utility = np.where(self.utility > 0, np.inf, 0.0)
        return refit(
            channels,
            slot.power_budget,
            slot.noise,
            levels,
            reserves,
            self.utility,
            self.unit_uplink,
            self.level_pause,
        )

    def _fit_elastic(self, slot: PolicyInput, channels: Complexes, reserves: int) -> Precoding:
        bounds = slot.bounds
        assert bounds is not None
        pause = self.elastic_pause
        if slot.subbands > 1:  # each has other links, so the plan says less of which are best
            listed = subband_shortlist(slot)
            caps = np.zeros(len(bounds.caps))
            caps[listed] = bounds.caps[listed]
            bounds = bounds._replace(caps=caps)
            pause = SearchPause()
        return allocate_from_plan(
            channels, slot.power_budget, slot.noise, bounds, reserves, self.uplink, pause
        )

    def decide_stretch(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        start = cpu_seconds()
        reserves = max(RESERVES * channels.shape[2], slot.candidates)
        fit = self._fit_levels if slot.bounds is None else self._fit_elastic
        powers, beams = fit(slot, channels, reserves)
        return Decisions(powers > 0, powers, beams, cpu_s_per_slot(start, len(channels)), [])
