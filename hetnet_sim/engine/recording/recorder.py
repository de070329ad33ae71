"""Collects stretches and turns them into Arrow tables, a block of slots at a time."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from operator import attrgetter, itemgetter
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from hetnet_sim.engine.budget import budget_columns, limiting_hops
from hetnet_sim.engine.core.custom_models import CustomMetric
from hetnet_sim.engine.core.records import Event, Outcome
from hetnet_sim.engine.network.world import World
from hetnet_sim.engine.recording.geometry import geometry_columns
from hetnet_sim.engine.recording.totals import KINDS, Totals
from hetnet_sim.engine.recording.trace_columns import Block, Columns
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.scenario.size import links_every
from hetnet_sim.scenario.weather import has_climate
from hetnet_sim.traces import schema
from hetnet_sim.traffic.demand import Demand
from hetnet_sim.units import Ints

# Users times slots in a block, for all policies.
BLOCK_ENTRIES = 2**16
# Stretches in a block. More would leave the processor's cache.
BLOCK_STRETCHES = 512


class RecordedRun(Protocol):
    """One policy's part of a drop."""

    name: str
    demands: dict[str, Demand]  # by arm
    borrows_baseline: bool  # from the first run


def _coded_text(names: Any, codes: Any) -> pa.Array:
    """A column of text that is still given by its codes, as Parquet stores it."""
    return pa.DictionaryArray.from_arrays(
        codes.astype(np.int32), pa.array(names, pa.string()), safe=False
    )


def _side_by_side(arrays: list[Any]) -> Any:
    return arrays[0][:, None] if len(arrays) == 1 else np.stack(arrays, 1)


