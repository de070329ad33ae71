"""`alg2` where its plan is only a start: off the paper's channel, or with rates to choose."""

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.policies.base import Decisions, Driven, Solve, Turn
from hetnet_sim.policies.planning import make_plan
from hetnet_sim.policies.protocol import Decision
from hetnet_sim.solvers.kernels.feasibility import Selection
from hetnet_sim.solvers.kernels.filling import Wants
from hetnet_sim.solvers.kernels.links import finite_links
from hetnet_sim.solvers.kernels.refit import LONGEST_WAIT, RESERVES, keep_pace, refit, shortlist
from hetnet_sim.solvers.kernels.transmit import send_once
from hetnet_sim.solvers.kernels.zero_forcing import select_by_rate
from hetnet_sim.solvers.rate_methods import filled_from, one_rung, selected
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
    ROUNDS = 3
    GAIN = 1.01  # a choice pays if it carries this much more
    FAINT = 0.01  # the SNR, with the hub to itself, at which a reserve starts

    def __init__(self) -> None:
        self.uplink: Floats = np.empty(0)
        self.pace = np.zeros(2, np.int64)

    def plan(self, slot: Turn) -> Solve:
        chosen = make_plan(slot).chosen
        self.uplink = np.zeros(len(slot.targets))
        self.uplink[chosen.members] = chosen.uplink
        return Solve(chosen.iterations, chosen.converged)

    def decide(self, slot: Turn) -> Decision:
        assert slot.wants is not None
        count, antennas = slot.channels.shape
        few = shortlist(slot.channels, np.sign(slot.targets), self.uplink, RESERVES * antennas)
        ones, wants = np.ones(len(few)), Wants(*(part[few] for part in slot.wants))
        links = finite_links(
            slot.channels[few], slot.targets[few], slot.power_budget, slot.noise * ones, ones
        )
        # A reserve starts faint, unless all that it asks is cheap.
        cheap, faint = links.alone * len(few) < links.budget, self.FAINT / links.strength
        uplink = np.where(cheap, links.alone, np.minimum(faint, links.budget))
        uplink = np.maximum(self.uplink[few], uplink)
        start = Selection(np.arange(len(few)), uplink, 0, True)
        best, gained = filled_from(links, wants, start, self.ROUNDS), False
        if len(few) and not self.pace[0]:
            other = filled_from(links, wants, select_by_rate(links, wants), self.ROUNDS)
            gained = other.worth > self.GAIN * best.worth
            best = other if other.worth > best.worth else best
        keep_pace(self.pace, gained, LONGEST_WAIT)
        chosen = selected(links, best, start)
        powers, beams = np.zeros(count), np.zeros((count, antennas), complex)
        powers[few], beams[few] = send_once(links, chosen.members, chosen.uplink)
        return Decision(powers > 0, powers, beams.T)
