"""Whether a run's queues have settled, which its file delay takes for granted."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.studies.statistics.batch_sums import ARMS
from hetnet_sim.studies.statistics.intervals import divide
from hetnet_sim.studies.statistics.samples import Samples
from hetnet_sim.studies.statistics.window_queues import window_queues

MANY = 0.05  # of the files, or of the time that they waited
LASTING_GROWTH = 0.01  # of the traffic offered


class Queueing(NamedTuple):
    """Signs that the queues have not settled."""

    unfinished: float  # shares of the files that arrived
    dropped: float
    open_waiting: float  # the share of all waiting that is by files still queued
    growing: bool
    filling: bool = False  # in a span: the windows' warm-ups are too short

    @property
    def understates_delay(self) -> bool:
        """Whether the measured file delay is only a lower bound."""
        many_left = self.unfinished + self.dropped > MANY or self.open_waiting > MANY
        return self.growing or self.filling or many_left


def _growing(samples: Samples, arm: str) -> bool:
    """A backlog that rises from each quarter of the run to the next, by more than a few files."""
    course = samples.course
    scenario = samples.scenario
    if len(course["slots"]) < 4:
        return False
    starts = np.arange(4) * len(course["slots"]) // 4
    bits, slots = (
        np.add.reduceat(course[n], starts) for n in (f"backlog{ARMS[arm]}_bits", "slots")
    )
    backlog = bits / slots
    drops = samples.units if samples.by_drop else 1
    rise_files = (backlog[-1] - backlog[1]) * drops / (scenario.traffic.file_size_mb * 8e6)
    least = max(LASTING_GROWTH * course["arrived"].sum() / 2, 3 * drops)
    return bool((np.diff(backlog) > 0).all() and rise_files > least)


def queueing(samples: Samples, arm: str) -> Queueing:
    """The state of one arm's queues over the whole run."""
    arrived, queued, unfinished, open_slots, closed_s = (
        samples.sums[name.format(arm)].sum()
        for name in (
            "arrived",
            "queued_{}",
            "unfinished_{}",
            "unfinished_slots_{}",
            "finished_s_{}",
        )
    )
    open_s = open_slots * samples.scenario.run.slot_s
    if samples.scenario.run.span:
        overloaded, filling = window_queues(samples, arm)
        growing = bool(overloaded.any())
    else:
        growing = _growing(samples, arm)
        filling = False
    return Queueing(
        float(divide(max(unfinished, 0.0), arrived)),
        float(divide(arrived - queued, arrived)),
        float(divide(open_s, open_s + closed_s)),
        growing,
        filling,
    )
