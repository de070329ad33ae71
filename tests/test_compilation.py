"""Living with Numba: users' own kernels, the cache on disk, and the compute clock."""

import os
import shutil
import subprocess
import sys

from tests.support import ROOT

DRAW = """
import numpy as np
from hetnet_sim.kernels.precoding.links import finite_links
one = np.ones(1)
print(finite_links(np.ones((1, 2), complex), one, 1.0, one, one).gram.real.item())
"""


def python(code, **environment):
    words, settings = [sys.executable, "-c", code], os.environ | environment
    done = subprocess.run(words, capture_output=True, text=True, env=settings, timeout=200)
    assert done.returncode == 0, done.stderr
    return done


def test_users_own_numba_code_compiles_in_silence():
    done = python("""
import numba, hetnet_sim.kernels.jit
from numba.experimental import jitclass
@jitclass([("x", numba.float64)])
class Box:
    def __init__(self, x): self.x = x
exec("def twice(x): return 2 * x", names := {})
print(numba.njit(names["twice"])(Box(2.0).x))
""")
    assert (done.stdout, done.stderr) == ("4.0\n", "")


def test_a_damaged_cache_is_rebuilt_and_each_processor_has_its_own(tmp_path):
    def compiles(**environment):
        done = python(DRAW, NUMBA_CACHE_DIR=str(tmp_path), **environment)
        assert done.stdout == "2.0\n"
        return "Compiling" in done.stderr

    assert compiles()
    for pattern in ("*.nbi", "*.nbc"):
        for file in tmp_path.rglob(pattern):
            file.write_bytes(b"")
        assert compiles()
    assert not compiles()
    assert compiles(NUMBA_CPU_NAME="generic")
    assert len(list(tmp_path.iterdir())) == 2


def test_an_edit_in_any_folder_of_the_kernels_gives_a_new_cache(tmp_path):
    shutil.copytree(ROOT / "hetnet_sim", tmp_path / "hetnet_sim")
    code = f"""
import sys
sys.path.insert(0, {str(tmp_path)!r})
from hetnet_sim.kernels.jit.cache import DIRECTORY
print(DIRECTORY)
"""
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DISABLE_JIT": "1"}
    before = python(code, **settings).stdout
    with (tmp_path / "hetnet_sim" / "kernels" / "slot" / "queues.py").open("a") as file:
        file.write("# an edit\n")
    assert python(code, **settings).stdout != before


def test_compute_is_timed_though_the_thread_clock_ticks_as_on_windows():
    done = python("""
import time
fine = time.thread_time
time.thread_time = lambda: fine() // 0.015625 * 0.015625
from hetnet_sim.cpu_time import cpu_seconds
def lap():
    start = cpu_seconds()
    sum(range(2000))
    return cpu_seconds() - start
print(all(lap() > 0 for _ in range(20)))
""")
    assert done.stdout == "True\n"
