"""Who is starved: each site's results, from the totals of the users whose home it is."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from hetnet_sim.inputs.sites.frames import PLAIN, Frame
from hetnet_sim.scenario.network import has_hub_events
from hetnet_sim.scenario.relays import has_relays
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.scenario.time_axis import time_axis
from hetnet_sim.studies import formats, views
from hetnet_sim.studies.diagnostics import bottleneck
from hetnet_sim.studies.diagnostics.notes import EVERYTHING, admits_what_fits, share
from hetnet_sim.studies.diagnostics.policy_findings import NOTHING_ADMITTED
from hetnet_sim.studies.diagnostics.queue_losses import queue_losses
from hetnet_sim.studies.diagnostics.tier_findings import given_to_each_case
from hetnet_sim.studies.display import Grid
from hetnet_sim.studies.statistics.estimators import FALLBACK
from hetnet_sim.studies.statistics.intervals import divide
from hetnet_sim.studies.stored_run import StoredRun
from hetnet_sim.traces.schema import LOSSES, LOST_BITS

FLOWS = ["offered_bits", "with_saps_bits", "without_saps_bits", "fallback_bits"]
OF_TIERS = ["unserved_macro_bits", "on_sap_s"]
OF_TREES = ["parent", "hops", "limiting_hop"]
COUNTS = ["slots", "requesting_slots", "served_slots"]
NO_CAUSE = ""
ANY_BACKHAUL = "backhaul"
ACCESS_LINK = bottleneck.CAUSES[bottleneck.ACCESS].label
NO_CHANNEL = bottleneck.CAUSES[bottleneck.NO_CHANNEL].label


def has_fixed_sites(run: StoredRun) -> bool:
    """Whether the SAPs are the same in every drop."""
    return bool(run.scenario.saps.file)


def frame_of(run: StoredRun) -> Frame:
    """Format 1 has none on record, but its scenario gives an origin in degrees."""
    hub = run.scenario.hub
    manifest = run._manifest
    if manifest.frame or hub.longitude is None or hub.latitude is None:
        return manifest.frame or PLAIN
    idle = any(text.startswith("hub.latitude has no effect") for text in manifest.warnings)
    return Frame(hub.longitude, hub.latitude) if has_fixed_sites(run) and not idle else PLAIN


@views.once_per_run
def _layouts(run: StoredRun) -> pd.DataFrame:
    layout = run.layout()
    return layout[layout["drop"].isin(views.summary_drops(run))]


def _final_backlog(run: StoredRun, drops: list[int], layout: pd.DataFrame) -> pd.Series:
    """Bits by policy, drop and SAP that were still queued, with SAPs, when a window ended."""
    queues = run.unfinished()
    queues = queues[(queues["arm"] == "with_saps") & queues["drop"].isin(drops)]
    homes = layout.loc[layout["kind"] == "user", ["drop", "node", "sap"]]
    queues = queues.merge(homes.rename(columns={"node": "user"}))
    bits = queues["files"] * (run.scenario.traffic.file_size_mb * 8e6) - queues["sent_bits"]
    bits *= time_axis(run.scenario).window_weights(queues["arrival_slot"].to_numpy())
    return bits.groupby([queues["policy"], queues["drop"], queues["sap"]]).sum()


def drop_sums(run: StoredRun, drops: list[int], layout: pd.DataFrame) -> pd.DataFrame:
    """Bits by policy, drop and SAP; the seconds that they cover; and the slots behind them."""
    keys = ["policy", "drop", "kind", "node"]
    values = [*FLOWS, *LOST_BITS, *COUNTS, *OF_TIERS * run.scenario.macro.serves_users]
    parts = run._directory.scan("totals", drops, [*keys, *values, "batch"])
    sums = views.summed((part.filter(pc.field("batch") >= 0) for part in parts), keys, values)
    nodes = sums.merge(layout[["drop", "kind", "node", "sap"]]).set_index(["policy", "drop", "sap"])
    saps, users = (nodes[nodes["kind"] == kind] for kind in ("sap", "user"))
    of_users = users.groupby(level=[0, 1, 2])[values].sum().reindex(saps.index, fill_value=0)
    return of_users.drop(columns="slots").astype(float).assign(
        seconds=saps["slots"] * run.scenario.run.slot_s,
        sap_requesting=saps["requesting_slots"],
        sap_served=saps["served_slots"],
        user_slots=of_users["slots"],
        backlog_bits=_final_backlog(run, drops, layout).reindex(saps.index, fill_value=0.0),
    )  # fmt: skip


def _causes(run: StoredRun, sums: pd.DataFrame) -> np.ndarray:
    if run._manifest.format_version < 2:  # only slots were counted, so only the hop is known
        reached = divide(*sums[["sap_served", "sap_requesting"]].to_numpy(float).T)
        served = divide(*sums[["served_slots", "requesting_slots"]].to_numpy().T)
        return np.where(1 - reached >= reached - served, ANY_BACKHAUL, ACCESS_LINK)
    lost = sums[list(LOST_BITS)].set_axis(list(LOSSES), axis=1)
    if run.scenario.macro.serves_users:
        lost[bottleneck.MACRO] = sums["unserved_macro_bits"]
    if has_hub_events(run.scenario):
        lost = _with_hub_failures(run, sums, lost)
    if run.scenario.traffic.model == "ftp3":
        lost = _queued_losses(run, sums, lost)
    causes = np.array(lost.columns)[lost.to_numpy().argmax(axis=1)]
    choosy = [not admits_what_fits(policy) for policy in sums.index.get_level_values("policy")]
    causes = np.where((causes == bottleneck.REJECTED) & choosy, bottleneck.NOT_CHOSEN, causes)
    return np.array([bottleneck.CAUSES[cause].label for cause in causes], str)


def _with_hub_failures(run: StoredRun, sums: pd.DataFrame, lost: pd.DataFrame) -> pd.DataFrame:
    """While no hub is up, every site loses all its demand, which is taken to be steady."""
    policies = sums.index.get_level_values("policy")
    lost = lost.assign(**{bottleneck.HUB_DOWN: 0.0})

    def move_to_hub_down(cause: str, demand: pd.Series, shares: dict[str, float]) -> None:
        down = np.minimum(demand * policies.map(shares).fillna(0.0).to_numpy(), lost[cause])
        lost[cause] -= down
        lost[bottleneck.HUB_DOWN] += down

    samples = run._samples.items()
    of_saps = sums["with_saps_bits"] + sums[list(LOST_BITS)].sum(axis=1)
    shares = {p: share(s, "demand_bps", bottleneck.HUB_DOWN) for p, s in samples}
    move_to_hub_down(bottleneck.REJECTED, of_saps, shares)
    if run.scenario.macro.serves_users:
        of_macro = sums["fallback_bits"] + sums["unserved_macro_bits"]
        shares = {p: 1 / share(s, "macro_down", FALLBACK, bottleneck.MACRO) for p, s in samples}
        move_to_hub_down(bottleneck.MACRO, of_macro, shares)
    return lost


def _queued_losses(run: StoredRun, sums: pd.DataFrame, held_back: pd.DataFrame) -> pd.DataFrame:
    """The bits that each site did not deliver, by cause. `held_back` counts a bit in every slot."""
    held_back_bits = held_back.sum(axis=1)
    delivered = sums["with_saps_bits"] + sums["fallback_bits"]
    by_own_cells = delivered if run.scenario.macro.serves_users else sums["with_saps_bits"]
    parts = queue_losses(
        run.scenario,
        offered=sums["offered_bits"].to_numpy(),
        delivered=delivered.to_numpy(),
        requested=(by_own_cells + held_back_bits).to_numpy(),
        busy_share=divide(sums["requesting_slots"], sums["user_slots"]),
    )
    dropped = np.maximum(sums["offered_bits"] - delivered - sums["backlog_bits"], 0.0)
    lost = held_back.mul(divide(parts.links, held_back_bits), axis=0).fillna(0.0)
    lost[bottleneck.REQUEST] = parts.request
    lost[bottleneck.BUFFER] = np.minimum(parts.idle, dropped)
    lost[bottleneck.IN_TRANSIT] = parts.idle - lost[bottleneck.BUFFER]
    return lost


def site_results(run: StoredRun, sums: pd.DataFrame) -> pd.DataFrame:
    """Demand, throughput, served share, gain and cause of loss, for each row of `drop_sums`."""
    delivered = sums["with_saps_bits"] + sums["fallback_bits"]
    offered = sums["offered_bits"] * (np.nan if is_unbounded(run.scenario) else 1.0)
    served = divide(delivered, offered)
    causes = _causes(run, sums)
    short = served < EVERYTHING
    if is_unbounded(run.scenario):  # if the backhaul brought all, it was the access links
        short = sums["requesting_slots"] > 0
        held = sums[list(LOST_BITS)].sum(axis=1) > (1 - EVERYTHING) * delivered
        causes = np.where(held, causes, ACCESS_LINK)
    blocked = sums.index.get_level_values("sap").isin(run._manifest.saps_without_channel)
    causes = np.where(blocked, NO_CHANNEL, causes)
    of_tiers = {}
    if run.scenario.macro.serves_users:
        on_saps = divide(sums["on_sap_s"], sums["user_slots"] * run.scenario.run.slot_s)
        of_tiers["offload_share"] = np.minimum(on_saps, 1.0)
        if is_unbounded(run.scenario):  # the tier that has most of its users
            causes = np.where(on_saps < 0.5, bottleneck.CAUSES[bottleneck.MACRO].label, causes)
    return pd.DataFrame(
        {
            "demand_bps": divide(offered, sums["seconds"]),
            "throughput_bps": divide(delivered, sums["seconds"]),
            "throughput_without_saps_bps": divide(sums["without_saps_bits"], sums["seconds"]),
            "served_share": served,
            "gain": divide(delivered, sums["without_saps_bits"]),
            **of_tiers,
            "cause": np.where(short, causes, NO_CAUSE),
        }
    )


def site_places(run: StoredRun, saps: pd.DataFrame) -> pd.DataFrame:
    """From the SAPs' rows of `layout`: where each stands and, with relays, how it is fed."""
    return saps[["drop", "sap", "name", "x_m", "y_m", *OF_TREES * has_relays(run.scenario)]]


