"""Where the kernels' machine code is kept, and how a damaged copy is replaced."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import filelock
import numba
import platformdirs
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.registry import cpu_target

from hetnet_sim.kernels.jit import linking

LOCK_WAIT_S = 10


def _directory() -> str | None:
    """A writable folder named for the kernels' source and the processor; None if there is none.

    Numba checks only a kernel's own file for changes, so an edited callee would leave its callers
    stale. And unlike nodes that share a home directory must not share an index.
    """
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    processor = cpu_target.target_context.codegen().magic_tuple()
    digest.update(repr((processor, numba.__version__)).encode())
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("hetnet-sim")
    folder = Path(root, f"kernels-{digest.hexdigest()[:16]}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        print(f"Cannot write to {root}; set NUMBA_CACHE_DIR to keep kernels.", file=sys.stderr)
        return None
    return str(folder)


DIRECTORY = _directory()


KERNELS: dict[str, Any] = {}  # by module and name
_SYMBOLS: dict[str, tuple[str, Any]] = {}  # the kernel and argument types behind each one in use


class _Stored(CompileResultCacheImpl):
    """A kernel's code, and the kernels that it calls."""

    def reduce(self, compiled: Any) -> Any:
        called = {
            name: _SYMBOLS[name] for name in linking.symbols_called(compiled) if name in _SYMBOLS
        }
        return called, super().reduce(compiled)

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        called, code = payload
        for symbol, (name, arguments) in called.items():
            KERNELS[name].compile(arguments)
            linking.provide(symbol, KERNELS[name].overloads[arguments])
        return super().rebuild(target_context, code)


class KernelCache(FunctionCache):
    """Numba's cache, in our folder. Whatever goes wrong with it costs only a compilation."""

    _impl_class = _Stored

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = f"{function.__module__}.{function.__name__}"
        others, numba.config.CACHE_DIR = numba.config.CACHE_DIR, DIRECTORY
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = others

    def _note(self, compiled: Any) -> None:
        _SYMBOLS[compiled.fndesc.llvm_func_name] = (self.name, tuple(compiled.signature.args))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            if compiled := super().load_overload(sig, target_context):
                self._note(compiled)
            return compiled
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        self._note(data)
        linking.call_instead_of_copying(data)
        # Unlocked, two processes can give one file number to different signatures.
        with suppress(Exception), filelock.FileLock(f"{DIRECTORY}/.lock", timeout=LOCK_WAIT_S):
            super().save_overload(sig, data)
