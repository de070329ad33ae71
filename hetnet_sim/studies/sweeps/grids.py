"""The grid of a sweep: where it comes from, and the scenario at each of its points."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from hetnet_sim import limits
from hetnet_sim.engine.core.parts import ARGUMENT_KEYS
from hetnet_sim.errors import InputError
from hetnet_sim.scenario.loader import load_scenario, parse_value, read_toml, tidy
from hetnet_sim.scenario.schema import Scenario

Grid = dict[str, list[Any]]
_NUMBER = r"\s*(-?\d+(?:\.\d+)?)\s*"


def refuse_size(points: int) -> None:
    """Refuse a grid with too many points."""
    if points > limits.SWEEP_POINTS:
        raise InputError(f"the grid has {points:,} points; the limit is {limits.SWEEP_POINTS:,}")


def parse_values(text: str) -> list[Any]:
    """Values typed on the command line: "a,b,c", or "first:last:step"."""
    if span := re.fullmatch(":".join([_NUMBER] * 3), text):
        first, last, step = map(Decimal, span.groups())
        if step <= 0 or last < first:
            raise InputError(f"{text} is not first:last:step with a positive step")
        refuse_size(count := int((last - first) / step) + 1)
        return [parse_value(f"{first + i * step:f}") for i in range(count)]
    listed = parse_value(f"[{text}]")
    return listed if isinstance(listed, list) else [parse_value(item) for item in text.split(",")]


def _dotted(tree: Mapping[str, Any], prefix: str = "") -> Grid:
    grid: Grid = {}
    for key, values in tree.items():
        if isinstance(values, Mapping):
            grid |= _dotted(values, f"{prefix}{key}.")
        elif isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"{prefix}{key} = {values!r}: a grid needs a list of values")
        else:
            listed = list(itertools.islice(values, limits.SWEEP_POINTS + 1))
            dotted = f"{prefix}{key}".strip()
            grid[dotted if dotted.startswith(ARGUMENT_KEYS) else dotted.lower()] = tidy(listed)
    return grid


def read_grid(path: Path) -> Grid:
    """A TOML file shaped like a scenario, with a list of values at each key."""
    grid = _dotted(read_toml(path, "grid"))
    for key in grid:
        if key.endswith(".file"):
            grid[key] = [str(path.parent / str(value)) for value in grid[key]]
    return grid


def checked(grid: Mapping[str, Any]) -> Grid:
    """The grid with dotted keys and lists of plain values, if it can be swept."""
    if not isinstance(grid, Mapping) or not (dotted := _dotted(grid)):
        raise InputError("a sweep needs at least one key with a list of values")
    for key, values in dotted.items():
        if key == "run.policies":
            raise InputError("run.policies is not a grid key: every point runs all policies")
        if not values:
            raise InputError(f"{key} has no values")
    refuse_size(math.prod(map(len, dotted.values())))
    return dotted


class Point(NamedTuple):
    """One combination of the grid's values, ready to run."""

    settings: dict[str, Any]
    scenario: Scenario
    arguments: dict[str, Any]  # the settings that go to policies and models


def points(base: Scenario, grid: Grid, named_for: list[str]) -> dict[str, Point]:
    """Each point, under a name that depends on its scenario and arguments alone.

    The number of drops is not in the name unless it is swept, so that a point can gain drops.
    So that it can gain policies, the name is that for the policies `named_for`.
    """
    found: dict[str, Point] = {}
    for values in itertools.product(*grid.values()):
        settings = dict(zip(grid, values, strict=True))
        arguments = {key: value for key, value in settings.items() if key.startswith(ARGUMENT_KEYS)}
        scenario = load_scenario(base, {k: v for k, v in settings.items() if k not in arguments})
        unnamed = {"name": None, "run.drops": settings.get("run.drops"), "run.policies": named_for}
        plain = load_scenario(scenario, unnamed)
        try:
            text = json.dumps(plain.model_dump(exclude_defaults=True) | arguments, sort_keys=True)
        except TypeError as error:
            raise InputError(
                f"a swept argument must be a number, text or a list: {error}"
            ) from None
        name = hashlib.sha256(text.encode()).hexdigest()[:16]
        found.setdefault(name, Point(settings, scenario, arguments))
    return found
