"""What limits a run, and what would make its results mislead, as seen in its data.

A note says only what the traces and the settings show. It names a key only where changing that key
can help; `tests/laws/advice.py` follows each such note and checks that it does.
"""

from collections import defaultdict
from collections.abc import Iterator

from hetnet_sim.scenario.network import is_network
from hetnet_sim.scenario.policies import is_built_in
from hetnet_sim.scenario.relays import has_relays
from hetnet_sim.scenario.service import bandwidth_hz, is_unbounded
from hetnet_sim.studies.diagnostics import (
    bottleneck,
    interference_findings,
    outage_findings,
    policy_findings,
    queue_findings,
    relay_findings,
    service_findings,
    settling,
    tier_findings,
)
from hetnet_sim.studies.diagnostics.notes import (
    EVERYTHING,
    MOST,
    Note,
    by_policy,
    has_too_few_files,
    listed,
    scenario_of,
    served_share,
    share,
)
from hetnet_sim.studies.statistics.batch_sums import ARMS
from hetnet_sim.studies.statistics.estimators import WITH, WITHOUT
from hetnet_sim.studies.statistics.samples import Samples
from hetnet_sim.traces.directory import Manifest

MAIN_LIMIT = "main limit"
NOTHING = 0.02  # of the traffic offered
LITTLE_EFFICIENCY = 0.1  # bit/s/Hz
ALL_OR_NOTHING = (
    "backhaul admission: a SAP gets all its demand or none, so more load can give less throughput"
)
# By the arms that carried everything.
UNLOADED = {
    ("with_saps", "without_saps"): ("Both cases", "a gain of 1 says nothing"),
    ("with_saps",): ("The case with SAPs", "the load caps the gain"),
    ("without_saps",): ("The macro-only baseline", "the gain cannot pass 1"),
}
# The kinds of notes that tell how to read the gain. Nothing is wrong with a run that has them.
ON_THE_GAIN = (
    *(who for who, _ in UNLOADED.values()),
    "starved",
    "unlike baselines",
    tier_findings.GIVEN,
    tier_findings.OFFLOAD,
)


def bearing_on(metric: str, notes: list[Note]) -> list[Note]:
    """The notes for a plan that is judged by this metric alone."""
    if metric.startswith("gain") or "without_saps" in metric:
        return notes
    return [note for note in notes if note.kind not in (*ON_THE_GAIN, "baseline outage")]


def _verdict(policy: str, samples: Samples) -> str:
    """The sentences on the main limit, each after a space; none if the traces do not tell."""
    limit = bottleneck.main_limit(policy, samples)
    if has_too_few_files(samples):
        return " Too few files arrived to tell why. Raise run.slots or run.drops."
    if limit is None:
        return ""
    whole = samples.scenario.service.model == "whole-sap"
    by_admission = whole and limit.cause == bottleneck.REJECTED and limit.words != bottleneck.BOTH
    words = ALL_OR_NOTHING if by_admission else limit.words
    return f" The main limit is {words}. {limit.advice}".rstrip()


def _by_verdict(samples: dict[str, Samples], shares: dict[str, float]) -> dict[str, str]:
    """For each verdict, the shares of the policies that it holds for, as text."""
    groups: dict[str, dict[str, float]] = defaultdict(dict)
    for policy, value in shares.items():
        groups[_verdict(policy, samples[policy])][policy] = value
    return {verdict: by_policy(group) for verdict, group in groups.items()}


def _full_buffers(samples: dict[str, Samples]) -> Iterator[Note]:
    """Their demand is what the access links have room for."""
    used = {
        p: share(s, "demand_bps", WITH) for p, s in samples.items() if s.sums["demand_bps"].any()
    }
    for verdict, shares in _by_verdict(samples, used).items():
        text = f"Of what the access links had room for, the backhaul brought {shares}."
        yield Note(MAIN_LIMIT, text + verdict)
    yield from policy_findings.starved_users(samples)


def _baseline_is_saturated(samples: Samples) -> bool:
    """Under `elastic` service an overloaded macro station carries its capacity."""
    scenario = samples.scenario
    efficiency = share(samples, "slots", WITHOUT) / bandwidth_hz(scenario, scenario.macro)
    return scenario.service.model == "elastic" and efficiency > LITTLE_EFFICIENCY


def _load(samples: dict[str, Samples]) -> Iterator[Note]:
    for arms, (who, meaning) in UNLOADED.items():
        full = [
            policy
            for policy, sample in samples.items()
            if arms == tuple(arm for arm in ARMS if served_share(sample, arm) >= EVERYTHING)
        ]
        if full:
            text = f"{who} carried all or nearly all the traffic under {listed(full)}"
            yield Note(who, f"{text}, so {meaning}. Raise the load to compare capacities.")
    carried = {policy: served_share(sample, "with_saps") for policy, sample in samples.items()}
    short = {policy: value for policy, value in carried.items() if value < MOST}
    for verdict, shares in _by_verdict(samples, short).items():
        text = f"Of the traffic offered, the case with SAPs carried {shares}."
        yield Note(MAIN_LIMIT, text + verdict)
    baseline = {
        policy: served_share(sample, "without_saps")
        for policy, sample in samples.items()
        if not _baseline_is_saturated(sample)
    }
    if starved := {policy: value for policy, value in baseline.items() if value < NOTHING}:
        yield Note(
            "starved",
            f"The macro-only baseline carried almost nothing ({by_policy(starved, 1)}), so any "
            "gain rests on very little traffic and is not a ratio of capacities.",
        )


def _unconverged(samples: dict[str, Samples]) -> Iterator[Note]:
    for policy, sample in samples.items():
        if count := int(sample.sums["simulated_unconverged"].sum()):
            solves = "solves reached their" if count > 1 else "solve reached its"
            text = f"{policy}: {count:,} {solves} limit; see the events dataset."
            yield Note(f"unconverged {policy}", text)


def findings(samples: dict[str, Samples], manifest: Manifest) -> Iterator[Note]:
    """The notes that the data call for, given each policy's samples."""
    scenario = scenario_of(samples)
    yield from policy_findings.nothing_admitted(samples)
    # That note is all that there is to say of a user's policy which admits nothing.
    samples = {
        policy: sample
        for policy, sample in samples.items()
        if is_built_in(policy) or not policy_findings.admits_nothing(sample)
    }
    if not samples:
        return
    yield from service_findings.collapse(samples)
    yield from _full_buffers(samples) if is_unbounded(scenario) else _load(samples)
    if is_network(scenario):
        yield from interference_findings.interference(samples)
    if has_relays(scenario):
        yield from relay_findings.relays(samples)
    yield from outage_findings.missed_targets(samples)
    yield from outage_findings.baseline_outage(samples)
    yield from policy_findings.unlike_baselines(samples)
    one_band = [policy for policy in manifest.one_band_policies if policy in samples]
    yield from policy_findings.unlike_bands(samples, one_band)
    yield from queue_findings.requested_rates(samples)
    yield from queue_findings.unfinished_files(samples)
    yield from settling.unsettled(samples)
    yield from _unconverged(samples)
    yield from tier_findings.offload(next(iter(samples.values())))
    yield Note(tier_findings.GIVEN, tier_findings.given_to_each_case(scenario))
