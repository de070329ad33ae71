"""The ℓ1 relaxation of user admission, by the projected subgradient method.

This is problem (31) of Zhao, Quek and Lei (2015), with any number of users for each SAP. User u
holds a share of its SAP's band and gets that share of every other SAP's power, so it needs

    need_u = floor_u + Σ_s coupling[u, s] P_s

watts, where P_s is the total of SAP s. The relaxation minimises Σ_u max(need_u / p_u − 1, 0).

A watt at SAP s has a price: the weight w_s of its power limit, plus the harm that it does to other
users. At that price, the optimality conditions give p = min(need, √(need / price)) and
ν = p · price. The paper solves (32) fully for each set of weights. Here powers, prices and weights
all move in every iteration, to the same solution. Plain twin: `reference.relax_users`.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import lead
from hetnet_sim.kernels.jit import kernel, shared, step
from hetnet_sim.kernels.jit import simd as v
from hetnet_sim.kernels.linalg import multiply
from hetnet_sim.units import Floats, Ints

FIRST_STEP = 3.0  # of the subgradient method, relative to a SAP's price
STEP_KEPT = 0.05  # the part of a step that the weights keep
STEP_SHRINK = 0.9  # what a step shrinks to each time its SAP crosses its limit

# The SIMD loops read all that they need from two arrays, `by_sap` and `by_user`, whose rows are
# filled up to whole pairs of vectors with idle entries. These are the rows of `by_sap`:
SENT = 0  # P_s, the power that the users' needs are worked out for
WEIGHT = 1  # w_s
HARM = 2  # the rise in the objective for each watt of interference from this SAP
LIMIT = 3
STEP = 4  # the size of the subgradient step, with the sign of the last subgradient
NEEDED = 5  # the sum of its users' needs
PRICE = 6
SPENT = 7  # the sum of its users' powers
THRESHOLD, SPARE, SLOPE = 8, 9, 10  # of Newton's method in `_clearing_prices`
SAP_ROWS = 11
STATE_ROWS = 3  # the first rows, which are all that a warm start needs

# The rows of `by_user`:
NEED = 0
USER_PRICE = 1  # that of its SAP
POWER = 2
DUAL = 3  # ν
SENSITIVITY = 4  # ν / need: the rise in the objective for each further watt that the user needs
USER_ROWS = 5


class Users(NamedTuple):
    """The n users in play and the S SAPs that have any, both numbered afresh."""

    coupling: Floats  # (n, S); zero at a user's own SAP
    floor: Floats  # (n,) the watts that a user needs against noise alone
    sap: Ints  # (n,)
    limits: Floats  # (S,) watts


class UserRelaxation(NamedTuple):
    """A solution of the relaxation for n users."""

    powers: Floats  # (n,) watts
    duals: Floats  # (n,) ν; a user with ν > 1 gets the SINR target / ν
    iterations: int
    converged: bool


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
    """The problem of these members. The other arguments are one slot's of `admit_access`."""
    new_numbers = np.full(len(limits), -1)
    old_numbers = np.empty(len(limits), np.int64)
    new_limits = np.empty(len(limits))
    sap = np.empty(len(members), np.int64)
    saps = 0
    for i in range(len(members)):
        own = serving[members[i]]
        if new_numbers[own] < 0:
            new_numbers[own] = saps
            old_numbers[saps] = own
            new_limits[saps] = limits[own]
            saps += 1
        sap[i] = new_numbers[own]
    coupling = np.empty((len(members), saps))
    floor = np.empty(len(members))
    for i in range(len(members)):
        user = members[i]
        factor = targets[user] * shares[user] / gains[user, serving[user]]
        floor[i] = factor * noise[user]
        for s in range(saps):
            coupling[i, s] = factor * gains[user, old_numbers[s]]
        coupling[i, sap[i]] = 0.0
    return Users(coupling, floor, sap, new_limits[:saps])


