"""A cached plan of rate levels, fitted to each slot's channel by a few steps down and up."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import largest, take, total
from hetnet_sim.kernels.bare import Bare
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.kernels.precoding.mmse import beams_and_gains
from hetnet_sim.kernels.precoding.powers import exact_powers
from hetnet_sim.kernels.precoding.transmit import BUDGET_SLACK, Precoding, ServedLinks
from hetnet_sim.kernels.rates.local_search import count_below_top, local_search
from hetnet_sim.kernels.rates.rate_levels import LevelChoice, RateLevels, active_links, set_levels
from hetnet_sim.kernels.rates.sectors import (
    Sectors,
    levels_of,
    listed_links,
    members_of,
    strength_of,
    write_served,
)
from hetnet_sim.units import Floats, Ints

MOVES = 2  # of the local search, in a slot that does not pause it
LONGEST_PAUSE = 15  # slots


class SearchPauses(NamedTuple):
    """How long each of B sectors goes without its costlier search, which it runs while it helps."""

    slots_left: Ints  # (B,)
    lengths: Ints  # (B,) of the last pause


@step
def count_down(pauses: SearchPauses, b: int, helped: bool, longest: int) -> None:
    """Move sector b's pause on by one slot.

    After a search that helped, a pause is a quarter as long as the last. Else it is a slot longer.
    """
    if pauses.slots_left[b]:
        pauses.slots_left[b] -= 1
    else:
        pauses.lengths[b] = min(
            pauses.lengths[b] // 4 if helped else pauses.lengths[b] + 1, longest
        )
        pauses.slots_left[b] = pauses.lengths[b]


@step
def shortlist(
    sectors: Sectors, slot: int, members: Ints, needs: Floats, planned: Floats, reserves: int
) -> Ints:
    """The `members` that one slot considers, among those with a positive SINR in `needs` (N,).

    They are those with a positive entry in `planned` (N,), and then up to `reserves` others in
    falling order of ‖h‖² / noise / need.
    """
    merit = np.zeros(len(members))
    chosen = np.empty(len(members), np.int64)
    count = 0
    for i, link in enumerate(members):
        if needs[link] > 0.0:
            merit[i] = strength_of(sectors, slot, link) / needs[link]
            if planned[link] > 0.0 and merit[i] > 0.0:
                chosen[count] = link
                merit[i] = 0.0
                count += 1
    for _ in range(min(reserves, len(members))):
        i = largest(merit)
        if not merit[i] > 0.0:
            break
        chosen[count] = members[i]
        merit[i] = 0.0
        count += 1
    return chosen[:count]


@step
def _levels_up_to(rate_levels: RateLevels, utility: Floats) -> Ints:
    """Each link's highest level that has no more than this utility."""
    levels = np.zeros(len(utility), np.int64)
    for i in range(len(utility)):
        for level in range(rate_levels.top_levels[i] + 1):
            if rate_levels.utility[i, level] <= utility[i] * (1.0 + 1e-9):
                levels[i] = level
    return levels


@step
def _serve_all_or_none(links: Links, members: Ints, uplink: Floats) -> ServedLinks:
    """All the members, if the MMSE beams of these uplink powers serve them within the budget."""
    if len(members):
        beams, gains = beams_and_gains(links, members, uplink)
        powers, exists = exact_powers(gains, take(links.targets, members), np.ones(len(members)))
        if exists and total(powers) <= links.budget * BUDGET_SLACK:
            return ServedLinks(members, powers, beams)
    return ServedLinks(members[:0], np.empty(0), np.empty((0, links.antennas), np.complex128))


@kernel
def refit(
    bare_sectors: Bare,
    bare_levels: Bare,
    reserves: int,
    utility: Floats,
    unit_uplink: Floats,
    bare_pauses: Bare,
    bare_out: Bare,
) -> None:
    """Fill in the `Precoding` of the links that are served, in every sector and slot.

    `utility` (N,) is that of each link's present level, which still identifies a level when the
    list of levels has changed. `unit_uplink` is as in `LevelChoice`. Each slot starts from these
    two and leaves its own in their place, since a direct ray or a correlation lasts. It also
    considers up to `reserves` links that are off.
    """
    sectors = Sectors(*bare_sectors)
    rate_levels = RateLevels(*bare_levels)
    pauses = SearchPauses(*bare_pauses)
    out = Precoding(*bare_out)
    no_targets = np.zeros(len(utility))
    lowest_sinr = np.zeros(len(utility))
    for link in range(len(utility)):
        lowest_sinr[link] = rate_levels.sinr[link, 1] if rate_levels.top_levels[link] else 0.0
    for b in range(len(sectors.ends)):
        own = members_of(sectors, b)
        for slot in range(len(sectors.channels) if len(own) else 0):
            # From here on, links are numbered by their place in the shortlist.
            listed = shortlist(sectors, slot, own, lowest_sinr, utility, reserves)
            links = listed_links(sectors, slot, listed, no_targets)
            part = levels_of(rate_levels, listed)
            levels = _levels_up_to(part, take(utility, listed))
            choice = LevelChoice(levels, take(unit_uplink, listed))
            set_levels(links, part, levels)

            # If no link could step up, the cached uplink powers may do as they are.
            members, uplink = active_links(links, choice)
            if count_below_top(links, part, levels):
                members = members[:0]
            served = _serve_all_or_none(links, members, uplink)
            if not len(served.members):
                moves = 0 if pauses.slots_left[b] else MOVES
                found, helped = local_search(links, part, choice, moves)
                # The more links are below their top level, the more a search may find.
                below_top = max(count_below_top(links, part, levels), 1)
                longest = min(2 * len(found.members) // below_top, LONGEST_PAUSE)
                count_down(pauses, b, helped, longest)
                served = _serve_all_or_none(links, found.members, found.uplink)

            for i, link in enumerate(listed):
                utility[link] = part.utility[i, levels[i]]
                unit_uplink[link] = choice.unit_uplink[i]
            write_served(served, listed, slot, out)
