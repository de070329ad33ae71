"""Where the case with SAPs lost its traffic. Notes, reports, `sites` and `size` all read this."""

import math
from typing import NamedTuple

import numpy as np

from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.studies.diagnostics.limiting_hop import HopBits, Limiting, limiting_hop
from hetnet_sim.studies.diagnostics.notes import (
    MOST,
    admits_what_fits,
    files_simulated,
    has_too_few_files,
    share,
)
from hetnet_sim.studies.diagnostics.queue_losses import QueueLosses, queue_losses
from hetnet_sim.studies.diagnostics.service_findings import is_collapsing
from hetnet_sim.studies.statistics.estimators import FALLBACK, WITH
from hetnet_sim.studies.statistics.headroom import top_bps
from hetnet_sim.studies.statistics.intervals import divide
from hetnet_sim.studies.statistics.samples import Samples
from hetnet_sim.traces.schema import LOSSES
from hetnet_sim.units import Floats

SAP_DOWN, REJECTED, SHED, OUTAGE, ACCESS = LOSSES
MACRO = "unserved_macro_bps"
NO_CHANNEL = "no_channel"
HUB_DOWN = "hub_down"
NOT_CHOSEN = "not_chosen"  # as REJECTED, by a policy that may have other reasons than capacity
REQUEST = "request"
BUFFER = "buffer"
IN_TRANSIT = "in_transit"

AT_CAP = 0.8  # of `traffic.cap_mbps`; a mean request above this is held down by the cap
NEAR_TOP = 2 / 3  # of the rate table's top; few links could carry a higher request
ONE_STEP = 1.01  # of `traffic.step_mbps`; a mean request below this is seldom more than one step
TURNS_GAIN = 1.5  # the least that taking turns must promise, for the single band to be blamed
CLEAR_LEAD = 0.4  # of all losses; a cause with less is only one of several
MOSTLY = 0.75  # of all losses; the least for which a failure, a buffer or a short run is blamed
ROUNDING = 1e-9
BOTH = "the backhaul and the access links together"


class Cause(NamedTuple):
    """The names of one reason why traffic was not delivered."""

    words: str  # in a sentence
    label: str  # in the table of sites
    part: str  # in size.json


CAUSES = {
    SAP_DOWN: Cause("failed SAPs", "SAP down", "SAP failures"),
    HUB_DOWN: Cause("the time in which no hub was up", "hub down", "hub failures"),
    REJECTED: Cause("the backhaul's capacity", "backhaul capacity", "backhaul"),
    NOT_CHOSEN: Cause(
        "demand that the policy did not admit on the backhaul", "not admitted", "backhaul"
    ),
    NO_CHANNEL: Cause("SAPs that have no channel in backhaul.file", "no channel", "no channel"),
    SHED: Cause("backhaul links that were admitted and then shed", "backhaul shedding", "backhaul"),
    OUTAGE: Cause("backhaul links that missed their targets", "backhaul outage", "backhaul"),
    ACCESS: Cause("the access links", "access link", "access link"),
    MACRO: Cause("the macro station's links to its own users", "macro link", "macro link"),
    REQUEST: Cause("the rate that the queues request", "queue's own rate", "queue rate"),
    BUFFER: Cause("the size of the queues' buffers", "queue full", "queue size"),
    IN_TRANSIT: Cause("the length of the run", "still queued", "run length"),
}


class Limit(NamedTuple):
    """The main reason why a run did not deliver more."""

    cause: str  # a key of CAUSES
    words: str
    lost_share: float  # of all that was not delivered
    advice: str = ""  # whole sentences, if the traces single out a key


def _each_queue(samples: Samples) -> dict[str, Floats]:
    """The sums of each user. Each drop has users of its own, but one drop's batches share them."""
    users = samples.users
    sums = {name: users[name] for name in ("files", "bits_with_saps", "requested_bits", "busy_s")}
    sums["seconds"] = np.broadcast_to(samples.sums["user_seconds"][:, None], users["files"].shape)
    return sums if samples.by_drop else {name: each.sum(axis=0) for name, each in sums.items()}


def _queue_losses(samples: Samples) -> QueueLosses:
    queues = _each_queue(samples)
    delivered = queues["bits_with_saps"]
    # Format 1 has requests only for the whole network.
    in_proportion = delivered * share(samples, WITH, "demand_bps")
    return queue_losses(
        samples.scenario,
        offered=queues["files"] * (samples.scenario.traffic.file_size_mb * 8e6),
        delivered=delivered,
        requested=np.where(
            np.isnan(queues["requested_bits"]), in_proportion, queues["requested_bits"]
        ),
        busy_share=divide(queues["busy_s"], queues["seconds"]),
    )


