"""Algorithm 2's iteration in time that grows with the links, not with their square.

With equal weights, the equations (38) for two links' φ differ by less than 1/M. So we can write
φ_i = φ (1 + δ_i) with δ small. For each link let s = q M d, a = 1 / (1 + s φ) and b = 1 − a. Then

    s φ_i / (1 + s φ_i) = b + δ_i Σ_k (−δ_i)^k a b^(k+1)
    1 / (1 + s φ_j)²    = a² Σ_k (k + 1) (−b δ_j)^k

Each sum over the other links is then a short polynomial whose coefficients all links share. The
steps are those of `algorithm1.relax`, on the gains of `precoding.large_system`.
Plain twin: `reference.algorithm2`.
"""

import numpy as np

from hetnet_sim.kernels.arrays import lead
from hetnet_sim.kernels.jit import shared, step
from hetnet_sim.kernels.jit import simd as v
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.units import Floats, Ints

ACCURACY = 1e-8  # a thousandth of the relaxation's tolerance
MAX_DELTA = 0.3  # beyond which the series is not used
MAX_TERMS = 24  # enough for that δ
MIN_LINKS = 8  # with fewer, the full gains are used
MAX_NEWTON_STEPS = 200

# The rows of the array `work`, which has a column for each link. Its rows are filled up to whole
# SIMD vectors with copies of the last link.
REAL = 0  # 1 for a link, and 0 for a copy, which this leaves out of every sum
STRENGTH = 1  # M d
TARGET = 2  # γ
UPLINK = 3  # q
DUAL = 4  # ν
DOWNLINK = 5  # p
A, B, DELTA = 6, 7, 8  # a, b and δ
SLOPE = 9  # the derivative of a link's equation with respect to its δ
SCRATCH = 10
TERM = 11  # each link's term in the sums of `_moments`
ROWS = 12


@step
def _centre(work: Floats, antennas: int, phi: float) -> tuple[float, float, float]:
    """Move φ among the φ_i by Newton's method, and fill in a and b.

    Link i's equation is M (φ_i − 1) + Σ_j b_j = b_i. Returns φ, the left side at φ, which ends
    near ½, and its derivative with respect to δ.
    """
    n = work.shape[1]
    one = v.splat(1.0)
    excess = slope = 0.0
    for _ in range(MAX_NEWTON_STEPS):
        loads = slopes = v.splat(0.0)
        for i in range(0, n, v.WIDTH):
            s = v.mul(v.load(work, UPLINK * n + i), v.load(work, STRENGTH * n + i))
            sinr = v.mul(s, v.splat(phi))
            a = v.div(one, v.add(one, sinr))
            b = v.mul(sinr, a)
            v.store(work, A * n + i, a)
            v.store(work, B * n + i, b)
            real_b = v.mul(b, v.load(work, REAL * n + i))
            loads = v.add(loads, real_b)
            slopes = v.fma(a, real_b, slopes)
        excess = antennas * (phi - 1.0) + v.summed(loads)
        slope = antennas * phi + v.summed(slopes)
        if abs(excess - 0.5) < 0.25:
            break
        phi *= max(1.0 - (excess - 0.5) / slope, 0.1)
    return phi, excess, slope


@step
def _moments(work: Floats, base: int, sums: Floats, terms: int) -> None:
    """sums[k] = Σ_j TERM_j (−base_j)^k, where `base` is a row. TERM is overwritten."""
    n = work.shape[1]
    for k in range(terms):
        total = v.splat(0.0)
        for i in range(0, n, v.WIDTH):
            term = v.load(work, TERM * n + i)
            total = v.add(total, term)
            v.store(work, TERM * n + i, v.fms(term, v.load(work, base * n + i), v.splat(0.0)))
        sums[k] = v.summed(total)


