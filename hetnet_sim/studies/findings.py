"""What limits a run, and what would make its figures mislead, as seen in its data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hetnet_sim.scenario.network import is_network
from hetnet_sim.scenario.policies import built_in_controls
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.studies.intervals import divide
from hetnet_sim.studies.metrics import DELIVERED, WITH, WITHOUT, user_rates
from hetnet_sim.studies.queues import queueing
from hetnet_sim.studies.samples import Samples
from hetnet_sim.studies.tallies import ARMS

EVERYTHING, MOST, NOTHING = 0.98, 0.9, 0.02  # shares of the traffic offered
LARGE_OUTAGE, STARVED_USERS = 0.05, 0.05
UNLIKE_BASELINES = 0.02
CAUSES = {
    "unserved_sap_down_bps": "failed SAPs",
    "unserved_backhaul_rejected_bps": "the backhaul's capacity",
    "unserved_backhaul_shed_bps": "backhaul links that were admitted and then shed",
    "unserved_backhaul_outage_bps": "backhaul links that missed their targets",
    "unserved_access_bps": "the access links",
    "unasked": "the rate that queued users ask for; see traffic.cap_mbps and traffic.drain_s",
}
ALL_OR_NOTHING = (
    "backhaul admission: a SAP gets all its demand or none, so more load can give less throughput"
)
# A run is collapsing if the backhaul turns this share of the demand away while it serves under
# this share of the SAPs that it has antennas for.
TURNED_AWAY, IDLE_BEAMS = 0.4, 0.5
MISSED = 1.25  # times a target; an outer loop that has settled comes closer

# By the arms that carried everything.
UNLOADED = {
    ("with_saps", "without_saps"): ("Both arms", "a gain of 1 says nothing"),
    ("with_saps",): ("The arm with SAPs", "the load caps the gain"),
    ("without_saps",): ("The arm without SAPs", "the gain cannot pass 1"),
}


class Note(NamedTuple):
    kind: str  # a sweep gives one note of each kind, however many points have it
    text: str

    @classmethod
    def fixed(cls, text: str) -> "Note":
        return cls(text, text)


def _share(samples: Samples, bottom: str, *tops: str) -> float:
    return float(divide(sum(samples.sums[top].sum() for top in tops), samples.sums[bottom].sum()))


def _scenario(samples: dict[str, Samples]) -> Scenario:
    return next(iter(samples.values())).scenario


def _served(samples: Samples, arm: str) -> float:
    return _share(samples, "offered_bps", *DELIVERED[arm])


def _main_cause(samples: Samples) -> str | None:
    lost = {cause: samples.sums[cause].sum() for cause in CAUSES}
    lost["unasked"] = samples.sums["offered_bps"].sum() - samples.sums["demand_bps"].sum()
    return max(lost, key=lost.__getitem__) if _served(samples, "with_saps") < MOST else None


def _by_policy(shares: dict[str, float], digits: int = 0) -> str:
    return ", ".join(f"{share:.{digits}%} under {policy}" for policy, share in shares.items())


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
    whole = _scenario(samples).service.model == "whole-sap"
    for cause, words in (
        CAUSES | {"unserved_backhaul_rejected_bps": ALL_OR_NOTHING} if whole else CAUSES
    ).items():
        if short := {
            p: _served(s, "with_saps") for p, s in samples.items() if _main_cause(s) == cause
        }:
            text = f"Of the traffic offered, the arm with SAPs carried {_by_policy(short)}."
            yield Note(cause, f"{text} The main limit is {words}.")
    starved = {p: x for p, s in samples.items() if (x := _served(s, "without_saps")) < NOTHING}
    if starved:
        yield Note(
            "starved",
            f"The arm without SAPs carried almost nothing ({_by_policy(starved, 1)}), so any gain "
            "rests on a few lucky links and is not a ratio of capacities.",
        )


def _is_collapsing(samples: Samples) -> bool:
    """Whether SAPs are rejected for the size of their demand, and not for want of antennas."""
    scenario, rejected = (
        samples.scenario,
        _share(samples, "demand_bps", "unserved_backhaul_rejected_bps"),
    )
    room = min(
        scenario.hub.antennas * samples.sites * scenario.network.sectors,
        _share(samples, "slots", "requesting_saps"),
    )
    if (
        samples.user_count == samples.saps
        and scenario.traffic.model != "ftp3"
        and rejected < 1 - 10 * NOTHING
    ):
        return False  # with one user a SAP, some weak links are always out of reach
    return rejected > TURNED_AWAY and _share(samples, "slots", "admitted_saps") < IDLE_BEAMS * room


def _collapse(samples: dict[str, Samples]) -> Iterator[Note]:
    if _scenario(samples).service.model != "whole-sap":
        return
    if falling := [policy for policy, sample in samples.items() if _is_collapsing(sample)]:
        yield Note(
            "collapse",
            f"Throughput is collapsing under {', '.join(falling)}: most SAPs ask for more than "
            "their backhaul can carry and so get nothing. This is not the network's capacity; "
            'set service.model to "per-user" or "elastic".',
        )


def _full_buffers(samples: dict[str, Samples]) -> Iterator[Note]:
    """Their demand is what the access links have room for."""
    used = {p: _share(s, "demand_bps", WITH) for p, s in samples.items()}
    limit = "backhaul" if max(used.values()) < MOST else "access links"
    text = f"Of what the access links had room for, the backhaul brought {_by_policy(used)}."
    yield Note(
        limit,
        text
        + f" The main limit is the {limit}." * (_scenario(samples).backhaul.band == "separate"),
    )
    starving = [
        policy
        for policy, s in samples.items()
        if max(np.mean(user_rates(arm, s) == 0) for arm in ARMS) > STARVED_USERS
    ]
    if starving:
        yield Note(
            "starved users",
            f"Under {', '.join(starving)}, over {STARVED_USERS:.0%} of the users of an arm got "
            "nothing. Every built-in policy but fair seeks the sum rate, not coverage.",
        )


def _noise_or_interference(samples: dict[str, Samples]) -> Iterator[Note]:
    """By the first policy. A link's own array interferes too, though its beams keep that small."""
    policy, sample = next(iter(samples.items()))
    shares = {
        "the backhaul": _share(sample, "served_saps", "backhaul_interference"),
        "the access links": _share(sample, "served_users", "access_interference"),
        "the arm without SAPs": _share(sample, "served_users_without_saps", "macro_interference"),
    }
    limits = {
        hop: "interference" if x > 0.5 else "noise" for hop, x in shares.items() if np.isfinite(x)
    }
    if limits:
        verdicts = ", ".join(
            f"{cause} limits {hop} ({shares[hop]:.0%})" for hop, cause in limits.items()
        )
        yield Note(
            f"limits {limits}",
            f"By the share of interference in what served links hear under {policy}, {verdicts}.",
        )


