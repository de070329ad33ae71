"""Algorithm 2's plan: the admitted set and its powers, from the large-scale gains alone.

The iteration is `algorithm1.relax`, on the deterministic gains of `precoding.large_system`, or by
the series in `algorithm2_series` where that is accurate. Plain twin: `reference.algorithm2`.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.admission.removal import remove_until_feasible
from hetnet_sim.kernels.jit import kernel
from hetnet_sim.kernels.precoding.feasibility import Selection, max_min
from hetnet_sim.kernels.precoding.links import Links, large_links
from hetnet_sim.units import Floats, Ints


class BalancedPlan(NamedTuple):
    """A feasible set of n links, with the whole budget shared so that all have the same margin."""

    members: Ints  # (n,)
    uplink: Floats  # (n,)
    downlink: Floats  # (n,)
    sinr_ratio: float  # SINR / target of every member; infinite if there is none
    iterations: int
    converged: bool


@kernel
def balance(links: Links, chosen: Selection) -> BalancedPlan:
    """Algorithm 2's fixed point on a feasible set, which is the max-min solution (section III-A).

    `chosen.uplink` is the start, and is changed in place.
    """
    members, uplink, iterations, converged = chosen
    if not len(members):
        return BalancedPlan(members, uplink, uplink, np.inf, iterations, converged)
    balanced = max_min(links, members, uplink)
    converged = converged and balanced.converged
    return BalancedPlan(members, uplink, balanced.downlink, balanced.ratio, iterations, converged)


@kernel
def balanced_plan(
    gains: Floats, antennas: int, targets: Floats, budget: float, noise: Floats, weights: Floats
) -> BalancedPlan:
    """Algorithm 2 with removal, and then `balance`. The arguments are those of `large_links`."""
    links = large_links(gains, antennas, targets, budget, noise, weights)
    return balance(links, remove_until_feasible(links))
