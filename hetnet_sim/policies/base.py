"""A policy as the engine drives it: over a stretch of slots that differ only in their fading."""

from dataclasses import dataclass
from typing import NamedTuple

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.kernels.rates.rate_levels import RateLevels
from hetnet_sim.kernels.rates.water_filling import RateBounds
from hetnet_sim.policies.protocol import Decision, Slot
from hetnet_sim.units import Bools, Complexes, Floats, Ints, stacked


@dataclass(slots=True)
class PolicyInput(Slot):
    """A built-in policy's slot. Where less than a target will do, one of these two says how."""

    levels: RateLevels | None = None
    bounds: RateBounds | None = None
    # (N,) where powers will be solved for jointly: the expected interference, over the noise.
    expected_interference: Floats | None = None


@dataclass(slots=True)
class SolveReport:
    iterations: int = 0
    converged: bool = True
    margin_db: float = 0.0  # what the policy chose, on top of `control.margin_db`
    sector: int | None = None  # in a network, for a plan


class Decisions(NamedTuple):
    """For T slots."""

    admitted: Bools  # (T, N)
    powers: Floats  # (T, N)
    beams: Complexes  # (T, N, M)
    cpu_s: list[float]
    solves: list[SolveReport]  # one for each slot; none from a cached policy


class BuiltInPolicy:
    state_fields: tuple[str, ...] = ()
    cached = False  # `plan` is called when gains or targets change
    stepwise = False  # it looks at the slot before, so its stretches are one slot long
    resumable = True  # `state_fields` holds all its state
    skips_idle_slots = False  # a slot in which nobody asks leaves it as it was
    custom = False  # a user's
    follows_channel = True  # its powers meet the targets on the channel that it is shown

    def plan(self, slot: PolicyInput) -> SolveReport:
        raise NotImplementedError

    def regroup(self, before: Ints, now: Ints) -> None:
        """Be told that the receivers, by their numbers in the network, are others now."""

    def decide(self, slot: PolicyInput) -> Decision:
        raise NotImplementedError

    def decide_stretch(self, slot: PolicyInput, channels: Complexes) -> Decisions:
        """`slot` is the first of the stretch, and `channels` (T, N, M) are those of all."""
        made, cpu_s = [], []
        for index, known in enumerate(channels, slot.index):
            slot.index, slot.channels, start = index, known, cpu_seconds()
            made.append(self.decide(slot))
            cpu_s.append(cpu_seconds() - start)
        return Decisions(
            stacked([decision.admitted for decision in made]),
            stacked([decision.powers for decision in made]),
            stacked([decision.beamformers.T for decision in made]),
            cpu_s,
            [] if self.cached else [SolveReport(each.iterations, each.converged) for each in made],
        )
