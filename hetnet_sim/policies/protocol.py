"""What a policy is given and what it returns."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hetnet_sim.units import Bools, Complexes, Floats


@dataclass(slots=True)
class Slot:
    """What the transmitter knows in one slot, for N receivers and M antennas."""

    index: int
    channels: Complexes  # (N, M) as estimated, with y = channels @ x
    gains: Floats  # (N,) large-scale gains: the mean of |entry|²
    targets: Floats  # (N,) linear SINR, margin included; 0 for a receiver with no demand
    power_budget: float  # watts
    noise: float  # watts at each receiver
    served: Bools  # (N,) who met their target in the slot before
    rng: np.random.Generator  # this policy's own stream


@dataclass(slots=True)
class Decision:
    """What to send in one slot. The result of `admit` will do in its place."""

    admitted: Bools  # (N,)
    powers: Floats  # (N,) watts
    beamformers: Complexes  # (M, N)
    iterations: int = 0
    converged: bool = True


@dataclass(slots=True)
class PlanReport:
    iterations: int = 0
    converged: bool = True
    margin_db: float = 0.0


class Policy(Protocol):
    """An admission policy. The engine makes one instance for each drop and transmitter.

    Two members are optional. `plan(slot)` makes the policy a cached one: it is called before
    `decide`, only in slots where gains or targets have changed. `state_fields` names the
    attributes that carry over between slots, so that a run can resume inside a drop.
    """

    def decide(self, slot: Slot) -> Decision: ...
