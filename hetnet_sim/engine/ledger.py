"""Turns a block of one policy's slot results into trace columns, with whole-array arithmetic."""

from typing import Any

import numpy as np

from hetnet_sim.engine.lane import NUMBERS, SlotResult
from hetnet_sim.engine.scoring import Outcome
from hetnet_sim.traces.schema import HOPS, LOSSES, REASONS
from hetnet_sim.units import Bools, Floats, Ints, to_db

CODE = {reason: code for code, reason in enumerate(REASONS)}
# A user inherits its SAP's trouble under these names.
UPSTREAM = np.array([CODE.get(f"backhaul_{reason}", code) for reason, code in CODE.items()])
BITS = ("offered_bits", "with_saps_bits", "without_saps_bits", "fallback_bits")

Columns = dict[str, Any]


def _stack(outcomes: Any) -> Outcome:
    return Outcome(*map(np.array, zip(*outcomes, strict=True)))


def _reasons(hop: Outcome, blocked: Ints | None = None) -> Ints:
    """Why each link went unserved. `blocked` holds causes that lie before this hop."""
    reasons = np.where(hop.powers > 0, CODE["outage"], CODE["shed"])
    reasons[~hop.admitted] = CODE["rejected"]
    reasons[hop.served] = CODE["served"]
    if blocked is not None:
        reasons = np.where(blocked != CODE["served"], blocked, reasons)
    reasons[hop.targets == 0] = CODE["idle"]
    return reasons


class Block:
    """Consecutive slots. Every array has the shape (slots, receivers)."""

    def __init__(self, results: list[SlotResult]) -> None:
        backhaul, access, macro, fallback, *vectors, self.gains, numbers = zip(
            *results, strict=True
        )
        alive, self.serving, self.offered, self.sendable, sendable_without = map(np.array, vectors)
        self.numbers = dict(zip(NUMBERS, np.array(numbers).T, strict=True))
        self.hops = [_stack(hop) for hop in (backhaul, access, macro, fallback) if hop[0]]
        first = _reasons(self.hops[0], np.where(alive, CODE["served"], CODE["sap_down"]))
        upstream = UPSTREAM[np.take_along_axis(first, self.serving, axis=1)]
        self.reasons = [first, _reasons(self.hops[1], upstream), *map(_reasons, self.hops[2:])]
        self.served = [reasons == CODE["served"] for reasons in self.reasons]
        self.admitted = self.hops[0].admitted & (self.hops[0].targets > 0) & alive
        self.with_saps = self.sendable * self.served[1]
        self.without_saps = sendable_without * self.served[2]
        self.fallback = self.sendable * (self.served[3] if fallback[0] else 0.0)

    def slot_columns(self, admitted_before: Bools | None) -> Columns:
        backhaul, access, macro, *fallback = self.hops
        before = self.admitted[0] if admitted_before is None else admitted_before
        summed = {
            "offered_bps": self.offered,
            "throughput_with_saps_bps": self.with_saps,
            "throughput_without_saps_bps": self.without_saps,
            "throughput_fallback_bps": self.fallback,
            "requesting_saps": backhaul.targets > 0,
            "admitted_saps": self.admitted,
            "shed_saps": self.reasons[0] == CODE["shed"],
            "served_saps": self.served[0],
            "churn": self.admitted != np.vstack([before, self.admitted[:-1]]),
            "requesting_users": access.targets > 0,
            "served_users": self.served[1],
            "served_users_without_saps": self.served[2],
            "admitted_users_without_saps": macro.admitted & (macro.targets > 0),
            "hub_power_w": backhaul.powers,
            "sap_power_w": access.powers,
            "macro_power_w": macro.powers,
            "fallback_power_w": fallback[0].powers if fallback else self.fallback,
            "demand_bps": self.sendable,
        }
        for column, reasons in LOSSES.items():
            summed[column] = self.sendable * np.isin(REASONS, reasons)[self.reasons[1]]
        return self.numbers | {name: values.sum(axis=1) for name, values in summed.items()}

    def link_columns(self, rows: list[int]) -> Columns:
        """For these slots of the block, arrays (slots, links of all hops)."""
        gains = [np.array(hop) for hop in zip(*(self.gains[row] for row in rows), strict=True)]
        gains += gains[2:] * (len(self.hops) == len(HOPS))
        nodes = [np.broadcast_to(np.arange(hop.shape[1]), hop.shape) for hop in gains]
        return {
            "hop": np.hstack([np.full(hop.shape, code) for code, hop in enumerate(gains)]),
            "node": np.hstack(nodes),
            "sap": np.hstack([nodes[0], *[self.serving[rows]] * (len(gains) - 1)]),
            "gain_db": to_db(np.hstack(gains)),
            "target_sinr": np.hstack([hop.targets[rows] for hop in self.hops]),
            "sinr": np.hstack([hop.sinr[rows] for hop in self.hops]),
            "power_w": np.hstack([hop.powers[rows] for hop in self.hops]),
            "reason": np.hstack([reasons[rows] for reasons in self.reasons]),
        }


class Totals:
    """Each node's running sums over the present batch."""

    state_fields = ("counts", "rates", "admitted")

    def __init__(self, saps: int, users: int) -> None:
        self.saps = saps
        self.counts: Ints = np.zeros((2, saps + users), np.int64)
        self.rates: Floats = np.zeros((len(BITS), users))
        self.admitted: Bools | None = None  # in the last slot, for churn

    def add(self, block: Block) -> None:
        self.counts[0] += np.hstack([hop.targets > 0 for hop in block.hops[:2]]).sum(axis=0)
        self.counts[1] += np.hstack(block.served[:2]).sum(axis=0)
        rates = np.stack([block.offered, block.with_saps, block.without_saps, block.fallback], 1)
        # Adding slot by slot makes the rounding independent of where blocks end.
        rates[0] += self.rates
        self.rates = np.add.accumulate(rates)[-1]
        self.admitted = block.admitted[-1]

    def close(self, slot_s: float) -> Columns:
        users = self.rates.shape[1]
        bits = np.hstack([np.zeros((len(BITS), self.saps)), self.rates * slot_s])
        columns = {
            "kind": ["sap"] * self.saps + ["user"] * users,
            "node": np.concatenate([np.arange(self.saps), np.arange(users)]),
            "requesting_slots": self.counts[0],
            "served_slots": self.counts[1],
            **dict(zip(BITS, bits, strict=True)),
        }
        self.counts, self.rates = np.zeros_like(self.counts), np.zeros_like(self.rates)
        return columns
