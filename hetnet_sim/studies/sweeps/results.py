"""A sweep directory: a run for each point of a grid, and one tidy table of them all.

sweep.json               the base scenario, the grid, and each point's settings and error
scenario.toml, table.csv
points/NAME/             an ordinary run directory
"""

import json
import math
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import BaseModel, Field

from hetnet_sim.errors import InputError
from hetnet_sim.scenario.loader import from_tree
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies import formats
from hetnet_sim.studies.diagnostics.notes import Note
from hetnet_sim.studies.display import Displayed, Grid
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics import comparisons, metrics
from hetnet_sim.studies.statistics.intervals import divide
from hetnet_sim.studies.statistics.readings import Doubt
from hetnet_sim.studies.stored_run import Names
from hetnet_sim.studies.sweeps import sweep_notes
from hetnet_sim.traces.directory import RUN_CONTENTS, OwnCode, RunDirectory, read_index
from hetnet_sim.traces.files import read_json
from hetnet_sim.traces.output import REPORTS, Contents, OutputFolder
from hetnet_sim.traces.schema import FORMAT_VERSION
from hetnet_sim.traces.signatures import is_plot

KIND = "hetnet-sim sweep"
INDEX = "sweep.json"
SIZING_FILE = "size.json"
POINT_NAME = "[0-9a-f]{16}"
_CURED_BY_DROPS = (Doubt.RARE, Doubt.FEW_USERS, Doubt.CORRELATED, Doubt.DRIFT)


class Point(BaseModel):
    """What sweep.json records of one point."""

    name: Annotated[str, Field(pattern=f"^{POINT_NAME}$")]
    settings: dict[str, Any]
    error: str | None = None
    trace: str | None = None  # the lines of the user's code that raised it


class Index(BaseModel):
    """The content of sweep.json."""

    kind: str = KIND
    format_version: int = FORMAT_VERSION
    scenario: dict[str, Any]
    policies: list[str]
    named_for: list[str] | None = None  # the scenario's policies when the points were named
    own: OwnCode = OwnCode()
    grid: dict[str, list[Any]]
    precision: float | None
    metric: str
    max_drops: int
    points: list[Point]


def is_sizing(path: Path) -> bool:
    """Whether the file is an answer that `size` wrote."""
    try:
        return read_json(path).keys() >= {"key", "goal", "tried"}
    except InputError:
        return False


def sweep_output(path: Path) -> OutputFolder:
    """A sweep directory as a place to write."""
    contents = Contents(
        files=(r"scenario\.toml", r"table\.csv"),
        signed={**REPORTS, "curves.png": is_plot, "curves.pdf": is_plot, SIZING_FILE: is_sizing},
        folders={"points": Contents(folders={POINT_NAME: RUN_CONTENTS})},
        index=INDEX,
    )
    return OutputFolder(path, "sweep", contents, lambda file: bool(read_index(file, KIND, Index)))


def relative_width(run: Run, metric: str) -> float:
    """The widest half-interval among the policies, as a fraction of its value."""
    if any(each[metric].doubt in _CURED_BY_DROPS for each in run._readings.values()):
        return math.inf
    estimates = [each.estimate(metric) for each in run._readings.values()]
    widths = [e.half_width and float(divide(e.half_width, abs(e.value))) for e in estimates]
    return max(math.inf if math.isnan(width) else width for width in widths)


