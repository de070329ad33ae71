"""What each SAP could send to its users in one slot, before the backhaul is asked for it.

The model is that of `access`: users hold shares of their SAP's band, and hear the same share of
every other SAP's power. Sending less than is offered here only lowers the interference.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.solvers.kernels.arrays import largest
from hetnet_sim.solvers.kernels.jit import kernel, step
from hetnet_sim.solvers.kernels.rates import Curve, band_rate, efficiency_at, sinr_for
from hetnet_sim.units import Floats, Ints

ROUNDS = 4  # of load coupling. Each gives rates that hold, and the next only raises them
LEAST_TARGET = 1e-30  # marks a user as having demand, however dead its link
HEADROOM = 1.0 - 1e-9  # of a power limit, so that a later solve agrees whichever way it rounds


class Cells(NamedTuple):
    gains: Floats  # (users, SAPs)
    serving: Ints
    noise: Floats
    limits: Floats
    curve: Curve
    hertz: float


@step
def _next_in_line(serving: Ints, priorities: Floats, heads: Ints) -> bool:
    """Each SAP's user of the highest positive priority, or −1. False if no SAP has one."""
    found = False
    for s in range(len(heads)):
        heads[s] = -1
    for u in range(len(serving)):
        head = heads[serving[u]]
        if priorities[u] > (priorities[head] if head >= 0 else 0.0):
            heads[serving[u]], found = u, True
    return found


class _Packing(NamedTuple):
    """SAP s sends price · (floor + heard[s] @ sent), and `inverse` solves that for all SAPs."""

    carried: Floats
    price: Floats  # SINR for each bit/s of the whole band
    floor: Floats
    heard: Floats
    sent: Floats
    inverse: Floats


@step
def _join(cells: Cells, packing: _Packing, user: int, rate: float) -> bool:
    """Add a user if every SAP then keeps within its limit. One row of the system changes."""
    carried, prices, floors, heard, sent, inverse = packing
    own, count, total = cells.serving[user], len(sent), carried[cells.serving[user]] + rate
    whole, weight = band_rate(cells.curve, cells.hertz, total), rate / cells.gains[user, own]
    price = sinr_for(cells.curve, total / cells.hertz) / whole
    floor, change = floors[own] + weight * cells.noise[user], np.zeros(count)
    rise, pivot = price * floor - prices[own] * floors[own], 1.0
    for s in range(count):
        if s != own:
            change[s] = (price - prices[own]) * heard[own, s] + price * weight * cells.gains[
                user, s
            ]
            rise += change[s] * sent[s]
            pivot -= change[s] * inverse[s, own]
    if not (whole < np.inf and pivot > 0.0):
        return False
    for s in range(count):
        if not sent[s] + inverse[s, own] * rise / pivot <= cells.limits[s] * HEADROOM:
            return False
    row = np.dot(change, inverse)
    for s in range(count):
        reach = inverse[s, own] / pivot
        sent[s] += reach * rise
        heard[own, s] += weight * cells.gains[user, s]
        for t in range(count):
            inverse[s, t] += reach * row[t]
    carried[own], prices[own], floors[own] = total, price, floor
    return True


@kernel
def pack_users(cells: Cells, rates: Floats, priorities: Floats) -> Ints:
    """Each user's place, from 1, among those whom its SAP can serve together; else 0.

    In each round, every SAP tries its next user. `priorities` is used up, and 0 leaves a user out.
    """
    count, places = len(cells.limits), np.zeros(len(rates), np.int64)
    heard, inverse, sums = np.zeros((count, count)), np.zeros((count, count)), np.zeros((5, count))
    for s in range(count):
        inverse[s, s] = 1.0
    packing, urgency = _Packing(sums[0], sums[1], sums[2], heard, sums[3], inverse), sums[4]
    heads, taken = np.empty(count, np.int64), np.zeros(count, np.int64)
    while _next_in_line(cells.serving, priorities, heads):
        for s in range(count):
            urgency[s] = priorities[heads[s]] if heads[s] >= 0 else 0.0
        for _ in range(count):
            s = largest(urgency)
            if not urgency[s] > 0.0:
                break
            urgency[s] = priorities[heads[s]] = 0.0
            if _join(cells, packing, heads[s], rates[heads[s]]):
                places[heads[s]] = taken[s] = taken[s] + 1
    return places


