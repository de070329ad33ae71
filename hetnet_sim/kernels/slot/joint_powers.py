"""Power control across sectors, for beams that each sector has already chosen.

Sectors take turns. Each solves for the least powers that meet its own targets under the others'
present powers, which is a block Gauss–Seidel iteration on the linear system of all the targets.
The arrays are those of `network`.
"""

import numpy as np

from hetnet_sim.kernels.arrays import largest, total
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.linalg import solve_positive
from hetnet_sim.kernels.precoding.transmit import BUDGET_SLACK
from hetnet_sim.kernels.slot.network import (
    Couplings,
    SectorPaths,
    couplings_of,
    inter_cell_interference,
    sector_totals,
)
from hetnet_sim.units import Complexes, Floats

# Powers are solved for this much more interference than there is. That covers their last change.
INTERFERENCE_MARGIN = 1e-3
# After this many sweeps, powers that are still falling count as settled: they meet the targets.
PATIENT_SWEEPS = 100
MAX_SWEEPS = 5000


@step
def _best_response(
    couplings: Couplings,
    sector_paths: SectorPaths,
    totals: Floats,
    b: int,
    targets: Floats,
    noise: Floats,
) -> Floats:
    """Sector b's least powers under the others' present ones. A link without power stays so.

    While no powers meet the sector's targets, the link that would need the most on its own is
    switched off in `couplings`.
    """
    members, counts, sent, gains = couplings
    n = counts[b]
    while True:
        system = np.zeros((n, n))
        powers = np.zeros(n)  # the right-hand side, which the solve replaces by the powers
        costs = np.zeros(n)
        for place in range(n):
            i = members[b, place]
            system[place, place] = 1.0
            if sent[b, place] > 0.0:
                for j in range(n):
                    system[place, j] = -gains[i, 0, j] if sent[b, j] > 0.0 else 0.0
                system[place, place] = gains[i, 0, place] / targets[i]
                interference = inter_cell_interference(couplings, sector_paths, totals, i)
                powers[place] = noise[i] + (1.0 + INTERFERENCE_MARGIN) * interference
                costs[place] = powers[place] / system[place, place]
        if solve_positive(system, powers):
            return powers
        sent[b, largest(costs)] = 0.0


@kernel
def joint_powers(
    own: Complexes,
    cross: Complexes,
    sector_paths: SectorPaths,
    beams: Complexes,
    powers: Floats,
    targets: Floats,
    noise: Floats,
    budget: float,
) -> Floats:
    """The least powers (T, N) with which these beams meet every target, in all sectors at once.

    `powers` (T, N) are the start, and a link with none stays off. A sector that needs more than
    its `budget` scales its powers down to it. Once the sweeps have settled, the sectors that are
    the most over budget switch off their costliest link, and the sweeps go on.
    """
    solved = np.zeros(powers.shape)
    for slot in range(len(powers)):
        couplings = couplings_of(own[slot], cross[slot], sector_paths, beams[slot], powers[slot])
        sent = couplings.powers
        initial = sent.copy()
        totals = sector_totals(couplings)
        excess = np.zeros(len(totals))  # of each sector's need over the budget, as a share of it
        for sweep in range(MAX_SWEEPS):
            rise = fall = 0.0
            for b in range(len(totals)):
                needed = _best_response(couplings, sector_paths, totals, b, targets, noise)
                excess[b] = max(total(needed) / (budget * BUDGET_SLACK) - 1.0, 0.0)
                totals[b] = total(needed) / (1.0 + excess[b])
                for j in range(len(needed)):
                    if sent[b, j] > 0.0:
                        ratio = needed[j] / (1.0 + excess[b]) / sent[b, j]
                        rise = max(rise, ratio - 1.0)
                        fall = max(fall, 1.0 - ratio)
                        sent[b, j] *= ratio
            worst = excess[largest(excess)]
            change = max(rise, fall * (sweep < PATIENT_SWEEPS))
            # The further a sector is over its budget, the sooner it is clear that a link must go.
            if change < max(INTERFERENCE_MARGIN / 2, min(worst, 1.0) / 30):
                if worst == 0.0:
                    break
                for b in range(len(totals)):
                    if excess[b] > worst / 2:
                        sent[b, largest(sent[b])] = 0.0
        for b in range(len(totals)):
            for j in range(couplings.counts[b]):
                if sent[b, j] > 0.0:
                    i = couplings.members[b, j]
                    solved[slot, i] = powers[slot, i] * sent[b, j] / initial[b, j]
    return solved
