"""What an experiment is given: a seed, sample sizes, and processes to work in."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg  # noqa: F401  (Numba's BLAS, which must be loaded before it can be limited)
from threadpoolctl import threadpool_limits

from hetnet_sim.kernels.slot.draws import complex_normal
from hetnet_sim.runner.pool import local_executor
from hetnet_sim.streams import streams
from hetnet_sim.units import Complexes, Floats

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class Sizes(NamedTuple):
    """Samples within a layout are the paper's. Layouts are more, to narrow our intervals."""

    convergence_channels: int = 200
    timed_channels: int = 20
    large_layouts: int = 20
    large_channels: int = 100
    sweep_layouts: int = 60
    sweep_slots: int = 60
    table_layouts: int = 600
    table_slots: int = 20
    curve_layouts: int = 120


FULL = Sizes()
QUICK = Sizes(
    convergence_channels=8,
    timed_channels=3,
    large_layouts=4,
    large_channels=8,
    sweep_layouts=6,
    sweep_slots=10,
    table_layouts=20,
    curve_layouts=8,
)


class Plan(NamedTuple):
    seed: int = 0
    sizes: Sizes = FULL
    map: Map = map  # keeps order, so that results do not depend on the number of workers

    def stream(self, name: str, number: int) -> np.random.Generator:
        return streams(self.seed, number)(f"paper-{name}")


def rayleigh(rng: np.random.Generator, gains: Floats, antennas: int) -> Complexes:
    """One channel with these large-scale gains, for the experiments that have no cell."""
    return complex_normal(rng, len(gains), antennas) * np.sqrt(gains)[:, None]


@contextmanager
def worker_map(workers: int) -> Iterator[Map]:
    """One set of processes for all experiments: starting one takes longer than most tasks."""
    with threadpool_limits(1), tempfile.TemporaryDirectory(prefix="hetnet-sim-") as scratch:
        if workers == 1:
            yield map
            return
        # A worker that is stopped cannot remove its temporary traces, so they go in our folder.
        executor = local_executor(workers, TMPDIR=scratch)

        def shared(function: Callable[[Any], Any], tasks: Iterable[Any]) -> list[Any]:
            futures = [executor.submit(function, task) for task in tasks]
            return [future.result() for future in futures]

        try:
            yield shared
        finally:
            executor.shutdown(kill_workers=True)
