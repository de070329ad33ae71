"""Admission by degrees: each link has a ladder of rates, and is given one rung of it.

Rung 0 is no service, so a ladder with one more rung is the paper's yes or no. The kernels change
`links.targets` and `links.alone` to follow the rungs, and need links of their own to do so.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.solvers.kernels.arrays import largest, rescale, take, total, without
from hetnet_sim.solvers.kernels.feasibility import (
    FEASIBLE,
    ROUNDING,
    UNDECIDED,
    Selection,
    fits,
    least_power,
)
from hetnet_sim.solvers.kernels.jit import kernel, step
from hetnet_sim.solvers.kernels.links import Links, load
from hetnet_sim.solvers.kernels.marginals import entry_cost, marginals
from hetnet_sim.solvers.kernels.relaxation import relax_for_removal, starting_uplink
from hetnet_sim.units import Floats, Ints

PRECISION = 0.1  # of the power solves; the error is about its square
TRIES = 3  # failed steps up after which the search ends
FAR = 4.0  # a link that gets less than 1 / FAR of its target steps down many rungs at once
STRIDE = 1.5  # a step up passes the rungs that raise 1 + SINR by less, while power is plentiful


class Ladders(NamedTuple):
    sinr: Floats  # (N, rungs), rising along each row from 0
    worth: Floats  # (N, rungs) what a policy seeks the largest sum of
    tops: Ints  # (N,) each link's highest rung


class Climb(NamedTuple):
    """Where each of the N links stands. Both arrays are changed in place."""

    rungs: Ints
    unit_uplink: Floats  # uplink power for each unit of SINR, kept as a warm start


@step
def stand(links: Links, ladders: Ladders, rungs: Ints, link: int, rung: int) -> None:
    rungs[link], links.targets[link] = rung, ladders.sinr[link, rung]
    links.alone[link] = links.targets[link] / links.strength[link] if rung else 0.0


@step
def rung_within(ladders: Ladders, link: int, sinr: float) -> int:
    """The highest rung that this SINR serves."""
    rung = ladders.tops[link]
    while rung and not ladders.sinr[link, rung] <= sinr * ROUNDING:
        rung -= 1
    return rung


@step
def stand_all(links: Links, ladders: Ladders, rungs: Ints) -> None:
    """Take up these rungs, less any that a link could not reach with the hub to itself."""
    for link in range(len(rungs)):
        reach = rung_within(ladders, link, links.budget * links.strength[link])
        stand(links, ladders, rungs, link, min(rungs[link], reach))


@step
def on_air(links: Links, climb: Climb) -> tuple[Ints, Floats]:
    """The links above rung 0, and a guess at their uplink powers."""
    members, uplink, n = np.empty(len(climb.rungs), np.int64), np.empty(len(climb.rungs)), 0
    for link in range(len(climb.rungs)):
        if climb.rungs[link]:
            guess = min(climb.unit_uplink[link] * links.targets[link], links.budget)
            members[n], uplink[n] = link, max(guess, links.alone[link])
            n += 1
    return members[:n], uplink[:n]


@step
def remember(links: Links, climb: Climb, members: Ints, uplink: Floats) -> None:
    for i in range(len(members)):
        climb.unit_uplink[members[i]] = uplink[i] / links.targets[members[i]]


@step
def _below(ladders: Ladders, link: int, rung: int) -> int:
    """The next rung down that needs less SINR. A rate table can give several rungs one target."""
    lower = rung - 1
    while lower and ladders.sinr[link, lower] >= ladders.sinr[link, rung]:
        lower -= 1
    return lower


@kernel
def step_down_by_gap(links: Links, ladders: Ladders, climb: Climb) -> Selection:
    """Algorithm 1 or 2, with removal generalised: the link with the largest gap ν steps down."""
    rungs = climb.rungs
    stand_all(links, ladders, rungs)
    members = on_air(links, climb)[0]
    uplink = starting_uplink(links, members)
    duals, downlink = np.ones(len(members)), np.zeros(len(members))
    iterations, converged = 0, True
    while True:
        verdict, least = fits(links, members)
        if verdict == FEASIBLE:
            remember(links, climb, members, least)
            return Selection(members, least, iterations, converged)
        used, done = relax_for_removal(links, members, uplink, duals, downlink)
        iterations += used
        converged = converged and done and verdict != UNDECIDED
        worst = largest(duals)
        for i in range(len(members)):
            link, old = members[i], links.targets[members[i]]
            rung = _below(ladders, link, rungs[link]) if i == worst else rungs[link]
            if duals[i] > FAR:  # halfway, in dB, to what the relaxation gives it
                rung = min(rung, rung_within(ladders, link, old / np.sqrt(duals[i])) + 1)
            stand(links, ladders, rungs, link, rung)
            duals[i] *= links.targets[link] / old
        if not rungs[members[worst]]:
            members, uplink = without(members, worst), without(uplink, worst)
            duals, downlink = without(duals, worst), without(downlink, worst)
        if len(members):
            rescale(uplink, links.budget)
            rescale(duals, total(duals) / min(duals[largest(duals)], 1.0))


@kernel
def step_down_by_cost(links: Links, ladders: Ladders, climb: Climb) -> Selection:
    """Until the rest fit, take the step down that saves the most uplink power for its worth."""
    rungs, steps = climb.rungs, 0
    stand_all(links, ladders, rungs)
    while True:
        members, uplink = on_air(links, climb)
        floor = take(links.alone, members)
        verdict = least_power(links, members, uplink, floor, links.budget, PRECISION)
        if verdict == FEASIBLE:
            remember(links, climb, members, uplink)
            return Selection(members, uplink, steps, verdict == FEASIBLE)
        if total(uplink) > links.budget:
            rescale(uplink, links.budget)
        remember(links, climb, members, uplink)
        best, chosen, lower = -1.0, members[0], 0
        for i in range(len(members)):
            link, rung = members[i], rungs[members[i]]
            down = _below(ladders, link, rung)
            saved = max(uplink[i], floor[i]) * (
                1.0 - ladders.sinr[link, down] / links.targets[link]
            )
            merit = saved / (ladders.worth[link, rung] - ladders.worth[link, down])
            if merit > best:
                best, chosen, lower = merit, link, down
        stand(links, ladders, rungs, chosen, lower)
        steps += 1


@step
def _rank_steps_up(
    links: Links, ladders: Ladders, rungs: Ints, members: Ints, uplink: Floats, goals: Ints
) -> Floats:
    """Each link's best step up, in `goals`, and its worth for the power and antennas it takes."""
    count, spare = len(rungs), links.budget * ROUNDING - total(uplink)
    state, merit, i = marginals(links, members, uplink, np.arange(count)), np.zeros(count), 0
    for link in range(count):
        old, gain, heard = links.targets[link], state.residual[link], state.heard[link]
        if rungs[link]:  # take the link's own power out of what the marginals saw
            gain, heard = old / uplink[i], 0.0
            for j in range(len(members)):
                heard += state.beam_powers[j] * abs(state.mutual[i, j]) ** 2 * (1.0 + old) ** 2
            i += 1
        for rung in range(rungs[link] + 1, ladders.tops[link] + 1):
            new = ladders.sinr[link, rung]
            cost = entry_cost(new, 1.0, gain, heard) - entry_cost(old, 1.0, gain, heard)
            if not cost <= spare:
                break
            share = cost / links.budget + (load(new) - load(old)) / links.antennas
            ratio = (ladders.worth[link, rung] - ladders.worth[link, rungs[link]]) / share
            if ratio > merit[link] or (1.0 + new < STRIDE * (1.0 + old) and cost * count < spare):
                merit[link], goals[link] = max(ratio, merit[link]), rung
    return merit


@kernel
def step_up(links: Links, ladders: Ladders, climb: Climb, start: Selection) -> Selection:
    """From a feasible start, take the best step up for as long as one passes the exact test."""
    rungs, goals, steps = climb.rungs, np.zeros(len(climb.rungs), np.int64), start.iterations
    members, uplink, verdict = start.members, start.uplink, FEASIBLE
    while verdict == FEASIBLE:
        merit, verdict = _rank_steps_up(links, ladders, rungs, members, uplink, goals), UNDECIDED
        for _ in range(min(TRIES, len(merit))):
            link = largest(merit)
            if not merit[link] > 0.0:
                break
            before, merit[link] = rungs[link], 0.0
            stand(links, ladders, rungs, link, goals[link])
            more, powers = on_air(links, climb)
            verdict = least_power(links, more, powers, np.zeros(len(more)), links.budget, PRECISION)
            if verdict == FEASIBLE:
                members, uplink, steps = more, powers, steps + 1
                remember(links, climb, members, uplink)
                break
            stand(links, ladders, rungs, link, before)
    return Selection(members, uplink, steps, start.converged)
