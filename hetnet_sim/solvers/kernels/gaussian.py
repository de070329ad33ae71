"""Complex normal numbers: NumPy's own sequence, drawn about three times as fast by Numba."""

import numpy as np

from hetnet_sim.solvers.kernels.jit import kernel
from hetnet_sim.units import Complexes, Floats


@kernel
def complex_normal(rng: np.random.Generator, rows: int, columns: int) -> Complexes:
    """Independent entries with a mean square of 1."""
    parts = np.empty((rows, 2 * columns))
    for i in range(rows):
        for m in range(2 * columns):
            parts[i, m] = np.sqrt(0.5) * rng.standard_normal()
    return parts.view(np.complex128)


@kernel
def scaled_rows(matrices: Complexes, factors: Floats) -> Complexes:
    """Row i of each of the matrices (T, N, M) times factors[i]."""
    parts = matrices.view(np.float64)
    result = np.empty(parts.shape)
    for slot in range(len(parts)):
        for i in range(parts.shape[1]):
            factor = factors[i]
            for m in range(parts.shape[2]):
                result[slot, i, m] = factor * parts[slot, i, m]
    return result.view(np.complex128)
