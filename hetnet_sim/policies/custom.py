"""Runs a user's policy without letting it change the shared world or upset a kernel."""

from dataclasses import fields
from operator import attrgetter
from typing import Any

import numpy as np

from hetnet_sim.errors import InputError, PolicyError
from hetnet_sim.plugins import user_code as own_code
from hetnet_sim.policies.base import BuiltInPolicy, SolveReport
from hetnet_sim.policies.protocol import Decision, Slot

_PUBLIC = attrgetter(*(field.name for field in fields(Slot)))


class CustomPolicy(BuiltInPolicy):
    state_fields = ("policy",)
    stepwise = custom = True

    def __init__(self, policy: Any, label: str) -> None:
        if not callable(getattr(policy, "decide", None)):
            raise InputError(f"{label} made {policy!r}, which has no decide method")
        self.policy, self.label = policy, label
        self.cached, self.resumable = hasattr(policy, "plan"), hasattr(policy, "state_fields")

    def _ask(self, method: Any, slot: Slot) -> Any:
        where = f"{self.label} in slot {slot.index}"
        public = Slot(*_PUBLIC(slot))
        return own_code.call(where, method, own_code.private_copy(public))

    def plan(self, slot: Slot) -> SolveReport:
        self._ask(self.policy.plan, slot)
        return SolveReport()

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
