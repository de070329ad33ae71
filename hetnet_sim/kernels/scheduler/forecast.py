"""The inter-cell interference to expect, from large-scale gains and the sectors' loads."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import largest
from hetnet_sim.kernels.bare import Bare
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.linalg import inner
from hetnet_sim.units import Floats, Ints

MOST_STEPS = 300
SETTLED = 1e-3


class LinkLoads(NamedTuple):
    """What N links need of their sectors."""

    sectors: Ints  # (N,) each link's own
    alone: Floats  # (N,) the watts that it needs against noise, with the array to itself
    loads: Floats  # (N,) the share of the array that it takes, γ / (1 + γ) / M
    # (N,) `alone` for the lowest rate that it would take; empty if sectors never fall silent.
    least_alone: Floats


@kernel
def fill_link_loads(
    targets: Floats,
    reachable: Floats,
    is_divisible: bool,
    antennas: int,
    budget: float,
    alone: Floats,
    loads: Floats,
) -> None:
    """Fill in those two fields of `LinkLoads`, and lower the `targets` (N,) to what will be sent.

    A link whose target is above the SINR that is `reachable` with the whole budget takes all that
    there is if a part will do, and else nothing.
    """
    for i in range(len(targets)):
        if targets[i] > reachable[i]:
            targets[i] = reachable[i] * is_divisible
        alone[i] = targets[i] * budget / reachable[i] if targets[i] > 0.0 else 0.0
        loads[i] = targets[i] / (1.0 + targets[i]) / antennas


@step
def _sector_powers(cross_gains: Floats, links: LinkLoads, budgets: Floats) -> Floats:
    """Each sector's power in the large-system limit: the least for its links i, or its budget.

    P_b = min(budget_b, Σ_i alone_i (1 + Σ_c cross_gains_ic P_c) / (1 − Σ_i loads_i))
    """
    count = len(budgets)
    spare_share = np.ones(count)
    against_noise = np.zeros(count)
    coupling = np.zeros((count, count))
    for i, b in enumerate(links.sectors):
        alone = links.alone[i]
        spare_share[b] -= links.loads[i]
        against_noise[b] += alone
        for c in range(count):
            coupling[b, c] += alone * cross_gains[i, c]
    powers = np.empty(count)
    for b in range(count):
        spare_share[b] = max(spare_share[b], 1e-30)
        powers[b] = budgets[b] if against_noise[b] > 0.0 else 0.0

    for _ in range(MOST_STEPS):  # from above, so that stopping early errs on the safe side
        before = powers.copy()
        settled = True
        for b in range(count):
            needed = against_noise[b] + inner(coupling, b * count, before, 0, count)
            powers[b] = min(needed / spare_share[b], budgets[b])
            settled = settled and powers[b] >= before[b] * (1.0 - SETTLED)
        if settled:
            break
    return powers


@kernel
def expected_interference(
    cross_gains: Floats, bare_links: Bare, budget: float, out: Floats
) -> bool:
    """Fill in the interference over the noise (N,). True if some sector needs all of its budget.

    `cross_gains` (N, sectors) are from the other sectors, over the noise, and 0 from a link's own.
    A sector that could serve none of its links under that interference will send nothing. Such
    sectors fall silent one at a time, the most hopeless first, so that the others may go on.
    """
    links = LinkLoads(*bare_links)
    count = cross_gains.shape[1]
    budgets = np.full(count, budget)
    while True:
        powers = _sector_powers(cross_gains, links, budgets)
        for i in range(len(out)):
            out[i] = inner(cross_gains, i * count, powers, 0, count)
        cheapest = np.zeros(count)  # the watts of each sending sector's cheapest link
        for i, watts in enumerate(links.least_alone):
            b = links.sectors[i]
            if watts > 0.0 and powers[b] > 0.0:
                needed = watts * (1.0 + out[i])
                cheapest[b] = min(cheapest[b], needed) if cheapest[b] else needed
        hopeless = largest(cheapest)
        if not cheapest[hopeless] > budget:
            return powers[largest(powers)] >= budget
        budgets[hopeless] = 0.0
