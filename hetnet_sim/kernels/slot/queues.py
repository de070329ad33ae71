"""One slot of the users' file queues: files arrive, and then bits leave.

Each of U users has a first-in, first-out queue of files of one size. The slots in which they
arrived are kept in a ring: a row of `arrived_at` (U, capacity), with `length` entries from `head`.

The kernels take the settings one by one, since Numba is slow to accept a named tuple from Python.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.jit import kernel
from hetnet_sim.units import Floats, Ints


class QueueSettings(NamedTuple):
    """A user requests min(⌈backlog / step_bits⌉ · step_mbps, cap_mbps)."""

    file_bits: float
    slot_s: float
    step_bits: float
    step_mbps: float
    cap_mbps: float


class Arrivals(NamedTuple):
    """The queues once a slot's files have arrived. Arrays are (U,)."""

    backlog: Floats  # bits
    offered: Floats  # bit/s that arrived in this slot, dropped files included
    requested: Floats  # bit/s
    sendable: Floats  # bit/s: the request, or less if that would empty the queue within the slot
    dropped_files: int  # that found a queue full
    request_changed: bool  # for any user


class Remainder(NamedTuple):
    """The queues at the end of a slot. Arrays are (U,)."""

    backlog: Floats  # bits
    length: Ints  # files, counting one that is partly sent
    any_finished: bool


def enqueue(
    settings: QueueSettings,
    slot: int,
    files: Ints,
    arrived_at: Ints,
    head: Ints,
    length: Ints,
    backlog: Floats,
    old_rates: Floats,
) -> Arrivals:
    """Add each user's new `files` to its queue. `arrived_at` and `length` change in place.

    `old_rates` are the rates that were requested until now.
    """
    users = len(files)
    new_backlog = np.empty(users)
    offered = np.empty(users)
    requested = np.empty(users)
    sendable = np.empty(users)
    file_bits, slot_s, step_bits, step_mbps, cap_mbps = settings
    dropped_files, request_changed = _enqueue(
        file_bits, slot_s, step_bits, step_mbps, cap_mbps,
        slot, files, arrived_at, head, length, backlog, old_rates,
        new_backlog, offered, requested, sendable,
    )  # fmt: skip
    return Arrivals(new_backlog, offered, requested, sendable, dropped_files, request_changed)


@kernel
def _enqueue(
    file_bits: float,
    slot_s: float,
    step_bits: float,
    step_mbps: float,
    cap_mbps: float,
    slot: int,
    files: Ints,
    arrived_at: Ints,
    head: Ints,
    length: Ints,
    backlog: Floats,
    old_rates: Floats,
    new_backlog: Floats,
    offered: Floats,
    requested: Floats,
    sendable: Floats,
) -> tuple[int, bool]:
    """Fill in the last four arrays, and return the two scalars of `Arrivals`."""
    capacity = arrived_at.shape[1]
    dropped_files = 0
    request_changed = False
    for user in range(len(files)):
        accepted = min(files[user], capacity - length[user])
        for place in range(length[user], length[user] + accepted):
            arrived_at[user, (head[user] + place) % capacity] = slot
        length[user] += accepted
        dropped_files += files[user] - accepted
        bits = backlog[user] + accepted * file_bits
        new_backlog[user] = bits
        offered[user] = files[user] * (file_bits / slot_s)
        requested[user] = min(np.ceil(bits / step_bits) * step_mbps, cap_mbps) * 1e6
        sendable[user] = min(requested[user], bits / slot_s)
        request_changed |= requested[user] != old_rates[user]
    return dropped_files, request_changed


def drain(settings: QueueSettings, backlog: Floats, rates: Floats, length: Ints) -> Remainder:
    """What is left of the queues after one slot at `rates` (U,), in bit/s."""
    bits_left = np.empty(len(rates))
    files_left = np.empty(len(rates), np.int64)
    any_finished = _drain(
        settings.file_bits, settings.slot_s, backlog, rates, length, bits_left, files_left
    )
    return Remainder(bits_left, files_left, any_finished)


@kernel
def _drain(
    file_bits: float,
    slot_s: float,
    backlog: Floats,
    rates: Floats,
    length: Ints,
    bits_left: Floats,
    files_left: Ints,
) -> bool:
    """Fill in the last two arrays. True if any file was finished."""
    any_finished = False
    for user in range(len(backlog)):
        bits = backlog[user] - rates[user] * slot_s
        # A billionth of a file is rounding, not data.
        files_left[user] = np.ceil(bits / file_bits - 1e-9)
        bits_left[user] = bits if files_left[user] else 0.0
        any_finished |= files_left[user] < length[user]
    return any_finished
