"""From a set of links and their uplink powers to what the hub really sends."""

import numpy as np

from hetnet_sim.solvers.kernels.arrays import largest, squared, take, without
from hetnet_sim.solvers.kernels.feasibility import least_power
from hetnet_sim.solvers.kernels.jit import kernel, shared
from hetnet_sim.solvers.kernels.linalg import inner, product
from hetnet_sim.solvers.kernels.links import Links, finite_links
from hetnet_sim.solvers.kernels.mmse import beams_and_gains, rows
from hetnet_sim.solvers.kernels.powers import exact_powers, uplink_need
from hetnet_sim.units import Complexes, Floats, Ints

BUDGET_SLACK = 1.0 + 1e-9
SOLVE = np.empty(0)  # in place of fixed powers


@shared
def fit_by_shedding(links: Links, members: Ints, uplink: Floats) -> tuple[Ints, Floats, Complexes]:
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
    budgets: Floats,
    noise: Floats,
    weights: Floats,
    members: Ints,
    ends: Ints,
    uplink: Floats,
    fixed_powers: Floats,
) -> tuple[Floats, Complexes]:
    """Powers (T, N) and MMSE beams (T, N, M) for the channels (T, N, M) of T slots.

    Only the members get any, given their uplink powers. `fixed_powers` are sent as they are; if
    it is empty, powers are solved for in each slot, with shedding. The members are those of one
    array after another, each with its own budget and its part of them ending at `ends`.
    """
    powers, all_beams = np.zeros(channels.shape[:2]), np.zeros(channels.shape, np.complex128)
    for array in range(len(ends)):
        first, budget = ends[array - 1] if array else 0, budgets[array]
        own, planned = members[first : ends[array]], uplink[first : ends[array]]
        theirs, noises, costs = take(targets, own), take(noise, own), take(weights, own)
        for slot in range(len(channels) if len(own) else 0):
            links = finite_links(rows(channels[slot], own), theirs, budget, noises, costs)
            kept, sent, scaled = (
                np.empty(len(own), np.int64),
                fixed_powers[first:],
                np.empty(len(own)),
            )
            for i in range(len(own)):  # `links` has divided the members' least weight out
                kept[i], scaled[i] = i, planned[i] * (links.budget / budget)
            if len(fixed_powers):
                beams = beams_and_gains(links, kept, scaled)[0]
            else:
                kept, sent, beams = fit_by_shedding(links, kept, scaled)
            for i in range(len(kept)):
                link = own[kept[i]]
                powers[slot, link] = sent[i]
                for m in range(links.antennas):
                    all_beams[slot, link, m] = beams[i, m]
    return powers, all_beams


def send_once(links: Links, members: Ints, uplink: Floats) -> tuple[Floats, Complexes]:
    """`send` for one slot, whose powers (N,) are solved for."""
    problem = (links.targets, np.array([links.budget]), np.ones(len(links.targets)), links.weights)
    powers, beams = send(
        links.channels[None], *problem, members, np.array([len(members)]), uplink, SOLVE
    )
    return powers[0], beams[0]


def send_least_power(links: Links, members: Ints, uplink: Floats) -> tuple[Floats, Complexes]:
    """Serve a feasible set with the least power."""
    least_power(links, members, uplink, np.zeros(len(members)), links.budget, 1e-4)
    return send_once(links, members, uplink)


@kernel
def measure(
    channels: Complexes, beams: Complexes, powers: Floats, noise: float
) -> tuple[Floats, Floats, float, Floats]:
    """Each link's downlink SINR and radiated power (T, N), straight from their definitions.

    The third value is the most power spent in any of the T slots; NaN if any power is negative.
    The last is the SNR: the same signal over the noise alone.
    """
    sinr, radiated, most = np.zeros(powers.shape), np.zeros(powers.shape), 0.0
    active, snr = np.empty(powers.shape[1], np.int64), np.zeros(powers.shape)
    for slot in range(len(powers)):
        power, n, spent = powers[slot], 0, 0.0
        for i in range(len(power)):
            if power[i] != 0.0:
                active[n] = i
                n += 1
        sent = rows(beams[slot], active[:n])
        received, width = product(rows(channels[slot], active[:n]), sent), 2 * sent.shape[1]
        for i in range(n):
            link, heard, norm = active[i], noise, inner(sent, i * width, sent, i * width, width)
            for j in range(n):
                heard += power[active[j]] * squared(received[i, j]) if j != i else 0.0
            sinr[slot, link] = power[link] * squared(received[i, i]) / heard
            snr[slot, link] = sinr[slot, link] * heard / noise
            radiated[slot, link] = power[link] * norm
            spent += radiated[slot, link] if power[link] > 0.0 else np.nan
        most = spent if spent > most or np.isnan(spent) else most
    return sinr, radiated, most, snr
