"""Code that a user names or passes, with its arguments: a policy, model, process or metric."""

import copy
import hashlib
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from hetnet_sim.errors import InputError
from hetnet_sim.plugins import user_code
from hetnet_sim.plugins.call_syntax import Call, parse_call
from hetnet_sim.plugins.fingerprint import Fingerprint, fingerprint


@dataclass(frozen=True)
class Plugin:
    """A policy, model, process or metric, with its arguments."""

    what: str  # its role, for messages
    name: str  # in traces and tables
    call: Call
    target: Any = None  # a class, function or object; None for a built-in policy
    fingerprint: Fingerprint | None = None

    def __str__(self) -> str:
        return f"{self.what} {self.name}"

    def with_keywords(self, keywords: dict[str, Any]) -> "Plugin":
        """With these keyword arguments in place of its own, and a name to match."""
        call = self.call._replace(keywords=keywords)
        return replace(self, name=call.text, call=call)

    def invoke(self, *first: Any) -> Any:
        """Each call gets its own copy of the arguments, so that drops stay independent."""
        arguments, keywords = copy.deepcopy((self.call.arguments, self.call.keywords))
        return user_code.call(str(self), partial(self.target, *first, *arguments, **keywords))

    def accepts(self, keyword: str) -> bool:
        """Whether the code takes this keyword argument."""
        parameters = inspect.signature(self.target).parameters if callable(self.target) else {}
        return any(p.name == keyword or p.kind is p.VAR_KEYWORD for p in parameters.values())

    def check_arguments(self, *first: Any) -> None:
        """Refuse arguments that do not fit the code's signature. `first` precede them."""
        try:
            inspect.signature(self.target).bind(*first, *self.call.arguments, **self.call.keywords)
        except TypeError as error:
            raise InputError(f"{self}: {error}") from None
        except ValueError:  # it has no signature to go by
            pass


def _name_of(target: Any) -> str:
    if isinstance(target, partial) and not hasattr(target, "__name__"):
        return _name_of(target.func)
    return getattr(target, "__name__", type(target).__name__)


def _are_literals(call: Call) -> bool:
    try:
        return parse_call("", call.text) == call
    except ValueError:
        return False


def resolve_plugin(what: str, given: Any) -> Plugin:
    """From "module:name(arguments)", or from the thing itself."""
    if isinstance(given, str):
        call = parse_call(what, given)
        if ":" not in call.target:
            raise InputError(f"{what} {given!r} must be written as module:name")
        target = user_code.load(what, call.target)
        return Plugin(what, given.strip(), call, target, fingerprint(target))
    call = Call(_name_of(given), (), {})
    if isinstance(given, partial) and not given.args:
        spelt = call._replace(keywords=given.keywords)
        if _are_literals(spelt):
            call = spelt
            given = given.func
    return Plugin(what, call.text, call, given, fingerprint(given))


def _labelled(code: Plugin, label: Any) -> Plugin:
    if not (isinstance(label, str) and label.strip()) or code.fingerprint is None:
        raise InputError(f"{code} cannot be named {label!r}: only your own code can, by text")
    # The name no longer shows the arguments, so a change in them must show in the hash.
    digest = hashlib.sha256((code.fingerprint.digest + code.call.text).encode()).hexdigest()
    call = code.call._replace(target=label)
    marked = code.fingerprint._replace(digest=digest)
    return replace(code, name=label, call=call, fingerprint=marked)


def resolve_each(given: Any, resolve: Callable[[Any], Plugin]) -> list[Plugin]:
    """Each item of a list. A mapping, as the list or in it, gives names to the user's code."""
    found = []
    for item in _listed(given):
        for label, one in item.items() if isinstance(item, Mapping) else [(None, item)]:
            found.append(resolve(one) if label is None else _labelled(resolve(one), label))
    return found


def _listed(given: Any) -> list[Any]:
    """Lets None stand for no items, and one item for a list of it."""
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping | type)
    return list(given) if several else [] if given is None else [given]
