"""Admission with a choice of rates: each link has a list of rate levels, and is given one of them.

Level 0 is no service, so a list with one more level is the paper's yes or no. The aim is the
largest sum of the levels' utilities whose SINRs can all be met within the power budget.

The kernels here write the SINRs of the present levels into `links.targets` and `links.alone`, so
those arrays must belong to these links alone. All weights must be equal.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.admission.removal import relax_for_removal, restart, starting_uplink
from hetnet_sim.kernels.arrays import largest, rescale, squared, take, total, without
from hetnet_sim.kernels.jit import TRUE, kernel, step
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
FAR_SHORT = 4.0  # a link whose target is this many times its SINR steps down many levels at once
SMALL_STEP = 1.5  # while power is plentiful, a step up passes levels that raise 1 + SINR by less


class RateLevels(NamedTuple):
    """The levels of N links, in rows of L entries. Row i counts up to entry `top_levels[i]`."""

    sinr: Floats  # (N, L) that each level needs, rising along each row from 0
    utility: Floats  # (N, L) what a policy seeks the largest sum of, such as the rate
    top_levels: Ints  # (N,)


class LevelChoice(NamedTuple):
    """The present level of each of N links. Both arrays are changed in place."""

    levels: Ints
    unit_uplink: Floats  # uplink power for each unit of SINR, kept as a warm start


class ActiveLinks(NamedTuple):
    """The n links above level 0."""

    members: Ints
    uplink: Floats  # a positive guess at their uplink powers


@step
def set_level(links: Links, rate_levels: RateLevels, levels: Ints, link: int, level: int) -> None:
    """Put one link on a level, in `levels` and in `links`."""
    levels[link] = level
    links.targets[link] = rate_levels.sinr[link, level]
    links.alone[link] = links.targets[link] / links.strength[link] if level else 0.0


@step
def highest_level_within(rate_levels: RateLevels, link: int, sinr: float) -> int:
    """The link's highest level that needs no more than this SINR."""
    level = rate_levels.top_levels[link]
    while level and not rate_levels.sinr[link, level] <= sinr * ROUNDING:
        level -= 1
    return level


@step
def set_levels(links: Links, rate_levels: RateLevels, levels: Ints) -> None:
    """Put all links on `levels`, lowered to what each could reach with the array to itself."""
    for link in range(len(levels)):
        reachable = highest_level_within(rate_levels, link, links.budget * links.strength[link])
        set_level(links, rate_levels, levels, link, min(levels[link], reachable))


@step
def active_links(links: Links, choice: LevelChoice) -> ActiveLinks:
    """The links above level 0, with uplink powers from the warm start."""
    members = np.empty(len(choice.levels), np.int64)
    uplink = np.empty(len(choice.levels))
    count = 0
    for link in range(len(choice.levels)):
        if choice.levels[link]:
            guess = min(choice.unit_uplink[link] * links.targets[link], links.budget)
            members[count] = link
            uplink[count] = max(guess, links.alone[link])
            count += 1
    return ActiveLinks(members[:count], uplink[:count])


@step
def store_warm_start(links: Links, choice: LevelChoice, members: Ints, uplink: Floats) -> None:
    """Keep the members' uplink powers in `choice`, for `active_links` to start from."""
    for i in range(len(members)):
        choice.unit_uplink[members[i]] = uplink[i] / links.targets[members[i]]


@step
def _next_level_down(rate_levels: RateLevels, link: int, level: int) -> int:
    """The next level that needs less SINR. A rate table can give several levels one target."""
    lower = level - 1
    while lower and rate_levels.sinr[link, lower] >= rate_levels.sinr[link, level]:
        lower -= 1
    return lower


@kernel
def step_down_by_gap(links: Links, rate_levels: RateLevels, choice: LevelChoice) -> Selection:
    """Iterative removal by Algorithm 1 or 2, generalised to levels.

    Until the links fit, the one with the largest SINR gap ν steps down a level, and leaves at
    level 0. Links that are far short of their targets step down in the same round.
    """
    levels = choice.levels
    set_levels(links, rate_levels, levels)
    members = active_links(links, choice).members
    uplink = starting_uplink(links, members)
    duals = np.ones(len(members))
    downlink = np.zeros(len(members))
    iterations = 0
    converged = True
    while True:
        verdict, least = fits(links, members)
        if verdict == FEASIBLE:
            store_warm_start(links, choice, members, least)
            return Selection(members, least, iterations, converged)
        progress = relax_for_removal(links, members, uplink, duals, downlink)
        iterations += progress.iterations
        converged = converged and progress.converged and verdict != UNDECIDED
        worst = largest(duals)
        for i in range(len(members)):
            link = members[i]
            old_target = links.targets[link]
            level = levels[link]
            if i == worst:
                level = _next_level_down(rate_levels, link, level)
            if duals[i] > FAR_SHORT:
                halfway = old_target / np.sqrt(duals[i])  # in dB, to what the relaxation gives it
                level = min(level, highest_level_within(rate_levels, link, halfway) + 1)
            set_level(links, rate_levels, levels, link, level)
            duals[i] *= links.targets[link] / old_target
        if not levels[members[worst]]:
            members = without(members, worst)
            uplink = without(uplink, worst)
            duals = without(duals, worst)
            downlink = without(downlink, worst)
        restart(links.budget, uplink, duals)


