"""The inter-cell interference to expect, from large-scale gains and the sectors' loads."""

import numpy as np

from hetnet_sim.kernels.arrays import largest
from hetnet_sim.kernels.jit import kernel
from hetnet_sim.kernels.linalg import inner
from hetnet_sim.units import Floats, Ints

MOST_STEPS = 300
SETTLED = 1e-3


@kernel
def expected_interference(
    cross_gains: Floats, sectors: Ints, alone: Floats, loads: Floats, budget: float, out: Floats
) -> bool:
    """Fill in the interference over the noise (N,). True if some sector needs all of its budget.

    Each sector sends its power in the large-system limit: the least for its links, or its budget.

        P_b = min(budget, Σ_i alone_i (1 + Σ_c cross_gains_ic P_c) / (1 − Σ_i loads_i))

    The sums over i run over the links of sector b.

    Args:
        cross_gains: (N, sectors) from the other sectors, over the noise; 0 from a link's own.
        sectors: (N,) each link's own.
        alone: (N,) the watts that a link needs against noise, with the array to itself.
        loads: (N,) the share of the array that it takes, γ / (1 + γ) / M.
    """
    count = cross_gains.shape[1]
    spare_share = np.ones(count)
    against_noise = np.zeros(count)
    coupling = np.zeros((count, count))
    for i in range(len(sectors)):
        b = sectors[i]
        spare_share[b] -= loads[i]
        against_noise[b] += alone[i]
        for c in range(count):
            coupling[b, c] += alone[i] * cross_gains[i, c]
    powers = np.empty(count)
    for b in range(count):
        spare_share[b] = max(spare_share[b], 1e-30)
        powers[b] = budget if against_noise[b] > 0.0 else 0.0

    for _ in range(MOST_STEPS):  # from above, so that stopping early errs on the safe side
        before = powers.copy()
        settled = True
        for b in range(count):
            needed = against_noise[b] + inner(coupling, b * count, before, 0, count)
            powers[b] = min(needed / spare_share[b], budget)
            settled = settled and powers[b] >= before[b] * (1.0 - SETTLED)
        if settled:
            break

    for i in range(len(out)):
        out[i] = inner(cross_gains, i * count, powers, 0, count)
    return powers[largest(powers)] >= budget
