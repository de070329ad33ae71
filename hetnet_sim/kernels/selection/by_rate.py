"""Cell selection by expected rate.

The users of an area, whose macro sites interfere with each other, attach so as to maximise

    Σ_u ln(expected rate of user u)

The choice must also leave the network no worse than with all of them on the macro, in its total and
in its weakest users' rates.

The sum has distant local maxima: on one carrier, the first SAP to send costs the macro's users more
than each further one does. So a local search runs from several starts, and the best result wins.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import largest
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.selection.cell_shares import DEAD_SNR, least_bps
from hetnet_sim.kernels.selection.expected_rates import (
    EQUAL,
    Expectation,
    TwoTiers,
    copy_of,
    expect_rates,
    members_of,
    move_users,
)
from hetnet_sim.units import Bools, Floats, Ints

WORTHWHILE = 1.01  # the least factor on the product of all rates for which a user joins a SAP
TRUSTED = 0.8  # the share of the SAPs' expected throughput that the guarantees rely on
WEAK_QUANTILE = 0.25  # of an area's rates with the macro alone; those under it are the weakest
THINNING = 8  # a group that is tried loses one user in so many at a time
PENALTIES = (1.0, 8.0, 1e6, 1e6)  # the weight of a deficit, in each sweep of a search
STRANDED = 10.0  # what it takes from the sum of logarithms that a user gets nothing from its SAP
KEPT_DEFICIT = 0.15  # for each user and unit of hysteresis: an old choice may miss by this much
ROUNDING = 1e-9


class _Goal(NamedTuple):
    """How the attachments of one area's users are judged."""

    net: TwoTiers
    base: Expectation  # with all of them on the macro
    movable: Bools  # (U,) those of them whose SAP is up
    sap_bonus: Floats  # (U,) what it adds to the sum of logarithms that the user is on its SAP
    weak_bps: Floats  # (2,) by scheduler, the rate under which a user is among the weakest
    typical_bps: Floats  # (2,) by scheduler, the area's mean rate with the macro alone


class _Choice(NamedTuple):
    state: Expectation
    utility: float  # the rise in the sum of logarithms, from the base
    deficit: float  # by how much the guarantees are missed, in like units; 0 if they hold


@step
def _own_rate(net: TwoTiers, state: Expectation, user: int) -> float:
    return state.rates.burst[EQUAL, user] + least_bps(net.peak_bps[user], net.macro.hertz)


@step
def _utility(goal: _Goal, state: Expectation) -> float:
    utility = 0.0
    for user in range(len(state.on_sap)):
        ratio = _own_rate(goal.net, state, user) / _own_rate(goal.net, goal.base, user)
        utility += np.log(ratio) if ratio != 1.0 else 0.0
        if goal.movable[user] and state.on_sap[user]:
            least = least_bps(goal.net.peak_bps[user], goal.net.macro.hertz)
            is_stranded = goal.net.peak_bps[user] > 0.0 and state.rates.burst[EQUAL, user] < least
            utility += goal.sap_bonus[user] - STRANDED * is_stranded
    return utility


@step
def _relied_on(net: TwoTiers, state: Expectation, scheduler: int, user: int) -> float:
    """The user's bit/s, with a discount on a SAP unless its demand is met."""
    rate = state.rates.carried[scheduler, user]
    is_guess = state.on_sap[user] and rate * WORTHWHILE < net.mean_bps[user]
    return rate * TRUSTED if is_guess else rate


@step
def _deficit(goal: _Goal, state: Expectation) -> float:
    """The losses from the base, under each scheduler, of the total and of the weakest rates."""
    net = goal.net
    deficit = 0.0
    for scheduler in range(2):
        total_rise = 0.0
        weak_rise = 0.0
        weak = goal.weak_bps[scheduler]
        for user in range(len(state.on_sap)):
            old = _relied_on(net, goal.base, scheduler, user)
            new = _relied_on(net, state, scheduler, user)
            total_rise += (new - old) / goal.typical_bps[scheduler]
            if new != old and min(new, old) < weak:
                least = least_bps(net.peak_bps[user], net.macro.hertz)
                weak_rise += np.log((min(new, weak) + least) / (min(old, weak) + least))
        deficit += max(-total_rise - ROUNDING, 0.0) + max(-weak_rise - ROUNDING, 0.0)
    return deficit


@step
def _after_moving(goal: _Goal, state: Expectation, users: Ints) -> _Choice:
    """With each of these users on the other tier."""
    moved = copy_of(state)
    move_users(goal.net, moved, users, False)
    return _Choice(moved, _utility(goal, moved), _deficit(goal, moved))


@step
def _is_better(one: _Choice, other: _Choice, penalty: float) -> bool:
    return one.utility - other.utility > penalty * (one.deficit - other.deficit) + ROUNDING


