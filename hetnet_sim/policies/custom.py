"""Runs a user's policy without letting it change the shared world or upset a kernel."""

import dataclasses
from typing import Any

import numpy as np

from hetnet_sim import own_code
from hetnet_sim.errors import PolicyError
from hetnet_sim.policies.protocol import Decision, PlanReport, Slot


def _private(slot: Slot) -> Slot:
    arrays = ("channels", "gains", "targets", "served")
    return dataclasses.replace(slot, **{name: getattr(slot, name).copy() for name in arrays})


class Custom:
    state_fields = ("policy",)

    def __init__(self, policy: Any, name: str) -> None:
        self.policy, self.name = policy, name

    def _ask(self, method: Any, slot: Slot) -> Any:
        return own_code.call(f"policy {self.name} in slot {slot.index}", method, _private(slot))

    def _part(self, answer: Any, name: str, dtype: type, shape: tuple[int, ...]) -> Any:
        source = f"{type(self.policy).__name__}.decide"
        if not hasattr(answer, name):
            raise PolicyError(f"{source} returned {type(answer).__name__}, which has no {name}")
        array = np.asarray(getattr(answer, name))
        if array.shape != shape or not np.can_cast(array.dtype, dtype, "same_kind"):
            raise PolicyError(
                f"{source} returned {name} as {array.dtype} of shape {array.shape}; "
                f"expected {dtype.__name__} of shape {shape}"
            )
        if not np.isfinite(array).all():
            raise PolicyError(f"{source} returned NaN or infinity in {name}")
        return np.array(array, dtype, order="F")

    def decide(self, slot: Slot) -> Decision:
        answer, (count, antennas) = self._ask(self.policy.decide, slot), slot.channels.shape
        admitted = self._part(answer, "admitted", bool, (count,))
        powers = self._part(answer, "powers", float, (count,))
        beams = self._part(answer, "beamformers", complex, (antennas, count))
        # `admit` admits a link of target 0 at no power, with this beam. Such a link was left out
        # by whoever zeroed its target, so it is rejected, not in outage.
        left_out = (powers == 0) & (beams[0] == 1)
        return Decision(
            admitted & ~left_out,
            powers,
            beams,
            int(getattr(answer, "iterations", 0)),
            bool(getattr(answer, "converged", True)),
        )


class CustomCached(Custom):
    def plan(self, slot: Slot) -> PlanReport:
        self._ask(self.policy.plan, slot)
        return PlanReport()