@step
def _solve_phi(work: Floats, antennas: int, phi: float, sums: Floats) -> tuple[float, int]:
    """Steps 7 and 8: each link's DELTA and SLOPE, by Newton's method.

    Returns φ and the number of terms that the series needs, which is 0 if it will not do.
    """
    n = work.shape[1]
    one = v.splat(1.0)
    phi, excess, slope = _centre(work, antennas, phi)
    widest_delta = 1.25 * (0.5 + abs(excess - 0.5)) / (slope - 0.25)
    if not 0.0 < widest_delta < MAX_DELTA:
        return phi, 0
    terms = 1
    error = widest_delta
    while error * (terms + 1) > ACCURACY:
        terms += 1
        error *= widest_delta

    for i in range(0, n, v.WIDTH):  # start from the first-order solution
        b = v.load(work, B * n + i)
        ab = v.mul(v.load(work, A * n + i), b)
        v.store(work, TERM * n + i, v.mul(ab, v.load(work, REAL * n + i)))
        v.store(work, DELTA * n + i, v.div(v.sub(b, v.splat(excess)), v.sub(v.splat(slope), ab)))
    _moments(work, B, sums, terms)
    sums[0] += antennas * phi

    for _ in range(MAX_NEWTON_STEPS):
        moved = v.splat(0.0)
        for i in range(0, n, v.WIDTH):
            delta = v.load(work, DELTA * n + i)
            a = v.load(work, A * n + i)
            b = v.load(work, B * n + i)
            # Horner's rule for the polynomial, its derivative, and half its second derivative.
            value = v.load_splat(sums, terms - 1)
            first = second = v.splat(0.0)
            for k in range(terms - 2, -1, -1):
                second = v.fma(second, delta, first)
                first = v.fma(first, delta, value)
                value = v.fma(value, delta, v.load_splat(sums, k))
            # The polynomial sums over all links, so the link's own term is taken out again.
            shrink = v.div(one, v.fma(b, delta, one))
            own_value = v.mul(v.mul(a, b), shrink)
            own_slope = v.mul(own_value, shrink)
            residual = v.fma(delta, v.sub(value, own_value), v.sub(v.splat(excess), b))
            derivative = v.sub(v.fma(delta, first, value), own_slope)
            half_curvature = v.fma(v.mul(own_slope, shrink), b, v.fma(delta, second, first))
            change = v.div(residual, derivative)
            v.store(work, DELTA * n + i, v.sub(delta, change))
            v.store(work, SLOPE * n + i, v.fms(v.add(change, change), half_curvature, derivative))
            moved = v.larger(moved, v.absolute(change))
        if v.highest(moved) ** 2 < ACCURACY:
            return phi, terms
    return phi, 0


@step
def _update_uplink(work: Floats, budget: float) -> float:
    """Steps 4 to 6. Returns the largest relative change in q.

    T(q)_i is γ_i / (M d_i φ_i). The common φ drops out when that is scaled to the budget.
    """
    n = work.shape[1]
    one = v.splat(1.0)
    total = change = v.splat(0.0)
    for i in range(0, n, v.WIDTH):
        gain = v.mul(v.load(work, STRENGTH * n + i), v.add(one, v.load(work, DELTA * n + i)))
        gain = v.mul(gain, v.larger(v.load(work, DUAL * n + i), one))
        need = v.div(v.load(work, TARGET * n + i), gain)  # (43)
        v.store(work, SCRATCH * n + i, need)
        total = v.fma(need, v.load(work, REAL * n + i), total)
    scale = v.splat(budget / v.summed(total))  # (44)
    for i in range(0, n, v.WIDTH):
        old = v.load(work, UPLINK * n + i)
        middle = v.mul(v.fma(scale, v.load(work, SCRATCH * n + i), old), v.splat(0.5))  # (45)
        change = v.larger(change, v.div(v.absolute(v.sub(middle, old)), middle))
        v.store(work, UPLINK * n + i, middle)
    return v.highest(change)


