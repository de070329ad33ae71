"""The code in a run beside its scenario: policies, and the user's models, processes and metrics."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from hetnet_sim.errors import InputError, suggestion
from hetnet_sim.inputs.gather import with_replayed_span
from hetnet_sim.plugins.plugin import Plugin, resolve_each, resolve_plugin
from hetnet_sim.policies import registry
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.scenario.rules import LINK_SECTIONS
from hetnet_sim.scenario.schema import Scenario

_OF_LINKS = {"path_loss": "loss_db", "fading": "draw"}
# What a model can replace, and the method of its protocol.
ROLES = {
    **_OF_LINKS,
    **{
        f"{link}.{kind}": method
        for link in (*LINK_SECTIONS, "relay")
        for kind, method in _OF_LINKS.items()
    },
    "mobility": "move",
    "traffic": "demand",
    "arrivals": "arrivals",
}
# Grid keys that start so vary an argument, not the scenario.
ARGUMENT_KEYS = ("policy.", "model.")


@dataclass(frozen=True)
class Parts:
    policies: list[Plugin]
    models: dict[str, Plugin] = field(default_factory=dict)
    processes: list[Plugin] = field(default_factory=list)
    metrics: list[Plugin] = field(default_factory=list)
    baseline: bool = True  # False where nobody will read the arm without SAPs

    @property
    def own(self) -> list[Plugin]:
        """All that the user wrote."""
        every = (*self.policies, *self.models.values(), *self.processes, *self.metrics)
        return [plugin for plugin in every if plugin.target is not None]

    @property
    def policy_names(self) -> list[str]:
        return [policy.name for policy in self.policies]

    def named_in(self, scenario: Scenario) -> Scenario:
        built_in = [policy.name for policy in self.policies if policy.target is None]
        return load_scenario(scenario, {"run.policies": built_in} if built_in else {})

    def model(self, kind: str, link: str) -> Plugin | None:
        """A link's own model comes before one for all links."""
        return self.models.get(f"{link}.{kind}") or self.models.get(kind)

    def checked(self, scenario: Scenario) -> "Parts":
        for policy in self.policies:
            registry.check(policy)
        for role, model in self.models.items():
            _check_role(role, scenario)
            if role.endswith("fading") and gives_covariances(model):
                _check_covariances(role, scenario)
                _check(model, "covariances")
            else:
                _check(model, ROLES[role])
        for metric in self.metrics:
            _check(metric, "measure")
        for process in self.processes:
            process.check_arguments(None)
        if len(set(self.policy_names)) < len(self.policies):
            raise InputError(f"name each policy only once; got {self.policy_names}")
        return self

    def _takers(self, keyword: str) -> list[int]:
        """The policies that take this argument and leave it open; else all that take it."""
        able = [i for i, policy in enumerate(self.policies) if registry.accepts(policy, keyword)]
        if not able:
            raise InputError(f"policy.{keyword}: none of {self.policy_names} takes that argument")
        return [i for i in able if keyword not in self.policies[i].call.keywords] or able

    def varied(self, settings: Mapping[str, Any], blank: bool = False) -> "Parts":
        """With a sweep's arguments set or, if `blank`, taken out."""

        def changed(plugin: Plugin, keyword: str, value: Any) -> Plugin:
            others = {k: v for k, v in plugin.call.keywords.items() if k != keyword}
            keywords = others if blank else others | {keyword: value}
            return plugin if keywords == plugin.call.keywords else plugin.with_keywords(keywords)

        policies = list(self.policies)
        models = dict(self.models)
        for key, value in sorted(settings.items()):
            owner, _, keyword = key.rpartition(".")
            if owner == "policy":
                for place in self._takers(keyword):
                    policies[place] = changed(policies[place], keyword, value)
            elif (role := owner.removeprefix("model.")) in models and role != owner:
                models[role] = changed(models[role], keyword, value)
            elif key.startswith(ARGUMENT_KEYS):
                raise InputError(
                    f"{key}: write policy.ARGUMENT, or model.ROLE.ARGUMENT for a model of yours"
                )
        return replace(self, policies=policies, models=models)


def is_function(plugin: Plugin, method: str) -> bool:
    return not isinstance(plugin.target, type) and not hasattr(plugin.target, method)


def gives_covariances(fading: Plugin) -> bool:
    return hasattr(fading.target, "covariances")


def draws_fading(fading: Plugin) -> bool:
    """A fading model may give covariances alone, and leave the draws to the engine."""
    return hasattr(fading.target, "draw") or not gives_covariances(fading)


def _check_covariances(role: str, scenario: Scenario) -> None:
    if role == "access.fading":
        raise InputError("access.fading is between single antennas, so it takes no covariances")
    for name in ("backhaul", "macro", "relay"):
        link = getattr(scenario, name)
        if role in ("fading", f"{name}.fading") and (
            link.fading == "tr38901" or link.antenna_correlation
        ):
            key = "antenna_correlation" if link.antenna_correlation else "fading"
            raise InputError(f"{name}.{key} and your {role} model both give covariances; keep one")


def _check(plugin: Plugin, method: str) -> None:
    if not (
        callable(plugin.target) if is_function(plugin, method) else hasattr(plugin.target, method)
    ):
        raise InputError(f"{plugin} must be a function, or a class with a {method} method")
    if is_function(plugin, method):
        plugin.check_arguments(None)
    elif isinstance(plugin.target, type):
        plugin.check_arguments()
    elif plugin.call.arguments or plugin.call.keywords:
        raise InputError(f"{plugin} is already an object, so it takes no arguments")


def _check_role(role: str, scenario: Scenario) -> None:
    replaced = "backhaul.fading" if scenario.backhaul.apply_path_loss else "backhaul."
    if role.startswith(replaced) and scenario.backhaul.file:
        raise InputError(f"backhaul.file replaces the model for {role}; give only one")
    if role == ("traffic" if scenario.traffic.model == "ftp3" else "arrivals"):
        raise InputError(
            'with traffic.model = "ftp3", your model is "arrivals" and counts files; with any '
            'other, it is "traffic" and gives rates'
        )


def _models(models: Any) -> dict[str, Plugin]:
    if not isinstance(models, Mapping):
        raise InputError(f"models must map roles, such as 'mobility', to code; got {models!r}")
    for role in models:
        if role not in ROLES:
            hint = suggestion(str(role), ROLES) or f" Choose from {', '.join(ROLES)}."
            raise InputError(f"a model cannot replace {role!r}.{hint}")
    return {role: resolve_plugin(f"{role} model", models[role]) for role in sorted(models)}


def gather(
    scenario: Scenario,
    policies: Any = None,
    models: Any = None,
    processes: Any = None,
    metrics: Any = None,
) -> tuple[Scenario, Parts]:
    """The parts, and the scenario with its policies in force. It never names a user's code."""
    parts = Parts(
        registry.resolve(scenario.run.policies if policies is None else policies),
        _models({} if models is None else models),
        resolve_each(processes, partial(resolve_plugin, "process")),
        resolve_each(metrics, partial(resolve_plugin, "metric")),
    )
    return parts.named_in(with_replayed_span(scenario)), parts
