"""Policies that run Algorithm 2 only when statistics or targets change."""

from typing import Any, NamedTuple, Self

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.kernels.admission.algorithm2 import balance, balanced_plan
from hetnet_sim.kernels.precoding.outage import static_sinr
from hetnet_sim.kernels.precoding.transmit import SOLVE_POWERS, send
from hetnet_sim.kernels.slot.draws import complex_normal
from hetnet_sim.policies.base import BuiltInPolicy, Decisions, PolicyInput, SolveReport
from hetnet_sim.policies.planning import make_plan
from hetnet_sim.scenario.schema import Control
from hetnet_sim.units import Bools, Complexes, Floats, Ints, to_db

OVERDRAFT = 3.0


def _overdraft(expected: Any) -> Any:
    """Neighbours mostly send less than expected, so shedding is left to the joint solve."""
    return 1 + np.minimum(expected, OVERDRAFT)


class CachedPlans(NamedTuple):
    """Those of one array, or of several one after another, as `send` takes them."""

    admitted: Bools
    members: Ints
    ends: Ints
    uplink: Floats
    fixed: Floats

    @classmethod
    def joined(cls, slot: PolicyInput, sectors: list[tuple["CachedAlgorithm2", Ints]]) -> Self:
        """From each sector's policy and receivers, where rates are fixed."""
        _, members, uplink, fixed = zip(
            *(policy._on_air(slot) for policy, _ in sectors), strict=True
        )
        each = [own[chosen] for (_, own), chosen in zip(sectors, members, strict=True)]
        admitted = np.zeros(len(slot.targets), bool)
        admitted[every := np.concatenate(each)] = True
        ends = np.cumsum([len(chosen) for chosen in each])
        return cls(admitted, every, ends, np.concatenate(uplink), np.concatenate(fixed))

    def decide_stretch(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        ones, budgets = np.ones(len(slot.targets)), np.full(len(self.ends), slot.power_budget)
        if slot.expected_interference is not None:
            counts = np.diff(self.ends, prepend=0)
            arrays = np.repeat(np.arange(len(counts)), counts)
            expected = np.bincount(arrays, slot.expected_interference[self.members], len(counts))
            budgets *= _overdraft(expected / np.maximum(counts, 1))
        return self.sent(slot, channels, budgets, slot.noise * ones, ones)

    def sent(
        self, slot: PolicyInput, channels: Complexes, budgets: Floats, noise: Floats, ones: Floats
    ) -> Decisions:
        start, count = cpu_seconds(), len(channels)
        powers, beams = send(channels, slot.targets, budgets, noise, ones, *self[1:])
        each = self.admitted[None] if count == 1 else self.admitted[None].repeat(count, 0)
        return Decisions(each, powers, beams, [(cpu_seconds() - start) / count] * count, [])


class CachedAlgorithm2(BuiltInPolicy):
    """The set and the uplink powers are cached; beamformers and powers follow each channel."""

    state_fields = ("members", "admitted", "uplink", "powers", "ones", "noise")
    cached = skips_idle_slots = True

    def __init__(self, control: Control) -> None:
        self.members: Ints = np.empty(0, np.int64)
        self.admitted: Bools = np.empty(0, bool)
        self.uplink: Floats = np.empty(0)
        self.powers: Floats = np.empty(0)
        self.ones: Floats = np.empty(0)
        self.noise: Floats = np.empty(0)

    def plan(self, slot: PolicyInput) -> SolveReport:
        report = SolveReport()
        self._admit(slot, 1.0, report)
        return report

    def _admit(self, slot: PolicyInput, margin: float, report: SolveReport) -> float:
        """Run Algorithm 2 with removal. Returns the SINR / target that it predicts for the set."""
        if len(self.ones) != len(slot.targets):
            self.ones = np.ones(len(slot.targets))
            self.noise = slot.noise * self.ones
        if slot.levels or slot.bounds:
            found = balance(*make_plan(slot, margin)[:2])
        else:
            problem = (slot.targets * margin, slot.power_budget, self.noise, self.ones)
            found = balanced_plan(slot.gains, slot.channels.shape[1], *problem)
        (self.members, self.uplink, iterations, converged), level, self.powers = found
        self.admitted = np.zeros(len(self.ones), bool)
        self.admitted[self.members] = True
        report.iterations += iterations
        report.converged = report.converged and converged
        return level * margin

    def _on_air(self, slot: PolicyInput) -> tuple[Bools, Ints, Floats, Floats]:
        """Who is admitted, as a mask and a list; their uplink powers; and any downlink powers."""
        return self.admitted, self.members, self.uplink, SOLVE_POWERS

    def decide_stretch(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        admitted, members, uplink, fixed = self._on_air(slot)
        budget = slot.power_budget
        if slot.expected_interference is not None and len(members):
            budget *= _overdraft(slot.expected_interference[members].mean())
        plan = CachedPlans(admitted, members, np.array([len(members)]), uplink, fixed)
        return plan.sent(slot, channels, np.array([budget]), self.noise, self.ones)


class StaticAlgorithm2(CachedAlgorithm2):
    """The paper taken literally: Algorithm 2's downlink powers are cached too.

    Given an outage target, it raises its margin until the set would meet that target under
    Rayleigh fading, judged on synthetic channels drawn from the large-scale gains.
    """

    follows_channel = False
    EXPECTED_OUTAGES = 40  # sets the number of synthetic channels
    CAUTION = 0.85  # of the target; about one standard error of the estimate
    CHUNK_ENTRIES = 2**18

    def __init__(self, control: Control) -> None:
        super().__init__(control)
        self.outage_target = control.outage_target

    def plan(self, slot: PolicyInput) -> SolveReport:
        # With rates to choose from, each slot's rate follows the SINR that these powers give.
        if self.outage_target is None or slot.levels or slot.bounds:
            return super().plan(slot)
        report, margin = SolveReport(), 1.0
        while (level := self._admit(slot, margin, report)) < np.inf:
            worst = self._fade_quantile(slot, self.outage_target)
            if worst >= 1:
                report.margin_db = float(to_db(level / worst))
                break
            # A smaller set fades less, so go halfway (in dB) to what this one would need.
            margin = level * max(worst**-0.5, 1.001)
        return report

    def _fade_quantile(self, slot: PolicyInput, outage: float) -> float:
        """The SINR / target below which the cached set would fall as often as allowed."""
        count, antennas = len(self.members), slot.channels.shape[1]
        draws = int(np.ceil(self.EXPECTED_OUTAGES / outage / count))
        amplitudes = np.sqrt(slot.gains[self.members] / slot.noise)
        chunk, samples = max(self.CHUNK_ENTRIES // (count * antennas), 1), []
        for first in range(0, draws, chunk):
            unit = complex_normal(slot.rng, min(chunk, draws - first) * count, antennas)
            channels = unit.reshape(-1, count, antennas) * amplitudes[:, None]
            samples.append(static_sinr(channels, self.uplink, self.powers))
        ratios = np.concatenate(samples) / slot.targets[self.members]
        return float(np.quantile(ratios, self.CAUTION * outage))

    def _on_air(self, slot: PolicyInput) -> tuple[Bools, Ints, Floats, Floats]:
        if not (slot.levels or slot.bounds):
            return self.admitted, self.members, self.uplink, self.powers
        asking = slot.targets > 0  # the access links may have no room in this slot
        kept = asking[self.members]
        return self.admitted & asking, self.members[kept], self.uplink[kept], self.powers[kept]
