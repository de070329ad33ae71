"""Conversions between the units that users write and the linear SI used inside."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

THERMAL_NOISE_DBM_PER_HZ = -173.98
LIGHT_SPEED_MPS = 299_792_458.0


def from_db(decibels: Any) -> Any:
    return 10.0 ** (decibels / 10.0)


def to_db(ratio: Any) -> Any:
    with np.errstate(divide="ignore"):
        return 10.0 * np.log10(ratio)


def dbm_to_watts(dbm: float) -> float:
    return from_db(dbm - 30.0)


def noise_watts(bandwidth_hz: float, noise_figure_db: float) -> float:
    return dbm_to_watts(THERMAL_NOISE_DBM_PER_HZ + noise_figure_db) * bandwidth_hz


def slot_at(seconds: float, slot_s: float) -> int:
    """The first slot that starts at or after this time."""
    return int(np.ceil(seconds / slot_s - 1e-6))


def stacked(arrays: list[Any]) -> Any:
    """`np.stack`, at no cost for one array."""
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)
