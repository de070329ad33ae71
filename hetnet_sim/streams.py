"""Random streams. Each has a name, so that using one never shifts another."""

from collections.abc import Callable

import numpy as np

Streams = Callable[[str], np.random.Generator]


def streams(seed: int, drop: int) -> Streams:
    def named(name: str) -> np.random.Generator:
        sequence = np.random.SeedSequence(seed, spawn_key=(drop, *name.encode()))
        return np.random.Generator(np.random.SFC64(sequence))

    return named
