"""Notes on file delay and user-perceived throughput, where they do not measure the radio."""

import math
from collections.abc import Iterator

import numpy as np

from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.diagnostics.notes import ARM_WORDS, MOST, Note, listed, scenario_of, share
from hetnet_sim.studies.diagnostics.queue_losses import REQUESTS_MET
from hetnet_sim.studies.statistics.batch_sums import ARMS
from hetnet_sim.studies.statistics.estimators import WITH, perceived_mean
from hetnet_sim.studies.statistics.queue_stability import queueing
from hetnet_sim.studies.statistics.samples import Samples

NEAR_IDEAL = 0.8  # of the rate of a lone file on perfect links
PIECES = 1000  # of a file, to sum the time that it takes


def lone_file_bps(scenario: Scenario) -> float:
    """The throughput of a file that has its queue to itself, if every request is met."""
    traffic = scenario.traffic
    slot_s = scenario.run.slot_s
    file_mbit = traffic.file_size_mb * 8
    backlog_mbit = (np.arange(PIECES) + 0.5) * file_mbit / PIECES
    steps = np.ceil(backlog_mbit / (traffic.drain_s * traffic.step_mbps))
    requests_mbps = np.minimum(steps * traffic.step_mbps, traffic.cap_mbps)
    seconds = float(np.mean(file_mbit / requests_mbps))
    return file_mbit * 1e6 / (math.ceil(seconds / slot_s * (1 - 1e-9)) * slot_s)


def request_limited_arms(samples: Samples) -> list[str]:
    """The arms in which files go at about the rate that their queues request.

    Requests are on record only with SAPs, so the baseline is judged by its files' speed.
    """
    scenario = samples.scenario
    if scenario.traffic.model != "ftp3" or scenario.service.model == "elastic":
        return []
    ideal_bps = lone_file_bps(scenario)
    file_bits = scenario.traffic.file_size_mb * 8e6
    if ideal_bps * scenario.run.slot_s > MOST * file_bits:  # no request is faster than one slot
        return []
    limited = {arm: perceived_mean(arm, samples).value >= NEAR_IDEAL * ideal_bps for arm in ARMS}
    limited["with_saps"] |= share(samples, "demand_bps", WITH) >= REQUESTS_MET
    return [arm for arm in ARMS if limited[arm]]


def requested_rates(samples: dict[str, Samples]) -> Iterator[Note]:
    """A note if user-perceived throughput is set by the queues' requests."""
    arms = {policy: request_limited_arms(sample) for policy, sample in samples.items()}
    cases = []
    for arm, words in ARM_WORDS.items():
        if policies := [policy for policy in samples if arm in arms[policy]]:
            cases.append(f"{words} under {listed(policies)}")
    if cases:
        yield Note(
            "requested rate",
            f"Files go at about the rate that their queues request ({'; '.join(cases)}). There, "
            "user-perceived throughput and file delay measure that request, and cannot compare "
            'networks or policies. Set service.model to "elastic" to let the links set the speed.',
        )


def _links_set_the_speed(samples: Samples, arm: str) -> bool:
    """Only where that is known. A slow file of the baseline may have waited at a capped rate."""
    if samples.scenario.service.model == "elastic":
        return True
    return arm == "with_saps" and arm not in request_limited_arms(samples)


def unfinished_files(samples: dict[str, Samples]) -> Iterator[Note]:
    """A note for each arm whose file delay is only a lower bound."""
    if scenario_of(samples).traffic.model != "ftp3":
        return
    for arm in ARMS:
        states = {policy: queueing(sample, arm) for policy, sample in samples.items()}
        if not (bad := {p: state for p, state in states.items() if state.understates_delay}):
            continue
        facts = "; ".join(
            f"{policy}: {state.unfinished:.1%} of files unfinished, {state.dropped:.1%} dropped"
            + ", and the backlog keeps growing" * state.growing
            for policy, state in bad.items()
        )
        text = (
            f"{arm.partition('_')[0].title()} SAPs, file delay is a lower bound ({facts}). It "
            "counts an unfinished file's wait so far, and no dropped file."
        )
        if all(_links_set_the_speed(samples[policy], arm) for policy in bad):
            text += " Judge by user-perceived throughput, not by finished files."
        yield Note(f"queues {arm}", text)
