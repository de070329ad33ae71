"""Notes on what sampling a span in windows leaves out."""

from collections.abc import Iterator, Sequence

import numpy as np

from hetnet_sim.inputs.tables.cells import counted
from hetnet_sim.scenario import span
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.diagnostics.notes import (
    ARM_WORDS,
    Note,
    has_too_few_files,
    listed,
    scenario_of,
)
from hetnet_sim.studies.statistics.intervals import divide
from hetnet_sim.studies.statistics.samples import Samples
from hetnet_sim.studies.statistics.window_queues import window_queues
from hetnet_sim.traces.directory import OwnCode

# A sample that is shorter than this many of its fastest files cannot show a settled queue.
FILES_TO_SETTLE = 20
FEW_FILES = 100  # a Poisson count of this size varies by a tenth
SPARSE_WINDOW = 10  # a window this many times its sample and the traffic's memory is mostly unseen
UNEVEN_USERS = 0.03  # a standard deviation over the mean; it lowers a 5th percentile by 5%
ACROSS_USERS = ("user_p5", "spectral_efficiency_p5", "jain")  # how these metrics' names start


def sampling(scenario: Scenario) -> Note:
    """How the span was sampled."""
    run = scenario.run
    warm_up = f", with the first {run.warmup_slots:,} as warm-up" * bool(run.warmup_slots)
    windows = counted(span.window_count(scenario), "window")
    return Note.fixed(
        f"Each drop samples {run.span} in {windows} of {counted(run.slots, 'slot')}{warm_up}. "
        "Results are weighted by the time that each stands for."
    )


def _traffic_memory_s(scenario: Scenario) -> float:
    """The correlation time of a user's traffic; infinite if nothing in it is random over time."""
    traffic = scenario.traffic
    if traffic.model == "on-off":
        return traffic.on_s * traffic.off_s / (traffic.on_s + traffic.off_s)
    if traffic.model == "random" and traffic.hold_slots:
        return traffic.hold_slots * scenario.run.slot_s
    return 0.0 if traffic.model == "ftp3" else np.inf


def _spread_of_users(samples: Samples) -> float:
    """The standard deviation over the mean of what the users of a drop were offered."""
    offered = samples.users["files"]
    if not samples.by_drop:
        offered = offered.sum(axis=0, keepdims=True)
    return float(divide(np.sqrt(offered.var(axis=1).mean()), offered.mean()))


def _misses_the_bursts(scenario: Scenario, own: OwnCode) -> bool:
    """Whether the traffic is random, and evens out over a real window but not in its sample."""
    if not scenario.run.span or {"traffic", "arrivals"} & {*own.models}:
        return False
    seen_s = scenario.run.slots * scenario.run.slot_s + _traffic_memory_s(scenario)
    return span.window_s(scenario) >= SPARSE_WINDOW * seen_s


def noisy_periods(scenario: Scenario, own: OwnCode) -> Iterator[Note]:
    """The note for results by period."""
    if _misses_the_bursts(scenario, own):
        yield Note.fixed(
            "A window sees only a moment of the random traffic, so these periods differ more than "
            "they really would. More drops or a shorter run.window reduce that."
        )


def noisy_users(samples: Samples, own: OwnCode, metrics: Sequence[str]) -> Iterator[Note]:
    """Chance leaves a mean unbiased, but it widens the differences among users."""
    compares_users = any(name.startswith(ACROSS_USERS) for name in metrics)
    if not (compares_users and _misses_the_bursts(samples.scenario, own)):
        return
    spread = _spread_of_users(samples)
    if spread > UNEVEN_USERS:
        yield Note(
            "noisy users",
            f"The users' sampled traffic has a standard deviation of {spread:.0%} of its mean. "
            "Over the whole span, chance would even out, so the users' 5th percentile and Jain "
            "fairness are understated. A shorter run.window reduces that.",
        )


def _few_files(samples: Samples) -> Iterator[Note]:
    """A light load may put hardly any of the span's files into the slots that are simulated."""
    files = round(samples.windows["arrived"].sum())
    if files < FEW_FILES:
        yield Note(
            "few files",
            f"The measured slots of all drops saw {counted(files, 'file')} arrive, which is too "
            "few to stand for the span. Raise run.slots or run.drops.",
        )


def queues_in_windows(samples: dict[str, Samples]) -> Iterator[Note]:
    """Windows that see too few files, are too short for the queues to settle, or are overloaded."""
    scenario = scenario_of(samples)
    run = scenario.run
    lengths_s = np.diff(span.window_edges_s(scenario))
    sample_s = run.slots * run.slot_s
    first = next(iter(samples.values()))
    yield from _few_files(first)
    if has_too_few_files(first):  # whether the queues seem to fill is then a matter of chance
        return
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
