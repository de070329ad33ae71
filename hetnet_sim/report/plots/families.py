"""Which key of a sweep goes on the x axis, and which points make one curve."""

import json
from collections.abc import Mapping
from typing import Any

from hetnet_sim.errors import InputError
from hetnet_sim.studies.sweeps.results import Sweep

Settings = dict[str, Any]
# The keys that set how much is offered to a network that stays the same, or their beginnings.
LOAD_KEYS = (
    "traffic.rate_mbps", "traffic.files_per_s", "traffic.file_size_mb", "traffic.scale",
    "traffic.min_sinr_db", "traffic.max_sinr_db", "traffic.sinr_levels_db", "traffic.on_s",
    "traffic.off_s", "traffic.cap_mbps", "users.per_sap", "model.traffic.", "model.arrivals.",
)  # fmt: skip


def is_numeric(values: list[Any]) -> bool:
    """Whether the values can stand on a numeric axis."""
    return all(type(value) in (int, float) for value in values)


def distinct(values: list[Any]) -> list[Any]:
    """Values may be lists, which a set cannot hold."""
    return [value for place, value in enumerate(values) if value not in values[:place]]


def default_key(grid: dict[str, list[Any]]) -> str:
    """The first key that varies, a numeric one if there is any."""
    return max(grid, key=lambda key: (len(grid[key]) > 1, is_numeric(grid[key])))


def checked_axis(
    sweep: Sweep, x: str | None, where: Mapping[str, Any] | None
) -> tuple[str, Settings]:
    """The key for the x axis and the settings that are held fixed, checked against the grid."""
    fixed = dict(where or {})
    x = x or default_key({k: v for k, v in sweep.grid.items() if k not in fixed} or sweep.grid)
    for key in (x, *fixed):
        if key not in sweep.grid:
            raise InputError(f"the sweep does not vary {key!r}, only {', '.join(sweep.grid)}")
    for key, value in fixed.items():
        if value not in sweep.grid[key]:
            raise InputError(f"the sweep has no {key} = {value!r}, only {sweep.grid[key]}")
    return x, fixed


def families(sweep: Sweep, x: str, where: Settings) -> list[tuple[Settings, list[int]]]:
    """The points that `where` allows, grouped by their settings of the remaining keys."""
    found: dict[str, tuple[Settings, list[int]]] = {}
    free = [key for key in sweep.grid if key not in (x, *where) and len(sweep.grid[key]) > 1]
    for number, point in enumerate(sweep._index.points):
        if all(point.settings[key] == value for key, value in where.items()):
            rest = {key: point.settings[key] for key in free}
            found.setdefault(json.dumps(rest), (rest, []))[1].append(number)
    return list(found.values())
