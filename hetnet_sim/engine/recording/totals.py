"""The `totals` dataset: each node's sums over a batch of slots."""

import numpy as np

from hetnet_sim.engine.recording.trace_columns import Block, Columns
from hetnet_sim.traces.schema import LOST_BITS
from hetnet_sim.units import Bools, Floats, Ints

# Each is a sum over the slots of a value times the slot's length.
BIT_COLUMNS = (
    "offered_bits", "with_saps_bits", "without_saps_bits", "fallback_bits", *LOST_BITS,
    "unserved_macro_bits", "on_sap_s",
)  # fmt: skip
KINDS = ("sap", "user")


def _added(total: Floats, by_slot: np.ndarray) -> Floats:
    """NumPy adds along the first axis in order, so rounding is the same wherever blocks end."""
    if by_slot.dtype == bool:
        return total + by_slot.sum(axis=0)
    by_slot[0] += total
    return np.add.reduce(by_slot)


class Totals:
    """One policy's running sums over the present batch. Nodes are the SAPs and then the users."""

    state_fields = ("requesting_slots", "served_slots", "summed_rates", "last_admitted")

    def __init__(self, saps: int, users: int, slot_s: float) -> None:
        self.saps = saps
        self.users = users
        self.slot_s = slot_s
        self.last_admitted: Bools | None = None  # the SAPs of the last slot, for churn
        self._start_batch()

    def _start_batch(self) -> None:
        self.requesting_slots: Floats = np.zeros(self.saps + self.users)
        self.served_slots: Floats = np.zeros(self.saps + self.users)
        self.summed_rates: Floats = np.zeros((len(BIT_COLUMNS), self.users))

    def add(self, block: Block, batch_ends: Ints, weights: Floats | None) -> Columns:
        """Add a block in which batches end after these numbers of its slots.

        In a span, each slot counts as many times as `weights` (slots,) says.
        Returns those batches' columns, each (batches, nodes), with `kind` as a place in `KINDS`.
        """
        hops = (block.hops["backhaul"], block.own_links)
        requesting: np.ndarray = np.hstack([hop.targets > 0 for hop in hops])
        served: np.ndarray = np.hstack([hop.served for hop in hops])
        by_column = [
            block.with_saps.offered,
            block.with_saps_bps,
            block.without_saps_bps,
            block.fallback_bps,
            *block.losses.values(),
            block.unserved_macro_bps,
            block.on_sap,
        ]
        rates = np.stack(by_column, axis=1)
        if weights is not None:
            requesting = requesting * weights[:, None]
            served = served * weights[:, None]
            rates *= weights[:, None, None]
        self.last_admitted = block.hops["backhaul"].admitted[-1]

        shape = (len(batch_ends), self.saps + self.users)
        requesting_slots = np.empty(shape, np.int64)
        served_slots = np.empty(shape, np.int64)
        bits = np.zeros((len(BIT_COLUMNS), *shape))
        start = 0
        for row, end in enumerate(batch_ends):
            self._accumulate(requesting[start:end], served[start:end], rates[start:end])
            requesting_slots[row] = np.rint(self.requesting_slots)
            served_slots[row] = np.rint(self.served_slots)
            bits[:, row, self.saps :] = self.summed_rates * self.slot_s
            self._start_batch()
            start = end
        if start < len(rates):
            self._accumulate(requesting[start:], served[start:], rates[start:])

        kinds = np.repeat([KINDS.index("sap"), KINDS.index("user")], [self.saps, self.users])
        nodes = np.concatenate([np.arange(self.saps), np.arange(self.users)])
        return {
            "kind": np.broadcast_to(kinds, shape),
            "node": np.broadcast_to(nodes, shape),
            "requesting_slots": requesting_slots,
            "served_slots": served_slots,
            **dict(zip(BIT_COLUMNS, bits, strict=True)),
        }

    def _accumulate(self, requesting: np.ndarray, served: np.ndarray, rates: Floats) -> None:
        """Add slots of the present batch: counts (slots, nodes), rates (slots, columns, users)."""
        self.requesting_slots = _added(self.requesting_slots, requesting)
        self.served_slots = _added(self.served_slots, served)
        self.summed_rates = _added(self.summed_rates, rates)
