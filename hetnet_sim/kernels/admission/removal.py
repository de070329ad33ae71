"""Iterative removal (Zhao, Quek and Lei, 2015, section III-B), on top of Algorithm 1 or 2.

The link with the largest SINR gap is removed until the rest fit. The paper takes gaps of 0 to mean
that they fit, which holds only at convergence, so here the exact test in `feasibility` decides.
"""

import numpy as np

from hetnet_sim.kernels.admission.algorithm1 import MAX_ITERATIONS, TOLERANCE, Progress, relax
from hetnet_sim.kernels.arrays import largest, rescale, total
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.precoding.feasibility import FEASIBLE, UNDECIDED, Selection, fits
from hetnet_sim.kernels.precoding.links import Links, candidate_links
from hetnet_sim.units import Floats, Ints

# Removal stops iterating once the worst link's lead is this many times the last change.
SETTLED = 4.0


@kernel
def remove_until_feasible(links: Links) -> Selection:
    """Drop the link with the largest gap until the rest fit. Plain twin: `reference.admit`."""
    members = candidate_links(links)
    uplink = starting_uplink(links, members)
    duals = np.ones(len(members))
    downlink = np.zeros(len(members))
    iterations = 0
    converged = True
    while True:
        verdict, least = fits(links, members)
        if verdict == FEASIBLE:
            return Selection(members, least, iterations, converged)
        progress = relax_for_removal(links, members, uplink, duals, downlink)
        iterations += progress.iterations
        converged = converged and progress.converged and verdict != UNDECIDED

        # Close the worst link's place up, which is quicker than making four new arrays.
        n = len(members) - 1
        for i in range(largest(duals), n):
            members[i] = members[i + 1]
            uplink[i] = uplink[i + 1]
            duals[i] = duals[i + 1]
            downlink[i] = downlink[i + 1]
        members = members[:n]
        uplink = uplink[:n]
        duals = duals[:n]
        downlink = downlink[:n]
        restart(links.budget, uplink, duals)


@step
def starting_uplink(links: Links, members: Ints) -> Floats:
    """The relaxation's answer when links do not interfere and all fall short: q ∝ √need."""
    uplink = np.empty(len(members))
    for i in range(len(members)):
        uplink[i] = np.sqrt(links.alone[members[i]])
    rescale(uplink, links.budget)
    return uplink


@step
def relax_for_removal(
    links: Links, members: Ints, uplink: Floats, duals: Floats, downlink: Floats
) -> Progress:
    """`relax`, only until it is clear which link has the largest gap."""
    no_history = np.empty((0, 0, 0))
    return relax(
        links, members, uplink, duals, downlink, TOLERANCE, MAX_ITERATIONS, SETTLED, no_history
    )


@step
def restart(budget: float, uplink: Floats, duals: Floats) -> None:
    """Turn what is left of one relaxation's answer into a start for the next, in place.

    The powers fill the budget again. The largest ν is raised to 1, as it is in any infeasible set.
    """
    if len(uplink):
        rescale(uplink, budget)
        rescale(duals, total(duals) / min(duals[largest(duals)], 1.0))
