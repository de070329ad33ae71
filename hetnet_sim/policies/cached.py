"""`alg2` as published, and `alg2-static`: the admitted set changes only when Algorithm 2 runs.

Algorithm 2 (Zhao, Quek and Lei, 2015, section IV) needs only the large-scale gains, so it runs when
those or the targets change. Its uplink powers then shape the MMSE beams of every slot, by (7).
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.kernels.admission.algorithm2 import balance, balanced_plan
from hetnet_sim.kernels.precoding.outage import static_sinr
from hetnet_sim.kernels.precoding.transmit import SOLVE_POWERS, send
from hetnet_sim.kernels.slot.draws import complex_normal
from hetnet_sim.policies.base import (
    BuiltInPolicy,
    Decisions,
    PolicyInput,
    SolveReport,
    cpu_s_per_slot,
)
from hetnet_sim.policies.correlated_planning import CorrelatedPlanner
from hetnet_sim.policies.planning import make_plan
from hetnet_sim.scenario.schema import Control
from hetnet_sim.units import Bools, Complexes, Floats, Ints, to_db

MAX_EXTRA_BUDGETS = 3.0


def _budget_factor(expected_interference: Any) -> Any:
    """How far a sector may exceed its budget before the powers of all are solved for jointly.

    Other sectors mostly send less than expected, so a link that seems too costly here may still
    fit. The joint solve sheds links, and keeps the true budget.
    """
    return 1 + np.minimum(expected_interference, MAX_EXTRA_BUDGETS)


@dataclass(slots=True)
class CachedPlans:
    """The plan of one array, or those of A arrays one after another, with n members in all."""

    admitted: Bools  # (N,)
    members: Ints  # (n,) the admitted receivers
    ends: Ints  # (A,) where each array's members end
    uplink: Floats  # (n,) the uplink powers that shape the beams
    downlink: Floats  # (n,) fixed powers; or `SOLVE_POWERS`, if they follow each slot's channel

    @classmethod
    def joined(cls, slot: PolicyInput, sectors: list[tuple["CachedAlgorithm2", Ints]]) -> Self:
        """One plan for a network with fixed rates, from each sector's policy and its receivers."""
        members_by_sector = [receivers[policy.members] for policy, receivers in sectors]
        members = np.concatenate(members_by_sector)
        admitted = np.zeros(len(slot.targets), bool)
        admitted[members] = True
        return cls(
            admitted,
            members,
            ends=np.cumsum([len(each) for each in members_by_sector]),
            uplink=np.concatenate([policy.uplink for policy, _ in sectors]),
            downlink=np.concatenate([policy.fixed_powers() for policy, _ in sectors]),
        )

    def decide_stretch(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        """Beams and powers of all the arrays, for `channels` (T, N, M) from each one's own."""
        budgets = np.full(len(self.ends), slot.power_budget)
        if slot.expected_interference is not None:
            counts = np.diff(self.ends, prepend=0)
            arrays = np.repeat(np.arange(len(counts)), counts)
            totals = np.bincount(arrays, slot.expected_interference[self.members], len(counts))
            budgets *= _budget_factor(totals / np.maximum(counts, 1))
        weights = np.ones(len(slot.targets))
        return self.transmit(channels, slot.targets, budgets, slot.noise * weights, weights)

    def transmit(
        self, channels: Complexes, targets: Floats, budgets: Floats, noise: Floats, weights: Floats
    ) -> Decisions:
        """`send` for this plan, timed. A member that a slot sheds still counts as admitted."""
        start = cpu_seconds()
        slots = len(channels)
        powers, beams = send(
            channels, targets, budgets, noise, weights,
            self.members, self.ends, self.uplink, self.downlink,
        )  # fmt: skip
        admitted = self.admitted[None] if slots == 1 else self.admitted[None].repeat(slots, 0)
        return Decisions(admitted, powers, beams, cpu_s_per_slot(start, slots), [])


class CachedAlgorithm2(BuiltInPolicy):
    """The set and the uplink powers are cached; beams and downlink powers follow each channel."""

    state_fields = ("members", "admitted", "uplink", "powers", "weights", "noise")
    cached = True
    skips_idle_slots = True

    def __init__(self, control: Control) -> None:
        self.members: Ints = np.empty(0, np.int64)  # (n,)
        self.admitted: Bools = np.empty(0, bool)  # (N,) the members, as a mask
        self.uplink: Floats = np.empty(0)  # (n,)
        self.powers: Floats = np.empty(0)  # (n,) Algorithm 2's downlink powers
        # (N,) constants, kept so that no slot has to make them.
        self.weights: Floats = np.empty(0)
        self.noise: Floats = np.empty(0)
        self._budgets: Floats = np.empty(1)
        self._plans: CachedPlans | None = None  # made from the above when first needed

    def plan(self, slot: PolicyInput) -> SolveReport:
        report = SolveReport()
        self._admit(slot, 1.0, report)
        return report

    def _admit(self, slot: PolicyInput, margin: float, report: SolveReport) -> float:
        """Run Algorithm 2 with removal on the targets times `margin`, and add its work to `report`.

        Returns the SINR / target that it predicts for the set at full power; infinite for no set.
        """
        receivers = len(slot.targets)
        if len(self.weights) != receivers:
            self.weights = np.ones(receivers)
            self.noise = slot.noise * self.weights
        if slot.statistics is not None:
            balanced = CorrelatedPlanner(slot, margin).with_whole_budget()
        elif slot.has_rate_choice:
            plan = make_plan(slot, margin)
            balanced = balance(plan.links, plan.chosen)
        else:
            antennas = slot.channels.shape[1]
            targets = slot.targets if margin == 1.0 else slot.targets * margin
            balanced = balanced_plan(
                slot.gains, antennas, targets, slot.power_budget, self.noise, self.weights
            )
        self._plans = None
        self.members = balanced.members
        self.uplink = balanced.uplink
        self.powers = balanced.downlink
        self.admitted = np.zeros(receivers, bool)
        self.admitted[self.members] = True
        report.iterations += balanced.iterations
        report.converged = report.converged and balanced.converged
        return balanced.sinr_ratio * margin

    def fixed_powers(self) -> Floats:
        """The members' downlink powers if they are cached, and else `SOLVE_POWERS`."""
        return SOLVE_POWERS

    def _plan_for(self, slot: PolicyInput) -> CachedPlans:
        """The cached plan, as it applies to this slot."""
        if self._plans is None:
            ends = np.array([len(self.members)])
            downlink = self.fixed_powers()
            self._plans = CachedPlans(self.admitted, self.members, ends, self.uplink, downlink)
        return self._plans

    def decide_stretch(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        plan = self._plan_for(slot)
        budget = slot.power_budget
        if slot.expected_interference is not None and len(plan.members):
            budget *= _budget_factor(slot.expected_interference[plan.members].mean())
        self._budgets[0] = budget
        return plan.transmit(channels, slot.targets, self._budgets, self.noise, self.weights)


class StaticAlgorithm2(CachedAlgorithm2):
    """The paper taken literally: Algorithm 2's downlink powers are cached too.

    Given an outage target, it raises its margin until the set would meet that target under
    Rayleigh fading, judged on synthetic channels drawn from the large-scale gains.
    """

    follows_channel = False
    EXPECTED_OUTAGES = 40  # sets the number of synthetic channels
    SAFETY_FACTOR = 0.85  # on the outage target; about one standard error of the estimate
    CHUNK_ENTRIES = 2**18  # of synthetic channels in memory at once

    def __init__(self, control: Control) -> None:
        super().__init__(control)
        self.outage_target = control.outage_target

    def plan(self, slot: PolicyInput) -> SolveReport:
        if slot.groups is not None:
            return self._plan_each_subband(slot, slot.groups)
        # With rates to choose from, each slot's rate follows the SINR that these powers give.
        if self.outage_target is None or slot.has_rate_choice:
            return super().plan(slot)
        report = SolveReport()
        margin = 1.0
        while True:
            predicted = self._admit(slot, margin, report)
            if not predicted < np.inf:  # nobody is left
                return report
            faded = self._fade_quantile(slot, self.outage_target)
            if faded >= 1:
                report.margin_db = float(to_db(predicted / faded))
                return report
            # A smaller set fades less, so go halfway (in dB) to what this one would need.
            margin = predicted * max(faded**-0.5, 1.001)

    def _plan_each_subband(self, slot: PolicyInput, groups: Ints) -> SolveReport:
        """One plan for the receivers of each sub-band. Each slot then asks for one at a time."""
        report = SolveReport()
        members = []
        uplink = []
        powers = []
        for group in np.unique(groups):
            receivers = np.flatnonzero(groups == group)
            self._admit(slot.of_receivers(receivers), 1.0, report)
            members.append(receivers[self.members])
            uplink.append(self.uplink)
            powers.append(self.powers)
        self.members = np.concatenate(members)
        self.uplink = np.concatenate(uplink)
        self.powers = np.concatenate(powers)
        self.admitted = np.isin(np.arange(len(groups)), self.members)
        self.weights = np.ones(len(groups))
        self.noise = slot.noise * self.weights
        return report

    def _fade_quantile(self, slot: PolicyInput, outage: float) -> float:
        """The SINR / target below which the cached set would fall as often as allowed."""
        count = len(self.members)
        antennas = slot.channels.shape[1]
        draws = int(np.ceil(self.EXPECTED_OUTAGES / outage / count))
        chunk = max(self.CHUNK_ENTRIES // (count * antennas), 1)
        amplitudes = np.sqrt(slot.gains[self.members] / slot.noise)
        samples = []
        for first in range(0, draws, chunk):
            fading = complex_normal(slot.rng, min(chunk, draws - first) * count, antennas)
            channels = fading.reshape(-1, count, antennas) * amplitudes[:, None]
            samples.append(static_sinr(channels, self.uplink, self.powers))
        ratios = np.concatenate(samples) / slot.targets[self.members]
        return float(np.quantile(ratios, self.SAFETY_FACTOR * outage))

    def fixed_powers(self) -> Floats:
        return self.powers

    def _plan_for(self, slot: PolicyInput) -> CachedPlans:
        if not slot.has_rate_choice:
            return super()._plan_for(slot)
        requesting = slot.targets > 0  # in this sub-band, and with room on the access links
        kept = requesting[self.members]
        members = self.members[kept]
        ends = np.array([len(members)])
        admitted = self.admitted & requesting
        return CachedPlans(admitted, members, ends, self.uplink[kept], self.powers[kept])
