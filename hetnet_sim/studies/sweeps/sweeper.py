"""`sweep`: runs whatever a sweep directory still lacks."""

import math
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from hetnet_sim import limits
from hetnet_sim.engine.core.parts import ARGUMENT_KEYS, Parts, gather
from hetnet_sim.errors import InputError
from hetnet_sim.plugins.user_code import user_trace
from hetnet_sim.runner.additions import as_stored, gains_policies, stored_run, with_stored
from hetnet_sim.runner.campaign import fulfil, request_text, with_stored_drops
from hetnet_sim.runner.jobs import (
    START_AGAIN,
    Order,
    check_same_code,
    custom_code,
    inspect,
    name_differences,
)
from hetnet_sim.runner.pool import Pool, Progress, open_pool
from hetnet_sim.scenario.keys import flattened
from hetnet_sim.scenario.loader import from_tree, load_scenario
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.span import drop_slots
from hetnet_sim.solvers import checks
from hetnet_sim.studies import formats
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics import metrics as catalogue
from hetnet_sim.studies.sweeps import grids
from hetnet_sim.studies.sweeps.results import (
    INDEX,
    KIND,
    POINT_NAME,
    Index,
    Point,
    Sweep,
    relative_width,
    sweep_output,
)
from hetnet_sim.traces import scenario_file
from hetnet_sim.traces.directory import RunDirectory, read_index
from hetnet_sim.traces.files import sole_writer, write_json, write_text
from hetnet_sim.traces.output import set_report_aside

# Each point that is open holds a file lock, and a process may hold only so many.
OPEN_POINTS = 128
# With fewer drops an interval's own width is too uncertain to stop on.
FEWEST_DROPS = 8


def _stored_points(path: Path) -> dict[str, RunDirectory]:
    """The points that hold data, whether or not the last grid had them."""
    named = (each for each in sorted(path.glob("points/*")) if re.fullmatch(POINT_NAME, each.name))
    folders = map(RunDirectory, named)
    return {folder.path.name: folder for folder in folders if folder.holds_data()}


def _report(progress: Progress | None, before: int, total: int, done: int, _: int) -> None:
    if progress:
        progress(min(before + done, total), total)


def _reuse_notes(stored_drops: dict[str, int], names: list[str]) -> list[str]:
    kept = [stored_drops[name] for name in names if name in stored_drops]
    if not kept:
        return []
    return [
        f"Reused {sum(kept):,} stored drops at {len(kept):,} of {len(names):,} points; "
        "--overwrite runs them again."
    ]


def _check_existing(
    path: Path, old: Index, index: Index, parts: Parts, stored: dict[str, RunDirectory]
) -> None:
    before = flattened(from_tree(old.scenario))
    for key, value in flattened(from_tree(index.scenario)).items():
        if before[key] != value and key not in ("name", "run.drops", "run.policies", *index.grid):
            raise InputError(
                f"{path} holds a sweep with {key} = {before[key]!r}, not {value!r}. "
                f"To keep both, add the key to the grid. {START_AGAIN}"
            )
    for folder in stored.values():
        check_same_code(folder.read_manifest(), parts, f"add to the sweep in {path}")
    for difference in name_differences(([], old.own), ([], index.own)):
        raise InputError(f"cannot add to the sweep in {path}: {difference}. {START_AGAIN}")


