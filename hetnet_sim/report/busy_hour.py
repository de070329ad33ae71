"""The statement on the busy hour, in a run whose load varies."""

from datetime import timedelta

import numpy as np

from hetnet_sim.report.time_scale import calendar_of
from hetnet_sim.studies import views
from hetnet_sim.studies.diagnostics.notes import listed
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.hours import busy_hours

SHARE = "served_share_busy_hour"
SHARE_WITHOUT = "served_share_busy_hour_without_saps"
OFFERED = "offered_busy_hour_bps"
MOST_NAMED = 3  # hours or days; more are counted


def is_shown(run: Run) -> bool:
    """Whether the run has a busy hour that differs from its other hours."""
    return SHARE in run._headlines()


def when(run: Run) -> str:
    """The sentence that says which hours have the highest load."""
    calendar = calendar_of(run)
    marks = busy_hours(run._directory, run.scenario, calendar, views.chosen_drop(run, None))
    days, hours = (np.unique(each).tolist() for each in divmod(np.flatnonzero(marks), 24))
    count = int(marks.sum())
    text = "That is the hour" if count == 1 else f"That covers the {count:,} hours"
    text += " with the highest load"
    if len(hours) <= MOST_NAMED:
        text += f", which start{'s' * (count == 1)} at {listed(f'{hour:02d}:00' for hour in hours)}"
    if calendar.start and len(days) <= MOST_NAMED:
        text += f" on {listed(str(calendar.start.date() + timedelta(day)) for day in days)}"
    elif len(days) <= MOST_NAMED and calendar.hours(calendar.axis.span_s) > 24:
        text += f" on day{'s' * (len(days) > 1)} {listed(map(str, days))}, counted from 0"
    return f"{text}."
