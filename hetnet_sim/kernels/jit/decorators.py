"""How kernels are compiled."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from hetnet_sim.kernels.jit import cache, linking

Function = TypeVar("Function", bound=Callable[..., Any])


class _CompileNotice(event.Listener):
    """Tells the user, once, why nothing seems to happen. It hears users' own compilations too."""

    given = False

    def on_start(self, compiling: Any) -> None:
        module = getattr(compiling.data.get("dispatcher"), "__module__", None)
        if not self.given and str(module).startswith("hetnet_sim.kernels."):
            self.given = True
            print("Compiling kernels; later runs load them from disk.", file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())

# Without fastmath, every process rounds alike. Without the lock, progress can be shown meanwhile.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "nogil": True}


def _compiled(function: Callable[..., Any], compiler: type, **options: Any) -> Any:
    compiled = numba.njit(pipeline_class=compiler, **_OPTIONS, **options)(function)
    if not numba.config.DISABLE_JIT:
        linking.ignore_literals(compiled)
    return compiled


def step(function: Function) -> Function:
    """A part of a kernel. It has no Python entry point, which saves much compile time."""
    return cast(Function, _compiled(function, linking.StepCompiler))


def inlined(function: Function) -> Function:
    """A step that Numba copies into its caller before it compiles either."""
    return cast(Function, _compiled(function, linking.KernelCompiler, inline="always"))


def _kept(function: Function, compiler: type) -> Function:
    compiled = _compiled(function, compiler)
    if cache.DIRECTORY and not numba.config.DISABLE_JIT:
        compiled._cache = cache.KernelCache(function)
        cache.KERNELS[compiled._cache.name] = compiled
    return cast(Function, compiled)


def shared(function: Function) -> Function:
    """A large step that several kernels use. It is kept on disk, and they call the one copy."""
    return _kept(function, linking.SharedCompiler)


def kernel(function: Function) -> Function:
    """An entry point from Python: compiled on first use, with its steps, and kept on disk."""
    return _kept(function, linking.KernelCompiler)
