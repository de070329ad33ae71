"""How kernels are compiled and cached. Only this package may use Numba's private names."""

from typing import cast

import numpy as np

from hetnet_sim.kernels.jit.decorators import inlined, kernel, shared, step

# For the fields of named tuples. Numba gives each of the constants True and False a type of its
# own, so a tuple that held one would differ in type from the same tuple with a computed flag.
TRUE = cast(bool, np.True_)
FALSE = cast(bool, np.False_)

__all__ = ["FALSE", "TRUE", "inlined", "kernel", "shared", "step"]
