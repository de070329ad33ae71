"""The matrix arithmetic that everything else rests on, for small contiguous matrices.

A SIMD vector holds two complex numbers. Products of such vectors are summed twice: `straight`, as
they are, and `crossed`, with one side's real and imaginary parts exchanged. The real and imaginary
parts of a complex dot product are then signed sums of those two.
"""

from typing import Any

import numpy as np

from hetnet_sim.kernels.jit import shared, step
from hetnet_sim.kernels.jit import simd as v
from hetnet_sim.units import Complexes, Floats


@step
def inner(one: Any, start: int, other: Any, other_start: int, count: int) -> float:
    """The dot product of `count` doubles of each array, from these positions."""
    whole = count & -v.WIDTH  # the part that fills whole vectors
    total = v.splat(0.0)
    for k in range(0, whole, v.WIDTH):
        total = v.fma(v.load(one, start + k), v.load(other, other_start + k), total)
    rest = v.splat(0.0)  # the same in every element, and so counted `WIDTH` times
    for k in range(whole, count):
        rest = v.fma(v.load_splat(one, start + k), v.load_splat(other, other_start + k), rest)
    return v.summed(v.fma(rest, v.splat(1.0 / v.WIDTH), total))


@step
def _entry(straight: v.Vector, crossed: v.Vector, adjoint: bool) -> complex:
    """A complex dot product from its two sums; with `adjoint`, the right side is conjugated."""
    if adjoint:
        return complex(v.summed(straight), -v.summed(v.conjugated(crossed)))
    return complex(v.summed(v.conjugated(straight)), v.summed(crossed))


@shared
def products(left: Complexes, right: Complexes, gram: bool) -> Complexes:
    """left @ right.T; or, with `gram` and the same matrix on both sides, left @ leftᴴ.

    It takes two rows of each at a time. A last row without a partner is worked out twice.
    """
    n, depth = left.shape
    k = len(right)
    width = 2 * depth  # doubles in a row
    result = np.empty((n, k), np.complex128)
    for i in range(0, n, 2):
        i2 = i + (i + 1 < n)
        for j in range(0, i + 1 if gram else k, 2):
            j2 = j + (j + 1 < k)
            # The straight and crossed sums of the tile's four entries.
            s11 = s12 = s21 = s22 = c11 = c12 = c21 = c22 = v.splat(0.0)
            for m in range(0, width & -v.WIDTH, v.WIDTH):
                a, a2 = v.load(left, i * width + m), v.load(left, i2 * width + m)
                b, b2 = v.load(right, j * width + m), v.load(right, j2 * width + m)
                s11, s12 = v.fma(a, b, s11), v.fma(a, b2, s12)
                s21, s22 = v.fma(a2, b, s21), v.fma(a2, b2, s22)
                b, b2 = v.swapped(b), v.swapped(b2)
                c11, c12 = v.fma(a, b, c11), v.fma(a, b2, c12)
                c21, c22 = v.fma(a2, b, c21), v.fma(a2, b2, c22)
            result[i, j], result[i, j2] = _entry(s11, c11, gram), _entry(s12, c12, gram)
            result[i2, j], result[i2, j2] = _entry(s21, c21, gram), _entry(s22, c22, gram)
    for i in range(n if depth % 2 else 0):  # an odd last column
        for j in range(i + 1 if gram else k):
            last = right[j, depth - 1]
            result[i, j] += left[i, depth - 1] * (last.conjugate() if gram else last)
    for i in range(n if gram else 0):  # the upper triangle
        for j in range(i):
            result[j, i] = result[i, j].conjugate()
    return result


@step
def product(left: Complexes, right: Complexes) -> Complexes:
    """left @ right.T"""
    return products(left, right, False)


@step
def gram_of(rows: Complexes) -> Complexes:
    """rows @ rowsᴴ"""
    return products(rows, rows, True)


@shared
def combined(weights: Complexes, rows: Complexes) -> Complexes:
    """weights @ rows, in tiles of two by four. A row's last tile may overlap the one before."""
    n, depth = weights.shape
    columns = rows.shape[1]
    width = 2 * columns  # doubles in a row
    result = np.empty((n, columns), np.complex128)
    if columns < v.WIDTH:
        for i in range(n):
            for m in range(columns):
                result[i, m] = 0.0
                for j in range(depth):
                    result[i, m] += weights[i, j] * rows[j, m]
        return result
    for i in range(0, n, 2):
        i2 = i + (i + 1 < n)
        for start in range(0, width, 2 * v.WIDTH):
            m = start if start + 2 * v.WIDTH <= width else width - 2 * v.WIDTH
            # The rows summed with the weights' real parts (r) and imaginary parts (t).
            r11 = r12 = r21 = r22 = t11 = t12 = t21 = t22 = v.splat(0.0)
            for j in range(depth):
                b, b2 = v.load(rows, j * width + m), v.load(rows, j * width + m + v.WIDTH)
                at, at2 = 2 * (i * depth + j), 2 * (i2 * depth + j)
                x, y = v.load_splat(weights, at), v.load_splat(weights, at + 1)
                r11, r12 = v.fma(x, b, r11), v.fma(x, b2, r12)
                t11, t12 = v.fma(y, b, t11), v.fma(y, b2, t12)
                x, y = v.load_splat(weights, at2), v.load_splat(weights, at2 + 1)
                r21, r22 = v.fma(x, b, r21), v.fma(x, b2, r22)
                t21, t22 = v.fma(y, b, t21), v.fma(y, b2, t22)
            v.store(result, i * width + m, v.add(r11, v.swapped(v.conjugated(t11))))
            v.store(result, i * width + m + v.WIDTH, v.add(r12, v.swapped(v.conjugated(t12))))
            v.store(result, i2 * width + m, v.add(r21, v.swapped(v.conjugated(t21))))
            v.store(result, i2 * width + m + v.WIDTH, v.add(r22, v.swapped(v.conjugated(t22))))
    return result


