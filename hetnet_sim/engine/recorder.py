"""Collects stretches and turns them into Arrow tables, a block at a time."""

import bisect
from collections import defaultdict
from collections.abc import Collection
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from hetnet_sim.engine.lane import Lane
from hetnet_sim.engine.ledger import Block, Columns, Totals
from hetnet_sim.engine.outcomes import Event, Outcome
from hetnet_sim.engine.own_models import OwnMetric
from hetnet_sim.engine.world import World
from hetnet_sim.plugins.plugin import Plugin as Code
from hetnet_sim.scenario.size import links_every
from hetnet_sim.traces import schema
from hetnet_sim.units import Ints

# Users times slots in a block, for all policies.
BLOCK_ENTRIES = 2**16


def _named(names: Any, codes: Any) -> pa.Array:
    """Still coded, since Parquet stores text so."""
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
        lanes: list[Lane],
        metrics: list[Code],
        drop: int,
        events: list[Event],
        datasets: Collection[str],
    ) -> None:
        self.world, self.lanes, self.drop, self.events = world, lanes, drop, events
        self.run, self.datasets = world.scenario.run, datasets
        self.every = links_every(world.scenario) if "links" in datasets else 0
        self.edges = schema.batch_edges(self.run.slots, self.run.warmup_slots)
        self.longest = max(BLOCK_ENTRIES // (len(world.homes) * len(lanes)), 1)
        self.totals = [Totals(len(world.saps), len(world.homes)) for _ in lanes]
        self.metrics = [[OwnMetric(code) for code in metrics] for _ in lanes]
        self.own = [metric for of_lane in self.metrics for metric in of_lane]
        self.held: list[list[Outcome]] = []  # by stretch, then lane
        self.tables: dict[str, list[pa.Table]] = defaultdict(list)
        self.held_bytes = 0

    def batch_end(self, slot: int) -> int:
        return self.edges[bisect.bisect_right(self.edges, slot)]

    def record(self, outcomes: list[Outcome]) -> None:
        self.held.append(outcomes)
        start, stop = self.held[0][0].first, outcomes[0].first + outcomes[0].slots
        if stop == self.batch_end(start) or stop - start >= self.longest:
            self.close_block()

    def _keep(self, dataset: str, columns: Columns) -> None:
        if dataset in self.datasets:
            self.tables[dataset].append(table := schema.table(dataset, columns))
            self.held_bytes += 8 * table.num_rows * table.num_columns

    def _keep_rows(self, dataset: str, rows: list[dict[str, Any]]) -> None:
        if rows:
            columns = {name: [row[name] for row in rows] for name in rows[0]}
            self._keep(dataset, columns | {"drop": np.full(len(rows), self.drop)})

    def add_layout(self, hub_names: list[str], sap_names: list[str]) -> None:
        world, media = self.world, self.world.media
        hubs, saps, users = len(world.layout.sites), len(world.saps), len(world.homes)
        places = np.concatenate([world.layout.sites, world.saps, world.users])
        columns = {
            "drop": np.full(len(places), self.drop),
            "kind": ["hub"] * hubs + ["sap"] * saps + ["user"] * users,
            "node": np.concatenate([np.arange(hubs), np.arange(saps), np.arange(users)]),
            "x_m": places.real.copy(),
            "y_m": places.imag.copy(),
            "sap": np.concatenate([np.full(hubs, -1), np.arange(saps), world.homes]),
            "name": [*(hub_names or [""] * hubs), *(sap_names or [""] * saps), *[""] * users],
            "sector": np.concatenate(
                [np.full(hubs, -1), media.backhaul.sectors, media.macro.sectors]
            ),
        }
        self._keep("layout", columns)

    def _interleave(self, per_lane: list[Columns], slots: Ints) -> Columns:
        """Merge the policies' (slots, ...) arrays into flat columns, and say whose each row is."""
        stacked = {name: _side_by_side([lane[name] for lane in per_lane]) for name in per_lane[0]}
        width = next(iter(stacked.values()))[0, 0].size
        lanes = np.tile(np.repeat(np.arange(len(per_lane)), width), len(slots))
        return {name: values.ravel() for name, values in stacked.items()} | {
            "policy": _named([lane.name for lane in self.lanes], lanes),
            "drop": np.full(len(lanes), self.drop),
            "slot": np.repeat(slots, len(per_lane) * width),
        }

    def close_block(self) -> None:
        """Tabulate the stretches held, which lie in one batch."""
        if not self.held:
            return
        by_lane, self.held = [list(each) for each in zip(*self.held, strict=True)], []
        # Each hop logs a whole stretch in its turn; a stable sort gives the order of single slots.
        events = sorted(self.events, key=attrgetter("slot"))
        self.events.clear()
        start, last = by_lane[0][0].first, by_lane[0][-1]
        slots = np.arange(start, last.first + last.slots)
        batch = bisect.bisect_right(self.edges, start) - 1
        if self.datasets:
            self._add_slots([Block(stretches, events) for stretches in by_lane], slots, batch)
        if self.own:
            self._add_metrics(by_lane, slots, batch)
        self._add_files(batch, at_end=slots[-1] + 1 == self.run.slots)
        if events and "events" in self.datasets:
            columns = dict(zip(Event._fields, zip(*events, strict=True), strict=True))
            self._keep("events", columns | {"drop": np.full(len(events), self.drop)})

    def _add_slots(self, blocks: list[Block], slots: Ints, batch: int) -> None:
        paired = list(zip(blocks, self.totals, strict=True))
        rows = self._interleave([b.slot_columns(totals.admitted) for b, totals in paired], slots)
        self._keep("slots", rows | {"batch": np.full(len(rows["slot"]), batch)})
        if self.every and len(steps := np.flatnonzero(slots % self.every == 0)):
            links = self._interleave([block.link_columns(steps) for block in blocks], slots[steps])
            links["hop"] = _named(schema.HOPS, links["hop"])
            links["reason"] = _named(schema.REASONS, links["reason"])
            self._keep("links", links)
        for block, totals in paired:
            totals.add(block)
        if (stop := slots[-1] + 1) == self.batch_end(slots[0]):
            self._add_totals(batch, stop - (self.edges[batch] if batch >= 0 else 0))

    def _add_totals(self, batch: int, slots: int) -> None:
        for lane, totals in zip(self.lanes, self.totals, strict=True):
            columns = totals.close(self.run.slot_s)
            same = {"policy": lane.name, "drop": self.drop, "batch": batch, "slots": slots}
            columns |= {name: [value] * len(columns["kind"]) for name, value in same.items()}
            self._keep("totals", columns)

    def _add_metrics(self, by_lane: list[list[Outcome]], slots: Ints, batch: int) -> None:
        per_lane = []
        for stretches, metrics in zip(by_lane, self.metrics, strict=True):
            steps = [(each, step) for each in stretches for step in range(each.slots)]
            values = [[m.measure(each.result(step)) for m in metrics] for each, step in steps]
            names = np.tile(np.arange(len(metrics)), (len(steps), 1))
            per_lane.append({"value": np.array(values), "metric": names})
        rows = self._interleave(per_lane, slots)
        rows["metric"] = _named([metric.code.name for metric in self.metrics[0]], rows["metric"])
        self._keep("metrics", rows | {"batch": np.full(len(rows["slot"]), batch)})

    def _add_files(self, batch: int, at_end: bool) -> None:
        finished, waiting = [], []
        for lane in self.lanes:
            for name, arm in lane.arms.items():
                whose = {"policy": lane.name, "arm": name}
                finished += [
                    whose | f._asdict() | {"batch": batch} for f in arm.demand.take_finished()
                ]
                waiting += (
                    [whose | queue._asdict() for queue in arm.demand.waiting()] if at_end else []
                )
        self._keep_rows("files", sorted(finished, key=itemgetter("slot")))
        self._keep_rows("unfinished", waiting)

    def take_tables(self) -> dict[str, pa.Table]:
        tables, self.tables, self.held_bytes = self.tables, defaultdict(list), 0
        return {dataset: pa.concat_tables(parts) for dataset, parts in tables.items()}
