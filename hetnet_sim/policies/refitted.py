"""`alg2` where its plan is only a start: off the paper's channel, or with rates to choose."""

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.policies.base import Decisions, Driven, Solve, Turn
from hetnet_sim.policies.planning import make_plan
from hetnet_sim.policies.protocol import Decision
from hetnet_sim.scenario.schema import Control
from hetnet_sim.solvers.kernels.feasibility import Selection
from hetnet_sim.solvers.kernels.filling import Wants
from hetnet_sim.solvers.kernels.links import finite_links
from hetnet_sim.solvers.kernels.refit import Standing, refit, shortlist
from hetnet_sim.solvers.kernels.transmit import send_once
from hetnet_sim.solvers.rate_methods import filled_from, one_rung, selected
from hetnet_sim.units import Complexes, Floats


class Refitted(Driven):
    """Algorithm 2 runs only on a change. Each slot steps down and up from its plan."""

    state_fields = ("promised", "unit_uplink", "credit")
    cached = True
    ALLOWANCE = 0.01  # the share of admitted links that may be shed

    def __init__(self, control: Control) -> None:
        # The other half of a target is left for errors in the estimate.
        self.allowance = control.outage_target / 2 if control.outage_target else self.ALLOWANCE
        self.promised: Floats = np.empty(0)
        self.unit_uplink: Floats = np.empty(0)
        self.credit: Floats = np.empty(0)

    def plan(self, slot: Turn) -> Solve:
        links, chosen, self.promised = make_plan(slot)
        self.unit_uplink, self.credit = np.zeros(len(self.promised)), np.array([-np.inf])
        self.unit_uplink[chosen.members] = chosen.uplink / links.targets[chosen.members]
        return Solve(chosen.iterations, chosen.converged)

    def decide_stretch(self, slot: Turn, channels: Complexes) -> Decisions:
        start, count = cpu_seconds(), len(channels)
        ladders = slot.rungs or one_rung(slot.targets, np.ones(len(slot.targets)))
        standing = Standing(self.promised, self.unit_uplink, self.credit)
        sent = refit(channels, slot.power_budget, slot.noise, ladders, standing, self.allowance)
        return Decisions(*sent, [(cpu_seconds() - start) / count] * count, [])


class Refilled(Driven):
    """For elastic service: a few rounds of water-filling, from the plan's uplink powers."""

    state_fields = ("uplink",)
    cached = True
    ROUNDS = 3
    FAINT = 0.01  # the SNR, with the hub to itself, at which a reserve starts

    def __init__(self, control: Control) -> None:
        self.uplink: Floats = np.empty(0)

    def plan(self, slot: Turn) -> Solve:
        chosen = make_plan(slot).chosen
        self.uplink = np.zeros(len(slot.targets))
        self.uplink[chosen.members] = chosen.uplink
        return Solve(chosen.iterations, chosen.converged)

    def decide(self, slot: Turn) -> Decision:
        assert slot.wants is not None
        count, antennas = slot.channels.shape
        few = shortlist(slot.channels, np.sign(slot.targets), self.uplink, 2 + antennas // 4)
        ones, wants = np.ones(len(few)), Wants(*(part[few] for part in slot.wants))
        links = finite_links(
            slot.channels[few], slot.targets[few], slot.power_budget, slot.noise * ones, ones
        )
        uplink = np.maximum(self.uplink[few], np.minimum(self.FAINT / links.strength, links.budget))
        start = Selection(np.arange(len(few)), uplink, 0, True)
        chosen = selected(links, filled_from(links, wants, start, self.ROUNDS), start)
        powers, beams = np.zeros(count), np.zeros((count, antennas), complex)
        powers[few], beams[few] = send_once(links, chosen.members, chosen.uplink)
        return Decision(powers > 0, powers, beams.T)
