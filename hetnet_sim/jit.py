"""How kernels are compiled, and where the machine code is kept."""

import hashlib
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_directory() -> str | None:
    """A writable folder named for the kernels' source, or None if there is none.

    Numba checks only a kernel's own file for changes, so an edited callee would leave its callers
    stale. Naming the folder for all the files rules that out.
    """
    digest = hashlib.sha256()
    for pattern in ("jit.py", "solvers/*.py", "radio/gaussian.py"):
        for source in sorted(Path(__file__).parent.glob(pattern)):
            digest.update(source.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("hetnet-sim")
    folder = Path(root, f"kernels-{digest.hexdigest()[:16]}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        print(f"Cannot write to {root}; set NUMBA_CACHE_DIR to keep kernels.", file=sys.stderr)
        return None
    return str(folder)


_CACHE = _cache_directory()


class _CompileNotice(event.Listener):
    """Tells the user, once, why nothing seems to happen."""

    given = False

    def on_start(self, compiling: Any) -> None:
        if not self.given and compiling.data["dispatcher"].__module__.startswith(__package__):
            self.given = True
            print("Compiling kernels; later runs load them from disk.", file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        pass


class _CompileTimer(event.Listener, threading.local):
    """Adds up the CPU time that this thread spends compiling kernels or loading them."""

    depth = 0
    spent = 0.0

    def on_start(self, locking: Any) -> None:
        self.depth += 1
        if self.depth == 1:
            self.spent -= time.thread_time()

    def on_end(self, locking: Any) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.spent += time.thread_time()


_TIMER = _CompileTimer()
event.register("numba:compile", _CompileNotice())
event.register("numba:compiler_lock", _TIMER)


def cpu_seconds() -> float:
    """This thread's CPU clock, stopped during compilation so that policies compare fairly."""
    return time.thread_time() - _TIMER.spent


# Without fastmath, every process rounds alike.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def step(function: Function) -> Function:
    """A part of a kernel. It has no Python entry point, which saves much compile time."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A thin wrapper around a large step. Compiled apart, it would compile that step again."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """An entry point from Python: compiled on first use, with its steps, and kept on disk."""
    others = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _CACHE or others
    try:
        return cast(Function, numba.njit(cache=bool(_CACHE), **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = others