def losses(samples: Samples) -> dict[str, float]:
    """The bits that the users' own cells did not deliver, by the keys of CAUSES."""
    slot_s = samples.scenario.run.slot_s
    lost = {
        cause: float(samples.sums[cause].sum()) * slot_s
        for cause in (*LOSSES, NO_CHANNEL, HUB_DOWN)
    }
    lost[REJECTED] = max(lost[REJECTED] - lost[NO_CHANNEL] - lost[HUB_DOWN], 0.0)
    if samples.scenario.macro.serves_users:
        while_down = float(samples.sums["macro_down"].sum()) * slot_s
        lost[MACRO] = float(samples.sums[MACRO].sum()) * slot_s - while_down
        lost[HUB_DOWN] += while_down
    if samples.scenario.traffic.model != "ftp3":
        return lost
    parts = _queue_losses(samples)
    held_back = sum(lost.values())  # which counts a queued bit in every slot
    scale = float(parts.links.sum()) / held_back if held_back else 0.0
    lost = {cause: bits * scale for cause, bits in lost.items()}
    lost[REQUEST] = float(parts.request.sum())
    lost[BUFFER] = float(min(parts.idle.sum(), samples.sums["dropped_bits"].sum()))
    lost[IN_TRANSIT] = float(parts.idle.sum()) - lost[BUFFER]
    return lost


def _request_advice(samples: Samples) -> str:
    """Names the one of the three keys of a request that holds it down."""
    scenario = samples.scenario
    traffic = scenario.traffic
    queues = _each_queue(samples)
    weights = _queue_losses(samples).request
    mean_mbps = np.nan_to_num(divide(queues["requested_bits"], queues["busy_s"])) / 1e6
    if not mean_mbps.any():  # format 1
        return ""
    typical_mbps = float(np.average(mean_mbps, weights=weights))
    advice = "Requests stay below their cap, so lower traffic.drain_s"
    if typical_mbps >= AT_CAP * traffic.cap_mbps:
        if traffic.cap_mbps * 1e6 > NEAR_TOP * top_bps(scenario, scenario.access):
            return "Requests are at their cap, which is near the top of the rate table."
        advice = "Requests are at their cap, so raise traffic.cap_mbps"
    elif typical_mbps <= ONE_STEP * traffic.step_mbps:
        advice = "The queues seldom request more than one step, so raise traffic.step_mbps"
    return f"{advice}. Do so gradually, as a request that its links cannot carry gets nothing."


def has_single_band(scenario: Scenario) -> bool:
    """Whether receivers with a finite demand are kept from taking turns within a slot."""
    service = scenario.service
    return service.model != "whole-sap" and service.subbands == 1 and not is_unbounded(scenario)


def _single_band_limits(samples: Samples, cause: str) -> bool:
    """Whether an array turned links away that it would have time for, if they took turns."""
    if not has_single_band(samples.scenario):
        return False
    if cause == MACRO:
        turned_away = bool(samples.sums["macro_links_rejected"].any())
        carried_bps = share(samples, "slots", FALLBACK)
        in_turns_bps = share(samples, "slots", "macro_alone_bps")
        one_link_bps = share(samples, "slots", FALLBACK, MACRO) / samples.user_count
    else:
        turned_away = (
            cause == REJECTED and share(samples, "requesting_saps", "admitted_saps") < MOST
        )
        carried_bps = share(samples, "slots", WITH)
        in_turns_bps = share(samples, "slots", "backhaul_alone_bps")
        one_link_bps = float(np.nan_to_num(share(samples, "served_saps", WITH)))
    # Turns are of no use to links that each need all of the time, or that fail alone.
    return (
        turned_away
        and carried_bps > 0
        and in_turns_bps > TURNS_GAIN * max(carried_bps, one_link_bps)
    )


def _advice(cause: str, samples: Samples) -> str:
    if cause == REQUEST:
        return _request_advice(samples)
    if cause == BUFFER:
        advice = (
            "Files were dropped from queues that were empty at other times, so raise "
            "traffic.buffer_files."
        )
        if samples.scenario.service.model != "elastic":
            advice += (
                " A longer queue also requests a higher rate, and gets nothing if its links cannot "
                'carry that. Setting service.model to "elastic" as well avoids this.'
            )
        return advice
    if cause == IN_TRANSIT:
        return "Files were still being sent when it ended, so raise run.slots."
    return ""


