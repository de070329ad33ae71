"""Merges the rows of added policies among a run's own, in the order that one run would give."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.time_axis import TimeAxis, time_axis
from hetnet_sim.traces.directory import RUN_CONTENTS, RunDirectory
from hetnet_sim.traces.files import patiently, sync_folder
from hetnet_sim.traces.output import discard, set_report_aside
from hetnet_sim.traces.schema import OF_DROP_START, SCHEMAS
from hetnet_sim.units import Ints


def _slots(dataset: str, rows: pa.Table, axis: TimeAxis) -> Ints:
    """The slot with which each row was written."""
    if dataset == "totals":
        return np.array(axis.batch_edges)[rows["batch"].to_numpy() + 1] - 1
    if "slot" in rows.column_names:
        return rows["slot"].to_numpy()
    if dataset == "unfinished":  # the last of its window
        return (rows["arrival_slot"].to_numpy() // axis.window_slots + 1) * axis.window_slots - 1
    return np.zeros(len(rows), np.int64)


def _stages(events: pa.Table) -> Ints:
    """Within a slot: changes, then the hub's plans and sending, then the macro station's."""
    hops, causes = (events[name].to_numpy() for name in ("hop", "cause"))
    stages = 1 + 2 * ((hops == "macro") | (hops == "fallback")) + (causes == "slot")
    return stages * (events["kind"].to_numpy() == "solve")


def _in_order(dataset: str, rows: pa.Table, policies: list[str], axis: TimeAxis) -> pa.Table:
    if dataset in OF_DROP_START:
        return rows
    places = pc.index_in(rows["policy"], pa.array(policies)).fill_null(-1).to_numpy()
    stages = [_stages(rows)] if dataset == "events" else []
    return rows.take(np.lexsort([places, *stages, _slots(dataset, rows, axis)]))


def _cut(
    directory: RunDirectory, dataset: str, drop: int, ends: list[int], axis: TimeAxis
) -> Iterator[pa.Table]:
    """The dataset's rows in pieces that end at these slots, whatever its own parts."""
    parts = directory.scan(dataset, [drop])
    held = SCHEMAS[dataset].empty_table()
    starts = list(directory.record(drop).parts.get(dataset, []))
    for end in ends:
        while starts and starts[0] < end:
            held = pa.concat_tables([held, next(parts)])
            starts = starts[1:]
        due = _slots(dataset, held, axis) < end
        yield held.filter(due)
        held = held.filter(~due)


def _merge_drop(run: RunDirectory, drop: int, policies: list[str], axis: TimeAxis) -> None:
    ends = [*run.record(drop).parts["slots"][1:], axis.end]
    pieces = {
        name: [_cut(source, name, drop, ends, axis) for source in (run, run.added)]
        for name in SCHEMAS
    }
    for end in ends:
        tables = {}
        for name, sources in pieces.items():
            old, new = map(next, sources)
            # What belongs to no policy is the same for all, and is there already.
            is_shared = name in OF_DROP_START
            new = new.slice(0, 0) if is_shared else new.filter(pc.field("policy").is_valid())
            if len(rows := pa.concat_tables([old, new])):
                tables[name] = _in_order(name, rows, policies, axis)
        run.merged.commit(drop, tables, end)


def merge(run: RunDirectory, scenario: Scenario, policies: list[str]) -> None:
    """From `run` and `run.added` into `run.merged`, whose parts start where the run's do."""
    run.merged.path.mkdir(exist_ok=True)
    run.merged.create_datasets()
    for drop in range(scenario.run.drops):
        _merge_drop(run, drop, policies, time_axis(scenario))


def move_in(run: RunDirectory) -> None:
    """Put the merged files in the place of the run's. The manifest marks the work, so is last."""
    set_report_aside(run.path)
    run.create_datasets()  # a run of an earlier release lacks some
    written = set(RUN_CONTENTS.find(run.merged.path))
    for pattern in ("*/drop-*", "scenario.toml", "manifest.json"):
        for path in sorted(written.intersection(run.merged.path.glob(pattern))):
            patiently(partial(path.replace, run.path / path.relative_to(run.merged.path)))
        for folder in (*SCHEMAS, "progress", "."):
            sync_folder(run.path / folder)
    for side in (run.added, run.merged):
        discard(side.path, RUN_CONTENTS)
