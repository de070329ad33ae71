"""Reduces one drop, a part at a time, to sums over its batches.

A file belongs to the batch in which it arrived, so that the files of a batch are one cohort
whether they finish or not.

Every sum is weighted by the real slots that its rows stand for, which is 1 without a span.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetnet_sim.errors import InputError
from hetnet_sim.scenario.network import has_hub_events
from hetnet_sim.scenario.relays import has_relays
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.scenario.tiers import blank_share, hub_power_dbm, is_integrated
from hetnet_sim.scenario.weather import has_climate
from hetnet_sim.studies.statistics.headroom import (
    LOWEST_MCS_DB,
    TOP_EFFICIENCIES,
    Demands,
    read_headroom,
    top_bps,
)
from hetnet_sim.studies.statistics.hours import Calendar
from hetnet_sim.studies.statistics.relay_links import read_relay_links
from hetnet_sim.traces.directory import RunDirectory
from hetnet_sim.traces.schema import LOST_BITS, SCHEMAS
from hetnet_sim.traffic.script import Script
from hetnet_sim.units import Bools, Floats, Ints, dbm_to_watts, noise_watts, to_db

# Each arm, and the mark that it leaves in the names of columns and metrics.
ARMS = {"with_saps": "", "without_saps": "_without_saps"}
_LABELS = ("policy", "drop", "slot", "batch", "time_s", "weight_s")
SUMMED = [name for name in SCHEMAS["slots"].names if name not in _LABELS]
QUEUE_COLUMNS = ["policy", "slot", "offered_bps", "dropped_bits", "dropped_without_saps_bits"]
# These are also summed over the busy hours alone.
BUSY = (
    "offered_bps",
    "throughput_with_saps_bps",
    "throughput_without_saps_bps",
    "throughput_fallback_bps",
)
# Their squares are summed too, which shows the run's correlation time.
WATCHED = (
    "offered_bps",
    "throughput_with_saps_bps",
    "throughput_without_saps_bps",
    "backlog_bits",
    "backlog_without_saps_bits",
)
SENT = pa.array(["served", "shed", "outage"])
NEAR_TOP = 0.9
ENDLESS = 1e6  # times what a full buffer was sent


def policy_positions(table: pa.Table, policies: list[str]) -> Ints:
    """Each row's place among the policies."""
    positions = pc.index_in(table["policy"], pa.array(policies, pa.string()))
    if positions.null_count:
        raise InputError(f"the run is damaged: it has rows of a policy that is not in {policies}")
    return positions.to_numpy()


class Rows:
    """The rows of a part that lie after the warm-up, and the policy, batch and weight of each."""

    def __init__(
        self, table: pa.Table, policies: list[str], batches: Ints, weights: Floats | None = None
    ) -> None:
        self.table = table
        self.kept = batches >= 0
        self.cells = (policy_positions(table, policies)[self.kept], batches[self.kept])
        self.weights = 1.0 if weights is None else weights[self.kept]

    def __getitem__(self, column: str) -> Any:
        return self.table[column].to_numpy()[self.kept]


