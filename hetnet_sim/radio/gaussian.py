"""Complex normal numbers: NumPy's own sequence, drawn about three times as fast by Numba."""

import numpy as np

from hetnet_sim.jit import kernel
from hetnet_sim.units import Complexes, Floats


@kernel
def complex_normal(rng: np.random.Generator, amplitudes: Floats, columns: int) -> Complexes:
    """A matrix whose row i has independent entries with the mean square amplitudes[i]²."""
    result = np.empty((len(amplitudes), columns), np.complex128)
    for i in range(len(amplitudes)):
        scale = amplitudes[i] * np.sqrt(0.5)
        for m in range(columns):
            result[i, m] = complex(scale * rng.standard_normal(), scale * rng.standard_normal())
    return result
