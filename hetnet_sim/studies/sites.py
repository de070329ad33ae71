"""Who is starved: each site's results, from the totals of the users whose home it is."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from hetnet_sim.inputs.sites.frames import PLAIN, Frame
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.studies import formats, views
from hetnet_sim.studies.diagnostics.findings import EVERYTHING, HALF
from hetnet_sim.studies.display import Grid
from hetnet_sim.studies.statistics.intervals import divide
from hetnet_sim.studies.stored_run import StoredRun
from hetnet_sim.traces.schema import LOST_BITS

FLOWS = ["offered_bits", "with_saps_bits", "without_saps_bits", "fallback_bits"]
COUNTS = ["slots", "requesting_slots", "served_slots"]
# For LOST_BITS, and then for what was offered and never asked for.
CAUSES = (
    "SAP down", "backhaul capacity", "backhaul shedding", "backhaul outage", "access link",
    "queue's own rate",
)  # fmt: skip
NO_CAUSE = ""
ANY_BACKHAUL = "backhaul"
NO_CHANNEL = "no channel"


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


def drop_sums(run: StoredRun, drops: list[int], layout: pd.DataFrame) -> pd.DataFrame:
    """Bits by policy, drop and SAP; the seconds that they cover; and the slots behind them."""
    keys = ["policy", "drop", "kind", "node"]
    values = [*FLOWS, *LOST_BITS, *COUNTS]
    parts = run._directory.scan("totals", drops, [*keys, *values, "batch"])
    sums = views.summed((part.filter(pc.field("batch") >= 0) for part in parts), keys, values)
    nodes = sums.merge(layout[["drop", "kind", "node", "sap"]]).set_index(["policy", "drop", "sap"])
    saps, users = (nodes[nodes["kind"] == kind] for kind in ("sap", "user"))
    of_users = users.groupby(level=[0, 1, 2])[values].sum().reindex(saps.index, fill_value=0)
    return of_users.drop(columns="slots").astype(float).assign(
        seconds=saps["slots"] * run.scenario.run.slot_s,
        sap_requesting=saps["requesting_slots"],
        sap_served=saps["served_slots"],
    )  # fmt: skip


def _causes(run: StoredRun, sums: pd.DataFrame) -> np.ndarray:
    if run._manifest.format_version < 2:  # only slots were counted, so only the hop is known
        reached = divide(*sums[["sap_served", "sap_requesting"]].to_numpy(float).T)
        served = divide(*sums[["served_slots", "requesting_slots"]].to_numpy().T)
        return np.where(1 - reached >= reached - served, ANY_BACKHAUL, "access link")
    lost = sums[list(LOST_BITS)].to_numpy()
    asked = sums["with_saps_bits"] + lost.sum(axis=1)
    unasked = (sums["offered_bits"] - asked) * (sums["with_saps_bits"] >= HALF * asked)
    return np.array(CAUSES)[np.column_stack([lost, unasked]).argmax(axis=1)]


def site_results(run: StoredRun, sums: pd.DataFrame) -> pd.DataFrame:
    """Demand, throughput, served share, gain and cause of loss, for each row of `drop_sums`."""
    delivered = sums["with_saps_bits"] + sums["fallback_bits"]
    offered = sums["offered_bits"] * (np.nan if is_unbounded(run.scenario) else 1.0)
    share = divide(delivered, offered)
    causes = _causes(run, sums)
    short = share < EVERYTHING
    if is_unbounded(run.scenario):  # if the backhaul brought all, it was the access links
        short = sums["requesting_slots"] > 0
        held = sums[list(LOST_BITS)].sum(axis=1) > (1 - EVERYTHING) * delivered
        causes = np.where(held, causes, "access link")
    blocked = sums.index.get_level_values("sap").isin(run._manifest.saps_without_channel)
    causes = np.where(blocked, NO_CHANNEL, causes)
    return pd.DataFrame(
        {
            "demand_bps": divide(offered, sums["seconds"]),
            "throughput_bps": divide(delivered, sums["seconds"]),
            "throughput_without_saps_bps": divide(sums["without_saps_bits"], sums["seconds"]),
            "served_share": share,
            "gain": divide(delivered, sums["without_saps_bits"]),
            "cause": np.where(short, causes, NO_CAUSE),
        }
    )


@views.once_per_run
def site_table(run: StoredRun) -> pd.DataFrame:
    """The table of `Run.sites`, for all policies."""
    layout = _layouts(run)
    drops = views.summary_drops(run)
    sums = drop_sums(run, drops, layout)
    saps = layout[layout["kind"] == "sap"]
    table = site_results(run, sums)
    places = saps[["drop", "sap", "name", "x_m", "y_m"]]
    if has_fixed_sites(run):
        shares = table["served_share"].groupby(["policy", "sap"])
        table = site_results(run, sums.groupby(["policy", "sap"]).sum())
        table = table.assign(least_share=shares.min(), most_share=shares.max(), drops=len(drops))
        places = places[places["drop"] == drops[0]].drop(columns="drop")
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
    columns.append(["Gain", *(_number(value, 1, 2) for value in table["gain"])])
    return formats.across([*columns, ["Main cause", *table["cause"]]])


def site_notes(run: StoredRun) -> list[str]:
    """What a reader of the site table must know."""
    drops = len(views.summary_drops(run))
    notes = [
        f"Results are over {drops:,} drop{'s' * (drops > 1)}, and have no intervals."
        if has_fixed_sites(run)
        else "SAPs are placed afresh in each drop, so each has a row of its own."
    ]
    if has_fixed_sites(run) and drops < 30 and run.scenario.backhaul.shadowing_db:
        notes.append(
            "Shadowing decides a site's lot in each drop, so with so few the order is mostly "
            "chance. Use 30 drops or more."
        )
    partial = [note.text for note in run._notes([]) if note.kind == "incomplete"]
    return partial + notes
