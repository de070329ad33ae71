"""Policies that solve the admission problem afresh in every slot, on the estimated channel.

These are for fixed rates. `per_slot_rates` has their forms for the other service models.
"""

import numpy as np

from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.precoding.links import Links, finite_links
from hetnet_sim.kernels.precoding.transmit import send_least_power
from hetnet_sim.policies.base import BuiltInPolicy, PolicyInput
from hetnet_sim.policies.protocol import Decision
from hetnet_sim.scenario.schema import Control
from hetnet_sim.solvers.methods import METHODS, Options
from hetnet_sim.solvers.rate_methods import LEVEL_METHODS, single_level
from hetnet_sim.units import Ints

# The least average throughput, which bounds the priority of whoever has never been served.
FLOOR_EFFICIENCY = 1e-6  # bit/s/Hz


class PerSlotPolicy(BuiltInPolicy):
    """`alg1`, `greedy`, `exact`, `hrua`, `sus` or `wmmse`, as `method` names it."""

    def __init__(self, method: str, control: Control) -> None:
        self.method = method
        self.options = Options(alpha=control.sus_alpha, work_limit=control.work_limit)

    def _select(self, slot: PolicyInput, links: Links) -> Selection:
        if self.method in METHODS:
            return METHODS[self.method](links, self.options)
        # `wmmse` has no form for fixed rates, so it chooses between one level and none.
        priorities = self.options.priorities
        utility = priorities if len(priorities) else np.log1p(slot.targets)
        return LEVEL_METHODS[self.method](links, single_level(slot.targets, utility), self.options)

    def decide(self, slot: PolicyInput) -> Decision:
        ones = np.ones(len(slot.targets))
        # `wmmse` writes its choice into the targets, hence the copy.
        links = finite_links(
            slot.channels, slot.targets.copy(), slot.power_budget, slot.noise * ones, ones
        )
        chosen = self._select(slot, links)
        powers, beams = send_least_power(links, chosen.members, chosen.uplink)
        admitted = np.zeros(len(ones), bool)
        admitted[chosen.members] = True
        return Decision(admitted, powers, beams.T, chosen.iterations, chosen.converged)


class ProportionalFair(PerSlotPolicy):
    """`fair`: maximises Σ rate / average throughput, and so in the long run Σ log throughput.

    Each receiver's average, in bit/s/Hz, follows  average += (delivered − average) / window.
    """

    state_fields = ("average", "requested")
    stepwise = True

    def __init__(self, control: Control) -> None:
        super().__init__(control.fair_solver, control)
        self.window = control.fair_window_slots
        # Both are (N,), or one zero that stands for all receivers until there is a first value.
        self.average = np.zeros(1)
        self.requested = np.zeros(1)  # bit/s/Hz in the slot before

    def regroup(self, before: Ints, now: Ints) -> None:
        """A newcomer starts from the others' mean."""
        if len(self.average) == len(before):
            places = np.minimum(np.searchsorted(before, now), len(before) - 1)
            stayed = before[places] == now
            self.average = np.where(stayed, self.average[places], self.average.mean())
            self.requested = np.broadcast_to(self.requested, len(before))[places] * stayed
        if not len(now):
            self.average = np.zeros(1)
            self.requested = np.zeros(1)

    def _set_priorities(self, slot: PolicyInput) -> None:
        """Give each receiver the priority of its fixed rate over its average."""
        self.average = self.average + (self.requested * slot.served - self.average) / self.window
        self.requested = np.log2(1 + slot.targets)
        priorities = self.requested / np.maximum(self.average, FLOOR_EFFICIENCY)
        self.options = self.options._replace(priorities=priorities)

    def decide(self, slot: PolicyInput) -> Decision:
        self._set_priorities(slot)
        return super().decide(slot)
