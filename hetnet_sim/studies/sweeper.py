"""`sweep`: runs whatever a sweep directory still lacks."""

import itertools
import math
import os
import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hetnet_sim import limits
from hetnet_sim.engine.parts import Parts, gather
from hetnet_sim.errors import InputError
from hetnet_sim.own_code import own_trace
from hetnet_sim.runner.jobs import (
    START_AGAIN,
    claim,
    code_differences,
    inspect,
    name_differences,
    own_code,
)
from hetnet_sim.runner.pool import Pool, Progress, open_pool
from hetnet_sim.scenario.keys import flattened, to_toml
from hetnet_sim.scenario.loader import from_tree, load_scenario
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.solvers import checks
from hetnet_sim.studies import formats, grids
from hetnet_sim.studies import metrics as catalogue
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.sweeps import INDEX, KIND, Index, Point, Sweep, relative_width
from hetnet_sim.traces.directory import RunDirectory, read_index
from hetnet_sim.traces.files import is_blank, remove, sole_writer, write_json, write_text

# Each point that is open holds a file lock, and a process may hold only so many.
OPEN_POINTS = 128
# With fewer drops an interval's own width is too uncertain to stop on.
FEWEST_DROPS = 8


def _stored_points(path: Path) -> dict[str, RunDirectory]:
    """The points that hold data, whether or not the last grid had them."""
    folders = (RunDirectory(folder) for folder in sorted(path.glob("points/*")))
    return {folder.path.name: folder for folder in folders if folder.holds_data()}


def _erase(path: Path) -> None:
    """Remove what a sweep writes, and nothing else."""
    for name in ("table.csv", "curves.png", "curves.pdf", "report.html"):
        remove(path / name)
    if (path / "points").exists():
        shutil.rmtree(path / "points")


def _reuse_note(stored: dict[str, RunDirectory], names: list[str]) -> str:
    kept = [stored[name] for name in names if name in stored]
    drops = sum(len(list(folder.path.glob("progress/drop-*.json"))) for folder in kept)
    return (
        f"Reused {drops:,} stored drops at {len(kept):,} of {len(names):,} points; "
        "--overwrite runs them again."
    ) * bool(kept)


def _check_existing(path: Path, base: Scenario, index: Index, parts: Parts) -> None:
    old: Index = read_index(path / INDEX, KIND, Index)
    before = flattened(from_tree(old.scenario))
    for key, value in flattened(base).items():
        if before[key] != value and key not in ("name", "run.drops", "run.policies", *index.grid):
            raise InputError(
                f"{path} holds a sweep with {key} = {before[key]!r}, not {value!r}. "
                f"To keep both, add the key to the grid. {START_AGAIN}"
            )
    manifests = (folder.read_manifest() for folder in _stored_points(path).values())
    for difference in itertools.chain(
        name_differences((old.policies, old.own), (index.policies, index.own)),
        *(code_differences(manifest, parts) for manifest in manifests),
    ):
        raise InputError(f"cannot add to the sweep in {path}: {difference}. {START_AGAIN}")


