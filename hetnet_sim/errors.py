"""Errors and warnings that are meant for the user, not for a debugger."""

import difflib
import importlib
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from types import ModuleType


class InputError(ValueError):
    """An argument, scenario, file or run directory cannot be used. The message says why."""


class PolicyError(InputError):
    """A policy returned a decision that no transmitter could carry out."""


class WorkerError(BrokenExecutor):
    """A worker or the cluster failed. What was finished is kept, and the run can be resumed."""


class ConvergenceWarning(RuntimeWarning):
    """A solver reached its iteration or work limit."""


class ModelWarning(UserWarning):
    """A model is used outside its assumptions, or an input needs a second look."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing if none is near."""
    nearest = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def missing_extra(module: str, extra: str) -> str:
    return (
        f"This needs the optional package {module}. Install it with "
        f"pip install '.[{extra}]' in the hetnet-sim folder, or with pip install {module}"
    )


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(missing_extra(module, extra)) from error


@contextmanager
def reporting_damage(label: str) -> Iterator[None]:
    """Libraries raise nearly every kind of exception on a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{label} is damaged or cannot be read ({error}). Export or copy it again."
        ) from error
