"""Admission by degrees: each link has a ladder of rates, and is given one rung of it.

Rung 0 is no service, so a ladder with one more rung is the paper's yes or no. The kernels change
`links.targets` and `links.alone` to follow the rungs, and need links of their own to do so.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.admission.removal import relax_for_removal, starting_uplink
from hetnet_sim.kernels.arrays import largest, rescale, take, total, without
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.precoding.feasibility import (
    FEASIBLE,
    ROUNDING,
    UNDECIDED,
    Selection,
    fits,
    least_power,
)
from hetnet_sim.kernels.precoding.links import Links, antenna_load
from hetnet_sim.kernels.precoding.marginal_costs import entry_cost, marginals
from hetnet_sim.units import Floats, Ints

PRECISION = 0.1  # of the power solves; the error is about its square
TRIES = 3  # failed steps up after which the search ends
FAR = 4.0  # a link that gets less than 1 / FAR of its target steps down many rungs at once
STRIDE = 1.5  # a step up passes the rungs that raise 1 + SINR by less, while power is plentiful


class RateLevels(NamedTuple):
    sinr: Floats  # (N, rungs), rising along each row from 0
    utility: Floats  # (N, rungs) what a policy seeks the largest sum of
    top_levels: Ints  # (N,) each link's highest rung


class LevelChoice(NamedTuple):
    """Where each of the N links stands. Both arrays are changed in place."""

    levels: Ints
    unit_uplink: Floats  # uplink power for each unit of SINR, kept as a warm start


@step
def set_level(links: Links, rate_levels: RateLevels, levels: Ints, link: int, level: int) -> None:
    levels[link], links.targets[link] = level, rate_levels.sinr[link, level]
    links.alone[link] = links.targets[link] / links.strength[link] if level else 0.0


@step
def highest_level_within(rate_levels: RateLevels, link: int, sinr: float) -> int:
    """The highest rung that this SINR serves."""
    level = rate_levels.top_levels[link]
    while level and not rate_levels.sinr[link, level] <= sinr * ROUNDING:
        level -= 1
    return level


@step
def set_levels(links: Links, rate_levels: RateLevels, levels: Ints) -> None:
    """Take up these rungs, less any that a link could not reach with the hub to itself."""
    for link in range(len(levels)):
        reach = highest_level_within(rate_levels, link, links.budget * links.strength[link])
        set_level(links, rate_levels, levels, link, min(levels[link], reach))


@step
def active_links(links: Links, choice: LevelChoice) -> tuple[Ints, Floats]:
    """The links above rung 0, and a guess at their uplink powers."""
    members, uplink, n = np.empty(len(choice.levels), np.int64), np.empty(len(choice.levels)), 0
    for link in range(len(choice.levels)):
        if choice.levels[link]:
            guess = min(choice.unit_uplink[link] * links.targets[link], links.budget)
            members[n], uplink[n] = link, max(guess, links.alone[link])
            n += 1
    return members[:n], uplink[:n]


@step
def store_warm_start(links: Links, choice: LevelChoice, members: Ints, uplink: Floats) -> None:
    for i in range(len(members)):
        choice.unit_uplink[members[i]] = uplink[i] / links.targets[members[i]]


@step
def _below(rate_levels: RateLevels, link: int, level: int) -> int:
    """The next rung down that needs less SINR. A rate table can give several rungs one target."""
    lower = level - 1
    while lower and rate_levels.sinr[link, lower] >= rate_levels.sinr[link, level]:
        lower -= 1
    return lower


@kernel
def step_down_by_gap(links: Links, rate_levels: RateLevels, choice: LevelChoice) -> Selection:
    """Algorithm 1 or 2, with removal generalised: the link with the largest gap ν steps down."""
    levels = choice.levels
    set_levels(links, rate_levels, levels)
    members = active_links(links, choice)[0]
    uplink = starting_uplink(links, members)
    duals, downlink = np.ones(len(members)), np.zeros(len(members))
    iterations, converged = 0, True
    while True:
        verdict, least = fits(links, members)
        if verdict == FEASIBLE:
            store_warm_start(links, choice, members, least)
            return Selection(members, least, iterations, converged)
        used, done = relax_for_removal(links, members, uplink, duals, downlink)
        iterations += used
        converged = converged and done and verdict != UNDECIDED
        worst = largest(duals)
        for i in range(len(members)):
            link, old = members[i], links.targets[members[i]]
            level = _below(rate_levels, link, levels[link]) if i == worst else levels[link]
            if duals[i] > FAR:  # halfway, in dB, to what the relaxation gives it
                level = min(
                    level, highest_level_within(rate_levels, link, old / np.sqrt(duals[i])) + 1
                )
            set_level(links, rate_levels, levels, link, level)
            duals[i] *= links.targets[link] / old
        if not levels[members[worst]]:
            members, uplink = without(members, worst), without(uplink, worst)
            duals, downlink = without(duals, worst), without(downlink, worst)
        if len(members):
            rescale(uplink, links.budget)
            rescale(duals, total(duals) / min(duals[largest(duals)], 1.0))


@kernel
def step_down_by_cost(links: Links, rate_levels: RateLevels, choice: LevelChoice) -> Selection:
    """Until the rest fit, take the step down that saves the most uplink power for its worth."""
    levels, steps = choice.levels, 0
    set_levels(links, rate_levels, levels)
    while True:
        members, uplink = active_links(links, choice)
        floor = take(links.alone, members)
        verdict = least_power(links, members, uplink, floor, links.budget, PRECISION)
        if verdict == FEASIBLE:
            store_warm_start(links, choice, members, uplink)
            return Selection(members, uplink, steps, verdict == FEASIBLE)
        if total(uplink) > links.budget:
            rescale(uplink, links.budget)
        store_warm_start(links, choice, members, uplink)
        best, chosen, lower = -1.0, members[0], 0
        for i in range(len(members)):
            link, level = members[i], levels[members[i]]
            down = _below(rate_levels, link, level)
            saved = max(uplink[i], floor[i]) * (
                1.0 - rate_levels.sinr[link, down] / links.targets[link]
            )
            merit = saved / (rate_levels.utility[link, level] - rate_levels.utility[link, down])
            if merit > best:
                best, chosen, lower = merit, link, down
        set_level(links, rate_levels, levels, chosen, lower)
        steps += 1


@step
def _rank_steps_up(
    links: Links, rate_levels: RateLevels, levels: Ints, members: Ints, uplink: Floats, goals: Ints
) -> Floats:
    """Each link's best step up, in `goals`, and its worth for the power and antennas it takes."""
    count, spare = len(levels), links.budget * ROUNDING - total(uplink)
    state, merit, i = marginals(links, members, uplink, np.arange(count)), np.zeros(count), 0
    for link in range(count):
        old, gain, heard = links.targets[link], state.residual[link], state.heard[link]
        if levels[link]:  # take the link's own power out of what the marginals saw
            gain, heard = old / uplink[i], 0.0
            for j in range(len(members)):
                heard += state.beam_powers[j] * abs(state.mutual[i, j]) ** 2 * (1.0 + old) ** 2
            i += 1
        for level in range(levels[link] + 1, rate_levels.top_levels[link] + 1):
            new = rate_levels.sinr[link, level]
            cost = entry_cost(new, 1.0, gain, heard) - entry_cost(old, 1.0, gain, heard)
            if not cost <= spare:
                break
            share = cost / links.budget + (antenna_load(new) - antenna_load(old)) / links.antennas
            ratio = (
                rate_levels.utility[link, level] - rate_levels.utility[link, levels[link]]
            ) / share
            if ratio > merit[link] or (1.0 + new < STRIDE * (1.0 + old) and cost * count < spare):
                merit[link], goals[link] = max(ratio, merit[link]), level
    return merit


@kernel
def step_up(
    links: Links, rate_levels: RateLevels, choice: LevelChoice, start: Selection
) -> Selection:
    """From a feasible start, take the best step up for as long as one passes the exact test."""
    levels, goals, steps = choice.levels, np.zeros(len(choice.levels), np.int64), start.iterations
    members, uplink, verdict = start.members, start.uplink, FEASIBLE
    while verdict == FEASIBLE:
        merit, verdict = (
            _rank_steps_up(links, rate_levels, levels, members, uplink, goals),
            UNDECIDED,
        )
        for _ in range(min(TRIES, len(merit))):
            link = largest(merit)
            if not merit[link] > 0.0:
                break
            before, merit[link] = levels[link], 0.0
            set_level(links, rate_levels, levels, link, goals[link])
            more, powers = active_links(links, choice)
            verdict = least_power(links, more, powers, np.zeros(len(more)), links.budget, PRECISION)
            if verdict == FEASIBLE:
                members, uplink, steps = more, powers, steps + 1
                store_warm_start(links, choice, members, uplink)
                break
            set_level(links, rate_levels, levels, link, before)
    return Selection(members, uplink, steps, start.converged)
