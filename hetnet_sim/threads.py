"""Drops run on one BLAS thread: it is faster on small matrices, and always rounds alike."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (Numba's BLAS, which must be loaded before it can be limited)
from threadpoolctl import ThreadpoolController


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    pools = _pools()
    several = any(pool.num_threads > 1 for pool in pools.lib_controllers)
    return pools.limit(limits=1) if several else nullcontext()
