"""Policies that solve the admission problem afresh in every slot."""

import numpy as np

from hetnet_sim.policies.base import Driven
from hetnet_sim.policies.protocol import Decision, Slot
from hetnet_sim.scenario.schema import Control
from hetnet_sim.solvers.kernels.links import finite_links
from hetnet_sim.solvers.kernels.transmit import send_least_power
from hetnet_sim.solvers.methods import METHODS, Options


class PerSlot(Driven):
    """One of the methods of `admit`, on the slot's channel."""

    def __init__(self, method: str, control: Control) -> None:
        self.select = METHODS[method]
        self.options = Options(alpha=control.sus_alpha, work_limit=control.work_limit)

    def decide(self, slot: Slot) -> Decision:
        ones = np.ones(len(slot.targets))
        links = finite_links(
            slot.channels, slot.targets, slot.power_budget, slot.noise * ones, ones
        )
        chosen = self.select(links, self.options)
        powers, beams = send_least_power(links, chosen.members, chosen.uplink)
        admitted = np.zeros(len(ones), bool)
        admitted[chosen.members] = True
        return Decision(admitted, powers, beams.T, chosen.iterations, chosen.converged)


class ProportionalFair(PerSlot):
    """Maximises Σ rate / average throughput, which in the long run maximises Σ log throughput."""

    state_fields = ("average", "asked")
    stepwise = True
    # In bit/s/Hz. It bounds the priority of a link that has never been served.
    FLOOR = 1e-6

    def __init__(self, control: Control) -> None:
        super().__init__(control.fair_solver, control)
        self.window = control.fair_window_slots
        self.average = self.asked = np.zeros(1)

    def decide(self, slot: Slot) -> Decision:
        self.average = self.average + (self.asked * slot.served - self.average) / self.window
        self.asked = np.log2(1 + slot.targets)
        priorities = self.asked / np.maximum(self.average, self.FLOOR)
        self.options = self.options._replace(priorities=priorities)
        return super().decide(slot)
