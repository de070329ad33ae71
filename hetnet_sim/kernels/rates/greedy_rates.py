"""`greedy` where rates can be chosen, for one array or for all the sectors of a hop at once."""

import numpy as np

from hetnet_sim.kernels.bare import Bare
from hetnet_sim.kernels.jit import TRUE, kernel
from hetnet_sim.kernels.precoding.feasibility import FEASIBLE, Selection, least_power
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.kernels.precoding.transmit import Precoding, fit_by_shedding
from hetnet_sim.kernels.rates.elastic import SINR_BACKOFF, allocate_from_either, equal_powers
from hetnet_sim.kernels.rates.local_search import local_search
from hetnet_sim.kernels.rates.rate_levels import (
    PRECISION,
    LevelChoice,
    RateLevels,
    active_links,
    set_levels,
)
from hetnet_sim.kernels.rates.sectors import (
    Sectors,
    best_candidates,
    level_weights,
    levels_of,
    listed_links,
    write_served,
)
from hetnet_sim.kernels.rates.water_filling import RateBounds, bounds_of
from hetnet_sim.kernels.rates.zero_forcing import select_by_rate
from hetnet_sim.units import Floats, Ints

GREEDY_MOVES = 2  # of the local search
POWER_PRECISION = 1e-4
AMPLE = 0.5  # of the budget; steps up never stop short of levels that all fit within it


@kernel
def usable_links(links: Links, bounds: RateBounds) -> Ints:
    """The links that request a rate, and could pass their floor with the array to themselves."""
    usable = np.empty(len(bounds.caps), np.int64)
    count = 0
    for i in range(len(usable)):
        snr = links.strength[i] * links.budget
        usable[count] = i
        count += bounds.caps[i] > 0.0 and snr > max(bounds.floors[i], 1e-12)
    return usable[:count]


@kernel
def greedy_elastic(links: Links, bounds: RateBounds) -> Selection:
    """Water-filling from greedy zero-forcing, and from all links at once.

    Zero-forcing suits high rates. At low ones, MMSE beams serve more links than antennas.
    """
    everyone = equal_powers(links, usable_links(links, bounds))
    return allocate_from_either(links, bounds, select_by_rate(links, bounds), everyone)


@kernel
def greedy_levels(links: Links, rate_levels: RateLevels) -> Selection:
    """Local search, starting with no link served; or all top levels at once, if they fit easily."""
    count = len(rate_levels.top_levels)
    highest = LevelChoice(rate_levels.top_levels.copy(), np.zeros(count))
    set_levels(links, rate_levels, highest.levels)
    members, uplink = active_links(links, highest)
    floor = np.zeros(len(members))
    if least_power(links, members, uplink, floor, AMPLE * links.budget, PRECISION) == FEASIBLE:
        return Selection(members, uplink, len(members), TRUE)
    choice = LevelChoice(np.zeros(count, np.int64), np.zeros(count))
    return local_search(links, rate_levels, choice, GREEDY_MOVES).selection


@kernel
def serve_rates(links: Links, chosen: Selection, listed: Ints, out: Precoding) -> None:
    """Enter the beams and powers for SINRs that were chosen freely, in the first slot of `out`."""
    write_served(fit_by_shedding(links, chosen.members, chosen.uplink), listed, 0, out)


@kernel
def serve_levels(
    links: Links, rate_levels: RateLevels, chosen: Selection, listed: Ints, out: Precoding
) -> None:
    """The same for chosen levels at least power, or for one link alone if that has more utility.

    Steps up or down can end among many low levels where a single high one carries more.
    """
    sinr, utility, top_levels = rate_levels
    to_beat = 0.0
    for link in chosen.members:
        level = top_levels[link]
        while level and sinr[link, level] > links.targets[link]:
            level -= 1
        to_beat += utility[link, level]
    best_link = -1
    best_sinr = 0.0
    for link in range(len(top_levels)):
        reach = links.strength[link] * links.budget * SINR_BACKOFF
        for level in range(1, top_levels[link] + 1):
            if sinr[link, level] <= reach and utility[link, level] > to_beat:
                to_beat = utility[link, level]
                best_link = link
                best_sinr = sinr[link, level]
    if best_link >= 0:
        links.targets[best_link] = best_sinr
        links.alone[best_link] = best_sinr / links.strength[best_link]
        chosen = Selection(np.full(1, best_link), np.full(1, links.alone[best_link]), 0, TRUE)
    floor = np.zeros(len(chosen.members))
    least_power(links, chosen.members, chosen.uplink, floor, links.budget, POWER_PRECISION)
    serve_rates(links, chosen, listed, out)


@kernel
def greedy_elastic_by_sector(
    bare_sectors: Bare, bare_bounds: Bare, candidates: int, bare_out: Bare
) -> tuple[int, bool]:
    """Decide one slot among each sector's best `candidates`, and fill in the `Precoding`.

    Returns the iterations of all sectors, and whether all converged.
    """
    sectors = Sectors(*bare_sectors)
    bounds = RateBounds(*bare_bounds)
    out = Precoding(*bare_out)
    iterations = 0
    converged = True
    for b in range(len(sectors.ends)):
        listed = best_candidates(sectors, b, bounds.caps, bounds.weights, candidates)
        if len(listed):
            links = listed_links(sectors, 0, listed, bounds.caps)
            chosen = greedy_elastic(links, bounds_of(bounds, listed))
            serve_rates(links, chosen, listed, out)
            iterations += chosen.iterations
            converged = converged and chosen.converged
    return iterations, converged


@kernel
def greedy_levels_by_sector(
    bare_sectors: Bare, bare_levels: Bare, targets: Floats, candidates: int, bare_out: Bare
) -> tuple[int, bool]:
    """The same for levels. `targets` (N,) are the SINRs of the top ones."""
    sectors = Sectors(*bare_sectors)
    rate_levels = RateLevels(*bare_levels)
    out = Precoding(*bare_out)
    weights = level_weights(rate_levels)
    iterations = 0
    converged = True
    for b in range(len(sectors.ends)):
        listed = best_candidates(sectors, b, targets, weights, candidates)
        if len(listed):
            links = listed_links(sectors, 0, listed, targets)
            own_levels = levels_of(rate_levels, listed)
            chosen = greedy_levels(links, own_levels)
            serve_levels(links, own_levels, chosen, listed, out)
            iterations += chosen.iterations
            converged = converged and chosen.converged
    return iterations, converged
