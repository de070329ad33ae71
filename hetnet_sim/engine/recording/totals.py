"""The `totals` dataset: each node's sums over a batch of slots."""

import numpy as np

from hetnet_sim.engine.recording.trace_columns import Block, Columns
from hetnet_sim.traces.schema import LOST_BITS
from hetnet_sim.units import Bools, Floats, Ints

BIT_COLUMNS = ("offered_bits", "with_saps_bits", "without_saps_bits", "fallback_bits", *LOST_BITS)


class Totals:
    """One policy's running sums over the present batch. Nodes are the SAPs and then the users."""

    state_fields = ("requesting_slots", "served_slots", "summed_rates", "last_admitted")

    def __init__(self, saps: int, users: int) -> None:
        self.saps = saps
        self.users = users
        self.last_admitted: Bools | None = None  # the SAPs of the last slot, for churn
        self._start_batch()

    def _start_batch(self) -> None:
        self.requesting_slots: Ints = np.zeros(self.saps + self.users, np.int64)
        self.served_slots: Ints = np.zeros(self.saps + self.users, np.int64)
        self.summed_rates: Floats = np.zeros((len(BIT_COLUMNS), self.users))

    def add(self, block: Block) -> None:
        hops = (block.hops["backhaul"], block.hops["access"])
        self.requesting_slots += np.hstack([hop.targets > 0 for hop in hops]).sum(axis=0)
        self.served_slots += np.hstack([hop.served for hop in hops]).sum(axis=0)
        by_column = [
            block.with_saps.offered,
            block.with_saps_bps,
            block.without_saps_bps,
            block.fallback_bps,
            *block.losses.values(),
        ]
        rates = np.stack(by_column, axis=1)
        # NumPy adds along the first axis in order, so rounding is the same wherever blocks end.
        rates[0] += self.summed_rates
        self.summed_rates = np.add.reduce(rates)
        self.last_admitted = block.hops["backhaul"].admitted[-1]

    def close_batch(self, slot_s: float) -> Columns:
        """The batch's rows. The sums then start again."""
        bits = np.hstack([np.zeros((len(BIT_COLUMNS), self.saps)), self.summed_rates * slot_s])
        columns = {
            "kind": ["sap"] * self.saps + ["user"] * self.users,
            "node": np.concatenate([np.arange(self.saps), np.arange(self.users)]),
            "requesting_slots": self.requesting_slots,
            "served_slots": self.served_slots,
            **dict(zip(BIT_COLUMNS, bits, strict=True)),
        }
        self._start_batch()
        return columns
