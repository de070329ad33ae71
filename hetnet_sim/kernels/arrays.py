"""Small vector operations that compile much faster than Numba's versions of NumPy's."""

from typing import Any

import numpy as np

from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.units import Bools, Floats, Ints


@step
def squared(z: complex) -> float:
    """|z|²"""
    return z.real * z.real + z.imag * z.imag


@step
def scaled(z: complex, factor: float) -> complex:
    """z * factor, which Numba would work out as a product of two complex numbers."""
    return complex(z.real * factor, z.imag * factor)


@step
def total(values: Floats) -> float:
    """The sum, taken in order."""
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@step
def rescale(values: Floats, wanted_total: float) -> None:
    """Scale the values in place, so that they have this sum."""
    factor = wanted_total / total(values)
    for i in range(len(values)):
        values[i] *= factor


@step
def assign(destination: Floats, source: Floats) -> None:
    """destination[: len(source)] = source"""
    for i in range(len(source)):
        destination[i] = source[i]


@step
def largest(values: Floats) -> int:
    """The first position of the largest value; 0 if there are no values."""
    best = 0
    most = values[0] if len(values) else 0.0
    for i in range(1, len(values)):
        if values[i] > most:
            best = i
            most = values[i]
    return best


@step
def lead(values: Floats) -> float:
    """How far the runner-up lies below the largest of positive values, as a fraction of it."""
    most = runner_up = 0.0
    for i in range(len(values)):
        if values[i] > runner_up:
            runner_up = most if values[i] > most else values[i]
            most = values[i] if values[i] > most else most
    return 1.0 - runner_up / most


@step
def take(values: Floats, positions: Ints) -> Floats:
    """values[positions]"""
    result = np.empty(len(positions))
    for i in range(len(positions)):
        result[i] = values[positions[i]]
    return result


@step
def without(values: Any, position: int) -> Any:
    """A copy that lacks the value at this position."""
    result = np.empty(len(values) - 1, values.dtype)
    for i in range(len(result)):
        result[i] = values[i if i < position else i + 1]
    return result


@step
def appended(values: Any, last: Any) -> Any:
    """A copy with one more value at its end."""
    result = np.empty(len(values) + 1, values.dtype)
    for i in range(len(values)):
        result[i] = values[i]
    result[len(values)] = last
    return result


def masked(values: Floats, kept: Bools) -> Floats:
    """(N,) values * kept, which NumPy is slow at, since it first converts the flags."""
    result = np.empty(len(values))
    _fill_masked(values, kept, result)
    return result


@kernel
def _fill_masked(values: Floats, kept: Bools, result: Floats) -> None:
    for i in range(len(values)):
        result[i] = values[i] * kept[i]


@kernel
def follow_mean(means: Floats, values: Floats, window: float) -> None:
    """One step of running means, in place: mean += (value − mean) / window."""
    for i in range(len(means)):
        means[i] += (values[i] - means[i]) / window


@kernel
def first_outside(values: Floats, low: float, high: float, zero_allowed: bool) -> int:
    """The position of the first value that is out of range or NaN; −1 if there is none."""
    for i in range(len(values)):
        if not (low <= values[i] <= high or (zero_allowed and values[i] == 0.0)):
            return i
    return -1


@kernel
def drifted(now: Floats, then: Floats, factor: float) -> bool:
    """Whether the length changed, or any value by more than the factor. To or from 0 counts."""
    moved = len(now) != len(then)
    for i in range(0 if moved else len(now)):
        moved |= now[i] > then[i] * factor or then[i] > now[i] * factor
    return moved