def _ends_by_chance(samples: Samples, cause: str, lost: dict[str, float]) -> bool:
    """Whether the files at the end of the run could be the largest loss by chance.

    The count of the files that were lost otherwise has about Poisson's spread. A buffer that the
    run's files could fill may lose one more, though it has lost none yet. And links that already
    lose a part while the queues fill may lose far more later. A span's windows have a note of
    their own.
    """
    if cause != IN_TRANSIT:
        return False
    if samples.scenario.run.span or lost[cause] < MOSTLY * sum(lost.values()):
        return True
    simulated = share(samples, "slots", "simulated_slots")
    file_bits = samples.scenario.traffic.file_size_mb * 8e6 / simulated
    others = (sum(lost.values()) - lost[cause]) / file_bits
    may_overflow = samples.scenario.traffic.buffer_files <= files_simulated(samples)
    return bool(lost[cause] / file_bits < 2 * math.sqrt(max(others, 0.0) + may_overflow))


def _main_cause(samples: Samples, lost: dict[str, float]) -> str | None:
    scenario = samples.scenario
    if is_unbounded(scenario):  # the demand of full buffers is what the access links have room for
        if scenario.backhaul.band == "shared" or not samples.sums["demand_bps"].any():
            return None
        if share(samples, "demand_bps", WITH) >= MOST:
            return ACCESS
    cause = max(lost, key=lost.__getitem__)
    offered_bits = samples.sums["offered_bps"].sum() * scenario.run.slot_s
    if lost[cause] <= ROUNDING * offered_bits or has_too_few_files(samples):
        return None
    # Beside other losses, the traffic of a failed node might not have been carried either.
    if cause in (SAP_DOWN, HUB_DOWN) and lost[cause] < MOSTLY * sum(lost.values()):
        return None
    # Links that already lose a part would lose the files that a larger buffer kept.
    if cause == BUFFER and lost[BUFFER] + lost[IN_TRANSIT] < MOSTLY * sum(lost.values()):
        return None
    return None if _ends_by_chance(samples, cause, lost) else cause


def _macro_missed_targets(samples: Samples) -> bool:
    """Whether most of what the macro station's users lost was sent, in blocks of the mean size."""
    if not samples.sums["macro_links_served"].any():  # so there is no mean size
        sums = samples.sums
        return bool(sums["macro_links_outage"].sum() > sums["macro_links_rejected"].sum())
    missed_per_served = share(samples, "macro_links_served", "macro_links_outage")
    return missed_per_served > share(samples, FALLBACK, MACRO) / 2


def main_limit(policy: str, samples: Samples) -> Limit | None:
    """The cause that lost the most; None if nothing was lost, or if the traces do not tell."""
    lost = losses(samples)
    cause = _main_cause(samples, lost)
    if cause is None:
        return None
    total = sum(lost.values())
    lost_share = float(divide(lost[cause], total))
    if _single_band_limits(samples, cause):
        return Limit(
            cause,
            f"the single band of the {'macro station' if cause == MACRO else 'backhaul'}",
            lost_share,
            "With service.subbands = 1, receivers cannot take turns within a slot, so some are "
            'left out although there is time for them. Set it to "auto".',
        )
    if cause == ACCESS or (cause == REJECTED and admits_what_fits(policy)):
        by_hop = HopBits(lost[REJECTED], lost[ACCESS])
        of_both = float(divide(sum(by_hop), total))
        hop = limiting_hop(samples, cause == ACCESS, by_hop)
        if hop is Limiting.BACKHAUL:
            return Limit(REJECTED, CAUSES[REJECTED].words, of_both)
        if hop is Limiting.BOTH:
            return Limit(cause, BOTH, of_both, "Relieving only one of them may gain little.")
        if hop is Limiting.UNCLEAR:
            return None
    # A single band may be why the macro station turns users away, whatever its links could carry.
    if lost_share < CLEAR_LEAD or (cause == MACRO and has_single_band(samples.scenario)):
        return None
    if cause == REJECTED and not admits_what_fits(policy):
        if not samples.sums["access_alone_bps"].any():  # so admitting more would deliver nothing
            return None
        return Limit(NOT_CHOSEN, CAUSES[NOT_CHOSEN].words, lost_share)
    if cause == REJECTED and is_collapsing(policy, samples):
        return Limit(cause, "all-or-nothing admission on the backhaul", lost_share)
    if cause == MACRO and _macro_missed_targets(samples):
        return Limit(cause, "links of the macro station that missed their targets", lost_share)
    words = CAUSES[cause].words
    if is_unbounded(samples.scenario) and samples.scenario.macro.serves_users:
        words += ", for the users on SAPs"  # the macro station's are never short of demand either
    return Limit(cause, words, lost_share, _advice(cause, samples))