class Recorder:
    """Rows are ordered by slot and then policy, so they do not depend on where blocks end."""

    state_fields = ("totals", "metrics")

    def __init__(
        self,
        world: World,
        runs: Sequence[RecordedRun],
        metrics: list[Plugin],
        drop: int,
        events: list[Event],
        datasets: Collection[str],
    ) -> None:
        self.world = world
        self.runs = runs
        self.drop = drop
        self.events = events  # filled by others, and emptied with each block
        self.datasets = datasets
        self.axis = world.axis
        self.links_every = links_every(world.scenario) if "links" in datasets else 0
        self.batch_edges: Ints = np.array(self.axis.batch_edges)
        # In real slots, from a plain drop's warm-up on.
        self.batch_lengths = np.rint([self.batch_edges[0], *self.axis.batch_lengths()]).astype(int)
        self.longest_block = max(BLOCK_ENTRIES // (len(world.users) * len(runs)), 1)
        self.totals = [Totals(len(world.saps), len(world.users), world.slot_s) for _ in runs]
        self.metrics = [[CustomMetric(plugin) for plugin in metrics] for _ in runs]
        self.custom_metrics = [metric for of_policy in self.metrics for metric in of_policy]
        self.held: list[list[Outcome]] = []  # by stretch, then policy
        self.held_slots = 0
        self.unfinished: list[dict[str, Any]] = []  # rows that are not yet in `tables`
        self.tables: dict[str, list[pa.Table]] = defaultdict(list)
        self.held_bytes = 0  # roughly, in `tables`

    def record(self, outcomes: list[Outcome]) -> None:
        """Take one stretch of every policy."""
        self.held.append(outcomes)
        self.held_slots += outcomes[0].slots
        if self.held_slots >= self.longest_block or len(self.held) >= BLOCK_STRETCHES:
            self.close_block()

    def _keep(self, dataset: str, columns: Columns) -> None:
        if dataset in self.datasets:
            table = schema.table(dataset, columns)
            self.tables[dataset].append(table)
            self.held_bytes += 8 * table.num_rows * table.num_columns

    def _keep_rows(self, dataset: str, rows: list[dict[str, Any]]) -> None:
        if rows:
            columns = {name: [row[name] for row in rows] for name in rows[0]}
            self._keep(dataset, columns | {"drop": np.full(len(rows), self.drop)})

    def add_layout(self, hub_names: list[str], sap_names: list[str]) -> None:
        """Record where every node starts. A list of names may be empty."""
        world = self.world
        hubs = len(world.layout.sites)
        saps = len(world.saps)
        users = len(world.users)
        places = np.concatenate([world.layout.sites, world.saps, world.users])
        trees = world.trees
        of_roots = world.channels.backhaul.sectors[trees.roots]
        sectors = [np.full(hubs, -1), of_roots, world.channels.macro.sectors]
        columns = {
            "drop": np.full(len(places), self.drop),
            "kind": ["hub"] * hubs + ["sap"] * saps + ["user"] * users,
            "node": np.concatenate([np.arange(hubs), np.arange(saps), np.arange(users)]),
            "x_m": places.real.copy(),
            "y_m": places.imag.copy(),
            "sap": np.concatenate([np.full(hubs, -1), np.arange(saps), world.homes]),
            "name": [*(hub_names or [""] * hubs), *(sap_names or [""] * saps), *[""] * users],
            "sector": np.concatenate(sectors),
            "serving": np.concatenate([np.full(hubs + saps, -1), world.topology.attachment()]),
            "los": np.concatenate([np.zeros(hubs, bool), *world.channels.own_los(trees.parents)]),
            "parent": np.pad(trees.parents, (hubs, users), constant_values=-1),
            "hops": np.pad(trees.hops, (hubs, users)),
            "limiting_hop": np.pad(limiting_hops(world), (hubs, users)),
        }
        self._keep("layout", columns)
        if "geometry" in self.datasets:
            links = geometry_columns(world)
            self._keep("geometry", links | {"drop": np.full(len(links["node"]), self.drop)})
        self._add_budget(hub_names, sap_names)

    def _add_budget(self, hub_names: list[str], sap_names: list[str]) -> None:
        """The report shows that of drop 0. Availability and the notes on relays need all."""
        world = self.world
        is_wanted = self.drop == 0 or has_climate(world.scenario) or world.relays is not None
        if is_wanted and "budget" in self.datasets and world.channels.to_saps:
            columns = budget_columns(world, hub_names, sap_names)
            self._keep("budget", columns | {"drop": np.full(len(world.saps), self.drop)})

    def _interleave(self, by_policy: list[Columns], slots: Ints) -> Columns:
        """Merge the policies' (slots, ...) arrays into flat columns, and say whose each row is."""
        stacked = {
            name: _side_by_side([columns[name] for columns in by_policy]) for name in by_policy[0]
        }
        rows_each = next(iter(stacked.values()))[0, 0].size  # for one slot and policy
        policies = np.tile(np.repeat(np.arange(len(by_policy)), rows_each), len(slots))
        return {name: values.ravel() for name, values in stacked.items()} | {
            "policy": _coded_text([run.name for run in self.runs], policies),
            "drop": np.full(len(policies), self.drop),
            "slot": np.repeat(slots, len(by_policy) * rows_each),
        }

    def _borrowed_events(self) -> list[Event]:
        """The solves of a common baseline, once more for each policy that borrows it."""
        return [
            event._replace(policy=run.name)
            for run in self.runs
            if run.borrows_baseline
            for event in self.events
            if event.hop == "macro"
        ]

    def close_block(self) -> None:
        """Tabulate the stretches held."""
        if not self.held:
            return
        by_policy = [list(stretches) for stretches in zip(*self.held, strict=True)]
        self.held = []
        self.held_slots = 0
        # Each hop logs a whole stretch in its turn; a stable sort gives the order of single slots.
        events = sorted(self.events + self._borrowed_events(), key=attrgetter("slot"))
        self.events.clear()
        start = by_policy[0][0].first
        last = by_policy[0][-1]
        slots = np.arange(start, last.first + last.slots)
        if self.datasets:
            self._add_slots([Block(stretches, events) for stretches in by_policy], slots)
        if self.custom_metrics:
            self._add_metrics(by_policy, slots)
        self._add_files()
        if events and "events" in self.datasets:
            columns = dict(zip(Event._fields, zip(*events, strict=True), strict=True))
            self._keep("events", columns | {"drop": np.full(len(events), self.drop)})

    def _add_slots(self, blocks: list[Block], slots: Ints) -> None:
        by_policy = [
            block.slot_columns(totals.last_admitted)
            for block, totals in zip(blocks, self.totals, strict=True)
        ]
        rows = self._interleave(by_policy, slots)
        by_slot = {
            "batch": self.axis.batches(slots),
            "time_s": self.axis.times_s(slots),
            "weight_s": self.axis.weights(slots) * self.axis.slot_s,
        }
        self._keep("slots", rows | {k: v.repeat(len(blocks)) for k, v in by_slot.items()})
        if self.links_every:
            self._add_links(blocks, slots)
        self._add_totals(blocks, slots)

    def _add_links(self, blocks: list[Block], slots: Ints) -> None:
        rows = np.flatnonzero(slots % self.links_every == 0)
        if len(rows):
            links = self._interleave([block.link_columns(rows) for block in blocks], slots[rows])
            links["hop"] = _coded_text(schema.HOPS, links["hop"])
            links["reason"] = _coded_text(schema.REASONS, links["reason"])
            self._keep("links", links)

    def _add_totals(self, blocks: list[Block], slots: Ints) -> None:
        """Add the blocks to the running sums, and tabulate each batch that ends among them."""
        ends = self.batch_edges[(self.batch_edges > slots[0]) & (self.batch_edges <= slots[-1] + 1)]
        weights = self.axis.weights(slots) if self.axis.sampled else None
        by_policy = [
            totals.add(block, ends - slots[0], weights)
            for block, totals in zip(blocks, self.totals, strict=True)
        ]
        if len(ends):
            rows = self._interleave(by_policy, ends - 1)  # each batch under its last slot
            batches = self.axis.batches(rows["slot"])
            rows["kind"] = _coded_text(KINDS, rows["kind"])
            self._keep(
                "totals", rows | {"batch": batches, "slots": self.batch_lengths[batches + 1]}
            )

    def _add_metrics(self, by_policy: list[list[Outcome]], slots: Ints) -> None:
        columns = []
        for stretches, metrics in zip(by_policy, self.metrics, strict=True):
            values = [
                [metric.measure(stretch.result(step)) for metric in metrics]
                for stretch in stretches
                for step in range(stretch.slots)
            ]
            codes = np.tile(np.arange(len(metrics)), (len(values), 1))
            columns.append({"value": np.array(values), "metric": codes})
        rows = self._interleave(columns, slots)
        names = [metric.plugin.name for metric in self.metrics[0]]
        rows["metric"] = _coded_text(names, rows["metric"])
        self._keep("metrics", rows | {"batch": self.axis.batches(rows["slot"])})

    def add_unfinished(self) -> None:
        """Record the queues that hold files, at the end of a window."""
        for run in self.runs:
            for arm, demand in run.demands.items():
                whose = {"policy": run.name, "arm": arm}
                self.unfinished += [whose | queue._asdict() for queue in demand.waiting()]

    def _add_files(self) -> None:
        demands = {demand for run in self.runs for demand in run.demands.values()}
        files = {demand: demand.take_finished() for demand in demands}
        finished = []
        for run in self.runs:
            for arm, demand in run.demands.items():
                whose = {"policy": run.name, "arm": arm}
                finished += [whose | file._asdict() for file in files[demand]]
        batches = self.axis.batches(np.array([row["slot"] for row in finished], np.int64))
        for row, batch in zip(finished, batches.tolist(), strict=True):
            row["batch"] = batch
        self._keep_rows("files", sorted(finished, key=itemgetter("slot")))
        self._keep_rows("unfinished", self.unfinished)
        self.unfinished = []

    def take_tables(self) -> dict[str, pa.Table]:
        """All rows since the last call, by dataset."""
        tables = {dataset: pa.concat_tables(parts) for dataset, parts in self.tables.items()}
        self.tables = defaultdict(list)
        self.held_bytes = 0
        return tables
