"""Differences between policies, in one run or across two."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from hetnet_sim.errors import InputError
from hetnet_sim.scenario.keys import flattened
from hetnet_sim.scenario.time_axis import time_axis
from hetnet_sim.studies.diagnostics.policy_findings import may_cut_band, one_band_note
from hetnet_sim.studies.statistics.intervals import divide
from hetnet_sim.studies.statistics.readings import Readings, drops_needed, longest_correlation_time
from hetnet_sim.studies.statistics.samples import collect, usable_drops
from hetnet_sim.studies.stored_run import StoredRun

COLUMNS = [
    "metric", "policy", "baseline", "value", "baseline_value", "difference", "low", "high",
    "relative", "rough",
]  # fmt: skip
MOST_KEYS_NAMED = 6
SAME_PLACE_M = 1e-3


class Pair(NamedTuple):
    """A policy and its baseline, each with its results."""

    policy: str
    baseline: str
    ours: Readings
    theirs: Readings


def differences(pairs: Sequence[Pair], metrics: Iterable[str], paired: bool = True) -> pd.DataFrame:
    """A row of `COLUMNS` for each metric and pair: the policy minus its baseline."""
    rows = []
    for name in metrics:
        for policy, baseline, ours, theirs in pairs:
            gap = ours.minus(theirs, name) if paired else ours.apart_from(theirs, name)
            base = theirs[name].value
            values = (ours[name].value, base, gap.value, gap.low, gap.high)
            rows.append(
                (name, policy, baseline, *values, float(divide(gap.value, base)), gap.rough)
            )
    return pd.DataFrame(rows, columns=COLUMNS)


def marks(readings: Readings, comparison: pd.DataFrame, paired: bool = True) -> Iterator[str]:
    """What the marks in a table of differences mean."""
    samples = readings.samples
    given = comparison["low"].notna()
    if (comparison["rough"] & given).any():
        needed = drops_needed(samples, paired)
        cause = f"with fewer than {needed} drops" if samples.by_drop else "within one drop"
        why = "policies often differ in" if paired else "the result may rest on"
        yield (
            f"~ Rough interval: {why} a few rare cases, and {cause} the interval may be too narrow."
        )
    if (comparison["rough"] & ~given).any():
        short = "the drop is too short" if paired else "a run has only one drop"
        yield f"* No interval: the results are lower bounds, or {short}."
    if comparison["metric"].str.endswith("_cpu_s").any():
        yield (
            "A policy computes faster after another with the same solver, since the "
            "processor's caches are warm. For exact times, run the policies separately."
        )


def _places(run: StoredRun, drops: list[int]) -> np.ndarray:
    """Of SAPs and users from their drop's first SAP, so that moving a hub does not count."""
    rows = run.layout(["drop", "kind", "x_m", "y_m"])
    rows = rows[(rows["kind"] != "hub") & rows["drop"].isin(drops)]
    return (
        rows[["x_m", "y_m"]] - rows.groupby("drop")[["x_m", "y_m"]].transform("first")
    ).to_numpy()


