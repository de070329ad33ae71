"""Runs a user's policy without letting it change the shared world or upset a kernel."""

import dataclasses
from typing import Any

import numpy as np

from hetnet_sim.errors import PolicyError
from hetnet_sim.policies.protocol import Decision, PlanReport, Slot


def _private(slot: Slot) -> Slot:
    arrays = ("channels", "gains", "targets", "served")
    return dataclasses.replace(slot, **{name: getattr(slot, name).copy() for name in arrays})


class Custom:
    state_fields = ("policy",)

    def __init__(self, policy: Any) -> None:
        self.policy = policy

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
        answer, (count, antennas) = self.policy.decide(_private(slot)), slot.channels.shape
        return Decision(
            self._part(answer, "admitted", bool, (count,)),
            self._part(answer, "powers", float, (count,)),
            self._part(answer, "beamformers", complex, (antennas, count)),
            int(getattr(answer, "iterations", 0)),
            bool(getattr(answer, "converged", True)),
        )


class CustomCached(Custom):
    def plan(self, slot: Slot) -> PlanReport:
        self.policy.plan(_private(slot))
        return PlanReport()
