"""Each figure with an interval that holds, or with the reason why it has none.

Student's interval fails when a rare, extreme unit holds much of a figure. A sample that lacks
that unit looks tame, so the rules go mainly by the kind of figure and the number of units.
Withholding by a sample's spread alone would keep just the intervals that are too narrow.
"""

from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hetnet_sim.studies.statistics import correlation_time
from hetnet_sim.studies.statistics.batch_sums import ARMS
from hetnet_sim.studies.statistics.intervals import Estimate, welch_half_width
from hetnet_sim.studies.statistics.metrics import METRICS, Metric
from hetnet_sim.studies.statistics.queue_stability import queueing
from hetnet_sim.studies.statistics.samples import Samples
from hetnet_sim.traces.directory import OwnCode

# The drops that a lopsided figure needs. Queues make rarer and worse extremes: one overloaded SAP.
MANY_DROPS, MANY_DROPS_WITH_QUEUES, PAIRED_DROPS_WITH_QUEUES = 30, 100, 300
NEAR_FLOOR, NEAR_CEILING = 0.2, 0.1  # of a figure's range
SPARSE = 2.0  # times its mean; a figure that spreads more comes from under a fifth of the units
TAIL_USERS = 100  # for a 5th percentile
ROUNDING = 1e-9


class Doubt(Enum):
    NONE = auto()
    CONSTANT = auto()  # every unit gave the same value
    RARE = auto()
    FEW_USERS = auto()
    MEMORY = auto()
    DRIFT = auto()
    LOWER_BOUND = auto()


class Reading(NamedTuple):
    """A withheld interval is NaN. A lower bound has `low` at its value and no `high`."""

    value: float
    low: float
    high: float
    doubt: Doubt = Doubt.NONE


class Difference(NamedTuple):
    value: float
    low: float
    high: float
    rough: bool  # the interval may cover much less than 95%


def drops_needed(samples: Samples, paired: bool = False) -> int:
    if samples.scenario.traffic.model != "ftp3":
        return MANY_DROPS
    return PAIRED_DROPS_WITH_QUEUES if paired else MANY_DROPS_WITH_QUEUES


def _is_constant(estimate: Estimate, size: float) -> bool:
    return bool(np.linalg.norm(estimate.deviations) <= ROUNDING * size)


