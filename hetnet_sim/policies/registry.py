"""From a policy's name to something that makes it."""

from collections.abc import Callable
from functools import partial
from typing import Any

from hetnet_sim.errors import InputError, suggestion
from hetnet_sim.plugins.call_syntax import parse_call
from hetnet_sim.plugins.plugin import Plugin, resolve_each, resolve_plugin
from hetnet_sim.policies.base import BuiltInPolicy
from hetnet_sim.policies.cached import CachedAlgorithm2, StaticAlgorithm2
from hetnet_sim.policies.custom import CustomPolicy
from hetnet_sim.policies.per_slot import PerSlotPolicy, ProportionalFair
from hetnet_sim.policies.per_slot_rates import FairRates, PerSlotRates
from hetnet_sim.policies.refitted import RefittedAlgorithm2
from hetnet_sim.scenario.policies import ARGUMENTS, control_for
from hetnet_sim.scenario.schema import Control
from hetnet_sim.solvers.rate_methods import LEVEL_METHODS

BUILT_IN: dict[str, Callable[[Control], BuiltInPolicy]] = {
    **{method: partial(PerSlotPolicy, method) for method in LEVEL_METHODS},
    "alg2": CachedAlgorithm2,
    "alg2-static": StaticAlgorithm2,
    "fair": ProportionalFair,
}
# The forms of the per-slot policies for `per-user` and `elastic` service.
WITH_RATE_CHOICE: dict[str, Callable[[Control], BuiltInPolicy]] = {
    **{method: partial(PerSlotRates, method) for method in LEVEL_METHODS},
    "fair": FairRates,
}


def _alg2(control: Control, service: str, as_modelled: bool) -> BuiltInPolicy:
    """The form of `alg2` that suits the service model and the channel."""
    as_published = as_modelled and not control.outage_target
    refit = not as_published if control.refit == "auto" else control.refit
    if refit or service != "whole-sap":
        return RefittedAlgorithm2(is_elastic=service == "elastic")
    return CachedAlgorithm2(control)


def make(
    policy: Plugin, control: Control, service: str, as_modelled: bool
) -> tuple[BuiltInPolicy, Control]:
    """A new instance, and the settings that it runs under.

    `as_modelled` says that the channel is Algorithm 2's: independent Rayleigh, and known exactly.
    """
    if policy.target is not None:
        return CustomPolicy(policy.invoke(), str(policy)), control
    control = control_for(policy.call, control)
    if policy.call.target == "alg2":
        return _alg2(control, service, as_modelled), control
    if service != "whole-sap" and policy.call.target in WITH_RATE_CHOICE:
        return WITH_RATE_CHOICE[policy.call.target](control), control
    return BUILT_IN[policy.call.target](control), control


def accepts(policy: Plugin, keyword: str) -> bool:
    """Whether the policy takes an argument of this name."""
    return keyword in ARGUMENTS if policy.target is None else policy.accepts(keyword)


def check(policy: Plugin) -> Plugin:
    """The policy, unless its arguments are wrong."""
    if policy.target is None:
        control_for(policy.call, Control())
    else:
        policy.check_arguments()
    return policy


def resolve_policy(given: Any) -> Plugin:
    """From a built-in name, `module:Class`, a class or a factory. Text may end in arguments."""
    call = parse_call("policy", given) if isinstance(given, str) else None
    if call is not None and ":" not in call.target:
        if call.target not in BUILT_IN:
            raise InputError(
                f"policy {given!r} is not one of {', '.join(BUILT_IN)}, or module:Class."
                f"{suggestion(call.target, BUILT_IN)}"
            )
        return Plugin("policy", given.strip(), call)
    policy = resolve_plugin("policy", given)
    is_class = isinstance(policy.target, type)
    decides = hasattr(policy.target, "decide")
    if not callable(policy.target) or is_class != decides:
        raise InputError(
            f"policy {given!r} must be a class (not an instance) with a decide method, or a "
            "function that makes one"
        )
    return policy


def resolve(policies: Any) -> list[Plugin]:
    """The policies of a run, which must have different names."""
    found = resolve_each(policies, resolve_policy)
    names = [policy.name for policy in found]
    if not names or len(set(names)) < len(names):
        raise InputError(f"name at least one policy, and each only once; got {names}")
    for policy in found:
        if policy.target is not None and policy.name.partition("(")[0] in BUILT_IN:
            raise InputError(f"policy class {policy.name} has the name of a built-in policy")
    return found
