"""The sentences that must accompany a run's figures."""

from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.samples import Samples
from hetnet_sim.traces.directory import Manifest


def _memory_slots(scenario: Scenario) -> float:
    """The longest time over which the world stays correlated, as far as settings show it."""
    traffic, shadowing, slot_s = scenario.traffic, scenario.shadowing, scenario.run.slot_s
    times = [0.0]
    if traffic.model == "random":
        times.append(traffic.hold_slots)
    if traffic.model == "on-off":
        times.append(1 / (1 / traffic.on_s + 1 / traffic.off_s) / slot_s)
    if traffic.model == "ftp3":
        times.append(traffic.drain_s / slot_s)
    if shadowing.update_slots < scenario.run.slots and shadowing.correlation < 1:
        times.append(shadowing.update_slots / (1 - shadowing.correlation))
    if scenario.mobility.speed_mps:
        times.append(scenario.mobility.range_m / scenario.mobility.speed_mps / slot_s)
    return max(times)


def _interval_notes(samples: Samples) -> list[str]:
    scenario, slots = samples.scenario, samples.sums["slots"]
    if samples.by_drop:
        return [f"95% intervals are across {len(slots):,} independent drops."]
    if len(slots) < 2:
        return ["Too few slots for intervals."]
    notes = [f"95% intervals are from {len(slots)} batch means, conditional on this one layout."]
    if slots.mean() < 2 * _memory_slots(scenario):
        notes.append(
            f"Batches of {slots.mean():,.0f} slots are short beside the world's memory of about "
            f"{_memory_slots(scenario):,.0f}, so the intervals are too narrow. Add drops."
        )
    traffic = scenario.traffic
    if scenario.events or traffic.daily_profile or traffic.model == "replay":
        notes.append("The load follows a script, so the intervals include its planned swings.")
    return notes


def caveats(samples: dict[str, Samples], manifest: Manifest) -> list[str]:
    first = next(iter(samples.values()))
    run, notes = first.scenario.run, _interval_notes(first)
    if not manifest.complete:
        covered, wanted = first.sums["slots"].sum(), (run.slots - run.warmup_slots) * run.drops
        notes.insert(0, f"The run is incomplete: figures cover {covered:,.0f} of {wanted:,} slots.")
    if run.warmup_slots:
        notes.append(f"The first {run.warmup_slots:,} slots of each drop are left out as warm-up.")
    for policy, sample in samples.items():
        if count := int(sample.sums["unconverged"].sum()):
            notes.append(f"{policy}: {count:,} solves reached their limit; see the events dataset.")
    return notes + manifest.notes + manifest.warnings
