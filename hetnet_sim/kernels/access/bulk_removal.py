"""User admission over a wide area, where users far apart can be removed at once.

Removing one user at a time costs the fourth power of their number. But a removal hardly changes
the gaps of distant users, so each round here removes every user whose gap is the largest in its own
neighbourhood. `user_admission.admit_access` then finishes, and has the exact test.
"""

import numpy as np

from hetnet_sim.kernels.access.subgradient import (
    SENT,
    STATE_ROWS,
    Users,
    cold_start,
    gather_users,
    relax_from,
)
from hetnet_sim.kernels.access.user_admission import users_in_range
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.units import Bools, Floats, Ints

FEW_USERS = 100  # no more than these are left to go one at a time
# Of the relaxation in a round, which starts where the last one ended.
TOLERANCE = 1e-2
MAX_ITERATIONS = 30
CLEARLY_SHORT = 1.1  # the ν above which a user can be removed here
NEAR = 0.02  # the share of a user's need that makes the SAP which causes it a neighbour


@step
def _worst_nearby(users: Users, sap_powers: Floats, duals: Floats) -> Bools:
    """(n,) the users who are clearly short, and more so than any user near them.

    Two users are near if they share a SAP, or if the SAP of one causes much of the other's need.
    """
    short = np.empty(len(duals), np.int64)
    needs = np.empty(len(duals))
    count = 0
    for u in range(len(duals)):
        if duals[u] > CLEARLY_SHORT:
            short[count] = u
            count += 1
            needs[u] = users.floor[u]
            for s in range(len(sap_powers)):
                needs[u] += users.coupling[u, s] * sap_powers[s]
    worst = np.zeros(len(duals), np.bool_)
    for u in short[:count]:
        worst[u] = True
        ours = users.sap[u]
        for other in short[:count]:
            if duals[other] > duals[u] or (duals[other] == duals[u] and other < u):
                theirs = users.sap[other]
                suffers = users.coupling[u, theirs] * sap_powers[theirs] > NEAR * needs[u]
                harms = users.coupling[other, ours] * sap_powers[ours] > NEAR * needs[other]
                worst[u] &= not (suffers or harms or ours == theirs)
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
    """In each of T slots, set to 0 the targets of users who are clearly to be removed.

    The arguments are those of `admit_access`.
    """
    for slot in range(len(targets)):
        gain = gains[slot]
        target = targets[slot]
        state = cold_start(limits)
        go_on = len(users_in_range(gain, serving, shares, target, noise, limits)) > FEW_USERS
        while go_on:
            members = users_in_range(gain, serving, shares, target, noise, limits)
            users = gather_users(gain, serving, shares, target, noise, limits, members)
            # `users` numbers the SAPs afresh in each round, so their state is copied in and out.
            own_state = np.empty((STATE_ROWS, len(users.limits)))
            for i, user in enumerate(members):
                for row in range(STATE_ROWS):
                    own_state[row, users.sap[i]] = state[row, serving[user]]
            duals = relax_from(users, own_state, TOLERANCE, MAX_ITERATIONS, np.inf).duals
            worst = _worst_nearby(users, own_state[SENT], duals)
            go_on = False
            for i, user in enumerate(members):
                if worst[i]:
                    target[user] = 0.0
                    go_on = True
                for row in range(STATE_ROWS):
                    state[row, serving[user]] = own_state[row, users.sap[i]]
