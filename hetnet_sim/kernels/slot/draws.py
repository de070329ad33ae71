"""Random numbers: NumPy's own sequences, drawn several times as fast.

Those come from Marsaglia and Tsang's ziggurats, and Knuth's products for small Poisson means, over
Doty-Humphrey's SFC64. They are quick here because the generator's four words stay in registers.
Where the kernels cannot be used, each function calls NumPy, which is also its plain twin.
"""

import ctypes
from functools import lru_cache
from typing import Any

import numpy as np

from hetnet_sim.kernels.arrays import scaled
from hetnet_sim.kernels.jit import kernel, step, ziggurat
from hetnet_sim.kernels.jit.simd import put
from hetnet_sim.units import Complexes, Floats, Ints

Words = tuple[Any, Any, Any, Any]  # the state of SFC64

# Numba compiles a global array into the kernel, where it is quickest to read.
NORMAL_INSIDE, NORMAL_WIDTHS, NORMAL_HEIGHTS, NORMAL_TAIL, NORMAL_TAIL_SCALE = ziggurat.NORMAL
SIGNED_NORMAL_WIDTHS = np.concatenate([NORMAL_WIDTHS, -NORMAL_WIDTHS])
EXP_INSIDE, EXP_WIDTHS, EXP_HEIGHTS, EXP_TAIL, _ = ziggurat.EXPONENTIAL
LARGE_POISSON_MEAN = 10.0  # from which NumPy uses another method

# Shifts and masks are unsigned, because Numba does not keep a mix with signed integers unsigned.
ONE, THREE, NINE, ELEVEN, TWENTY_FOUR, FORTY = map(np.uint64, (1, 3, 9, 11, 24, 40))
LAYER_BITS = np.uint64(0xFF)
LAYER_AND_SIGN_BITS = np.uint64(0x1FF)
MANTISSA_BITS = np.uint64(2**52 - 1)
TAIL_SIGN_BIT = np.uint64(0x100)


@step
def _next(words: Words) -> tuple[Any, Words]:
    """One step of SFC64: 64 random bits, and the new state."""
    a, b, c, counter = words
    drawn = a + b + counter
    rotated = c << TWENTY_FOUR | c >> FORTY
    return drawn, (b ^ (b >> ELEVEN), c + (c << THREE), rotated + drawn, counter + ONE)


@step
def _uniform(words: Words) -> tuple[float, Words]:
    """A number in [0, 1), and the new state."""
    drawn, words = _next(words)
    return (drawn >> ELEVEN) * 2.0**-53, words


@kernel
def _fill_normal(state: Any, factors: Floats, out: Complexes) -> None:
    """Fill `out` for `complex_normal`, one real or imaginary part at a time."""
    words = (state[0], state[1], state[2], state[3])
    rows, columns = out.shape
    for row in range(rows):
        factor = factors[row % len(factors)]
        filled = 0
        while filled < 2 * columns:
            drawn, words = _next(words)
            layer = drawn & LAYER_BITS
            size = (drawn >> NINE) & MANTISSA_BITS
            x = np.int64(size) * SIGNED_NORMAL_WIDTHS[drawn & LAYER_AND_SIGN_BITS]
            if size >= NORMAL_INSIDE[layer]:
                chance, words = _uniform(words)
                if layer:  # at the layer's edge, x counts only if it lies under the curve
                    low = NORMAL_HEIGHTS[layer]
                    if (NORMAL_HEIGHTS[layer - ONE] - low) * chance + low >= np.exp(-0.5 * x * x):
                        continue
                else:  # the tail
                    while True:
                        beyond = -NORMAL_TAIL_SCALE * np.log1p(-chance)
                        chance, words = _uniform(words)
                        if -2.0 * np.log1p(-chance) > beyond * beyond:
                            break
                        chance, words = _uniform(words)
                    x = -(NORMAL_TAIL + beyond) if size & TAIL_SIGN_BIT else NORMAL_TAIL + beyond
            put(out, 2 * columns * row + filled, factor * (np.sqrt(0.5) * x))
            filled += 1
    state[0], state[1], state[2], state[3] = words