@step
def _equal_time(serving: Ints, peaks: Floats, wanted: Floats, time: Floats, bits: Floats) -> Floats:
    """Users who need less than an equal share get all that they want, and leave the rest."""
    rates, moving = np.zeros(len(peaks)), True
    free = np.empty(len(peaks), np.bool_)
    for u in range(len(peaks)):
        free[u] = wanted[u] > 0.0 and peaks[u] > 0.0
    while moving:
        level, speed, moving = np.zeros(len(time)), np.zeros(len(time)), False
        for u in range(len(peaks)):
            level[serving[u]] += free[u]
            speed[serving[u]] += peaks[u] * free[u]
        for s in range(len(time)):
            level[s] = max(min(time[s] / level[s], bits[s] / speed[s]), 0.0) if level[s] else 0.0
        for u in range(len(peaks)):
            if free[u]:
                rates[u] = min(level[serving[u]] * peaks[u], wanted[u])
                if rates[u] >= wanted[u] * (1.0 - 1e-12):
                    rates[u], free[u], moving = wanted[u], False, True
                    time[serving[u]] -= wanted[u] / peaks[u]
                    bits[serving[u]] -= wanted[u]
    return rates


@kernel
def share_out(
    serving: Ints, peaks: Floats, wanted: Floats, weights: Floats, time: Floats, bits: Floats
) -> Floats:
    """Users' rates, within each SAP's `time` and `bits` (which are used up).

    `peaks` are the rates with the whole band. Without weights, users get equal time. With them,
    they take what they want in falling order of weight · peak.
    """
    if not len(weights):
        return _equal_time(serving, peaks, wanted, time, bits)
    rates, priorities = np.zeros(len(peaks)), np.empty(len(peaks))
    heads, crumbs = np.empty(len(time), np.int64), bits.copy()
    for u in range(len(peaks)):
        priorities[u] = weights[u] * peaks[u] if wanted[u] > 0.0 else 0.0
    moving = True
    while moving and _next_in_line(serving, priorities, heads):
        moving = False
        for s in range(len(heads)):
            u = heads[s]
            if u >= 0 and time[s] > 1e-12 and bits[s] > min(1e-12 * crumbs[s], 1e-3):
                room = min(time[s] * peaks[u], bits[s])
                rates[u] = wanted[u] if room >= wanted[u] * (1.0 - 1e-12) else room
                time[s], bits[s] = time[s] - rates[u] / peaks[u], bits[s] - rates[u]
                priorities[u], moving = 0.0, True
    return rates


@kernel
def offer_rates(cells: Cells, wanted: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Each user's SINR, its rate with the whole band, and its part of that.

    SAPs send at full power in the part of the band that they use: their load. Loads start at 1,
    and fall as the interference does.
    """
    users, count = cells.gains.shape
    sinr, peaks, loads = np.zeros(users), np.zeros(users), np.zeros(count)
    rates: Floats = peaks
    for u in range(users):
        if wanted[u] > 0.0:
            loads[cells.serving[u]] = 1.0
    for _ in range(ROUNDS):
        for u in range(users):
            if wanted[u] > 0.0:
                own, heard = cells.serving[u], cells.noise[u]
                for s in range(count):
                    heard += cells.gains[u, s] * cells.limits[s] * loads[s] if s != own else 0.0
                sinr[u] = cells.gains[u, own] * cells.limits[own] / heard
                peaks[u] = cells.hertz * efficiency_at(cells.curve, sinr[u])
        spare, falling = loads.copy(), False
        rates = share_out(cells.serving, peaks, wanted, weights, spare, np.full(count, np.inf))
        used = np.zeros(count)
        for u in range(users):
            used[cells.serving[u]] += rates[u] / peaks[u] if rates[u] > 0.0 else 0.0
        for s in range(count):
            falling = falling or used[s] < 0.99 * loads[s]
            loads[s] = min(used[s] * (1.0 + 1e-9), loads[s])
        if not falling:
            break
    return sinr, peaks, rates


@kernel
def grant_rates(
    cells: Cells, offer: tuple[Floats, Floats, Floats], asked: Floats, weights: Floats, bits: Floats
) -> Floats:
    """Share out each SAP's `bits` within an answer of `offer_rates`.

    Returns rows of each user's rate, its share of the band, and its SINR target.
    """
    (sinr, peaks, offers), out = offer, np.zeros((3, len(asked)))
    rates = share_out(cells.serving, peaks, offers, weights, np.full(len(bits), 2.0), bits.copy())
    for u in range(len(asked)):
        if rates[u] > 0.0:
            out[0, u], out[1, u] = rates[u], rates[u] / peaks[u]
            out[2, u] = sinr_for(cells.curve, peaks[u] / cells.hertz)
        elif asked[u] > 0.0:
            out[2, u] = max(sinr[u], LEAST_TARGET)
    return out
