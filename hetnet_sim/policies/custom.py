"""Runs a user's policy without letting it change the shared world or upset a kernel."""

from dataclasses import fields
from operator import attrgetter
from typing import Any

import numpy as np

from hetnet_sim.errors import InputError, PolicyError
from hetnet_sim.plugins import user_code
from hetnet_sim.policies.base import BuiltInPolicy, SolveReport
from hetnet_sim.policies.protocol import Decision, Slot

_public_fields = attrgetter(*(field.name for field in fields(Slot)))


class CustomPolicy(BuiltInPolicy):
    """Wraps a user's `Policy`, which gets a copy of the public slot and has its answer checked."""

    state_fields = ("policy",)
    stepwise = True
    custom = True

    def __init__(self, policy: Any, label: str) -> None:
        if not callable(getattr(policy, "decide", None)):
            raise InputError(f"{label} made {policy!r}, which has no decide method")
        self.policy = policy
        self.label = label
        self.cached = hasattr(policy, "plan")
        self.resumable = hasattr(policy, "state_fields")
        self.per_subband = bool(getattr(policy, "per_subband", False))

    def _call(self, method: Any, slot: Slot) -> Any:
        """Call one of the policy's methods on its own copy of the slot."""
        where = f"{self.label} in slot {slot.index}"
        public = Slot(*_public_fields(slot))
        return user_code.call(where, method, user_code.private_copy(public))

    def plan(self, slot: Slot) -> SolveReport:
        self._call(self.policy.plan, slot)
        return SolveReport()

    def _checked_field(self, answer: Any, name: str, dtype: type, shape: tuple[int, ...]) -> Any:
        """A copy of one array of the answer, which must be finite and of this kind and shape."""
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
        answer = self._call(self.policy.decide, slot)
        count, antennas = slot.channels.shape
        admitted = self._checked_field(answer, "admitted", bool, (count,))
        powers = self._checked_field(answer, "powers", float, (count,))
        beams = self._checked_field(answer, "beamformers", complex, (antennas, count))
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
