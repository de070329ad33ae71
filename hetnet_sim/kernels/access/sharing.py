"""`elastic` service: how each SAP shares its band, and then its backhaul, among its users.

A SAP sends at full power density in the share of its band that it uses, which is its load. It first
offers what the access links could carry, and later shares out what the backhaul granted.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.access.small_cells import SmallCells, next_in_line
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.rates.rate_table import efficiency_at, sinr_for
from hetnet_sim.units import Floats, Ints

LOAD_ROUNDS = 4  # of load coupling. Each gives rates that hold, and the next only raises them
LEAST_TARGET = 1e-30  # marks a user as having demand, however dead its link


class Offer(NamedTuple):
    """What the access links could carry, for each of U users; zeros for one who wants nothing."""

    sinr: Floats
    full_band_rates: Floats  # bit/s, if the user had all of its SAP's band
    rates: Floats  # bit/s in the user's share of the band


class Grant(NamedTuple):
    """What each of U users is sent."""

    rates: Floats  # bit/s
    shares: Floats  # of its SAP's band
    targets: Floats  # the SINR that it needs; positive too for a user who asked and got nothing


@step
def _equal_time(
    serving: Ints, full_band_rates: Floats, wanted: Floats, time: Floats, sap_rates: Floats
) -> Floats:
    """Max-min fair shares of time: a user who needs less than an equal share leaves the rest."""
    users = len(full_band_rates)
    saps = len(time)
    rates = np.zeros(users)
    unsatisfied = np.empty(users, np.bool_)
    for u in range(users):
        unsatisfied[u] = wanted[u] > 0.0 and full_band_rates[u] > 0.0
    changed = True
    while changed:
        changed = False
        share = np.zeros(saps)  # first the number of unsatisfied users, then the time of each
        sum_rate = np.zeros(saps)
        for u in range(users):
            share[serving[u]] += unsatisfied[u]
            sum_rate[serving[u]] += full_band_rates[u] * unsatisfied[u]
        for s in range(saps):
            if share[s]:
                share[s] = max(min(time[s] / share[s], sap_rates[s] / sum_rate[s]), 0.0)
        for u in range(users):
            if unsatisfied[u]:
                rates[u] = min(share[serving[u]] * full_band_rates[u], wanted[u])
                if rates[u] >= wanted[u] * (1.0 - 1e-12):
                    rates[u] = wanted[u]
                    unsatisfied[u] = False
                    time[serving[u]] -= wanted[u] / full_band_rates[u]
                    sap_rates[serving[u]] -= wanted[u]
                    changed = True
    return rates


@kernel
def share_out(
    serving: Ints,
    full_band_rates: Floats,
    wanted: Floats,
    weights: Floats,
    time: Floats,
    sap_rates: Floats,
) -> Floats:
    """The users' rates (U,), within each SAP's share of `time` and its rate in `sap_rates`.

    Those two (S,) are overwritten. With empty `weights`, users get equal time. Otherwise they take
    what they want in falling order of weight · full-band rate, as proportional fairness has it.
    """
    if not len(weights):
        return _equal_time(serving, full_band_rates, wanted, time, sap_rates)
    users = len(full_band_rates)
    rates = np.zeros(users)
    priorities = np.empty(users)
    for u in range(users):
        priorities[u] = weights[u] * full_band_rates[u] if wanted[u] > 0.0 else 0.0
    heads = np.empty(len(time), np.int64)
    initial_rates = sap_rates.copy()
    changed = True
    while changed and next_in_line(serving, priorities, heads):
        changed = False
        for s in range(len(heads)):
            u = heads[s]
            # Less time or rate than this is what rounding has left over.
            if u >= 0 and time[s] > 1e-12 and sap_rates[s] > min(1e-12 * initial_rates[s], 1e-3):
                room = min(time[s] * full_band_rates[u], sap_rates[s])
                rates[u] = wanted[u] if room >= wanted[u] * (1.0 - 1e-12) else room
                time[s] -= rates[u] / full_band_rates[u]
                sap_rates[s] -= rates[u]
                priorities[u] = 0.0
                changed = True
    return rates


def offer_rates(cells: SmallCells, wanted: Floats, weights: Floats) -> Offer:
    """What each user could get of its `wanted` rate (U,), if the backhaul set no limit.

    With ρ_t the load of SAP t and P_t its power limit, user u of SAP s has

        SINR_u = g_us P_s / (noise_u + Σ_{t≠s} g_ut P_t ρ_t)

    Loads start at 1 for every SAP with demand, and fall as the interference does. `weights` is as
    in `share_out`.
    """
    sinr = np.zeros(len(wanted))
    full_band_rates = np.zeros(len(wanted))
    rates = _offer_rates(cells, wanted, weights, sinr, full_band_rates)
    return Offer(sinr, full_band_rates, rates)


@kernel
def _offer_rates(
    cells: SmallCells, wanted: Floats, weights: Floats, sinr: Floats, full_band_rates: Floats
) -> Floats:
    """Fill in the last two arrays for the users with demand, and return the users' rates."""
    users, saps = cells.gains.shape
    loads = np.zeros(saps)
    for u in range(users):
        if wanted[u] > 0.0:
            loads[cells.serving[u]] = 1.0
    rates: Floats = full_band_rates  # gives the name its type; the first round replaces it
    for _ in range(LOAD_ROUNDS):
        for u in range(users):
            if wanted[u] > 0.0:
                own = cells.serving[u]
                disturbance = cells.noise[u]
                for s in range(saps):
                    interference = cells.gains[u, s] * cells.limits[s] * loads[s]
                    disturbance += interference if s != own else 0.0
                sinr[u] = cells.gains[u, own] * cells.limits[own] / disturbance
                full_band_rates[u] = cells.hertz * efficiency_at(cells.curve, sinr[u])
        unlimited = np.full(saps, np.inf)
        rates = share_out(cells.serving, full_band_rates, wanted, weights, loads.copy(), unlimited)
        used = np.zeros(saps)
        for u in range(users):
            used[cells.serving[u]] += rates[u] / full_band_rates[u] if rates[u] > 0.0 else 0.0
        falling = False
        for s in range(saps):
            falling = falling or used[s] < 0.99 * loads[s]
            loads[s] = min(used[s] * (1.0 + 1e-9), loads[s])
        if not falling:
            break
    return rates


