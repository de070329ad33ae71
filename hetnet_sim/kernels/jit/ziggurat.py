"""The tables behind NumPy's normal and exponential numbers, from Numba's private copy of them."""

from typing import Any, NamedTuple

import numba
import numpy as np

from hetnet_sim.kernels.jit.fallback import warn_once
from hetnet_sim.units import Floats

LAYERS = 256


class Ziggurat(NamedTuple):
    """A density, covered by a stack of layers of equal area. Each array has an entry for each."""

    inside: Any  # an integer draw below this lies wholly under the curve
    widths: Floats  # of one unit of that integer
    heights: Floats  # the density at the layer's edge
    tail_start: float  # where the lowest layer gives way to the tail
    tail_scale: float  # the mean of the exponential numbers that the tail is drawn from


class Tables(NamedTuple):
    normal: Ziggurat
    exponential: Ziggurat


def _from_numba() -> Tables:
    from numba.np.random import _constants as private

    normal = Ziggurat(
        private.ki_double,
        private.wi_double,
        private.fi_double,
        private.ziggurat_nor_r,
        private.ziggurat_nor_inv_r,
    )
    exponential = Ziggurat(
        private.ke_double, private.we_double, private.fe_double, private.ziggurat_exp_r, 1.0
    )
    for each in (normal, exponential):
        if not each.inside.shape == each.widths.shape == each.heights.shape == (LAYERS,):
            raise ValueError(f"the ziggurat tables do not have {LAYERS} layers")
    return Tables(normal, exponential)


def _load() -> Tables | None:
    """None if compilation is off, or this Numba lacks the tables."""
    if numba.config.DISABLE_JIT:
        return None
    try:
        return _from_numba()
    except Exception as error:
        warn_once(error)
        return None


_TABLES = _load()
AVAILABLE = _TABLES is not None
# Without the tables, the kernels that read them are never called.
_EMPTY = Ziggurat(np.empty(0, np.uint64), np.empty(0), np.empty(0), 0.0, 0.0)
NORMAL, EXPONENTIAL = _TABLES or (_EMPTY, _EMPTY)
