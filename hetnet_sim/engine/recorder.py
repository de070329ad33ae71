"""Collects slot results and turns them into Arrow tables, a block at a time."""

import bisect
from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa

from hetnet_sim.engine.lane import Lane, SlotResult
from hetnet_sim.engine.ledger import Block, Columns, Totals
from hetnet_sim.engine.world import World
from hetnet_sim.scenario.inputs import links_every
from hetnet_sim.traces import schema


def _named(names: Any, codes: Any) -> pa.Array:
    return pa.array(names, pa.string()).take(codes)


class Recorder:
    """Rows are ordered by slot and then policy, so they do not depend on where parts end."""

    state_fields = ("totals",)

    def __init__(self, world: World, lanes: list[Lane], drop: int, events: list[Any]) -> None:
        self.world, self.lanes, self.drop, self.events = world, lanes, drop, events
        self.run, self.every = world.scenario.run, links_every(world.scenario)
        self.edges = schema.batch_edges(self.run.slots, self.run.warmup_slots)
        self.totals = [Totals(len(world.saps), len(world.homes)) for _ in lanes]
        self.results: list[list[SlotResult]] = [[] for _ in lanes]
        self.tables: dict[str, list[pa.Table]] = defaultdict(list)
        self.held_bytes = 0

    def record(self, slot: int) -> None:
        with_links = self.every > 0 and slot % self.every == 0
        for lane, results in zip(self.lanes, self.results, strict=True):
            results.append(lane.settle(slot, with_links))

    def batch_end(self, slot: int) -> int:
        return self.edges[bisect.bisect_right(self.edges, slot)]

    def _keep(self, dataset: str, table: pa.Table) -> None:
        self.tables[dataset].append(table)
        self.held_bytes += table.nbytes

    def add_layout(self, names: list[str]) -> None:
        world = self.world
        saps, users = len(world.saps), len(world.homes)
        places = np.concatenate([[0], world.saps, world.walkers.positions])
        columns = {
            "drop": np.full(len(places), self.drop),
            "kind": ["hub"] + ["sap"] * saps + ["user"] * users,
            "node": np.concatenate([[0], np.arange(saps), np.arange(users)]),
            "x_m": places.real.copy(),
            "y_m": places.imag.copy(),
            "sap": np.concatenate([[-1], np.arange(saps), world.homes]),
            "name": ["", *(names or [""] * saps), *[""] * users],
        }
        self._keep("layout", schema.table("layout", columns))

    def _interleave(self, per_lane: list[Columns], slots: Any) -> Columns:
        """Merge the policies' (slots, ...) arrays into flat columns, and say whose each row is."""
        stacked = {name: np.stack([lane[name] for lane in per_lane], 1) for name in per_lane[0]}
        width = next(iter(stacked.values()))[0, 0].size
        lanes = np.tile(np.repeat(np.arange(len(per_lane)), width), len(slots))
        return {name: values.ravel() for name, values in stacked.items()} | {
            "policy": _named([lane.spec.name for lane in self.lanes], lanes),
            "drop": np.full(len(lanes), self.drop),
            "slot": np.repeat(slots, len(per_lane) * width),
        }

    def close_block(self, start: int, stop: int) -> None:
        """Tabulate these slots, which must lie in one batch."""
        batch = bisect.bisect_right(self.edges, start) - 1
        blocks, self.results = [Block(r) for r in self.results], [[] for _ in self.lanes]
        paired = list(zip(blocks, self.totals, strict=True))
        columns = [block.slot_columns(totals.admitted) for block, totals in paired]
        slots = self._interleave(columns, np.arange(start, stop))
        slots["batch"], slots["solved"] = np.full(len(slots["slot"]), batch), slots["solved"] > 0
        self._keep("slots", schema.table("slots", slots))
        if rows := [row for row, gains in enumerate(blocks[0].gains) if gains]:
            links = self._interleave([b.link_columns(rows) for b in blocks], np.add(start, rows))
            links["hop"] = _named(schema.HOPS, links["hop"])
            links["reason"] = _named(schema.REASONS, links["reason"])
            self._keep("links", schema.table("links", links))
        for block, totals in paired:
            totals.add(block)
        if stop == self.batch_end(start):
            self._add_totals(batch, stop - (self.edges[batch] if batch >= 0 else 0))
        self._add_files(batch)
        if stop == self.run.slots:
            self._add_unfinished()
        if self.events:
            self._keep("events", schema.table_of_rows("events", self.events))
            self.events.clear()

    def _add_totals(self, batch: int, slots: int) -> None:
        for lane, totals in zip(self.lanes, self.totals, strict=True):
            columns = totals.close(self.run.slot_s)
            same = {"policy": lane.spec.name, "drop": self.drop, "batch": batch, "slots": slots}
            columns |= {name: [value] * len(columns["kind"]) for name, value in same.items()}
            self._keep("totals", schema.table("totals", columns))

    def _add_files(self, batch: int) -> None:
        rows, bits = [], self.world.scenario.traffic.file_size_mb * 8e6
        for lane in self.lanes:
            for arm, demand in (("with_saps", lane.with_saps), ("without_saps", lane.without_saps)):
                for user, first, last in demand.finished:
                    delay_s = (last - first + 1) * self.run.slot_s
                    when = (lane.spec.name, self.drop, last, batch)
                    rows.append((*when, arm, user, first, delay_s, bits / delay_s))
                demand.finished.clear()
        if rows:
            self._keep("files", schema.table_of_rows("files", sorted(rows, key=lambda row: row[2])))

    def _add_unfinished(self) -> None:
        rows = [
            (lane.spec.name, self.drop, arm, *queue)
            for lane in self.lanes
            for arm, demand in (("with_saps", lane.with_saps), ("without_saps", lane.without_saps))
            for queue in demand.waiting()
        ]
        if rows:
            self._keep("unfinished", schema.table_of_rows("unfinished", rows))

    def take_tables(self) -> dict[str, pa.Table]:
        tables, self.tables, self.held_bytes = self.tables, defaultdict(list), 0
        return {dataset: pa.concat_tables(parts) for dataset, parts in tables.items()}