@step
def _best_group(goal: _Goal, present: _Choice, users: Ints, penalty: float) -> _Choice:
    """After the best move of a group of these users; `present` if none is better.

    The groups tried are all of them, and then ever fewer, without those who gained least.
    """
    best = present
    movers = users.copy()
    count = len(movers)
    while count:
        trial = _after_moving(goal, present.state, movers[:count])
        if _is_better(trial, best, penalty):
            best = trial
        losses = np.empty(count)  # each one's own rate before, over that after
        for place, user in enumerate(movers[:count]):
            before = _own_rate(goal.net, present.state, user)
            losses[place] = before / _own_rate(goal.net, trial.state, user)
        for _ in range(1 + count // THINNING):
            worst = largest(losses[:count])
            count -= 1
            movers[worst] = movers[count]
            losses[worst] = losses[count]
    return best


@step
def _movable(goal: _Goal, users: Ints, on_sap: Bools, to_sap: bool) -> Ints:
    """Those of the users who may move and are on a SAP, or else those who are on the macro."""
    kept = np.empty(len(users), np.int64)
    count = 0
    for user in users:
        if goal.movable[user] and on_sap[user] == to_sap:
            kept[count] = user
            count += 1
    return kept[:count]


@step
def _visit(goal: _Goal, choice: _Choice, sap: int, penalty: float) -> _Choice:
    """The SAP's users try to leave it or to join it together, and then each tries alone.

    Together they can outweigh what the SAP's interference costs the macro's users.
    """
    members = members_of(goal.net.access.groups, sap)
    on_it = _movable(goal, members, choice.state.on_sap, True)
    off_it = _movable(goal, members, choice.state.on_sap, False)
    if len(on_it) > 1:
        emptied = _after_moving(goal, choice.state, on_it)
        choice = emptied if _is_better(emptied, choice, penalty) else choice
    elif not len(on_it) and len(off_it) > 1:
        choice = _best_group(goal, choice, off_it, penalty)
    for place, user in enumerate(members):
        if goal.movable[user]:
            choice = _best_group(goal, choice, members[place : place + 1], penalty)
    return choice


@kernel
def _search(goal: _Goal, joining: Ints, on_sap: Bools) -> float:
    """Climb from the base with these users on their SAPs. Deficits cost more in each sweep.

    A SAP at which nobody moved is visited again only while there is a deficit.

    Fills in `on_sap` (U,) with the best attachment that keeps the guarantees, and returns its
    utility.
    """
    best = _Choice(goal.base, 0.0, 0.0)
    choice = _after_moving(goal, goal.base, joining)
    is_unsettled = np.ones(len(goal.base.sap_loads), np.bool_)
    for penalty in PENALTIES:
        for sap in range(len(is_unsettled)):
            if is_unsettled[sap] or choice.deficit:
                before = choice
                choice = _visit(goal, before, sap, penalty)
                is_unsettled[sap] = _is_better(choice, before, penalty)
                for candidate in (before, choice):
                    if not candidate.deficit and _is_better(candidate, best, 0.0):
                        best = candidate
    for user in range(len(on_sap)):
        on_sap[user] = best.state.on_sap[user]
    return best.utility


@kernel
def _judge(goal: _Goal, joining: Ints) -> tuple[float, float]:
    """The utility and the deficit with these users on their SAPs."""
    choice = _after_moving(goal, goal.base, joining)
    return choice.utility, choice.deficit


def _has_all_it_wants(net: TwoTiers, state: Expectation) -> bool:
    """Whether no choice could raise the product of all rates by a worthwhile factor."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return bool(np.nansum(np.log(net.peak_bps / state.rates.burst[EQUAL])) < np.log(WORTHWHILE))


def _best_from(goal: _Goal, starts: list[Bools]) -> Bools:
    """(U,) the best attachment that a search finds from any of these starts (U,)."""
    distinct = np.unique(np.array(starts) & goal.movable, axis=0)
    found = np.empty(distinct.shape, bool)
    utilities = [
        _search(goal, np.flatnonzero(start), on_sap)
        for start, on_sap in zip(distinct, found, strict=True)
    ]
    return found[np.argmax(utilities)]


def _with_hysteresis(goal: _Goal, fresh: Bools, before: Bools, hysteresis: float) -> Bools:
    """(U,) the attachment `before`, unless it misses the guarantees by much or another beats it.

    The best attachment often only just keeps the guarantees, so any change would else upset it.
    """
    stickiness = np.where(before, 1.0, -1.0) * np.log(hysteresis)
    goal = goal._replace(sap_bonus=goal.sap_bonus + stickiness)
    best = _best_from(goal, [fresh, before])
    best_utility, _ = _judge(goal, np.flatnonzero(best & goal.movable))
    utility, deficit = _judge(goal, np.flatnonzero(before & goal.movable))
    is_tolerable = deficit <= KEPT_DEFICIT * (hysteresis - 1) * goal.movable.sum()
    if is_tolerable and utility >= best_utility:
        return np.where(goal.movable, before, best)
    return best


def select_by_rate(
    net: TwoTiers, areas: Ints, may_join: Bools, before: Bools | None, hysteresis: float
) -> Bools:
    """(U,) who attaches to its SAP. While nothing changes, selecting again moves nobody.

    Args:
        areas: (U,) each user's.
        may_join: (U,) whose SAP is up.
        before: (U,) who was on a SAP; None for the first selection.
        hysteresis: the factor on the rate of the tier that a user was on.
    """
    users = np.arange(len(may_join))
    nobody = np.zeros(len(users), bool)
    state = expect_rates(net, nobody)
    alone_bps = state.rates.carried
    # A user whom no macro sector reaches says nothing of what is weak in its area.
    in_reach = net.macro.signal > DEAD_SNR * net.macro.floor
    by_power = net.access.watts[net.access.groups.cells, users] > net.macro.signal
    sap_bonus = np.full(len(users), -np.log(WORTHWHILE))
    for area in np.unique(areas[may_join]):
        movable = may_join & (areas == area)
        counted = in_reach & (areas == area)
        rates = alone_bps[:, counted] if counted.any() else np.zeros((2, 1))
        weak_bps = np.quantile(rates, WEAK_QUANTILE, axis=1)
        goal = _Goal(net, state, movable, sap_bonus, weak_bps, rates.mean(axis=1) + 1.0)
        on_sap = state.on_sap
        if not _has_all_it_wants(net, state):
            on_sap = _best_from(goal, [nobody, by_power, movable])
        if before is not None and (on_sap != before)[movable].any():
            on_sap = _with_hysteresis(goal, on_sap, before, hysteresis)
        state = expect_rates(net, on_sap)
    return state.on_sap
