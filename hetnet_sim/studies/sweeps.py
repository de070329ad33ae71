"""A sweep directory: a run for each point of a grid, and one tidy table of them all.

sweep.json               the base scenario, the grid, and each point's settings and error
scenario.toml, table.csv
points/NAME/             an ordinary run directory
"""

import json
import math
import os
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import BaseModel, Field

from hetnet_sim.errors import InputError
from hetnet_sim.scenario.loader import from_tree
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies import metrics, sweep_notes
from hetnet_sim.studies.intervals import divide
from hetnet_sim.studies.readings import Doubt
from hetnet_sim.studies.run import Names, Run
from hetnet_sim.traces.directory import OwnCode, read_index
from hetnet_sim.traces.schema import FORMAT_VERSION

KIND, INDEX = "hetnet-sim sweep", "sweep.json"
_CURED_BY_DROPS = (Doubt.RARE, Doubt.FEW_USERS, Doubt.MEMORY, Doubt.DRIFT)


class Point(BaseModel):
    name: Annotated[str, Field(pattern=r"^[0-9a-f]{16}$")]
    settings: dict[str, Any]
    error: str | None = None
    trace: str | None = None  # the lines of the user's code that raised it


class Index(BaseModel):
    kind: str = KIND
    format_version: int = FORMAT_VERSION
    scenario: dict[str, Any]
    policies: list[str]
    own: OwnCode = OwnCode()
    grid: dict[str, list[Any]]
    precision: float | None
    metric: str
    max_drops: int
    points: list[Point]


def relative_width(run: Run, metric: str) -> float:
    """The widest half-interval among the policies, as a fraction of its value."""
    if any(each[metric].doubt in _CURED_BY_DROPS for each in run._readings.values()):
        return math.inf
    estimates = [each.estimate(metric) for each in run._readings.values()]
    widths = [e.half_width and float(divide(e.half_width, abs(e.value))) for e in estimates]
    return max(math.inf if math.isnan(width) else width for width in widths)


class Sweep:
    """A sweep directory. Get one from `sweep` or `open_sweep`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().absolute()
        self._index: Index = read_index(self.path / INDEX, KIND, Index)
        self.scenario: Scenario = from_tree(self._index.scenario)
        self.policies: list[str] = self._index.policies
        self.grid: dict[str, list[Any]] = self._index.grid
        self._reused = ""  # what the call that made this object found already there
        self._runs: dict[int, Run] = {}
        # Why each unfinished point is so, by its number.
        self.failures: dict[int, str] = {}
        for number, point in enumerate(self._index.points):
            started = (self.path / "points" / point.name / "manifest.json").exists()
            if point.error or not (started and self.run(number).complete):
                self.failures[number] = point.error or "not finished"

    def _chosen(self, names: Names) -> list[str]:
        return metrics.chosen(names, self.scenario, self._index.own.metrics)

    def run(self, point: int) -> Run:
        """The run of the point with this number in `table`."""
        if point not in range(len(self._index.points)):
            raise InputError(
                f"point = {point!r}: the points are 0 to {len(self._index.points) - 1}"
            )
        if point not in self._runs:
            self._runs[point] = Run(self.path / "points" / self._index.points[point].name)
        return self._runs[point]

    @cached_property
    def _table(self) -> pd.DataFrame:
        rows = []
        for number, point in enumerate(self._index.points):
            if number not in self.failures:
                run = self.run(number)
                values = [
                    json.dumps(v) if isinstance(v, list | dict) else v
                    for v in point.settings.values()
                ]
                # A point's own names hold the arguments that are swept; the table's do not.
                for policy, readings in zip(self.policies, run._readings.values(), strict=True):
                    for name in run._chosen(None):
                        figures = readings[name][:3]
                        rows.append(
                            (number, *values, run.scenario.run.drops, policy, name, *figures)
                        )
        columns = ["point", *self.grid, "drops", "policy", "metric", "value", "low", "high"]
        return pd.DataFrame(rows, columns=columns)

    def table(self) -> pd.DataFrame:
        """One row for each finished point, policy and metric, with its 95% interval."""
        return self._table.copy()

    def notes(self, metrics: Names = None) -> list[str]:
        """Failed points, points short of their precision, idle keys, and the runs' own notes."""
        index, notes, runs = self._index, [self._reused] if self._reused else [], {}
        for number, point in enumerate(index.points):
            if number in self.failures:
                notes.append(f"Point {number} {point.settings} is missing: {self.failures[number]}")
                notes += point.trace.splitlines() if point.trace else []
                continue
            run = runs[number] = self.run(number)
            if index.precision and (width := relative_width(run, index.metric)) > index.precision:
                reached = f"reached ±{width:.2%}" if width < math.inf else "has no interval"
                notes.append(f"Point {number} {reached}, not ±{index.precision:.2%}.")
        points = [(index.points[number].settings, run._samples) for number, run in runs.items()]
        notes += sweep_notes.key_effects(points, list(self.grid))
        notes += sweep_notes.merged({number: run._notes(metrics) for number, run in runs.items()})
        return list(dict.fromkeys(notes))


def open_sweep(path: str | os.PathLike[str]) -> Sweep:
    """Open a sweep directory. Nothing in it is executed."""
    return Sweep(path)


def open_study(path: Path) -> Run | Sweep:
    return Sweep(path) if (path / INDEX).exists() else Run(path)
