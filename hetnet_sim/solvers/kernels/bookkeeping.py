"""Small steps of every slot. As array expressions, each would cost more than a small solve."""

import numpy as np

from hetnet_sim.solvers.kernels.jit import kernel
from hetnet_sim.units import Bools, Floats, Ints


@kernel
def drifted(now: Floats, then: Floats, factor: float) -> bool:
    """Whether any value has moved by more than the factor. To or from 0 always counts."""
    moved = len(now) != len(then)
    for i in range(0 if moved else len(now)):
        moved |= now[i] > then[i] * factor or then[i] > now[i] * factor
    return moved


@kernel
def mark_served(
    admitted: Bools, sinr: Floats, targets: Floats, share: float, served: Bools
) -> None:
    """In each of T slots, the admitted links that reach this share of a positive target."""
    for slot in range(len(sinr)):
        for i in range(len(targets)):
            served[slot, i] = admitted[slot, i] and 0.0 < targets[i] * share <= sinr[slot, i]


@kernel
def enqueue(
    slot: int,
    files: Ints,
    arrived_at: Ints,
    head: Ints,
    length: Ints,
    backlog: Floats,
    old_rates: Floats,
    terms: Floats,
    out: Floats,
) -> tuple[int, bool]:
    """Put files in each user's ring. Returns the number dropped, and whether any ask changed.

    `terms` holds a file's bits, a slot's seconds, the bits that earn one step of rate, and the step
    and cap in Mbit/s. The rows of `out` get the backlog, and the offered, asked and sendable rates.
    """
    capacity, dropped, changed = arrived_at.shape[1], 0, False
    for user in range(len(files)):
        accepted = min(files[user], capacity - length[user])
        for place in range(length[user], length[user] + accepted):
            arrived_at[user, (head[user] + place) % capacity] = slot
        length[user], dropped = length[user] + accepted, dropped + files[user] - accepted
        bits = backlog[user] + accepted * terms[0]
        asked = min(np.ceil(bits / terms[2]) * terms[3], terms[4]) * 1e6
        out[0, user], out[1, user] = bits, files[user] * (terms[0] / terms[1])
        out[2, user], out[3, user] = asked, min(asked, bits / terms[1])
        changed |= asked != old_rates[user]
    return dropped, changed


@kernel
def drain(
    backlog: Floats, rates: Floats, length: Ints, terms: Floats, out: Floats, left: Ints
) -> bool:
    """Fill in the bits and files that remain after a slot. True if any file was finished."""
    finished = False
    for user in range(len(backlog)):
        bits = backlog[user] - rates[user] * terms[1]
        left[user] = np.ceil(bits / terms[0] - 1e-9)  # a billionth of a file is rounding, not data
        out[user] = bits if left[user] else 0.0
        finished |= left[user] < length[user]
    return finished
