"""Algorithm 2's iteration in time that grows with the links, not with their square.

With equal weights, the equations for two links' φ differ by less than 1/M. So φ_i = φ (1 + δ_i)
with δ small, and with a = 1 / (1 + s φ) and b = 1 − a,

    s φ_i / (1 + s φ_i) = b + δ_i Σ_k (−δ_i)^k a b^(k+1)
    1 / (1 + s φ_j)²    = a² Σ_k (k + 1) (−b δ_j)^k

Each sum over the other links is then a short polynomial whose coefficients all links share. The
steps are those of `relaxation.relax`, on the gains of `large_system`.
"""

import numpy as np

from hetnet_sim.kernels.arrays import lead
from hetnet_sim.kernels.jit import shared, step
from hetnet_sim.kernels.jit import simd as v
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.units import Floats, Ints

ACCURACY = 1e-8  # a thousandth of the relaxation's tolerance
WIDEST, MOST_TERMS = 0.3, 24  # δ, and the terms that it needs
FEWEST_LINKS, MOST_STEPS = 8, 200
# The rows of the work array. Each is filled up to whole lanes with copies of the last link, which
# REAL leaves out of every sum.
REAL, STRENGTH, TARGET, UPLINK, DUAL, DOWNLINK, A, B, DELTA, SLOPE, SPARE, POWER = range(12)


@step
def _centre(work: Floats, antennas: int, phi: float) -> tuple[float, float, float]:
    """Move φ among the φ_i, and fill in a and b. Also returns the equation's excess and slope."""
    n, one = work.shape[1], v.splat(1.0)
    excess, slope = 0.0, 0.0
    for _ in range(MOST_STEPS):
        loads = slopes = v.splat(0.0)
        for i in range(0, n, v.WIDTH):
            heard = v.mul(v.load(work, UPLINK * n + i), v.load(work, STRENGTH * n + i))
            x = v.mul(heard, v.splat(phi))
            a = v.div(one, v.add(one, x))
            b = v.mul(x, a)
            v.store(work, A * n + i, a)
            v.store(work, B * n + i, b)
            b = v.mul(b, v.load(work, REAL * n + i))
            loads, slopes = v.add(loads, b), v.fma(a, b, slopes)
        excess = antennas * (phi - 1.0) + v.summed(loads)
        slope = antennas * phi + v.summed(slopes)
        if abs(excess - 0.5) < 0.25:
            break
        phi *= max(1.0 - (excess - 0.5) / slope, 0.1)
    return phi, excess, slope


@step
def _moments(work: Floats, base: int, sums: Floats, terms: int) -> None:
    """sums[k] = Σ_j POWER_j (−base_j)^k, where `base` is a row. POWER is used up."""
    n = work.shape[1]
    for k in range(terms):
        total = v.splat(0.0)
        for i in range(0, n, v.WIDTH):
            power = v.load(work, POWER * n + i)
            total = v.add(total, power)
            v.store(work, POWER * n + i, v.fms(power, v.load(work, base * n + i), v.splat(0.0)))
        sums[k] = v.summed(total)


@step
def _solve(work: Floats, antennas: int, phi: float, sums: Floats) -> tuple[float, int]:
    """Each link's δ and M φ / (−φ'), by Newton's method. Returns φ, and the terms needed or 0."""
    n, one = work.shape[1], v.splat(1.0)
    phi, excess, slope = _centre(work, antennas, phi)
    widest = 1.25 * (0.5 + abs(excess - 0.5)) / (slope - 0.25)
    if not 0.0 < widest < WIDEST:
        return phi, 0
    terms, error = 1, widest
    while error * (terms + 1) > ACCURACY:
        terms, error = terms + 1, error * widest
    for i in range(0, n, v.WIDTH):
        share = v.mul(v.load(work, A * n + i), v.load(work, B * n + i))
        v.store(work, POWER * n + i, v.mul(share, v.load(work, REAL * n + i)))
        first = v.div(v.sub(v.load(work, B * n + i), v.splat(excess)), v.sub(v.splat(slope), share))
        v.store(work, DELTA * n + i, first)
    _moments(work, B, sums, terms)
    sums[0] += antennas * phi
    for _ in range(MOST_STEPS):
        moved = v.splat(0.0)
        for i in range(0, n, v.WIDTH):
            delta, a, b = (
                v.load(work, DELTA * n + i),
                v.load(work, A * n + i),
                v.load(work, B * n + i),
            )
            value, rise, bend = v.spread(sums, terms - 1), v.splat(0.0), v.splat(0.0)
            for k in range(terms - 2, -1, -1):
                bend, rise = v.fma(bend, delta, rise), v.fma(rise, delta, value)
                value = v.fma(value, delta, v.spread(sums, k))
            shrink = v.div(one, v.fma(b, delta, one))
            own = v.mul(v.mul(a, b), shrink)
            miss = v.fma(delta, v.sub(value, own), v.sub(v.splat(excess), b))
            own = v.mul(own, shrink)
            half_curve = v.fma(v.mul(own, shrink), b, v.fma(delta, bend, rise))
            rise = v.sub(v.fma(delta, rise, value), own)
            change = v.div(miss, rise)
            v.store(work, DELTA * n + i, v.sub(delta, change))
            v.store(work, SLOPE * n + i, v.fms(v.add(change, change), half_curve, rise))
            moved = v.larger(moved, v.size(change))
        if v.highest(moved) ** 2 < ACCURACY:
            return phi, terms
    return phi, 0


