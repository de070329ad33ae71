"""Turns a block of one policy's stretches into trace columns, with whole-array arithmetic."""

from typing import Any, NamedTuple

import numpy as np

from hetnet_sim.engine.outcomes import ArmOutcome, Event, HopOutcome, Outcome
from hetnet_sim.traces.schema import HOPS, LOSSES, LOST_BITS, REASONS
from hetnet_sim.units import Bools, Floats, Ints, to_db

CODE = {reason: code for code, reason in enumerate(REASONS)}
# A user inherits its SAP's trouble under these names.
UPSTREAM = np.array([CODE.get(f"backhaul_{reason}", code) for reason, code in CODE.items()])
LOST = {column: np.isin(REASONS, reasons) for column, reasons in LOSSES.items()}
BITS = ("offered_bits", "with_saps_bits", "without_saps_bits", "fallback_bits", *LOST_BITS)

Columns = dict[str, Any]


class Links(NamedTuple):
    """One hop over the block: (slots, receivers), and `cpu_s` (slots,)."""

    targets: Floats
    gains: Floats
    rates: Floats
    admitted: Bools  # of those with demand
    powers: Floats
    sinr: Floats
    snr: Floats
    sectors: Ints | None
    reasons: Ints
    served: Bools
    cpu_s: Floats


def _interference(hop: Links) -> Floats:
    """Its share of all that each served receiver hears besides its signal."""
    return 1 - np.divide(hop.sinr, hop.snr, out=np.ones_like(hop.snr), where=hop.served)


class Flow(NamedTuple):
    """One arm over the block: (slots, users), and the bits (slots,)."""

    offered: Floats
    sendable: Floats
    backlog_bits: Floats
    dropped_bits: Floats


