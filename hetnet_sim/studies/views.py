"""The numbers behind the plots, reduced from a run one part at a time.

Views of the whole run cover the same drops and slots as its summary, so the two agree.
"""

import functools
import math
import numbers
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hetnet_sim.errors import InputError
from hetnet_sim.scenario.time_axis import TimeAxis, time_axis
from hetnet_sim.studies.statistics.batch_sums import ARMS
from hetnet_sim.studies.statistics.estimators import user_rates
from hetnet_sim.studies.statistics.intervals import divide
from hetnet_sim.studies.statistics.metrics import WITH, WITHOUT
from hetnet_sim.studies.statistics.samples import usable_drops
from hetnet_sim.studies.stored_run import StoredRun
from hetnet_sim.traces.schema import LOSSES
from hetnet_sim.units import Floats, Ints, to_db

RATES = ["offered_bps", WITH, WITHOUT, "throughput_fallback_bps"]
WINDOWS = 200
SOLVE_MARKS = 2000
STEP_DB = 0.01
# Scoring lets a link fall short by a relative 1e-6; such a link must not be binned below 0 dB.
SLACK_DB = -to_db(1 - 1e-6)
ADMITTED = ["served", "shed", "outage"]

TimeRange = tuple[float | None, float | None]  # seconds; None leaves that end open


class Cdf(NamedTuple):
    """An empirical cumulative distribution."""

    values: Floats  # ascending; may start with -inf
    shares: Floats  # of all, at or below each value


class Timeline(NamedTuple):
    """One policy's rates over time in one drop."""

    edges: Ints  # the first slot of each window, and the end of the last
    means: pd.DataFrame  # RATES in each window
    solves: Ints  # in each window
    solve_slots: Ints  # on a long drop, only the first of solves too close to tell apart
    edges_s: Floats  # `edges` as times; with a span, in real time


def once_per_run(view: Callable[[Any], Any]) -> Callable[[StoredRun], Any]:
    """Cache a function of a run, for as long as the run object lives."""
    known: weakref.WeakKeyDictionary[StoredRun, Any] = weakref.WeakKeyDictionary()

    @functools.wraps(view)
    def cached(run: StoredRun) -> Any:
        if run not in known:
            known[run] = view(run)
        return known[run]

    return cached


def summed(parts: Iterable[pa.Table], keys: list[str], values: list[str]) -> pd.DataFrame:
    """Sums by key, and the count of rows as `rows`. Memory follows the keys, not the rows."""
    names = [*values, "rows"]
    held = []

    def fold(table: pa.Table) -> pa.Table:
        sums = table.group_by(keys, use_threads=False).aggregate([(n, "sum") for n in names])
        return sums.select([*keys, *(f"{n}_sum" for n in names)]).rename_columns([*keys, *names])

    for part in parts:
        held.append(fold(part.append_column("rows", pa.array(np.ones(len(part), np.int64)))))
        # Merging only once the rows have doubled keeps a run with many small parts quick.
        if sum(map(len, held)) >= 2 * len(held[0]):
            held = [fold(pa.concat_tables(held))]
    if not held:
        return pd.DataFrame(columns=[*keys, *names])
    return fold(pa.concat_tables(held)).to_pandas()


def _cdf(values: Any, counts: Any) -> Cdf:
    levels, places = np.unique(np.asarray(values, float), return_inverse=True)
    running = np.bincount(places, np.asarray(counts, float)).cumsum()
    return Cdf(levels, running / running[-1] if len(levels) else levels)


@once_per_run
def summary_drops(run: StoredRun) -> list[int]:
    """The drops that the run's summary covers."""
    return usable_drops(run._directory, run.scenario)


def chosen_drop(run: StoredRun, drop: int | None) -> int:
    """This drop, checked; by default the first that the summary covers."""
    if drop is None:
        return summary_drops(run)[0]
    if drop not in range(run.scenario.run.drops):
        raise InputError(f"drop = {drop!r}: the run's drops are 0 to {run.scenario.run.drops - 1}")
    if not run._reached(int(drop)):
        raise InputError(f"drop {drop} has no slots yet; resume the run")
    return int(drop)


