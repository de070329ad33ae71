"""Calls into a user's own code, so that an error there points at the user's line."""

import dataclasses
import importlib
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hetnet_sim.errors import InputError

_TRACE = "hetnet_sim_user_trace"
_NOT_THEIRS = (str(Path(__file__).parents[1]), str(Path(importlib.__file__).parent), "<frozen ")


def _their_frames(error: BaseException) -> list[traceback.FrameSummary]:
    frames = traceback.extract_tb(error.__traceback__)
    return [frame for frame in frames if not frame.filename.startswith(_NOT_THEIRS)]


def blame(error: BaseException, where: str) -> None:
    """Mark an error as raised by the user's code. The mark survives pickling; frames do not."""
    if user_trace(error):
        return
    lines = [*traceback.format_list(_their_frames(error)), *traceback.format_exception_only(error)]
    setattr(error, _TRACE, f"{where} failed:\n{''.join(lines).rstrip()}")
    error.add_note(f"Raised by {where}.")


def user_trace(error: BaseException) -> str | None:
    """The user's own frames and the message, if their code raised this error."""
    return getattr(error, _TRACE, None)


def stand_in(error: BaseException) -> RuntimeError:
    """For an error that cannot be pickled."""
    plain = RuntimeError(f"{type(error).__name__}: {error}")
    setattr(plain, _TRACE, user_trace(error))
    return plain


def call(where: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's function, and mark any error as theirs. `where` names it in the message."""
    try:
        return function(*arguments)
    except Exception as error:
        blame(error, where)
        raise


def private_copy(record: Any) -> Any:
    """A dataclass with copies of its arrays, which the user's code may then change."""
    values = (getattr(record, field.name) for field in dataclasses.fields(record))
    return type(record)(*(value.copy() if hasattr(value, "dtype") else value for value in values))


def load(what: str, name: str) -> Any:
    """The object that "module:attribute" names."""
    module, _, attribute = name.partition(":")
    try:
        return getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, SyntaxError, TypeError, ValueError) as error:
        theirs = _their_frames(error)
        line = f" ({theirs[0].filename}, line {theirs[0].lineno})" if theirs else ""
        raise InputError(f"{what} {name!r} cannot be imported: {error}{line}") from error
    except Exception as error:
        blame(error, f"{what} {name}")
        raise
