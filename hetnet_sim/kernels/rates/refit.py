"""A cached plan, fitted to each slot's channel by a few steps down and up."""

import numpy as np

from hetnet_sim.kernels.arrays import largest, squared, take, total
from hetnet_sim.kernels.jit import inlined, kernel, step
from hetnet_sim.kernels.precoding.links import Links, finite_links
from hetnet_sim.kernels.precoding.mmse import beams_and_gains, rows
from hetnet_sim.kernels.precoding.powers import exact_powers
from hetnet_sim.kernels.precoding.transmit import BUDGET_SLACK
from hetnet_sim.kernels.rates.local_search import below_top, local_search
from hetnet_sim.kernels.rates.rate_levels import LevelChoice, RateLevels, active_links, set_levels
from hetnet_sim.units import Complexes, Floats, Ints

RESERVES = 2  # for each antenna: the most links from outside the plan that a slot considers
MOVES, LONGEST_WAIT = 2, 15


@kernel
def keep_pace(pace: Ints, gained: bool, longest: int) -> None:
    """Search harder only while it pays. `pace` is the slots left to wait, and the last wait."""
    if pace[0]:
        pace[0] -= 1
    else:
        pace[0] = pace[1] = min(pace[1] // 4 if gained else pace[1] + 1, longest)


@kernel
def shortlist(channels: Complexes, needs: Floats, planned: Floats, reserves: int) -> Ints:
    """Of the links with a need: those in the plan, and the reserves that are strongest for it."""
    merit, chosen, count = np.zeros(len(needs)), np.empty(len(needs), np.int64), 0
    for link in range(len(needs)):
        if needs[link] > 0.0:
            for m in range(channels.shape[1]):
                merit[link] += squared(channels[link, m]) / needs[link]
            if planned[link] > 0.0 and merit[link] > 0.0:
                chosen[count], merit[link], count = link, 0.0, count + 1
    for _ in range(reserves):
        link = largest(merit)
        if not merit[link] > 0.0:
            break
        chosen[count], merit[link], count = link, 0.0, count + 1
    return chosen[:count]


@step
def _part(
    rate_levels: RateLevels, planned_utility: Floats, chosen: Ints
) -> tuple[RateLevels, Ints]:
    """The ladders of these links, and the highest rung of each that is within its level."""
    shape = (len(chosen), rate_levels.sinr.shape[1])
    part = RateLevels(np.empty(shape), np.empty(shape), np.empty(len(chosen), np.int64))
    levels = np.zeros(len(chosen), np.int64)
    for i, link in enumerate(chosen):
        part.top_levels[i] = rate_levels.top_levels[link]
        for level in range(part.top_levels[i] + 1):
            part.sinr[i, level] = rate_levels.sinr[link, level]
            part.utility[i, level] = rate_levels.utility[link, level]
            if part.utility[i, level] <= planned_utility[link] * (1.0 + 1e-9):
                levels[i] = level
    return part, levels


@inlined
def _fit(
    links: Links, rate_levels: RateLevels, choice: LevelChoice, pace: Ints
) -> tuple[Ints, Floats, Complexes]:
    """The cached uplink powers will do if they serve all that is asked. Else the rungs move."""
    set_levels(links, rate_levels, choice.levels)
    members, uplink = active_links(links, choice)
    for attempt in range(1 if below_top(links, rate_levels, choice.levels) else 0, 2):
        if attempt:
            fitted, gained = local_search(links, rate_levels, choice, 0 if pace[0] else MOVES)
            members, uplink = fitted.members, fitted.uplink
            short = max(
                below_top(links, rate_levels, choice.levels), 1
            )  # the more, the more to find
            keep_pace(pace, gained, min(2 * len(members) // short, LONGEST_WAIT))
        if len(members):
            beams, gains = beams_and_gains(links, members, uplink)
            targets = take(links.targets, members)
            powers, exists = exact_powers(gains, targets, np.ones(len(members)))
            if exists and total(powers) <= links.budget * BUDGET_SLACK:
                return members, powers, beams
    return members[:0], np.empty(0), np.empty((0, links.antennas), np.complex128)


@kernel
def refit(
    channels: Complexes,
    budget: float,
    noise: float,
    rate_levels: RateLevels,
    planned_utility: Floats,
    unit_uplink: Floats,
    pace: Ints,
) -> tuple[Floats, Complexes]:
    """Powers (T, N) and beams (T, N, M), for the channels of T slots.

    `levels` holds the worth of each link's rung, and `unit_uplink` is as in `Climb`. Each slot
    starts from them and leaves its own in their place, as a direct ray or a correlation lasts.
    """
    powers, all_beams = np.zeros(channels.shape[:2]), np.zeros(channels.shape, np.complex128)
    needs = np.zeros(len(planned_utility))
    for link in range(len(needs)):
        needs[link] = rate_levels.sinr[link, 1] if rate_levels.top_levels[link] else 0.0
    for slot in range(len(channels)):
        chosen = shortlist(channels[slot], needs, planned_utility, RESERVES * channels.shape[2])
        n, (part, levels) = len(chosen), _part(rate_levels, planned_utility, chosen)
        choice, heard = LevelChoice(levels, take(unit_uplink, chosen)), rows(channels[slot], chosen)
        links = finite_links(heard, np.zeros(n), budget, np.full(n, noise), np.ones(n))
        members, sent, beams = _fit(links, part, choice, pace)
        for i, link in enumerate(chosen):
            planned_utility[link], unit_uplink[link] = (
                part.utility[i, levels[i]],
                choice.unit_uplink[i],
            )
        for i in range(len(members)):
            powers[slot, chosen[members[i]]] = sent[i]
            for m in range(links.antennas):
                all_beams[slot, chosen[members[i]], m] = beams[i, m]
    return powers, all_beams