def _in_usual_drop(places: pd.DataFrame) -> pd.DataFrame:
    """Each site's row of the first drop in which it has its commonest parent."""
    if "parent" in places:
        counts = places.groupby(["sap", "parent"])["drop"].transform("size")
        places = places.iloc[np.argsort(-counts.to_numpy(), kind="stable")]
    return places.drop_duplicates("sap").sort_values("sap")


def _with_serving_saps(places: pd.DataFrame, layout: pd.DataFrame) -> pd.DataFrame:
    """With `served_by`: the SAP that most of a site's users are attached to, or else its own."""
    keys = [key for key in ("drop", "sap") if key in places]
    users = layout[(layout["kind"] == "user") & (layout["serving"] >= 0)]
    counts = users.groupby([*keys, "serving"]).size().sort_values(ascending=False, kind="stable")
    commonest = counts.reset_index()[[*keys, "serving"]].drop_duplicates(keys)
    places = places.merge(commonest, how="left")
    served_by = places.pop("serving").fillna(places["sap"]).astype(int)
    return places.assign(served_by=served_by)


@views.once_per_run
def site_table(run: StoredRun) -> pd.DataFrame:
    """The table of `Run.sites`, for all policies."""
    layout = _layouts(run)
    drops = views.summary_drops(run)
    sums = drop_sums(run, drops, layout)
    saps = layout[layout["kind"] == "sap"]
    table = site_results(run, sums)
    places = site_places(run, saps)
    if has_fixed_sites(run):
        shares = table["served_share"].groupby(["policy", "sap"])
        table = site_results(run, sums.groupby(["policy", "sap"]).sum())
        table = table.assign(least_share=shares.min(), most_share=shares.max(), drops=len(drops))
        places = _in_usual_drop(places).drop(columns="drop")
    if has_relays(run.scenario):
        places = _with_serving_saps(places, layout)
    if (frame := frame_of(run)).on_earth:
        east, north = frame.on_map(places[["x_m", "y_m"]].to_numpy()).T
        places = places.assign(longitude=east, latitude=north)
    table = places.merge(table.reset_index())
    table.insert(0, "policy", table.pop("policy"))
    worst = ["throughput_bps"] if is_unbounded(run.scenario) else ["served_share", "demand_bps"]
    table = table.sort_values(worst, ascending=[True, False][: len(worst)], kind="stable")
    return table.sort_values("policy", key=lambda c: c.map(run.policies.index), kind="stable")


