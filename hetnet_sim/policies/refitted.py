"""`alg2` where its plan is only a start: off the paper's channel, or with rates to choose."""

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.kernels.rates.elastic import allocate_from_plan
from hetnet_sim.kernels.rates.refit import refit
from hetnet_sim.policies.base import BuiltInPolicy, Decisions, PolicyInput, SolveReport
from hetnet_sim.policies.planning import make_plan
from hetnet_sim.solvers.rate_methods import single_level
from hetnet_sim.units import Complexes, Floats


class RefittedAlgorithm2(BuiltInPolicy):
    """Algorithm 2 runs only on a change. Each slot steps down and up from where the last stood."""

    state_fields = ("levels", "unit_uplink", "pace")
    cached = True
    RATE = 0.02  # of a link, for each bit/s/Hz: among sets of one size, the faster is better

    def __init__(self) -> None:
        self.levels: Floats = np.empty(0)
        self.unit_uplink: Floats = np.empty(0)
        self.pace = np.zeros(2, np.int64)

    def plan(self, slot: PolicyInput) -> SolveReport:
        links, chosen, self.levels = make_plan(slot)
        self.unit_uplink = np.zeros(len(self.levels))
        self.unit_uplink[chosen.members] = chosen.uplink / links.targets[chosen.members]
        return SolveReport(chosen.iterations, chosen.converged)

    def decide_stretch(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        start, count = cpu_seconds(), len(channels)
        rate_levels = slot.levels or single_level(
            slot.targets, 1 + self.RATE * np.log2(1 + slot.targets)
        )
        if not slot.levels:  # whoever was in is still in, though its margin may have moved
            self.levels = np.where(self.levels > 0, np.inf, 0.0)
        plan = (self.levels, self.unit_uplink, self.pace)
        powers, beams = refit(channels, slot.power_budget, slot.noise, rate_levels, *plan)
        return Decisions(powers > 0, powers, beams, [(cpu_seconds() - start) / count] * count, [])


class ElasticAlgorithm2(BuiltInPolicy):
    """For elastic service: a few rounds of water-filling, from the plan's uplink powers.

    With more links than the array can serve, fading decides which are best. For as long as it
    pays, a slot therefore also starts from a zero-forcing choice among a shortlist.
    """

    state_fields = ("uplink", "pace")
    cached = True

    def __init__(self) -> None:
        self.uplink: Floats = np.empty(0)
        self.pace = np.zeros(2, np.int64)

    def plan(self, slot: PolicyInput) -> SolveReport:
        chosen = make_plan(slot).chosen
        self.uplink = np.zeros(len(slot.targets))
        self.uplink[chosen.members] = chosen.uplink
        return SolveReport(chosen.iterations, chosen.converged)

    def decide_stretch(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        assert slot.bounds is not None
        start, count, plan = cpu_seconds(), len(channels), (self.uplink, self.pace)
        powers, beams = allocate_from_plan(
            channels, slot.power_budget, slot.noise, slot.bounds, *plan
        )
        return Decisions(powers > 0, powers, beams, [(cpu_seconds() - start) / count] * count, [])
