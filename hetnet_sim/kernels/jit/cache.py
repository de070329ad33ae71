"""Where the kernels' machine code is kept."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm
import numba
import platformdirs


def _target() -> list[object]:
    """What machine code depends on besides its source: the compiler and the processor."""
    target: list[object] = [numba.__version__, llvmlite.__version__, llvm.get_process_triple()]
    target += [os.environ.get(f"NUMBA_{name}") for name in ("CPU_NAME", "CPU_FEATURES")]
    target.append(llvm.get_host_cpu_name())
    with suppress(RuntimeError):  # LLVM cannot list the features on every system
        target.append(llvm.get_host_cpu_features().flatten())
    return target


def _directory() -> str | None:
    """A writable folder named for all kernels' source and the target; None if there is none.

    Numba checks only a kernel's own file for changes, so an edited callee would leave its callers
    stale. And unlike nodes that share a home directory must not share an index.
    """
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    digest.update(repr(_target()).encode())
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


@contextmanager
def used_by_numba(subfolder: str = "") -> Iterator[None]:
    """Caches that Numba sets up meanwhile go into `DIRECTORY`. Users' own code keeps its place."""
    assert DIRECTORY is not None
    users_directory = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(Path(DIRECTORY, subfolder))
    try:
        yield
    finally:
        numba.config.CACHE_DIR = users_directory
