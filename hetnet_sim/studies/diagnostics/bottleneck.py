"""Where the case with SAPs lost its traffic. Notes, reports, `sites` and `size` all read this."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.studies.diagnostics.notes import MOST, admits_what_fits, share
from hetnet_sim.studies.diagnostics.queue_losses import QueueLosses, queue_losses
from hetnet_sim.studies.diagnostics.service_findings import is_collapsing
from hetnet_sim.studies.statistics.batch_sums import top_backhaul_bps
from hetnet_sim.studies.statistics.estimators import WITH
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
ONE_STEP = 1.01  # of `traffic.step_mbps`; a mean request below this is seldom more than one step
BOTH_HOPS = 0.2  # of what the two lose; the least that the other hop loses if it is a limit too
AT_TOP_RATE = 0.25  # of the backhaul's bits; if more go at the top rate, its links are full
ROUNDING = 1e-9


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
        lost[MACRO] = float(samples.sums[MACRO].sum()) * slot_s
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
    traffic = samples.scenario.traffic
    queues = _each_queue(samples)
    weights = _queue_losses(samples).request
    mean_mbps = np.nan_to_num(divide(queues["requested_bits"], queues["busy_s"])) / 1e6
    if not mean_mbps.any():  # format 1
        return ""
    typical_mbps = float(np.average(mean_mbps, weights=weights))
    advice = "Requests stay below their cap, so lower traffic.drain_s"
    if typical_mbps >= AT_CAP * traffic.cap_mbps:
        advice = "Requests are at their cap, so raise traffic.cap_mbps"
    elif typical_mbps <= ONE_STEP * traffic.step_mbps:
        advice = "The queues seldom request more than one step, so raise traffic.step_mbps"
    return f"{advice}. Do so gradually, as a request that its links cannot carry gets nothing."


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


def _main_cause(samples: Samples, lost: dict[str, float]) -> str | None:
    scenario = samples.scenario
    if is_unbounded(scenario):  # the demand of full buffers is what the access links have room for
        if scenario.backhaul.band == "shared" or not samples.sums["demand_bps"].any():
            return None
        if share(samples, "demand_bps", WITH) >= MOST:
            return ACCESS
    cause = max(lost, key=lost.__getitem__)
    offered_bits = samples.sums["offered_bps"].sum() * scenario.run.slot_s
    return cause if lost[cause] > ROUNDING * offered_bits else None


def _backhaul_links_are_full(samples: Samples) -> bool:
    """Whether the top of the rate table leaves them no room for more, or for one more user."""
    scenario = samples.scenario
    if share(samples, "link_bps", "link_bps_near_top") > AT_TOP_RATE:
        return True
    link_bps = float(np.nan_to_num(share(samples, "served_saps", "backhaul_bps")))
    if scenario.service.model == "per-user":
        link_bps += share(samples, "requesting_users", "demand_bps")
    return link_bps > top_backhaul_bps(scenario) * share(samples, "slots", "time_share")


def _both_hops_limit(samples: Samples, cause: str, lost: dict[str, float]) -> bool:
    """Whether the other hop has no room for what relieving this one would let through.

    Outside `whole-sap` service, a SAP requests only what it can pass on, and at most the top rate
    of the table. So a backhaul that is full may refuse little.
    """
    if samples.scenario.service.model == "whole-sap" or cause not in (REJECTED, ACCESS):
        return False
    if cause == ACCESS and _backhaul_links_are_full(samples):
        return True
    smaller, larger = sorted((lost[REJECTED], lost[ACCESS]))
    return not is_unbounded(samples.scenario) and smaller >= BOTH_HOPS * (smaller + larger)


def main_limit(policy: str, samples: Samples) -> Limit | None:
    """The cause that lost the most; None if nothing was lost, or if the traces do not tell."""
    lost = losses(samples)
    cause = _main_cause(samples, lost)
    if cause is None:
        return None
    total = sum(lost.values())
    lost_share = float(divide(lost[cause], total))
    if cause == REJECTED and not admits_what_fits(policy):
        return Limit(NOT_CHOSEN, CAUSES[NOT_CHOSEN].words, lost_share)
    if cause == REJECTED and is_collapsing(policy, samples):
        return Limit(cause, "all-or-nothing admission on the backhaul", lost_share)
    if _both_hops_limit(samples, cause, lost):
        return Limit(
            cause,
            "the backhaul and the access links together",
            float(divide(lost[REJECTED] + lost[ACCESS], total)),
            "Relieving only one of them may gain little.",
        )
    words = CAUSES[cause].words
    if is_unbounded(samples.scenario) and samples.scenario.macro.serves_users:
        words += ", for the users on SAPs"  # the macro station's are never short of demand either
    return Limit(cause, words, lost_share, _advice(cause, samples))
