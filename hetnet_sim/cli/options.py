"""Options that several commands share."""

import sys
from decimal import Decimal
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from hetnet_sim.errors import InputError
from hetnet_sim.plugins.call_syntax import split_calls

if TYPE_CHECKING:
    from hetnet_sim.scenario.schema import Scenario


class Format(StrEnum):
    """The values of --format."""

    table = "table"
    json = "json"
    csv = "csv"
    latex = "latex"


def count(text: str) -> int:
    """A whole number, also as 1e4."""
    try:
        number = Decimal(text)
        if number.adjusted() < 30 and number == int(number):
            return int(number)
    except (ArithmeticError, ValueError):
        pass
    raise BadParameter(f"{text!r} is not a whole number")


def whole(text: str) -> Any:
    """An option for a whole number, with this help text."""
    return Option(parser=count, metavar="INTEGER", help=text)


Source = Annotated[
    str, Argument(metavar="SCENARIO", help="A TOML file, or a preset such as quickstart.")
]
Folder = Annotated[Path, Argument(metavar="DIR", help="A directory that run or sweep wrote.")]
Out = Annotated[Path, Option(metavar="DIR", help="The directory to write the results to.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a scenario key; repeatable."),
]
Policies = Annotated[
    list[str] | None,
    Option(
        "--policy",
        metavar="NAME",
        help="A policy such as alg1, alg2, greedy or fair, or your own as module:Class. "
        'Arguments go in brackets, as in "alg2(margin_db=2)". '
        "Join several with commas, or repeat the flag.",
    ),
]
Models = Annotated[
    list[str] | None,
    Option(
        "--model", metavar="ROLE=NAME", help="Your model, as in mobility=module:Class; repeatable."
    ),
]
Processes = Annotated[
    list[str] | None,
    Option("--process", metavar="NAME", help="Your SimPy process, as module:function; repeatable."),
]
Measures = Annotated[
    list[str] | None,
    Option("--measure", metavar="NAME", help="Your metric, as module:function; repeatable."),
]
Slots = Annotated[int | None, whole("Slots in each drop, or in each window of a span.")]
Span = Annotated[
    str | None,
    Option(metavar="TIME", help="The real time to cover, such as 7d, in sampled windows."),
]
Drops = Annotated[int | None, whole("The number of independent random layouts.")]
Seed = Annotated[int | None, Option(metavar="INTEGER", help="The random seed.")]
Workers = Annotated[
    int, Option(metavar="INTEGER", help="The number of processes that share the drops.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Json = Annotated[bool, Option("--json", help="Print JSON, in SI units.")]
Formats = Annotated[Format, Option("--format", help="JSON and CSV are in SI units.")]
Metrics = Annotated[
    list[str] | None,
    Option("--metric", metavar="NAME", help="Show only this metric, such as gain; repeatable."),
]


def pairs(flag: str, texts: list[str] | None) -> dict[str, str]:
    """The KEY=VALUE texts of a repeated flag, as a mapping."""
    found = {}
    for text in texts or []:
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{flag} {text}: write it as key=value")
        found[key.strip()] = value
    return found


def scenario_from(source: str, settings: list[str] | None, **run_keys: Any) -> "Scenario":
    """Load a scenario with its --set overrides. `run_keys` that are not None go in [run]."""
    from hetnet_sim.scenario.loader import load_scenario, parse_value

    overrides = {key: parse_value(text) for key, text in pairs("--set", settings).items()}
    overrides |= {f"run.{key}": value for key, value in run_keys.items() if value is not None}
    return load_scenario(source, overrides)


def policy_names(texts: list[str] | None) -> list[str]:
    """The policies that all the --policy flags name."""
    return [name for text in texts or [] for name in split_calls(text)]


def named_code(
    policies: list[str] | None,
    models: list[str] | None,
    processes: list[str] | None,
    measures: list[str] | None,
) -> dict[str, Any]:
    """Arguments for `simulate` or `sweep`. A module may lie in the working directory."""
    if models or processes or measures or any(":" in name for name in policies or []):
        sys.path.append(str(Path.cwd()))
    return {
        "policies": policy_names(policies) or None,
        "models": pairs("--model", models),
        "processes": processes,
        "metrics": measures,
    }
