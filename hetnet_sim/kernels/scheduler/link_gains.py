"""The SINRs of one sub-band as a function of its powers, once the beams are chosen.

    SINR_i = signal_i p_i / (noise_i + own_i + outside_i)

`own` is the interference from the other beams of the same sector, which its policy saw. `outside`
is all else that grows with the powers: other sectors' beams, and what leaks through the estimate's
error. Arrays that are (B, J) have a row for each sector, and a place in it for each of its beams.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.jit import shared, step
from hetnet_sim.kernels.jit import simd as v
from hetnet_sim.kernels.linalg import inner
from hetnet_sim.kernels.precoding.transmit import BUDGET_SLACK
from hetnet_sim.kernels.slot.network import SectorPaths, couplings_of, sector_totals
from hetnet_sim.units import Bools, Complexes, Floats, Ints

MAX_ROUNDS = 30
# Powers are set for this much more outside interference, so that caps are met in a few rounds.
OVERSHOOT = 1.02
SETTLED = 0.99  # a power that falls to this share of itself, or less, calls for another round


class KnownChannels(NamedTuple):
    """One slot's channels, as `slot/network.py` describes them."""

    own: Complexes  # (1, N, M)
    cross: Complexes  # (1, N · K, M), where K is 0 if only the mean gains are known
    paths: Ints  # (N, 1 + K or more)
    mean_gains: Floats  # (N, B), which add to any fading channel from the same sector


class LinkGains(NamedTuple):
    """Of the links that are on the air. Power control changes `powers` and `totals`."""

    members: Ints  # (B, N); sector b sends to the receivers members[b, :counts[b]]
    counts: Ints  # (B,)
    powers: Floats  # (B, J) watts radiated
    totals: Floats  # (B,) their sums
    signal: Floats  # (B, J) the gain from each beam to its own receiver
    gains: Floats  # (N, 1 + K, J) from every other beam; see `Couplings`
    paths: Ints
    mean_gains: Floats


@shared
def link_gains(channels: KnownChannels, beams: Complexes, powers: Floats) -> LinkGains:
    """For `beams` (N, M) of any norm, and their `powers` (N,)."""
    paths = SectorPaths(channels.paths, channels.mean_gains)
    couplings = couplings_of(channels.own[0], channels.cross[0], paths, beams, powers)
    members, counts, radiated, gains = couplings
    signal = np.zeros(radiated.shape)
    for b in range(len(counts)):
        for place in range(counts[b]):
            signal[b, place] = gains[members[b, place], 0, place]
            gains[members[b, place], 0, place] = 0.0
    totals = sector_totals(couplings)
    return LinkGains(
        members, counts, radiated, totals, signal, gains, channels.paths, channels.mean_gains
    )


@step
def _set_powers(links: LinkGains, b: int, powers: Floats) -> None:
    """Give sector b's beams these powers (J,)."""
    links.totals[b] = 0.0
    for place in range(links.counts[b]):
        links.powers[b, place] = powers[place]
        links.totals[b] += powers[place]


@shared
def interference_in(links: LinkGains, b: int, own: Floats, outside: Floats) -> None:
    """Fill in the `own` and the `outside` interference (J,) at sector b's receivers, in watts."""
    members, counts, powers, totals, _, gains, paths, mean_gains = links
    _, path_count, most_beams = gains.shape
    sectors = len(totals)
    for place in range(counts[b]):
        i = members[b, place]
        from_beams = v.splat(0.0)
        for k in range(1, path_count):
            gains_at = (i * path_count + k) * most_beams
            powers_at = paths[i, k] * most_beams
            for j in range(0, counts[paths[i, k]], v.WIDTH):
                gain = v.load(gains, gains_at + j)
                from_beams = v.fma(gain, v.load(powers, powers_at + j), from_beams)
        outside[place] = v.summed(from_beams) + inner(mean_gains, i * sectors, totals, 0, sectors)
        own[place] = inner(gains, i * path_count * most_beams, powers, b * most_beams, most_beams)


@shared
def sinr_of(links: LinkGains, noise: Floats, reserve: float) -> Floats:
    """(N,) with `reserve` times the outside interference; 0 for a link that is off the air."""
    sinr = np.zeros(len(noise))
    own = np.empty(links.powers.shape[1])
    outside = np.empty(len(own))
    for b in range(len(links.counts)):
        interference_in(links, b, own, outside)
        for place in range(links.counts[b]):
            i = links.members[b, place]
            disturbance = noise[i] + own[place] + reserve * outside[place]
            sinr[i] = links.signal[b, place] * links.powers[b, place] / disturbance
    return sinr


@step
def _fit_budget(powers: Floats, at_cap: Bools, budget: float) -> None:
    """Scale one sector's `powers` down to its budget. Links below their cap give way first."""
    capped = others = 0.0
    for i in range(len(powers)):
        capped += powers[i] if at_cap[i] else 0.0
        others += 0.0 if at_cap[i] else powers[i]
    if capped + others > budget:
        others_factor = max((budget - capped) / others, 0.5) if others > 0.0 else 1.0
        factor = min(budget / (capped + others_factor * others), 1.0)
        for i in range(len(powers)):
            powers[i] *= factor if at_cap[i] else factor * others_factor


@shared
def hold_caps(
    links: LinkGains,
    noise: Floats,
    assumed_noise: Floats,
    caps: Floats,
    budget: float,
    reserve: float,
) -> None:
    """Set powers that hold under the real interference, by Foschini and Miljanic's iteration.

    The policy took `assumed_noise` (N,) for all that comes from outside its sector. A link that it
    brought to its cap, the SINR in `caps` (N,), gets the power that the cap really needs. The other
    links keep their powers, unless less would reach their caps too.
    """
    members = links.members
    counts = links.counts
    planned_sinr = sinr_of(links, assumed_noise, 0.0)
    at_cap = np.zeros(links.powers.shape, np.bool_)
    limits = links.powers.copy()
    for b in range(len(counts)):
        for place in range(counts[b]):
            i = members[b, place]
            if planned_sinr[i] >= caps[i] * (1.0 - 1e-6):
                at_cap[b, place] = True
                limits[b, place] = budget

    own = np.empty(limits.shape[1])
    outside = np.empty(len(own))
    powers = np.empty(len(own))
    for _ in range(MAX_ROUNDS):
        settled = True
        for b in range(len(counts)):
            interference_in(links, b, own, outside)
            for place in range(counts[b]):
                i = members[b, place]
                cost = caps[i] / links.signal[b, place]
                for_sector = cost * (noise[i] + own[place])
                for_outside = cost * reserve * outside[place]
                needed = min(for_sector + for_outside, limits[b, place])
                powers[place] = min(for_sector + OVERSHOOT * for_outside, limits[b, place])
                before = links.powers[b, place]
                is_enough = needed <= before * BUDGET_SLACK
                settled = settled and is_enough and powers[place] > SETTLED * before
            _fit_budget(powers[: counts[b]], at_cap[b], budget)
            _set_powers(links, b, powers)
        if settled:
            break
