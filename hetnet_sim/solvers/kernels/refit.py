"""A cached plan, fitted to each slot's channel by a few steps down and up from it."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.solvers.kernels.arrays import largest, squared, take, total
from hetnet_sim.solvers.kernels.jit import kernel, step
from hetnet_sim.solvers.kernels.ladders import (
    Climb,
    Ladders,
    on_air,
    rung_within,
    stand_all,
    step_down_by_cost,
    step_up,
)
from hetnet_sim.solvers.kernels.links import Links, finite_links
from hetnet_sim.solvers.kernels.mmse import beams_and_gains, rows
from hetnet_sim.solvers.kernels.powers import exact_powers
from hetnet_sim.solvers.kernels.transmit import BUDGET_SLACK
from hetnet_sim.units import Bools, Complexes, Floats, Ints

RESERVES = 2  # for each antenna: the most links from outside the plan that a slot considers
CREDIT = 2.0  # the most sheddings that good slots can save up


class Standing(NamedTuple):
    """The plan. Every array is changed in place."""

    promised: Floats  # (N,) the worth of each link's rung; 0 if it is not admitted
    unit_uplink: Floats  # (N,) as in `Climb`
    credit: Floats  # (1,) the sheddings still allowed; −inf until the plan's first slot is over


@kernel
def shortlist(channels: Complexes, needs: Floats, planned: Floats, reserves: int) -> Ints:
    """Of the links with a need: those in the plan, and the reserves that are strongest for it."""
    merit, chosen, count = np.zeros(len(needs)), np.empty(len(needs), np.int64), 0
    for link in range(len(needs)):
        if needs[link] > 0.0:
            for m in range(channels.shape[1]):
                merit[link] += squared(channels[link, m]) / needs[link]
            if planned[link] > 0.0 and merit[link] > 0.0:
                chosen[count], merit[link], count = link, 0.0, count + 1
    for _ in range(reserves):
        link = largest(merit)
        if not merit[link] > 0.0:
            break
        chosen[count], merit[link], count = link, 0.0, count + 1
    return chosen[:count]


@step
def _part(ladders: Ladders, standing: Standing, chosen: Ints) -> tuple[Ladders, Climb]:
    """The ladders of these links, and the rungs that the plan gives them."""
    shape = (len(chosen), ladders.sinr.shape[1])
    part = Ladders(np.empty(shape), np.empty(shape), np.empty(len(chosen), np.int64))
    rungs = np.zeros(len(chosen), np.int64)
    for i, link in enumerate(chosen):
        part.tops[i] = ladders.tops[link]
        for rung in range(part.tops[i] + 1):
            part.sinr[i, rung], part.worth[i, rung] = (
                ladders.sinr[link, rung],
                ladders.worth[link, rung],
            )
            if part.worth[i, rung] <= standing.promised[link] * (1.0 + 1e-9):
                rungs[i] = rung
    return part, Climb(rungs, take(standing.unit_uplink, chosen))


@step
def _all_at_top(links: Links, ladders: Ladders, rungs: Ints) -> bool:
    for i in range(len(rungs)):
        if rungs[i] < rung_within(ladders, i, links.budget * links.strength[i]):
            return False
    return True


@step
def _fit(links: Links, ladders: Ladders, climb: Climb) -> tuple[Ints, Floats, Complexes]:
    """The cached uplink powers will do if they serve all that is asked. Else the rungs move."""
    stand_all(links, ladders, climb.rungs)
    members, uplink = on_air(links, climb)
    for attempt in range(0 if _all_at_top(links, ladders, climb.rungs) else 1, 2):
        if attempt:
            fitted = step_up(links, ladders, climb, step_down_by_cost(links, ladders, climb))
            members, uplink = fitted.members, fitted.uplink
        if len(members):
            beams, gains = beams_and_gains(links, members, uplink)
            powers, exists = exact_powers(
                gains, take(links.targets, members), np.ones(len(members))
            )
            if exists and total(powers) <= links.budget * BUDGET_SLACK:
                return members, powers, beams
    return members[:0], np.empty(0), np.empty((0, links.antennas), np.complex128)


@kernel
def refit(
    channels: Complexes,
    budget: float,
    noise: float,
    ladders: Ladders,
    standing: Standing,
    allowance: float,
) -> tuple[Bools, Floats, Complexes]:
    """Who is admitted (T, N), with powers (T, N) and beams (T, N, M), for T slots' channels.

    A planned link that gets nothing is shed: admitted, and in outage. Each admission earns
    `allowance` of a shedding, and a link that is shed without that credit leaves the plan.
    """
    admitted, powers = np.zeros(channels.shape[:2], np.bool_), np.zeros(channels.shape[:2])
    all_beams, needs = np.zeros(channels.shape, np.complex128), np.zeros(channels.shape[1])
    for link in range(len(needs)):
        needs[link] = ladders.sinr[link, 1] if ladders.tops[link] else 0.0
    promised, credit = standing.promised, standing.credit
    for slot in range(len(channels)):
        chosen = shortlist(channels[slot], needs, promised, RESERVES * channels.shape[2])
        n, first = len(chosen), credit[0] == -np.inf
        part, climb = _part(ladders, standing, chosen)
        planned, heard = climb.rungs.copy(), rows(channels[slot], chosen)
        links = finite_links(heard, np.zeros(n), budget, np.full(n, noise), np.ones(n))
        members, sent, beams = _fit(links, part, climb)
        for i in range(len(members)):
            link = chosen[members[i]]
            admitted[slot, link], powers[slot, link] = True, sent[i]
            standing.unit_uplink[link] = climb.unit_uplink[members[i]]
            for m in range(links.antennas):
                all_beams[slot, link, m] = beams[i, m]
        credit[0] = 0.0 if first else min(credit[0], CREDIT) + allowance * len(members)
        for i in range(n):
            if planned[i] and not admitted[slot, chosen[i]]:
                admitted[slot, chosen[i]] = not first
                credit[0] -= not first
                if first or credit[0] < 0.0:
                    promised[chosen[i]] = 0.0
    return admitted, powers, all_beams
