"""User admission on the access links, under a power limit for each SAP.

User u holds a share of its SAP's band and hears that share of every other SAP's power, so it needs

    need_u = floor_u + Σ_s coupling[u, s] sent_s

watts, where sent_s is the total of SAP s. With one user a SAP this is the paper's problem.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.solvers.kernels.arrays import largest, lead, without
from hetnet_sim.solvers.kernels.jit import kernel, step
from hetnet_sim.solvers.kernels.linalg import inner, solve_positive
from hetnet_sim.units import Bools, Floats, Ints

TOLERANCE = 1e-3
MAX_ITERATIONS = 5000
# Removal stops iterating once the worst user's lead is this many times the last change.
SETTLED = 10.0
# The first subgradient step, the part of a step that the weights keep, and what a step shrinks to
# each time its SAP crosses its limit.
STEP, KEPT, SHRINK = 3.0, 0.05, 0.9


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
def _needs(users: Users, sent: Floats, need: Floats) -> None:
    for u in range(len(need)):
        need[u] = users.floor[u] + inner(users.coupling, u * len(sent), sent, 0, len(sent))


@step
def _least_powers(users: Users) -> tuple[Floats, bool]:
    """Each user's least power, and whether all SAPs keep within their limits: one linear solve."""
    count = len(users.limits)
    system, sent, need = np.zeros((count, count)), np.zeros(count), np.empty(len(users.sap))
    for u in range(len(need)):
        own = users.sap[u]
        sent[own] += users.floor[u]
        for s in range(count):
            system[own, s] -= users.coupling[u, s]
        system[own, own] = 1.0
    if not solve_positive(system, sent):
        return need, False
    for s in range(count):
        if sent[s] > users.limits[s] * (1.0 + 1e-12):
            return need, False
    _needs(users, sent, need)
    return need, True


@step
def _clearing_prices(users: Users, need: Floats, sums: Floats, prices: Floats) -> None:
    """The price at which each SAP spends exactly its limit, or else starts to stint a user.

    Spending, Σ min(need, √need · t) with t = price^-½, is concave and piecewise linear in t, so
    Newton's method from t = 0 ends after a few steps.
    """
    count, wanted, level, spare, slope = len(prices), sums[0], sums[1], sums[2], sums[3]
    for s in range(count):
        prices[s], level[s] = np.inf, 0.0
    moving = True
    while moving:
        moving = False
        for s in range(count):
            spare[s], slope[s] = users.limits[s], 0.0
        for u in range(len(need)):
            own = users.sap[u]
            if wanted[own] <= users.limits[own]:
                prices[own] = min(prices[own], 1.0 / need[u])
            elif need[u] <= level[own] ** 2:
                spare[own] -= need[u]
            else:
                slope[own] += np.sqrt(need[u])
        for s in range(count):
            if slope[s] > 0.0 and spare[s] / slope[s] > level[s]:
                level[s], moving = spare[s] / slope[s], True
                prices[s] = 1.0 / level[s] ** 2


@step
def _subgradient_step(
    users: Users,
    need: Floats,
    harm: Floats,
    weights: Floats,
    steps: Floats,
    prices: Floats,
    sums: Floats,
) -> None:
    """Move each weight along its subgradient, w ← max(w + t (wanted − limit), 0), and set prices.

    Gains span many decades, so t is scaled to each SAP's own price and limit. A step never passes
    the clearing price. Prices see the whole step and weights keep a part of it, which damps the
    cycles that plain steps fall into when a user is just served at its SAP's limit. Each of
    `steps` carries the sign of its last subgradient, and shrinks when that flips (Kesten's rule).
    """
    wanted = sums[0]
    for s in range(len(wanted)):
        wanted[s] = 0.0
    for u in range(len(need)):
        wanted[users.sap[u]] += need[u]
    _clearing_prices(users, need, sums, prices)
    for s in range(len(weights)):
        limit = users.limits[s]
        excess = (wanted[s] - limit) / max(wanted[s], limit)
        if steps[s] * excess < -1e-6:
            steps[s] *= -SHRINK
        stepped = weights[s] + abs(steps[s]) * prices[s] * excess
        stepped = max(min(stepped, prices[s] - harm[s]), 0.0)
        prices[s] = stepped + harm[s]
        weights[s] += KEPT * (stepped - weights[s])


