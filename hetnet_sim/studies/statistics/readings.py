"""Each result with an interval that holds, or with the reason why it has none.

Student's interval fails when a rare, extreme unit holds much of a result. A sample that lacks
that unit looks tame, so the rules go mainly by the kind of result and the number of units.
Withholding by a sample's spread alone would keep just the intervals that are too narrow.
"""

from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hetnet_sim.studies.statistics import correlation_time
from hetnet_sim.studies.statistics.batch_sums import ARMS
from hetnet_sim.studies.statistics.intervals import Estimate, welch_half_width
from hetnet_sim.studies.statistics.metrics import AVAILABILITIES, METRICS, Metric
from hetnet_sim.studies.statistics.queue_stability import queueing
from hetnet_sim.studies.statistics.samples import Samples
from hetnet_sim.traces.directory import OwnCode

# The drops that a lopsided result needs. Queues make rarer and worse extremes: one overloaded SAP.
MANY_DROPS = 30
MANY_DROPS_WITH_QUEUES = 100
PAIRED_DROPS_WITH_QUEUES = 300
# Shares of a result's range.
NEAR_FLOOR = 0.2
NEAR_CEILING = 0.1
SPARSE = 2.0  # times its mean; a result that spreads more comes from under a fifth of the units
TAIL_USERS = 100  # for a 5th percentile
ROUNDING = 1e-9


class Doubt(Enum):
    """Why a result has no confidence interval."""

    NONE = auto()
    CONSTANT = auto()  # every unit gave the same value
    RARE = auto()
    FEW_USERS = auto()
    CORRELATED = auto()
    DRIFT = auto()
    LOWER_BOUND = auto()
    FEW_BUSY_HOURS = auto()


class Reading(NamedTuple):
    """A withheld interval is NaN. A lower bound has `low` at its value and no `high`."""

    value: float
    low: float
    high: float
    doubt: Doubt = Doubt.NONE


class Difference(NamedTuple):
    """One result minus another, with its 95% confidence interval."""

    value: float
    low: float
    high: float
    rough: bool  # the interval may cover much less than 95%


def drops_needed(samples: Samples, paired: bool = False) -> int:
    """The drops that a skewed result needs for its confidence interval to hold."""
    if samples.scenario.traffic.model != "ftp3":
        return MANY_DROPS
    return PAIRED_DROPS_WITH_QUEUES if paired else MANY_DROPS_WITH_QUEUES


def _is_constant(estimate: Estimate, size: float) -> bool:
    return bool(np.linalg.norm(estimate.deviations) <= ROUNDING * size)


