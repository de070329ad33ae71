"""The two heuristics that the paper compares itself with."""

from hetnet_sim.kernels.arrays import appended, largest, squared, take, without
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.precoding.feasibility import (
    FEASIBLE,
    UNDECIDED,
    Selection,
    fits,
    least_power,
    max_min,
)
from hetnet_sim.kernels.precoding.links import Links, candidate_links
from hetnet_sim.kernels.precoding.mmse import rows
from hetnet_sim.units import Complexes, Ints

# Needing more than this many budgets counts as having no solution at any power.
UNLIMITED = 1e9


@kernel
def select_hrua(links: Links) -> Selection:
    """Removal in the style of Stridh, Bengtsson and Ottersten: drop the largest multiplier.

    The multipliers of power minimisation are the uplink powers. Where no power meets the targets
    they do not exist, and those of the max-min problem at the budget stand in.
    """
    members = candidate_links(links)
    removals = 0
    converged = True
    while True:
        verdict, uplink = fits(links, members)
        if verdict == FEASIBLE:
            return Selection(members, uplink, removals, converged)
        uplink = take(links.alone, members)
        ceiling = links.budget * UNLIMITED
        if least_power(links, members, uplink, uplink.copy(), ceiling, 1e-4) != FEASIBLE:
            uplink = take(links.alone, members)
            converged = max_min(links, members, uplink).converged and converged
        converged = converged and verdict != UNDECIDED
        members = without(members, largest(uplink))
        removals += 1


@step
def _project_out(remainders: Complexes, row: int, pivot: int) -> tuple[float, float]:
    """Remove the pivot's direction from a row. Returns the power removed and the power left."""
    along = 0j
    pivot_norm = left = 0.0
    for m in range(remainders.shape[1]):
        along += remainders[row, m] * remainders[pivot, m].conjugate()
        pivot_norm += squared(remainders[pivot, m])
    for m in range(remainders.shape[1]):
        remainders[row, m] -= along * (1.0 / pivot_norm) * remainders[pivot, m]
        left += squared(remainders[row, m])
    return squared(along) / pivot_norm, left


@kernel
def semi_orthogonal(links: Links, alpha: float) -> Ints:
    """Up to M links, each with the most gain outside the span of those before (Yoo and Goldsmith).

    A candidate drops out once its correlation with a chosen direction reaches `alpha`.
    """
    candidates = candidate_links(links)
    remainders = rows(links.channels, candidates)  # each channel's part outside the span
    left = take(links.strength, candidates)  # the gain of that part; 0 for a link that is out
    chosen = candidates[:0]
    while len(chosen) < min(links.antennas, len(candidates)):
        pivot = largest(left)
        if not left[pivot] > 0.0:
            break
        chosen = appended(chosen, candidates[pivot])
        left[pivot] = 0.0
        for c in range(len(candidates)):
            if left[c] > 0.0:
                removed, rest = _project_out(remainders, c, pivot)
                whole = links.strength[candidates[c]]
                # What is left of a collinear channel is rounding, not a direction.
                left[c] = rest if removed < alpha**2 * whole and rest > 1e-20 * whole else 0.0
    return chosen


@kernel
def select_sus(links: Links, alpha: float) -> Selection:
    """`semi_orthogonal` selection; then drop the link that needs the most alone, until all fit."""
    members = semi_orthogonal(links, alpha)
    removals = 0
    converged = True
    while True:
        verdict, uplink = fits(links, members)
        if verdict == FEASIBLE:
            return Selection(members, uplink, removals, converged)
        converged = converged and verdict != UNDECIDED
        members = without(members, largest(take(links.alone, members)))
        removals += 1
