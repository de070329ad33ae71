"""Turns a block of one policy's stretches into trace columns, with whole-array arithmetic."""

from itertools import repeat
from operator import is_
from typing import Any, NamedTuple

import numpy as np

from hetnet_sim.engine.core.records import ArmOutcome, Event, HopOutcome, Outcome
from hetnet_sim.engine.relays.tree import HUB, Trees
from hetnet_sim.traces.schema import HOPS, LOSSES, REASONS
from hetnet_sim.units import Bools, Floats, Ints, to_db

CODE = {reason: code for code, reason in enumerate(REASONS)}
# By a backhaul link's reason: the one that the SAP's users inherit.
INHERITED = np.array([CODE.get(f"backhaul_{reason}", code) for reason, code in CODE.items()])
# By loss column and reason: whether the column counts that reason.
COUNTED = {column: np.isin(REASONS, reasons) for column, reasons in LOSSES.items()}

Columns = dict[str, Any]


class HopBlock(NamedTuple):
    """One hop over the block. Each array is (slots, receivers), but for `cpu_s` (slots,)."""

    targets: Floats
    gains: Floats
    rates: Floats
    admitted: Bools  # of those with demand
    powers: Floats
    sinr: Floats
    snr: Floats
    sectors: Ints | None
    reasons: Ints  # places in REASONS
    served: Bools
    cpu_s: Floats

    def delivered_bps(self) -> Floats:
        return self.rates * self.served

    def interference_shares(self) -> Floats:
        """1 − SINR / SNR for each served link, and 0 for the rest."""
        return 1 - np.divide(self.sinr, self.snr, out=np.ones_like(self.snr), where=self.served)


class ArmBlock(NamedTuple):
    """One arm over the block."""

    offered: Floats  # (slots, users)
    sendable: Floats  # (slots, users)
    backlog_bits: Floats  # (slots,)
    dropped_bits: Floats  # (slots,)


class Unsent(NamedTuple):
    """Where a part of a demand can be sent: why the rest was not. Arrays are (slots, users)."""

    sent_bps: Floats
    upstream_bps: Floats  # that the access link had room for, and the backhaul did not bring
    upstream_reasons: Ints
    access_bps: Floats  # that the access link had no room for

    def main_reasons(self) -> Ints:
        return np.where(self.upstream_bps > 0, self.upstream_reasons, CODE["rejected"])


