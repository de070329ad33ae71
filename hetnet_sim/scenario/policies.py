"""Built-in policies by name. Their arguments are keys of `[control]`, and name no code."""

from typing import get_args

from pydantic import ValidationError

from hetnet_sim.errors import InputError, suggestion
from hetnet_sim.plugins.call_syntax import Call, parse_call
from hetnet_sim.scenario.schema import Control, PolicyName

NAMES: tuple[str, ...] = get_args(PolicyName)
ARGUMENTS = [key for key in Control.model_fields if key != "baseline_policy"]


def control_for(call: Call, control: Control) -> Control:
    """The scenario's settings, with a built-in policy's arguments in their place."""
    if call.arguments:
        raise InputError(f"policy {call.text}: name each argument, as in margin_db=2")
    for key in call.keywords.keys() - set(ARGUMENTS):
        hint = suggestion(key, ARGUMENTS) or f" It takes {', '.join(ARGUMENTS)}."
        raise InputError(f"policy {call.text}: unknown argument {key}.{hint}")
    try:
        return Control.model_validate(control.model_dump() | call.keywords)
    except ValidationError as error:
        first = error.errors()[0]
        wanted = first["msg"].replace("Input should", "must")
        raise InputError(f"policy {call.text}: {first['loc'][0]} {wanted}") from None


def is_built_in(text: str) -> bool:
    return text.partition("(")[0].strip() in NAMES


def built_in_controls(policies: list[str], control: Control) -> list[tuple[str, Control]]:
    """Each built-in policy among these, without its arguments, and its settings."""
    calls = [parse_call("policy", text) for text in policies if is_built_in(text)]
    return [(call.target, control_for(call, control)) for call in calls]
