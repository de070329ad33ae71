"""How a drop's time reads: in seconds, minutes, hours, days or dates, whichever fits."""

from datetime import datetime
from typing import NamedTuple

from hetnet_sim.scenario.span import DAY_S, HOUR_S
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.hours import Calendar

# Each unit, its seconds, and the longest time that it is used for.
_UNITS = (("s", 1.0, 600.0), ("min", 60.0, 2 * HOUR_S), ("h", HOUR_S, 3 * DAY_S))
# The distances between ticks that suit a clock and a calendar.
TICK_STEPS_S = (
    *(60.0 * minutes for minutes in (1, 2, 5, 10, 15, 30)),
    *(HOUR_S * hours for hours in (1, 2, 3, 6, 12)),
    *(DAY_S * days for days in (1, 2, 7, 14, 30, 60, 120, 365, 730, 1825, 3650, 7300)),
)


class TimeScale(NamedTuple):
    """The unit of a time axis."""

    title: str
    unit: str
    unit_s: float  # the drop's seconds in one unit
    start: datetime | None = None  # of the drop, if the axis shows dates

    @property
    def label(self) -> str:
        """For the axis."""
        return f"Time from {self.start.date()}" if self.start else f"{self.title} ({self.unit})"


def calendar_of(run: Run) -> Calendar:
    """The run's hours and dates."""
    return Calendar(run.scenario, run._manifest.start_s)


def _unit(end_s: float) -> tuple[str, float]:
    fitting = ((unit, unit_s) for unit, unit_s, longest_s in _UNITS if end_s <= longest_s)
    return next(fitting, ("days", DAY_S))


def time_scale(run: Run, end_s: float) -> TimeScale:
    """For an axis that ends at this time. It has dates if replayed traffic has them."""
    calendar = calendar_of(run)
    unit, unit_s = _unit(end_s)
    has_dates = calendar.speed == 1 and unit != "s"
    return TimeScale("Time", unit, unit_s, calendar.start if has_dates else None)


def traffic_scale(run: Run, end_s: float) -> TimeScale | None:
    """The traffic's own time, for a second axis, if its days are played faster or slower."""
    speed = calendar_of(run).speed
    if speed == 1:
        return None
    is_replayed = run.scenario.traffic.model == "replay"
    title = "Time since the traffic file's start" if is_replayed else "Time in the load profile"
    unit, unit_s = _unit(end_s * speed)
    return TimeScale(title, unit, unit_s / speed)