def _loss_targets(scenario: Scenario, policy: str) -> list[float | None]:
    """The target for outage in each arm, if there is one."""
    elastic = scenario.service.bler_target if scenario.service.model == "elastic" else None
    arms = (policy, scenario.control.baseline_policy or policy)
    controls = (built_in_controls([name], scenario.control) for name in arms)
    return [(found[0][1].outage_target if found else None) or elastic for found in controls]


def _missed_targets(samples: dict[str, Samples]) -> Iterator[Note]:
    missed = []
    for policy, s in samples.items():
        outages = (
            1 - _share(s, "admitted_saps", "served_saps"),
            _share(s, "macro_admitted", "macro_missed"),
        )
        for hop, outage, target in zip(
            ("backhaul", "macro"), outages, _loss_targets(s.scenario, policy), strict=True
        ):
            if target and outage > MISSED * target:
                missed.append(f"{outage:.2%} for {target:.2%} on the {hop} under {policy}")
    if missed:
        yield Note(
            "missed target",
            f"Outage is above its target: {'; '.join(missed)}. Margins take some hundreds of "
            "slots to settle; see run.warmup_slots.",
        )


def _baselines(samples: dict[str, Samples]) -> Iterator[Note]:
    outages = {p: _share(s, "macro_admitted", "macro_missed") for p, s in samples.items()}
    planned = {p: MISSED * (_loss_targets(s.scenario, p)[1] or 0.0) for p, s in samples.items()}
    if large := {
        p: outage for p, outage in outages.items() if outage > max(LARGE_OUTAGE, planned[p])
    }:
        yield Note(
            "baseline outage",
            f"The baseline without SAPs is in outage ({_by_policy(large)}), which inflates the "
            "gain. See control.baseline_policy, control.margin_db and [csi].",
        )
    rates = {policy: _share(sample, "slots", WITHOUT) for policy, sample in samples.items()}
    low, high = min(rates, key=rates.__getitem__), max(rates, key=rates.__getitem__)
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
    yield from _collapse(samples)
    yield from _full_buffers(samples) if is_unbounded(_scenario(samples)) else _load(samples)
    if is_network(_scenario(samples)):
        yield from _noise_or_interference(samples)
    yield from _missed_targets(samples)
    yield from _baselines(samples)
    yield from _queues(samples)
    for policy, sample in samples.items():
        if count := int(sample.sums["unconverged"].sum()):
            text = f"{policy}: {count:,} solves reached their limit; see the events dataset."
            yield Note(f"unconverged {policy}", text)
