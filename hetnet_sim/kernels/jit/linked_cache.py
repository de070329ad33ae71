"""Stores kernels that call each other, as `linking` compiles them. Uses Numba's private names.

Numba's own cache holds self-contained machine code. A kernel here leaves out the kernels that it
calls, so it is stored with their names, and loading it loads them first.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import filelock
from numba.core.caching import CompileResultCacheImpl, FunctionCache

from hetnet_sim.kernels.jit import cache, linking

LOCK_WAIT_S = 10

_KERNELS: dict[str, Any] = {}  # by module and name
_SYMBOLS: dict[str, tuple[str, Any]] = {}  # the kernel and argument types behind each one in use


class _StoredKernel(CompileResultCacheImpl):
    """A kernel's code, and the kernels that it calls."""

    def reduce(self, compiled: Any) -> Any:
        called = {
            name: _SYMBOLS[name] for name in linking.symbols_called(compiled) if name in _SYMBOLS
        }
        return called, super().reduce(compiled)

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        called, code = payload
        for symbol, (name, arguments) in called.items():
            _KERNELS[name].compile(arguments)
            linking.provide(symbol, _KERNELS[name].overloads[arguments])
        return super().rebuild(target_context, code)


class _KernelCache(FunctionCache):
    """Numba's cache, in our folder. A damaged or unwritable file costs only a compilation."""

    _impl_class = _StoredKernel

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = f"{function.__module__}.{function.__name__}"
        with cache.used_by_numba():
            super().__init__(function)

    def _note_symbol(self, compiled: Any) -> None:
        _SYMBOLS[compiled.fndesc.llvm_func_name] = (self.name, tuple(compiled.signature.args))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            compiled = super().load_overload(sig, target_context)
            if compiled:
                self._note_symbol(compiled)
            return compiled
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        self._note_symbol(data)
        linking.call_instead_of_copying(data)
        # Unlocked, two processes can give one file number to different signatures.
        lock = filelock.FileLock(f"{cache.DIRECTORY}/.lock", timeout=LOCK_WAIT_S)
        with suppress(Exception), lock:
            super().save_overload(sig, data)


def keep_on_disk(dispatcher: Any) -> None:
    """Give a function that `linking` compiles its cache."""
    if not hasattr(dispatcher, "_cache"):
        raise AttributeError("Numba's dispatchers have no _cache")
    dispatcher._cache = _KernelCache(dispatcher.py_func)
    _KERNELS[dispatcher._cache.name] = dispatcher
