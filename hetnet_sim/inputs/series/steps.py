"""The time step of a traffic series, and the meaning of the rows that it lacks."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.tables.cells import counted
from hetnet_sim.inputs.tables.table import Table
from hetnet_sim.units import Floats, Ints

# An interval longer than this many steps has a row missing; a shorter one is jitter.
GAP_STEPS = 1.5


class SeriesRows(NamedTuple):
    """The values of one series."""

    moments: Ints  # rising indexes into the file's distinct timestamps
    loads: Floats


def find_steps(
    table: Table, times_s: Floats, samples: list[SeriesRows], volumes: bool
) -> tuple[float, Floats]:
    """The file's typical step, and each series' own.

    Only an evenly sampled series has a step of its own. One with scattered rows is taken to omit
    its idle steps, and stretching its values over them would invent load.
    """
    intervals = [np.diff(times_s[series.moments]) for series in samples]
    pooled = np.concatenate(intervals)
    step_s = _typical(pooled if len(pooled) else np.diff(times_s))
    steps_s = np.full(len(intervals), step_s)
    for series, own in enumerate(intervals):
        if len(own) > 1 and _mostly_near(own / _typical(own), 1.0):
            steps_s[series] = _typical(own)
        steps = own / steps_s[series]
        if volumes and not _mostly_near(steps, np.maximum(steps.round(), 1)):
            raise InputError(
                f"{table.label}: the unit (traffic.unit) is a volume per time step, but the "
                "timestamps have no regular step. Resample the file, or convert it to rates."
            )
    return step_s, steps_s


def _typical(intervals: Floats) -> float:
    """The lower median, which is always an interval that occurs."""
    return float(np.sort(intervals)[(len(intervals) - 1) // 2])


def _mostly_near(values: Floats, targets: Floats | float) -> bool:
    return bool(4 * np.sum(np.abs(values - targets) > 0.1) <= len(values))


def fill_missing(
    table: Table, times_s: Floats, samples: list[SeriesRows], steps_s: Floats
) -> list[SeriesRows]:
    """Add the moments at which each series falls to no load, and a zero before its first row.

    A value holds through its own step, across timestamps that only other series have.
    """
    filled = []
    held = 0
    for (moments, loads), step_s in zip(samples, steps_s, strict=True):
        if len(moments) == len(times_s):
            filled.append(SeriesRows(moments, loads))
            continue
        following = np.append(moments[1:], len(times_s))
        # Just short of a whole step, so that rounding cannot carry a value into a missing one.
        expiry = np.searchsorted(times_s, times_s[moments] + (1 - 1e-6) * step_s)
        before_gap = np.diff(times_s[moments], append=np.inf) > GAP_STEPS * step_s
        ends = np.where(before_gap, np.clip(expiry, moments + 1, following), following)
        held += int((ends - moments - 1).sum())
        idle = ends[ends < following]
        if moments[0] > 0:
            idle = np.insert(idle, 0, 0)
        places = np.searchsorted(moments, idle)
        filled.append(SeriesRows(np.insert(moments, places, idle), np.insert(loads, places, 0.0)))
    if missing := sum(len(times_s) - len(series.moments) for series in samples):
        table.notes.append(
            f"In {counted(missing, 'case')} a series had no row at a timestamp: {held:,} fell "
            f"within its own step and kept its value, and {missing - held:,} got no load."
        )
    return filled


def note_gaps(table: Table, times_s: Floats, step_s: float) -> None:
    """Note where no series has a row for longer than a step."""
    intervals = np.diff(times_s)
    gaps = np.flatnonzero(intervals > GAP_STEPS * step_s)
    if len(gaps):
        longest = gaps[intervals[gaps].argmax()]
        table.notes.append(
            f"The previous rates hold through {counted(len(gaps), 'gap')} in the timestamps; the "
            f"longest lasts {intervals[longest]:,g} s from {times_s[longest]:,g} s."
        )