class Block:
    """Consecutive slots of one policy."""

    def __init__(self, stretches: list[Outcome], events: list[Event]) -> None:
        self.first, self.lengths = stretches[0].first, [each.slots for each in stretches]
        self.stepwise = max(self.lengths) == 1
        self.solves = [event for event in events if event.policy == stretches[0].policy]
        self.serving = self._each_slot([each.serving for each in stretches])
        alive = self._each_slot([each.alive for each in stretches])
        blocked = {"backhaul": np.where(alive, CODE["served"], CODE["sap_down"])}
        self.time_share = self._each_slot([each.time_share for each in stretches])
        self.hops: dict[str, Links] = {}
        self.unsent: Ints | None = None  # why the part of a demand that was never sent was not
        for name in stretches[0].hops:
            links = self._links([each.hops[name] for each in stretches], blocked.get(name))
            if name == "backhaul":
                links = links._replace(admitted=links.admitted & alive)
                blocked["access"] = self._upstream(stretches, links.reasons)
            self.hops[name] = links
        self.ours = self._flow([each.with_saps for each in stretches])
        self.theirs = self._flow([each.without_saps for each in stretches])
        access, macro, fallback = self.hops["access"], self.hops["macro"], self.hops.get("fallback")
        self.with_saps, self.without_saps = access.rates * access.served, macro.rates * macro.served
        self.fallback = fallback.rates * fallback.served if fallback else 0.0 * access.rates
        self.at_saps = access.rates * self._by_user(self.hops["backhaul"].served)
        self.losses = self._losses()

    def _by_user(self, by_sap: Any) -> Any:
        return np.take_along_axis(by_sap, self.serving, 1)

    def _upstream(self, stretches: list[Outcome], reasons: Ints) -> Ints:
        """For each user, any cause of loss that lies before the access link."""
        upstream = UPSTREAM[self._by_user(reasons)]
        if stretches[0].hops["backhaul"].held is None:
            return upstream
        # The backhaul is the limit where it gave a SAP less than the access links had room for.
        held = self._by_user(np.array([each.hops["backhaul"].held for each in stretches]))
        limit = np.where(held, CODE["backhaul_rejected"], CODE["rejected"])
        cut_off = (upstream == CODE["sap_down"]) | (upstream == CODE["backhaul_shed"])
        self.unsent = np.where(cut_off, upstream, limit)
        granted = np.array([each.hops["access"].rates for each in stretches]) > 0
        return np.where(granted, upstream, self.unsent)

    def _losses(self) -> Columns:
        access = self.hops["access"]
        losses = {column: access.rates * lost[access.reasons] for column, lost in LOST.items()}
        if self.unsent is None:
            return losses
        rest = np.maximum(self.ours.sendable - access.rates, 0.0)
        return {column: losses[column] + rest * lost[self.unsent] for column, lost in LOST.items()}

    def _each_slot(self, by_stretch: Any) -> Any:
        rows = np.array(by_stretch)
        return rows if self.stepwise else np.repeat(rows, self.lengths, axis=0)

    def _links(self, hops: list[HopOutcome], blocked: Ints | None) -> Links:
        """`blocked` holds the causes of loss that lie before this hop."""
        each: Any = HopOutcome._make(zip(*hops, strict=True))
        targets = self._each_slot(each.targets)
        admitted, powers = np.concatenate(each.admitted), np.concatenate(each.powers)
        reasons = np.where(powers > 0, CODE["outage"], CODE["shed"])
        reasons[~admitted] = CODE["rejected"]
        reasons[np.concatenate(each.served)] = CODE["served"]
        if blocked is not None:
            reasons = np.where(blocked != CODE["served"], blocked, reasons)
        reasons[targets == 0] = CODE["idle"]
        return Links(
            targets=targets,
            gains=self._each_slot(each.gains),
            rates=self._each_slot(each.rates),
            admitted=admitted & (targets > 0),
            powers=powers,
            sinr=np.concatenate(each.sinr),
            snr=np.concatenate(each.snr),
            sectors=None if hops[0].sectors is None else self._each_slot(each.sectors),
            reasons=reasons,
            served=reasons == CODE["served"],
            cpu_s=np.array([seconds for hop in hops for seconds in hop.cpu_s]),
        )

    def _flow(self, arms: list[ArmOutcome]) -> Flow:
        return Flow(
            offered=self._each_slot([arm.offered for arm in arms]),
            sendable=self._each_slot([arm.sendable for arm in arms]),
            backlog_bits=np.repeat(
                np.array([arm.backlog for arm in arms]).sum(axis=1), self.lengths
            ),
            dropped_bits=self._each_slot([arm.dropped_bits for arm in arms]),
        )

    def _count(self, events: list[Event]) -> Ints:
        steps = np.array([event.slot - self.first for event in events], np.int64)
        return np.bincount(steps, minlength=len(self.serving))

    def slot_columns(self, admitted_before: Bools | None) -> Columns:
        backhaul, access, macro = (self.hops[name] for name in ("backhaul", "access", "macro"))
        fallback, sendable = self.hops.get("fallback"), self.ours.sendable
        before = backhaul.admitted[0] if admitted_before is None else admitted_before
        summed = {
            "offered_bps": self.ours.offered,
            "throughput_with_saps_bps": self.with_saps,
            "throughput_without_saps_bps": self.without_saps,
            "throughput_fallback_bps": self.fallback,
            "requesting_saps": backhaul.targets > 0,
            "admitted_saps": backhaul.admitted,
            "shed_saps": backhaul.reasons == CODE["shed"],
            "served_saps": backhaul.served,
            "churn": backhaul.admitted != np.vstack([before, backhaul.admitted[:-1]]),
            "requesting_users": access.targets > 0,
            "served_users": access.served,
            "served_users_without_saps": macro.served,
            "admitted_users_without_saps": macro.admitted,
            "hub_power_w": backhaul.powers,
            "sap_power_w": access.powers,
            "macro_power_w": macro.powers,
            "fallback_power_w": fallback.powers if fallback else self.fallback,
            "demand_bps": sendable,
            "backhaul_bps": self.at_saps,
            **self.losses,
            "backhaul_interference": _interference(backhaul),
            "access_interference": _interference(access),
            "macro_interference": _interference(macro),
        }
        return {name: values.sum(axis=1) for name, values in summed.items()} | {
            "time_share": self.time_share,
            "backlog_bits": self.ours.backlog_bits,
            "dropped_bits": self.ours.dropped_bits,
            "backlog_without_saps_bits": self.theirs.backlog_bits,
            "dropped_without_saps_bits": self.theirs.dropped_bits,
            "solved": self._count([solve for solve in self.solves if solve.hop == "backhaul"]) > 0,
            "unconverged": self._count([solve for solve in self.solves if not solve.converged]),
            "backhaul_cpu_s": backhaul.cpu_s,
            "access_cpu_s": access.cpu_s,
            "macro_cpu_s": macro.cpu_s + (fallback.cpu_s if fallback else 0.0),
        }

    def _carried(self, name: str, rows: Ints) -> Floats:
        hop = self.hops[name]
        if name != "backhaul":
            return hop.rates[rows] * hop.served[rows]
        shape = (len(rows), hop.rates.shape[1])
        places = self.serving[rows] + shape[1] * np.arange(shape[0])[:, None]
        sums = np.bincount(places.ravel(), self.at_saps[rows].ravel(), shape[0] * shape[1])
        return sums.reshape(shape).astype(float)

    def link_columns(self, rows: Ints) -> Columns:
        """For these slots of the block, arrays (slots, links of all hops)."""
        by_hop = []
        for name, hop in self.hops.items():
            shape = (len(rows), hop.targets.shape[1])
            nodes = np.broadcast_to(np.arange(shape[1]), shape)
            columns = {
                "hop": np.full(shape, HOPS.index(name)),
                "node": nodes,
                "sap": nodes if name == "backhaul" else self.serving[rows],
                "gain_db": to_db(hop.gains[rows]),
                "target_sinr": hop.targets[rows],
                "sinr": hop.sinr[rows],
                "power_w": hop.powers[rows],
                "reason": hop.reasons[rows],
                "snr": hop.snr[rows],
                "sector": np.full(shape, -1) if hop.sectors is None else hop.sectors[rows],
                "rate_bps": self._carried(name, rows),
            }
            by_hop.append(columns)
        return {name: np.hstack([columns[name] for columns in by_hop]) for name in by_hop[0]}


class Totals:
    """Each node's running sums over the present batch."""

    state_fields = ("counts", "rates", "admitted")

    def __init__(self, saps: int, users: int) -> None:
        self.saps = saps
        self.counts: Ints = np.zeros((2, saps + users), np.int64)
        self.rates: Floats = np.zeros((len(BITS), users))
        self.admitted: Bools | None = None  # in the last slot, for churn

    def add(self, block: Block) -> None:
        through = (block.hops["backhaul"], block.hops["access"])
        self.counts[0] += np.hstack([hop.targets > 0 for hop in through]).sum(axis=0)
        self.counts[1] += np.hstack([hop.served for hop in through]).sum(axis=0)
        flows = (block.ours.offered, block.with_saps, block.without_saps, block.fallback)
        rates = np.stack([*flows, *block.losses.values()], 1)
        # NumPy adds along the first axis in order, so rounding is the same wherever blocks end.
        rates[0] += self.rates
        self.rates = np.add.reduce(rates)
        self.admitted = through[0].admitted[-1]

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
