"""`alg2` where its plan is only a start: off the paper's channel, or with rates to choose.

Algorithm 2 still runs only when gains or targets change. Each slot then adjusts the plan to its own
channel, which costs much less than solving afresh.
"""

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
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
from hetnet_sim.solvers.rate_methods import single_level
from hetnet_sim.units import Complexes, Floats


class RefittedAlgorithm2(BuiltInPolicy):
    """For fixed rates or levels: each slot steps down and up from the levels of the slot before."""

    state_fields = ("utility", "unit_uplink", "pause")
    cached = True
    # A link with a fixed rate has the utility 1, and this much more for each bit/s/Hz. So of two
    # sets of one size, the faster is better.
    RATE_BONUS = 0.02

    def __init__(self) -> None:
        self.utility: Floats = np.empty(0)  # (N,) of each link's present level; 0 if it is off
        self.unit_uplink: Floats = np.empty(0)  # (N,) uplink power for each unit of SINR
        self.pause = SearchPause()

    def plan(self, slot: PolicyInput) -> SolveReport:
        links, chosen, utility = make_plan(slot)
        self.utility = utility
        self.unit_uplink = np.zeros(len(utility))
        self.unit_uplink[chosen.members] = chosen.uplink / links.targets[chosen.members]
        return SolveReport(chosen.iterations, chosen.converged)

    def decide_stretch(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        start = cpu_seconds()
        levels = slot.levels
        if levels is None:
            levels = single_level(slot.targets, 1 + self.RATE_BONUS * np.log2(1 + slot.targets))
            # Whoever was in is still in, though a new margin may have changed its utility.
            self.utility = np.where(self.utility > 0, np.inf, 0.0)
        powers, beams = refit(
            channels,
            slot.power_budget,
            slot.noise,
            levels,
            self.utility,
            self.unit_uplink,
            self.pause,
        )
        return Decisions(powers > 0, powers, beams, cpu_s_per_slot(start, len(channels)), [])


class ElasticAlgorithm2(BuiltInPolicy):
    """For elastic service: a few rounds of water-filling, from the plan's uplink powers.

    With more links than the array can serve, fading decides which are best. So a slot also tries a
    zero-forcing choice among a shortlist, as long as that keeps raising the sum rate.
    """

    state_fields = ("uplink", "pause")
    cached = True

    def __init__(self) -> None:
        self.uplink: Floats = np.empty(0)  # (N,) as planned; 0 outside the plan
        self.pause = SearchPause()

    def plan(self, slot: PolicyInput) -> SolveReport:
        chosen = make_plan(slot).chosen
        self.uplink = np.zeros(len(slot.targets))
        self.uplink[chosen.members] = chosen.uplink
        return SolveReport(chosen.iterations, chosen.converged)

    def decide_stretch(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        assert slot.bounds is not None
        start = cpu_seconds()
        powers, beams = allocate_from_plan(
            channels, slot.power_budget, slot.noise, slot.bounds, self.uplink, self.pause
        )
        return Decisions(powers > 0, powers, beams, cpu_s_per_slot(start, len(channels)), [])
