"""User admission on the access links, under a power limit for each SAP."""

import numpy as np

from hetnet_sim.solvers.kernels.arrays import largest, without
from hetnet_sim.solvers.kernels.jit import kernel, step
from hetnet_sim.solvers.kernels.linalg import inner, solve_positive
from hetnet_sim.solvers.kernels.user_relaxation import Users, cold_start, gather_users, relax_from
from hetnet_sim.units import Bools, Floats, Ints

TOLERANCE = 1e-3
MAX_ITERATIONS = 5000
# Removal stops iterating once the worst user's lead is this many times the last change.
SETTLED = 10.0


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
    for u in range(len(need)):
        need[u] = users.floor[u] + inner(users.coupling, u * count, sent, 0, count)
    return need, True


@step
def within_reach(
    gains: Floats, serving: Ints, shares: Floats, targets: Floats, noise: Floats, limits: Floats
) -> Ints:
    """The users with a target that they could meet alone."""
    members, count = np.empty(len(targets), np.int64), 0
    for u in range(len(targets)):
        reach = gains[u, serving[u]] * limits[serving[u]] * (1.0 + 1e-12)
        if 0.0 < targets[u] * shares[u] * noise[u] <= reach:
            members[count] = u
            count += 1
    return members[:count]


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
    for slot in range(len(targets)):
        gain, target = gains[slot], targets[slot]
        members = within_reach(gain, serving, shares, target, noise, limits)
        while True:
            users = gather_users(gain, serving, shares, target, noise, limits, members)
            need, fit = _least_powers(users)
            if fit:
                break
            _, duals, used, done = relax_from(
                users, cold_start(users), TOLERANCE, MAX_ITERATIONS, SETTLED
            )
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
