"""Exact feasibility, least power and max-min SINR, all in the dual uplink.

The least powers solve q = T(q), and T is concave. A Newton step is the exact power solve for the
present beamformers: where it exists it lands above the solution, and further steps descend to it.
Concavity also gives a lower bound from any point, so both verdicts come with a proof.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import assign, rescale, take, total
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.linalg import solve_positive
from hetnet_sim.kernels.precoding.links import Links, antenna_load
from hetnet_sim.kernels.precoding.powers import exact_powers, mmse_gains, uplink_need
from hetnet_sim.units import Floats, Ints

FEASIBLE, INFEASIBLE, UNDECIDED = 0, 1, 2
MAX_STEPS = 300
PLAIN_STEPS = 3  # of q ← T(q) where no Newton step exists; after these, steps towards max-min
# Lets a set that needs exactly the budget through, whichever way it rounds.
ROUNDING = 1.0 + 1e-12


class Selection(NamedTuple):
    """The n links that an admission method chose."""

    members: Ints  # (n,)
    uplink: Floats  # (n,) powers whose MMSE beamformers can serve the members
    iterations: int  # the method's own measure of its work
    converged: bool


class MaxMinPowers(NamedTuple):
    """The whole budget, shared among n links so that all have the same SINR / target."""

    ratio: float  # that SINR / target
    downlink: Floats  # (n,)
    converged: bool


@step
def _raise_floor(uplink: Floats, need: Floats, alone: Floats, floor: Floats) -> float:
    """Tighten `floor`, a lower bound on the least powers, and return its sum.

    `need` is T(q) and `alone` is T(0). By concavity, T(s q) ≥ s T(q) + (1 − s) T(0), and any point
    that T does not lower lies below the least powers.
    """
    scale = 1.0
    for i in range(len(need)):
        if need[i] < uplink[i]:
            scale = min(scale, alone[i] / (uplink[i] - need[i] + alone[i]))
    for i in range(len(need)):
        floor[i] = max(floor[i], scale * need[i] + (1.0 - scale) * alone[i])
    return total(floor)


@step
def _balance(
    gains: Floats, targets: Floats, weights: Floats, budget: float, uplink: Floats
) -> None:
    """One step towards equal SINR / target at full power: Noda's inverse iteration."""
    n = len(uplink)
    rescale(uplink, budget)
    need = uplink_need(gains, targets, weights, uplink)
    shift = 0.0
    for i in range(n):
        shift = max(shift, need[i] / uplink[i])
    system = np.empty((n, n))
    better = uplink.copy()
    for i in range(n):
        factor = targets[i] / gains[i, i]
        for j in range(n):
            system[i, j] = -factor * (weights[i] / budget + (gains[j, i] if j != i else 0.0))
        system[i, i] += shift * (1.0 + 1e-12)
    assign(uplink, better if solve_positive(system, better) else need)
    rescale(uplink, budget)


@kernel
def least_power(
    links: Links, members: Ints, uplink: Floats, floor: Floats, budget: float, tolerance: float
) -> int:
    """Decide whether the members fit the budget, starting from any positive `uplink`.

    If they do, `uplink` becomes powers that serve them, above the least by about tolerance².
    `floor` is a lower bound on the least powers (zeros will do), and is tightened in place.
    Returns FEASIBLE, INFEASIBLE or UNDECIDED. Plain twin: `reference.least_power`.
    """
    n = len(members)
    targets = take(links.targets, members)
    weights = take(links.weights, members)
    alone = take(links.alone, members)
    loads = 0.0
    for i in range(n):
        loads += antenna_load(targets[i])
    budget *= ROUNDING
    if n == 0:
        return FEASIBLE
    if loads >= links.antennas * ROUNDING or total(alone) > budget:
        return INFEASIBLE
    previous = np.inf
    for attempt in range(MAX_STEPS):
        gains = mmse_gains(links, members, uplink)
        need = uplink_need(gains, targets, weights, uplink)
        if _raise_floor(uplink, need, alone, floor) > budget:
            return INFEASIBLE
        newton, exists = exact_powers(gains.T, targets, weights)
        if exists:
            power = total(newton)
            change = 0.0
            for i in range(n):
                change = max(change, abs(newton[i] - uplink[i]) / newton[i])
            assign(uplink, newton)
            stalled = power * ROUNDING >= previous
            if power <= budget and (change <= tolerance or stalled):
                return FEASIBLE
            if stalled:
                return INFEASIBLE
            previous = power
        elif attempt < PLAIN_STEPS:
            assign(uplink, need)
        else:
            _balance(gains, targets, weights, budget * ROUNDING**2, uplink)
    return UNDECIDED


@step
def _too_crowded(links: Links, members: Ints) -> bool:
    """A quick proof that a large system is infeasible: no φ exceeds 1 − (loads but one) / M."""
    loads = largest_load = power = 0.0
    for i in range(len(members)):
        share = antenna_load(links.targets[members[i]])
        loads += share
        largest_load = max(largest_load, share)
        power += links.alone[members[i]]
        if power > 2.0 * links.budget:
            break
    return power > links.budget * (1.0 + 1e-9) * (1.0 - (loads - largest_load) / links.antennas)


@step
def fits(links: Links, members: Ints) -> tuple[int, Floats]:
    """The verdict from a cold start, and powers that prove it if it is FEASIBLE."""
    if links.large and not links.weighted and _too_crowded(links, members):
        return INFEASIBLE, np.empty(0)
    uplink = take(links.alone, members)
    floor = take(links.alone, members)
    verdict = least_power(links, members, uplink, floor, links.budget, np.inf)
    return verdict, uplink


@kernel
def max_min(links: Links, members: Ints, uplink: Floats) -> MaxMinPowers:
    """Maximise the least SINR / target with the whole budget; `uplink` is updated in place.

    At any uplink powers that fill the budget, the optimum lies between the links' lowest and
    highest ratio, so the iteration ends when those meet.
    """
    n = len(members)
    targets = take(links.targets, members)
    weights = take(links.weights, members)
    rescale(uplink, links.budget)
    for attempt in range(MAX_STEPS + 1):
        gains = mmse_gains(links, members, uplink)
        need = uplink_need(gains, targets, weights, uplink)
        low = np.inf
        high = 0.0
        for i in range(n):
            ratio = uplink[i] / need[i]
            low = min(low, ratio)
            high = max(high, ratio)
        converged = high - low <= 1e-8 * low
        if converged or attempt == MAX_STEPS:
            break
        _balance(gains, targets, weights, links.budget, uplink)
    # Just below the optimum the system is regular even where noise is negligible.
    rescale(targets, total(targets) * low * (1.0 - 1e-10))
    downlink, exists = exact_powers(gains, targets, np.ones(n))
    if not exists:
        assign(downlink, uplink)
    spent = 0.0
    for i in range(n):
        spent += weights[i] * downlink[i]
    rescale(downlink, total(downlink) * links.budget / spent)
    return MaxMinPowers(low, downlink, converged and exists)