class Readings:
    """One policy's results, each worked out once."""

    def __init__(self, samples: Samples, longest: correlation_time.CorrelationTime) -> None:
        self.whole = samples
        self.correlation_time = longest
        self.batches = (
            0 if samples.by_drop else correlation_time.independent_batches(samples, longest)
        )
        self._estimates: dict[str, Estimate] = {}

    @cached_property
    def samples(self) -> Samples:
        """The units that intervals rest on: drops, or one drop's independent batches."""
        return self.whole.merged(self.batches) if self.batches else self.whole

    def estimate(self, name: str) -> Estimate:
        """A metric's estimate, whether or not its confidence interval would hold."""
        if name not in self._estimates:
            self._estimates[name] = METRICS[name].estimate(self.samples)
        return self._estimates[name]

    def _is_lopsided(self, metric: Metric, estimate: Estimate) -> bool:
        most = metric.most(self.samples)
        queued = self.samples.scenario.traffic.model == "ftp3"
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

    @cached_property
    def _understated_delays(self) -> set[str]:
        if self.whole.scenario.traffic.model != "ftp3":
            return set()
        tags = [tag for arm, tag in ARMS.items() if queueing(self.whole, arm).understates_delay]
        return {f"file_delay{hours}{tag}_s" for tag in tags for hours in ("", "_busy_hour")}

    def is_lower_bound(self, name: str) -> bool:
        """Whether this is a file delay that the queues have not settled to."""
        return name in self._understated_delays

    def _doubt(self, name: str, estimate: Estimate) -> Doubt:
        metric = METRICS[name]
        samples = self.samples
        if self.is_lower_bound(name):
            return Doubt.LOWER_BOUND
        if not (samples.by_drop or self.batches):
            return Doubt.CORRELATED
        if name in AVAILABILITIES and samples.by_drop:  # a median, which a few drops cannot bound
            return Doubt.NONE if samples.units >= MANY_DROPS else Doubt.RARE
        if metric.busy_hour and not samples.sums["busy_slots"].all():
            return Doubt.FEW_BUSY_HOURS
        if _is_constant(estimate, abs(estimate.value)):
            # Files arrive at random, so equal counts of them are chance.
            counts_files = name.startswith("offered") and samples.scenario.traffic.model == "ftp3"
            return Doubt.NONE if metric.scripted and not counts_files else Doubt.CONSTANT
        if not samples.by_drop:
            return self._doubt_of_batches(metric, estimate)
        if estimate.draws is not None and samples.units * samples.user_count < TAIL_USERS:
            return Doubt.FEW_USERS
        if self._is_lopsided(metric, estimate) and samples.units < drops_needed(samples):
            return Doubt.RARE
        return Doubt.NONE

    def __getitem__(self, name: str) -> Reading:
        return self.judge(name, self.estimate(name))

    def judge(self, name: str, estimate: Estimate) -> Reading:
        """An estimate of this metric from these units, with its interval if that would hold."""
        metric = METRICS[name]
        value = estimate.value
        if np.isnan(value):
            return Reading(value, value, value)
        if (doubt := self._doubt(name, estimate)) is not Doubt.NONE:
            return Reading(value, value if doubt is Doubt.LOWER_BOUND else np.nan, np.nan, doubt)
        ends = estimate.ends(skewed=self._is_lopsided(metric, estimate) or name not in METRICS)
        low, high = np.clip(ends, metric.least, max(metric.most(self.samples), value))
        return Reading(value, float(low), float(high))

    def minus(self, other: "Readings", name: str) -> Difference:
        """Paired by unit. Policies often differ in a few units only, so any gap is lopsided."""
        ours = self.estimate(name)
        theirs = other.estimate(name)
        gap = ours.minus(theirs)
        samples = self.samples
        size = max(abs(ours.value), abs(theirs.value))
        doubts = {self[name].doubt, other[name].doubt}
        value = 0.0 if abs(gap.value) <= ROUNDING * size else gap.value
        if doubts & {Doubt.CORRELATED, Doubt.LOWER_BOUND, Doubt.FEW_BUSY_HOURS} or np.isnan(value):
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
        ours = self.estimate(name)
        theirs = other.estimate(name)
        value = ours.value - theirs.value
        doubts = {self[name].doubt, other[name].doubt}
        across = self.samples.by_drop and other.samples.by_drop
        if not across or Doubt.LOWER_BOUND in doubts or np.isnan(value):
            return Difference(value, np.nan, np.nan, not np.isnan(value))
        half = welch_half_width(ours, theirs)
        return Difference(value, value - half, value + half, doubts != {Doubt.NONE})


def longest_correlation_time(
    samples: dict[str, Samples], custom: OwnCode | None
) -> correlation_time.CorrelationTime:
    """The longest under any policy. That of a user's code is taken as unknown."""
    longest = correlation_time.CorrelationTime(0, "")
    if custom and (
        custom.processes or not all(role.endswith("path_loss") for role in custom.models)
    ):
        longest = correlation_time.UNKNOWN
    for policy, sample in samples.items():
        if not sample.by_drop:
            longest = max(longest, correlation_time.longest_correlation_time(sample, policy))
    return longest


def read(samples: dict[str, Samples], custom: OwnCode | None = None) -> dict[str, Readings]:
    """All policies get the same batches, so that they can be paired."""
    longest = longest_correlation_time(samples, custom)
    return {policy: Readings(sample, longest) for policy, sample in samples.items()}
