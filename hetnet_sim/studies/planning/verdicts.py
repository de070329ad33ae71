"""What a sizing found, in words and numbers."""

import math
from collections.abc import Iterator
from itertools import takewhile
from typing import Any, NamedTuple, Self

from hetnet_sim.studies.diagnostics import bottleneck
from hetnet_sim.studies.diagnostics.notes import listed
from hetnet_sim.studies.display import Grid
from hetnet_sim.studies.formats import marked, with_interval
from hetnet_sim.studies.planning.goals import LEVEL, WORDS, Goal, Verdict
from hetnet_sim.studies.planning.remedies import PART_WORDS
from hetnet_sim.studies.planning.remedy_trials import OF_GAP, OF_RESULT, Experiment, Gain
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.metrics import METRICS
from hetnet_sim.studies.statistics.readings import Doubt, Reading, drops_needed

MOST_ADVISED = 3  # remedies that the answer names; the table has all
DELIVERY_METRICS = (
    "served_share", "throughput_with_saps_bps", "throughput_total_bps", "user_mean_bps", "gain",
    "gain_per_hz", "spectral_efficiency", "served_users",
)  # fmt: skip


class Trial(NamedTuple):
    """One value, under the policy that does worst."""

    setting: Any
    drops: int
    policy: str
    reading: Reading
    verdict: Verdict
    limit: bottleneck.Limit | None  # where the traces put the largest loss with SAPs
    drops_needed: int = 0  # for a confidence interval, where only more drops can give one

    @classmethod
    def of(cls, setting: Any, run: Run, goal: Goal) -> Self:
        """Judge a run by the policy that does worst against the goal."""
        readings = {policy: each[goal.metric] for policy, each in run._readings.items()}
        policy = min(
            readings, key=lambda p: (goal.judge(readings[p]), goal.sign * readings[p].value)
        )
        reading = readings[policy]
        limit = bottleneck.main_limit(policy, run._samples[policy])
        needed = drops_needed(run._samples[policy]) if reading.doubt is Doubt.RARE else 0
        drops = run.scenario.run.drops
        return cls(setting, drops, policy, reading, goal.judge(reading), limit, needed)

    def is_likely_enough(self, goal: Goal) -> bool:
        """Whether the estimate meets the goal, so that only more drops are missing."""
        is_estimate = self.reading.doubt is not Doubt.LOWER_BOUND
        return is_estimate and goal.sign * (self.reading.value - goal.level) >= 0


def _plain(number: float) -> float | None:
    return number if math.isfinite(number) else None


class Sizing(NamedTuple):
    """The answer of `size`. Its fields are the keys of size.json."""

    key: str
    goal: Goal
    value: Any  # the least that meets the goal with its whole interval, or None
    low: Any  # the least that is not ruled out, or None
    predicted: Any  # by Algorithm 2, for the backhaul alone
    binds: str | None  # the bottleneck, where there is no value
    tried: list[Trial]
    answer: list[str]
    notes: list[str]
    remedies: list[Gain]  # that were tried where there is no value, best first

    def facts(self) -> dict[str, Any]:
        """The content of size.json."""
        tried = [
            {self.key: trial.setting, "drops": trial.drops, "policy": trial.policy}
            | dict(zip(("value", "low", "high"), map(_plain, trial.reading[:3]), strict=True))
            | {"meets_goal": WORDS[trial.verdict]}
            for trial in self.tried
        ]
        remedies = [
            gain.remedy._asdict()
            | {name: _plain(getattr(gain, name)) for name in ("value", "change", "low", "high")}
            | {"helps": WORDS[gain.helps]}
            for gain in self.remedies
        ]
        return self._asdict() | {"goal": str(self.goal), "tried": tried, "remedies": remedies}

    def remedy_grid(self) -> Grid:
        """The remedies as a table for people; empty if none was tried."""
        metric = METRICS[self.goal.metric]
        rows = [
            [
                gain.text,
                with_interval(gain.value, math.nan, math.nan, metric.scale),
                with_interval(gain.change, gain.low, gain.high, metric.scale, "+"),
                WORDS[gain.helps],
            ]
            for gain in self.remedies
        ]
        return [["Remedy", metric.heading, "Change", "Helps"], *rows] if rows else []

    def grid(self) -> Grid:
        """The values tried as a table for people."""
        metric = METRICS[self.goal.metric]
        return [[self.key, "Drops", "Worst policy", metric.heading, "Meets the goal"]] + [
            [
                str(trial.setting),
                str(trial.drops),
                trial.policy,
                marked(*trial.reading[:3], metric.scale),
                WORDS[trial.verdict],
            ]
            for trial in self.tried
        ]


def _failures(tried: list[Trial], at: Trial) -> Iterator[str]:
    """What is known of the values below the answer. Only those that were tried are said to fail."""
    below = [trial for trial in tried if trial.setting < at.setting]
    if failed := [str(trial.setting) for trial in below if trial.verdict is Verdict.FAILS]:
        yield f"Of the values tried, {listed(failed)} fail{'s' * (len(failed) == 1)}."
    if below:
        nearest = below[-1].setting
        is_next = isinstance(at.setting, int) and at.setting - nearest == 1
        if not is_next:
            yield f"Nothing between {nearest} and {at.setting} was tried."


