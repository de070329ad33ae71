"""Cell selection by expected rate: a local search that starts with everyone on the macro.

A user moves, alone or with others, only if its own expected rate rises and so does the
sum of the logarithms of all rates. The move must also leave the network no worse than the macro
alone, in its total and in its weakest users' rates. That is kept by an account for each macro
site. Each move of the site's users books on it all that it changes, there and at other sites, and
no balance may fall below zero.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import largest
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.selection.cell_shares import least_bps
from hetnet_sim.kernels.selection.expected_rates import (
    EQUAL,
    Expectation,
    Groups,
    TwoTiers,
    attached,
    copy_of,
    expect_rates,
    members_of,
    move_users,
)
from hetnet_sim.units import Bools, Floats, Ints

MOST_SWEEPS = 4
WORTHWHILE = 1.01  # the least factor on its own rate for which a user moves
TRUSTED = 0.8  # the share of the SAPs' expected throughput that the accounts rely on
WEAK_QUANTILE = 0.25  # of a site's rates with the macro alone; those under it are the weakest
THINNING = 8  # a group that is tried loses one user in so many at a time
ROUNDING = 1e-9


class _Search(NamedTuple):
    """What stays the same during one selection."""

    net: TwoTiers
    sites: Groups  # the users, by the site of their macro sector
    sap_bonus: Floats  # (U,) hysteresis: a factor on the rate that the user would have on its SAP
    weak_bps: Floats  # (2, U) by scheduler, the rate under which the user is among the weakest
    balances: Floats  # (sites, 4) for each scheduler, of the total; then of the weakest rates


@step
def _value(search: _Search, state: Expectation, user: int) -> float:
    """The user's own rate, as it weighs it."""
    net = search.net
    rate = state.rates.burst[EQUAL, user] * (search.sap_bonus[user] if state.on_sap[user] else 1.0)
    return rate + least_bps(net.peak_bps[user], net.macro.hertz)


@step
def _sum_log_rise(search: _Search, before: Expectation, after: Expectation) -> float:
    rise = 0.0
    for user in range(len(before.on_sap)):
        ratio = _value(search, after, user) / _value(search, before, user)
        rise += np.log(ratio) if ratio != 1.0 else 0.0
    return rise


@step
def _relied_on(net: TwoTiers, state: Expectation, scheduler: int, user: int) -> float:
    """The user's bit/s, with a discount on a SAP unless its demand is met."""
    rate = state.rates.carried[scheduler, user]
    is_guess = state.on_sap[user] and rate * WORTHWHILE < net.mean_bps[user]
    return rate * TRUSTED if is_guess else rate


@step
def _balances_after(search: _Search, before: Expectation, after: Expectation, site: int) -> Floats:
    net = search.net
    balances = search.balances[site].copy()
    for scheduler in range(2):
        for user in range(len(before.on_sap)):
            old = _relied_on(net, before, scheduler, user)
            new = _relied_on(net, after, scheduler, user)
            balances[scheduler] += (new - old) / net.macro.hertz
            weak = search.weak_bps[scheduler, user]
            if new != old and min(new, old) < weak:
                least = least_bps(net.peak_bps[user], net.macro.hertz)
                ratio = (min(new, weak) + least) / (min(old, weak) + least)
                balances[2 + scheduler] += np.log(ratio)
    return balances


@step
def _is_solvent(balances: Floats) -> bool:
    least = 0.0
    for balance in balances:
        least = min(least, balance)
    return least >= -ROUNDING


@step
def _try_moving(search: _Search, state: Expectation, users: Ints) -> tuple[Expectation, bool]:
    """Move the best group of these users that may move, if any. Returns the state that results.

    The groups tried are all of them, and then ever fewer, without those who gained least.
    """
    if not len(users):
        return state, False
    site = search.sites.cells[users[0]]
    best = state
    best_rise = 0.0
    best_balances = search.balances[site].copy()
    movers = users.copy()
    count = len(movers)
    while count:
        trial = copy_of(state)
        move_users(search.net, trial, movers[:count], False)
        losses = np.empty(count)  # each one's own rate before, over that after
        for place, user in enumerate(movers[:count]):
            losses[place] = _value(search, state, user) / _value(search, trial, user)
        if losses[largest(losses)] * WORTHWHILE <= 1.0:
            rise = _sum_log_rise(search, state, trial)
            balances = _balances_after(search, state, trial, site)
            if rise > best_rise and _is_solvent(balances):
                best = trial
                best_rise = rise
                best_balances = balances
        for _ in range(1 + count // THINNING):
            worst = largest(losses[:count])
            count -= 1
            movers[worst] = movers[count]
            losses[worst] = losses[count]
    for kind in range(len(best_balances)):
        search.balances[site, kind] = best_balances[kind]
    return best, best_rise > 0.0


@step
def _among(users: Ints, chosen: Bools) -> Ints:
    kept = np.empty(len(users), np.int64)
    count = 0
    for user in users:
        if chosen[user]:
            kept[count] = user
            count += 1
    return kept[:count]


@step
def _sweep(search: _Search, state: Expectation, may_join: Bools) -> tuple[Expectation, bool]:
    """Each SAP without users tries to win its users together, and then each user tries alone.

    Together they can outweigh what the SAP's interference costs the macro's users.
    """
    groups = search.net.access.groups
    any_moved = False
    for sap in range(len(state.sap_loads)):
        users = _among(members_of(groups, sap), may_join)
        if len(users) > 1 and not len(attached(groups, sap, state.on_sap, True)):
            state, moved = _try_moving(search, state, users)
            any_moved |= moved
        for place in range(len(users)):
            state, moved = _try_moving(search, state, users[place : place + 1])
            any_moved |= moved
    return state, any_moved


@kernel
def _select(search: _Search, state: Expectation, first_tried: Bools, may_join: Bools) -> Bools:
    for site in range(len(search.balances)):
        state, _ = _try_moving(search, state, _among(members_of(search.sites, site), first_tried))
    for _ in range(MOST_SWEEPS):
        state, moved = _sweep(search, state, may_join)
        if not moved:
            break
    return state.on_sap


def select_by_rate(
    net: TwoTiers, sites: Groups, may_join: Bools, before: Bools, hysteresis: float
) -> Bools:
    """(U,) who attaches to its SAP.

    Each site first tries its likely users all together, since on one carrier the first SAP to send
    costs the macro's users more than each further one does.

    Args:
        sites: the users, by the site of their macro sector.
        may_join: (U,) whose SAP is up.
        before: (U,) who was on a SAP. They are the likely users. At a site that had none, those are
            who receive more from their SAP than from their macro sector.
        hysteresis: the factor on the rate of the tier that a user was on.
    """
    users = np.arange(len(before))
    alone = expect_rates(net, np.zeros(len(before), bool))
    weak_bps = np.zeros((2, len(before)))
    is_likely = net.access.watts[net.access.groups.cells, users] > net.macro.signal
    for of_site in np.split(sites.members, sites.starts[1:-1]):
        if len(of_site):
            rates = alone.rates.carried[:, of_site]
            weak_bps[:, of_site] = np.quantile(rates, WEAK_QUANTILE, axis=1, keepdims=True)
        if before[of_site].any():
            is_likely[of_site] = before[of_site]
    sap_bonus = np.where(before, hysteresis, 1 / hysteresis)
    search = _Search(net, sites, sap_bonus, weak_bps, np.zeros((len(sites.starts) - 1, 4)))
    return _select(search, alone, is_likely & may_join, may_join)