class Sweeper:
    """Checks everything when it is made, and writes nothing until it is `opened`.

    A sweep that replaces another is built in the staging folder, which `path` then names.
    """

    def __init__(
        self,
        base: Scenario,
        parts: Parts,
        grid: grids.Grid,
        out: str | os.PathLike[str],
        overwrite: bool,
        *,
        metric: str,
        max_drops: int,
        precision: float | None = None,
    ) -> None:
        self.output = sweep_output(Path(out).expanduser().resolve())
        self.output.finish_publishing()
        self.output.check_usable()
        self.request = request_text(base, parts, grid, metric, max_drops, precision)
        self.starts_again = overwrite and self.output.is_ours()
        self.replaces = self.starts_again or self.output.has_staged(self.request)
        self.path = self.output.staging if self.replaces else self.output.path
        old = None if self.starts_again else self._stored_index()
        stored = _stored_points(self.path) if old else {}
        self.stored_drops = {name: folder.begun_drops() for name, folder in stored.items()}
        arguments = {k: values[0] for k, values in grid.items() if k.startswith(ARGUMENT_KEYS)}
        named_for = base.run.policies
        if old and stored:
            parts = with_stored(parts, old.policies, parts.varied(arguments, True).policy_names)
            named_for = old.named_for or old.scenario["run"]["policies"]
        self.base = parts.named_in(base)
        blank = parts.varied(arguments, blank=True)
        self.points = grids.points(self.base, grid, named_for)
        self.orders = {
            name: Order(
                p.scenario,
                parts.varied(p.arguments).checked(p.scenario),
                self.folder(name),
                nested=True,
            )
            for name, p in self.points.items()
        }
        catalogue.check_custom(custom_metrics := custom_code(parts).metrics)
        self.index = Index(
            scenario=self.base.model_dump(),
            policies=blank.policy_names,
            named_for=named_for,
            own=custom_code(blank),
            grid=grid,
            points=[Point(name=name, settings=p.settings) for name, p in self.points.items()],
            precision=None if precision is None else checks.scalar("precision", precision),
            metric=catalogue.chosen([metric], base, custom_metrics)[0],
            max_drops=checks.whole("max_drops", max_drops, limits.DROPS),
        )
        self.records = {point.name: point for point in self.index.points}
        scenarios = (point.scenario for point in self.points.values())
        self.output.check_inputs({f for each in scenarios for f in scenario_file.input_files(each)})
        if old and stored:
            _check_existing(self.path, old, self.index, parts, stored)
        for name in stored.keys() & self.points.keys():
            # A changed input file must stop the sweep, not turn its points into failures.
            if manifest := stored_run(self.folder(name)):
                gains_policies(self.orders[name].parts, manifest)
                inspect(as_stored(self.orders[name], manifest), "extend")

    def _stored_index(self) -> Index | None:
        file = self.path / INDEX
        return read_index(file, KIND, Index) if file.exists() else None

    def folder(self, name: str) -> Path:
        """The run directory of a point."""
        return self.path / "points" / name

    @contextmanager
    def opened(self, workers: int, scheduler: str | None) -> Iterator[Pool]:
        """Lock the directory and start the workers. On leaving, publish a finished replacement."""
        with open_pool(workers, scheduler) as pool, sole_writer(self.output.path):
            if self.starts_again:
                self.output.start_staging(self.request)
            elif not self.replaces:
                self.output.discard_staged()  # the user has gone back to the old sweep
            self._begin()
            yield pool
            if not self.replaces:
                scenario_file.warn_if_outdated(self.path, self.base)
            elif not any(point.error for point in self.index.points):
                scenario_file.carry_over(self.output, self.base)
                self.output.publish()
                self.path = self.output.path

    def _begin(self) -> None:
        if old := self._stored_index():
            if old != self.index or Sweep(self.path).failures:
                set_report_aside(self.path)
            scenario_file.update(self.path, from_tree(old.scenario), self.base)
            self.write_index()
        else:
            self.write_index()  # first, since it marks the directory as ours
            scenario_file.update(self.path, None, self.base)

    def list_only(self, names: Collection[str]) -> None:
        """For a search along one key, which visits few of its points."""
        index = self.index
        (key,) = self.index.grid
        index.points = [point for name, point in self.records.items() if name in names]
        index.grid = {key: [point.settings[key] for point in index.points]}

    def write_index(self) -> None:
        """Replace sweep.json, whole or not at all."""
        write_json(self.path / INDEX, self.index.model_dump())

    def run(self, drops: dict[str, int], pool: Pool, progress: Progress | None) -> None:
        """Bring these points to at least these numbers of drops."""
        names = list(drops)
        sizes = [drop_slots(self.orders[n].scenario) * d for n, d in drops.items()]
        for first in range(0, len(names), OPEN_POINTS):
            orders = {}
            for name in names[first : first + OPEN_POINTS]:
                grown = load_scenario(self.orders[name].scenario, {"run.drops": drops[name]})
                orders[name] = with_stored_drops(self.orders[name]._replace(scenario=grown))
            report = partial(_report, progress, sum(sizes[:first]), sum(sizes))
            failures = fulfil(list(orders.values()), "extend", pool, report)
            for place, name in enumerate(orders):
                failure = failures.get(place)
                kind = "" if type(failure) is InputError else f"{type(failure).__name__}: "
                self.records[name].error = f"{kind}{failure}" if failure else None
                self.records[name].trace = user_trace(failure) if failure else None
            self.write_index()

    def _more_drops(self, name: str) -> int:
        """The drops that a point should have next; 0 if it has enough or can get no more."""
        index = self.index
        if not index.precision or self.records[name].error:
            return 0
        run = Run(self.folder(name))
        drops = run.scenario.run.drops
        excess = relative_width(run, index.metric) / index.precision
        if excess <= 1 or drops >= index.max_drops:
            return 0
        return min(math.ceil(drops * min(max(excess, 1.1), 1.5) ** 2), index.max_drops)

    def finish(self, pool: Pool, progress: Progress | None) -> None:
        """Run every point, and then add drops where the precision is not yet reached."""
        least = min(FEWEST_DROPS, self.index.max_drops) if self.index.precision else 1
        todo = {name: max(point.scenario.run.drops, least) for name, point in self.points.items()}
        while todo:
            self.run(todo, pool, progress)
            todo = {name: more for name in todo if (more := self._more_drops(name))}

    def result(self) -> Sweep:
        """The sweep as it now stands, with notes on what this call reused or kept."""
        result = Sweep(self.path)
        names = [point.name for point in self.index.points]
        notes = _reuse_notes(self.stored_drops, names)
        if self.path == self.output.staging and result.failures:
            notes.append(
                f"Some points failed, so the earlier sweep in {self.output.path} is kept, and this "
                f"one is in {self.path}. Repeat the command without --overwrite to continue it."
            )
        result._call_notes = notes
        return result

    def write_table(self) -> Sweep:
        """Write table.csv, and return the sweep."""
        result = self.result()
        write_text(self.path / "table.csv", formats.to_csv(result.table()))
        return result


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
    metric: str | None = None,
    max_drops: int = 1000,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """Simulate every combination of the grid's values. Points share their random numbers.

    Beside scenario keys, the grid takes `policy.ARGUMENT` and `model.ROLE.ARGUMENT`.

    Work that `out` already holds is kept, so calling again resumes a sweep or adds values, drops
    or policies to it, unless `overwrite` is set. Then the old sweep is replaced once the new one
    is complete. A point that fails is listed in the result's `failures`, and the others go on.

    With `precision`, each point gains drops until the half-interval of `metric` is that
    fraction of its value, or until it has `max_drops`. By default the metric is the throughput with
    SAPs, of both tiers if the macro keeps users. The other arguments are those of `simulate`.
    """
    base, parts = gather(load_scenario(scenario), policies, models, processes, metrics)
    values = grids.checked(grid)
    if metric is None:
        has_two_tiers = base.macro.serves_users or "macro.serves_users" in values
        metric = "throughput_total_bps" if has_two_tiers else catalogue.WITH
    if precision is not None and "run.drops" in values:
        raise InputError("precision chooses the drops, so run.drops cannot be a grid key as well")
    if overwrite:
        scenario_file.check_source(scenario, out, base)
    sweeper = Sweeper(
        base, parts, values, out, overwrite, metric=metric, max_drops=max_drops, precision=precision
    )
    with sweeper.opened(workers, scheduler) as pool:
        sweeper.finish(pool, progress)
        result = sweeper.write_table()
    return result if result.path == sweeper.path else sweeper.result()
