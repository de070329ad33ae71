"""The sentences that must accompany a run's results: how far its intervals can be trusted."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.span import window_count
from hetnet_sim.scenario.weather import has_climate
from hetnet_sim.studies.diagnostics.findings import findings
from hetnet_sim.studies.diagnostics.notes import Note, scenario_of
from hetnet_sim.studies.diagnostics.span_findings import noisy_users, sampling
from hetnet_sim.studies.statistics import correlation_time
from hetnet_sim.studies.statistics.metrics import AVAILABILITIES
from hetnet_sim.studies.statistics.readings import TAIL_USERS, Doubt, Readings, drops_needed
from hetnet_sim.traces.directory import Manifest
from hetnet_sim.traces.scenario_file import input_files

FILES_NOTE = "hetnet-sim check, on the run's scenario.toml, shows how its files were read."


def _is_scripted(scenario: Scenario) -> bool:
    traffic = scenario.traffic
    profiled = traffic.daily_profile or traffic.weekly_profile
    return bool(scenario.events or profiled or traffic.model == "replay")


def _one_layout(readings: Readings) -> Iterator[Note]:
    slots, source = readings.correlation_time
    if readings.batches:
        text = f"95% confidence intervals are from {readings.batches} batch means"
        yield Note("batches", f"{text}, and hold for this one layout only.")
        return
    yield Note("layout", "Results hold for this one layout only.")
    if readings.whole.units < correlation_time.BATCH_COUNTS[-1]:
        yield Note("short", "* No intervals: there are too few slots. Add slots or drops.")
        return
    if _is_scripted(readings.whole.scenario) and source.endswith(correlation_time.MEASURED):
        text = "the load follows a script, so batch means would mislead. Add drops."
        yield Note("script", f"* No intervals: {text}")
        return
    length = (
        "is not known" if readings.correlation_time == correlation_time.UNKNOWN else "is unbounded"
    )
    advice = ""
    run = readings.whole.scenario.run
    if np.isfinite(slots) and run.span:
        length = f"comes to about {slots * run.slot_s:,.0f} s of the span"
    elif np.isfinite(slots):
        length = f"is about {slots:,.0f} slots"
        needed = correlation_time.slots_needed(readings.correlation_time)
        advice = f", or run at least {needed:,.0f} slots"
    yield Note(
        "correlation time",
        f"* No intervals: the correlation time of {source} {length}, "
        "so batch means would be too narrow, and "
        f"the results may be far from this layout's long-run means. Add drops{advice}.",
    )


def _withheld(readings: dict[str, Readings], metrics: Sequence[str]) -> Iterator[Note]:
    first = next(iter(readings.values()))
    names = defaultdict(list)
    for name in metrics:
        doubts = {policy: each[name].doubt for policy, each in readings.items()}
        for doubt in dict.fromkeys(doubts.values()):
            some = [policy for policy in doubts if doubts[policy] is doubt]
            names[doubt].append(name if len(some) == len(doubts) else f"{name} ({', '.join(some)})")
    samples = first.samples
    more = f"Use {drops_needed(samples)} drops or more" if samples.by_drop else "Add slots or drops"
    reasons = {
        Doubt.RARE: f"rare events or extreme cases would make it too narrow. {more}.",
        Doubt.FEW_USERS: f"a 5th percentile needs {TAIL_USERS} users over all drops. Add drops.",
        Doubt.DRIFT: "the result drifts during the run, so it would be too narrow. Add drops.",
        Doubt.FEW_BUSY_HOURS: "one drop has too few busy hours. Add drops.",
        Doubt.CONSTANT: f"every {'drop' if samples.by_drop else 'batch'} gave the same value.",
    }
    for doubt, reason in reasons.items():
        if names[doubt]:
            yield Note(doubt.name, f"* No interval for {', '.join(names[doubt])}: {reason}")


def _availability_basis(scenario: Scenario) -> Note:
    return Note(
        "availability",
        "Availability counts rain alone, on each link by itself, with its sender's whole power and "
        "no interference. Sites that share a hub lose traffic in lighter rain. A run with "
        f"weather.rain_mm_h = {scenario.weather.r001_mm_h:g} shows what they carry in the worst "
        "0.01% of the year.",
    )


def caveats(
    readings: dict[str, Readings], manifest: Manifest, metrics: Sequence[str]
) -> Iterator[Note]:
    """All the notes on these metrics: what their intervals rest on, and what limits the run."""
    first = next(iter(readings.values()))
    scenario = first.whole.scenario
    slots = first.whole.sums["simulated_slots"]
    run = scenario.run
    if not manifest.complete:
        wanted = (run.slots - run.warmup_slots) * window_count(scenario) * run.drops
        text = f"The run is incomplete: results cover {slots.sum():,.0f} of {wanted:,} slots."
        yield Note("incomplete", text)
    if first.whole.by_drop:
        yield Note.fixed(f"95% confidence intervals are across {len(slots):,} independent drops.")
    else:
        yield from _one_layout(first)
    yield from _withheld(readings, metrics)
    if first.batches and _is_scripted(scenario):
        yield Note.fixed("The load follows a script, so the intervals include its planned swings.")
    if run.span:
        yield sampling(scenario)
        yield from noisy_users(first.whole, manifest.own, metrics)
    elif run.warmup_slots:
        yield Note.fixed(
            f"The first {run.warmup_slots:,} slots of each drop are left out as warm-up."
        )
    if has_climate(scenario) and any(name in AVAILABILITIES for name in metrics):
        yield _availability_basis(scenario)
    yield from circumstances(readings, manifest)


def circumstances(readings: dict[str, Readings], manifest: Manifest) -> Iterator[Note]:
    """The notes that are not about intervals."""
    samples = {policy: each.whole for policy, each in readings.items()}
    scenario = scenario_of(samples)
    slots = next(iter(samples.values())).sums["simulated_slots"]
    run = scenario.run
    traffic = scenario.traffic
    yield from findings(samples, manifest)
    if (
        traffic.model == "ftp3"
        and not run.span
        and (manifest.format_version < 2 or slots.sum() < run.slots - run.warmup_slots)
    ):
        yield Note.fixed(
            "Partly sent files are not on record, so user-perceived throughput counts them as 0."
        )
    for role, name in manifest.own.models.items():
        yield Note(f"model {role}", f"{name} replaces the scenario's {role} model.")
    if manifest.own.processes:
        yield Note.fixed(f"Processes of your own took part: {', '.join(manifest.own.processes)}.")
    if manifest.notes and input_files(scenario):
        yield Note.fixed(FILES_NOTE)
    yield from map(Note.fixed, manifest.warnings)