@step
def _move_uplink(work: Floats, budget: float) -> float:
    """T(q)_i is γ_i / (M d_i φ_i). The common φ drops out when that is scaled to the budget."""
    n, one, total, change = work.shape[1], v.splat(1.0), v.splat(0.0), v.splat(0.0)
    for i in range(0, n, v.WIDTH):
        gain = v.mul(v.load(work, STRENGTH * n + i), v.add(one, v.load(work, DELTA * n + i)))
        gain = v.mul(gain, v.larger(v.load(work, DUAL * n + i), one))
        need = v.div(v.load(work, TARGET * n + i), gain)
        v.store(work, SPARE * n + i, need)
        total = v.fma(need, v.load(work, REAL * n + i), total)
    scale = v.splat(budget / v.summed(total))
    for i in range(0, n, v.WIDTH):
        old = v.load(work, UPLINK * n + i)
        middle = v.mul(v.fma(scale, v.load(work, SPARE * n + i), old), v.splat(0.5))
        change = v.larger(change, v.div(v.size(v.sub(middle, old)), middle))
        v.store(work, UPLINK * n + i, middle)
    return v.highest(change)


@step
def _move_duals(work: Floats, antennas: int, budget: float, sums: Floats, terms: int) -> float:
    n, one, change = work.shape[1], v.splat(1.0), v.splat(0.0)
    for i in range(0, n, v.WIDTH):
        own = v.mul(v.load(work, STRENGTH * n + i), v.add(one, v.load(work, DELTA * n + i)))
        own = v.mul(v.mul(own, v.load(work, SLOPE * n + i)), v.load(work, UPLINK * n + i))
        wanted = v.mul(v.load(work, TARGET * n + i), v.smaller(v.load(work, DUAL * n + i), one))
        priced = v.div(v.mul(wanted, v.splat(1.0 * antennas)), own)
        v.store(work, SPARE * n + i, priced)
        v.store(work, POWER * n + i, v.mul(priced, v.load(work, REAL * n + i)))
    _moments(work, DELTA, sums, terms)
    price, per_price = v.splat(sums[0] / budget), v.splat(budget / sums[0])
    for k in range(terms):
        sums[k] *= k + 1
    for i in range(0, n, v.WIDTH):
        a, b, priced = v.load(work, A * n + i), v.load(work, B * n + i), v.load(work, SPARE * n + i)
        heard, own = v.splat(0.0), v.fma(b, v.load(work, DELTA * n + i), one)
        for k in range(terms - 1, -1, -1):
            heard = v.fma(heard, b, v.spread(sums, k))
        heard = v.larger(v.sub(heard, v.div(priced, v.mul(own, own))), v.splat(0.0))
        gain = v.mul(v.mul(a, a), v.mul(v.load(work, STRENGTH * n + i), v.splat(1.0 / antennas)))
        dual, power = (
            v.mul(v.fma(gain, heard, price), v.load(work, UPLINK * n + i)),
            v.mul(priced, per_price),
        )
        moved = v.sub(dual, v.load(work, DUAL * n + i))
        moved = v.div(v.where(v.sub(dual, one), v.size(moved), moved), dual)
        shifted = v.div(v.size(v.sub(power, v.load(work, DOWNLINK * n + i))), power)
        change = v.larger(v.larger(moved, shifted), change)
        v.store(work, DUAL * n + i, dual)
        v.store(work, DOWNLINK * n + i, power)
    return v.highest(change)


@shared
def relax_by_series(
    links: Links,
    members: Ints,
    uplink: Floats,
    duals: Floats,
    downlink: Floats,
    stops: tuple[float, float],
    max_iterations: int,
) -> int:
    """Returns the iterations; or 0, with nothing changed, where the series will not do.

    `stops` holds `relax`'s `tolerance` and `settled`.
    """
    count, antennas = len(members), links.antennas
    if count < FEWEST_LINKS:
        return 0
    work, sums = np.empty((POWER + 1, (count + v.WIDTH - 1) & -v.WIDTH)), np.empty(MOST_TERMS)
    for place in range(work.shape[1]):
        i = place if place < count else count - 1
        work[REAL, place], work[UPLINK, place] = place < count, uplink[i]
        work[STRENGTH, place], work[DUAL, place] = links.strength[members[i]], duals[i]
        work[TARGET, place], work[DOWNLINK, place] = links.targets[members[i]], downlink[i]
    phi, change, gaps = links.phi[members[0]], 0.0, work[DUAL, :count]
    for iteration in range(max_iterations + 1):
        if iteration:
            change = _move_uplink(work, links.budget)
        phi, terms = _solve(work, antennas, phi, sums)
        if not terms:
            break
        if iteration:
            change = max(change, _move_duals(work, antennas, links.budget, sums, terms))
            if not 1e-90 < gaps[0] < np.inf:
                break
            if change <= stops[0] or (change * stops[1] < 1.0 and change * stops[1] < lead(gaps)):
                for i in range(count):
                    uplink[i], duals[i], downlink[i] = work[UPLINK, i], gaps[i], work[DOWNLINK, i]
                    links.phi[members[i]] = phi * (1.0 + work[DELTA, i])
                return iteration
    return 0
