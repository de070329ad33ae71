"""The hours of a drop: which of them each slot falls in, and which are the busiest."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.scenario.span import DAY_S, HOUR_S, profile_steps_s, span_s
from hetnet_sim.scenario.time_axis import EDGE, TimeAxis, time_axis
from hetnet_sim.traces.directory import RunDirectory
from hetnet_sim.traffic.script import LoadProfile, Script
from hetnet_sim.units import Bools, Floats, Ints

EARLIEST_DATE_S = 1e8  # since 1970; a smaller start is only a time of day
TIE = 1e-4  # hours whose loads differ by a smaller share are equally busy


class Overlaps(NamedTuple):
    """An entry for each pair of a slot and an hour that share some time."""

    rows: Ints  # the slot's place among those given
    hours: Ints
    weights: Floats  # that time, in real slots


def calendar_speed(scenario: Scenario) -> float:
    """Seconds on the calendar for each second of the drop; above 1 if days are played faster."""
    traffic = scenario.traffic
    if traffic.model == "replay":
        return traffic.speedup
    if profile_steps_s(scenario) and span_s(scenario) < DAY_S:
        return max(DAY_S / traffic.day_s, 1.0)
    return 1.0


def has_varying_load(scenario: Scenario) -> bool:
    """Whether a profile or a replayed file moves the load."""
    return bool(profile_steps_s(scenario)) or scenario.traffic.model == "replay"


def has_busy_hour(scenario: Scenario) -> bool:
    """Whether there is an offered load, and either a span or a varying load over several hours."""
    if is_unbounded(scenario):
        return False
    if scenario.run.span:
        return True
    return has_varying_load(scenario) and span_s(scenario) * calendar_speed(scenario) >= 2 * HOUR_S


class Calendar:
    """A drop's times as hours and dates. Hours count from the midnight before its start.

    A drop starts at midnight, unless replayed traffic gives it another time.
    """

    def __init__(self, scenario: Scenario, start_s: float = 0.0) -> None:
        """`start_s` is the manifest's."""
        self.axis: TimeAxis = time_axis(scenario)
        self.speed = calendar_speed(scenario)
        self.after_midnight_s = start_s % DAY_S
        self.start: datetime | None = None  # on the clock of `traffic.file`, if that has dates
        if abs(start_s) >= EARLIEST_DATE_S:
            self.start = datetime(1970, 1, 1) + timedelta(seconds=start_s)
        self.hour_count = int(self.hours(self.axis.span_s)) + 1  # at most

    def hours(self, times_s: Any) -> Any:
        """These times of the drop as hours, with their fractions."""
        return (self.after_midnight_s + times_s * self.speed) / HOUR_S

    def times_s(self, hours: Any) -> Any:
        """The inverse of `hours`."""
        return (hours * HOUR_S - self.after_midnight_s) / self.speed

    def overlaps(self, slots: Ints) -> Overlaps:
        """Divide each slot's weight among the hours that it stands for."""
        axis = self.axis
        weights = axis.weights(slots)
        starts = self.hours(axis.times_s(slots))
        lengths = axis.window_weights(slots) * (axis.slot_s * self.speed / HOUR_S)
        first = (starts + EDGE * lengths).astype(np.int64)
        counts = (starts + (1 - EDGE) * lengths).astype(np.int64) - first + 1
        rows = np.repeat(np.arange(len(slots)), counts)
        hours = first[rows] + np.arange(len(rows)) - np.repeat(counts.cumsum() - counts, counts)
        within = np.minimum((starts + lengths)[rows], hours + 1) - np.maximum(starts[rows], hours)
        shares = np.where(counts[rows] > 1, within / lengths[rows], 1.0)
        return Overlaps(rows, hours, weights[rows] * shares)


def _planned_loads(
    scenario: Scenario, axis: TimeAxis, saps: int, sites: int
) -> Iterator[tuple[int, float]]:
    """Each slot in which a profile or an event may move the load, and the mean factor from then."""
    profile = LoadProfile(scenario, axis)
    script = Script(scenario, np.arange(saps), saps, sites)
    slot = 0
    surge = 1.0
    while slot < axis.end:
        if script.next_change(slot) == slot:
            surge = float(script.state(slot)[2].mean())
        yield slot, surge * profile.factor(slot)
        changes = (profile.next_change(slot + 1), script.next_change(slot + 1))
        slot = min((change for change in changes if change is not None), default=axis.end)


def busy_hours(directory: RunDirectory, scenario: Scenario, calendar: Calendar, drop: int) -> Bools:
    """(hours,) marks those with the highest load. A daily profile gives one in each day.

    The load is that which the profiles and surges plan. Picking the hour in which random traffic
    happened to peak would bias its results. Only for replayed traffic and a user's own is it the
    load that this drop was offered.
    """
    manifest = directory.read_manifest()
    own = manifest.own
    is_planned = not (
        scenario.traffic.model == "replay"
        or own.processes
        or {"traffic", "arrivals"} & {*own.models}
    )
    if is_planned:
        kinds = [
            k
            for part in directory.scan("layout", [drop], ["kind"])
            for k in part["kind"].to_pylist()
        ]
        planned = _planned_loads(scenario, calendar.axis, kinds.count("sap"), kinds.count("hub"))
        changes, factors = map(np.array, zip(*planned, strict=True))
    loads = np.zeros(calendar.hour_count)
    lengths = np.zeros(calendar.hour_count)
    for part in directory.scan("slots", [drop], ["policy", "slot", "offered_bps"]):
        table = part.filter(pc.field("policy") == manifest.policies[0])
        slots = table["slot"].to_numpy()
        load = table["offered_bps"].to_numpy()
        if is_planned:
            load = factors[changes.searchsorted(slots, side="right") - 1]
        rows, hours, weights = calendar.overlaps(slots)
        np.add.at(loads, hours, load[rows] * weights)
        np.add.at(lengths, hours, weights)
    return _busiest(loads, lengths)


def _busiest(loads: Floats, lengths: Floats) -> Bools:
    """(hours,) from each hour's summed load, and the time of it that the run covers.

    The run may cover only a moment of its first or last hour. Such a moment is not an hour of its
    own, but it joins its neighbour if its load is as high.
    """
    means = np.divide(loads, lengths, out=np.zeros_like(loads), where=lengths > 0)
    counted = lengths >= lengths.max() / 2
    first, last = np.flatnonzero(lengths)[[0, -1]]
    for moment, neighbour in ((first, first + 1), (last, last - 1)):
        if not counted[moment] and means[moment] >= means[neighbour] * (1 - TIE):
            both = [moment, neighbour]
            means[both] = loads[both].sum() / lengths[both].sum()
            counted[both] = True
    return counted & (means >= means[counted].max() * (1 - TIE))
