"""A way out of the local optimum that single steps end in: take links off the air, and climb again.

A link's first rung is cheap in power but takes an antenna, so steps alone serve too many links.
"""

import numpy as np

from hetnet_sim.solvers.kernels.arrays import largest, squared, total
from hetnet_sim.solvers.kernels.feasibility import Selection
from hetnet_sim.solvers.kernels.jit import kernel, step
from hetnet_sim.solvers.kernels.ladders import (
    Climb,
    Ladders,
    rung_within,
    stand_all,
    step_down_by_cost,
    step_up,
)
from hetnet_sim.solvers.kernels.links import Links
from hetnet_sim.solvers.kernels.marginals import marginals
from hetnet_sim.units import Floats, Ints

SHARE = 0.3  # of the links on the air, that the first move takes off
TIE, SAVING = 1e-9, 0.99  # a move that keeps the worth must cut the power to this share
WORTHWHILE = 1.005


@step
def below_top(links: Links, ladders: Ladders, rungs: Ints) -> int:
    """How many links would stand higher with the hub to themselves."""
    count = 0
    for link in range(len(rungs)):
        count += rungs[link] < rung_within(ladders, link, links.budget * links.strength[link])
    return count


@step
def _worth(ladders: Ladders, rungs: Ints) -> float:
    worth = 0.0
    for link in range(len(rungs)):
        worth += ladders.worth[link, rungs[link]]
    return worth


@step
def _burdens(links: Links, ladders: Ladders, rungs: Ints, now: Selection) -> Floats:
    """The power that each member's leaving would save, over its worth."""
    state, burdens = marginals(links, now.members, now.uplink, now.members[:0]), now.uplink.copy()
    for i, link in enumerate(now.members):
        heard = 0.0
        for j in range(len(burdens)):
            heard += state.beam_powers[j] * squared(state.mutual[i, j])
        burdens[i] *= (1.0 + (1.0 + links.targets[link]) * heard) / ladders.worth[link, rungs[link]]
    return burdens


@kernel
def rebuild(links: Links, ladders: Ladders, climb: Climb, moves: int) -> tuple[Selection, bool]:
    """Step down from `climb` until it fits, and up again. Then try each move, and keep any gain.

    The first takes the most burdensome links off, and lets them return. Later ones bar one link.
    Also returns whether the moves were worthwhile.
    """
    best = Selection(np.empty(0, np.int64), np.empty(0), 0, moves >= 0)
    most, first, steps = -1.0, 0.0, 0
    for move in range(moves + 1):
        trial, tops = Climb(climb.rungs.copy(), climb.unit_uplink), ladders.tops.copy()
        if move:
            burdens = _burdens(links, ladders, climb.rungs, best)
            for _ in range(max(int(SHARE * len(burdens)), 1) if move == 1 else 1):
                link, burdens[largest(burdens)] = best.members[largest(burdens)], 0.0
                trial.rungs[link], tops[link] = 0, tops[link] * (move == 1)
        allowed = Ladders(ladders.sinr, ladders.worth, tops)
        found = step_up(links, allowed, trial, step_down_by_cost(links, allowed, trial))
        worth, steps = _worth(ladders, trial.rungs), steps + found.iterations
        first = first if move else worth
        cheaper = worth > most * (1.0 - TIE) and total(found.uplink) < SAVING * total(best.uplink)
        if worth > most * (1.0 + TIE) or cheaper:
            best, most = found, worth
            for link in range(len(tops)):
                climb.rungs[link] = trial.rungs[link]
        stand_all(links, ladders, climb.rungs)
        if not (below_top(links, ladders, climb.rungs) and len(best.members)):
            break
    return Selection(best.members, best.uplink, steps, best.converged), most > first * WORTHWHILE
