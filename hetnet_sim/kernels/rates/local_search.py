"""A way out of the local optimum that single steps end in: take links off the air, and climb again.

A link's first rung is cheap in power but takes an antenna, so steps alone serve too many links.
"""

import numpy as np

from hetnet_sim.kernels.arrays import largest, squared, total
from hetnet_sim.kernels.jit import kernel, step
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

SHARE = 0.3  # of the links on the air, that the first move takes off
TIE, SAVING = 1e-9, 0.99  # a move that keeps the worth must cut the power to this share
WORTHWHILE = 1.005


@step
def below_top(links: Links, rate_levels: RateLevels, levels: Ints) -> int:
    """How many links would stand higher with the hub to themselves."""
    count = 0
    for link in range(len(levels)):
        count += levels[link] < highest_level_within(
            rate_levels, link, links.budget * links.strength[link]
        )
    return count


@step
def _utility(rate_levels: RateLevels, levels: Ints) -> float:
    utility = 0.0
    for link in range(len(levels)):
        utility += rate_levels.utility[link, levels[link]]
    return utility


@step
def _burdens(links: Links, rate_levels: RateLevels, levels: Ints, now: Selection) -> Floats:
    """The power that each member's leaving would save, over its worth."""
    state, burdens = marginals(links, now.members, now.uplink, now.members[:0]), now.uplink.copy()
    for i, link in enumerate(now.members):
        heard = 0.0
        for j in range(len(burdens)):
            heard += state.beam_powers[j] * squared(state.mutual[i, j])
        burdens[i] *= (1.0 + (1.0 + links.targets[link]) * heard) / rate_levels.utility[
            link, levels[link]
        ]
    return burdens


@kernel
def local_search(
    links: Links, rate_levels: RateLevels, choice: LevelChoice, moves: int
) -> tuple[Selection, bool]:
    """Step down from `climb` until it fits, and up again. Then try each move, and keep any gain.

    The first takes the most burdensome links off, and lets them return. Later ones bar one link.
    Also returns whether the moves were worthwhile.
    """
    best = Selection(np.empty(0, np.int64), np.empty(0), 0, moves >= 0)
    most, first, steps = -1.0, 0.0, 0
    for move in range(moves + 1):
        trial, top_levels = (
            LevelChoice(choice.levels.copy(), choice.unit_uplink),
            rate_levels.top_levels.copy(),
        )
        if move:
            burdens = _burdens(links, rate_levels, choice.levels, best)
            for _ in range(max(int(SHARE * len(burdens)), 1) if move == 1 else 1):
                link, burdens[largest(burdens)] = best.members[largest(burdens)], 0.0
                trial.levels[link], top_levels[link] = 0, top_levels[link] * (move == 1)
        allowed = RateLevels(rate_levels.sinr, rate_levels.utility, top_levels)
        found = step_up(links, allowed, trial, step_down_by_cost(links, allowed, trial))
        utility, steps = _utility(rate_levels, trial.levels), steps + found.iterations
        first = first if move else utility
        cheaper = utility > most * (1.0 - TIE) and total(found.uplink) < SAVING * total(best.uplink)
        if utility > most * (1.0 + TIE) or cheaper:
            best, most = found, utility
            for link in range(len(top_levels)):
                choice.levels[link] = trial.levels[link]
        set_levels(links, rate_levels, choice.levels)
        if not (below_top(links, rate_levels, choice.levels) and len(best.members)):
            break
    return Selection(best.members, best.uplink, steps, best.converged), most > first * WORTHWHILE