class BatchSums:
    """`sums` holds arrays (policies, batches), and `users` arrays (policies, batches, users).

    For queues in a span, `windows` holds arrays (policies, windows), which are not weighted.
    """

    def __init__(
        self,
        directory: RunDirectory,
        scenario: Scenario,
        policies: list[str],
        drop: int,
        calendar: Calendar,
        busy_hours: Bools | None,
    ) -> None:
        self.directory = directory
        self.policies = policies
        self.drop = drop
        self.slot_s = scenario.run.slot_s
        self.file_bits = scenario.traffic.file_size_mb * 8e6
        self.calendar = calendar
        self.axis = calendar.axis
        self.busy_hours = busy_hours
        self.end = directory.record(drop).next_slot  # a run that is going on may pass it
        self.replayed = scenario.backhaul.file is not None
        self.macro_has_users = scenario.macro.serves_users
        self.queued = scenario.traffic.model == "ftp3"
        parts = directory.scan("layout", [drop], ["kind"])
        kinds = [kind for part in parts for kind in part["kind"].to_pylist()]
        shape = (len(policies), len(self.axis.batch_edges) - 1, kinds.count("user"))
        self.sites = kinds.count("hub")
        self.saps = kinds.count("sap")
        self.sums: dict[str, Floats] = defaultdict(lambda: np.zeros(shape[:2]))
        self.users: dict[str, Floats] = defaultdict(lambda: np.zeros(shape), files=np.zeros(shape))
        self.windows: dict[str, Floats] = defaultdict(
            lambda: np.zeros((len(policies), self.axis.windows))
        )
        self._add_slots()
        self._add_totals()
        self._add_headroom(scenario)
        self._add_without_channel()
        if has_hub_events(scenario):
            self._add_hub_down(scenario)
        if has_climate(scenario):
            self._add_availability()
        if has_relays(scenario):
            self._add_relay_links()
        self._add_macro_admissions()
        if self.macro_has_users:
            self._add_macro_outage()
        self._add_custom_metrics()
        if scenario.service.rates in TOP_EFFICIENCIES:
            self._add_table_ends(scenario)
        if self.queued:
            self._add_queues()
        if self.queued and busy_hours is not None:
            self._add_busy_files()

    def _rows(
        self, dataset: str, slot: str, only: Any = None, columns: list[str] | None = None
    ) -> Iterator[Rows]:
        for part in self.directory.scan(dataset, [self.drop], columns):
            table = part if only is None else part.filter(only)
            slots = table[slot].to_numpy()
            batches = np.where(slots < self.end, self.axis.batches(slots), -1)
            yield Rows(table, self.policies, batches, self.axis.weights(slots))

    def _add(self, name: str, rows: Rows, values: Any) -> None:
        # In row order, so that the sums do not depend on where parts end.
        np.add.at(self.sums[name], rows.cells, np.asarray(values, float) * rows.weights)

    def _add_slots(self) -> None:
        for rows in self._rows("slots", "slot"):
            self._add("slots", rows, 1)
            for name in SUMMED:
                self._add(name, rows, rows[name])
            for name in WATCHED:
                self._add(f"squared_{name}", rows, rows[name] ** 2)
            np.add.at(self.sums["simulated_slots"], rows.cells, 1.0)
            for name in ("solved", "unconverged"):
                np.add.at(self.sums[f"simulated_{name}"], rows.cells, rows[name].astype(float))
            if self.busy_hours is not None:
                self._add_busy(rows, {"slots": 1.0} | {name: rows[name] for name in BUSY})

    def _add_busy(self, rows: Rows, columns: dict[str, Any]) -> None:
        """Add the part of each row's weight that lies in a busy hour."""
        assert self.busy_hours is not None
        slots = rows["slot"]
        places, hours, weights = self.calendar.overlaps(slots)
        in_busy_hours = np.bincount(places, weights * self.busy_hours[hours], len(slots))
        for name, values in columns.items():
            np.add.at(self.sums[f"busy_{name}"], rows.cells, values * in_busy_hours)

    def _files_in(self, bits: Floats) -> Floats:
        return np.rint(bits / self.file_bits)

    def _add_queues(self) -> None:
        for rows in self._rows("slots", "slot", columns=QUEUE_COLUMNS):
            self._add_arrivals(rows)
        self._add_files()

    def _add_arrivals(self, rows: Rows) -> None:
        """Each file is first taken to wait until the end; one that finishes gets the rest back."""
        arrived = self._files_in(rows["offered_bps"] * self.slot_s)
        self._add("arrived", rows, arrived)
        for arm, tag in ARMS.items():
            queued = arrived - self._files_in(rows[f"dropped{tag}_bits"])
            self._add(f"queued_{arm}", rows, queued)
            self._add(f"unfinished_{arm}", rows, queued)
            self._add(f"unfinished_slots_{arm}", rows, queued * (self.end - rows["slot"]))

    def _add_totals(self) -> None:
        for part in self.directory.scan("totals", [self.drop]):
            table = part.filter(pc.field("kind") == "user")
            rows = Rows(table, self.policies, table["batch"].to_numpy())
            self._add("user_seconds", rows, rows["slots"] * (rows["node"] == 0) * self.slot_s)
            files = rows["offered_bits"] / self.file_bits
            for name, values in (
                ("bits_with_saps", rows["with_saps_bits"] + rows["fallback_bits"]),
                ("bits_without_saps", rows["without_saps_bits"]),
                ("files", files if self.axis.sampled else np.rint(files)),
            ):
                np.add.at(self.users[name], (*rows.cells, rows["node"]), values)
            self._add_requests(rows)

    def _add_requests(self, rows: Rows) -> None:
        """For how long each user's queue held data, and what it requested of its cell."""
        cells = (*rows.cells, rows["node"])
        requested_bits = rows["with_saps_bits"] + sum(rows[name] for name in LOST_BITS)
        of_live_saps = requested_bits - rows["unserved_sap_down_bits"]
        np.add.at(self.users["of_saps_bits"], cells, of_live_saps)
        if self.macro_has_users:
            by_macro_bits = rows["fallback_bits"] * (
                rows["on_sap_s"] < rows["slots"] * self.slot_s / 2
            )
            of_macro = by_macro_bits + rows["unserved_macro_bits"]
            np.add.at(self.users["of_macro_bits"], cells, of_macro)
            requested_bits = requested_bits + of_macro
        np.add.at(self.users["busy_s"], cells, rows["requesting_slots"] * self.slot_s)
        np.add.at(self.users["requested_bits"], cells, requested_bits)

    def _add_headroom(self, scenario: Scenario) -> None:
        """It belongs to the drop as a whole, so each slot counts with the same value."""
        users = self.users
        nothing = np.zeros_like(users["files"])
        of_saps = users.pop("of_saps_bits", nothing).sum(axis=1)
        of_macro = users.pop("of_macro_bits", nothing).sum(axis=1)
        busy_s = np.maximum(users["busy_s"].sum(axis=1), self.slot_s)
        if not self.queued:  # a run of many drops need not hold them
            users.pop("busy_s")
            users.pop("requested_bits", None)
        headroom = read_headroom(self.directory, scenario, self.drop)
        slots = self.sums["slots"]
        for name in ("backhaul", "access", "macro"):
            self.sums[f"{name}_alone_bps"] = np.full(slots.shape, np.nan)
        for policy, seconds in enumerate(self.sums["user_seconds"].sum(axis=1)):
            if headroom is None or not seconds:
                continue
            scale = ENDLESS if is_unbounded(scenario) else 1.0
            on_saps, on_macro = (
                Demands(scale * bits[policy] / seconds, bits[policy] / busy_s[policy])
                for bits in (of_saps, of_macro)
            )
            backhaul_time = self.sums["time_share"][policy].sum() / slots[policy].sum()
            access_time = 1 - backhaul_time if scenario.backhaul.band == "shared" else 1.0
            macro_time = (access_time if is_integrated(scenario) else 1.0) * (
                1 - blank_share(scenario)
            )
            alone_bps = {
                "backhaul": headroom.array_bps(headroom.backhaul, on_saps, backhaul_time),
                "access": headroom.access_bps(on_saps, access_time),
            }
            if self.macro_has_users:
                alone_bps["macro"] = headroom.array_bps(headroom.macro, on_macro, macro_time)
            for name, bps in alone_bps.items():
                self.sums[f"{name}_alone_bps"][policy] = bps * slots[policy]

    def _add_table_ends(self, scenario: Scenario) -> None:
        """From the recorded backhaul links: those under the lowest MCS, and those at the top."""
        link = scenario.backhaul
        noise = noise_watts(link.bandwidth_hz, link.noise_figure_db)
        full_snr = scenario.hub.antennas * dbm_to_watts(hub_power_dbm(scenario)) / noise
        near_top_bps = NEAR_TOP * top_bps(scenario, scenario.backhaul)
        columns = ["policy", "slot", "hop", "reason", "gain_db", "rate_bps"]
        for rows in self._rows("links", "slot", pc.field("hop") == "backhaul", columns):
            rejected = rows["reason"] == "rejected"
            in_reach = rows["gain_db"] + to_db(full_snr) >= LOWEST_MCS_DB
            self._add("rejected_links", rows, rejected)
            self._add("rejected_links_in_reach", rows, rejected & in_reach)
            rates = rows["rate_bps"]
            self._add("link_bps", rows, rates)
            self._add("link_bps_near_top", rows, rates * (rates >= near_top_bps))

    def _add_without_channel(self) -> None:
        """The part of the rejected demand that belongs to SAPs without a channel."""
        saps = self.directory.read_manifest().saps_without_channel if self.replayed else []
        if not saps:
            return
        is_user = pc.field("kind") == "user"
        parts = self.directory.scan("layout", [self.drop], ["kind", "node", "sap"])
        users = pa.concat_tables(parts).filter(is_user & pc.field("sap").isin(saps))["node"]
        for part in self.directory.scan("totals", [self.drop]):
            table = part.filter(is_user & pc.field("node").isin(users.to_pylist()))
            rows = Rows(table, self.policies, table["batch"].to_numpy())
            self._add("no_channel", rows, rows["unserved_backhaul_rejected_bits"] / self.slot_s)

    def _add_hub_down(self, scenario: Scenario) -> None:
        """The part of the rejected demand that came while no hub was up."""
        script = Script(scenario, np.zeros(0, np.int64), self.saps, self.sites)
        starts = [0, *script.slots]
        all_down = np.array([not script.state(slot)[1].any() for slot in starts])
        for rows in self._rows("slots", "slot"):
            is_down = all_down[np.searchsorted(starts, rows["slot"], "right") - 1]
            self._add("hub_down", rows, rows["unserved_backhaul_rejected_bps"] * is_down)
            if self.macro_has_users:
                self._add("macro_down", rows, rows["unserved_macro_bps"] * is_down)

    def _add_relay_links(self) -> None:
        """They belong to the drop as a whole, so each slot counts with the same numbers."""
        for name in ("relay_links", "lucky_relay_links", "rejected_behind_relays"):
            self.sums[name] = np.zeros_like(self.sums["slots"])
        if not (links := read_relay_links(self.directory, self.drop)):
            return
        self.sums["relay_links"] += links.total * self.sums["slots"]
        self.sums["lucky_relay_links"] += links.lucky * self.sums["slots"]
        for part in self.directory.scan("totals", [self.drop]):
            table = part.filter(pc.field("kind") == "user")
            rows = Rows(table, self.policies, table["batch"].to_numpy())
            bits = rows["unserved_backhaul_rejected_bits"] * links.is_behind_limit[rows["node"]]
            self._add("rejected_behind_relays", rows, bits / self.slot_s)

    def _add_macro_outage(self) -> None:
        """From the recorded links of the macro station beside the SAPs."""
        columns = ["policy", "slot", "hop", "reason"]
        for rows in self._rows("links", "slot", pc.field("hop") == "fallback", columns):
            for reason in ("served", "outage", "rejected"):
                self._add(f"macro_links_{reason}", rows, rows["reason"] == reason)

    def _add_availability(self) -> None:
        """It belongs to the drop as a whole, so each slot counts with the same value."""
        for part in self.directory.scan("budget", [self.drop], ["availability"]):
            by_site = part["availability"].to_numpy()
            self.sums["least_availability"] = by_site.min() * self.sums["slots"]
            self.sums["mean_availability"] = by_site.mean() * self.sums["slots"]

    def _add_macro_admissions(self) -> None:
        """Format 1 did not count the macro's admissions, but its sample of links shows them."""
        admitted, served = (self.sums[f"{n}_users_without_saps"] for n in ("admitted", "served"))
        if not np.isnan(admitted).any():
            self.sums["macro_admitted"] = admitted
            self.sums["macro_missed"] = admitted - served
            return
        sent = (pc.field("hop") == "macro") & pc.field("reason").isin(SENT)
        for rows in self._rows("links", "slot", sent):
            self._add("macro_admitted", rows, 1)
            self._add("macro_missed", rows, rows["reason"] != "served")

    def _add_custom_metrics(self) -> None:
        for rows in self._rows("metrics", "slot"):
            names = rows["metric"]
            values = rows["value"]
            for name in dict.fromkeys(names):
                counted = (names == name) & ~np.isnan(values)
                self._add(f"count of {name}", rows, counted)
                self._add(f"sum of {name}", rows, np.where(counted, values, 0.0))

    def _add_files(self) -> None:
        for arm in ARMS:
            ours = pc.field("arm") == arm
            rates = self.users[f"file_rates_{arm}"]
            for rows in self._rows("files", "arrival_slot", ours & (pc.field("slot") < self.end)):
                self._add(f"unfinished_{arm}", rows, -1)
                self._add(f"unfinished_slots_{arm}", rows, rows["arrival_slot"] - self.end)
                self._add(f"finished_{arm}", rows, 1)
                self._add(f"finished_s_{arm}", rows, rows["delay_s"])
                self._add(f"finished_bps_{arm}", rows, rows["throughput_bps"])
                np.add.at(rates, (*rows.cells, rows["user"]), rows["throughput_bps"])
            for rows in self._rows("unfinished", "arrival_slot", ours):
                so_far = rows["sent_bits"] / ((self.end - rows["arrival_slot"]) * self.slot_s)
                np.add.at(rates, (*rows.cells, rows["user"]), so_far)
            rates *= self.sums["user_seconds"][..., None] > 0  # the batch's files are not counted

    def _add_busy_files(self) -> None:
        for arm in ARMS:
            for rows in self._rows("files", "slot", pc.field("arm") == arm):
                self._add_busy(rows, {f"finished_{arm}": 1.0, f"finished_s_{arm}": rows["delay_s"]})
