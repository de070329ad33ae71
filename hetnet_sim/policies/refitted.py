"""`alg2` where its plan is only a start: off the paper's channel, or with rates to choose."""

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.policies.base import Decisions, Driven, Solve, Turn
from hetnet_sim.policies.planning import make_plan
from hetnet_sim.solvers.kernels.refilling import refill
from hetnet_sim.solvers.kernels.refit import refit
from hetnet_sim.solvers.rate_methods import one_rung
from hetnet_sim.units import Complexes, Floats


class Refitted(Driven):
    """Algorithm 2 runs only on a change. Each slot steps down and up from where the last stood."""

    state_fields = ("levels", "unit_uplink", "pace")
    cached = True
    RATE = 0.02  # of a link, for each bit/s/Hz: among sets of one size, the faster is better

    def __init__(self) -> None:
        self.levels: Floats = np.empty(0)
        self.unit_uplink: Floats = np.empty(0)
        self.pace = np.zeros(2, np.int64)

    def plan(self, slot: Turn) -> Solve:
        links, chosen, self.levels = make_plan(slot)
        self.unit_uplink = np.zeros(len(self.levels))
        self.unit_uplink[chosen.members] = chosen.uplink / links.targets[chosen.members]
        return Solve(chosen.iterations, chosen.converged)

    def decide_stretch(self, slot: Turn, channels: Complexes) -> Decisions:
        start, count = cpu_seconds(), len(channels)
        ladders = slot.rungs or one_rung(slot.targets, 1 + self.RATE * np.log2(1 + slot.targets))
        if not slot.rungs:  # whoever was in is still in, though its margin may have moved
            self.levels = np.where(self.levels > 0, np.inf, 0.0)
        plan = (self.levels, self.unit_uplink, self.pace)
        powers, beams = refit(channels, slot.power_budget, slot.noise, ladders, *plan)
        return Decisions(powers > 0, powers, beams, [(cpu_seconds() - start) / count] * count, [])


class Refilled(Driven):
    """For elastic service: a few rounds of water-filling, from the plan's uplink powers.

    With more links than the array can serve, fading decides which are best. For as long as it
    pays, a slot therefore also starts from a zero-forcing choice among a shortlist.
    """

    state_fields = ("uplink", "pace")
    cached = True

    def __init__(self) -> None:
        self.uplink: Floats = np.empty(0)
        self.pace = np.zeros(2, np.int64)

    def plan(self, slot: Turn) -> Solve:
        chosen = make_plan(slot).chosen
        self.uplink = np.zeros(len(slot.targets))
        self.uplink[chosen.members] = chosen.uplink
        return Solve(chosen.iterations, chosen.converged)

    def decide_stretch(self, slot: Turn, channels: Complexes) -> Decisions:
        assert slot.wants is not None
        start, count, plan = cpu_seconds(), len(channels), (self.uplink, self.pace)
        powers, beams = refill(channels, slot.power_budget, slot.noise, slot.wants, *plan)
        return Decisions(powers > 0, powers, beams, [(cpu_seconds() - start) / count] * count, [])
