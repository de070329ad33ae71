"""The ℓ1 relaxation of user admission, by the projected subgradient method.

User u holds a share of its SAP's band and hears that share of every other SAP's power, so it needs

    need_u = floor_u + Σ_s coupling[u, s] sent_s

watts, where sent_s is the total of SAP s. With one user a SAP this is the paper's problem.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import lead
from hetnet_sim.kernels.jit import kernel, shared, step
from hetnet_sim.kernels.jit import simd as v
from hetnet_sim.kernels.linalg import multiply
from hetnet_sim.units import Floats, Ints

# The first subgradient step, the part of a step that the weights keep, and what a step shrinks to
# each time its SAP crosses its limit.
STEP, KEPT, SHRINK = 3.0, 0.05, 0.9
# The rows of the relaxation's array for SAPs, and of that for users.
SENT, WEIGHT, HARM, LIMIT, STRIDE, WANTED, PRICE, USED, LEVEL, SPARE, SLOPE = range(11)
NEED, CHARGE, POWER, DUAL, PAIN = range(5)


class Users(NamedTuple):
    """The users in play and the SAPs that have any, both numbered afresh."""

    coupling: Floats  # (users, SAPs); zero at a user's own SAP
    floor: Floats
    sap: Ints
    limits: Floats


@kernel
def gather_users(
    gains: Floats,
    serving: Ints,
    shares: Floats,
    targets: Floats,
    noise: Floats,
    limits: Floats,
    members: Ints,
) -> Users:
    place, live = np.full(len(limits), -1), np.empty(len(limits), np.int64)
    sap, live_limits, count = np.empty(len(members), np.int64), np.empty(len(limits)), 0
    for i in range(len(members)):
        own = serving[members[i]]
        if place[own] < 0:
            place[own], live[count], live_limits[count] = count, own, limits[own]
            count += 1
        sap[i] = place[own]
    coupling, floor = np.empty((len(members), count)), np.empty(len(members))
    for i in range(len(members)):
        user = members[i]
        factor = targets[user] * shares[user] / gains[user, serving[user]]
        floor[i] = factor * noise[user]
        for s in range(count):
            coupling[i, s] = factor * gains[user, live[s]]
        coupling[i, sap[i]] = 0.0
    return Users(coupling, floor, sap, live_limits[:count])


@step
def _clearing_prices(users: Users, need: Floats, sums: Floats) -> None:
    """The price at which each SAP spends exactly its limit, or else starts to stint a user.

    Spending, Σ min(need, √need · t) with t = price^-½, is concave and piecewise linear in t, so
    Newton's method from t = 0 ends after a few steps. Only SAPs over their limits need any.
    """
    count = len(users.limits)
    for s in range(count):
        sums[WANTED, s] = sums[LEVEL, s] = sums[PRICE, s] = 0.0
    for u in range(len(users.sap)):
        own = users.sap[u]
        sums[WANTED, own], sums[PRICE, own] = (
            sums[WANTED, own] + need[u],
            max(sums[PRICE, own], need[u]),
        )
    for s in range(count):
        sums[PRICE, s] = 1.0 / sums[PRICE, s]
    short, left = np.empty(len(users.sap), np.int64), 0
    for u in range(len(users.sap)):
        short[left] = u
        left += sums[WANTED, users.sap[u]] > users.limits[users.sap[u]]
    moving = left > 0
    while moving:
        moving = False
        for i in range(left):
            own = users.sap[short[i]]
            sums[SPARE, own], sums[SLOPE, own] = users.limits[own], 0.0
        for i in range(left):
            u = short[i]
            own = users.sap[u]
            if need[u] <= sums[LEVEL, own] ** 2:
                sums[SPARE, own] -= need[u]
            else:
                sums[SLOPE, own] += np.sqrt(need[u])
        for i in range(left):
            s = users.sap[short[i]]
            if sums[SLOPE, s] > 0.0 and sums[SPARE, s] / sums[SLOPE, s] > sums[LEVEL, s]:
                sums[LEVEL, s], moving = sums[SPARE, s] / sums[SLOPE, s], True
                sums[PRICE, s] = 1.0 / sums[LEVEL, s] ** 2


@step
def _subgradient_step(sums: Floats) -> None:
    """Move each weight along its subgradient, w ← max(w + t (wanted − limit), 0), and set prices.

    Gains span many decades, so t is scaled to each SAP's own price and limit. A step never passes
    the clearing price. Prices see the whole step and weights keep a part of it, which damps the
    cycles that plain steps fall into when a user is just served at its SAP's limit. Each step
    carries the sign of its last subgradient, and shrinks when that flips (Kesten's rule).
    """
    n = sums.shape[1]
    for s in range(0, n, v.WIDTH):
        wanted, limit = v.load(sums, WANTED * n + s), v.load(sums, LIMIT * n + s)
        excess = v.div(v.sub(wanted, limit), v.larger(wanted, limit))
        stride, price = v.load(sums, STRIDE * n + s), v.load(sums, PRICE * n + s)
        flipped = v.fms(stride, excess, v.splat(-1e-6))
        stride = v.where(flipped, v.mul(stride, v.splat(-SHRINK)), stride)
        weight, harm = v.load(sums, WEIGHT * n + s), v.load(sums, HARM * n + s)
        stepped = v.fma(v.mul(v.size(stride), price), excess, weight)
        stepped = v.larger(v.smaller(stepped, v.sub(price, harm)), v.splat(0.0))
        v.store(sums, STRIDE * n + s, stride)
        v.store(sums, PRICE * n + s, v.add(stepped, harm))
        v.store(sums, WEIGHT * n + s, v.fma(v.splat(KEPT), v.sub(stepped, weight), weight))
        v.store(sums, USED * n + s, v.splat(0.0))


@step
def _spend(each: Floats) -> float:
    """Each user's power, ν and pain at its price. Returns the largest change in ν, over the top."""
    n, one = each.shape[1], v.splat(1.0)
    change, top = v.splat(0.0), one
    for u in range(0, n, v.WIDTH):
        need, price = v.load(each, NEED * n + u), v.load(each, CHARGE * n + u)
        old, pain = v.load(each, DUAL * n + u), v.smaller(price, v.root(v.div(price, need)))
        dual = v.mul(pain, need)
        change, top = v.larger(v.size(v.sub(dual, old)), change), v.larger(old, top)
        v.store(each, POWER * n + u, v.where(v.sub(price, pain), v.div(dual, price), need))
        v.store(each, DUAL * n + u, dual)
        v.store(each, PAIN * n + u, pain)
    return v.highest(change) / v.highest(top)


@step
def _follow_spending(sums: Floats) -> float:
    """Half steps, as in Algorithm 1; whole ones oscillate. Returns the largest change or excess."""
    n, change = sums.shape[1], v.splat(0.0)
    for s in range(0, n, v.WIDTH):
        used, sent = v.load(sums, USED * n + s), v.load(sums, SENT * n + s)
        change = v.larger(v.div(v.size(v.sub(used, sent)), v.larger(used, sent)), change)
        change = v.larger(v.sub(v.div(used, v.load(sums, LIMIT * n + s)), v.splat(1.0)), change)
        v.store(sums, SENT * n + s, v.root(v.mul(sent, used)))
    return v.highest(change)


@step
def cold_start(users: Users) -> Floats:
    """The rows SENT to HARM, for each SAP."""
    start = np.zeros((HARM + 1, len(users.limits)))
    for s in range(len(users.limits)):
        start[SENT, s] = users.limits[s]
    return start


@shared
def relax_from(
    users: Users, start: Floats, tolerance: float, max_iterations: int, settled: float
) -> tuple[Floats, Floats, int, bool]:
    """The ℓ1 relaxation. Returns the powers, ν, the iterations, and whether they converged.

    A watt at SAP s costs its weight plus the harm it does to other users. At that price the
    optimality conditions give p = min(need, √(need / price)) and ν = p · price. `start` is left
    where the iteration ended. Rows are filled up to whole pairs of lanes with idle entries.
    """
    n, count = len(users.sap), len(users.limits)
    each, sums = np.zeros((PAIN + 1, (n + 7) & -8)), np.zeros((SLOPE + 1, (count + 7) & -8))
    heard, harmed = np.zeros((count, each.shape[1])), np.zeros((n, sums.shape[1]))
    for s in range(count):
        sums[LIMIT, s], sums[STRIDE, s] = users.limits[s], STEP
        for row in range(HARM + 1):
            sums[row, s] = start[row, s]
        for u in range(n):
            heard[s, u] = harmed[u, s] = users.coupling[u, s]
    need, sent, harm, pain, duals = each[NEED], sums[SENT], sums[HARM], each[PAIN], each[DUAL, :n]
    iterations, done = 0, False
    while iterations < max_iterations and not done:
        multiply(heard, sent, need)
        for u in range(n):
            need[u] += users.floor[u]
        _clearing_prices(users, need, sums)
        _subgradient_step(sums)
        for u in range(n):
            each[CHARGE, u] = sums[PRICE, users.sap[u]]
        change = _spend(each)
        for u in range(n):
            sums[USED, users.sap[u]] += each[POWER, u]
        multiply(harmed, pain, harm)
        change, iterations = max(change, _follow_spending(sums)), iterations + 1
        done = change <= tolerance or (change * settled < 1.0 and change * settled < lead(duals))
    for s in range(count):
        for row in range(HARM + 1):
            start[row, s] = sums[row, s]
    return each[POWER, :n], duals, iterations, done


@kernel
def relax_users(
    users: Users, tolerance: float, max_iterations: int, settled: float
) -> tuple[Floats, Floats, int, bool]:
    return relax_from(users, cold_start(users), tolerance, max_iterations, settled)