@kernel
def step_down_by_cost(links: Links, rate_levels: RateLevels, choice: LevelChoice) -> Selection:
    """Until the links fit, take the step down that saves the most uplink power per utility lost."""
    levels = choice.levels
    set_levels(links, rate_levels, levels)
    steps = 0
    while True:
        members, uplink = active_links(links, choice)
        floor = take(links.alone, members)
        if least_power(links, members, uplink, floor, links.budget, PRECISION) == FEASIBLE:
            store_warm_start(links, choice, members, uplink)
            return Selection(members, uplink, steps, TRUE)
        if total(uplink) > links.budget:
            rescale(uplink, links.budget)
        store_warm_start(links, choice, members, uplink)
        best_merit = -1.0
        best_link = members[0]
        best_level = 0
        for i in range(len(members)):
            link = members[i]
            lower = _next_level_down(rate_levels, link, levels[link])
            share_saved = 1.0 - rate_levels.sinr[link, lower] / links.targets[link]
            lost = rate_levels.utility[link, levels[link]] - rate_levels.utility[link, lower]
            merit = max(uplink[i], floor[i]) * share_saved / lost
            if merit > best_merit:
                best_merit = merit
                best_link = link
                best_level = lower
        set_level(links, rate_levels, levels, best_link, best_level)
        steps += 1


@step
def _rank_steps_up(
    links: Links, rate_levels: RateLevels, levels: Ints, members: Ints, uplink: Floats, goals: Ints
) -> Floats:
    """The merit (N,) of each link's best step up, whose level goes into `goals`; 0 for no step.

    The merit is the utility gained, over the shares of the budget and of the antennas that the step
    takes. Its power is the estimate of `marginal_costs`.
    """
    count = len(levels)
    spare = links.budget * ROUNDING - total(uplink)
    state = marginals(links, members, uplink, np.arange(count))
    merit = np.zeros(count)
    i = 0  # the position in `members` of the next active link
    for link in range(count):
        old = links.targets[link]
        gain = state.residual[link]
        interference = state.interference[link]
        if levels[link]:  # take the link's own power out of what the marginals saw
            gain = old / uplink[i]
            interference = 0.0
            for j in range(len(members)):
                leak = state.beam_powers[j] * squared(state.mutual[i, j])
                interference += leak * (1.0 + old) ** 2
            i += 1
        old_cost = entry_cost(old, 1.0, gain, interference)
        for level in range(levels[link] + 1, rate_levels.top_levels[link] + 1):
            new = rate_levels.sinr[link, level]
            cost = entry_cost(new, 1.0, gain, interference) - old_cost
            if not cost <= spare:
                break
            share = cost / links.budget + (antenna_load(new) - antenna_load(old)) / links.antennas
            gained = rate_levels.utility[link, level] - rate_levels.utility[link, levels[link]]
            small_and_cheap = 1.0 + new < SMALL_STEP * (1.0 + old) and cost * count < spare
            if gained / share > merit[link] or small_and_cheap:
                merit[link] = max(gained / share, merit[link])
                goals[link] = level
    return merit


@kernel
def step_up(
    links: Links, rate_levels: RateLevels, choice: LevelChoice, start: Selection
) -> Selection:
    """From a feasible `start`, take the best step up for as long as one passes the exact test."""
    levels = choice.levels
    goals = np.zeros(len(levels), np.int64)
    members, uplink, steps, converged = start
    stepped = True
    while stepped:
        stepped = False
        merit = _rank_steps_up(links, rate_levels, levels, members, uplink, goals)
        for _ in range(min(TRIES, len(merit))):
            link = largest(merit)
            if not merit[link] > 0.0:
                break
            merit[link] = 0.0
            old_level = levels[link]
            set_level(links, rate_levels, levels, link, goals[link])
            trial = active_links(links, choice)
            floor = np.zeros(len(trial.members))
            verdict = least_power(
                links, trial.members, trial.uplink, floor, links.budget, PRECISION
            )
            if verdict == FEASIBLE:
                members, uplink = trial
                store_warm_start(links, choice, members, uplink)
                steps += 1
                stepped = True
                break
            set_level(links, rate_levels, levels, link, old_level)
    return Selection(members, uplink, steps, converged)
