"""The package versions that a run records, and those that must not change within it."""

from collections.abc import Iterator
from functools import cache
from importlib.metadata import version

from hetnet_sim._version import __version__

# A change in any of these may change a random stream or a rounding.
NUMERICAL = ("hetnet-sim", "numpy", "scipy", "numba")


@cache
def versions() -> dict[str, str]:
    others = (*NUMERICAL[1:], "simpy", "pyarrow")
    return {"hetnet-sim": __version__} | {name: version(name) for name in others}


def mismatches(wanted: dict[str, str]) -> Iterator[tuple[str, str | None, str]]:
    """Each package that differs here, with the version wanted and the version found."""
    for name in NUMERICAL:
        if wanted.get(name) != versions()[name]:
            yield name, wanted.get(name), versions()[name]
