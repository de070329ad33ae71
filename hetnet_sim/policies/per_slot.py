"""Policies that solve the admission problem afresh in every slot, on the estimated channel."""

import numpy as np

from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.precoding.links import Links, finite_links
from hetnet_sim.kernels.precoding.transmit import send_least_power, send_once
from hetnet_sim.policies.base import BuiltInPolicy, PolicyInput
from hetnet_sim.policies.protocol import Decision
from hetnet_sim.policies.shortlist import subband_shortlist
from hetnet_sim.scenario.schema import Control
from hetnet_sim.solvers.methods import METHODS, Options
from hetnet_sim.solvers.rate_methods import (
    ELASTIC_METHODS,
    LEVEL_METHODS,
    at_least_best_link,
    single_level,
)
from hetnet_sim.units import Ints

# The least average throughput, which bounds the priority of whoever has never been served.
FLOOR_BPS = 100.0
FLOOR_EFFICIENCY = 1e-6  # the same in bit/s/Hz, where rates are fixed


class PerSlotPolicy(BuiltInPolicy):
    """`alg1`, `greedy`, `exact`, `hrua`, `sus` or `wmmse`, as `method` names it."""

    def __init__(self, method: str, control: Control) -> None:
        self.method = method
        self.options = Options(alpha=control.sus_alpha, work_limit=control.work_limit)

    def _select(self, slot: PolicyInput, links: Links) -> Selection:
        """Run the form of the method that suits the service model."""
        if slot.bounds is not None:
            return ELASTIC_METHODS[self.method](links, slot.bounds, self.options)
        if slot.levels is not None:
            chosen = LEVEL_METHODS[self.method](links, slot.levels, self.options)
            return at_least_best_link(links, slot.levels, chosen)
        if self.method in METHODS:
            return METHODS[self.method](links, self.options)
        # `wmmse` has no form for fixed rates, so it chooses between one level and none.
        priorities = self.options.priorities
        utility = priorities if len(priorities) else np.log1p(slot.targets)
        return LEVEL_METHODS[self.method](links, single_level(slot.targets, utility), self.options)

    def _decide_among_shortlist(self, slot: PolicyInput) -> Decision:
        listed = subband_shortlist(slot)
        receivers, antennas = slot.channels.shape
        admitted = np.zeros(receivers, bool)
        powers = np.zeros(receivers)
        beams = np.zeros((receivers, antennas), complex)
        if not len(listed):
            return Decision(admitted, powers, beams.T)
        part = self._decide_among_all(slot.of_receivers(listed))
        admitted[listed] = part.admitted
        powers[listed] = part.powers
        beams[listed] = part.beamformers.T
        return Decision(admitted, powers, beams.T, part.iterations, part.converged)

    def decide(self, slot: PolicyInput) -> Decision:
        if slot.subbands > 1 and len(slot.targets) > slot.candidates:
            return self._decide_among_shortlist(slot)
        return self._decide_among_all(slot)

    def _decide_among_all(self, slot: PolicyInput) -> Decision:
        ones = np.ones(len(slot.targets))
        # The methods that choose rates write their choice into the targets, hence the copy.
        links = finite_links(
            slot.channels, slot.targets.copy(), slot.power_budget, slot.noise * ones, ones
        )
        chosen = self._select(slot, links)
        # Elastic SINRs are those that the chosen powers reach, so there is no power to save.
        send = send_least_power if slot.bounds is None else send_once
        powers, beams = send(links, chosen.members, chosen.uplink)
        admitted = np.zeros(len(ones), bool)
        admitted[chosen.members] = True
        return Decision(admitted, powers, beams.T, chosen.iterations, chosen.converged)


class ProportionalFair(PerSlotPolicy):
    """`fair`: maximises Σ rate / average throughput, and so in the long run Σ log throughput.

    Each receiver's average follows  average ← average + (delivered − average) / window.  It is in
    bit/s where rates can be chosen, and in bit/s/Hz where they are fixed.
    """

    state_fields = ("average", "requested")
    stepwise = True

    def __init__(self, control: Control) -> None:
        super().__init__(control.fair_solver, control)
        self.window = control.fair_window_slots
        # Both are (N,), or one zero that stands for all receivers until there is a first value.
        self.average = np.zeros(1)
        self.requested = np.zeros(1)  # bit/s/Hz in the slot before, where rates are fixed
        self.last_slot = -1  # that `average` has been brought up to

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

    def _weigh_rates(self, slot: PolicyInput) -> None:
        """Weigh each receiver's rate in `slot` by the inverse of its average."""
        if slot.index != self.last_slot:  # it may be asked several times in a slot
            self.last_slot = slot.index
            self.average = self.average + (slot.delivered_bps - self.average) / self.window
        weights = FLOOR_BPS / np.maximum(self.average, FLOOR_BPS)
        self.rate_weights = weights
        if slot.bounds is not None:
            slot.bounds = slot.bounds._replace(weights=weights)
        if slot.levels is not None:
            slot.levels = slot.levels._replace(utility=slot.levels.utility * weights[:, None])

    def _set_priorities(self, slot: PolicyInput) -> None:
        """Give each receiver the priority of its fixed rate over its average."""
        self.average = self.average + (self.requested * slot.served - self.average) / self.window
        self.requested = np.log2(1 + slot.targets)
        priorities = self.requested / np.maximum(self.average, FLOOR_EFFICIENCY)
        self.options = self.options._replace(priorities=priorities)

    def decide(self, slot: PolicyInput) -> Decision:
        if slot.has_rate_choice:
            self._weigh_rates(slot)
        else:
            self._set_priorities(slot)
        return super().decide(slot)
