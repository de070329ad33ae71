"""A run as it is stored: its datasets, and the statistics and notes that follow from them.

Analyses such as the site table take a `StoredRun`. The public `Run` extends it, and offers those
analyses as methods.
"""

import os
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hetnet_sim.errors import InputError, suggestion
from hetnet_sim.scenario.loader import from_tree
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.span import drop_slots
from hetnet_sim.studies.diagnostics.caveats import caveats, circumstances
from hetnet_sim.studies.diagnostics.notes import Note
from hetnet_sim.studies.statistics import metrics as catalogue
from hetnet_sim.studies.statistics.readings import Readings, read
from hetnet_sim.studies.statistics.samples import Samples, collect, usable_drops
from hetnet_sim.traces.directory import Manifest, RunDirectory
from hetnet_sim.traces.schema import ROWS, SCHEMAS

Names = Sequence[str] | None


def _dataset(name: str) -> Callable[..., pd.DataFrame]:
    """The method `run.NAME`, which reads the dataset of that name."""

    def read(
        self: "StoredRun",
        columns: Names = None,
        *,
        policy: str | None = None,
        drop: int | None = None,
    ) -> pd.DataFrame:
        return self._read(name, columns, policy, drop)

    read.__doc__ = f"One row per {ROWS[name]}. Choose columns, a policy or a drop to save memory."
    return read


class StoredRun:
    """An opened run directory, finished or not."""

    slots = _dataset("slots")
    links = _dataset("links")
    events = _dataset("events")
    metrics = _dataset("metrics")
    layout = _dataset("layout")
    geometry = _dataset("geometry")
    budget = _dataset("budget")
    totals = _dataset("totals")
    files = _dataset("files")
    unfinished = _dataset("unfinished")

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().absolute()
        self._directory = RunDirectory(self.path)
        self._manifest = self._directory.read_manifest()
        self._directory.check_whole()
        try:
            self.scenario: Scenario = from_tree(self._manifest.scenario)
        except InputError as error:
            raise InputError(f"{self._directory.manifest_file} is damaged: {error}") from None
        self.policies: list[str] = self._manifest.policies
        self.complete: bool = self._manifest.complete
        for drop in range(self.scenario.run.drops if self.complete else 0):
            if self._directory.record(drop).next_slot != drop_slots(self.scenario):
                missing = self._directory.drop_file(drop, ".json")
                raise InputError(f"the run is damaged: {missing} is missing or out of date")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Statistics are computed afresh, since another release may have pickled them."""
        vars(self).update({k: v for k, v in state.items() if k not in ("_samples", "_readings")})
        # Fields that are newer than the pickle take their defaults.
        self._manifest = Manifest.model_validate(vars(self._manifest))
        self.scenario = from_tree(self._manifest.scenario)

    def _reached(self, drop: int) -> int:
        return self._directory.record(drop).next_slot

    def _has_results(self) -> bool:
        """False while no drop has got past the warm-up."""
        plan = self.scenario.run
        return any(self._reached(drop) > plan.warmup_slots for drop in range(plan.drops))

    def _check_policy(self, policy: str) -> None:
        if policy not in self.policies:
            raise InputError(f"the run has no policy {policy!r}, only {', '.join(self.policies)}")

    def _read(
        self, name: str, columns: Names, policy: str | None, drop: int | None
    ) -> pd.DataFrame:
        known = SCHEMAS[name].names
        drops = range(self.scenario.run.drops)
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

    def _findings(self) -> list[Note]:
        """The notes that hold whatever results are shown."""
        partial = [note for note in self._notes(None) if note.kind == "incomplete"]
        return [*partial, *circumstances(self._readings, self._manifest)]
