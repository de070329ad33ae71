"""Whether the queues settle within the windows of a span, each of which starts empty.

In a settled queue the backlog is as likely to fall as to rise. So the evidence is its growth over
the first half of a window's measured slots, and over the second.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.scenario.span import HOUR_S, window_edges_s
from hetnet_sim.studies.statistics.estimators import file_delay
from hetnet_sim.studies.statistics.samples import Samples
from hetnet_sim.units import Bools, Ints

MATERIAL = 0.01  # of the files that arrived in that half
# Standard deviations. The first is that of the arrivals, which bounds a stable queue's changes.
BEYOND_ARRIVALS = 3.0
BEYOND_OTHER_WINDOWS = 3.5
DELAYS_TO_SETTLE = 2
LEFT_OVER = 0.02  # of the files that arrived; a smaller backlog at the end changes no result


class WindowQueues(NamedTuple):
    """One arm's queues over the windows of a span."""

    overloaded: Bools  # (windows,) the backlog still grows in the second half
    filling: bool  # it grows in the first half of the others, or files outlast the warm-up


def _grows(samples: Samples, name: str, groups: Ints, counted: Bools | float = 1.0) -> Bools:
    """(windows,) whether the backlog grew by more than chance in each window's group."""
    growth, squares, arrived = (
        np.bincount(groups, samples.windows[column] * counted)
        for column in (name, f"squared_{name}", "arrived")
    )
    in_half = arrived / 2
    chance = np.minimum(
        BEYOND_ARRIVALS * np.sqrt(in_half + 1), BEYOND_OTHER_WINDOWS * np.sqrt(squares)
    )
    return (growth > np.maximum(chance, MATERIAL * in_half))[groups]


def _outlasts_warm_up(samples: Samples, arm: str) -> bool:
    """An empty start costs about one file delay of throughput, unless the warm-up absorbs it."""
    run = samples.scenario.run
    delay_slots = file_delay(arm, samples).value / run.slot_s
    left_over = sum(samples.windows[f"{half}_growth_{arm}"].sum() for half in ("early", "late"))
    is_material = delay_slots - 1 > MATERIAL * (run.slots - run.warmup_slots)
    is_material &= left_over > LEFT_OVER * samples.windows["arrived"].sum()
    return is_material and run.warmup_slots < DELAYS_TO_SETTLE * delay_slots


def window_queues(samples: Samples, arm: str) -> WindowQueues:
    """Windows are judged alone, by hour of day and all together, since one shows little."""
    starts_s = np.array(window_edges_s(samples.scenario)[:-1])
    late = f"late_growth_{arm}"
    # Among many windows, some would pass the test against each other by chance.
    arrived = samples.windows["arrived"] / 2
    alone = BEYOND_ARRIVALS * np.sqrt(arrived + 1)
    overloaded = samples.windows[late] > np.maximum(alone, MATERIAL * arrived)
    hours_of_day = (starts_s // HOUR_S % 24).astype(np.int64)
    together = np.zeros(len(starts_s), np.int64)
    for groups in (hours_of_day, together):
        overloaded |= _grows(samples, late, groups, ~overloaded)
    filling = _grows(samples, f"early_growth_{arm}", together, ~overloaded)
    starts_late = not overloaded.any() and _outlasts_warm_up(samples, arm)
    # Buffers that drop more than they hold at the end have filled; a longer window adds nothing.
    dropped = (samples.sums["arrived"] - samples.sums[f"queued_{arm}"]).sum()
    has_room = bool(dropped <= max(samples.sums[f"unfinished_{arm}"].sum(), 0.0))
    return WindowQueues(overloaded, has_room and (bool(filling.any()) or starts_late))
