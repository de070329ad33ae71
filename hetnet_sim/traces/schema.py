"""The datasets of a run directory. The manual's column reference is generated from this file."""

from typing import Any

import pyarrow as pa

FORMAT_VERSION = 3

# Why a link went unserved. The engine stores positions in this list.
REASONS = (
    "served",
    "idle",
    "rejected",
    "shed",
    "outage",
    "sap_down",
    "backhaul_rejected",
    "backhaul_shed",
    "backhaul_outage",
)
HOPS = ("backhaul", "access", "macro", "fallback")
# The `slots` column that sums the demand lost for each reason, with SAPs.
LOSSES = {
    "unserved_sap_down_bps": ("sap_down",),
    "unserved_backhaul_rejected_bps": ("backhaul_rejected",),
    "unserved_backhaul_shed_bps": ("backhaul_shed",),
    "unserved_backhaul_outage_bps": ("backhaul_outage",),
    "unserved_access_bps": ("rejected", "shed", "outage"),
}

# The `totals` columns that hold the same by user.
LOST_BITS = tuple(name.removesuffix("bps") + "bits" for name in LOSSES)
# Columns that parts of format 1 or 2 lack. Neither has `geometry` or `budget`, and format 1 has no
# `unfinished` or `metrics`.
ADDED = frozenset(
    {"admitted_users_without_saps", "backhaul_bps", "time_share", "rate_bps", "snr", "sector"}
    | {f"{hop}_interference" for hop in ("backhaul", "access", "macro")}
    | {"los"}
    | {*LOST_BITS, "time_s", "weight_s"}
    | {"users_on_saps", "unserved_macro_bps", "unserved_macro_bits", "on_sap_s", "serving"}
    | {"mean_hops", "parent", "hops", "limiting_hop"}
)

# The datasets that describe a drop's start, and are the same under every policy.
OF_DROP_START = ("layout", "geometry", "budget")

TEXT = pa.string()
WHOLE = pa.int64()
REAL = pa.float64()
FLAG = pa.bool_()
_POLICY = ("policy", TEXT, "Policy name.")
_DROP = ("drop", WHOLE, "Layout number, from 0.")
_SLOT = ("slot", WHOLE, "Slot number, from 0.")
_BATCH = ("batch", WHOLE, "One of up to 20 parts of the drop; −1 is a warm-up.")
_NODE = ("node", WHOLE, "SAP or user number, from 0.")

