"""Notes on what sampling a span in windows leaves out."""

from collections.abc import Iterator

import numpy as np

from hetnet_sim.scenario import span
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.diagnostics.notes import ARM_WORDS, Note, listed, scenario_of
from hetnet_sim.studies.statistics.samples import Samples
from hetnet_sim.studies.statistics.window_queues import window_queues

# A sample that is shorter than this many of its fastest files cannot show a settled queue.
FILES_TO_SETTLE = 20


def sampling(scenario: Scenario) -> Note:
    """How the span was sampled."""
    run = scenario.run
    warm_up = f", of which the first {run.warmup_slots:,} are warm-up" * bool(run.warmup_slots)
    windows = span.window_count(scenario)
    return Note.fixed(
        f"Each drop samples {run.span} in {windows:,} window{'s' * (windows > 1)} of "
        f"{run.slots:,} slot{'s' * (run.slots > 1)}{warm_up}. Results are weighted by the time "
        "that each stands for."
    )


def queues_in_windows(samples: dict[str, Samples]) -> Iterator[Note]:
    """Windows that are too short for the queues to settle, and those that are overloaded."""
    scenario = scenario_of(samples)
    run = scenario.run
    lengths_s = np.diff(span.window_edges_s(scenario))
    sample_s = run.slots * run.slot_s
    unsettled = []
    overloads = []
    for arm, words in ARM_WORDS.items():
        states = [window_queues(sample, arm) for sample in samples.values()]
        overloaded = np.any([state.overloaded for state in states], axis=0)
        fastest = max(sample.windows[f"fastest_{arm}"].max() for sample in samples.values())
        too_short = overloaded.any() and sample_s * fastest < FILES_TO_SETTLE
        if too_short or any(state.filling for state in states):
            unsettled.append(words)
        if overloaded.any() and not too_short:
            share = 100 * lengths_s[overloaded].sum() / lengths_s.sum()
            overloads.append(f"{float(f'{share:.2g}'):g}% of the span {words}")
    if unsettled:
        yield Note(
            "short windows",
            f"The windows are too short for the queues to settle {listed(unsettled)}. Each starts "
            f"empty, and is still filling after its warm-up of {run.warmup_slots * run.slot_s:g} "
            f"s in {sample_s:g} s, so throughput and file delay are understated. Raise "
            "run.warmup_slots to several times the file delay, and run.slots with it. If that "
            "does not help, the queues are overloaded.",
        )
    if overloads:
        yield Note(
            "overloaded windows",
            f"The queues are overloaded for {listed(overloads)}: the backlog is still growing "
            "when a window's slots end. It would carry into the next window, but each starts "
            "empty. So that traffic counts as not served, and file delay is a lower bound.",
        )
