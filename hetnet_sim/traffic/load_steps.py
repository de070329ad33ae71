"""A load that moves in steps over real time, as the slots of a drop see it.

A plain slot gets the step in force at its start. A slot of a span stands for a longer time, and
gets the mean load over that time, so the traffic offered over the span is exact.
"""

import math
from collections.abc import Iterator

from hetnet_sim.scenario.time_axis import EDGE, SampledAxis, TimeAxis


class LoadSteps:
    """A subclass says where its steps end."""

    def __init__(self, axis: TimeAxis) -> None:
        self.axis = axis

    def step_end_s(self, seconds: float) -> float:
        """The end of the step that is in force at this time."""
        raise NotImplementedError

    def _interval_s(self, slot: int) -> tuple[float, float]:
        """Just inside the slot's time, so that rounding cannot reach a neighbouring step."""
        axis = self.axis
        if not isinstance(axis, SampledAxis):
            start_s = (slot + EDGE) * axis.slot_s
            return start_s, start_s
        start_s, end_s = axis.interval_s(min(slot, axis.end - 1))
        margin_s = EDGE * (end_s - start_s)
        return start_s + margin_s, end_s - margin_s

    def shares(self, slot: int) -> Iterator[tuple[float, float]]:
        """For each step that this slot sees: a time within it, and its share of the slot."""
        start_s, end_s = self._interval_s(slot)
        if self.step_end_s(start_s) >= end_s:
            yield start_s, 1.0
            return
        margin_s = max(EDGE * (end_s - start_s), math.ulp(end_s))
        time_s = start_s
        while time_s < end_s:
            until_s = min(max(self.step_end_s(time_s + margin_s), time_s + margin_s), end_s)
            yield (time_s + until_s) / 2, (until_s - time_s) / (end_s - start_s)
            time_s = until_s

    def next_change(self, slot: int) -> int | None:
        """The first slot, from this one on, whose load may differ from that of the slot before."""
        start_s, end_s = self._interval_s(max(slot - 1, 0))
        change_s = self.step_end_s(start_s)
        if not isinstance(self.axis, SampledAxis):
            return max(self.axis.slot_at(change_s), slot)
        if change_s < end_s:  # the slot before had a mean, which ends with it
            change_s = self.axis.interval_s(max(slot - 1, 0))[1]
        return max(self.axis.slot_holding(change_s), slot)