class Block:
    """Consecutive slots of one policy. Rates are (slots, users), in bit/s."""

    def __init__(self, stretches: list[Outcome], events: list[Event]) -> None:
        self.first = stretches[0].first
        self.lengths = [stretch.slots for stretch in stretches]
        self.single_slots = max(self.lengths) == 1
        self.solves = [event for event in events if event.policy == stretches[0].policy]
        self.serving = self._by_slot([stretch.serving for stretch in stretches])
        self.time_share = self._by_slot([stretch.time_share for stretch in stretches])
        self.with_saps = self._arm([stretch.with_saps for stretch in stretches])
        self.without_saps = self._arm([stretch.without_saps for stretch in stretches])
        self.on_sap: Bools = np.ones(self.serving.shape, bool)
        of_all_users = self.with_saps.sendable
        if stretches[0].on_sap is not None:  # the SAPs answer only for their own users' demand
            self.on_sap = self._by_slot([stretch.on_sap for stretch in stretches])
            self.with_saps = self.with_saps._replace(sendable=of_all_users * self.on_sap)
        outcomes = {
            name: [stretch.hops[name] for stretch in stretches] for name in stretches[0].hops
        }

        alive = self._by_slot([stretch.alive for stretch in stretches])
        backhaul = self._hop(
            outcomes["backhaul"], np.where(alive, CODE["served"], CODE["sap_down"])
        )
        backhaul = backhaul._replace(admitted=backhaul.admitted & alive)
        self.parents, self.mean_hops = self._trees(outcomes["backhaul"], alive)
        inherited = INHERITED[self._by_user(backhaul.reasons)]
        unsent = self._unsent(outcomes["access"], inherited, self._refusals(outcomes["backhaul"]))
        if unsent:
            inherited = np.where(unsent.sent_bps > 0, inherited, unsent.main_reasons())
        access = self._hop(outcomes["access"], inherited)
        self.hops = {"backhaul": backhaul, "access": access}
        for name in ("macro", "fallback"):
            if name in outcomes:
                self.hops[name] = self._hop(outcomes[name], None)

        self.with_saps_bps = access.delivered_bps()
        self.without_saps_bps = self.hops["macro"].delivered_bps()
        self.fallback_bps = np.zeros_like(access.rates)
        if "fallback" in self.hops:
            self.fallback_bps = self.hops["fallback"].delivered_bps()
        self.at_saps_bps = access.rates * self._by_user(backhaul.served)
        self.losses = self._losses(access, unsent)
        self.own_links = access  # to each user from the cell that it is attached to
        self.unserved_macro_bps = np.zeros_like(access.rates)
        if stretches[0].on_sap is not None:
            macro = self.hops["fallback"]
            self.own_links = access._replace(
                targets=np.where(self.on_sap, access.targets, macro.targets),
                served=np.where(self.on_sap, access.served, macro.served),
            )
            self.unserved_macro_bps = np.maximum(of_all_users - self.fallback_bps, 0) * ~self.on_sap

    def _by_slot(self, by_stretch: list[Any]) -> Any:
        """Repeat what is constant over each stretch."""
        if all(map(is_, by_stretch, repeat(by_stretch[0]))):  # it was never replaced
            return np.array(by_stretch[:1]).repeat(sum(self.lengths), axis=0)
        rows = np.array(by_stretch)
        return rows if self.single_slots else np.repeat(rows, self.lengths, axis=0)

    def _by_user(self, by_sap: Any) -> Any:
        """From (slots, SAPs) to (slots, users): the value of each user's SAP."""
        return np.take_along_axis(by_sap, self.serving, 1)

    def _trees(self, backhaul: list[HopOutcome], alive: Bools) -> tuple[Ints | None, Floats]:
        """Each SAP's parent (slots, SAPs), or None without relays; and the live SAPs' mean hops."""
        trees = [outcome.trees for outcome in backhaul]
        if not any(trees):
            return None, np.ones(len(alive))
        on_hubs = Trees(np.full(alive.shape[1], HUB))
        parents = self._by_slot([(each or on_hubs).parents for each in trees])
        further = (self._by_slot([(each or on_hubs).hops for each in trees]) - 1) * alive
        return parents, 1 + further.sum(axis=1) / np.maximum(alive.sum(axis=1), 1)

    def _refusals(self, backhaul: list[HopOutcome]) -> Any:
        """The reason, by slot and user or for all, for demand that the backhaul did not bring."""
        if backhaul[0].cut_off is None:
            return CODE["backhaul_rejected"]
        cut_off = self._by_user(self._by_slot([outcome.cut_off for outcome in backhaul]))
        return np.where(cut_off, CODE["sap_down"], CODE["backhaul_rejected"])

    def _unsent(self, access: list[HopOutcome], inherited: Ints, refusals: Any) -> Unsent | None:
        if access[0].room is None:
            return None
        sent_bps = np.array([outcome.rates for outcome in access])
        room_bps = np.array([outcome.room for outcome in access])
        unsent_bps = np.maximum(self.with_saps.sendable - sent_bps, 0.0)
        cut_off = (inherited == CODE["sap_down"]) | (inherited == CODE["backhaul_shed"])
        upstream_bps = np.where(cut_off, unsent_bps, np.clip(room_bps - sent_bps, 0.0, unsent_bps))
        reasons = np.where(cut_off, inherited, refusals)
        return Unsent(sent_bps, upstream_bps, reasons, unsent_bps - upstream_bps)

    def _losses(self, access: HopBlock, unsent: Unsent | None) -> Columns:
        losses = {name: access.rates * counted[access.reasons] for name, counted in COUNTED.items()}
        if unsent:
            for name, counted in COUNTED.items():
                losses[name] += unsent.upstream_bps * counted[unsent.upstream_reasons]
            losses["unserved_access_bps"] += unsent.access_bps
        return losses

    def _hop(self, outcomes: list[HopOutcome], upstream_reasons: Ints | None) -> HopBlock:
        """`upstream_reasons` are the causes of loss that lie before this hop."""
        sectors = None
        if outcomes[0].sectors is not None:
            sectors = self._by_slot([outcome.sectors for outcome in outcomes])
        targets = self._by_slot([outcome.targets for outcome in outcomes])
        admitted = np.concatenate([outcome.admitted for outcome in outcomes])
        powers = np.concatenate([outcome.powers for outcome in outcomes])
        reasons = np.where(powers > 0, CODE["outage"], CODE["shed"])
        reasons[~admitted] = CODE["rejected"]
        reasons[np.concatenate([outcome.served for outcome in outcomes])] = CODE["served"]
        if upstream_reasons is not None:
            reasons = np.where(upstream_reasons != CODE["served"], upstream_reasons, reasons)
        reasons[targets == 0] = CODE["idle"]
        return HopBlock(
            targets=targets,
            gains=self._by_slot([outcome.gains for outcome in outcomes]),
            rates=self._by_slot([outcome.rates for outcome in outcomes]),
            admitted=admitted & (targets > 0),
            powers=powers,
            sinr=np.concatenate([outcome.sinr for outcome in outcomes]),
            snr=np.concatenate([outcome.snr for outcome in outcomes]),
            sectors=sectors,
            reasons=reasons,
            served=reasons == CODE["served"],
            cpu_s=np.array([seconds for outcome in outcomes for seconds in outcome.cpu_s]),
        )

    def _arm(self, outcomes: list[ArmOutcome]) -> ArmBlock:
        backlog_bits = np.array([outcome.backlog for outcome in outcomes]).sum(axis=1)
        return ArmBlock(
            offered=self._by_slot([outcome.offered for outcome in outcomes]),
            sendable=self._by_slot([outcome.sendable for outcome in outcomes]),
            backlog_bits=np.repeat(backlog_bits, self.lengths),
            dropped_bits=self._by_slot([outcome.dropped_bits for outcome in outcomes]),
        )

    def _count_by_slot(self, events: list[Event]) -> Ints:
        steps = np.array([event.slot - self.first for event in events], np.int64)
        return np.bincount(steps, minlength=len(self.serving))

    def slot_columns(self, admitted_before: Bools | None) -> Columns:
        """The `slots` dataset. `admitted_before` are the SAPs of the slot before the block."""
        backhaul = self.hops["backhaul"]
        access = self.hops["access"]
        macro = self.hops["macro"]
        fallback = self.hops.get("fallback")
        if admitted_before is None:
            admitted_before = backhaul.admitted[0]
        by_node = {
            "offered_bps": self.with_saps.offered,
            "throughput_with_saps_bps": self.with_saps_bps,
            "throughput_without_saps_bps": self.without_saps_bps,
            "throughput_fallback_bps": self.fallback_bps,
            "requesting_saps": backhaul.targets > 0,
            "admitted_saps": backhaul.admitted,
            "shed_saps": backhaul.reasons == CODE["shed"],
            "served_saps": backhaul.served,
            "churn": backhaul.admitted != np.vstack([admitted_before, backhaul.admitted[:-1]]),
            "requesting_users": access.targets > 0,
            "served_users": access.served,
            "served_users_without_saps": macro.served,
            "admitted_users_without_saps": macro.admitted,
            "hub_power_w": backhaul.powers,
            "sap_power_w": access.powers,
            "macro_power_w": macro.powers,
            "fallback_power_w": fallback.powers if fallback else self.fallback_bps,  # or zeros
            "demand_bps": self.with_saps.sendable,
            "backhaul_bps": self.at_saps_bps,
            **self.losses,
            "backhaul_interference": backhaul.interference_shares(),
            "access_interference": access.interference_shares(),
            "macro_interference": macro.interference_shares(),
            "users_on_saps": self.on_sap,
            "unserved_macro_bps": self.unserved_macro_bps,
        }
        sums = {name: values.sum(axis=1) for name, values in by_node.items()}
        if self.parents is not None:  # relays are SAPs
            from_hubs = self.parents == HUB
            sums["hub_power_w"] = (backhaul.powers * from_hubs).sum(axis=1)
            sums["sap_power_w"] += (backhaul.powers * ~from_hubs).sum(axis=1)
        backhaul_solves = [solve for solve in self.solves if solve.hop == "backhaul"]
        unconverged = [solve for solve in self.solves if not solve.converged]
        return sums | {
            "mean_hops": self.mean_hops,
            "time_share": self.time_share,
            "backlog_bits": self.with_saps.backlog_bits,
            "dropped_bits": self.with_saps.dropped_bits,
            "backlog_without_saps_bits": self.without_saps.backlog_bits,
            "dropped_without_saps_bits": self.without_saps.dropped_bits,
            "solved": self._count_by_slot(backhaul_solves) > 0,
            "unconverged": self._count_by_slot(unconverged),
            "backhaul_cpu_s": backhaul.cpu_s,
            "access_cpu_s": access.cpu_s,
            "macro_cpu_s": macro.cpu_s + (fallback.cpu_s if fallback else 0.0),
        }

    def _carried_bps(self, name: str, rows: Ints) -> Floats:
        """(rows, receivers) the users' data that got through each link of a hop."""
        hop = self.hops[name]
        if name != "backhaul":
            return hop.rates[rows] * hop.served[rows]
        saps = hop.rates.shape[1]
        row_and_sap = self.serving[rows] + saps * np.arange(len(rows))[:, None]
        sums = np.bincount(row_and_sap.ravel(), self.at_saps_bps[rows].ravel(), len(rows) * saps)
        of_own_users = sums.reshape(len(rows), saps).astype(float)
        if self.parents is None:
            return of_own_users
        has_relays = (self.parents[rows] != HUB).any(axis=1, keepdims=True)
        return np.where(has_relays, hop.rates[rows] * hop.served[rows], of_own_users)

    def link_columns(self, rows: Ints) -> Columns:
        """The `links` dataset for these slots of the block, as arrays (rows, links of all hops)."""
        by_hop = []
        attachment = np.where(self.on_sap[rows], self.serving[rows], -1)
        for name, hop in self.hops.items():
            shape = (len(rows), hop.targets.shape[1])
            nodes = np.broadcast_to(np.arange(shape[1]), shape)
            columns = {
                "hop": np.full(shape, HOPS.index(name)),
                "node": nodes,
                "sap": nodes if name == "backhaul" else attachment,
                "gain_db": to_db(hop.gains[rows]),
                "target_sinr": hop.targets[rows],
                "sinr": hop.sinr[rows],
                "power_w": hop.powers[rows],
                "reason": hop.reasons[rows],
                "snr": hop.snr[rows],
                "sector": np.full(shape, -1) if hop.sectors is None else hop.sectors[rows],
                "rate_bps": self._carried_bps(name, rows),
                "parent": np.full(shape, HUB),
            }
            if name == "backhaul" and self.parents is not None:
                columns["parent"] = self.parents[rows]
            by_hop.append(columns)
        return {name: np.hstack([columns[name] for columns in by_hop]) for name in by_hop[0]}
