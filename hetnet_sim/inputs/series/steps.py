"""The time step of a traffic series, and the meaning of the rows that it lacks."""

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.tables.cells import counted
from hetnet_sim.inputs.tables.table import Table
from hetnet_sim.units import Bools, Floats

# An interval longer than this many steps has a row missing; a shorter one is jitter.
_GAP_STEPS = 1.5


def find_steps(
    table: Table, times_s: Floats, present: Bools, volumes: bool
) -> tuple[float, Floats]:
    """The file's typical step, and each series' own. `present` is (T, K): where there are rows.

    Only an evenly sampled series has a step of its own. One with scattered rows is taken to omit
    its idle steps, and stretching its values over them would invent load.
    """
    intervals = [np.diff(times_s[rows]) for rows in present.T]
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
    table: Table, times_s: Floats, grid: Floats, present: Bools, steps_s: Floats
) -> None:
    """Carry each value through its own step, across timestamps that only other series have."""
    held = 0
    for series in np.flatnonzero(~present.all(axis=0)):
        rows = np.flatnonzero(present[:, series])
        lasts_s = np.append(np.diff(times_s[rows]), np.inf)
        # Just short of a whole step, so that rounding cannot carry a value into a missing one.
        lasts_s[lasts_s > _GAP_STEPS * steps_s[series]] = (1 - 1e-6) * steps_s[series]
        latest = np.cumsum(present[:, series]) - 1
        covered = (latest >= 0) & (times_s - times_s[rows[latest]] < lasts_s[latest])
        grid[covered, series] = grid[rows[latest[covered]], series]
        held += int(covered.sum()) - len(rows)
    if missing := int((~present).sum()):
        table.notes.append(
            f"In {counted(missing, 'case')} a series had no row at a timestamp: {held:,} fell "
            f"within its own step and kept its value, and {missing - held:,} got no load."
        )


def note_gaps(table: Table, times_s: Floats, step_s: float) -> None:
    intervals = np.diff(times_s)
    gaps = np.flatnonzero(intervals > _GAP_STEPS * step_s)
    if len(gaps):
        longest = gaps[intervals[gaps].argmax()]
        table.notes.append(
            f"The previous rates hold through {counted(len(gaps), 'gap')} in the timestamps; the "
            f"longest lasts {intervals[longest]:,g} s from {times_s[longest]:,g} s."
        )