def _found(key: str, goal: Goal, at: Trial, low: Any, first: Any) -> Iterator[str]:
    yield (
        f"{key} = {at.setting} is the least value tried that meets {goal} with its whole 95% "
        f"confidence interval: it gives {goal.shown(*at.reading[:3])} under {at.policy}."
    )
    if low != at.setting:
        yield f"As little as {low} might be enough. Raise --max-drops to find out."
    if low == first:
        yield f"The range starts at {first}, so a smaller value might also be enough."


def _undecided(goal: Goal, tried: list[Trial], low: Any) -> Iterator[str]:
    """What would settle a search in which some values neither meet the goal nor fail it."""
    top = tried[-1]
    if not top.is_likely_enough(goal):
        yield f"Those from {low} up are not ruled out. Raise --max-drops, or widen the range."
        return
    *_, least = takewhile(lambda trial: trial.is_likely_enough(goal), reversed(tried))
    yield f"By their estimates alone, the values tried from {least.setting} up meet the goal."
    if low != least.setting:
        yield f"Those from {low} up are not ruled out."
    if top.drops_needed > top.drops:
        yield (
            f"A result like this has no confidence interval on {top.drops} drops, since a rare "
            f"bad layout may be missing from them. Set --max-drops to {top.drops_needed} or more."
        )
    else:
        yield "Raise --max-drops to confirm it."


def _missed(key: str, goal: Goal, tried: list[Trial], low: Any) -> Iterator[str]:
    top = tried[-1]
    reached = f"{goal.shown(*top.reading[:3])} under {top.policy}"
    none = f"No value of {key} that was tried"
    if low is not None:
        yield f"{none} is shown to meet {goal}: the highest, {top.setting}, gives {reached}."
        yield from _undecided(goal, tried, low)
        return
    yield f"{none} meets {goal}: the highest, {top.setting}, gives {reached}."
    half = (tried[0].setting + top.setting) / 2
    middle = max((t for t in tried if t.setting <= half), key=lambda trial: trial.setting)
    gained = goal.sign * (top.reading.value - middle.reading.value)
    short = goal.sign * (goal.level - top.reading.value)
    before = f"{middle.setting} gives {goal.rounded(middle.reading.value)}"
    if middle is not top and abs(gained) <= LEVEL * short:
        yield f"It levels off near {goal.rounded(top.reading.value, 2)}: {before}."
    elif gained > 0:
        yield f"It is still improving ({before}), so a wider range may reach the goal."
    elif gained < 0:
        yield f"It gets worse as {key} rises ({before}), and size assumes the opposite. Use sweep."


def _is_about_delivery(goal: Goal) -> bool:
    """Whether the goal is to deliver more with SAPs, so that the traces' losses bear on it."""
    return goal.sign > 0 and goal.metric in DELIVERY_METRICS


class Diagnosis(NamedTuple):
    """Why no value was found."""

    part: str | None  # the bottleneck, as size.json names it
    sentences: list[str]


def _diagnose(goal: Goal, top: Trial, experiment: Experiment) -> Diagnosis:
    """The bottleneck is the part whose remedy gained most. If none did, the traces may tell."""
    helpful = [gain for gain in experiment.gains if gain.helps is Verdict.MEETS]
    sentences = ["No remedy that was tried there is shown to help."]
    if helpful:
        results = listed(
            f"{goal.rounded(gain.value)} with {gain.text}" for gain in helpful[:MOST_ADVISED]
        )
        before = goal.rounded(experiment.before)
        sentences = [f"In short paired runs there, {before} became {results}."]
    limit = top.limit if _is_about_delivery(goal) else None
    part = next((gain.remedy.part for gain in helpful if gain.remedy.part), None)
    if part and not (limit and limit.cause == bottleneck.NO_CHANNEL):  # which has no remedy
        return Diagnosis(part, [f"The bottleneck there is {PART_WORDS[part]}.", *sentences])
    if limit is None:
        return Diagnosis(None, sentences)
    sentences.append(f"In the traces, the largest loss is due to {limit.words}.")
    return Diagnosis(bottleneck.CAUSES[limit.cause].part, sentences)


def _experiment_note(experiment: Experiment) -> str:
    return (
        f"Each remedy changes one key at the highest value, under {experiment.policy}, on the "
        f"first {experiment.drops} drops. Its change has a paired 95% confidence interval, which "
        "is rough with so few drops. A remedy helps if that interval is clear of zero and the "
        f"change is at least {OF_RESULT:.0%} of the result, or {OF_GAP:.0%} of the gap to the goal."
    )


def conclude(
    key: str,
    goal: Goal,
    tried: list[Trial],
    low: Any,
    value: Any,
    predicted: Any,
    first: Any,
    experiment: Experiment | None,
) -> Sizing:
    """`tried` rises by setting, and `first` is the start of the range.

    `experiment` was made at the highest value tried if that seems to fall short, and else is None.
    """
    part = None
    notes = []
    gains = []
    if value is not None:
        at = next(trial for trial in tried if trial.setting == value)
        answer = [*_found(key, goal, at, low, first), *_failures(tried, at)]
    elif experiment is None:
        answer = list(_missed(key, goal, tried, low))
    else:
        part, sentences = _diagnose(goal, tried[-1], experiment)
        answer = [*_missed(key, goal, tried, low), *sentences]
        notes.append(_experiment_note(experiment))
        gains = experiment.gains
    if predicted is not None:
        answer.append(f"For the backhaul alone, Algorithm 2 predicted {key} = {predicted}.")
    return Sizing(key, goal, value, low, predicted, part, tried, answer, notes, gains)
