"""Where a drop's slots lie in real time, and how much of it each stands for.

Slots are numbered through the whole drop. With a span, slot n belongs to window n // `run.slots`.
Each window opens with its warm-up, and its measured slots then share its time equally: this is
stratified sampling, with the windows as strata.

A **real slot** counts time from the start of the span in slots of the true length, whether they
are simulated or skipped. A slot's **weight** is the number of real slots that it stands for.
Methods that take `slots` accept one number or an array.
"""

import bisect
import math
from typing import Any

import numpy as np

from hetnet_sim.scenario import span
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.units import Floats, slot_at

BATCHES = 20
SHORTEST_BATCH = 5  # slots
FEWEST_DAILY_BATCHES = 5
EDGE = 1e-6  # of a slot's time; so near an edge is on it


def batch_edges(slots: int, warmup_slots: int) -> list[int]:
    """The first slot of each batch after the warm-up, and the end of the last."""
    measured = slots - warmup_slots
    count = min(BATCHES, max(measured // SHORTEST_BATCH, 1))
    return [warmup_slots + measured * batch // count for batch in range(count + 1)]


class TimeAxis:
    """A drop without a span: one window, in which every slot is simulated."""

    sampled = False

    def __init__(self, scenario: Scenario) -> None:
        run = scenario.run
        self.slot_s = run.slot_s
        self.window_slots = run.slots
        self.warmup_slots = run.warmup_slots
        self.end = span.drop_slots(scenario)  # the slot after the last
        self.windows = self.end // run.slots
        self.span_s = span.span_s(scenario)
        self.batch_edges = batch_edges(run.slots, run.warmup_slots)

    def is_measured(self, slots: Any) -> Any:
        """False in a warm-up."""
        return slots % self.window_slots >= self.warmup_slots

    def batches(self, slots: Any) -> Any:
        """The batch that holds each slot; −1 in a warm-up."""
        batches = np.searchsorted(self.batch_edges, slots, side="right") - 1
        return np.where(self.is_measured(slots), batches, -1)

    def window_weights(self, slots: Any) -> Any:
        """The weight of a measured slot in the window of each of these."""
        return np.ones(np.shape(slots))

    def weights(self, slots: Any) -> Any:
        """The real slots that each stands for in the statistics; 0 in a warm-up."""
        return self.window_weights(slots) * self.is_measured(slots)

    def batch_lengths(self) -> Floats:
        """The real slots that each batch stands for."""
        return np.diff(self.batch_edges).astype(float)

    def times_s(self, slots: Any) -> Any:
        """The start of the time that each slot stands for."""
        return slots * self.slot_s

    def slot_at(self, seconds: float) -> int:
        """The slot in which an event at this time takes effect."""
        return slot_at(seconds, self.slot_s)

    def slot_holding(self, seconds: float) -> int:
        """The slot that stands for this time."""
        return math.floor(seconds / self.slot_s + EDGE)

    def real_slot(self, slot: int) -> int:
        """The real slot that this one simulates."""
        return slot

    def slot_from(self, real_slot: int) -> int:
        """The first slot that simulates this real slot or a later one."""
        return real_slot

    def periods_ending(self, slot: int, period_slots: int) -> int:
        """How many periods of real time have ended since the slot before this one."""
        return self.real_slot(slot) // period_slots - self.real_slot(slot - 1) // period_slots


class SampledAxis(TimeAxis):
    """A drop with a span. A window's slots simulate its first real slots, one after another.

    In a window that is shorter than its slots, real time waits at the window's end.
    """

    sampled = True

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.edges_s: Floats = np.array(span.window_edges_s(scenario))
        self.measured_slots = self.window_slots - self.warmup_slots  # in each window
        self.steps_s: Floats = np.diff(self.edges_s) / self.measured_slots
        self.real_edges: list[int] = np.ceil(self.edges_s / self.slot_s - EDGE).astype(int).tolist()
        self.batch_edges = [window * self.window_slots for window in self._batch_windows()]

    def _batch_windows(self) -> list[int]:
        """Batches of whole days, if there are enough, have the daily cycle in common."""
        days = int(self.span_s // span.DAY_S)
        count = min(BATCHES, self.windows)
        if days < FEWEST_DAILY_BATCHES:
            return [self.windows * batch // count for batch in range(count + 1)]
        count = min(BATCHES, days)
        starts_s = np.arange(count) * days // count * span.DAY_S
        return sorted({*np.searchsorted(self.edges_s, starts_s).tolist(), self.windows})

    def window_weights(self, slots: Any) -> Any:
        return self.steps_s[slots // self.window_slots] / self.slot_s

    def batch_lengths(self) -> Floats:
        return np.diff(self.edges_s[np.array(self.batch_edges) // self.window_slots]) / self.slot_s

    def times_s(self, slots: Any) -> Any:
        """A warm-up has the time of its window's start, and `end` has the end of the span."""
        windows, places = divmod(slots, self.window_slots)
        steps = np.maximum(places - self.warmup_slots, 0)
        return self.edges_s[windows] + steps * self.steps_s.take(windows, mode="clip")

    def interval_s(self, slot: int) -> tuple[float, float]:
        """The time whose load this slot gets. A warm-up gets that of the slot that follows it."""
        start_s = float(self.times_s(slot))
        return start_s, start_s + float(self.steps_s[slot // self.window_slots])

    def slot_at(self, seconds: float) -> int:
        """An event always starts a window, and takes effect before its warm-up."""
        return int(self.edges_s.searchsorted(round(seconds, span.DIGITS))) * self.window_slots

    def slot_holding(self, seconds: float) -> int:
        """In place of a window's first measured slot, that is the first of its warm-up."""
        window = int(self.edges_s.searchsorted(round(seconds, span.DIGITS), side="right")) - 1
        if window == self.windows:
            return self.end
        step = math.floor((seconds - self.edges_s[window]) / self.steps_s[window] + EDGE)
        return window * self.window_slots + (self.warmup_slots + step if step > 0 else 0)

    def real_slot(self, slot: int) -> int:
        window, place = divmod(slot, self.window_slots)
        first = self.real_edges[window]
        return max(min(first + place, self.real_edges[window + 1] - 1), first) if place else first

    def _half_skipped(self, window: int) -> int:
        """Half of the real slots that this window does not simulate."""
        real_slots = self.real_edges[window + 1] - self.real_edges[window]
        return max(real_slots - self.window_slots, 0) // 2

    def periods_to_middle(self, slot: int, period_slots: int) -> int:
        """As `periods_ending`, if each window's slots lay in its middle and not at its start."""
        window, place = divmod(slot, self.window_slots)
        if place:
            return self.periods_ending(slot, period_slots)
        ahead = self._half_skipped(window) // period_slots
        if window == 0:
            return ahead
        was_ahead = self._half_skipped(window - 1) // period_slots
        return max(self.periods_ending(slot, period_slots) + ahead - was_ahead, 0)

    def slot_from(self, real_slot: int) -> int:
        following = bisect.bisect_left(self.real_edges, real_slot)  # starts there or later
        if following == 0:
            return 0
        if following > self.windows:
            return self.end
        place = real_slot - self.real_edges[following - 1]
        if real_slot == self.real_edges[following] or place > self.window_slots:
            place = self.window_slots
        return (following - 1) * self.window_slots + place


def time_axis(scenario: Scenario) -> TimeAxis:
    """The axis of each of the scenario's drops."""
    return TimeAxis(scenario) if scenario.run.span is None else SampledAxis(scenario)
