"""Fills the band again where too much of it brought no finished rate level.

Under `per-user` service, all sub-bands but the last are filled as if any rate would do. But part
of a level is of no use, and in an overload that goes wrong in two ways.

- A policy prefers fresh receivers, which can fill a sub-band, to those that lack only a little. So
  the band is filled again for only as many levels as it has room for.
- Levels that each take over half of the time leave the rest idle, since no receiver can have two
  streams at once. So more are taken, and each sub-band is offered to those who lack the most time.
"""

from collections.abc import Callable

import numpy as np

from hetnet_sim.engine.mac.cut_search import WORTHWHILE, Pause
from hetnet_sim.engine.mac.requests import LevelRequest
from hetnet_sim.engine.mac.subbands import Proposal
from hetnet_sim.units import Floats, Ints

TOLERATED = 0.08  # the share of the granted bits that may be of no use
MUCH_IDLE = 0.2  # of the band
MOST_REFILLS = 3

# Schedules a part of the slot's request. With the sectors' numbers of streams (B,), it offers each
# sub-band to only so many receivers.
Refill = Callable[[LevelRequest, Ints | None], Proposal]


def _streams_used(proposal: Proposal, sectors: Ints) -> Floats:
    """(plans, B) the links of each sector in each plan."""
    is_sent = proposal.plans.rates[: proposal.plan_count] > 0
    return (1.0 * is_sent) @ np.eye(sectors.max() + 1)[sectors]


def _next_levels(request: LevelRequest, rates: Floats) -> Floats:
    """(N,) the first level above each of these rates; infinite if there is none."""
    levels = request.level_rates
    return np.where(levels > rates[:, None], levels, np.inf).min(axis=1)


def _raised(
    request: LevelRequest, rates: Floats, merits: Floats, room: Floats, sectors: Ints
) -> Floats:
    """(N,) the `rates`, with a level more for receivers of any merit, the best first.

    Each sector adds at most its `room` (B,) in bit/s.
    """
    goals = rates.copy()
    room = room.copy()
    next_rates = _next_levels(request, rates)
    for link in np.argsort(-merits, kind="stable")[: np.count_nonzero(merits > 0)]:
        step = next_rates[link] - rates[link]
        if step <= room[sectors[link]]:
            room[sectors[link]] -= step
            goals[link] = next_rates[link]
    return goals


def _finish_levels(
    request: LevelRequest, first: Proposal, refill: Refill, sectors: Ints
) -> Proposal:
    """Aim for as many of the begun levels as the unused bits would pay for in full."""
    best = latest = first
    for _ in range(MOST_REFILLS):
        unused = latest.granted - latest.rates
        done = unused / (_next_levels(request, latest.rates) - latest.rates)
        room = np.bincount(sectors, unused).astype(float)
        goals = _raised(request, latest.rates, done, room, sectors)
        if not goals.sum() > WORTHWHILE * best.carried_bps:
            break
        latest = refill(request.up_to(goals), None)
        best = latest if latest.utility > best.utility else best
    return best


def _use_idle_time(
    request: LevelRequest, first: Proposal, refill: Refill, sectors: Ints, link_bps: Floats
) -> Proposal:
    """Aim for as many further levels as the idle time would carry at the same pace."""
    used = _streams_used(first, sectors)
    busy_shares = first.plans.shares[: first.plan_count] @ (used > 0)
    carried = np.bincount(sectors, first.rates)
    room = carried * (1 / np.maximum(busy_shares, MUCH_IDLE) - 1)
    merits = link_bps * (_next_levels(request, first.rates) <= link_bps)
    goals = _raised(request, first.rates, merits, room, sectors)
    if not goals.sum() > WORTHWHILE * first.carried_bps:
        return first
    spread = refill(request.up_to(goals), np.maximum(used.max(axis=0), 1).astype(np.int64))
    return spread if spread.utility > first.utility else first


class LevelRefill:
    """Tries less often for as long as filling again does not help."""

    state_fields = ("pause",)

    def __init__(self) -> None:
        self.pause = Pause()

    def best_proposal(
        self, first: Proposal, refill: Refill, sectors: Ints, link_bps: Floats
    ) -> Proposal:
        """`first` is for the whole request. `link_bps` (N,) is what each link carries alone."""
        request = first.request
        if not isinstance(request, LevelRequest):
            return first
        is_wasteful = first.carried_bps < (1 - TOLERATED) * first.granted.sum()
        count = first.plan_count
        busy_share = first.plans.shares[:count] @ first.plans.rates[:count].any(axis=1)
        is_idle = busy_share < 1 - MUCH_IDLE
        if not ((is_wasteful or is_idle) and self.pause.is_over()):
            return first
        best = first
        if is_wasteful:
            best = _finish_levels(request, best, refill, sectors)
        best = _use_idle_time(request, best, refill, sectors, link_bps)
        self.pause.restart(keep_trying=best.utility > WORTHWHILE * first.utility)
        return best