@step
def _clearing_prices(users: Users, need: Floats, by_sap: Floats) -> None:
    """Set PRICE to that at which each SAP spends exactly its limit, and fill in NEEDED.

    A SAP that can meet all needs gets the highest price at which it still does. Spending,
    Σ min(need, √need · t) with the threshold t = price^-½, is concave and piecewise linear in t, so
    Newton's method from t = 0 ends after a few steps. Only SAPs over their limits need any.
    """
    saps = len(users.limits)
    for s in range(saps):
        by_sap[NEEDED, s] = by_sap[THRESHOLD, s] = by_sap[PRICE, s] = 0.0
    for u in range(len(users.sap)):
        s = users.sap[u]
        by_sap[NEEDED, s] += need[u]
        by_sap[PRICE, s] = max(by_sap[PRICE, s], need[u])
    for s in range(saps):
        by_sap[PRICE, s] = 1.0 / by_sap[PRICE, s]

    short = np.empty(len(users.sap), np.int64)  # the users of SAPs that are over their limits
    count = 0
    for u in range(len(users.sap)):
        short[count] = u
        count += by_sap[NEEDED, users.sap[u]] > users.limits[users.sap[u]]
    moving = count > 0
    while moving:
        moving = False
        for i in range(count):
            s = users.sap[short[i]]
            by_sap[SPARE, s] = users.limits[s]
            by_sap[SLOPE, s] = 0.0
        for i in range(count):
            u = short[i]
            s = users.sap[u]
            if need[u] <= by_sap[THRESHOLD, s] ** 2:
                by_sap[SPARE, s] -= need[u]
            else:
                by_sap[SLOPE, s] += np.sqrt(need[u])
        for i in range(count):
            s = users.sap[short[i]]
            if by_sap[SLOPE, s] > 0.0:
                threshold = by_sap[SPARE, s] / by_sap[SLOPE, s]
                if threshold > by_sap[THRESHOLD, s]:
                    by_sap[THRESHOLD, s] = threshold
                    by_sap[PRICE, s] = 1.0 / threshold**2
                    moving = True


@step
def _subgradient_step(by_sap: Floats) -> None:
    """Move each weight, w ← max(w + t (needed − limit), 0), set the prices, and clear SPENT.

    This is (33) with its sign corrected. Gains span many decades, so t is scaled to each SAP's own
    price and limit. A step never passes the clearing price. Prices see the whole step and weights
    keep a part of it, which damps the cycles that plain steps fall into when a user is just served
    at its SAP's limit. A step shrinks whenever the subgradient changes sign (Kesten's rule).
    """
    n = by_sap.shape[1]
    zero = v.splat(0.0)
    for s in range(0, n, v.WIDTH):
        needed = v.load(by_sap, NEEDED * n + s)
        limit = v.load(by_sap, LIMIT * n + s)
        clearing_price = v.load(by_sap, PRICE * n + s)
        weight = v.load(by_sap, WEIGHT * n + s)
        harm = v.load(by_sap, HARM * n + s)
        signed_step = v.load(by_sap, STEP * n + s)

        excess = v.div(v.sub(needed, limit), v.larger(needed, limit))
        sign_changed = v.fms(signed_step, excess, v.splat(-1e-6))
        signed_step = v.where(sign_changed, v.mul(signed_step, v.splat(-STEP_SHRINK)), signed_step)
        stepped = v.fma(v.mul(v.absolute(signed_step), clearing_price), excess, weight)
        stepped = v.larger(v.smaller(stepped, v.sub(clearing_price, harm)), zero)

        v.store(by_sap, STEP * n + s, signed_step)
        v.store(by_sap, PRICE * n + s, v.add(stepped, harm))
        v.store(by_sap, WEIGHT * n + s, v.fma(v.splat(STEP_KEPT), v.sub(stepped, weight), weight))
        v.store(by_sap, SPENT * n + s, zero)


