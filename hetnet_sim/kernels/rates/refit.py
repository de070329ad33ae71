"""A cached plan of rate levels, fitted to each slot's channel by a few steps down and up."""

import numpy as np

from hetnet_sim.kernels.arrays import largest, squared, take, total
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.precoding.links import Links, finite_links
from hetnet_sim.kernels.precoding.mmse import beams_and_gains, rows
from hetnet_sim.kernels.precoding.powers import exact_powers
from hetnet_sim.kernels.precoding.transmit import BUDGET_SLACK, Precoding, ServedLinks
from hetnet_sim.kernels.rates.local_search import count_below_top, local_search
from hetnet_sim.kernels.rates.rate_levels import LevelChoice, RateLevels, active_links, set_levels
from hetnet_sim.units import Complexes, Floats, Ints

MOVES = 2  # of the local search, in a slot that does not pause it
LONGEST_PAUSE = 15  # slots


class SearchPause:
    """How long a policy goes without its costlier search, which it runs only while that helps."""

    state_fields = ("slots_left", "length")

    def __init__(self) -> None:
        self.slots_left = 0
        self.length = 0  # of the last pause


@step
def next_pause(slots_left: int, length: int, helped: bool, longest: int) -> tuple[int, int]:
    """The two fields of a `SearchPause`, one slot later.

    After a search that helped, a pause is a quarter as long as the last. Else it is a slot longer.
    """
    if slots_left:
        return slots_left - 1, length
    new_length = min(length // 4 if helped else length + 1, longest)
    return new_length, new_length


@kernel
def shortlist(channels: Complexes, needs: Floats, planned: Floats, reserves: int) -> Ints:
    """The links that one slot considers, among those with a positive SINR in `needs` (N,).

    They are those with a positive entry in `planned` (N,), and then up to `reserves` others in
    falling order of ‖h‖² / need.
    """
    merit = np.zeros(len(needs))
    chosen = np.empty(len(needs), np.int64)
    count = 0
    for link in range(len(needs)):
        if needs[link] > 0.0:
            for m in range(channels.shape[1]):
                merit[link] += squared(channels[link, m]) / needs[link]
            if planned[link] > 0.0 and merit[link] > 0.0:
                chosen[count] = link
                merit[link] = 0.0
                count += 1
    for _ in range(reserves):
        link = largest(merit)
        if not merit[link] > 0.0:
            break
        chosen[count] = link
        merit[link] = 0.0
        count += 1
    return chosen[:count]


@step
def _rows_of(rate_levels: RateLevels, listed: Ints) -> RateLevels:
    """The levels of the listed links."""
    shape = (len(listed), rate_levels.sinr.shape[1])
    part = RateLevels(np.empty(shape), np.empty(shape), np.empty(len(listed), np.int64))
    for i, link in enumerate(listed):
        part.top_levels[i] = rate_levels.top_levels[link]
        for level in range(part.top_levels[i] + 1):
            part.sinr[i, level] = rate_levels.sinr[link, level]
            part.utility[i, level] = rate_levels.utility[link, level]
    return part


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


def refit(
    channels: Complexes,
    budget: float,
    noise: float,
    rate_levels: RateLevels,
    reserves: int,
    utility: Floats,
    unit_uplink: Floats,
    pause: SearchPause,
) -> Precoding:
    """Powers and beams for the `channels` (T, N, M) of T slots.

    `utility` (N,) is that of each link's present level, which still identifies a level when the
    list of levels has changed. `unit_uplink` is as in `LevelChoice`. Each slot starts from these
    two and leaves its own in their place, since a direct ray or a correlation lasts. It also
    considers up to `reserves` links that are off.
    """
    powers = np.zeros(channels.shape[:2])
    beams = np.zeros(channels.shape, complex)
    pause.slots_left, pause.length = _refit(
        channels, budget, noise, rate_levels, reserves, utility, unit_uplink, pause.slots_left,
        pause.length, powers, beams,
    )  # fmt: skip
    return Precoding(powers, beams)


@kernel
def _refit(
    channels: Complexes,
    budget: float,
    noise: float,
    rate_levels: RateLevels,
    reserves: int,
    utility: Floats,
    unit_uplink: Floats,
    pause_left: int,
    pause_length: int,
    powers: Floats,
    beams: Complexes,
) -> tuple[int, int]:
    """Fill in `powers` and `beams` for the links that are served, and return the new pause."""
    lowest_sinr = np.zeros(len(utility))
    for link in range(len(utility)):
        lowest_sinr[link] = rate_levels.sinr[link, 1] if rate_levels.top_levels[link] else 0.0
    for slot in range(len(channels)):
        # From here on, links are numbered by their place in the shortlist.
        listed = shortlist(channels[slot], lowest_sinr, utility, reserves)
        n = len(listed)
        listed_channels = rows(channels[slot], listed)
        links = finite_links(listed_channels, np.zeros(n), budget, np.full(n, noise), np.ones(n))
        part = _rows_of(rate_levels, listed)
        levels = _levels_up_to(part, take(utility, listed))
        choice = LevelChoice(levels, take(unit_uplink, listed))
        set_levels(links, part, levels)

        # If no link could step up, the cached uplink powers may do as they are.
        members, uplink = active_links(links, choice)
        if count_below_top(links, part, levels):
            members = members[:0]
        served = _serve_all_or_none(links, members, uplink)
        if not len(served.members):
            found, helped = local_search(links, part, choice, 0 if pause_left else MOVES)
            # The more links are below their top level, the more a search may find.
            below_top = max(count_below_top(links, part, levels), 1)
            longest = min(2 * len(found.members) // below_top, LONGEST_PAUSE)
            pause_left, pause_length = next_pause(pause_left, pause_length, helped, longest)
            served = _serve_all_or_none(links, found.members, found.uplink)

        for i, link in enumerate(listed):
            utility[link] = part.utility[i, levels[i]]
            unit_uplink[link] = choice.unit_uplink[i]
        for i in range(len(served.members)):
            link = listed[served.members[i]]
            powers[slot, link] = served.powers[i]
            for m in range(links.antennas):
                beams[slot, link, m] = served.beams[i, m]
    return pause_left, pause_length