_COLUMNS: dict[str, list[tuple[str, Any, str]]] = {
    "slots": [
        _POLICY,
        _DROP,
        _SLOT,
        _BATCH,
        ("offered_bps", REAL, "Traffic that arrived; for elastic full buffers, that delivered."),
        ("throughput_with_saps_bps", REAL, "Delivered through SAPs, both hops on target."),
        (
            "throughput_without_saps_bps",
            REAL,
            "Delivered by the macro-only baseline.",
        ),
        (
            "throughput_fallback_bps",
            REAL,
            "Delivered by the macro station beside the SAPs; not in the two above.",
        ),
        ("requesting_saps", WHOLE, "SAPs with demand."),
        ("admitted_saps", WHOLE, "Of those, the ones that the policy admitted."),
        ("shed_saps", WHOLE, "Admitted, but given no power in this slot."),
        ("served_saps", WHOLE, "Admitted, and on target over the true channel."),
        ("churn", WHOLE, "SAPs whose admission differs from the slot before."),
        ("requesting_users", WHOLE, "Users with demand who are attached to a SAP."),
        ("served_users", WHOLE, "Users served through SAPs."),
        ("served_users_without_saps", WHOLE, "Users served in the macro-only baseline."),
        ("hub_power_w", REAL, "Backhaul transmit power, of all sectors."),
        ("sap_power_w", REAL, "Transmit power of all SAPs, to users and as relays."),
        ("macro_power_w", REAL, "Transmit power in the macro-only baseline."),
        (
            "fallback_power_w",
            REAL,
            "Transmit power of the macro station to users, beside the SAPs.",
        ),
        (
            "demand_bps",
            REAL,
            "Throughput plus losses, of the SAPs' users. An elastic queue requests all it holds.",
        ),
        ("unserved_sap_down_bps", REAL, "Demand lost to a failed SAP, also behind a failed relay."),
        ("unserved_backhaul_rejected_bps", REAL, "Demand whose SAP was not admitted."),
        ("unserved_backhaul_shed_bps", REAL, "Demand whose SAP was shed."),
        ("unserved_backhaul_outage_bps", REAL, "Demand whose SAP fell short of its target."),
        ("unserved_access_bps", REAL, "Demand lost on the access link."),
        ("backlog_bits", REAL, "Queued at the end of the slot."),
        ("dropped_bits", REAL, "Files that found their queue full."),
        ("backlog_without_saps_bits", REAL, "The backlog in the macro-only baseline."),
        ("dropped_without_saps_bits", REAL, "The drops in the macro-only baseline."),
        ("solved", FLAG, "The SAP admission solver ran."),
        ("unconverged", WHOLE, "Solves, on any hop, that reached their limit."),
        ("backhaul_cpu_s", REAL, "SAP admission, beamformers and powers."),
        ("access_cpu_s", REAL, "User admission."),
        ("macro_cpu_s", REAL, "The macro station's decisions, fallback included."),
        (
            "admitted_users_without_saps",
            WHOLE,
            "Users with demand admitted in the macro-only baseline.",
        ),
        ("backhaul_bps", REAL, "Users' data that reached their SAPs, passed on or not."),
        ("time_share", REAL, "The backhaul's part of the slot; 1 in a band of its own."),
        ("backhaul_interference", REAL, "The sum of 1 − SINR / SNR over the served SAPs."),
        ("access_interference", REAL, "That over the users served through SAPs."),
        ("macro_interference", REAL, "That over the users served in the macro-only baseline."),
        ("time_s", REAL, "The start of the time that the slot stands for, from the drop's start."),
        ("weight_s", REAL, "The length of that time, by which means are weighted; 0 in a warm-up."),
        ("users_on_saps", WHOLE, "Users attached to a SAP: all, unless `macro.serves_users`."),
        ("unserved_macro_bps", REAL, "Demand of the macro station's own users that it missed."),
        ("mean_hops", REAL, "The links from a hub to a live SAP, as a mean over those SAPs."),
    ],
    "links": [
        _POLICY,
        _DROP,
        _SLOT,
        (
            "hop",
            TEXT,
            "`backhaul`, `access`, `macro` (the baseline), or `fallback` (the macro beside SAPs).",
        ),
        ("node", WHOLE, "The receiver: a SAP on the backhaul, else a user."),
        ("sap", WHOLE, "That SAP, or the user's SAP; −1 for a user attached to the macro station."),
        ("gain_db", REAL, "Large-scale gain."),
        (
            "target_sinr",
            REAL,
            "Linear, without margin, for the rate sent or else requested; 0 if idle.",
        ),
        ("sinr", REAL, "Linear SINR over the true channel; 0 if nothing was sent."),
        ("power_w", REAL, "Transmit power. All powers are means over the slot."),
        ("reason", TEXT, ", ".join(f"`{reason}`" for reason in REASONS) + "."),
        ("rate_bps", REAL, "Users' data that got through this link."),
        ("snr", REAL, "The signal of `sinr`, over the noise alone."),
        (
            "sector",
            WHOLE,
            "The sender or its hub: site × `network.sectors` + sector; −1 on an access link.",
        ),
        ("parent", WHOLE, "The SAP that sends, on a backhaul link from a relay; else −1."),
    ],
    "events": [
        ("policy", TEXT, "Policy name; null for a change in the shared realisation."),
        _DROP,
        _SLOT,
        ("kind", TEXT, "`change` or `solve`."),
        ("hop", TEXT, "Where a solve ran. `access` appears only when it did not converge."),
        ("cause", TEXT, "What changed, or what woke the solver; several are joined by `+`."),
        (
            "node",
            WHOLE,
            "The SAP or site of an event or new parent, a handover's user, a plan's sector.",
        ),
        ("iterations", WHOLE, "Iterations, moves or feasibility tests, by method."),
        ("converged", FLAG, "False if the solver reached its limit; for `exact`, if unproven."),
        ("margin_db", REAL, "The margin used, with any that `alg2-static` chose."),
    ],
    "layout": [
        _DROP,
        ("kind", TEXT, "`hub`, `sap` or `user`."),
        ("node", WHOLE, "Site, SAP or user number, from 0."),
        ("x_m", REAL, "Metres east of the hub, or of a network's origin, at the start."),
        ("y_m", REAL, "Metres north of it."),
        ("sap", WHOLE, "The SAP's own number, or the user's home SAP; −1 for the hub."),
        ("name", TEXT, "From the site file; else empty."),
        ("sector", WHOLE, "A SAP's hub sector or a user's macro sector, at the start; else −1."),
        ("los", FLAG, "The link from that sector, or from `parent`, is in line of sight."),
        ("serving", WHOLE, "The SAP that a user is attached to at the start; else −1."),
        ("parent", WHOLE, "The SAP that relays to this SAP at the start; else −1, as for a hub's."),
        ("hops", WHOLE, "The links from a hub to this SAP at the start; 0 for other nodes."),
        ("limiting_hop", WHOLE, "As in `budget`; 0 for other nodes."),
    ],
    "geometry": [
        _DROP,
        ("hop", TEXT, "`backhaul`, `access` or `macro`."),
        ("node", WHOLE, "The receiver: a SAP on the backhaul, else a user."),
        ("sinr_db", REAL, "[Full-power SINR](reports.md#full-power-sinr) at the drop's start."),
        ("snr_db", REAL, "The same signal, over the noise alone."),
    ],
    "budget": [
        _DROP,
        ("sap", WHOLE, "SAP number, from 0."),
        ("name", TEXT, "From the site file; else `SAP` and the number."),
        ("parent", TEXT, "The hub or relay that feeds it: its name, or `Hub` or `SAP` and number."),
        ("hops", WHOLE, "The links from the hub to this SAP. The row is of the last."),
        ("limiting_hop", WHOLE, "The one of those that is shortest of time, from 1 at the hub."),
        ("sector", WHOLE, "The sector of its hub: site × `network.sectors` + sector."),
        ("x_m", REAL, "The SAP's position, as in `layout`."),
        ("y_m", REAL, "The SAP's position, as in `layout`."),
        ("distance_m", REAL, "From the parent, along the ground."),
        ("path_length_m", REAL, "Between the antennas, over `backhaul.min_distance_m` at least."),
        ("elevation_deg", REAL, "Of the parent, above the SAP's horizon."),
        ("los", FLAG, "The link has line of sight. False in a model without that state."),
        ("power_dbm", REAL, "The whole transmit power of the sector or relay."),
        ("array_gain_db", REAL, "Of a beam from all its antennas: 10 log10 M."),
        ("antenna_gain_db", REAL, "`backhaul.antenna_gain_db`, or the relay's."),
        ("pattern_db", REAL, "The gain of one antenna towards the SAP, over that."),
        ("eirp_dbm", REAL, "The sum of those four."),
        ("path_loss_db", REAL, "From the path-loss model."),
        ("gas_db", REAL, "Loss to oxygen and water vapour."),
        ("rain_db", REAL, "Loss to the rain that falls at the start."),
        ("shadowing_db", REAL, "This drop's draw; positive is more power."),
        ("receive_gain_db", REAL, "`saps.antenna_gain_db`."),
        ("gain_db", REAL, "The large-scale gain, as in `links`."),
        ("received_dbm", REAL, "Power, array gain and that gain: the mean over fast fading."),
        ("noise_dbm", REAL, "Over the whole band, with the noise figure."),
        ("snr_db", REAL, "Received power over noise."),
        ("loaded_sinr_db", REAL, "With the mean interference of all other senders at full power."),
        ("demand_bps", REAL, "The load on the link, with all that it relays; 0 if none is set."),
        ("required_snr_db", REAL, "For that load; infinite if it is above the highest MCS."),
        ("margin_db", REAL, "SNR less required SNR."),
        ("rain_fade_db", REAL, "Exceeded for 0.01% of a year; NaN without `weather.r001_mm_h`."),
        (
            "availability",
            REAL,
            "The share of a year in which every hop's dry margin covers its fade.",
        ),
    ],
    "totals": [
        _POLICY,
        _DROP,
        _BATCH,
        ("kind", TEXT, "`sap` or `user`."),
        _NODE,
        ("slots", WHOLE, "Length of the batch. With a span, all columns are for its whole time."),
        ("requesting_slots", WHOLE, "Slots with demand."),
        ("served_slots", WHOLE, "Slots served by the node's own cell, in the case with SAPs."),
        ("offered_bits", REAL, "Arrived. This and the rest are 0 for a SAP."),
        ("with_saps_bits", REAL, "Delivered through SAPs."),
        ("without_saps_bits", REAL, "Delivered in the macro-only baseline."),
        ("fallback_bits", REAL, "Delivered by the macro station beside the SAPs."),
        *(
            (name, REAL, f"The user's part of `{of}`.")
            for name, of in zip(LOST_BITS, LOSSES, strict=True)
        ),
        ("unserved_macro_bits", REAL, "The user's part of `unserved_macro_bps`."),
        ("on_sap_s", REAL, "Time for which the user was attached to a SAP."),
    ],
    "files": [
        _POLICY,
        _DROP,
        ("slot", WHOLE, "Slot in which the last bit was delivered."),
        _BATCH,
        ("arm", TEXT, "`with_saps` or `without_saps`."),
        ("user", WHOLE, "User number."),
        ("arrival_slot", WHOLE, "Slot in which the file arrived."),
        ("delay_s", REAL, "From the start of that slot to the end of the last."),
        ("throughput_bps", REAL, "File size over delay."),
    ],
    "unfinished": [
        _POLICY,
        _DROP,
        ("arm", TEXT, "`with_saps` or `without_saps`."),
        ("user", WHOLE, "User number."),
        ("files", WHOLE, "Files in the queue."),
        ("arrival_slot", WHOLE, "Slot in which the first of them arrived."),
        ("sent_bits", REAL, "Delivered of that file. The others have not been begun."),
    ],
    "metrics": [
        _POLICY,
        _DROP,
        _SLOT,
        _BATCH,
        ("metric", TEXT, "The name of a metric of your own."),
        ("value", REAL, "What it returned; NaN leaves the slot out of its mean."),
    ],
}

