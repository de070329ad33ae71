"""The note on `whole-sap` service under a load that it cannot carry."""

from collections.abc import Iterator

from hetnet_sim.studies.diagnostics.notes import (
    Note,
    admits_what_fits,
    has_too_few_files,
    listed,
    share,
)
from hetnet_sim.studies.statistics.samples import Samples

# A run is collapsing if the backhaul turns this share of the demand away, while it admits under
# this share of the SAPs that it has antennas for.
TURNED_AWAY = 0.4
IDLE_BEAMS = 0.75
# With one user a SAP and no queues, some weak links are always out of reach, so it takes more.
TURNED_AWAY_SINGLY = 0.8
FEW_IN_REACH = 0.25  # of the rejected SAPs


def is_collapsing(policy: str, samples: Samples) -> bool:
    """Whether SAPs are rejected for the size of their demand, and not for want of antennas."""
    scenario = samples.scenario
    if scenario.service.model != "whole-sap" or not admits_what_fits(policy):
        return False
    if has_too_few_files(samples):
        return False
    if share(samples, "rejected_links", "rejected_links_in_reach") < FEW_IN_REACH:
        return False  # they could not carry a part of their demand either
    singly = samples.user_count == samples.saps and scenario.traffic.model != "ftp3"
    rejected = share(samples, "demand_bps", "unserved_backhaul_rejected_bps")
    rejected -= share(samples, "demand_bps", "no_channel", "hub_down")
    antennas = scenario.hub.antennas * samples.sites * scenario.network.sectors
    room = min(antennas, share(samples, "slots", "requesting_saps"))
    idle = share(samples, "slots", "admitted_saps") < IDLE_BEAMS * room
    return idle and rejected > (TURNED_AWAY_SINGLY if singly else TURNED_AWAY)


def collapse(samples: dict[str, Samples]) -> Iterator[Note]:
    """A note if all-or-nothing admission makes throughput fall as the load rises."""
    if falling := [policy for policy, sample in samples.items() if is_collapsing(policy, sample)]:
        yield Note(
            "collapse",
            f"Throughput is collapsing under {listed(falling)}: many SAPs request more than "
            "their backhaul can carry and so get nothing. This is not the network's capacity. "
            'Set service.model to "elastic", which carries a part of a demand.',
        )
