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


def balanced_plan(
    gains: Floats, antennas: int, targets: Floats, budget: float, noise: Floats, weights: Floats
) -> BalancedPlan:
    """Algorithm 2 with removal, and then `balance`. The arguments are those of `large_links`."""
    members = np.empty(len(gains), np.int64)
    uplink = np.empty(len(gains))
    downlink = np.empty(len(gains))
    n, sinr_ratio, iterations, converged = _balanced_plan(
        gains, antennas, targets, budget, noise, weights, members, uplink, downlink
    )
    return BalancedPlan(members[:n], uplink[:n], downlink[:n], sinr_ratio, iterations, converged)


@kernel
def _balanced_plan(
    gains: Floats,
    antennas: int,
    targets: Floats,
    budget: float,
    noise: Floats,
    weights: Floats,
    members: Ints,
    uplink: Floats,
    downlink: Floats,
) -> tuple[int, float, int, bool]:
    """Fill in the first n places of the last three arrays. Returns n, and the rest of the plan."""
    links = large_links(gains, antennas, targets, budget, noise, weights)
    plan = balance(links, remove_until_feasible(links))
    for i in range(len(plan.members)):
        members[i] = plan.members[i]
        uplink[i] = plan.uplink[i]
        downlink[i] = plan.downlink[i]
    return len(plan.members), plan.sinr_ratio, plan.iterations, plan.converged
