"""`simulate`, and the `Run` that it returns."""

import os
import secrets
import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hetnet_sim.errors import InputError, suggestion
from hetnet_sim.scenario.loader import from_tree, load_scenario
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies import metrics as catalogue
from hetnet_sim.studies.caveats import caveats, comparison_marks
from hetnet_sim.studies.intervals import divide
from hetnet_sim.studies.notes import Note
from hetnet_sim.studies.readings import Doubt, Readings, read
from hetnet_sim.studies.samples import Samples, collect, usable_drops
from hetnet_sim.traces.directory import RunDirectory
from hetnet_sim.traces.schema import SCHEMAS

Names = Sequence[str] | None


class _Dataset:
    """Makes `run.NAME(columns=None, policy=None, drop=None)` read the dataset NAME."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, run: "Run", owner: type) -> Callable[..., pd.DataFrame]:
        def read(
            columns: Names = None, *, policy: str | None = None, drop: int | None = None
        ) -> pd.DataFrame:
            """The rows; on a long run, pick columns, a policy or a drop to save memory."""
            return run._read(self.name, columns, policy, drop)

        return read


class Run:
    """A run directory, finished or not. Get one from `simulate` or `open_run`."""

    slots, links, events, metrics = _Dataset(), _Dataset(), _Dataset(), _Dataset()
    layout, totals, files, unfinished = _Dataset(), _Dataset(), _Dataset(), _Dataset()

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().absolute()
        self._directory = RunDirectory(self.path)
        self._manifest = self._directory.read_manifest()
        try:
            self.scenario: Scenario = from_tree(self._manifest.scenario)
        except InputError as error:
            raise InputError(f"{self._directory.manifest_file} is damaged: {error}") from None
        self.policies: list[str] = self._manifest.policies
        self.complete: bool = self._manifest.complete
        for drop in range(self.scenario.run.drops if self.complete else 0):
            if self._directory.record(drop).next_slot != self.scenario.run.slots:
                missing = self._directory.drop_file(drop, ".json")
                raise InputError(f"the run is damaged: {missing} is missing or out of date")

    def __repr__(self) -> str:
        state = "complete" if self.complete else "incomplete"
        return f"<Run {self.scenario.name!r} at {self.path}: {', '.join(self.policies)}; {state}>"

    def _check_policy(self, policy: str) -> None:
        if policy not in self.policies:
            raise InputError(f"the run has no policy {policy!r}, only {', '.join(self.policies)}")

    def _read(
        self, name: str, columns: Names, policy: str | None, drop: int | None
    ) -> pd.DataFrame:
        known, drops = SCHEMAS[name].names, range(self.scenario.run.drops)
        wanted = [columns] if isinstance(columns, str) else list(columns or known)
        needed = list(dict.fromkeys(wanted if policy is None else [*wanted, "policy"]))
        for column in needed:
            if column not in known:
                raise InputError(f"{name} has no column {column!r}.{suggestion(column, known)}")
        if drop is not None and drop not in drops:
            raise InputError(f"drop = {drop!r}: the run's drops are 0 to {drops[-1]}")
        parts = self._directory.scan(name, list(drops) if drop is None else [int(drop)], needed)
        if policy is not None:
            self._check_policy(policy)
            ours = (pc.field("policy") == policy) | pc.field("policy").is_null()
            parts = (part.filter(ours) for part in parts)
        tables = [SCHEMAS[name].empty_table().select(needed), *parts]
        return pa.concat_tables(tables).select(wanted).to_pandas()

    @cached_property
    def _samples(self) -> dict[str, Samples]:
        drops = usable_drops(self._directory, self.scenario)
        return collect(self._directory, self.scenario, self.policies, drops)

    @cached_property
    def _readings(self) -> dict[str, Readings]:
        return read(self._samples, self._manifest.own)

    def _chosen(self, metrics: Names) -> list[str]:
        return catalogue.chosen(metrics, self.scenario, self._manifest.own.metrics)

    def _headlines(self) -> list[str]:
        return catalogue.headlines(self.scenario, self._manifest.own.metrics)

    def _notes(self, metrics: Names) -> list[Note]:
        names = self._chosen(metrics)
        return list(caveats(self._readings, self._manifest, names))

    def notes(self, metrics: Names = None) -> list[str]:
        """What a reader of the summary must know: why an interval is missing, what limits the
        run, and any warnings."""
        return [note.text for note in self._notes(metrics)]

    def _comparison_marks(self, comparison: pd.DataFrame) -> list[str]:
        return list(comparison_marks(self._readings[self.policies[0]], comparison))

    def _comparison_notes(self, comparison: pd.DataFrame) -> list[str]:
        """Without the notes on single figures' intervals, which a comparison does not show."""
        first, *rest = (n.text for n in self._notes(None) if n.kind not in Doubt.__members__)
        return [first, *self._comparison_marks(comparison), *rest]

    def summary(self, metrics: Names = None) -> pd.DataFrame:
        """One row for each policy. Metric X has its 95% interval in `low_X` and `high_X`.

        Values are in SI units; an undefined one, such as a ratio over zero, is NaN. So is an
        interval that would not hold, and `high_X` if X is only a lower bound; `notes` says why.
        """
        rows = []
        for policy, readings in self._readings.items():
            row: dict[str, object] = {"policy": policy}
            for name in self._chosen(metrics):
                row[name], row[f"low_{name}"], row[f"high_{name}"] = readings[name][:3]
            rows.append(row)
        return pd.DataFrame(rows)

    def compare(self, baseline: str | None = None, metrics: Names = None) -> pd.DataFrame:
        """Each policy minus the baseline (by default the first), with paired 95% intervals.

        Where `rough` is true, there are too few drops for the interval to be relied on.
        """
        baseline = self.policies[0] if baseline is None else baseline
        self._check_policy(baseline)
        if len(self.policies) < 2:
            raise InputError(f"the run has only {baseline}; a comparison needs two policies")
        rows = []
        for name in self._chosen(metrics):
            others = dict(self._readings)
            base = others.pop(baseline)
            for policy, ours in others.items():
                gap, theirs = ours.minus(base, name), base[name].value
                values = (ours[name].value, theirs, gap.value, gap.low, gap.high)
                relative = float(divide(gap.value, theirs))
                rows.append((name, policy, baseline, *values, relative, gap.rough))
        columns = "metric policy baseline value baseline_value difference low high relative rough"
        return pd.DataFrame(rows, columns=columns.split())


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open a run directory. Nothing in it is executed, and its input files need not exist."""
    return Run(path)


def simulate(
    scenario: Scenario | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    policies: Sequence[Any] | None = None,
    models: Mapping[str, Any] | None = None,
    processes: Sequence[Any] | None = None,
    metrics: Sequence[Any] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Run:
    """Simulate a scenario and return its traces.

    Args:
        scenario: from `load_scenario`, or anything that it takes.
        out: the run directory. Without one, traces last as long as the returned object.
        policies: in place of the scenario's: names such as "alg2(margin_db=2)" or
            "module:Class(floor_db=-110)", classes, or functions that make an instance.
        models: your own, by what they replace, such as {"backhaul.path_loss": my_loss}.
        processes: generator functions that join each drop's SimPy environment.
        metrics: functions of a `SlotResult`, whose means join the summary.
        workers: local processes that share the drops.
        scheduler: the address of a Dask scheduler, in place of local processes.
        resume: continue the unfinished run in `out`.
        overwrite: replace the run in `out`.
        progress: called now and then with the slots done and the slots in all.
    """
    # Reading a run should not wait for Numba to load.
    from hetnet_sim.engine.parts import gather
    from hetnet_sim.runner.jobs import Mode, claim
    from hetnet_sim.runner.pool import open_pool

    if resume and overwrite:
        raise InputError("choose resume or overwrite, not both")
    mode: Mode = "resume" if resume else "overwrite" if overwrite else "new"
    resolved, parts = gather(load_scenario(scenario), policies, models, processes, metrics)
    catalogue.check_own([metric.name for metric in parts.checked(resolved).metrics])
    scratch = Path(tempfile.gettempdir(), f"hetnet-sim-{secrets.token_hex(8)}")
    with ExitStack() as cleanup:
        cleanup.callback(shutil.rmtree, scratch, ignore_errors=True)
        with (
            open_pool(workers, scheduler) as pool,
            claim(resolved, parts, scratch if out is None else Path(out), mode) as job,
        ):
            for error in pool.run([job], progress).values():
                raise error
        run = Run(job.directory.path)
        weakref.finalize(run, cleanup.pop_all().close)
    return run
