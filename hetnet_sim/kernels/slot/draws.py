"""Random numbers: NumPy's own sequences, drawn several times as fast.

Those come from Marsaglia and Tsang's ziggurats, and Knuth's products for small Poisson means, over
Doty-Humphrey's SFC64. They are quick here because the generator's four words stay in registers.
"""

import ctypes
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from numba.np.random import _constants as ziggurat

from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.jit.simd import put
from hetnet_sim.units import Complexes, Floats, Ints

Words = tuple[Any, Any, Any, Any]
# For each layer: the draws that lie wholly under the curve, the width of a unit, and the height.
SURE, WIDTHS, HEIGHTS = ziggurat.ki_double, ziggurat.wi_double, ziggurat.fi_double
SIGNED_WIDTHS = np.concatenate([WIDTHS, -WIDTHS])
TAIL, TAIL_SCALE = ziggurat.ziggurat_nor_r, ziggurat.ziggurat_nor_inv_r
SURE_DECAY, DECAY_WIDTHS, DECAY_HEIGHTS = ziggurat.ke_double, ziggurat.we_double, ziggurat.fe_double
DECAY_TAIL, SMALL_MEAN = ziggurat.ziggurat_exp_r, 10.0
UNSIGNED = np.uint64
ONE, THREE, NINE, ELEVEN, TURN, BACK = map(UNSIGNED, (1, 3, 9, 11, 24, 40))
LAYER, SIGNED_LAYER, MANTISSA, TAIL_SIGN = map(UNSIGNED, (0xFF, 0x1FF, 2**52 - 1, 0x100))


@step
def _next(words: Words) -> tuple[Any, Words]:
    a, b, c, count = words
    drawn = a + b + count
    return drawn, (
        b ^ (b >> ELEVEN),
        c + (c << THREE),
        (c << TURN | c >> BACK) + drawn,
        count + ONE,
    )


@step
def _uniform(words: Words) -> tuple[float, Words]:
    drawn, words = _next(words)
    return (drawn >> ELEVEN) * 2.0**-53, words


@kernel
def _fill_normal(state: Any, factors: Floats, out: Complexes) -> None:
    words, (rows, columns) = (state[0], state[1], state[2], state[3]), out.shape
    for row in range(rows):
        factor, filled = factors[row % len(factors)], 0
        while filled < 2 * columns:
            drawn, words = _next(words)
            layer, size = drawn & LAYER, (drawn >> NINE) & MANTISSA
            x = np.int64(size) * SIGNED_WIDTHS[drawn & SIGNED_LAYER]
            if size >= SURE[layer]:
                chance, words = _uniform(words)
                if layer:
                    height = (HEIGHTS[layer - ONE] - HEIGHTS[layer]) * chance + HEIGHTS[layer]
                    if height >= np.exp(-0.5 * x * x):
                        continue
                else:
                    while True:
                        beyond = -TAIL_SCALE * np.log1p(-chance)
                        chance, words = _uniform(words)
                        if -2.0 * np.log1p(-chance) > beyond * beyond:
                            break
                        chance, words = _uniform(words)
                    x = -(TAIL + beyond) if size & TAIL_SIGN else TAIL + beyond
            put(out, 2 * columns * row + filled, factor * (np.sqrt(0.5) * x))
            filled += 1
    state[0], state[1], state[2], state[3] = words


@kernel
def _fill_exponential(state: Any, means: Floats, out: Floats) -> None:
    words = (state[0], state[1], state[2], state[3])
    for row in range(len(out)):
        filled = 0
        while filled < len(means):
            drawn, words = _next(words)
            layer, size = (drawn >> THREE) & LAYER, drawn >> ELEVEN
            x = np.int64(size) * DECAY_WIDTHS[layer]
            if size >= SURE_DECAY[layer]:
                chance, words = _uniform(words)
                height = DECAY_HEIGHTS[layer]
                if not layer:
                    x = DECAY_TAIL - np.log1p(-chance)
                elif (DECAY_HEIGHTS[layer - ONE] - height) * chance + height >= np.exp(-x):
                    continue
            out[row, filled] = means[filled] * x
            filled += 1
    state[0], state[1], state[2], state[3] = words


@kernel
def _fill_poisson(state: Any, means: Floats, out: Ints) -> bool:
    """False, with nothing drawn, if a mean calls for NumPy's other method."""
    words = (state[0], state[1], state[2], state[3])
    for i in range(len(means)):
        if not 0.0 <= means[i] < SMALL_MEAN:
            return False
        out[i], product, least = -1 if means[i] else 0, 1.0, np.exp(-means[i])
        while means[i] and (product > least or out[i] < 0):
            chance, words = _uniform(words)
            out[i], product = out[i] + 1, product * chance
    state[0], state[1], state[2], state[3] = words
    return True


@lru_cache(64)
def _state(rng: np.random.Generator) -> Any:
    """The generator's own words, not a copy; None for another kind of generator."""
    bits = rng.bit_generator
    if not isinstance(bits, np.random.SFC64) or numba.config.DISABLE_JIT:
        return None
    return np.ctypeslib.as_array((ctypes.c_uint64 * 4).from_address(bits.ctypes.state_address))


def complex_normal(
    rng: np.random.Generator, rows: int, columns: int, factors: Floats | None = None
) -> Complexes:
    """Independent entries with a mean square of 1, times the rows' `factors`, which repeat."""
    factors = np.ones(1) if factors is None else factors
    if (state := _state(rng)) is None:
        parts = np.sqrt(0.5) * rng.standard_normal((rows, 2 * columns))
        return (np.resize(factors, rows)[:, None] * parts).view(complex)
    _fill_normal(state, factors, drawn := np.empty((rows, columns), complex))
    return drawn


def exponential(rng: np.random.Generator, count: int, means: Floats) -> Floats:
    """`count` arrays of independent numbers with these means."""
    if (state := _state(rng)) is None:
        return means * rng.standard_exponential((count, *means.shape))
    _fill_exponential(state, means.ravel(), drawn := np.empty((count, means.size)))
    return drawn.reshape(count, *means.shape)


def poisson(rng: np.random.Generator, means: Floats) -> Ints:
    state, drawn = _state(rng), np.empty(len(means), np.int64)
    return drawn if state is not None and _fill_poisson(state, means, drawn) else rng.poisson(means)


def scaled_rows(matrices: Complexes, factors: Floats) -> Complexes:
    """Row i of each of the matrices (T, N, M) times factors[i]."""
    return (matrices.view(float) * factors[:, None]).view(complex)
