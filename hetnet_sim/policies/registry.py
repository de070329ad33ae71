"""From a policy's name to something that makes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from hetnet_sim import own_code
from hetnet_sim.errors import InputError, suggestion
from hetnet_sim.fingerprint import Fingerprint, fingerprint
from hetnet_sim.policies.cached import Cached, Static
from hetnet_sim.policies.custom import Custom, CustomCached
from hetnet_sim.policies.per_slot import PerSlot, ProportionalFair
from hetnet_sim.policies.protocol import Policy
from hetnet_sim.scenario.schema import Control
from hetnet_sim.solvers.methods import METHODS

BUILT_IN: dict[str, Callable[[Control], Policy]] = {
    **{method: partial(PerSlot, method) for method in METHODS},
    "alg2": Cached,
    "alg2-static": Static,
    "fair": ProportionalFair,
}


@dataclass(frozen=True)
class PolicySpec:
    name: str
    custom: type | None = None
    fingerprint: Fingerprint | None = None

    def make(self, control: Control) -> Any:
        if self.custom is None:
            return BUILT_IN[self.name](control)
        policy = own_code.call(f"policy {self.name}", self.custom)
        return (CustomCached if hasattr(policy, "plan") else Custom)(policy, self.name)

    @property
    def resumable(self) -> bool:
        """Whether a checkpoint can hold the policy's state."""
        return self.custom is None or hasattr(self.custom, "state_fields")


def _resolve(policy: str | type) -> PolicySpec:
    if isinstance(policy, str) and ":" not in policy:
        if policy not in BUILT_IN:
            raise InputError(
                f"policy {policy!r} is not one of {', '.join(BUILT_IN)}, or module:Class."
                f"{suggestion(policy, BUILT_IN)}"
            )
        return PolicySpec(policy)
    custom = own_code.load("policy", policy) if isinstance(policy, str) else policy
    if not isinstance(custom, type) or not callable(getattr(custom, "decide", None)):
        raise InputError(
            f"policy {policy!r} must be a class (not an instance) with a decide method"
        )
    if custom.__name__ in BUILT_IN:
        raise InputError(f"policy class {custom.__name__} has the name of a built-in policy")
    name = policy if isinstance(policy, str) else custom.__name__
    return PolicySpec(name, custom, fingerprint(custom))


def resolve(policies: Sequence[str | type]) -> list[PolicySpec]:
    specs = [_resolve(p) for p in ([policies] if isinstance(policies, str | type) else policies)]
    names = [spec.name for spec in specs]
    if not names or len(set(names)) < len(names):
        raise InputError(f"name at least one policy, and each only once; got {names}")
    return specs