class TwoRuns:
    """One run against another. Drop k of each is one unit if they share their seed and layouts."""

    def __init__(self, ours: StoredRun, theirs: StoredRun, baseline: str | None) -> None:
        if baseline is not None:
            theirs._check_policy(baseline)
        self.runs = (ours, theirs)
        self.baselines = {
            policy: baseline or (policy if policy in theirs.policies else theirs.policies[0])
            for policy in ours.policies
        }
        self.drops = [usable_drops(run._directory, run.scenario) for run in self.runs]
        self.common = sorted(set(self.drops[0]) & set(self.drops[1]))
        self.why_unpaired = self._why_unpaired()
        self.paired = not self.why_unpaired
        self.readings = self._paired_readings() if self.paired else [r._readings for r in self.runs]

    def _why_unpaired(self) -> str:
        plans = [run.scenario.run for run in self.runs]
        if plans[0].seed != plans[1].seed:
            return "their seeds differ"
        if not self.common:
            return "they have no finished drop in common"
        one, other = (_places(run, self.common) for run in self.runs)
        if one.shape != other.shape or not np.allclose(one, other, 0, SAME_PLACE_M):
            return "their layouts differ"
        spans = {
            (*time_axis(run.scenario).batch_edges, run._reached(self.common[0]))
            for run in self.runs
        }
        return "their one common drop differs in length" * (len(self.common) == 1 < len(spans))

    def _paired_readings(self) -> list[dict[str, Readings]]:
        samples = [
            run._samples
            if drops == self.common
            else collect(run._directory, run.scenario, run.policies, self.common)
            for run, drops in zip(self.runs, self.drops, strict=True)
        ]
        longest = max(
            map(longest_correlation_time, samples, (run._manifest.own for run in self.runs))
        )
        return [{policy: Readings(s, longest) for policy, s in each.items()} for each in samples]

    def shared(self, metrics: list[str], asked: bool) -> list[str]:
        """Of our run's metrics, those that the other has too. Any that were `asked` for must be."""
        if asked:
            return self.runs[1]._chosen(metrics)
        return [name for name in metrics if name in self.runs[1]._chosen(None)]

    def table(self, metrics: list[str]) -> pd.DataFrame:
        """Each of our policies minus its baseline in the other run."""
        ours, theirs = self.readings
        pairs = [Pair(p, base, ours[p], theirs[base]) for p, base in self.baselines.items()]
        return differences(pairs, metrics, self.paired).assign(paired=self.paired)

    def _changes(self) -> str:
        new, old = (flattened(run.scenario) for run in self.runs)
        changed = [
            f"{key} is {old[key]!r} in A and {value!r} in B"
            for key, value in new.items()
            if value != old[key] and key not in ("name", "run.policies")
        ]
        rest = len(changed) - MOST_KEYS_NAMED
        listed = "; ".join(changed[:MOST_KEYS_NAMED]) + f"; and {rest} more" * (rest > 0)
        return f"Settings: {listed}." if changed else "The runs have the same settings."

    def _unlike_bands(self) -> Iterator[str]:
        """A note if a one-band policy in one run is set against sub-bands in the other."""
        ours, theirs = self.runs
        one_band = []
        for policy, baseline in self.baselines.items():
            for (run, name), (other, rival) in permutations([(ours, policy), (theirs, baseline)]):
                may_cut = rival not in other._manifest.one_band_policies
                if may_cut and may_cut_band(other._samples[rival]):
                    one_band += [name] * (name in run._manifest.one_band_policies)
        if one_band:
            yield one_band_note(list(dict.fromkeys(one_band))).text

    def notes(self, comparison: pd.DataFrame) -> Iterator[str]:
        """What a reader of `table` must know: whether it is paired, and how the runs differ."""
        ours, theirs = self.runs
        yield f"A is {theirs.path}, and B is {ours.path}."
        if not self.paired:
            yield (
                f"Unpaired, as {self.why_unpaired}: "
                "95% confidence intervals are Welch's, across drops."
            )
        elif len(self.common) > 1:
            count = len(self.common)
            yield (
                f"Paired: 95% confidence intervals are across {count:,} drops "
                "with one seed and layout."
            )
        else:
            yield "Paired within one shared drop, so results hold for that layout only."
        yield self._changes()
        yield from marks(next(iter(self.readings[0].values())), comparison, self.paired)
        yield from self._unlike_bands()
        for label, run in (("A", theirs), ("B", ours)):
            yield from (f"{label}: {note.text}" for note in run._findings())


def check_comparable(policies: list[str], baseline: str | None, what: str) -> str:
    """The baseline, checked."""
    if baseline is not None and baseline not in policies:
        raise InputError(f"the {what} has no policy {baseline!r}, only {', '.join(policies)}")
    if len(policies) < 2:
        raise InputError(f"the {what} has only {policies[0]}; a comparison needs two policies")
    return policies[0] if baseline is None else baseline
