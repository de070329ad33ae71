"""From a set of links and their uplink powers to what the hub really sends."""

import numpy as np

from hetnet_sim.jit import inlined, kernel
from hetnet_sim.solvers.arrays import largest, rescale, squared, take, total, without
from hetnet_sim.solvers.feasibility import least_power
from hetnet_sim.solvers.links import Links, finite_links
from hetnet_sim.solvers.mmse import beams_and_gains, rows
from hetnet_sim.solvers.powers import exact_powers, uplink_need
from hetnet_sim.units import Complexes, Floats, Ints

BUDGET_SLACK = 1.0 + 1e-9
SOLVE = np.empty(0)  # in place of fixed powers


@inlined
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
def send(
    channels: Complexes,
    targets: Floats,
    budget: float,
    noise: Floats,
    weights: Floats,
    members: Ints,
    uplink: Floats,
    fixed_powers: Floats,
) -> tuple[Floats, Complexes]:
    """Powers (N,) and MMSE beams (N, M) for the members, given their uplink powers.

    `fixed_powers` are sent as they are; if it is empty, powers are solved for, with shedding.
    """
    links = finite_links(
        rows(channels, members), take(targets, members), budget, take(noise, members),
        take(weights, members),
    )  # fmt: skip
    kept, sent = np.arange(len(members)), fixed_powers
    if links.budget != budget:  # the members' least weight is not 1, and has been divided out
        uplink = uplink.copy()
        rescale(uplink, total(uplink) * links.budget / budget)
    if len(fixed_powers):
        beams = beams_and_gains(links, kept, uplink)[0]
    else:
        kept, sent, beams = _fit_by_shedding(links, kept, uplink)
    powers, all_beams = np.zeros(len(targets)), np.zeros(channels.shape, np.complex128)
    for i in range(len(kept)):
        link = members[kept[i]]
        powers[link] = sent[i]
        for m in range(links.antennas):
            all_beams[link, m] = beams[i, m]
    return powers, all_beams


def send_least_power(links: Links, members: Ints, uplink: Floats) -> tuple[Floats, Complexes]:
    """Serve a feasible set with the least power."""
    least_power(links, members, uplink, np.zeros(len(members)), links.budget, 1e-4)
    noise = np.ones(len(links.targets))
    return send(
        links.channels, links.targets, links.budget, noise, links.weights, members, uplink, SOLVE
    )


@kernel
def measure(
    channels: Complexes, beams: Complexes, powers: Floats, noise: float
) -> tuple[Floats, Floats, float]:
    """Each link's downlink SINR and radiated power, straight from their definitions.

    The third value is the total power; NaN if any power is negative.
    """
    count = len(powers)
    sinr, radiated = np.zeros(count), np.zeros(count)
    active, n = np.empty(count, np.int64), 0
    for i in range(count):
        if powers[i] != 0.0:
            active[n] = i
            n += 1
    sent = rows(beams, active[:n])
    received = np.dot(rows(channels, active[:n]), sent.T)
    spent = 0.0
    for i in range(n):
        link, heard, norm = active[i], noise, 0.0
        for j in range(n):
            heard += powers[active[j]] * squared(received[i, j]) if j != i else 0.0
        for m in range(sent.shape[1]):
            norm += squared(sent[i, m])
        sinr[link] = powers[link] * squared(received[i, i]) / heard
        radiated[link] = powers[link] * norm
        spent += radiated[link] if powers[link] > 0.0 else np.nan
    return sinr, radiated, spent
