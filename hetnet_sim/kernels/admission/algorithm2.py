"""Algorithm 2's plan."""

import numpy as np

from hetnet_sim.kernels.admission.removal import remove_until_feasible
from hetnet_sim.kernels.jit import kernel
from hetnet_sim.kernels.precoding.feasibility import Selection, max_min
from hetnet_sim.kernels.precoding.links import Links, large_links
from hetnet_sim.units import Floats


@kernel
def balance(links: Links, chosen: Selection) -> tuple[Selection, float, Floats]:
    """On a feasible set, Algorithm 2's fixed point is the max-min solution.

    Returns the set with those uplink powers, its SINR / target, and its downlink powers.
    """
    if not len(chosen.members):
        return chosen, np.inf, chosen.uplink
    level, powers, balanced = max_min(links, chosen.members, chosen.uplink)
    converged = chosen.converged and balanced
    return Selection(chosen.members, chosen.uplink, chosen.iterations, converged), level, powers


@kernel
def balanced_plan(
    gains: Floats, antennas: int, targets: Floats, budget: float, noise: Floats, weights: Floats
) -> tuple[Selection, float, Floats]:
    """Algorithm 2 with removal, and then `balance`."""
    links = large_links(gains, antennas, targets, budget, noise, weights)
    return balance(links, remove_until_feasible(links))
