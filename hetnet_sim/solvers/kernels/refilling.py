"""Water-filling from a given start, and from a cached plan in each slot."""

import numpy as np

from hetnet_sim.solvers.kernels.arrays import largest, take
from hetnet_sim.solvers.kernels.feasibility import Selection
from hetnet_sim.solvers.kernels.filling import Filled, Wants, fill, wants_of
from hetnet_sim.solvers.kernels.jit import kernel
from hetnet_sim.solvers.kernels.ladders import Ladders
from hetnet_sim.solvers.kernels.links import Links, finite_links
from hetnet_sim.solvers.kernels.mmse import rows
from hetnet_sim.solvers.kernels.refit import LONGEST_WAIT, RESERVES, keep_pace, shortlist
from hetnet_sim.solvers.kernels.transmit import fit_by_shedding
from hetnet_sim.solvers.kernels.zero_forcing import select_by_rate
from hetnet_sim.units import Complexes, Floats, Ints

# The bit/s/Hz that the removal methods step through, when rates are free.
EFFICIENCIES = np.array([0.0, 0.25, 0.5, *range(1, 41)])
STEPS = np.exp2(EFFICIENCIES) - 1
# Of a chosen SINR. The powers that reach it spend the whole budget, and must not round above it.
WITHIN = 1.0 - 1e-8
ROUNDS = 3  # of a slot that starts from a plan
GAIN = 1.01  # a zero-forcing choice pays if it carries this much more
FAINT = 0.01  # the SNR, with the hub to itself, at which a reserve starts


@kernel
def ladders_under(wants: Wants, links: Links) -> Ladders:
    """Steps of rate up to each cap, or to the most that any link could carry."""
    n, best, count = len(wants.caps), 0.0, 2
    for i in range(n):
        best = max(best, links.strength[i] * links.budget / wants.gaps[i])
    while count < len(STEPS) and STEPS[count - 2] < best:
        count += 1
    sinr, worth, tops = np.zeros((n, count)), np.zeros((n, count)), np.zeros(n, np.int64)
    for i in range(n):
        for k in range(1, count if wants.caps[i] > 0.0 else 0):
            sinr[i, k] = min(max(wants.gaps[i] * STEPS[k], wants.floors[i]), wants.caps[i])
            worth[i, k] = wants.weights[i] * np.log1p(sinr[i, k] / wants.gaps[i])
            tops[i] += sinr[i, k - 1] < wants.caps[i]
    return Ladders(sinr, worth, tops)


@kernel
def filled_from(links: Links, wants: Wants, start: Selection, rounds: int) -> Filled:
    """If nobody reached a rung, the best link still carries something."""
    members, uplink = start.members, start.uplink
    if len(wants.caps) and not len(members):
        merit = np.empty(len(wants.caps))
        for i in range(len(merit)):
            merit[i] = links.strength[i] * wants.weights[i] * (wants.caps[i] > 0.0)
        best = largest(merit)
        if merit[best] > 0.0:
            members, uplink = np.full(1, best), np.full(1, min(links.alone[best], links.budget))
    return fill(links, wants, members, uplink, rounds)


@kernel
def selected(links: Links, filled: Filled, work: Selection) -> Selection:
    """Set the links' targets to the SINRs that were reached."""
    members, uplink, count = np.empty(len(filled.sinr), np.int64), np.empty(len(filled.sinr)), 0
    for link in range(len(links.targets)):
        links.targets[link] = 0.0
    for i in range(len(members)):
        link = members[count] = filled.members[i]
        links.targets[link], uplink[count] = filled.sinr[i] * WITHIN, filled.uplink[i]
        links.alone[link] = links.targets[link] / links.strength[link]
        count += filled.sinr[i] > 0.0
    iterations = work.iterations + filled.iterations
    return Selection(members[:count], uplink[:count], iterations, work.converged)


@kernel
def refill(
    channels: Complexes, budget: float, noise: float, wants: Wants, planned: Floats, pace: Ints
) -> tuple[Floats, Complexes]:
    """Powers (T, N) and beams (T, N, M) for the channels of T slots, from planned uplink powers."""
    powers, all_beams = np.zeros(channels.shape[:2]), np.zeros(channels.shape, np.complex128)
    asking = np.empty(len(planned))
    for link in range(len(planned)):
        asking[link] = wants.caps[link] > 0.0
    for slot in range(len(channels)):
        few = shortlist(channels[slot], asking, planned, RESERVES * channels.shape[2])
        n, theirs, uplink = len(few), wants_of(wants, few), take(planned, few)
        heard, caps = rows(channels[slot], few), take(wants.caps, few)
        links = finite_links(heard, caps, budget, np.full(n, noise), np.ones(n))
        for i in range(n):  # a reserve starts faint, unless all that it asks is cheap
            cheap, faint = links.alone[i] * n < budget, min(FAINT / links.strength[i], budget)
            uplink[i] = max(uplink[i], links.alone[i] if cheap else faint)
        start = Selection(np.arange(n), uplink, 0, True)
        best, gained = filled_from(links, theirs, start, ROUNDS), False
        if n and not pace[0]:
            other = filled_from(links, theirs, select_by_rate(links, theirs), ROUNDS)
            gained = other.worth > GAIN * best.worth
            best = other if other.worth > best.worth else best
        keep_pace(pace, gained, LONGEST_WAIT)
        chosen = selected(links, best, start)
        kept, sent, beams = fit_by_shedding(links, chosen.members, chosen.uplink)
        for i in range(len(kept)):
            powers[slot, few[kept[i]]] = sent[i]
            for m in range(links.antennas):
                all_beams[slot, few[kept[i]], m] = beams[i, m]
    return powers, all_beams
