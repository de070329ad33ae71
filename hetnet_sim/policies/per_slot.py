"""Policies that solve the admission problem afresh in every slot."""

import numpy as np

from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.precoding.links import Links, finite_links
from hetnet_sim.kernels.precoding.transmit import send_least_power, send_once
from hetnet_sim.policies.base import BuiltInPolicy, PolicyInput
from hetnet_sim.policies.protocol import Decision
from hetnet_sim.scenario.schema import Control
from hetnet_sim.solvers.methods import METHODS, Options
from hetnet_sim.solvers.rate_methods import ELASTIC_METHODS, LEVEL_METHODS, single_level
from hetnet_sim.units import Ints

FLOOR_BPS = 100.0  # bounds the priority of whoever has never been served


class PerSlotPolicy(BuiltInPolicy):
    """A method of `admit`, or `wmmse`, on the slot's channel."""

    def __init__(self, method: str, control: Control) -> None:
        self.method = method
        self.options = Options(alpha=control.sus_alpha, work_limit=control.work_limit)

    def _select(self, slot: PolicyInput, links: Links) -> Selection:
        if slot.bounds:
            return ELASTIC_METHODS[self.method](links, slot.bounds, self.options)
        if not slot.levels and self.method in METHODS:
            return METHODS[self.method](links, self.options)
        utility = self.options.priorities
        rate_levels = slot.levels or single_level(
            slot.targets, utility if len(utility) else np.log1p(slot.targets)
        )
        return LEVEL_METHODS[self.method](links, rate_levels, self.options)

    def decide(self, slot: PolicyInput) -> Decision:
        ones = np.ones(len(slot.targets))
        links = finite_links(
            slot.channels, slot.targets.copy(), slot.power_budget, slot.noise * ones, ones
        )
        chosen = self._select(slot, links)
        send = send_once if slot.bounds else send_least_power
        powers, beams = send(links, chosen.members, chosen.uplink)
        admitted = np.zeros(len(ones), bool)
        admitted[chosen.members] = True
        return Decision(admitted, powers, beams.T, chosen.iterations, chosen.converged)


class ProportionalFair(PerSlotPolicy):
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

    def _weigh(self, slot: PolicyInput) -> None:
        self.average = self.average + (slot.delivered_bps - self.average) / self.window
        weights = FLOOR_BPS / np.maximum(self.average, FLOOR_BPS)
        if slot.bounds:
            slot.bounds = slot.bounds._replace(weights=weights)
        if slot.levels:
            slot.levels = slot.levels._replace(utility=slot.levels.utility * weights[:, None])

    def decide(self, slot: PolicyInput) -> Decision:
        if slot.bounds or slot.levels:
            self._weigh(slot)
            return super().decide(slot)
        self.average = self.average + (self.asked * slot.served - self.average) / self.window
        self.asked = np.log2(1 + slot.targets)
        priorities = self.asked / np.maximum(self.average, self.FLOOR)
        self.options = self.options._replace(priorities=priorities)
        return super().decide(slot)