class Sweep(Displayed):
    """A sweep directory. Get one from `sweep` or `open_sweep`."""

    _call_notes: Sequence[str] = ()  # on what the call that made this object found or did

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().absolute()
        self._index: Index = read_index(self.path / INDEX, KIND, Index)
        self.scenario: Scenario = from_tree(self._index.scenario)
        self.policies: list[str] = self._index.policies
        self.grid: dict[str, list[Any]] = self._index.grid
        self._runs: dict[int, Run] = {}
        # Why each unfinished point is so, by its number.
        self.failures: dict[int, str] = {}
        for number, point in enumerate(self._index.points):
            if point.error or not self._is_finished(number):
                self.failures[number] = point.error or "not finished"

    def _is_finished(self, number: int) -> bool:
        folder = RunDirectory(self.path / "points" / self._index.points[number].name)
        if not folder.manifest_file.exists() or folder.merged.manifest_file.exists():
            return False
        return self.run(number).complete and len(self.run(number).policies) == len(self.policies)

    def _finished(self) -> dict[int, Run]:
        return {n: self.run(n) for n in range(len(self._index.points)) if n not in self.failures}

    def _values(self, number: int) -> list[Any]:
        """A point's settings as the cells of a table."""
        values = self._index.points[number].settings.values()
        return [json.dumps(v) if isinstance(v, list | dict) else v for v in values]

    def _shown(self) -> tuple[str, Grid, int, list[str]]:
        metric = self._index.metric
        keys = list(self.grid)
        title = f"Sweep {self.scenario.name!r} at {self.path}: {metrics.METRICS[metric].heading}"
        return title, formats.sweep_grid(self._table, keys, metric), len(keys), self.notes([metric])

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
        for number, run in self._finished().items():
            place = (number, *self._values(number), run.scenario.run.drops)
            # A point's own names hold the arguments that are swept; the table's do not.
            for policy, readings in zip(self.policies, run._readings.values(), strict=True):
                rows += [(*place, policy, name, *readings[name][:3]) for name in run._chosen(None)]
        columns = ["point", *self.grid, "drops", "policy", "metric", "value", "low", "high"]
        return pd.DataFrame(rows, columns=columns)

    def table(self) -> pd.DataFrame:
        """One row for each finished point, policy and metric, with its 95% confidence interval."""
        return self._table.copy()

    def _comparisons(self, baseline: str | None, names: Names) -> dict[int, pd.DataFrame]:
        baseline = comparisons.check_comparable(self.policies, baseline, "sweep")
        found = {}
        names = self._chosen(names) if names else None
        for number, run in self._finished().items():
            plain = dict(zip(run.policies, self.policies, strict=True))
            rows = run.compare(run.policies[self.policies.index(baseline)], names)
            found[number] = rows.assign(policy=rows["policy"].map(plain), baseline=baseline)
        return found

    def _compared(self, baseline: str | None, names: Names) -> pd.DataFrame:
        rows = [
            (number, *self._values(number), self.run(number).scenario.run.drops, *row)
            for number, table in self._comparisons(baseline, names).items()
            for row in table.itertuples(index=False)
        ]
        return pd.DataFrame(rows, columns=["point", *self.grid, "drops", *comparisons.COLUMNS])

    def compare(self, baseline: str | None = None, metrics: Names = None) -> pd.DataFrame:
        """`Run.compare` at each finished point, with a column for each key of the grid."""
        return self._compared(baseline, metrics).drop(columns=["point", "drops"])

    def _comparison_notes(self, baseline: str | None, names: Names) -> list[str]:
        tables = self._comparisons(baseline, names)
        return self._with_sweep_notes(
            {n: self.run(n)._comparison_notes(t) for n, t in tables.items()}
        )

    def _with_sweep_notes(self, by_point: dict[int, list[Note]]) -> list[str]:
        index = self._index
        notes = list(self._call_notes)
        for number, point in enumerate(index.points):
            if number in self.failures:
                notes.append(f"Point {number} {point.settings} is missing: {self.failures[number]}")
                notes += point.trace.splitlines() if point.trace else []
            elif index.precision:
                width = relative_width(self.run(number), index.metric)
                reached = f"reached ±{width:.2%}" if width < math.inf else "has no interval"
                short = f"Point {number} {reached}, not ±{index.precision:.2%}."
                notes += [short] * (width > index.precision)
        points = [(index.points[n].settings, run._samples) for n, run in self._finished().items()]
        notes += sweep_notes.key_effects(points, list(self.grid))
        return list(dict.fromkeys([*notes, *sweep_notes.merged(by_point)]))

    def notes(self, metrics: Names = None) -> list[str]:
        """Failed points, points short of their precision, idle keys, and the runs' own notes."""
        return self._with_sweep_notes(
            {n: run._notes(metrics) for n, run in self._finished().items()}
        )


def open_sweep(path: str | os.PathLike[str]) -> Sweep:
    """Open a sweep directory. Nothing in it is executed."""
    return Sweep(path)


def open_study(path: Path) -> Run | Sweep:
    """Open a directory as a sweep if it is one, and else as a run."""
    return Sweep(path) if (path / INDEX).exists() else Run(path)