@kernel
def relax_users(
    users: Users, tolerance: float, max_iterations: int, settled: float
) -> tuple[Floats, Floats, int, bool]:
    """The ℓ1 relaxation. Returns the powers, ν, the iterations, and whether they converged.

    A watt at SAP s costs its weight plus the harm it does to other users. At that price the
    optimality conditions give p = min(need, √(need / price)) and ν = p · price.
    """
    n, count = len(users.sap), len(users.limits)
    need, powers, pain, duals = np.empty(n), np.empty(n), np.empty(n), np.zeros(n)
    sent, weights, harm = users.limits.copy(), np.zeros(count), np.zeros(count)
    used, prices, steps = np.empty(count), np.empty(count), np.full(count, STEP)
    sums, harmed = np.empty((4, count)), np.empty((count, n))
    for u in range(n):
        for s in range(count):
            harmed[s, u] = users.coupling[u, s]
    for iteration in range(1, max_iterations + 1):
        _needs(users, sent, need)
        _subgradient_step(users, need, harm, weights, steps, prices, sums)
        change, top = 0.0, max(duals[largest(duals)], 1.0)
        for s in range(count):
            used[s] = 0.0
        for u in range(n):
            price = prices[users.sap[u]]
            powers[u] = need[u] if need[u] * price <= 1.0 else np.sqrt(need[u] / price)
            change = max(change, abs(powers[u] * price - duals[u]) / top)
            duals[u] = powers[u] * price
            used[users.sap[u]] += powers[u]
            pain[u] = duals[u] / need[u]
        for s in range(count):
            harm[s] = inner(harmed, s * n, pain, 0, n)
            change = max(change, abs(used[s] - sent[s]) / max(used[s], sent[s]))
            change = max(change, used[s] / users.limits[s] - 1.0)
            # Half steps, as in Algorithm 1; whole ones oscillate.
            sent[s] = np.sqrt(sent[s] * used[s])
        if change <= tolerance or change * settled < lead(duals):
            return powers, duals, iteration, True
    return powers, duals, max_iterations, False


@kernel
def admit_access(
    gains: Floats, serving: Ints, shares: Floats, targets: Floats, noise: Floats, limits: Floats
) -> tuple[Floats, Ints, Bools]:
    """In each of T slots, remove the user with the largest gap until the rest fit.

    `gains` is (T, users, SAPs) and `targets` (T, users); users with no target sit out. Returns
    the users' powers (0 if rejected), and each slot's iterations and whether they converged.
    """
    powers, iterations = np.zeros(targets.shape), np.zeros(len(targets), np.int64)
    converged = np.ones(len(targets), np.bool_)
    most = int(np.int64(MAX_ITERATIONS))  # a literal would compile a second copy of the callee
    for slot in range(len(targets)):
        gain, target = gains[slot], targets[slot]
        members, count = np.empty(len(target), np.int64), 0
        for u in range(len(target)):
            reach = gain[u, serving[u]] * limits[serving[u]] * (1.0 + 1e-12)
            if 0.0 < target[u] * shares[u] * noise[u] <= reach:
                members[count] = u
                count += 1
        members = members[:count]
        while True:
            users = gather_users(gain, serving, shares, target, noise, limits, members)
            need, fit = _least_powers(users)
            if fit:
                break
            _, duals, used, done = relax_users(users, TOLERANCE, most, SETTLED)
            iterations[slot] += used
            converged[slot] &= done
            members = without(members, largest(duals))
        for i in range(len(members)):
            powers[slot, members[i]] = need[i]
    return powers, iterations, converged


@kernel
def measure_access(
    gains: Floats, serving: Ints, shares: Floats, powers: Floats, noise: Floats, limits: Floats
) -> tuple[Floats, float, Floats]:
    """Each user's SINR (T, users) from its definition, the fullest power limit, and the SNR."""
    sinr, snr, most = np.zeros(powers.shape), np.zeros(powers.shape), 0.0
    for slot in range(len(powers)):
        gain, power, sent = gains[slot], powers[slot], np.zeros(gains.shape[2])
        for u in range(len(power)):
            sent[serving[u]] += power[u]
        for s in range(len(sent)):
            most = max(most, sent[s] / limits[s])
        for u in range(len(power)):
            if power[u] > 0.0:
                heard = noise[u]
                for s in range(len(sent)):
                    heard += gain[u, s] * sent[s] if s != serving[u] else 0.0
                sinr[slot, u] = gain[u, serving[u]] * power[u] / (shares[u] * heard)
                snr[slot, u] = sinr[slot, u] * heard / noise[u]
    return sinr, most, snr
