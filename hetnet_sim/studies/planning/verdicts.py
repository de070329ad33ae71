"""What a sizing found, in words and numbers."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

from hetnet_sim.studies.diagnostics import findings
from hetnet_sim.studies.display import Grid
from hetnet_sim.studies.formats import marked
from hetnet_sim.studies.planning.goals import Goal, Verdict
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.metrics import METRICS
from hetnet_sim.studies.statistics.readings import Reading

# The metric has levelled off if the range's upper half closed less of the gap than this.
LEVEL = 0.25
REMEDIES = {
    "unserved_backhaul_rejected_bps": (
        "hub.antennas", "hub.power_dbm", "backhaul.bandwidth_mhz", "more hubs (see place)",
    ),
    "unserved_backhaul_shed_bps": ("control.margin_db", "control.refit", "hub.power_dbm"),
    "unserved_backhaul_outage_bps": ("control.outage_target", "csi.error_db", "csi.delay_slots"),
    "unserved_access_bps": (
        "saps.power_dbm", "access.antenna_gain_db", "saps.radius_m", "service.model",
    ),
}  # fmt: skip
BOTTLENECKS = {
    "unserved_sap_down_bps": "SAP failures",
    "unserved_access_bps": "access link",
    "no_channel": "no channel",
    "unasked": "queue rate",
}
WORDS = {Verdict.FAILS: "no", Verdict.OPEN: "unsure", Verdict.MEETS: "yes"}


class Trial(NamedTuple):
    """One value, under the policy that does worst."""

    setting: Any
    drops: int
    policy: str
    reading: Reading
    verdict: Verdict
    loss: str | None  # the largest, if anything was lost

    @classmethod
    def of(cls, setting: Any, run: Run, goal: Goal) -> Self:
        """Judge a run by the policy that does worst against the goal."""
        readings = {policy: each[goal.metric] for policy, each in run._readings.items()}
        policy = min(
            readings, key=lambda p: (goal.judge(readings[p]), goal.sign * readings[p].value)
        )
        samples = run._samples[policy]
        reading = readings[policy]
        lost = max(findings.losses(samples).values()) > 1e-9 * samples.sums["offered_bps"].sum()
        loss = findings.largest_loss(samples) if lost else None
        return cls(setting, run.scenario.run.drops, policy, reading, goal.judge(reading), loss)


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

    def facts(self) -> dict[str, Any]:
        """The content of size.json."""
        tried = [
            {self.key: trial.setting, "drops": trial.drops, "policy": trial.policy}
            | dict(zip(("value", "low", "high"), map(_plain, trial.reading[:3]), strict=True))
            | {"meets_goal": WORDS[trial.verdict]}
            for trial in self.tried
        ]
        return self._asdict() | {"goal": str(self.goal), "tried": tried}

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


def _found(key: str, goal: Goal, at: Trial, low: Any, first: Any) -> Iterator[str]:
    yield (
        f"{key} = {at.setting} is the least value that meets {goal} with its whole 95% "
        f"confidence interval: it gives {goal.shown(*at.reading[:3])} under {at.policy}."
    )
    if low != at.setting:
        yield f"As little as {low} may do; more drops (--drops, --max-drops) would tell."
    if low == first:
        yield f"The range starts at {first}, so something smaller may do too."
    else:
        yield f"Values below {low} fail."


def _missed(key: str, goal: Goal, tried: list[Trial], low: Any) -> Iterator[str]:
    top = tried[-1]
    reached = f"{goal.shown(*top.reading[:3])} under {top.policy}"
    if low is not None:
        yield f"No value of {key} is shown to meet {goal}: {top.setting} gives {reached}."
        yield f"Those from {low} up are not ruled out. Raise --max-drops, or widen the range."
        return
    yield f"No value of {key} up to {top.setting} meets {goal}: that one gives {reached}."
    half = (tried[0].setting + top.setting) / 2
    middle = max((t for t in tried if t.setting <= half), key=lambda trial: trial.setting)
    gained = goal.sign * (top.reading.value - middle.reading.value)
    short = goal.sign * (goal.level - top.reading.value)
    before = f"{middle.setting} gives {goal.shown(float(f'{middle.reading.value:.3g}'))}"
    if middle is not top and abs(gained) <= LEVEL * short:
        yield f"It levels off near {goal.shown(float(f'{top.reading.value:.2g}'))}: {before}."
    elif gained > 0:
        yield f"It is still improving ({before}), so a wider range may reach the goal."
    elif gained < 0:
        yield f"It gets worse as {key} rises ({before}), and size assumes the opposite. Use sweep."
    if top.loss:
        keys = [other for other in REMEDIES.get(top.loss, ()) if other != key]
        advice = f" Try {', '.join(keys)}." * bool(keys)
        yield f"The bottleneck there: {findings.CAUSES[top.loss]}.{advice}"


def conclude(
    key: str, goal: Goal, tried: list[Trial], low: Any, value: Any, predicted: Any, first: Any
) -> Sizing:
    """`tried` rises by setting, and `first` is the start of the range."""
    bottleneck = None
    loss = tried[-1].loss
    if value is None:
        answer = list(_missed(key, goal, tried, low))
        bottleneck = BOTTLENECKS.get(loss, "backhaul") if loss else None
    else:
        at = next(trial for trial in tried if trial.setting == value)
        answer = list(_found(key, goal, at, low, first))
    if predicted is not None:
        answer.append(f"For the backhaul alone, Algorithm 2 predicted {predicted}.")
    return Sizing(key, goal, value, low, predicted, bottleneck, tried, answer, [])
