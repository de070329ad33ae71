"""Iterative removal."""

import numpy as np

from hetnet_sim.kernels.admission.algorithm1 import MAX_ITERATIONS, SETTLED, TOLERANCE, relax
from hetnet_sim.kernels.arrays import largest, rescale, total
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.precoding.feasibility import FEASIBLE, UNDECIDED, Selection, fits
from hetnet_sim.kernels.precoding.links import Links, candidate_links
from hetnet_sim.units import Floats, Ints


@step
def relax_for_removal(
    links: Links, members: Ints, uplink: Floats, duals: Floats, downlink: Floats
) -> tuple[int, bool]:
    return relax(
        links,
        members,
        uplink,
        duals,
        downlink,
        TOLERANCE,
        MAX_ITERATIONS,
        SETTLED,
        np.empty((0, 0, 0)),
    )


@step
def starting_uplink(links: Links, members: Ints) -> Floats:
    """The relaxation's answer when links do not interfere and all fall short: q ∝ √need."""
    uplink = np.empty(len(members))
    for i in range(len(members)):
        uplink[i] = np.sqrt(links.alone[members[i]])
    rescale(uplink, links.budget)
    return uplink


@kernel
def remove_until_feasible(links: Links) -> Selection:
    """Drop the link with the largest gap until the rest pass the exact feasibility test."""
    members = candidate_links(links)
    uplink = starting_uplink(links, members)
    duals, downlink = np.ones(len(members)), np.zeros(len(members))
    iterations, converged = 0, True
    while True:
        verdict, least = fits(links, members)
        if verdict == FEASIBLE:
            return Selection(members, least, iterations, converged)
        used, done = relax_for_removal(links, members, uplink, duals, downlink)
        iterations += used
        converged = converged and done and verdict != UNDECIDED
        worst = largest(duals)
        n = len(members) - 1
        for i in range(worst, n):
            members[i], uplink[i] = members[i + 1], uplink[i + 1]
            duals[i], downlink[i] = duals[i + 1], downlink[i + 1]
        members, uplink, duals, downlink = members[:n], uplink[:n], duals[:n], downlink[:n]
        if len(members):
            # The next problem starts from this one's answer. If it is infeasible, some ν ≥ 1.
            rescale(uplink, links.budget)
            rescale(duals, total(duals) / min(duals[largest(duals)], 1.0))
