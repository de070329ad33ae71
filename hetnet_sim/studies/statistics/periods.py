"""A run's results by hour, by day or by hour of day."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hetnet_sim.errors import InputError
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.studies.statistics.batch_sums import ARMS, policy_positions
from hetnet_sim.studies.statistics.estimators import FALLBACK, WITH, WITHOUT, at_most_all
from hetnet_sim.studies.statistics.hours import Calendar
from hetnet_sim.studies.statistics.intervals import divide, ratio
from hetnet_sim.studies.statistics.metrics import METRICS
from hetnet_sim.studies.statistics.readings import Readings
from hetnet_sim.studies.statistics.samples import usable_drops
from hetnet_sim.studies.stored_run import StoredRun
from hetnet_sim.traces.schema import SCHEMAS
from hetnet_sim.units import Floats, Ints

# Each value of `by`, and the column that numbers its periods.
PERIODS = {"hour": "hour", "day": "day", "hour-of-day": "hour_of_day"}


class Ratio(NamedTuple):
    """A metric as the sum of some columns over that of another."""

    bottom: str
    tops: tuple[str, ...]


_MEANS = (
    "offered_bps", WITH, FALLBACK, WITHOUT, "backhaul_bps", "served_saps", "served_users",
    "served_users_without_saps", "hub_power_w", "sap_power_w", "macro_power_w", "backlog_bits",
    "backlog_without_saps_bits",
)  # fmt: skip
RATIOS = {
    **{name: Ratio("slots", (name,)) for name in _MEANS},
    "throughput_total_bps": Ratio("slots", (WITH, FALLBACK)),
    "served_share": Ratio("offered_bps", (WITH, FALLBACK)),
    "served_share_without_saps": Ratio("offered_bps", (WITHOUT,)),
    "gain": Ratio(WITHOUT, (WITH, FALLBACK)),
    **{
        f"file_delay{tag}_s": Ratio(f"finished_{arm}", (f"finished_s_{arm}",))
        for arm, tag in ARMS.items()
    },
}
HEADLINES = (
    "offered_bps", WITH, "throughput_total_bps", WITHOUT, "served_share",
    "served_share_without_saps", "file_delay_s",
)  # fmt: skip
SHARES = ("served_share", "served_share_without_saps")
OF_LOAD = ("offered_bps", *SHARES)


def applicable(scenario: Scenario, headlines: bool = False) -> list[str]:
    """The metrics that this scenario has by period; or the few of them that a table shows."""
    return [
        name for name in (HEADLINES if headlines else RATIOS) if METRICS[name].applies(scenario)
    ]


def _period_of(by: str, hours: Ints) -> Ints:
    return {"hour": hours, "day": hours // 24, "hour-of-day": hours % 24}[by]


class PeriodSums:
    """`sums` holds weighted arrays (policies, periods, drops). A file counts when it ends."""

    def __init__(self, run: StoredRun, calendar: Calendar, by: str, columns: set[str]) -> None:
        self.run = run
        self.calendar = calendar
        self.by = by
        drops = usable_drops(run._directory, run.scenario)
        periods = _period_of(by, np.arange(calendar.hour_count)).max() + 1
        shape = (len(run.policies), periods, len(drops))
        self.sums: dict[str, Floats] = defaultdict(lambda: np.zeros(shape))
        of_slots = sorted(columns.intersection(SCHEMAS["slots"].names))
        scan = run._directory.scan
        for place, drop in enumerate(drops):
            for part in scan("slots", [drop], ["policy", "slot", *of_slots]):
                self._add(part, place, "slots", {name: name for name in of_slots})
            for arm in (arm for arm in ARMS if f"finished_{arm}" in columns):
                for part in scan("files", [drop], ["policy", "slot", "arm", "delay_s"]):
                    files = part.filter(pc.field("arm") == arm)
                    self._add(files, place, f"finished_{arm}", {f"finished_s_{arm}": "delay_s"})

    def _add(self, table: pa.Table, drop: int, count: str, columns: dict[str, str]) -> None:
        """Add the rows' weights to the sum `count`, and each weighted column to its own sum."""
        rows, hours, weights = self.calendar.overlaps(table["slot"].to_numpy())
        policies = policy_positions(table, self.run.policies)[rows]
        cells = (policies, _period_of(self.by, hours), np.full(len(rows), drop))
        np.add.at(self.sums[count], cells, weights)
        for name, column in columns.items():
            np.add.at(self.sums[name], cells, table[column].to_numpy()[rows] * weights)


def _labels(calendar: Calendar, by: str, periods: Ints) -> dict[str, object]:
    """The columns that say which period a row is."""
    labels: dict[str, object] = {PERIODS[by]: periods}
    if by == "hour-of-day":
        return labels
    hours = periods * (24 if by == "day" else 1)
    labels["time_s"] = np.maximum(calendar.times_s(hours), 0.0)
    if calendar.start:
        dates = np.datetime64(calendar.start.date(), "m") + 60 * hours
        labels["date"] = np.datetime_as_string(dates, "D" if by == "day" else "m")
    return labels


def _ends(readings: Readings, name: str, top: Floats, bottom: Floats) -> Floats:
    """(periods, 2) each confidence interval across drops, under the rules of the whole run's."""
    if not readings.samples.by_drop:
        low = divide(top, bottom) if readings.is_lower_bound(name) else np.full_like(top, np.nan)
        return np.hstack([low, np.full_like(top, np.nan)])
    estimates = map(ratio, top, bottom)
    if name in SHARES:
        estimates = map(at_most_all, estimates)
    judged = (readings.judge(name, estimate) for estimate in estimates)
    return np.array([(reading.low, reading.high) for reading in judged])


def period_table(
    run: StoredRun, by: str, metrics: Sequence[str] | None = None, intervals: bool = True
) -> pd.DataFrame:
    """A row for each policy and period, with metrics as in a summary.

    `weight_s` is the time that the row stands for. Without `intervals`, which are slow to work out
    for thousands of periods, there are no `low_` and `high_` columns.
    """
    if by not in PERIODS:
        raise InputError(f"by = {by!r}: choose from {', '.join(PERIODS)}")
    scenario = run.scenario
    names = run._chosen(metrics) if metrics else applicable(scenario)
    for name in (name for name in names if name not in RATIOS):
        raise InputError(
            f"{name} is not given by {by}. Choose from {', '.join(applicable(scenario))}."
        )
    calendar = Calendar(scenario, run._manifest.start_s)
    columns = {column for name in names for column in (RATIOS[name].bottom, *RATIOS[name].tops)}
    sums = PeriodSums(run, calendar, by, columns).sums
    periods = np.flatnonzero(sums["slots"][0].any(axis=1))
    tables = []
    for place, policy in enumerate(run.policies):
        table = {"policy": policy, **_labels(calendar, by, periods)}
        table["weight_s"] = sums["slots"][place, periods].mean(axis=1) * scenario.run.slot_s
        for name in names:
            top = np.sum([sums[column][place, periods] for column in RATIOS[name].tops], axis=0)
            bottom = sums[RATIOS[name].bottom][place, periods]
            if name in OF_LOAD and is_unbounded(scenario):
                top = top * np.nan
            values = divide(top.sum(axis=1), bottom.sum(axis=1))
            table[name] = np.minimum(values, 1.0) if name in SHARES else values
            if intervals:
                ends = _ends(run._readings[policy], name, top, bottom)
                table[f"low_{name}"], table[f"high_{name}"] = ends.T
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)