class Readings:
    """One policy's figures, each worked out once."""

    def __init__(self, samples: Samples, longest: correlation_time.Memory) -> None:
        self.whole, self.memory = samples, longest
        self.batches = (
            0 if samples.by_drop else correlation_time.independent_batches(samples, longest)
        )
        self._estimates: dict[str, Estimate] = {}

    @cached_property
    def samples(self) -> Samples:
        return self.whole.merged(self.batches) if self.batches else self.whole

    def estimate(self, name: str) -> Estimate:
        if name not in self._estimates:
            self._estimates[name] = METRICS[name].estimate(self.samples)
        return self._estimates[name]

    def _is_lopsided(self, metric: Metric, estimate: Estimate) -> bool:
        most, queued = metric.most(self.samples), self.samples.scenario.traffic.model == "ftp3"
        value = estimate.value
        low = metric.tailed and (queued or value < NEAR_FLOOR * most)
        sparse = estimate.spread > SPARSE * (value - metric.least)
        return low or sparse or value > (1 - NEAR_CEILING) * most

    def _doubt_of_batches(self, metric: Metric, estimate: Estimate) -> Doubt:
        if estimate.draws is None and correlation_time.neighbours_agree(estimate.deviations):
            return Doubt.DRIFT
        # Counts vary by less than half their mean once each batch has several events.
        room = min(estimate.value - metric.least, metric.most(self.samples) - estimate.value)
        return Doubt.RARE if estimate.spread > room / 2 else Doubt.NONE

    def _doubt(self, name: str) -> Doubt:
        metric, estimate, samples = METRICS[name], self.estimate(name), self.samples
        for arm, tag in ARMS.items():
            if name == f"file_delay{tag}_s" and queueing(self.whole, arm).understates_delay:
                return Doubt.LOWER_BOUND
        if not (samples.by_drop or self.batches):
            return Doubt.MEMORY
        if _is_constant(estimate, abs(estimate.value)):
            return Doubt.NONE if metric.scripted else Doubt.CONSTANT
        if not samples.by_drop:
            return self._doubt_of_batches(metric, estimate)
        if estimate.draws is not None and samples.units * samples.user_count < TAIL_USERS:
            return Doubt.FEW_USERS
        if self._is_lopsided(metric, estimate) and samples.units < drops_needed(samples):
            return Doubt.RARE
        return Doubt.NONE

    def __getitem__(self, name: str) -> Reading:
        metric, estimate = METRICS[name], self.estimate(name)
        value = estimate.value
        if np.isnan(value):
            return Reading(value, value, value)
        if (doubt := self._doubt(name)) is not Doubt.NONE:
            return Reading(value, value if doubt is Doubt.LOWER_BOUND else np.nan, np.nan, doubt)
        ends = estimate.ends(skewed=self._is_lopsided(metric, estimate) or name not in METRICS)
        low, high = np.clip(ends, metric.least, max(metric.most(self.samples), value))
        return Reading(value, float(low), float(high))

    def minus(self, other: "Readings", name: str) -> Difference:
        """Paired by unit. Policies often differ in a few units only, so any gap is lopsided."""
        ours, theirs = self.estimate(name), other.estimate(name)
        gap, samples = ours.minus(theirs), self.samples
        size, doubts = (
            max(abs(ours.value), abs(theirs.value)),
            {self[name].doubt, other[name].doubt},
        )
        value = 0.0 if abs(gap.value) <= ROUNDING * size else gap.value
        if doubts & {Doubt.MEMORY, Doubt.LOWER_BOUND} or np.isnan(value):
            return Difference(value, np.nan, np.nan, not np.isnan(value))
        if samples.by_drop:
            rough = samples.units < drops_needed(samples, paired=True) or Doubt.FEW_USERS in doubts
        else:
            rough = bool(doubts - {Doubt.NONE, Doubt.CONSTANT}) or gap.spread > abs(value) / 2
        if _is_constant(gap, size):
            return Difference(value, value, value, rough and value != 0)
        most = METRICS[name].most(samples)
        low, high = np.clip(gap.ends(skewed=not rough), -most, most)
        return Difference(value, float(low), float(high), rough)

    def apart_from(self, other: "Readings", name: str) -> Difference:
        """Unpaired. One drop says nothing of how layouts vary, so it gives no interval."""
        ours, theirs = self.estimate(name), other.estimate(name)
        value, doubts = ours.value - theirs.value, {self[name].doubt, other[name].doubt}
        across = self.samples.by_drop and other.samples.by_drop
        if not across or Doubt.LOWER_BOUND in doubts or np.isnan(value):
            return Difference(value, np.nan, np.nan, not np.isnan(value))
        half = welch_half_width(ours, theirs)
        return Difference(value, value - half, value + half, doubts != {Doubt.NONE})


def longest_memory(samples: dict[str, Samples], own: OwnCode | None) -> correlation_time.Memory:
    longest = correlation_time.Memory(0, "")
    if own and (own.processes or not all(role.endswith("path_loss") for role in own.models)):
        longest = correlation_time.UNKNOWN
    for policy, sample in samples.items():
        if not sample.by_drop:
            longest = max(longest, correlation_time.longest_memory(sample, policy))
    return longest


def read(samples: dict[str, Samples], own: OwnCode | None = None) -> dict[str, Readings]:
    """All policies get the same batches, so that they can be paired."""
    longest = longest_memory(samples, own)
    return {policy: Readings(sample, longest) for policy, sample in samples.items()}
