"""What `check` says of a run's length, and of a span that would make a long run short."""

from collections.abc import Callable

from hetnet_sim.errors import InputError
from hetnet_sim.scenario import span
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.scenario.schema import Scenario

LONG_RUN_S = 3600.0  # of computing
LONG_SLOT_S = 1.0  # such a slot was stretched to cover time
TRUE_SLOT_MS = 1.0
SAMPLE_SLOTS = 100
QUEUE_SAMPLE_S = 2.0  # of which a quarter is warm-up
WORTHWHILE = 0.5  # the share of the run time that a span must at least save


def length_sentence(scenario: Scenario) -> str:
    """How many slots a run simulates, and what they stand for."""
    run = scenario.run
    slots = f"{run.slots:,} slot{'s' * (run.slots > 1)} of {run.slot_ms:g} ms"
    drops = f"{run.drops:,} drop{'s' * (run.drops > 1)}"
    if run.span is None:
        return f"{drops} of {slots}."
    windows = span.window_count(scenario)
    plural = "s" * (windows > 1)
    return f"{drops} of {run.span}, sampled in {windows:,} window{plural} of {slots}."


def _sampled(scenario: Scenario) -> dict[str, object]:
    """The keys that sample the same time with slots of a true length."""
    run = scenario.run
    slot_ms = TRUE_SLOT_MS if run.slot_s >= LONG_SLOT_S else run.slot_ms
    slots = SAMPLE_SLOTS
    warmup_slots = 0
    if scenario.traffic.model == "ftp3":
        slots = max(round(QUEUE_SAMPLE_S * 1e3 / slot_ms), slots)
        warmup_slots = slots // 4
    keys = {"slot_ms": slot_ms, "warmup_slots": warmup_slots}
    changed = {f"run.{key}": value for key, value in keys.items() if value != getattr(run, key)}
    return {"run.span": span.length_text(span.span_s(scenario)), "run.slots": slots} | changed


def span_advice(
    scenario: Scenario, run_s: Callable[[Scenario], float], words: Callable[[float], str]
) -> list[str]:
    """A sentence if the run is long, or its slots are stretched.

    `run_s` estimates a scenario's run time, and `words` says that time to a person.
    """
    run = scenario.run
    present_s = run_s(scenario)
    is_stretched = run.slot_s >= LONG_SLOT_S
    if run.span:
        shorter = "A longer run.window or fewer run.slots shortens it, and --workers shares drops."
        return [shorter] * (present_s >= LONG_RUN_S)
    if present_s < LONG_RUN_S and not is_stretched:
        return []
    try:
        keys = _sampled(scenario)
        sampled_s = run_s(load_scenario(scenario, keys))
    except InputError:  # no span fits this scenario
        return []
    if sampled_s > (1 - WORTHWHILE) * present_s and not is_stretched:
        return []
    flags = [f"--span {keys.pop('run.span')}", f"--slots {keys.pop('run.slots')}"]
    flags += [f"--set {key}={value:g}" for key, value in keys.items()]
    why = "Long slots distort queues and fading" if is_stretched else "Every slot is simulated"
    return [f"{why}. A span samples the same time in about {words(sampled_s)}: {' '.join(flags)}"]