@step
def _update_users(by_user: Floats) -> float:
    """Each user's POWER, DUAL and SENSITIVITY at its price.

    Returns the largest change in ν, relative to the largest ν before or to 1.
    """
    n = by_user.shape[1]
    change = v.splat(0.0)
    top = v.splat(1.0)
    for u in range(0, n, v.WIDTH):
        need = v.load(by_user, NEED * n + u)
        price = v.load(by_user, USER_PRICE * n + u)
        old_dual = v.load(by_user, DUAL * n + u)
        sensitivity = v.smaller(price, v.sqrt(v.div(price, need)))
        dual = v.mul(sensitivity, need)
        change = v.larger(v.absolute(v.sub(dual, old_dual)), change)
        top = v.larger(old_dual, top)
        power = v.where(v.sub(price, sensitivity), v.div(dual, price), need)
        v.store(by_user, POWER * n + u, power)
        v.store(by_user, DUAL * n + u, dual)
        v.store(by_user, SENSITIVITY * n + u, sensitivity)
    return v.highest(change) / v.highest(top)


@step
def _update_sent(by_sap: Floats) -> float:
    """Move SENT halfway, in dB, to SPENT; whole steps oscillate.

    Returns the largest relative difference of the two, or excess of SPENT over a limit.
    """
    n = by_sap.shape[1]
    change = v.splat(0.0)
    for s in range(0, n, v.WIDTH):
        spent = v.load(by_sap, SPENT * n + s)
        sent = v.load(by_sap, SENT * n + s)
        difference = v.div(v.absolute(v.sub(spent, sent)), v.larger(spent, sent))
        excess = v.sub(v.div(spent, v.load(by_sap, LIMIT * n + s)), v.splat(1.0))
        change = v.larger(excess, v.larger(difference, change))
        v.store(by_sap, SENT * n + s, v.sqrt(v.mul(sent, spent)))
    return v.highest(change)


@step
def cold_start(limits: Floats) -> Floats:
    """A state (STATE_ROWS, S) in which every SAP sends at its limit, and power is free."""
    state = np.zeros((STATE_ROWS, len(limits)))
    for s in range(len(limits)):
        state[SENT, s] = limits[s]
    return state


@shared
def relax_from(
    users: Users, state: Floats, tolerance: float, max_iterations: int, settled: float
) -> UserRelaxation:
    """Iterate from `state` (STATE_ROWS, S), which is left where the iteration ended.

    It stops when the relative change is within `tolerance`. A finite `settled` also stops it once
    the largest ν leads the next by that many times the change.
    """
    n = len(users.sap)
    saps = len(users.limits)
    by_user = np.zeros((USER_ROWS, (n + 7) & -8))
    by_sap = np.zeros((SAP_ROWS, (saps + 7) & -8))
    sap_to_user = np.zeros((saps, by_user.shape[1]))
    user_to_sap = np.zeros((n, by_sap.shape[1]))
    for s in range(saps):
        by_sap[LIMIT, s] = users.limits[s]
        by_sap[STEP, s] = FIRST_STEP
        for row in range(STATE_ROWS):
            by_sap[row, s] = state[row, s]
        for u in range(n):
            sap_to_user[s, u] = user_to_sap[u, s] = users.coupling[u, s]
    need = by_user[NEED]
    sensitivity = by_user[SENSITIVITY]
    duals = by_user[DUAL, :n]
    sent = by_sap[SENT]
    harm = by_sap[HARM]

    iterations = 0
    done = False
    while iterations < max_iterations and not done:
        multiply(sap_to_user, sent, need)
        for u in range(n):
            need[u] += users.floor[u]
        _clearing_prices(users, need, by_sap)
        _subgradient_step(by_sap)
        for u in range(n):
            by_user[USER_PRICE, u] = by_sap[PRICE, users.sap[u]]
        change = _update_users(by_user)
        for u in range(n):
            by_sap[SPENT, users.sap[u]] += by_user[POWER, u]
        multiply(user_to_sap, sensitivity, harm)
        change = max(change, _update_sent(by_sap))
        iterations += 1
        # A lead is below 1, so the first comparison often saves working it out.
        done = change <= tolerance or (change * settled < 1.0 and change * settled < lead(duals))

    for s in range(saps):
        for row in range(STATE_ROWS):
            state[row, s] = by_sap[row, s]
    return UserRelaxation(by_user[POWER, :n], duals, iterations, done)


@kernel
def relax_users(
    users: Users, tolerance: float, max_iterations: int, settled: float
) -> UserRelaxation:
    """`relax_from` a cold start."""
    return relax_from(users, cold_start(users.limits), tolerance, max_iterations, settled)
