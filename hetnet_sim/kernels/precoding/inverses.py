"""The inverse of I + (positive semidefinite), by the sweep operator.

The lower triangle is held in panels of four columns: [p, i, c] is the real part of entry
(i, 4 p + c), and [p, i, 4 + c] its imaginary part. An odd size is made even with a row of I.
"""

import numpy as np

from hetnet_sim.kernels.jit import shared, step
from hetnet_sim.kernels.jit import simd as v
from hetnet_sim.units import Complexes, Floats, Ints


@step
def _take_pivot(panels: Floats, k: int, pivots: Floats, to: int) -> None:
    """Move row k of the matrix to `to` in `pivots`, real parts first, and clear row and column."""
    count, n, _ = panels.shape
    own, c = k >> 2, k & 3  # the panel of column k, and its place there
    zero = v.splat(0.0)
    imaginary = to + 4 * count
    for p in range(own + 1):
        at = 8 * (p * n + k)
        v.store(pivots, to + 4 * p, v.load(panels, at))
        v.store(pivots, imaginary + 4 * p, v.load(panels, at + 4))
        v.store(panels, at, zero)
        v.store(panels, at + 4, zero)
    for i in range(k + 1, n):
        at = 8 * (own * n + i) + c
        v.put(pivots, to + i, v.get(panels, at))
        v.put(pivots, imaginary + i, -v.get(panels, at + 4))
        v.put(panels, at, 0.0)
        v.put(panels, at + 4, 0.0)


@step
def _sweep(panels: Floats) -> None:
    """Leaves minus the inverse. Two pivots go at a time, which halves the loads and stores.

    With a pivot's row and column cleared and −1 in its own place, one update does all its work.
    """
    count, n, _ = panels.shape
    w = 4 * count
    # The real and imaginary parts of row k, and then those of row k + 1.
    pivots = np.zeros((4, w))
    for k in range(0, n, 2):
        _take_pivot(panels, k + 1, pivots, 2 * w)
        _take_pivot(panels, k, pivots, 0)
        # Every true pivot is at least 1; only rounding can push one lower.
        scale = 1.0 / pivots[0, k] if pivots[0, k] > 1.0 else 1.0
        real, imaginary = pivots[2, k], pivots[3, k]
        second = pivots[2, k + 1] - (real * real + imaginary * imaginary) * scale
        pivots[0, k], pivots[1, k], pivots[2, k], pivots[3, k] = -1.0, 0.0, 0.0, 0.0
        pivots[0, k + 1] = pivots[1, k + 1] = pivots[3, k + 1] = 0.0
        pivots[2, k + 1] = -1.0
        # Sweep row k + 1 on pivot k.
        x, y = v.splat(real * scale), v.splat(imaginary * scale)
        for j in range(0, w, 4):
            a, b = v.load(pivots, j), v.load(pivots, w + j)
            v.store(pivots, 2 * w + j, v.fms(x, a, v.fma(y, b, v.load(pivots, 2 * w + j))))
            v.store(pivots, 3 * w + j, v.fms(x, b, v.fms(y, a, v.load(pivots, 3 * w + j))))
        # Subtract both pivots' outer products from the whole triangle.
        first = v.splat(scale)
        last = v.splat(1.0 / second if second > 1.0 else 1.0)
        for j in range(0, w, 4):
            a, b = v.mul(v.load(pivots, j), first), v.mul(v.load(pivots, w + j), first)
            c, d = v.mul(v.load(pivots, 2 * w + j), last), v.mul(v.load(pivots, 3 * w + j), last)
            for i in range(j, n):
                at = 2 * j * n + 8 * i
                x, y = v.load_splat(pivots, i), v.load_splat(pivots, w + i)
                one = v.fms(x, a, v.fms(y, b, v.load(panels, at)))
                other = v.fms(x, b, v.fma(y, a, v.load(panels, at + 4)))
                x, y = v.load_splat(pivots, 2 * w + i), v.load_splat(pivots, 3 * w + i)
                v.store(panels, at, v.fms(x, c, v.fms(y, d, one)))
                v.store(panels, at + 4, v.fms(x, d, v.fma(y, c, other)))


@shared
def inverse_panels(gram: Complexes, members: Ints, roots: Floats) -> tuple[Floats, float]:
    """Minus the inverse of I + R A R, for A the members' part of `gram` and R = diag(roots).

    Also returns max_i B_ii (B⁻¹)_ii of that matrix B, the factor by which rounding errors grew.
    """
    n = len(members)
    width = 2 * gram.shape[1]
    panels = np.zeros(((n + 3) >> 2, n + (n & 1), 8))
    rows = panels.shape[1]
    for j in range(n):
        column = 2 * members[j]
        root = roots[j]
        first = 8 * (j >> 2) * rows + (j & 3)  # the position of entry (0, j)
        for i in range(j, n):
            at = members[i] * width + column
            factor = v.get(roots, i) * root
            v.put(panels, first + 8 * i, v.get(gram, at) * factor + (i == j))
            v.put(panels, first + 8 * i + 4, v.get(gram, at + 1) * factor)
    _sweep(panels)
    inflation = 1.0
    for i in range(n):
        entry = -panels[i >> 2, i, i & 3]
        grown = entry * (1.0 + gram[members[i], members[i]].real * roots[i] ** 2)
        if not entry > 0.0:
            inflation = np.inf
        elif grown > inflation:
            inflation = grown
    return panels, inflation


@step
def unpacked(panels: Floats, n: int) -> Complexes:
    """The inverse (n, n) as an ordinary Hermitian matrix, from `inverse_panels`."""
    inverse = np.empty((n, n), np.complex128)
    rows = panels.shape[1]
    for j in range(n):
        first = 8 * (j >> 2) * rows + (j & 3)
        for i in range(j, n):
            real = -v.get(panels, first + 8 * i)
            imaginary = v.get(panels, first + 8 * i + 4) * (i > j)
            v.put(inverse, 2 * (i * n + j), real)
            v.put(inverse, 2 * (i * n + j) + 1, -imaginary)
            v.put(inverse, 2 * (j * n + i), real)
            v.put(inverse, 2 * (j * n + i) + 1, imaginary)
    return inverse


@step
def fill_squares(panels: Floats, squares: Floats) -> None:
    """Fill `squares` (n, n) with the inverse's squared magnitudes, and zeros on the diagonal."""
    n = len(squares)
    rows = panels.shape[1]
    for j in range(n):
        first = 8 * (j >> 2) * rows + (j & 3)
        v.put(squares, j * n + j, 0.0)
        for i in range(j + 1, n):
            real, imaginary = v.get(panels, first + 8 * i), v.get(panels, first + 8 * i + 4)
            v.put(squares, i * n + j, real * real + imaginary * imaginary)
            v.put(squares, j * n + i, real * real + imaginary * imaginary)
