"""Whether the backhaul, the access links or both hold the traffic back.

There are two kinds of evidence: where the traffic was lost, and the rough estimates of `headroom`
for what each hop could carry on its own. One hop is named alone only if they agree.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.studies.diagnostics.notes import share
from hetnet_sim.studies.statistics.estimators import WITH
from hetnet_sim.studies.statistics.headroom import top_bps
from hetnet_sim.studies.statistics.samples import Samples

BOTH_HOPS = 0.2  # of what the two lose; the least that the other hop loses if it is a limit too
AT_TOP_RATE = 0.25  # of the backhaul's bits; if more go at the top rate, its links are full
# The other hop has room if it could carry this share of the loss, or this much more than it does.
ROOM_FOR_LOSS = 0.2
ROOM_TO_GROW = 0.25
FAR_WEAKER = 0.25  # a hop that could carry under this share of the other's is a limit too
AMPLE = 2.0  # times what the other hop could carry; a hop with this much room is no limit yet
NEARLY_ENOUGH = 0.75  # of the access links' room for full buffers; see `_both_hops_limit`
# The backhaul is clearly not the limit if it could carry this share of what the access links
# could, or this many times what was delivered.
AS_STRONG = 0.8
PLENTY = 4.0


class Limiting(Enum):
    AS_LOST = auto()  # the hop that lost the most
    BACKHAUL = auto()  # whichever hop lost the most
    BOTH = auto()
    UNCLEAR = auto()


class HopBits(NamedTuple):
    """Bits over the whole run."""

    backhaul: float
    access: float


class _Evidence(NamedTuple):
    lost: HopBits
    alone: HopBits  # what each could have carried on its own; NaN if the traces do not tell
    carried: float


def _top_link_bps(samples: Samples) -> float:
    """The most that the rate table lets one backhaul link carry, in its share of the time."""
    scenario = samples.scenario
    return top_bps(scenario, scenario.backhaul) * share(samples, "slots", "time_share")


def _backhaul_links_are_full(samples: Samples) -> bool:
    """Whether the top of the rate table leaves them no room for more, or for one more user."""
    scenario = samples.scenario
    if share(samples, "link_bps", "link_bps_near_top") > AT_TOP_RATE:
        return True
    sent_bps = float(np.nan_to_num(share(samples, "served_saps", "backhaul_bps")))
    if scenario.service.model == "per-user":
        user_bps = share(samples, "requesting_users", "demand_bps")
        has_more_users = samples.user_count > samples.saps
        sent_bps = sent_bps + user_bps if has_more_users else max(sent_bps, user_bps)
    return sent_bps > _top_link_bps(samples)


def _has_no_room(alone_bits: float, lost_bits: float, bits: _Evidence) -> bool:
    """Whether a hop that could carry `alone_bits` has little room for the other's `lost_bits`."""
    room_bits = alone_bits - bits.carried
    is_far_weaker = alone_bits < FAR_WEAKER * max(bits.alone)
    could_grow = room_bits > ROOM_TO_GROW * bits.carried and not is_far_weaker
    return room_bits <= ROOM_FOR_LOSS * lost_bits and not could_grow


def _only_access_has_room(bits: _Evidence) -> bool:
    """Whether the backhaul must be relieved first, whichever hop turned the traffic away.

    Outside `whole-sap` service the access links are planned first, so they refuse their part of an
    overload although the backhaul could not have brought it either.
    """
    backhaul, access = bits.alone
    is_full = backhaul <= max((1 + ROOM_TO_GROW) * bits.carried, FAR_WEAKER * access)
    return is_full and access > AMPLE * max(backhaul, bits.carried)


def _both_hops_limit(samples: Samples, access_lost_most: bool, bits: _Evidence) -> bool:
    """Whether the other hop has no room for what relieving this one would let through.

    A SAP requests only what it can pass on, and at most the top rate of the table. So a backhaul
    that is full may refuse little.
    """
    unbounded = is_unbounded(samples.scenario)
    lost_bits = math.inf if unbounded else bits.lost.access
    if access_lost_most and (
        _backhaul_links_are_full(samples) or _has_no_room(bits.alone.backhaul, lost_bits, bits)
    ):
        return True
    if unbounded:  # a better backhaul could only bring the rest of the room
        return not access_lost_most and share(samples, "demand_bps", WITH) >= NEARLY_ENOUGH
    return min(bits.lost) >= BOTH_HOPS * sum(bits.lost)


def limiting_hop(samples: Samples, access_lost_most: bool, lost: HopBits) -> Limiting:
    """For a run whose largest loss is the access links', or else what the backhaul refused."""
    slot_s = samples.scenario.run.slot_s
    carried, backhaul, access = (
        float(samples.sums[name].sum()) * slot_s
        for name in (WITH, "backhaul_alone_bps", "access_alone_bps")
    )
    bits = _Evidence(lost, HopBits(backhaul, access), carried)
    if samples.scenario.service.model == "whole-sap":  # what the access links lose had arrived
        # Where a SAP's demand is above the rate table, only the all-or-nothing rule can give way.
        is_above_table = share(samples, "requesting_saps", "demand_bps") > _top_link_bps(samples)
        if access_lost_most or is_above_table:
            return Limiting.AS_LOST
        is_both = _has_no_room(access, lost.backhaul, bits)
        return Limiting.BOTH if is_both else Limiting.AS_LOST
    if _both_hops_limit(samples, access_lost_most, bits):
        return Limiting.BACKHAUL if _only_access_has_room(bits) else Limiting.BOTH
    if access_lost_most and backhaul < min(AS_STRONG * access, PLENTY * carried):
        return Limiting.UNCLEAR
    return Limiting.AS_LOST