ROWS = {
    "slots": "policy, drop and slot",
    "links": "policy, drop, recorded slot and link",
    "events": "change or solve",
    "layout": "drop and node",
    "geometry": "drop and link",
    "budget": "SAP at the start of drop 0, and with relays or `weather.r001_mm_h` of every drop",
    "totals": "policy, drop, batch and node",
    "files": "finished file of the `ftp3` model",
    "unfinished": "queue that holds files at the end of a drop, or of a window of its span",
    "metrics": "policy, drop, slot and metric of your own",
}
SCHEMAS = {
    name: pa.schema([(column, kind) for column, kind, _ in columns])
    for name, columns in _COLUMNS.items()
}


def table(dataset: str, columns: dict[str, Any]) -> pa.Table:
    """Text that is given as codes stays so in `links`, whose rows are many and go only to disk."""
    arrays = []
    for field in SCHEMAS[dataset]:
        values = columns[field.name]
        if isinstance(values, pa.DictionaryArray):
            arrays.append(values if dataset == "links" else values.dictionary_decode())
        else:
            arrays.append(pa.array(values, field.type, from_pandas=False))
    return pa.Table.from_arrays(arrays, SCHEMAS[dataset].names)


def to_markdown() -> str:
    """The manual's reference of columns, with a table for each dataset."""
    lines = []
    for name, columns in _COLUMNS.items():
        lines += [f"### `{name}`", "", f"One row per {ROWS[name]}.", ""]
        lines += ["| Column | Type | Meaning |", "|---|---|---|"]
        lines += [f"| `{column}` | {kind} | {meaning} |" for column, kind, meaning in columns]
        lines.append("")
    return "\n".join(lines)
