"""Local search over rate levels, to leave the local optimum that single steps end in.

A link's first level is cheap in power but takes an antenna, so steps alone serve too many links.
Each move here removes the links that need the most power for their utility, and steps up again.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import largest, squared, total
from hetnet_sim.kernels.jit import TRUE, kernel, step
from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.kernels.precoding.marginal_costs import marginals
from hetnet_sim.kernels.rates.rate_levels import (
    LevelChoice,
    RateLevels,
    highest_level_within,
    set_levels,
    step_down_by_cost,
    step_up,
)
from hetnet_sim.units import Floats, Ints

FIRST_MOVE_SHARE = 0.3  # of the active links, that the first move removes
# Putting back a link costs a whole solve, so a move of hundreds would cost more than a fresh start.
MOST_REMOVALS = 20
TIE = 1e-9  # utilities that differ by less than this share are equal
SAVING = 0.99  # a move that only keeps the utility must cut the power to this share
WORTHWHILE = 1.005  # the factor by which the moves must raise the utility to have been worthwhile


class LocalOptimum(NamedTuple):
    selection: Selection
    moves_helped: bool  # they raised the utility by the factor `WORTHWHILE`


@step
def count_below_top(links: Links, rate_levels: RateLevels, levels: Ints) -> int:
    """How many links would reach a higher level with the array to themselves."""
    count = 0
    for link in range(len(levels)):
        snr = links.budget * links.strength[link]
        count += levels[link] < highest_level_within(rate_levels, link, snr)
    return count


@step
def _total_utility(rate_levels: RateLevels, levels: Ints) -> float:
    utility = 0.0
    for link in range(len(levels)):
        utility += rate_levels.utility[link, levels[link]]
    return utility


@step
def _power_per_utility(
    links: Links, rate_levels: RateLevels, levels: Ints, active: Selection
) -> Floats:
    """For each member: the total power that its removal would save, over its utility."""
    state = marginals(links, active.members, active.uplink, active.members[:0])
    costs = active.uplink.copy()
    for i, link in enumerate(active.members):
        leak = 0.0
        for j in range(len(costs)):
            leak += state.beam_powers[j] * squared(state.mutual[i, j])
        utility = rate_levels.utility[link, levels[link]]
        costs[i] *= (1.0 + (1.0 + links.targets[link]) * leak) / utility
    return costs


@kernel
def local_search(
    links: Links, rate_levels: RateLevels, choice: LevelChoice, moves: int
) -> LocalOptimum:
    """Step down from `choice` until it fits, and up again. Then try each move, and keep any gain.

    The first move removes a share of the links, and lets them return. Each later one removes one
    link and keeps it out. The best levels are left in `choice`.
    """
    best = Selection(np.empty(0, np.int64), np.empty(0), 0, TRUE)
    best_utility = -1.0
    utility_before_moves = 0.0
    steps = 0
    for move in range(moves + 1):
        trial = LevelChoice(choice.levels.copy(), choice.unit_uplink)
        top_levels = rate_levels.top_levels.copy()
        if move:
            costs = _power_per_utility(links, rate_levels, choice.levels, best)
            first_removals = min(max(int(FIRST_MOVE_SHARE * len(costs)), 1), MOST_REMOVALS)
            for _ in range(first_removals if move == 1 else 1):
                costliest = largest(costs)
                costs[costliest] = 0.0
                link = best.members[costliest]
                trial.levels[link] = 0
                if move > 1:
                    top_levels[link] = 0
        allowed = RateLevels(rate_levels.sinr, rate_levels.utility, top_levels)
        found = step_up(links, allowed, trial, step_down_by_cost(links, allowed, trial))
        steps += found.iterations
        utility = _total_utility(rate_levels, trial.levels)
        if not move:
            utility_before_moves = utility
        as_good = utility > best_utility * (1.0 - TIE)
        cheaper = as_good and total(found.uplink) < SAVING * total(best.uplink)
        if utility > best_utility * (1.0 + TIE) or cheaper:
            best = found
            best_utility = utility
            for link in range(len(top_levels)):
                choice.levels[link] = trial.levels[link]
        set_levels(links, rate_levels, choice.levels)
        if not (count_below_top(links, rate_levels, choice.levels) and len(best.members)):
            break
    selection = Selection(best.members, best.uplink, steps, best.converged)
    return LocalOptimum(selection, best_utility > utility_before_moves * WORTHWHILE)