@step
def multiply(matrix: Floats, vector: Floats, out: Floats) -> None:
    """out = vector @ matrix, for a matrix whose rows, like `out`, fill whole pairs of vectors."""
    width = matrix.shape[1]
    for j in range(0, width, 4 * v.WIDTH):
        # Two pairs at a time. A last pair without a partner is worked out twice.
        j2 = j + 2 * v.WIDTH if j + 2 * v.WIDTH < width else j
        a = b = c = d = v.splat(0.0)
        for i in range(len(matrix)):
            factor = v.load_splat(vector, i)
            a = v.fma(v.load(matrix, i * width + j), factor, a)
            b = v.fma(v.load(matrix, i * width + j + v.WIDTH), factor, b)
            c = v.fma(v.load(matrix, i * width + j2), factor, c)
            d = v.fma(v.load(matrix, i * width + j2 + v.WIDTH), factor, d)
        v.store(out, j, a)
        v.store(out, j + v.WIDTH, b)
        v.store(out, j2, c)
        v.store(out, j2 + v.WIDTH, d)


@shared
def factorise_positive(matrix: Floats) -> bool:
    """Gaussian elimination in place, from the last row up. False if a pivot is not positive.

    The multipliers take the places above the diagonal. Pivots go four at a time: first in their own
    four rows and columns, and then together in all that is left, which saves loads and stores.
    """
    n = len(matrix)
    for low in range((n - 1) & -v.WIDTH, -1, -v.WIDTH):
        is_whole = low + v.WIDTH <= n  # the first group may have fewer, which then go singly
        for k in range(min(low + v.WIDTH, n) - 1, low - 1, -1):
            if not matrix[k, k] > 0.0:
                return False
            scale = 1.0 / matrix[k, k]
            for i in range(k):
                factor = v.get(matrix, i * n + k) * scale
                v.put(matrix, i * n + k, factor)
                for j in range(low, k):
                    entry = v.get(matrix, i * n + j) - factor * v.get(matrix, k * n + j)
                    v.put(matrix, i * n + j, entry)
            for i in range(low if is_whole else 0, k):
                factors = v.load_splat(matrix, i * n + k)
                for j in range(0, low, v.WIDTH):
                    row = v.fms(factors, v.load(matrix, k * n + j), v.load(matrix, i * n + j))
                    v.store(matrix, i * n + j, row)
        for i in range(low if is_whole else 0):
            at = i * n + low
            a, b = v.load_splat(matrix, at), v.load_splat(matrix, at + 1)
            c, d = v.load_splat(matrix, at + 2), v.load_splat(matrix, at + 3)
            for j in range(0, low, v.WIDTH):
                row = v.fms(d, v.load(matrix, (low + 3) * n + j), v.load(matrix, i * n + j))
                row = v.fms(c, v.load(matrix, (low + 2) * n + j), row)
                row = v.fms(b, v.load(matrix, (low + 1) * n + j), row)
                v.store(matrix, i * n + j, v.fms(a, v.load(matrix, low * n + j), row))
    return True


@step
def substitute(factors: Floats, vector: Floats) -> bool:
    """Replace `vector` by x, after `factorise_positive`. False if x is not finite.

    A shorter vector stands for a matrix that was filled up with rows and columns of the identity.
    """
    n = len(vector)
    width = len(factors)
    for k in range(n - 1, 0, -1):
        known = v.get(vector, k)
        for i in range(k):
            v.put(vector, i, v.get(vector, i) - v.get(factors, i * width + k) * known)
    is_finite = True
    for k in range(n):
        known = v.get(vector, k) / v.get(factors, k * width + k)
        v.put(vector, k, known)
        is_finite &= known < np.inf
        for i in range(k + 1, n):
            v.put(vector, i, v.get(vector, i) - v.get(factors, i * width + k) * known)
    return is_finite


@shared
def solve_positive(matrix: Floats, vector: Floats) -> bool:
    """Solve matrix @ x = vector, for a matrix with no positive entry off its diagonal.

    x replaces `vector`, and the matrix is overwritten. With a positive right side, such a system
    has a positive solution exactly when every pivot is positive, so False means that no powers meet
    the targets. Elimination needs no row exchanges here.
    """
    return factorise_positive(matrix) and substitute(matrix, vector)
