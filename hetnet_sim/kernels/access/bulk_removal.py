"""User admission over a wide area, where users far apart can be removed at once.

Removing one user at a time costs the fourth power of their number. But a removal hardly changes
the gaps of users who barely hear it, so each round here removes every user whose gap is the largest
in its own neighbourhood. `access.admit_access` then finishes, and has the exact test.
"""

import numpy as np

from hetnet_sim.kernels.access.subgradient import SENT, Users, gather_users, relax_from
from hetnet_sim.kernels.access.user_admission import users_in_range
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.units import Bools, Floats, Ints

FEW_USERS = 100  # users, who are left to go one at a time
TOLERANCE, ITERATIONS = 1e-2, 30  # of a round, which starts where the last one ended
SHORT = 1.1  # the ν from which a user is removed here
NEAR = 0.02  # of a user's need


@step
def _worst_nearby(users: Users, sent: Floats, duals: Floats) -> Bools:
    """Two users are near if they share a SAP, or if one's makes up much of the other's need."""
    short, needs, count = np.empty(len(duals), np.int64), np.empty(len(duals)), 0
    for u in range(len(duals)):
        if duals[u] > SHORT:
            short[count], needs[u], count = u, users.floor[u], count + 1
            for s in range(len(sent)):
                needs[u] += users.coupling[u, s] * sent[s]
    worst = np.zeros(len(duals), np.bool_)
    for u in short[:count]:
        worst[u], ours = True, users.sap[u]
        for other in short[:count]:
            if duals[other] > duals[u] or (duals[other] == duals[u] and other < u):
                theirs = users.sap[other]
                heard = users.coupling[u, theirs] * sent[theirs] > NEAR * needs[u]
                harmed = users.coupling[other, ours] * sent[ours] > NEAR * needs[other]
                worst[u] &= not (heard or harmed or ours == theirs)
    return worst


@kernel
def remove_in_bulk(
    gains: Floats,
    serving: Ints,
    shares: Floats,
    targets: Floats,
    noise: Floats,
    limits: Floats,
) -> None:
    """In each of T slots, set to 0 the targets of users who are clearly to be removed."""
    for slot in range(len(targets)):
        gain, target = gains[slot], targets[slot]
        state = np.zeros((3, len(limits)))
        for s in range(len(limits)):
            state[SENT, s] = limits[s]
        removed = len(users_in_range(gain, serving, shares, target, noise, limits)) > FEW_USERS
        while removed:
            members = users_in_range(gain, serving, shares, target, noise, limits)
            users = gather_users(gain, serving, shares, target, noise, limits, members)
            start = np.empty((len(state), len(users.limits)))
            for i, user in enumerate(members):
                for row in range(len(state)):
                    start[row, users.sap[i]] = state[row, serving[user]]
            duals = relax_from(users, start, TOLERANCE, ITERATIONS, np.inf)[1]
            worst, removed = _worst_nearby(users, start[SENT], duals), False
            for i, user in enumerate(members):
                target[user], removed = target[user] * (not worst[i]), removed or worst[i]
                for row in range(len(state)):
                    state[row, serving[user]] = start[row, users.sap[i]]
