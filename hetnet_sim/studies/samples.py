"""Reduces a run, one part at a time, to sums over the units that intervals are built on."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetnet_sim.errors import InputError
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.traces.directory import RunDirectory
from hetnet_sim.traces.schema import BATCHES, SCHEMAS
from hetnet_sim.units import Floats, Ints

ARMS = ("with_saps", "without_saps")
SUMMED = [
    name for name in SCHEMAS["slots"].names if name not in ("policy", "drop", "slot", "batch")
]


@dataclass
class Samples:
    """One policy's sums. Each array has a row for each unit."""

    scenario: Scenario
    by_drop: bool  # else the units are the batches of one drop
    sums: dict[str, Floats]
    user_bits: dict[str, Floats]  # by arm, (units, users)
    user_seconds: Floats  # the time that those bits cover: finished batches only


def _positions(table: pa.Table, policies: list[str]) -> Ints:
    positions = pc.index_in(table["policy"], pa.array(policies, pa.string()))
    if positions.null_count:
        raise InputError(f"the run is damaged: it has rows of a policy that is not in {policies}")
    return positions.to_numpy()


def _add(
    into: Floats,
    tables: Iterable[pa.Table],
    policies: list[str],
    unit: int | None,
    names: list[str],
) -> None:
    """Add a count of rows and the named columns into (policy, unit, 1 + columns)."""
    for table in tables:
        policy = _positions(table, policies)
        batch = table["batch"].to_numpy()
        kept = batch >= 0
        cell = (policy * into.shape[1] + (batch if unit is None else unit))[kept]
        columns = [np.ones(len(batch)), *(table[name].to_numpy() for name in names)]
        for place, column in enumerate(columns):
            # In row order, so that the sums do not depend on where parts end.
            np.add.at(into.reshape(-1, into.shape[2])[:, place], cell, column[kept].astype(float))


def usable_drops(directory: RunDirectory, scenario: Scenario) -> list[int]:
    """The finished drops if there are two or more; else the one that has come furthest."""
    reached = np.array([directory.record(drop).next_slot for drop in range(scenario.run.drops)])
    finished = np.flatnonzero(reached == scenario.run.slots).tolist()
    if reached.max() <= scenario.run.warmup_slots:
        raise InputError(f"{directory.path} has no slots after the warm-up yet; resume the run")
    return finished if len(finished) > 1 else [int(reached.argmax())]


def collect(directory: RunDirectory, scenario: Scenario, policies: list[str]) -> dict[str, Samples]:
    drops = usable_drops(directory, scenario)
    by_drop = len(drops) > 1
    shape = (len(policies), len(drops) if by_drop else BATCHES)
    users = sum(t["kind"].to_pylist().count("user") for t in directory.scan("layout", drops[:1]))
    slots, files = np.zeros((*shape, 1 + len(SUMMED))), np.zeros((len(ARMS), *shape, 3))
    bits, seconds = np.zeros((len(ARMS), *shape, users)), np.zeros(shape)
    for place, drop in enumerate(drops):
        unit = place if by_drop else None
        _add(slots, directory.scan("slots", [drop]), policies, unit, SUMMED)
        for table in directory.scan("files", [drop]):
            for arm, into in zip(ARMS, files, strict=True):
                rows = table.filter(pc.field("arm") == arm)
                _add(into, [rows], policies, unit, ["delay_s", "throughput_bps"])
        for table in directory.scan("totals", [drop]):
            rows = table.filter((pc.field("kind") == "user") & (pc.field("batch") >= 0))
            policy = _positions(rows, policies)
            cell = (policy, rows["batch"].to_numpy() if unit is None else np.full(len(rows), unit))
            node = rows["node"].to_numpy()
            np.add.at(seconds, cell, rows["slots"].to_numpy() * (node == 0) * scenario.run.slot_s)
            for arm, into in zip(ARMS, bits, strict=True):
                np.add.at(into, (*cell, node), rows[f"{arm}_bits"].to_numpy())
    used, samples = slots[0, :, 0] > 0, {}
    for p, name in enumerate(policies):
        sums = dict(zip(["slots", *SUMMED], slots[p, used].T, strict=True))
        for a, arm in enumerate(ARMS):
            names = (f"files_{arm}", f"file_delay_{arm}", f"file_throughput_{arm}")
            sums |= dict(zip(names, files[a, p, used].T, strict=True))
        user_bits = dict(zip(ARMS, bits[:, p, used], strict=True))
        samples[name] = Samples(scenario, by_drop, sums, user_bits, seconds[p, used])
    return samples
