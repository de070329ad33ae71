"""Sums of turning phasors, for Clarke's model."""

import numpy as np

from hetnet_sim.solvers.kernels import lanes as v
from hetnet_sim.solvers.kernels.jit import kernel
from hetnet_sim.units import Floats


@kernel
def turn_and_sum(waves: Floats, turns: Floats, slots: int) -> Floats:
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
