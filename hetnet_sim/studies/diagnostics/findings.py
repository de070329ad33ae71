"""What limits a run, and what would make its results mislead, as seen in its data."""

from collections.abc import Iterator

from hetnet_sim.scenario.network import is_network
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.studies.diagnostics import service_findings as service
from hetnet_sim.studies.diagnostics.notes import Note, by_policy, scenario_of, share
from hetnet_sim.studies.statistics.batch_sums import ARMS
from hetnet_sim.studies.statistics.estimators import DELIVERED, WITH, WITHOUT
from hetnet_sim.studies.statistics.queue_stability import queueing
from hetnet_sim.studies.statistics.samples import Samples

# Shares of the traffic offered
EVERYTHING = 0.98
MOST = 0.9
HALF = 0.5
NOTHING = 0.02
LARGE_OUTAGE = 0.05
UNLIKE_BASELINES = 0.02
CAUSES = {
    "unserved_sap_down_bps": "failed SAPs",
    "unserved_backhaul_rejected_bps": "the backhaul's capacity",
    "no_channel": "SAPs that have no channel in backhaul.file",
    "unserved_backhaul_shed_bps": "backhaul links that were admitted and then shed",
    "unserved_backhaul_outage_bps": "backhaul links that missed their targets",
    "unserved_access_bps": "the access links",
    "unasked": "the rate that queued users ask for; see traffic.cap_mbps and traffic.drain_s",
}
ALL_OR_NOTHING = (
    "backhaul admission: a SAP gets all its demand or none, so more load can give less throughput"
)
# By the arms that carried everything.
UNLOADED = {
    ("with_saps", "without_saps"): ("Both cases", "a gain of 1 says nothing"),
    ("with_saps",): ("The case with SAPs", "the load caps the gain"),
    ("without_saps",): ("The macro-only baseline", "the gain cannot pass 1"),
}


def _served(samples: Samples, arm: str) -> float:
    return share(samples, "offered_bps", *DELIVERED[arm])


def losses(samples: Samples) -> dict[str, float]:
    """By the keys of CAUSES, in the unit of the sums."""
    lost = {cause: float(samples.sums[cause].sum()) for cause in CAUSES}
    lost["unserved_backhaul_rejected_bps"] -= lost["no_channel"]
    lost["unasked"] = samples.sums["offered_bps"].sum() - samples.sums["demand_bps"].sum()
    return lost


def largest_loss(samples: Samples) -> str:
    """Queues that asked for more would gain little while most of what they ask is refused."""
    lost = losses(samples)
    if share(samples, "demand_bps", WITH) < HALF:
        del lost["unasked"]
    return max(lost, key=lost.__getitem__)


def _main_cause(samples: Samples) -> str | None:
    return largest_loss(samples) if _served(samples, "with_saps") < MOST else None


def _load(samples: dict[str, Samples]) -> Iterator[Note]:
    for arms, (who, meaning) in UNLOADED.items():
        full = [
            p
            for p, s in samples.items()
            if arms == tuple(a for a in ARMS if _served(s, a) >= EVERYTHING)
        ]
        if full:
            text = f"{who} carried all or nearly all the traffic under {', '.join(full)}"
            yield Note(who, f"{text}, so {meaning}. Raise the load to compare capacities.")
    whole = scenario_of(samples).service.model == "whole-sap"
    for cause, words in (
        CAUSES | {"unserved_backhaul_rejected_bps": ALL_OR_NOTHING} if whole else CAUSES
    ).items():
        if short := {
            p: _served(s, "with_saps") for p, s in samples.items() if _main_cause(s) == cause
        }:
            text = f"Of the traffic offered, the case with SAPs carried {by_policy(short)}."
            yield Note(cause, f"{text} The main limit is {words}.")
    starved = {p: x for p, s in samples.items() if (x := _served(s, "without_saps")) < NOTHING}
    if starved:
        yield Note(
            "starved",
            f"The macro-only baseline carried almost nothing ({by_policy(starved, 1)}), so any "
            "gain rests on a few lucky links and is not a ratio of capacities.",
        )


def _baselines(samples: dict[str, Samples]) -> Iterator[Note]:
    outages = {p: share(s, "macro_admitted", "macro_missed") for p, s in samples.items()}
    planned = {
        p: service.MISSED * (service.loss_targets(s.scenario, p)[1] or 0.0)
        for p, s in samples.items()
    }
    if large := {
        p: outage for p, outage in outages.items() if outage > max(LARGE_OUTAGE, planned[p])
    }:
        yield Note(
            "baseline outage",
            f"The baseline without SAPs is in outage ({by_policy(large)}), which inflates the "
            "gain. See control.baseline_policy, control.margin_db and [csi].",
        )
    rates = {policy: share(sample, "slots", WITHOUT) for policy, sample in samples.items()}
    low = min(rates, key=rates.__getitem__)
    high = max(rates, key=rates.__getitem__)
    if rates[low] < (1 - UNLIKE_BASELINES) * rates[high]:
        yield Note(
            "unlike baselines",
            f"The policies' baselines differ: without SAPs, {low} carries "
            f"{1 - rates[low] / rates[high]:.0%} less than {high}, so their gains cannot be "
            "compared. Set control.baseline_policy to give them one baseline.",
        )


def _queues(samples: dict[str, Samples]) -> Iterator[Note]:
    for arm in ARMS:
        states = {policy: queueing(sample, arm) for policy, sample in samples.items()}
        if not (bad := {p: state for p, state in states.items() if state.understates_delay}):
            continue
        facts = "; ".join(
            f"{policy}: {state.unfinished:.1%} of files unfinished, {state.dropped:.1%} dropped"
            + ", and the backlog keeps growing" * state.growing
            for policy, state in bad.items()
        )
        yield Note(
            f"queues {arm}",
            f"{arm.partition('_')[0].title()} SAPs, file delay is a lower bound ({facts}). It "
            "counts an unfinished file's wait so far, and no dropped file. Judge by "
            "user-perceived throughput, not by finished files.",
        )


def findings(samples: dict[str, Samples]) -> Iterator[Note]:
    """The notes that the data call for, given each policy's samples."""
    yield from service.collapse(samples)
    yield from (
        service.full_buffers(samples) if is_unbounded(scenario_of(samples)) else _load(samples)
    )
    if is_network(scenario_of(samples)):
        yield from service.noise_or_interference(samples)
    yield from service.missed_targets(samples)
    yield from _baselines(samples)
    yield from _queues(samples)
    for policy, sample in samples.items():
        if count := int(sample.sums["unconverged"].sum()):
            solves = "solves reached their" if count > 1 else "solve reached its"
            text = f"{policy}: {count:,} {solves} limit; see the events dataset."
            yield Note(f"unconverged {policy}", text)
