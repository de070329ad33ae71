"""Several sectors on the air together: what each receiver hears, and powers that suit them all.

Channels are (T, N, M) from each receiver's own sector, and (T, N · K, M) from its K next best.
A unit beam that is independent of a Rayleigh channel delivers that channel's mean gain, which is
what any other sector counts for.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.solvers.kernels import lanes as v
from hetnet_sim.solvers.kernels.arrays import largest, squared, total
from hetnet_sim.solvers.kernels.jit import kernel, step
from hetnet_sim.solvers.kernels.linalg import inner, solve_positive
from hetnet_sim.solvers.kernels.transmit import BUDGET_SLACK
from hetnet_sim.units import Complexes, Floats, Ints

# Powers are solved for this much more interference than there is. That covers their last change.
SPARE = 1e-3
PATIENT_SWEEPS, MOST_SWEEPS = 100, 5000


class Reach(NamedTuple):
    paths: Ints  # (N, 1 + K) each receiver's own sector, and the next best
    far: Floats  # (N, sectors) the mean gains from the others, and 0 from those


class Couplings(NamedTuple):
    """One slot. Sector b sends to members[b, :counts[b]], with powers[b] on unit beams."""

    members: Ints
    counts: Ints
    powers: Floats
    gains: Floats  # [i, k, j] from beam j of sector paths[i, k] to receiver i


@step
def _received(channels: Complexes, row: int, beams: Complexes, beam: int) -> float:
    """|channels[row] @ beams[beam]|²"""
    width = 2 * beams.shape[1]
    straight = crossed = v.splat(0.0)
    for m in range(0, width & -v.WIDTH, v.WIDTH):
        x, y = v.load(channels, row * width + m), v.load(beams, beam * width + m)
        straight, crossed = v.fma(x, y, straight), v.fma(x, v.swapped(y), crossed)
    rest = channels[row, -1] * beams[beam, -1] if width % v.WIDTH else 0j
    return squared(complex(v.summed(v.conjugated(straight)), v.summed(crossed)) + rest)


@step
def _couplings(
    own: Complexes, cross: Complexes, reach: Reach, beams: Complexes, powers: Floats
) -> Couplings:
    (count, antennas), sectors, widest = own.shape, reach.far.shape[1], 0
    counts, others = np.zeros(sectors, np.int64), len(cross) // count
    members = np.empty((sectors, count), np.int64)
    for i in range(count):
        if powers[i] != 0.0:
            b = reach.paths[i, 0]
            members[b, counts[b]] = i
            counts[b] += 1
            widest = max(widest, counts[b])
    widest = (widest + v.WIDTH - 1) & -v.WIDTH
    sent, gains = np.zeros((sectors, widest)), np.zeros((count, 1 + others, widest))
    scales, width = np.empty(count), 2 * antennas
    for b in range(sectors):
        for j in range(counts[b]):
            i = members[b, j]
            norm = inner(beams, i * width, beams, i * width, width)
            sent[b, j], scales[i] = powers[i] * norm, 1.0 / norm if norm > 0.0 else 0.0
    for i in range(count):
        for k in range(1 + others if powers[i] != 0.0 else 0):
            b, channels, row = (
                reach.paths[i, k],
                cross if k else own,
                i * others + k - 1 if k else i,
            )
            for j in range(counts[b]):
                gains[i, k, j] = (
                    _received(channels, row, beams, members[b, j]) * scales[members[b, j]]
                )
    return Couplings(members, counts, sent, gains)


@step
def _totals(now: Couplings) -> Floats:
    totals = np.empty(len(now.counts))
    for b in range(len(totals)):
        totals[b] = total(now.powers[b])
    return totals


@step
def _from_outside(now: Couplings, reach: Reach, totals: Floats, i: int) -> float:
    (_, paths, widest), sectors = now.gains.shape, len(totals)
    heard = inner(reach.far, i * sectors, totals, 0, sectors)
    for k in range(1, paths):
        b = reach.paths[i, k]
        heard += inner(now.gains, (i * paths + k) * widest, now.powers, b * widest, widest)
    return heard


@kernel
def measure_network(
    own: Complexes, cross: Complexes, reach: Reach, beams: Complexes, powers: Floats, noise: Floats
) -> tuple[Floats, Floats, float, Floats]:
    """As `measure`, where the most power is that of any one sector."""
    sinr, radiated, snr = np.zeros(powers.shape), np.zeros(powers.shape), np.zeros(powers.shape)
    most = 0.0
    for slot in range(len(powers)):
        now = _couplings(own[slot], cross[slot], reach, beams[slot], powers[slot])
        totals = _totals(now)
        for b in range(len(totals)):
            most = totals[b] if totals[b] > most or np.isnan(totals[b]) else most
            for place in range(now.counts[b]):
                i = now.members[b, place]
                heard = noise[i] + _from_outside(now, reach, totals, i)
                for j in range(now.counts[b]):
                    heard += now.gains[i, 0, j] * now.powers[b, j] if j != place else 0.0
                signal = now.gains[i, 0, place] * now.powers[b, place]
                sinr[slot, i], snr[slot, i] = signal / heard, signal / noise[i]
                radiated[slot, i] = now.powers[b, place]
                most = most if powers[slot, i] > 0.0 else np.nan
    return sinr, radiated, most, snr


@step
def _respond(
    now: Couplings, reach: Reach, totals: Floats, b: int, targets: Floats, noise: Floats
) -> Floats:
    """Sector b's least powers under the others' present ones. A link without power stays so."""
    n = now.counts[b]
    while True:
        system, powers, costs = np.zeros((n, n)), np.zeros(n), np.zeros(n)
        for place in range(n):
            i, system[place, place] = now.members[b, place], 1.0
            if now.powers[b, place] > 0.0:
                for j in range(n):
                    system[place, j] = -now.gains[i, 0, j] if now.powers[b, j] > 0.0 else 0.0
                system[place, place] = now.gains[i, 0, place] / targets[i]
                powers[place] = noise[i] + (1.0 + SPARE) * _from_outside(now, reach, totals, i)
                costs[place] = powers[place] / system[place, place]
        if solve_positive(system, powers):
            return powers
        now.powers[b, largest(costs)] = 0.0


@kernel
def joint_powers(
    own: Complexes,
    cross: Complexes,
    reach: Reach,
    beams: Complexes,
    powers: Floats,
    targets: Floats,
    noise: Floats,
    budget: float,
) -> Floats:
    """The least powers (T, N) with which these beams meet every target, in all sectors at once.

    Sectors answer each other in turn, within their budgets. Once that has settled, those that are
    the most short of power shed their costliest link, and the turns go on.
    """
    solved = np.zeros(powers.shape)
    for slot in range(len(powers)):
        now = _couplings(own[slot], cross[slot], reach, beams[slot], powers[slot])
        given, totals, short = now.powers.copy(), _totals(now), np.zeros(len(now.counts))
        for sweep in range(MOST_SWEEPS):
            rise, fall = 0.0, 0.0
            for b in range(len(totals)):
                wanted = _respond(now, reach, totals, b, targets, noise)
                short[b] = max(total(wanted) / (budget * BUDGET_SLACK) - 1.0, 0.0)
                totals[b] = total(wanted) / (1.0 + short[b])
                for j in range(len(wanted)):
                    if now.powers[b, j] > 0.0:
                        ratio = wanted[j] / (1.0 + short[b]) / now.powers[b, j]
                        rise, fall = max(rise, ratio - 1.0), max(fall, 1.0 - ratio)
                        now.powers[b, j] *= ratio
            worst = short[largest(short)]
            if max(rise, fall * (sweep < PATIENT_SWEEPS)) < max(SPARE / 2, min(worst, 1.0) / 30):
                if worst == 0.0:
                    break
                for b in range(len(totals)):
                    if short[b] > worst / 2:
                        now.powers[b, largest(now.powers[b])] = 0.0
        for b in range(len(totals)):
            for j in range(now.counts[b]):
                if now.powers[b, j] > 0.0:
                    i = now.members[b, j]
                    solved[slot, i] = powers[slot, i] * now.powers[b, j] / given[b, j]
    return solved
