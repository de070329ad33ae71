"""Sums of sinusoids: in time for Clarke's fading model, and in space for shadowing."""

import numpy as np

from hetnet_sim.kernels.jit import kernel
from hetnet_sim.kernels.jit import simd as v
from hetnet_sim.units import Complexes, Floats

# A double of this size has no bits for a fraction, so adding and subtracting it rounds a number.
ROUNDER = 1.5 * 2.0**52


@kernel
def advance_sinusoids(phasors: Floats, rotations: Floats, sums: Complexes) -> None:
    """Multiply the phasors by their rotations once for each slot, in place, and sum them.

    Channel entries come in groups of four. Both arrays are (groups, sinusoids, 8): the four real
    parts, and then the four imaginary parts. The `sums` are (slots, 4 · groups).
    A group goes through all the slots while it is in the processor's cache.
    """
    groups, sinusoids, _ = phasors.shape
    parts = np.empty(8)
    for group in range(groups):
        for slot in range(len(sums)):
            real_sum = imaginary_sum = v.splat(0.0)
            for at in range(8 * sinusoids * group, 8 * sinusoids * (group + 1), 8):
                x = v.load(phasors, at)
                y = v.load(phasors, at + 4)
                cosine = v.load(rotations, at)
                sine = v.load(rotations, at + 4)
                real = v.fms(y, sine, v.mul(x, cosine))
                imaginary = v.fma(x, sine, v.mul(y, cosine))
                v.store(phasors, at, real)
                v.store(phasors, at + 4, imaginary)
                real_sum = v.add(real_sum, real)
                imaginary_sum = v.add(imaginary_sum, imaginary)
            v.store(parts, 0, real_sum)
            v.store(parts, 4, imaginary_sum)
            for k in range(4):
                sums[slot, 4 * group + k] = complex(parts[k], parts[4 + k])


@kernel
def cosines_and_sines(phases: Floats) -> Floats:
    """(rows, 2 K): the cosines of each row of `phases` (rows, K), and then its sines.

    K must be a multiple of four. Each phase is reduced to within ±π. Taylor's series give the
    cosine and sine of an eighth of that, and the angle is then doubled three times.
    """
    rows, count = phases.shape
    one = v.splat(1.0)
    out = np.empty((rows, 2 * count))
    for row in range(rows):
        for k in range(0, count, v.WIDTH):
            cycles = v.mul(v.load(phases, row * count + k), v.splat(0.5 / np.pi))
            whole_cycles = v.sub(v.add(cycles, v.splat(ROUNDER)), v.splat(ROUNDER))
            x = v.mul(v.sub(cycles, whole_cycles), v.splat(np.pi / 4))
            square = v.mul(x, x)
            cosine = sine = one
            for n in range(12, 0, -2):
                cosine = v.fms(v.mul(square, v.splat(1.0 / (n * (n - 1)))), cosine, one)
                sine = v.fms(v.mul(square, v.splat(1.0 / (n * (n + 1)))), sine, one)
            sine = v.mul(sine, x)
            for _ in range(3):
                twice_sine = v.add(sine, sine)
                cosine, sine = v.fms(twice_sine, sine, one), v.mul(twice_sine, cosine)
            v.store(out, 2 * row * count + k, cosine)
            v.store(out, (2 * row + 1) * count + k, sine)
    return out
