"""Policies that solve the admission problem afresh in every slot."""

import numpy as np

from hetnet_sim.policies.base import Driven, Turn
from hetnet_sim.policies.protocol import Decision
from hetnet_sim.scenario.schema import Control
from hetnet_sim.solvers.kernels.feasibility import Selection
from hetnet_sim.solvers.kernels.links import Links, finite_links
from hetnet_sim.solvers.kernels.transmit import send_least_power, send_once
from hetnet_sim.solvers.methods import METHODS, Options
from hetnet_sim.solvers.rate_methods import ELASTIC_METHODS, LADDER_METHODS, one_rung
from hetnet_sim.units import Ints

FLOOR_BPS = 100.0  # bounds the priority of whoever has never been served


class PerSlot(Driven):
    """A method of `admit`, or `wmmse`, on the slot's channel."""

    def __init__(self, method: str, control: Control) -> None:
        self.method = method
        self.options = Options(alpha=control.sus_alpha, work_limit=control.work_limit)

    def _select(self, slot: Turn, links: Links) -> Selection:
        if slot.wants:
            return ELASTIC_METHODS[self.method](links, slot.wants, self.options)
        if not slot.rungs and self.method in METHODS:
            return METHODS[self.method](links, self.options)
        worth = self.options.priorities
        ladders = slot.rungs or one_rung(
            slot.targets, worth if len(worth) else np.log1p(slot.targets)
        )
        return LADDER_METHODS[self.method](links, ladders, self.options)

    def decide(self, slot: Turn) -> Decision:
        ones = np.ones(len(slot.targets))
        links = finite_links(
            slot.channels, slot.targets.copy(), slot.power_budget, slot.noise * ones, ones
        )
        chosen = self._select(slot, links)
        send = send_once if slot.wants else send_least_power
        powers, beams = send(links, chosen.members, chosen.uplink)
        admitted = np.zeros(len(ones), bool)
        admitted[chosen.members] = True
        return Decision(admitted, powers, beams.T, chosen.iterations, chosen.converged)


class ProportionalFair(PerSlot):
    """Maximises Σ rate / average throughput, which in the long run maximises Σ log throughput."""

    state_fields = ("average", "asked")
    stepwise = True
    FLOOR = 1e-6  # as FLOOR_BPS, in bit/s/Hz

    def __init__(self, control: Control) -> None:
        super().__init__(control.fair_solver, control)
        self.window = control.fair_window_slots
        self.average = self.asked = np.zeros(1)

    def regroup(self, before: Ints, now: Ints) -> None:
        """A newcomer starts from the others' mean."""
        if len(self.average) == len(before):
            places = np.minimum(np.searchsorted(before, now), len(before) - 1)
            stayed = before[places] == now
            self.average = np.where(stayed, self.average[places], self.average.mean())
            self.asked = np.broadcast_to(self.asked, len(before))[places] * stayed
        if not len(now):
            self.average = self.asked = np.zeros(1)

    def _weigh(self, slot: Turn) -> None:
        self.average = self.average + (slot.delivered_bps - self.average) / self.window
        weights = FLOOR_BPS / np.maximum(self.average, FLOOR_BPS)
        if slot.wants:
            slot.wants = slot.wants._replace(weights=weights)
        if slot.rungs:
            slot.rungs = slot.rungs._replace(worth=slot.rungs.worth * weights[:, None])

    def decide(self, slot: Turn) -> Decision:
        if slot.wants or slot.rungs:
            self._weigh(slot)
            return super().decide(slot)
        self.average = self.average + (self.asked * slot.served - self.average) / self.window
        self.asked = np.log2(1 + slot.targets)
        priorities = self.asked / np.maximum(self.average, self.FLOOR)
        self.options = self.options._replace(priorities=priorities)
        return super().decide(slot)
