"""Sums of waves: in time for Clarke's model, and in space for shadowing."""

import numpy as np

from hetnet_sim.kernels.jit import kernel
from hetnet_sim.kernels.jit import simd as v
from hetnet_sim.units import Floats

ROUNDER = 1.5 * 2.0**52  # adding this leaves no fraction


@kernel
def advance_sinusoids(waves: Floats, turns: Floats, slots: int) -> Floats:
    """Turn the waves once for each slot, in place, and return each entry's sum (slots, groups, 8).

    Both arrays are (groups, sinusoids, 8): four entries' real parts, and then their imaginary
    parts. A group goes through all the slots while it is in the processor's cache.
    """
    (groups, sinusoids, _), zero = waves.shape, v.splat(0.0)
    sums = np.empty((slots, groups, 8))
    for group in range(groups):
        for slot in range(slots):
            real = imaginary = zero
            for at in range(8 * sinusoids * group, 8 * sinusoids * (group + 1), 8):
                x, y = v.load(waves, at), v.load(waves, at + 4)
                c, s = v.load(turns, at), v.load(turns, at + 4)
                x, y = v.fms(y, s, v.mul(x, c)), v.fma(x, s, v.mul(y, c))
                v.store(waves, at, x)
                v.store(waves, at + 4, y)
                real, imaginary = v.add(real, x), v.add(imaginary, y)
            v.store(sums, 8 * (slot * groups + group), real)
            v.store(sums, 8 * (slot * groups + group) + 4, imaginary)
    return sums


@kernel
def cosines_and_sines(phases: Floats) -> Floats:
    """For rows that fill whole lanes: each row's cosines, and then its sines.

    Taylor's series give them at an eighth of the reduced angle, which is then doubled thrice.
    """
    (rows, count), one = phases.shape, v.splat(1.0)
    out = np.empty((rows, 2 * count))
    for row in range(rows):
        for k in range(0, count, v.WIDTH):
            turns = v.mul(v.load(phases, row * count + k), v.splat(0.5 / np.pi))
            turns = v.sub(turns, v.sub(v.add(turns, v.splat(ROUNDER)), v.splat(ROUNDER)))
            x = v.mul(turns, v.splat(np.pi / 4))
            square, cosine, sine = v.mul(x, x), one, one
            for n in range(12, 0, -2):
                cosine = v.fms(v.mul(square, v.splat(1.0 / (n * (n - 1)))), cosine, one)
                sine = v.fms(v.mul(square, v.splat(1.0 / (n * (n + 1)))), sine, one)
            sine = v.mul(sine, x)
            for _ in range(3):
                twice = v.add(sine, sine)
                cosine, sine = v.fms(twice, sine, one), v.mul(twice, cosine)
            v.store(out, 2 * row * count + k, cosine)
            v.store(out, (2 * row + 1) * count + k, sine)
    return out
