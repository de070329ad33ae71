"""A Numba whose private names have changed costs one warning and some speed, and no result."""

import json
import os
import re
import subprocess
import sys

import pytest

from tests.support import ROOT

# Numba itself needs these modules, so they are loaded before the names are taken from them.
NAMES_GONE = """
import numba.core.caching, numba.core.codegen, numba.np.random._constants
import numba.np.random.distributions
del numba.core.caching.CompileResultCacheImpl, numba.core.codegen.JITCodeLibrary
del numba.np.random._constants.ki_double
"""
# The imports work, but a compilation with our compiler does not.
METHOD_CHANGED = """
from numba.core import codegen
class Changed(codegen.JITCodeLibrary):
    def enable_object_caching(self, new_argument): ...
codegen.JITCodeLibrary = Changed
"""
# Every kind of draw, and kernels with steps, shared steps and SIMD, in a few seconds of compiling.
SOME_KERNELS = """
import numpy as np
from hetnet_sim.kernels.precoding.links import finite_links
from hetnet_sim.kernels.slot import draws, sinr
from hetnet_sim.streams import streams
rng, ones = streams(3, 1)("any"), np.ones(5)
channels, beams = (draws.complex_normal(rng, 5, 7, ones / 3) for _ in range(2))
powers = draws.exponential(rng, 1, ones)
results = [
    channels,
    draws.poisson(rng, ones),
    finite_links(channels, ones, 1.0, ones, ones).gram,
    sinr.measure(channels[None], beams[None], powers, 0.1).sinr,
]
print([result.tobytes().hex() for result in results], rng.random())
"""
ONE_KERNEL = """
import numpy as np
from hetnet_sim.kernels.arrays import drifted
print(drifted(np.ones(1), np.ones(1), 2.0), drifted(np.ones(1), np.zeros(1), 2.0))
"""
A_RUN = """
import hetnet_sim as hs
small = {"hub.antennas": 4, "saps.count": 5, "run.slots": 4, "run.drops": 1}
run = hs.simulate(hs.load_scenario("quickstart", small), policies=["alg1", "alg2"])
print(run.links().sinr.fillna(0).tolist())
"""
WARNING = "shortcuts do not work with Numba"


def python(code, **environment):
    words, settings = [sys.executable, "-c", code], os.environ | environment
    done = subprocess.run(words, capture_output=True, text=True, env=settings, timeout=300)
    assert done.returncode == 0, done.stderr
    return done


def test_without_the_private_names_results_are_the_same_to_the_bit():
    usual, fallback = python(SOME_KERNELS), python(NAMES_GONE + SOME_KERNELS)
    assert fallback.stdout == usual.stdout
    assert (usual.stderr.count(WARNING), fallback.stderr.count(WARNING)) == (0, 1)


def test_a_failure_that_shows_only_when_compiling_falls_back_too_and_is_cached(tmp_path):
    first, second = (
        python(METHOD_CHANGED + ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)
    )
    assert first.stdout == second.stdout == "False True\n"
    assert first.stderr.count(WARNING) == second.stderr.count(WARNING) == 1
    assert "Compiling" in first.stderr and "Compiling" not in second.stderr


@pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
def test_with_compilation_off_a_run_needs_no_private_names(capsys):
    interpreted = python(NAMES_GONE + A_RUN, NUMBA_DISABLE_JIT="1")
    exec(A_RUN)
    compiled = json.loads(capsys.readouterr().out)
    assert max(compiled) > 0 and WARNING not in interpreted.stderr
    assert json.loads(interpreted.stdout) == pytest.approx(compiled, rel=1e-6)


def test_only_three_modules_import_numbas_private_names():
    public = re.compile(
        r"import numba$|from numba(\.extending)? import|from numba.core import event$"
    )
    private = {
        path.relative_to(ROOT / "hetnet_sim").as_posix()
        for path in (ROOT / "hetnet_sim").rglob("*.py")
        for line in re.findall(r"^ *((?:from|import) numba.*)", path.read_text("utf-8"), re.M)
        if not public.match(line)
    }
    assert private == {f"kernels/jit/{name}.py" for name in ("linking", "linked_cache", "ziggurat")}
