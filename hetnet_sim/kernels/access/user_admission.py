"""User admission on the access links, under a power limit for each SAP.

This is section III-C of Zhao, Quek and Lei (2015): the relaxation in `subgradient` ranks the users
by their SINR gaps, and the worst is removed until the rest fit. An exact test says if they do.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.access.subgradient import Users, cold_start, gather_users, relax_from
from hetnet_sim.kernels.arrays import largest, without
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.linalg import inner, solve_positive
from hetnet_sim.units import Bools, Floats, Ints

TOLERANCE = 1e-3
MAX_ITERATIONS = 5000
# Removal stops iterating once the worst user's lead is this many times the last change.
SETTLED = 10.0


class AccessAdmission(NamedTuple):
    """The outcome of user admission in T slots."""

    powers: Floats  # (T, U) the least watts that meet the targets; 0 for a rejected user
    iterations: Ints  # (T,) of the subgradient method, over all removals
    converged: Bools  # (T,)


@step
def _least_powers(users: Users) -> tuple[Floats, bool]:
    """Each user's least power (n,), and whether all SAPs then keep within their limits.

    Summing the needs of each SAP's users gives a linear system for the SAPs' total powers. The
    users' powers are filled in only if they fit.
    """
    count = len(users.limits)
    system = np.zeros((count, count))
    sent = np.zeros(count)  # the right-hand side, which the solve replaces by the totals
    need = np.empty(len(users.sap))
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
def users_in_range(
    gains: Floats, serving: Ints, shares: Floats, targets: Floats, noise: Floats, limits: Floats
) -> Ints:
    """The users of one slot who have a target that they could meet without interference."""
    members = np.empty(len(targets), np.int64)
    count = 0
    for u in range(len(targets)):
        strongest_signal = gains[u, serving[u]] * limits[serving[u]] * (1.0 + 1e-12)
        if 0.0 < targets[u] * shares[u] * noise[u] <= strongest_signal:
            members[count] = u
            count += 1
    return members[:count]


def admit_access(
    gains: Floats, serving: Ints, shares: Floats, targets: Floats, noise: Floats, limits: Floats
) -> AccessAdmission:
    """In each of T slots, remove the user with the largest gap until the rest fit.

    Plain twin: `reference.admit_users`.

    Args:
        gains: (T, U, S) from each SAP to each user.
        serving: (U,) each user's SAP.
        shares: (U,) each user's share of its SAP's band.
        targets: (T, U) SINRs; a user with a target of 0 takes no part.
        noise: (U,) watts over the whole band.
        limits: (S,) watts.
    """
    powers = np.zeros(targets.shape)
    iterations = np.zeros(len(targets), np.int64)
    converged = np.empty(len(targets), bool)
    _admit_access(gains, serving, shares, targets, noise, limits, powers, iterations, converged)
    return AccessAdmission(powers, iterations, converged)


@kernel
def _admit_access(
    gains: Floats,
    serving: Ints,
    shares: Floats,
    targets: Floats,
    noise: Floats,
    limits: Floats,
    powers: Floats,
    iterations: Ints,
    converged: Bools,
) -> None:
    """Fill in the last three arrays; the first two of them start as zeros."""
    for slot in range(len(targets)):
        gain = gains[slot]
        target = targets[slot]
        converged[slot] = True
        members = users_in_range(gain, serving, shares, target, noise, limits)
        while True:
            users = gather_users(gain, serving, shares, target, noise, limits, members)
            need, fit = _least_powers(users)
            if fit:
                break
            start = cold_start(users.limits)
            relaxed = relax_from(users, start, TOLERANCE, MAX_ITERATIONS, SETTLED)
            iterations[slot] += relaxed.iterations
            converged[slot] &= relaxed.converged
            members = without(members, largest(relaxed.duals))
        for i in range(len(members)):
            powers[slot, members[i]] = need[i]
