"""How kernels are compiled, and where the machine code is kept."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_directory() -> str | None:
    """A writable folder named for the solvers' source, or None if there is none.

    Numba checks only a kernel's own file for changes, so an edited callee would leave its callers
    stale. Naming the folder for all the files rules that out.
    """
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.glob("*.py")):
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


event.register("numba:compile", _CompileNotice())


def kernel(function: Function) -> Function:
    """Compile on first use. Without fastmath, every process rounds alike."""
    others = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _CACHE or others
    try:
        compiler = numba.njit(cache=bool(_CACHE), error_model="numpy", no_cfunc_wrapper=True)
        return cast(Function, compiler(function))
    finally:
        numba.config.CACHE_DIR = others