def _number(value: float, scale: float, digits: int) -> str:
    return formats.UNDEFINED if np.isnan(value) else f"{value * scale:.{digits}f}"


def label(row: pd.Series) -> str:
    """A site's number and name, and its drop if sites are random."""
    return f"{row['sap']} {row['name']}".strip() + (
        f", drop {row['drop']}" if "drop" in row else ""
    )


def site_grid(table: pd.DataFrame) -> Grid:
    """Of one policy's rows."""
    columns = [["SAP", *(label(row) for _, row in table.iterrows())]]
    bounded = table["demand_bps"].notna().any()
    for name, title, scale, digits in (
        (
            ("demand_bps", "Demand (Mbit/s)", 1e-6, 1),
            ("served_share", "Served (%)", 100, 1),
        )
        if bounded
        else [("throughput_bps", "Throughput (Mbit/s)", 1e-6, 1)]
    ):
        columns.append([title, *(_number(value, scale, digits) for value in table[name])])
    if bounded and "drops" in table and table["drops"].max() > 1:
        ranges = table[["least_share", "most_share"]].to_numpy()
        cells = (f"{_number(a, 100, 0)} to {_number(b, 100, 0)}" for a, b in ranges)
        columns.append(["By drop (%)", *cells])
    if "offload_share" in table:
        columns.append(["On SAPs (%)", *(_number(v, 100, 0) for v in table["offload_share"])])
    if "parent" in table:
        columns.append(["Parent", *("hub" if p < 0 else f"SAP {p}" for p in table["parent"])])
        columns.append(["Hops", *map(str, table["hops"])])
        columns.append(["Limiting hop", *map(str, table["limiting_hop"])])
    if "served_by" in table and (table["served_by"] != table["sap"]).any():
        pairs = table[["sap", "served_by"]].to_numpy()
        columns.append(["Users on", *("" if own == sap else f"SAP {sap}" for own, sap in pairs)])
    columns.append(["Gain", *(_number(value, 1, 2) for value in table["gain"])])
    return formats.across([*columns, ["Main cause", *table["cause"]]])


