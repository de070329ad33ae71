"""Notes on the service model, loss targets and interference, as seen in a run's data."""

from collections.abc import Iterator

import numpy as np

from hetnet_sim.scenario.policies import built_in_controls
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.diagnostics.notes import Note, by_policy, scenario_of, share
from hetnet_sim.studies.statistics.batch_sums import ARMS
from hetnet_sim.studies.statistics.estimators import WITH, user_rates
from hetnet_sim.studies.statistics.samples import Samples

# A run is collapsing if the backhaul turns this share of the demand away, while it admits under
# this share of the SAPs that it has antennas for.
TURNED_AWAY = 0.4
IDLE_BEAMS = 0.75
# With one user a SAP and no queues, some weak links are always out of reach, so it takes more.
TURNED_AWAY_SINGLY = 0.8
MISSED = 1.25  # times a target; an outer loop that has settled comes closer
MOST = 0.9
STARVED_USERS = 0.05


def _is_collapsing(samples: Samples) -> bool:
    """Whether SAPs are rejected for the size of their demand, and not for want of antennas."""
    scenario = samples.scenario
    singly = samples.user_count == samples.saps and scenario.traffic.model != "ftp3"
    rejected = share(samples, "demand_bps", "unserved_backhaul_rejected_bps")
    rejected -= share(samples, "demand_bps", "no_channel")
    antennas = scenario.hub.antennas * samples.sites * scenario.network.sectors
    room = min(antennas, share(samples, "slots", "requesting_saps"))
    idle = share(samples, "slots", "admitted_saps") < IDLE_BEAMS * room
    return idle and rejected > (TURNED_AWAY_SINGLY if singly else TURNED_AWAY)


def collapse(samples: dict[str, Samples]) -> Iterator[Note]:
    """A note if all-or-nothing admission makes throughput fall as the load rises."""
    if scenario_of(samples).service.model != "whole-sap":
        return
    if falling := [policy for policy, sample in samples.items() if _is_collapsing(sample)]:
        yield Note(
            "collapse",
            f"Throughput is collapsing under {', '.join(falling)}: many SAPs ask for more than "
            "their backhaul can carry and so get nothing. This is not the network's capacity; "
            'set service.model to "per-user" or "elastic".',
        )


def full_buffers(samples: dict[str, Samples]) -> Iterator[Note]:
    """Their demand is what the access links have room for."""
    used = {p: share(s, "demand_bps", WITH) for p, s in samples.items()}
    limit = "backhaul" if max(used.values()) < MOST else "access links"
    text = f"Of what the access links had room for, the backhaul brought {by_policy(used)}."
    yield Note(
        limit,
        text
        + f" The main limit is the {limit}." * (scenario_of(samples).backhaul.band == "separate"),
    )
    starving = [
        policy
        for policy, s in samples.items()
        if max(np.mean(user_rates(arm, s) == 0) for arm in ARMS) > STARVED_USERS
    ]
    if starving:
        yield Note(
            "starved users",
            f"Under {', '.join(starving)}, over {STARVED_USERS:.0%} of the users, with SAPs or "
            "without, got nothing. Every built-in policy but fair seeks "
            "the sum rate, not coverage.",
        )


def noise_or_interference(samples: dict[str, Samples]) -> Iterator[Note]:
    """By the first policy. A link's own array interferes too, though its beams keep that small."""
    policy, sample = next(iter(samples.items()))
    shares = {
        "the backhaul": share(sample, "served_saps", "backhaul_interference"),
        "the access links": share(sample, "served_users", "access_interference"),
        "the macro-only baseline": share(sample, "served_users_without_saps", "macro_interference"),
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
            f"By the share of interference on served links under {policy}, {verdicts}.",
        )


def loss_targets(scenario: Scenario, policy: str) -> list[float | None]:
    """The target for outage in each arm, if there is one."""
    elastic = scenario.service.bler_target if scenario.service.model == "elastic" else None
    arms = (policy, scenario.control.baseline_policy or policy)
    controls = (built_in_controls([name], scenario.control) for name in arms)
    return [(found[0][1].outage_target if found else None) or elastic for found in controls]


def missed_targets(samples: dict[str, Samples]) -> Iterator[Note]:
    """A note if outage is well above `control.outage_target`."""
    missed = []
    for policy, s in samples.items():
        outages = (
            1 - share(s, "admitted_saps", "served_saps"),
            share(s, "macro_admitted", "macro_missed"),
        )
        for hop, outage, target in zip(
            ("backhaul", "macro"), outages, loss_targets(s.scenario, policy), strict=True
        ):
            if target and outage > MISSED * target:
                missed.append(f"{outage:.2%} for {target:.2%} on the {hop} under {policy}")
    if missed:
        yield Note(
            "missed target",
            f"Outage is above its target: {'; '.join(missed)}. Margins take some hundreds of "
            "slots to settle; see run.warmup_slots.",
        )
