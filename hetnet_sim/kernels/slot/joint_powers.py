"""Power control across sectors, for beams that each sector has already chosen.

Sectors take turns. Each solves for the least powers that meet its own targets under the others'
present powers, which is a block Gauss–Seidel iteration on the linear system of all the targets.
The arrays are those of `network`.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import largest, total
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.linalg import factorise_positive, substitute
from hetnet_sim.kernels.precoding.transmit import BUDGET_SLACK
from hetnet_sim.kernels.slot.network import (
    Couplings,
    SectorPaths,
    couplings_of,
    inter_cell_interference,
    sector_totals,
)
from hetnet_sim.units import Bools, Complexes, Floats

# Powers are solved for this much more interference than there is. That covers their last change.
INTERFERENCE_MARGIN = 1e-3
# After this many sweeps, powers that are still falling count as settled: they meet the targets.
PATIENT_SWEEPS = 100
MAX_SWEEPS = 5000


class _Systems(NamedTuple):
    """Each sector's own linear system, which changes only when one of its links goes off."""

    factors: Floats  # (B, J, J) from `factorise_positive`
    is_current: Bools  # (B,)


@step
def _factorise(couplings: Couplings, b: int, targets: Floats, system: Floats) -> bool:
    """Set up sector b's `system` (J, J), with a row of the identity for a link without power."""
    members, counts, sent, gains = couplings
    for place in range(len(system)):
        for j in range(len(system)):
            system[place, j] = j == place
        if sent[b, place] > 0.0:
            i = members[b, place]
            for j in range(counts[b]):
                system[place, j] = -gains[i, 0, j] if sent[b, j] > 0.0 else 0.0
            system[place, place] = gains[i, 0, place] / targets[i]
    return factorise_positive(system)


@step
def _best_response(
    couplings: Couplings,
    sector_paths: SectorPaths,
    systems: _Systems,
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
    while True:
        powers = np.zeros(counts[b])  # the right-hand side, which the solve replaces by the powers
        costliest = 0
        highest_cost = 0.0
        for place in range(counts[b]):
            if sent[b, place] > 0.0:
                i = members[b, place]
                interference = inter_cell_interference(couplings, sector_paths, totals, i)
                powers[place] = noise[i] + (1.0 + INTERFERENCE_MARGIN) * interference
                cost = powers[place] / (gains[i, 0, place] / targets[i])
                if cost > highest_cost:
                    costliest = place
                    highest_cost = cost
        if not systems.is_current[b]:
            systems.is_current[b] = _factorise(couplings, b, targets, systems.factors[b])
        if systems.is_current[b] and substitute(systems.factors[b], powers):
            return powers
        sent[b, costliest] = 0.0
        systems.is_current[b] = False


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
        factors = np.empty((len(sent), sent.shape[1], sent.shape[1]))
        systems = _Systems(factors, np.zeros(len(sent), np.bool_))
        excess = np.zeros(len(totals))  # of each sector's need over the budget, as a share of it
        for sweep in range(MAX_SWEEPS):
            rise = fall = 0.0
            for b in range(len(totals)):
                needed = _best_response(couplings, sector_paths, systems, totals, b, targets, noise)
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
                        systems.is_current[b] = False
        for b in range(len(totals)):
            for j in range(couplings.counts[b]):
                if sent[b, j] > 0.0:
                    i = couplings.members[b, j]
                    solved[slot, i] = powers[slot, i] * sent[b, j] / initial[b, j]
    return solved
