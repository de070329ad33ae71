"""The four ways to mark a function for compilation, and the choice of compiler behind them.

`linking` shortens the first compilation, but rests on Numba's private names. It is tried once for
each version of Numba. If it fails, plain `numba.njit` takes over and gives the same results.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from hetnet_sim.kernels.jit import cache
from hetnet_sim.kernels.jit.fallback import warn_once

Function = TypeVar("Function", bound=Callable[..., Any])

# Without fastmath, every process rounds alike. Without the lock, progress can be shown meanwhile.
_OPTIONS = {"error_model": "numpy", "nogil": True}


class _Kind(Enum):
    KERNEL = auto()
    SHARED = auto()
    STEP = auto()
    INLINED = auto()


_KEPT_ON_DISK = (_Kind.KERNEL, _Kind.SHARED)


class _CompileNotice(event.Listener):
    """Tells the user, once, why nothing seems to happen. Users' own compilations reach it too."""

    given = False

    def on_start(self, compiling: Any) -> None:
        module = str(getattr(compiling.data.get("dispatcher"), "__module__", None))
        if not self.given and module.startswith("hetnet_sim.kernels.") and module != __name__:
            self.given = True
            print("Compiling kernels; later runs load them from disk.", file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def _options(kind: _Kind) -> dict[str, Any]:
    return _OPTIONS | {"inline": "always" if kind is _Kind.INLINED else "never"}


def _with_plain_numba(function: Callable[..., Any], kind: _Kind) -> Any:
    """With Numba's public interface only."""
    if kind in _KEPT_ON_DISK and cache.DIRECTORY:
        with cache.used_by_numba("plain"):
            return numba.njit(cache=True, **_options(kind))(function)
    return numba.njit(**_options(kind))(function)


def _with_linking(function: Callable[..., Any], kind: _Kind) -> Any:
    """With the compilers of `linking`. They are imported here, since the import itself may fail."""
    from hetnet_sim.kernels.jit import linked_cache, linking

    compiler = {
        _Kind.KERNEL: linking.KernelCompiler,
        _Kind.SHARED: linking.SharedCompiler,
        _Kind.STEP: linking.StepCompiler,
        _Kind.INLINED: linking.KernelCompiler,
    }[kind]
    decorate = numba.njit(pipeline_class=compiler, no_cfunc_wrapper=True, **_options(kind))
    dispatcher = decorate(function)
    linking.ignore_literals(dispatcher)
    if kind in _KEPT_ON_DISK and cache.DIRECTORY:
        linked_cache.keep_on_disk(dispatcher)
    return dispatcher


def _trial_step(x: float) -> float:
    return x + 1.0


def _trial_shared(x: float) -> float:
    return 2.0 * _trial_step(x)


def _trial_kernel(x: float) -> float:
    return _trial_shared(x) + 3.0


def _try_linking() -> None:
    """Compile and run a kernel that calls a shared step and a step. Raises if anything fails.

    A pass is noted in the cache's folder, whose name depends on the version of Numba.
    """
    global _trial_step, _trial_shared  # Numba finds a callee by its global name
    _trial_step = _with_linking(_trial_step, _Kind.STEP)
    _trial_shared = _with_linking(_trial_shared, _Kind.SHARED)
    trial = _with_linking(_trial_kernel, _Kind.KERNEL)
    passed = Path(cache.DIRECTORY, "linking-works") if cache.DIRECTORY else None
    if passed and passed.exists():
        return
    if trial(1.0) != 7.0:
        raise ArithmeticError("a trial kernel gave a wrong answer")
    if passed:
        with suppress(OSError):
            passed.touch()


def _choose_compiler() -> Callable[[Callable[..., Any], _Kind], Any]:
    if numba.config.DISABLE_JIT:
        return lambda function, kind: function
    try:
        _try_linking()
    except Exception as error:
        warn_once(error)
        return _with_plain_numba
    return _with_linking


_compile = _choose_compiler()


def kernel(function: Function) -> Function:
    """An entry point from Python: compiled on first use, with its steps, and kept on disk."""
    return cast(Function, _compile(function, _Kind.KERNEL))


def shared(function: Function) -> Function:
    """A large step that several kernels use. It is kept on disk, and they call the one copy."""
    return cast(Function, _compile(function, _Kind.SHARED))


def step(function: Function) -> Function:
    """A part of a kernel. It has no Python entry point, which saves much compile time."""
    return cast(Function, _compile(function, _Kind.STEP))


def inlined(function: Function) -> Function:
    """A step that Numba copies into its caller before it compiles either."""
    return cast(Function, _compile(function, _Kind.INLINED))
