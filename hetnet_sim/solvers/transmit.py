"""From a set of links and their uplink powers to what the hub really sends."""

import numpy as np

from hetnet_sim.solvers.arrays import largest, squared, take, without
from hetnet_sim.solvers.feasibility import least_power
from hetnet_sim.solvers.jit import kernel
from hetnet_sim.solvers.links import Links, finite_links
from hetnet_sim.solvers.mmse import beams_and_gains, rows
from hetnet_sim.solvers.powers import exact_powers, uplink_need
from hetnet_sim.units import Complexes, Floats, Ints

BUDGET_SLACK = 1.0 + 1e-9


@kernel
def _fit_by_shedding(links: Links, members: Ints, uplink: Floats) -> tuple[Ints, Floats, Complexes]:
    """Solve for the downlink powers; while they do not fit, drop the link that needs the most."""
    while len(members):
        targets, weights = take(links.targets, members), take(links.weights, members)
        beams, gains = beams_and_gains(links, members, uplink)
        downlink, exists = exact_powers(gains, targets, np.ones(len(members)))
        cost, spent = downlink if exists else uplink_need(gains, targets, weights, uplink), 0.0
        for i in range(len(members)):
            spent += weights[i] * downlink[i]
        if exists and spent <= links.budget * BUDGET_SLACK:
            return members, downlink, beams
        costliest = largest(cost)
        members, uplink = without(members, costliest), without(uplink, costliest)
    return members, np.empty(0), np.empty((0, links.antennas), np.complex128)


@kernel
def _scatter(count: int, members: Ints, sent: Floats, beams: Complexes) -> tuple[Floats, Complexes]:
    powers, all_beams = np.zeros(count), np.zeros((count, beams.shape[1]), np.complex128)
    for i in range(len(members)):
        powers[members[i]] = sent[i]
        for m in range(beams.shape[1]):
            all_beams[members[i], m] = beams[i, m]
    return powers, all_beams


@kernel
def send_least_power(links: Links, members: Ints, uplink: Floats) -> tuple[Floats, Complexes]:
    """Powers (N,) and beams (N, M) that serve a feasible set with the least power."""
    least_power(links, members, uplink, np.zeros(len(members)), links.budget, 1e-4)
    kept, sent, beams = _fit_by_shedding(links, members, uplink)
    return _scatter(len(links.targets), kept, sent, beams)


@kernel
def send_cached(
    channels: Complexes,
    targets: Floats,
    budget: float,
    noise: float,
    members: Ints,
    uplink: Floats,
    fixed_powers: Floats,
) -> tuple[Floats, Complexes]:
    """Powers (N,) and beams (N, M) for this slot's channel, from uplink powers found earlier.

    `fixed_powers` are sent as they are; if it is empty, powers are solved for, with shedding.
    """
    n = len(members)
    links = finite_links(
        rows(channels, members), take(targets, members), budget, np.full(n, noise), np.ones(n)
    )
    kept, sent = np.arange(n), fixed_powers
    if len(fixed_powers):
        beams = beams_and_gains(links, kept, uplink)[0]
    else:
        kept, sent, beams = _fit_by_shedding(links, kept, uplink)
    for i in range(len(kept)):
        kept[i] = members[kept[i]]
    return _scatter(len(targets), kept, sent, beams)


@kernel
def measure(
    channels: Complexes, beams: Complexes, powers: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Each link's downlink SINR and radiated power, straight from their definitions."""
    count = len(powers)
    sinr, radiated = np.zeros(count), np.zeros(count)
    active, n = np.empty(count, np.int64), 0
    for i in range(count):
        if powers[i] != 0.0:
            active[n] = i
            n += 1
    sent = rows(beams, active[:n])
    received = np.dot(rows(channels, active[:n]), sent.T)
    for i in range(n):
        link, heard, norm = active[i], noise[active[i]], 0.0
        for j in range(n):
            heard += powers[active[j]] * squared(received[i, j]) if j != i else 0.0
        for m in range(sent.shape[1]):
            norm += squared(sent[i, m])
        sinr[link] = powers[link] * squared(received[i, i]) / heard
        radiated[link] = powers[link] * norm
    return sinr, radiated