class _Sweeper:
    def __init__(
        self,
        path: Path,
        index: Index,
        parts: dict[str, Parts],
        pool: Pool,
        progress: Progress | None,
    ) -> None:
        self.path, self.index, self.parts, self.pool = path, index, parts, pool
        self.points = {point.name: point for point in index.points}
        self.progress = progress or (lambda done, total: None)

    def _folder(self, name: str) -> Path:
        return self.path / "points" / name

    def _with_drops(self, name: str, scenario: Scenario, drops: int) -> Scenario:
        """A point never loses drops that it already has."""
        if RunDirectory(self._folder(name)).holds_data():
            drops = max(drops, Run(self._folder(name)).scenario.run.drops)
        return load_scenario(scenario, {"run.drops": drops})

    def _run_group(self, group: list[tuple[str, Scenario, int]], before: int, total: int) -> None:
        names, jobs = [], []
        with ExitStack() as claims:
            for name, scenario, drops in group:
                try:
                    grown = self._with_drops(name, scenario, drops)
                    jobs.append(
                        claims.enter_context(
                            claim(grown, self.parts[name], self._folder(name), "extend")
                        )
                    )
                    names.append(name)
                except InputError as error:
                    self.points[name].error = str(error)
            failures = self.pool.run(
                jobs, lambda done, _: self.progress(min(before + done, total), total)
            )
        for place, name in enumerate(names):
            failure = failures.get(place)
            self.points[name].error = f"{type(failure).__name__}: {failure}" if failure else None
            self.points[name].trace = own_trace(failure) if failure else None
        write_json(self.path / INDEX, self.index.model_dump())

    def _more_drops(self, name: str) -> int:
        """The drops that a point should have next; 0 if it has enough or can get no more."""
        index = self.index
        if not index.precision or self.points[name].error:
            return 0
        run = Run(self._folder(name))
        drops, excess = run.scenario.run.drops, relative_width(run, index.metric) / index.precision
        if excess <= 1 or drops >= index.max_drops:
            return 0
        return min(math.ceil(drops * min(max(excess, 1.1), 1.5) ** 2), index.max_drops)

    def finish(self, scenarios: dict[str, Scenario]) -> None:
        least = min(FEWEST_DROPS, self.index.max_drops) if self.index.precision else 1
        todo = [(name, s, max(s.run.drops, least)) for name, s in scenarios.items()]
        while todo:
            sizes = [scenario.run.slots * drops for _, scenario, drops in todo]
            for first in range(0, len(todo), OPEN_POINTS):
                self._run_group(todo[first : first + OPEN_POINTS], sum(sizes[:first]), sum(sizes))
            todo = [(name, s, more) for name, s, _ in todo if (more := self._more_drops(name))]


def sweep(
    scenario: Scenario | str | os.PathLike[str],
    grid: Mapping[str, Iterable[Any]],
    out: str | os.PathLike[str],
    *,
    policies: Sequence[Any] | None = None,
    models: Mapping[str, Any] | None = None,
    processes: Sequence[Any] | None = None,
    metrics: Sequence[Any] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    precision: float | None = None,
    metric: str = catalogue.WITH,
    max_drops: int = 1000,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """Simulate every combination of the grid's values. Points share their random numbers.

    Beside scenario keys, the grid takes `policy.ARGUMENT` and `model.ROLE.ARGUMENT`.

    Work that `out` already holds is kept, so calling again resumes or extends a sweep, unless
    `overwrite` is set. A point that fails is listed in the result's `failures`, and the others go
    on. With `precision`, each point gains drops until the half-interval of `metric` is that
    fraction of its value, or until it has `max_drops`. The other arguments are those of `simulate`.
    """
    base, parts = gather(load_scenario(scenario), policies, models, processes, metrics)
    values, path = grids.checked(grid), Path(out).expanduser().resolve()
    points = grids.points(base, values)
    varied = {name: parts.varied(p.arguments).checked(p.scenario) for name, p in points.items()}
    blank = parts.varied(next(iter(points.values())).arguments, blank=True)
    catalogue.check_own(own_metrics := own_code(parts).metrics)
    if precision is not None and "run.drops" in values:
        raise InputError("precision chooses the drops, so run.drops cannot be a grid key as well")
    index = Index(
        scenario=base.model_dump(),
        policies=blank.policy_names,
        own=own_code(blank),
        grid=values,
        precision=None if precision is None else checks.scalar("precision", precision),
        metric=catalogue.chosen([metric], base, own_metrics)[0],
        max_drops=checks.whole("max_drops", max_drops, limits.DROPS),
        points=[Point(name=name, settings=point.settings) for name, point in points.items()],
    )
    if not is_blank(path):
        read_index(path / INDEX, KIND, Index)  # only a sweep is ever added to or erased
    stored = {} if overwrite else _stored_points(path)
    if stored:
        _check_existing(path, base, index, parts)
    for name in stored.keys() & points.keys():
        # A changed input file must stop the sweep, not turn its points into failures.
        most = load_scenario(points[name].scenario, {"run.drops": limits.DROPS})
        inspect(most, varied[name], stored[name].path, "extend")
    reused = _reuse_note(stored, list(points))
    with open_pool(workers, scheduler) as pool, sole_writer(path):
        if overwrite:
            _erase(path)
        write_json(path / INDEX, index.model_dump())
        write_text(path / "scenario.toml", to_toml(base))
        scenarios = {name: point.scenario for name, point in points.items()}
        _Sweeper(path, index, varied, pool, progress).finish(scenarios)
        result = Sweep(path)
        result._reused = reused
        write_text(path / "table.csv", formats.to_csv(result.table()))
    return result