def site_notes(run: StoredRun) -> list[str]:
    """What a reader of the site table must know."""
    drops = len(views.summary_drops(run))
    notes = [
        f"Results are over {drops:,} drop{'s' * (drops > 1)}, and have no intervals."
        if has_fixed_sites(run)
        else "Each drop places its SAPs at random, so each row is one SAP of one drop."
    ]
    if has_fixed_sites(run) and drops < 30 and run.scenario.backhaul.shadowing_db:
        notes.append(
            "Shadowing changes from drop to drop, so with so few the order is mostly "
            "chance. Use 30 drops or more."
        )
    if run.scenario.macro.serves_users:
        notes.append("A site's users are those whose home it is, on either tier.")
    if has_relays(run.scenario):
        which = "its commonest" if has_fixed_sites(run) else "the one"
        notes.append(
            f"A site's parent is {which} at the start of a drop. Its limiting hop, counted from "
            "the hub, is the one that is shortest of time in the link budget."
        )
        table = site_table(run)
        if (table["served_by"] != table["sap"]).any():
            notes.append(
                'Where "Users on" names another SAP, most of the site\'s users are attached to '
                "that one. Their results then depend on its path, and not on the site's own."
            )
    notes.append(given_to_each_case(run.scenario))
    first = ("incomplete", NOTHING_ADMITTED)
    return [note.text for note in run._findings() if note.kind in first] + notes