@step
def _update_duals(work: Floats, antennas: int, budget: float, sums: Floats, terms: int) -> float:
    """Steps 9 to 11. Returns the largest relative change in p or ν that matters."""
    n = work.shape[1]
    one = v.splat(1.0)
    for i in range(0, n, v.WIDTH):
        signal = v.mul(v.load(work, STRENGTH * n + i), v.add(one, v.load(work, DELTA * n + i)))
        signal = v.mul(v.mul(signal, v.load(work, SLOPE * n + i)), v.load(work, UPLINK * n + i))
        wanted = v.mul(v.load(work, TARGET * n + i), v.smaller(v.load(work, DUAL * n + i), one))
        mu_p = v.div(v.mul(wanted, v.splat(1.0 * antennas)), signal)  # μ p
        v.store(work, SCRATCH * n + i, mu_p)
        v.store(work, TERM * n + i, v.mul(mu_p, v.load(work, REAL * n + i)))
    _moments(work, DELTA, sums, terms)
    mu = v.splat(sums[0] / budget)  # (48), corrected
    inverse_mu = v.splat(budget / sums[0])
    for k in range(terms):
        sums[k] *= k + 1

    change = v.splat(0.0)
    for i in range(0, n, v.WIDTH):
        a = v.load(work, A * n + i)
        b = v.load(work, B * n + i)
        mu_p = v.load(work, SCRATCH * n + i)
        from_all = v.splat(0.0)
        for k in range(terms - 1, -1, -1):
            from_all = v.fma(from_all, b, v.load_splat(sums, k))
        own = v.fma(b, v.load(work, DELTA * n + i), one)
        from_others = v.larger(v.sub(from_all, v.div(mu_p, v.mul(own, own))), v.splat(0.0))
        gain = v.mul(v.mul(a, a), v.mul(v.load(work, STRENGTH * n + i), v.splat(1.0 / antennas)))
        power = v.mul(mu_p, inverse_mu)  # (49)
        dual = v.mul(v.fma(gain, from_others, mu), v.load(work, UPLINK * n + i))  # (50)

        dual_change = v.sub(dual, v.load(work, DUAL * n + i))  # a fall below 1 does not count
        dual_change = v.div(v.where(v.sub(dual, one), v.absolute(dual_change), dual_change), dual)
        power_change = v.div(v.absolute(v.sub(power, v.load(work, DOWNLINK * n + i))), power)
        change = v.larger(v.larger(dual_change, power_change), change)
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
    tolerance: float,
    max_iterations: int,
    settled: float,
) -> int:
    """`algorithm1.relax` for a large system with equal weights.

    Returns the iterations; or 0, with nothing changed, where the series will not do.
    """
    count = len(members)
    if count < MIN_LINKS:
        return 0
    work = np.empty((ROWS, (count + v.WIDTH - 1) & -v.WIDTH))
    for place in range(work.shape[1]):
        i = place if place < count else count - 1
        work[REAL, place] = place < count
        work[STRENGTH, place] = links.strength[members[i]]
        work[TARGET, place] = links.targets[members[i]]
        work[UPLINK, place] = uplink[i]
        work[DUAL, place] = duals[i]
        work[DOWNLINK, place] = downlink[i]
    sums = np.empty(MAX_TERMS)
    new_duals = work[DUAL, :count]
    phi = links.phi[members[0]]
    change = 0.0
    for iteration in range(max_iterations + 1):  # iteration 0 only finds φ for the starting powers
        if iteration:
            change = _update_uplink(work, links.budget)
        phi, terms = _solve_phi(work, links.antennas, phi, sums)
        if not terms:
            break
        if not iteration:
            continue
        change = max(change, _update_duals(work, links.antennas, links.budget, sums, terms))
        if not 1e-90 < new_duals[0] < np.inf:
            break
        # A lead is below 1, so the first comparison often saves working it out.
        if change <= tolerance or (change * settled < 1.0 and change * settled < lead(new_duals)):
            for i in range(count):
                uplink[i] = work[UPLINK, i]
                duals[i] = new_duals[i]
                downlink[i] = work[DOWNLINK, i]
                links.phi[members[i]] = phi * (1.0 + work[DELTA, i])
            return iteration
    return 0
