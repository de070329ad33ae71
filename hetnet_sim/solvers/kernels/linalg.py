"""The matrix arithmetic that everything else rests on."""

import numpy as np

from hetnet_sim.solvers.kernels.jit import step
from hetnet_sim.units import Complexes, Floats

# Below this many multiplications, calling BLAS costs more than it saves.
SMALL_PRODUCT = 400


@step
def product(left: Complexes, right: Complexes) -> Complexes:
    """left @ right.T"""
    n, k, depth = len(left), len(right), left.shape[1]
    if n * k * depth > SMALL_PRODUCT:
        return np.dot(left, right.T)
    result = np.empty((n, k), np.complex128)
    for i in range(n):
        for j in range(k):
            value = 0j
            for m in range(depth):
                value += left[i, m] * right[j, m]
            result[i, j] = value
    return result


@step
def invert(matrix: Complexes) -> float:
    """Invert I + (positive semidefinite) in place by the sweep operator; reads the lower triangle.

    Returns max_i A_ii (A⁻¹)_ii, the factor by which rounding errors have grown.
    """
    n = len(matrix)
    flat = matrix.view(np.float64)
    scratch = np.empty((3, 2 * n))
    row, turned, diagonal = scratch[0], scratch[1], scratch[2]
    for k in range(n):
        diagonal[k] = flat[k, 2 * k]
    for k in range(n):
        # Every true pivot is at least 1; only rounding can push one lower.
        scale = 1.0 / max(flat[k, 2 * k], 1.0)
        for j in range(n):
            z = matrix[k, j] if j < k else matrix[j, k].conjugate()
            row[2 * j], row[2 * j + 1] = z.real, z.imag
            turned[2 * j], turned[2 * j + 1] = -z.imag, z.real
        for i in range(n):
            x, y = row[2 * i] * scale, -row[2 * i + 1] * scale
            # Running past the diagonal to a multiple of 16 keeps the loop in vector registers.
            for j in range(min(2 * n, (2 * i + 17) & ~15)):
                flat[i, j] -= x * row[j] + y * turned[j]
        for j in range(k):
            matrix[k, j] = complex(row[2 * j] * scale, row[2 * j + 1] * scale)
        for j in range(k + 1, n):
            matrix[j, k] = complex(row[2 * j] * scale, -row[2 * j + 1] * scale)
        matrix[k, k] = -scale
    inflation = 1.0
    for i in range(n):
        for j in range(i):
            matrix[i, j] = -matrix[i, j]
            matrix[j, i] = matrix[i, j].conjugate()
        entry = -matrix[i, i].real
        matrix[i, i] = entry
        inflation = max(inflation, entry * diagonal[i]) if entry > 0.0 else np.inf
    return inflation


@step
def solve_positive(matrix: Floats, vector: Floats) -> bool:
    """Solve in place, for a matrix with no positive entry off its diagonal.

    Such a system has a positive solution exactly when every pivot is positive, so False means that
    no powers meet the targets. Elimination needs no row exchanges here.
    """
    n = len(vector)
    for k in range(n - 1, -1, -1):
        if not matrix[k, k] > 0.0:
            return False
        scale = 1.0 / matrix[k, k]
        for i in range(k):
            factor = matrix[i, k] * scale
            vector[i] -= factor * vector[k]
            for j in range(k):
                matrix[i, j] -= factor * matrix[k, j]
    for i in range(n):
        value = vector[i]
        for j in range(i):
            value -= matrix[i, j] * vector[j]
        vector[i] = value / matrix[i, i]
        if not vector[i] < np.inf:
            return False
    return True
