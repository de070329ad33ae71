"""Notes on results that depend on the length of the run, or of its slots."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from hetnet_sim.inputs.tables.cells import counted
from hetnet_sim.scenario.policies import built_in_controls
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.studies.diagnostics.notes import (
    ARM_WORDS,
    EVERYTHING,
    Note,
    arm_policies,
    listed,
    scenario_of,
    served_share,
    share,
)
from hetnet_sim.studies.diagnostics.outage_findings import has_outer_loop
from hetnet_sim.studies.diagnostics.span_findings import queues_in_windows
from hetnet_sim.studies.statistics.batch_sums import ARMS
from hetnet_sim.studies.statistics.samples import Samples

OUTER_LOOP_SLOTS = 500
TIME_SHARE_SLOTS = 128  # by then, the automatic split has had the trials that it averages over
WINDOWS_TO_SETTLE = 2  # of an exponential average that starts at 0
# A start-up that is a smaller share of the measured slots than this moves no result by much.
SHORT_START = 0.1
SHORT_WALK = 0.1  # of `saps.radius_m`
BACKLOG_CHANGE = 0.02  # of the traffic offered
FEW_SLOTS = 10  # for a file; rounding its delay up to whole slots then adds 5% or more


class Transient(NamedTuple):
    """Something that starts a drop away from its long-run state."""

    what: str
    slots: int  # that it takes to settle


def _of_arm(samples: Samples, arm: str, policy: str, run_slots: int) -> Iterator[Transient]:
    """`policy` is the one that decides in this arm, in a run of `run_slots`."""
    scenario = samples.scenario
    service = scenario.service
    if has_outer_loop(scenario, policy):
        yield Transient("the outer loop of link adaptation", OUTER_LOOP_SLOTS)
    for name, control in built_in_controls([policy], scenario.control):
        if name == "fair":
            slots = WINDOWS_TO_SETTLE * control.fair_window_slots
            yield Transient("the fair policy's averages", slots)
    mobility = scenario.mobility
    step_m = mobility.speed_mps * scenario.run.slot_s
    if scenario.run.span:  # the walk goes on between windows, but an old estimate is kept
        yield Transient("a channel estimate from the same window", scenario.csi.delay_slots)
    elif step_m * run_slots > SHORT_WALK * scenario.saps.radius_m:
        slots = math.ceil(mobility.range_m / step_m)
        yield Transient("the users' walk from where they start", slots)
    if arm == "without_saps":
        return
    if service.model != "whole-sap" and service.sharing == "proportional-fair":
        yield Transient("the proportional-fair averages", WINDOWS_TO_SETTLE * service.window_slots)
    is_automatic = scenario.backhaul.band == "shared" and scenario.backhaul.time_share == "auto"
    if is_automatic and not scenario.macro.serves_users:  # cell selection sets it from the start
        yield Transient("the automatic time share", TIME_SHARE_SLOTS)


def _transients(samples: dict[str, Samples], run_slots: int) -> dict[str, int]:
    """The slots that each takes, in the arms whose throughput it could move."""
    found: dict[str, int] = {}
    for policy, sample in samples.items():
        for arm, decider in arm_policies(sample.scenario, policy).items():
            if is_unbounded(sample.scenario) or served_share(sample, arm) < EVERYTHING:
                for what, slots in _of_arm(sample, arm, decider, run_slots):
                    found[what] = max(slots, found.get(what, 0))
    return found


def _start_up(samples: dict[str, Samples]) -> Iterator[Note]:
    run = scenario_of(samples).run
    allowed = run.warmup_slots + SHORT_START * (run.slots - run.warmup_slots)
    measured = "each window" if run.span else "it"
    longest = max(_transients(samples, run.slots).values(), default=0)
    if longest <= allowed:
        return
    # The warm-up that is advised may itself be long enough for the users to walk away.
    transients = _transients(samples, run.slots + longest)
    slow = {what: slots for what, slots in transients.items() if slots > allowed}
    times = listed(f"about {counted(slots, 'slot')} for {what}" for what, slots in slow.items())
    yield Note(
        "start-up",
        f"Results may depend on the length of the run, because {measured} is measured before it "
        f"has settled. That takes {times}. Set run.warmup_slots to {max(slow.values())}, and add "
        "as many to run.slots.",
    )


def _backlog_change(samples: Samples, arm: str) -> float:
    """Over the measured slots, as a share of the traffic offered."""
    dropped = (
        share(samples, "offered_bps", f"dropped{ARMS[arm]}_bits") / samples.scenario.run.slot_s
    )
    return 1 - served_share(samples, arm) - dropped


def _queues(samples: dict[str, Samples]) -> Iterator[Note]:
    changes = []
    for arm, words in ARM_WORDS.items():
        largest = max((_backlog_change(sample, arm) for sample in samples.values()), key=abs)
        if abs(largest) > BACKLOG_CHANGE:
            changes.append(f"{largest:+.0%} {words}")
    if changes:
        up_to = "up to " * (len(samples) > 1)
        yield Note(
            "unsettled queues",
            f"The queues have not settled: as a share of the traffic offered, the backlog changed "
            f"by {up_to}{listed(changes)}. Results therefore depend on the time that is simulated, "
            "which is run.slots times run.slot_ms.",
        )


def _slot_length(samples: dict[str, Samples]) -> Iterator[Note]:
    scenario = scenario_of(samples)
    run = scenario.run
    delays_s = [
        share(sample, f"finished_{arm}", f"finished_s_{arm}")
        for sample in samples.values()
        for arm in ARMS
    ]
    if short := [delay_s for delay_s in delays_s if delay_s < FEW_SLOTS * run.slot_s]:
        yield Note(
            "short files",
            f"File delay is rounded up to whole slots, and its mean is as low as "
            f"{min(short) / run.slot_s:.1f} slots. So it and user-perceived throughput depend on "
            "run.slot_ms.",
        )
    if scenario.csi.delay_slots and (scenario.backhaul.doppler_hz or scenario.macro.doppler_hz):
        yield Note(
            "estimate's age",
            f"The channel estimate is {scenario.csi.delay_slots * run.slot_ms:g} ms old. That is "
            "csi.delay_slots times run.slot_ms, so the length of a slot is part of the model here.",
        )


def unsettled(samples: dict[str, Samples]) -> Iterator[Note]:
    """The notes on all that makes the results depend on the clock."""
    yield from _start_up(samples)
    scenario = scenario_of(samples)
    if scenario.traffic.model == "ftp3":
        yield from queues_in_windows(samples) if scenario.run.span else _queues(samples)
    yield from _slot_length(samples)