@kernel
def _fill_exponential(state: Any, means: Floats, out: Floats) -> None:
    """Fill each row of `out` with exponential numbers of these means."""
    words = (state[0], state[1], state[2], state[3])
    for row in range(len(out)):
        filled = 0
        while filled < len(means):
            drawn, words = _next(words)
            layer = (drawn >> THREE) & LAYER_BITS
            size = drawn >> ELEVEN
            x = np.int64(size) * EXP_WIDTHS[layer]
            if size >= EXP_INSIDE[layer]:
                chance, words = _uniform(words)
                low = EXP_HEIGHTS[layer]
                if not layer:  # the tail
                    x = EXP_TAIL - np.log1p(-chance)
                elif (EXP_HEIGHTS[layer - ONE] - low) * chance + low >= np.exp(-x):
                    continue
            out[row, filled] = means[filled] * x
            filled += 1
    state[0], state[1], state[2], state[3] = words


@kernel
def _fill_poisson(state: Any, means: Floats, out: Ints) -> bool:
    """Count how many uniform numbers can be multiplied before their product falls to e^−mean.

    False, with the generator unchanged, if a mean calls for NumPy's other method.
    """
    words = (state[0], state[1], state[2], state[3])
    for i in range(len(means)):
        if not 0.0 <= means[i] < LARGE_POISSON_MEAN:
            return False
        out[i] = -1 if means[i] else 0  # a mean of 0 draws nothing
        product = 1.0
        threshold = np.exp(-means[i])
        while means[i] and (product > threshold or out[i] < 0):
            chance, words = _uniform(words)
            product *= chance
            out[i] += 1
    state[0], state[1], state[2], state[3] = words
    return True


@lru_cache(64)
def _state(rng: np.random.Generator) -> Any:
    """The generator's own four words, not a copy; None where NumPy must do the drawing."""
    bits = rng.bit_generator
    if not (ziggurat.AVAILABLE and isinstance(bits, np.random.SFC64)):
        return None
    return np.ctypeslib.as_array((ctypes.c_uint64 * 4).from_address(bits.ctypes.state_address))


def complex_normal(
    rng: np.random.Generator, rows: int, columns: int, factors: Floats | None = None
) -> Complexes:
    """(rows, columns) independent CN(0, 1) entries, times the rows' `factors`, which repeat."""
    factors = np.ones(1) if factors is None else factors
    state = _state(rng)
    if state is None:
        parts = np.sqrt(0.5) * rng.standard_normal((rows, 2 * columns))
        return (np.resize(factors, rows)[:, None] * parts).view(complex)
    drawn = np.empty((rows, columns), complex)
    _fill_normal(state, factors, drawn)
    return drawn


def exponential(rng: np.random.Generator, count: int, means: Floats) -> Floats:
    """(count, *means.shape) independent exponential numbers with these means."""
    state = _state(rng)
    if state is None:
        return means * rng.standard_exponential((count, *means.shape))
    drawn = np.empty((count, means.size))
    _fill_exponential(state, means.ravel(), drawn)
    return drawn.reshape(count, *means.shape)


def poisson(rng: np.random.Generator, means: Floats) -> Ints:
    """An independent Poisson number for each of the `means` (N,)."""
    state = _state(rng)
    drawn = np.empty(len(means), np.int64)
    if state is not None and _fill_poisson(state, means, drawn):
        return drawn
    return rng.poisson(means)


def scaled_rows(matrices: Complexes, factors: Floats) -> Complexes:
    """Row i of each of the matrices (T, N, M) times factors[i]."""
    result = np.empty(matrices.shape, complex)
    _scale_rows(np.ascontiguousarray(matrices), factors, result)
    return result


@kernel
def _scale_rows(matrices: Complexes, factors: Floats, result: Complexes) -> None:
    slots, rows, columns = matrices.shape
    for slot in range(slots):
        for i in range(rows):
            factor = factors[i % len(factors)]
            for m in range(columns):
                result[slot, i, m] = scaled(matrices[slot, i, m], factor)