def grant_rates(
    cells: SmallCells, offer: Offer, requested: Floats, weights: Floats, sap_rates: Floats
) -> Grant:
    """Share out the backhaul's `sap_rates` (S,), so that no user gets more than it was offered.

    `requested` (U,) tells which users have demand. `weights` is as in `share_out`.
    """
    shares = np.zeros(len(requested))
    targets = np.zeros(len(requested))
    rates = _grant_rates(
        cells, offer.sinr, offer.full_band_rates, offer.rates, requested, weights, sap_rates,
        shares, targets,
    )  # fmt: skip
    return Grant(rates, shares, targets)


@kernel
def _grant_rates(
    cells: SmallCells,
    sinr: Floats,
    full_band_rates: Floats,
    offered: Floats,
    requested: Floats,
    weights: Floats,
    sap_rates: Floats,
    shares: Floats,
    targets: Floats,
) -> Floats:
    """Fill in the last two arrays for the users with demand, and return the users' rates."""
    ample_time = np.full(len(sap_rates), 2.0)  # the offers already fit in the band
    rates = share_out(
        cells.serving, full_band_rates, offered, weights, ample_time, sap_rates.copy()
    )
    for u in range(len(requested)):
        if rates[u] > 0.0:
            shares[u] = rates[u] / full_band_rates[u]
            targets[u] = sinr_for(cells.curve, full_band_rates[u] / cells.hertz)
        else:
            rates[u] = 0.0
            if requested[u] > 0.0:
                targets[u] = max(sinr[u], LEAST_TARGET)
    return rates
