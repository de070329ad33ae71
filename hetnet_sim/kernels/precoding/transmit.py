"""From a set of links and their uplink powers to the beams and powers that an array sends.

By uplink–downlink duality, the MMSE receive beams of the virtual uplink are also the best transmit
beams. The downlink powers then follow from one linear solve.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import largest, take, without
from hetnet_sim.kernels.bare import Bare, bare
from hetnet_sim.kernels.jit import kernel, shared
from hetnet_sim.kernels.precoding.feasibility import least_power
from hetnet_sim.kernels.precoding.links import Links, finite_links
from hetnet_sim.kernels.precoding.mmse import beams_and_gains, rows
from hetnet_sim.kernels.precoding.powers import exact_powers, uplink_need
from hetnet_sim.units import Complexes, Floats, Ints

BUDGET_SLACK = 1.0 + 1e-9  # a total that rounds to this share of the budget still fits
LEAST_PRECISION = 1e-4  # of the solve for the least powers; the error is about its square
SOLVE_POWERS = np.empty(0)  # given to `send` in place of fixed powers


class Precoding(NamedTuple):
    """What an array sends to its N links, with zeros for those that it does not serve."""

    powers: Floats  # (T, N) watts; (N,) for a single slot
    beams: Complexes  # (T, N, M) of unit norm; (N, M) for a single slot


class ServedLinks(NamedTuple):
    """The n links that an array serves in one slot."""

    members: Ints  # (n,)
    powers: Floats  # (n,) watts
    beams: Complexes  # (n, M)


@shared
def fit_by_shedding(links: Links, members: Ints, uplink: Floats) -> ServedLinks:
    """Solve for the downlink powers; while they do not fit, drop the link that needs the most.

    Where no downlink powers meet the targets, the uplink's needs rank the links instead.
    """
    while len(members):
        targets = take(links.targets, members)
        weights = take(links.weights, members)
        beams, gains = beams_and_gains(links, members, uplink)
        downlink, exists = exact_powers(gains, targets, np.ones(len(members)))
        spent = 0.0
        for i in range(len(members)):
            spent += weights[i] * downlink[i]
        if exists and spent <= links.budget * BUDGET_SLACK:
            return ServedLinks(members, downlink, beams)
        costliest = largest(downlink if exists else uplink_need(gains, targets, weights, uplink))
        members = without(members, costliest)
        uplink = without(uplink, costliest)
    return ServedLinks(members, np.empty(0), np.empty((0, links.antennas), np.complex128))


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
) -> Precoding:
    """MMSE beams and powers for a planned set of links, in each of T slots, for A arrays at once.

    Args:
        channels: (T, N, M), each link's from its own array.
        targets, noise, weights: (N,).
        budgets: (A,) watts.
        members: the links to serve: those of one array after those of another.
        ends: (A,) where each array's part of `members` ends.
        uplink: the members' uplink powers, which shape the beams.
        fixed_powers: the members' downlink powers, which are sent as they are. With
            `SOLVE_POWERS`, each slot's come from `fit_by_shedding`.
    """
    powers = np.zeros(channels.shape[:2])
    beams = np.zeros(channels.shape, complex)
    _send(
        channels, targets, budgets, noise, weights, members, ends, uplink, fixed_powers,
        powers, beams,
    )  # fmt: skip
    return Precoding(powers, beams)


@kernel
def _send(
    channels: Complexes,
    targets: Floats,
    budgets: Floats,
    noise: Floats,
    weights: Floats,
    members: Ints,
    ends: Ints,
    uplink: Floats,
    fixed_powers: Floats,
    powers: Floats,
    beams: Complexes,
) -> None:
    """Fill in `powers` and `beams` for the links that are served."""
    for array in range(len(ends)):
        first = ends[array - 1] if array else 0
        own = members[first : ends[array]]
        budget = budgets[array]
        own_targets = take(targets, own)
        own_noise = take(noise, own)
        own_weights = take(weights, own)
        for slot in range(len(channels) if len(own) else 0):
            own_channels = rows(channels[slot], own)
            links = finite_links(own_channels, own_targets, budget, own_noise, own_weights)
            everyone = np.empty(len(own), np.int64)
            own_uplink = np.empty(len(own))
            for i in range(len(own)):
                everyone[i] = i
                # `links` has divided the members' least weight out of the budget.
                own_uplink[i] = uplink[first + i] * (links.budget / budget)
            if len(fixed_powers):
                own_beams, _ = beams_and_gains(links, everyone, own_uplink)
                served = ServedLinks(everyone, fixed_powers[first:], own_beams)
            else:
                served = fit_by_shedding(links, everyone, own_uplink)
            for i in range(len(served.members)):
                link = own[served.members[i]]
                powers[slot, link] = served.powers[i]
                for m in range(links.antennas):
                    beams[slot, link, m] = served.beams[i, m]


def send_once(links: Links, members: Ints, uplink: Floats, refines: bool = False) -> Precoding:
    """`send` for the one slot and array of `links`, with powers that are solved for.

    If it `refines`, `uplink` is only a start, and first becomes the least powers in place.
    """
    powers = np.zeros(len(links.targets))
    beams = np.zeros(links.channels.shape, complex)
    _send_once(bare(links), members, uplink, refines, powers, beams)
    return Precoding(powers, beams)


@kernel
def _send_once(
    bare_links: Bare, members: Ints, uplink: Floats, refines: bool, powers: Floats, beams: Complexes
) -> None:
    """Fill in `powers` (N,) and `beams` (N, M) for the links that are served."""
    links = Links(*bare_links)
    if refines:
        least_power(links, members, uplink, np.zeros(len(members)), links.budget, LEAST_PRECISION)
    served = fit_by_shedding(links, members, uplink)
    for i, link in enumerate(served.members):
        powers[link] = served.powers[i]
        for m in range(links.antennas):
            beams[link, m] = served.beams[i, m]


def send_least_power(links: Links, members: Ints, uplink: Floats) -> Precoding:
    """Serve a feasible set with the least power. `uplink` is a start, and is refined in place."""
    return send_once(links, members, uplink, refines=True)
