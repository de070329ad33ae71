"""A policy as the engine drives it: over a stretch of slots that differ only in their fading.

Throughout this package, an array has M antennas and N receivers, and a stretch has T slots.
"""

import copy
from dataclasses import dataclass
from typing import NamedTuple, Self

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.kernels.precoding.correlated import SpatialStatistics
from hetnet_sim.kernels.rates.rate_levels import RateLevels
from hetnet_sim.kernels.rates.water_filling import RateBounds
from hetnet_sim.policies.protocol import Decision, Slot
from hetnet_sim.units import Bools, Complexes, Floats, Ints, stacked

# The arrays of a `PolicyInput` that have a row for each receiver, where they are given.
BY_RECEIVER = (
    "channels", "gains", "targets", "served", "positions_m", "demand_bps", "backlog_bits",
    "delivered_bps", "ladders", "expected_interference", "groups",
)  # fmt: skip


class SubbandInfo(NamedTuple):
    """Which part of the band a decision is for."""

    index_in_band: int = 0
    subbands: int = 1
    # A policy should consider at least this many links. With several sub-bands, that is enough.
    candidates: int = 0


WHOLE_BAND = SubbandInfo()


@dataclass(slots=True)
class PolicyInput(Slot):
    """The public `Slot`, and what only built-in policies are told.

    With neither `levels` nor `bounds`, a receiver gets its SINR target or nothing, as in the paper.
    """

    levels: RateLevels | None = None  # a receiver can be given any one of these rates
    bounds: RateBounds | None = None  # a receiver can be given any rate within these
    # (N,) the expected inter-cell interference over the noise, where the powers of all sectors will
    # be solved for jointly afterwards.
    expected_interference: Floats | None = None
    candidates: int = 0  # see `SubbandInfo`
    link_noise: Floats | None = None  # (N,) watts in place of `noise`, for an `AllSectorsPolicy`
    groups: Ints | None = None  # (N,) for a plan with fixed sub-bands: each receiver's own
    # The links' covariances and direct rays; None where Algorithm 2 plans from the gains alone.
    statistics: SpatialStatistics | None = None

    @property
    def has_rate_choice(self) -> bool:
        """Whether a receiver can be given less than it requests."""
        return self.levels is not None or self.bounds is not None

    def of_receivers(self, receivers: Ints) -> Self:
        """A copy with only these receivers' rows."""
        part = copy.copy(self)
        for name in BY_RECEIVER:
            values = getattr(self, name)
            if values is not None and len(values):
                setattr(part, name, values[receivers])
        if self.levels is not None:
            part.levels = RateLevels._make(values[receivers] for values in self.levels)
        if self.bounds is not None:
            part.bounds = RateBounds._make(values[receivers] for values in self.bounds)
        if self.statistics is not None:
            part.statistics = self.statistics.of(receivers)
        return part


@dataclass(slots=True)
class SolveReport:
    """How one run of a solver went, for the trace of events."""

    iterations: int = 0
    converged: bool = True
    margin_db: float = 0.0  # what the policy chose, on top of `control.margin_db`
    sector: int | None = None  # in a network, for a plan


class Decisions(NamedTuple):
    """What an array sends in each slot of a stretch."""

    admitted: Bools  # (T, N)
    powers: Floats  # (T, N) watts
    beams: Complexes  # (T, N, M)
    cpu_s: list[float]  # one for each slot
    solves: list[SolveReport]  # one for each slot; none from a cached policy


def cpu_s_per_slot(start: float, slots: int) -> list[float]:
    """The compute time since `start`, spread evenly over slots that were decided in one call."""
    return [(cpu_seconds() - start) / slots] * slots


class BuiltInPolicy:
    """What the engine calls. A user's policy is wrapped in the subclass `CustomPolicy`.

    A subclass gives either `decide`, for one slot, or `decide_stretch`, for many at once.
    """

    state_fields: tuple[str, ...] = ()  # the attributes that a checkpoint holds
    cached = False  # `plan` is called when gains or targets change
    stepwise = False  # it looks at the slot before, so its stretches are one slot long
    resumable = True  # `state_fields` holds all its state
    skips_idle_slots = False  # a slot in which nobody requests anything leaves it as it was
    custom = False  # it wraps a user's policy
    follows_channel = True  # its powers meet the targets on the channel that it is shown
    per_subband = True  # it can be asked for each sub-band of a slot
    rate_weights: Floats | None = None  # (N,) of the sum rate that it maximises; None if equal

    def plan(self, slot: PolicyInput) -> SolveReport:
        """Prepare for the slots to come, from the large-scale gains and the targets."""
        raise NotImplementedError

    def regroup(self, before: Ints, now: Ints) -> None:
        """Be told that the receivers, by their numbers in the network, are others now."""

    def decide(self, slot: PolicyInput) -> Decision:
        """Whom to serve in one slot, and with which beams and powers."""
        raise NotImplementedError

    def decide_stretch(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        """Decide each slot in turn, for the `channels` (T, N, M) of a stretch.

        `slot` describes the first slot, and is moved on to each of the others in place.
        """
        decisions = []
        cpu_s = []
        for index, estimate in enumerate(channels, slot.index):
            slot.index = index
            slot.channels = estimate
            start = cpu_seconds()
            decisions.append(self.decide(slot))
            cpu_s.append(cpu_seconds() - start)
        solves = []
        if not self.cached:
            solves = [SolveReport(each.iterations, each.converged) for each in decisions]
        return Decisions(
            stacked([decision.admitted for decision in decisions]),
            stacked([decision.powers for decision in decisions]),
            stacked([decision.beamformers.T for decision in decisions]),
            cpu_s,
            solves,
        )