def slots_within(run: StoredRun, drop: int, time_s: TimeRange | None) -> range:
    """The drop's slots that this time touches; with a span, those of whole windows."""
    end = run._reached(drop)
    axis = time_axis(run.scenario)
    slot_s = run.scenario.run.slot_s
    if time_s is None:
        return range(end)
    try:
        start, stop = time_s
        # Rounded, so that 0.3 s is the edge of a slot of 0.1 s.
        first = round((start or 0) / slot_s, 6)
        last = math.inf if stop is None else round(stop / slot_s, 6)
    except (TypeError, ValueError):
        raise InputError(f"time range {time_s!r}: must be a start and an end in seconds") from None
    end_s = float(axis.times_s(end))
    if not 0 <= first < min(last, round(end_s / slot_s, 6)):
        raise InputError(
            f"time range {time_s!r}: must run forwards, and start within the drop's 0 to "
            f"{end_s:g} s"
        )
    if not axis.sampled:
        return range(math.floor(first), math.ceil(min(last, end)))
    holding = axis.slot_holding(first * slot_s)
    return range(
        holding - holding % axis.window_slots, min(axis.slot_at(min(last * slot_s, end_s)), end)
    )


def _default_window(axis: TimeAxis, slots: int) -> int:
    """The slots in each mean of a timeline. With a span, these are whole windows of it.

    Their number divides 24 or is a multiple of it, so that it does not beat with the daily cycle.
    """
    if not axis.sampled:
        return -(-slots // WINDOWS)
    least = -(-slots // (2 * WINDOWS * axis.window_slots))
    count = next((n for n in range(least, 24) if not 24 % n), -(-least // 24) * 24)
    return count * axis.window_slots


def timeline(
    run: StoredRun, policy: str, drop: int, slots: range, window_slots: int | None = None
) -> Timeline:
    """Rates in these slots of one drop, as means over windows. The last may be shorter.

    With a span, the means are weighted, so one over nothing but warm-up is NaN.
    """
    axis = time_axis(run.scenario)
    window = _default_window(axis, len(slots)) if window_slots is None else window_slots
    if not isinstance(window, numbers.Integral) or window < 1:
        raise InputError(f"window_slots = {window_slots!r}: must be a whole number from 1")
    edges = np.append(np.arange(slots.start, slots.stop, window), slots.stop)
    sums = np.zeros((len(RATES) + 2, len(edges) - 1))
    marks = np.empty(0, np.int64)
    wanted = (pc.field("slot") >= slots.start) & (pc.field("slot") < slots.stop)
    grain = -(-len(slots) // SOLVE_MARKS)
    for part in run._directory.scan("slots", [drop], ["policy", "slot", "solved", *RATES]):
        if not len(rows := part.filter((pc.field("policy") == policy) & wanted)):
            continue
        windows = (rows["slot"].to_numpy() - slots.start) // window
        first = windows.min()
        last = windows.max()
        weights = axis.weights(rows["slot"].to_numpy()) if axis.sampled else np.ones(len(rows))
        columns = [*(rows[name].to_numpy() * weights for name in RATES), weights]
        for into, values in zip(sums, [*columns, rows["solved"].to_numpy()], strict=True):
            into[first : last + 1] += np.bincount(windows - first, values)
        marks = np.append(marks, rows["slot"].to_numpy()[rows["solved"].to_numpy()])
        marks = marks[np.unique(marks // grain, return_index=True)[1]]
    means = pd.DataFrame(divide(sums[:-2], sums[-2]).T, columns=RATES)
    return Timeline(edges, means, sums[-1].astype(np.int64), marks, axis.times_s(edges))


def _weighted(rows: pa.Table, axis: TimeAxis, slot: str) -> pa.Table:
    """The rows whose column `slot` lies after a warm-up, with their `weight`."""
    weights = axis.weights(rows[slot].to_numpy())
    return rows.append_column("weight", [weights]).filter(weights > 0)


def _binned_links(run: StoredRun) -> Iterator[pa.Table]:
    columns = ["policy", "hop", "slot", "target_sinr", "sinr", "reason"]
    axis = time_axis(run.scenario)
    for part in run._directory.scan("links", summary_drops(run), columns):
        rows = _weighted(part.filter(pc.field("target_sinr") > 0), axis, "slot")
        sinr, target = (to_db(rows[name].to_numpy()) for name in ("sinr", "target_sinr"))
        admitted = pc.is_in(rows["reason"], pa.array(ADMITTED))
        for quantity, decibels in (("sinr", sinr), ("target", target), ("excess", sinr - target)):
            binned = rows.select(["policy", "hop", "weight"])
            binned = binned.append_column("quantity", pa.repeat(quantity, len(rows)))
            binned = binned.append_column("step", [np.floor((decibels + SLACK_DB) / STEP_DB)])
            yield binned.filter(admitted) if quantity == "excess" else binned


@once_per_run
def sinr_cdfs(run: StoredRun) -> dict[tuple[str, str, str], Cdf]:
    """By policy, hop and quantity, in dB rounded down to STEP_DB; -inf if nothing was sent.

    `sinr` and `target` cover links with demand. `excess`, their ratio, covers admitted links.
    """
    counts = summed(_binned_links(run), ["policy", "hop", "quantity", "step"], ["weight"])
    groups = counts.groupby(["policy", "hop", "quantity"])
    return {key: _cdf(rows["step"] * STEP_DB, rows["weight"]) for key, rows in groups}


@once_per_run
def geometry_cdfs(run: StoredRun) -> dict[str, Cdf]:
    """By hop: the full-power SINR at the start of each drop, in dB rounded down to STEP_DB.

    It is -inf for a link without a signal. Drops from release 1.1 or before have no record of it.
    """
    parts = run._directory.scan("geometry", summary_drops(run), ["hop", "sinr_db"])
    binned = (
        part.append_column("step", [np.floor(part["sinr_db"].to_numpy() / STEP_DB)])
        for part in parts
    )
    counts = summed((part.drop_columns("sinr_db") for part in binned), ["hop", "step"], [])
    return {hop: _cdf(rows["step"] * STEP_DB, rows["rows"]) for hop, rows in counts.groupby("hop")}


def user_cdfs(run: StoredRun) -> dict[tuple[str, str], Cdf]:
    """By policy and arm: each user's mean bit/s over its drop."""
    cdfs = {}
    for policy, samples in run._samples.items():
        for arm in ARMS:
            if len(rates := user_rates(arm, samples)):
                cdfs[policy, arm] = _cdf(rates, np.ones(len(rates)))
    return cdfs


def delay_cdfs(run: StoredRun) -> dict[tuple[str, str], Cdf]:
    """By policy and arm: delay in seconds, among all files that arrived after the warm-up."""
    keys = ["policy", "arm", "delay_s"]
    cdfs = {}
    axis = time_axis(run.scenario)
    counted_at = "slot" if axis.sampled else "arrival_slot"  # as in the summary
    parts = run._directory.scan("files", summary_drops(run), [*keys, counted_at])
    counts = summed((_weighted(part, axis, counted_at) for part in parts), keys, ["weight"])
    for (policy, arm), rows in counts.groupby(keys[:2]):
        finished = rows["weight"].sum() / run._samples[policy].sums["arrived"].sum()
        values, shares = _cdf(rows["delay_s"], rows["weight"])
        cdfs[policy, arm] = Cdf(values, shares * min(finished, 1.0))
    return cdfs


def loss_shares(run: StoredRun) -> pd.DataFrame:
    """Policies down, causes across: the share of demand lost; NaN if there was no demand."""
    shares = {
        policy: [float(divide(s.sums[loss].sum(), s.sums["demand_bps"].sum())) for loss in LOSSES]
        for policy, s in run._samples.items()
    }
    return pd.DataFrame.from_dict(shares, orient="index", columns=list(LOSSES))
