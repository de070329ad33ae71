"""Power control in one sub-band, once the beams are chosen and the rates are still open.

With the beams fixed, the n links that are on the air have

    SINR_i = signal_i p_i / (noise_i + Σ_j (own_ij + outside_ij) p_j)

`own` is from the other beams of the same sector, which its policy saw. `outside` is all else that
grows with a link's power: other sectors' beams, and what leaks through the estimate's error.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.linalg import inner, solve_positive
from hetnet_sim.kernels.precoding.transmit import BUDGET_SLACK
from hetnet_sim.kernels.slot.network import SectorPaths, couplings_of
from hetnet_sim.units import Bools, Complexes, Floats, Ints

MAX_ROUNDS = 30
# Powers are set for this much more outside interference, so that caps are met in a few rounds.
OVERSHOOT = 1.02
SETTLED = 0.99  # a power that falls to this share of itself, or less, calls for another round


class LinkGains(NamedTuple):
    """For the n links with power, sector after sector."""

    links: Ints  # (n,) their numbers among the N receivers
    sectors: Ints  # (n,)
    powers: Floats  # (n,) watts radiated, as the policy chose them
    signal: Floats  # (n,)
    own: Floats  # (n, n) from the beam of link j to receiver i
    outside: Floats  # (n, n)


def link_gains(
    own: Complexes, cross: Complexes, sector_paths: SectorPaths, beams: Complexes, powers: Floats
) -> LinkGains:
    """For one slot's channels, `beams` (N, M) and `powers` (N,), as `network` describes them.

    A mean gain in `sector_paths` adds to any fading channel from the same sector.
    """
    n = np.count_nonzero(powers)
    gains = LinkGains(
        links=np.empty(n, np.int64),
        sectors=np.empty(n, np.int64),
        powers=np.empty(n),
        signal=np.empty(n),
        own=np.zeros((n, n)),
        outside=np.empty((n, n)),
    )
    _link_gains(own, cross, sector_paths, beams, powers, gains)
    return gains


@kernel
def _link_gains(
    own: Complexes,
    cross: Complexes,
    sector_paths: SectorPaths,
    beams: Complexes,
    powers: Floats,
    out: LinkGains,
) -> None:
    members, counts, radiated, gains = couplings_of(own, cross, sector_paths, beams, powers)
    starts = np.empty(len(counts), np.int64)  # of each sector's links in `out`
    n = 0
    for b in range(len(counts)):
        starts[b] = n
        for place in range(counts[b]):
            out.links[n] = members[b, place]
            out.sectors[n] = b
            out.powers[n] = radiated[b, place]
            n += 1
    for i in range(n):
        link = out.links[i]
        for j in range(n):
            out.outside[i, j] = sector_paths.distant_gains[link, out.sectors[j]]
        for path in range(gains.shape[1]):
            b = sector_paths.paths[link, path]
            for place in range(counts[b]):
                j = starts[b] + place
                gain = gains[link, path, place]
                if j == i:
                    out.signal[i] = gain
                elif path == 0:
                    out.own[i, j] = gain
                else:
                    out.outside[i, j] += gain


@step
def _disturbance(gains: LinkGains, noise: Floats, powers: Floats, i: int, reserve: float) -> float:
    n = len(powers)
    own = inner(gains.own, i * n, powers, 0, n)
    return noise[gains.links[i]] + own + reserve * inner(gains.outside, i * n, powers, 0, n)


@kernel
def predict_sinr(
    gains: LinkGains, noise: Floats, powers: Floats, reserve: float, sinr: Floats
) -> None:
    """Fill in `sinr` (N,) at the `powers` (n,), with `reserve` times the outside interference."""
    for i in range(len(powers)):
        signal = gains.signal[i] * powers[i]
        sinr[gains.links[i]] = signal / _disturbance(gains, noise, powers, i, reserve)


@step
def _fit_budgets(gains: LinkGains, at_cap: Bools, budget: float, powers: Floats) -> None:
    """Scale each sector down to its budget. Links that are not at their cap give way first."""
    first = 0
    while first < len(powers):
        stop = first
        capped = 0.0
        others = 0.0
        while stop < len(powers) and gains.sectors[stop] == gains.sectors[first]:
            capped += powers[stop] if at_cap[stop] else 0.0
            others += 0.0 if at_cap[stop] else powers[stop]
            stop += 1
        if capped + others > budget:
            others_factor = max((budget - capped) / others, 0.5) if others > 0.0 else 1.0
            factor = min(budget / (capped + others_factor * others), 1.0)
            for i in range(first, stop):
                powers[i] *= factor if at_cap[i] else factor * others_factor
        first = stop


@kernel
def powers_for_caps(
    gains: LinkGains,
    noise: Floats,
    assumed_noise: Floats,
    caps: Floats,
    budget: float,
    reserve: float,
) -> Floats:
    """Powers (n,) that hold under the real interference, by Foschini and Miljanic's iteration.

    The policy took `assumed_noise` (N,) for all that comes from outside its sector. A link that it
    brought to its cap, the SINR in `caps` (N,), gets the power that the cap really needs. The other
    links keep their powers, unless less would reach their caps too.
    """
    n = len(gains.powers)
    at_cap = np.empty(n, np.bool_)
    for i in range(n):
        needed = caps[gains.links[i]] * _disturbance(gains, assumed_noise, gains.powers, i, 0.0)
        at_cap[i] = gains.signal[i] * gains.powers[i] >= needed * (1.0 - 1e-6)
    powers = gains.powers.copy()
    for _ in range(MAX_ROUNDS):
        settled = True
        for i in range(n):
            cost = caps[gains.links[i]] / gains.signal[i]
            limit = budget if at_cap[i] else gains.powers[i]
            needed = min(cost * _disturbance(gains, noise, powers, i, reserve), limit)
            power = min(cost * _disturbance(gains, noise, powers, i, reserve * OVERSHOOT), limit)
            settled = settled and needed <= powers[i] * BUDGET_SLACK and power > SETTLED * powers[i]
            powers[i] = power
        _fit_budgets(gains, at_cap, budget, powers)
        if settled:
            break
    return powers


@kernel
def least_powers(
    gains: LinkGains, noise: Floats, targets: Floats, budget: float, powers: Floats
) -> None:
    """Lower `powers` (n,) to the least that meet the `targets` (N,): one linear solve.

        signal_i p_i / target_i − Σ_j (own_ij + outside_ij) p_j = noise_i

    A link with the target 0 gets no power. The others keep theirs if rounding leaves no solution
    within the budgets.
    """
    sending = np.empty(len(powers), np.int64)
    count = 0
    for i in range(len(powers)):
        if targets[gains.links[i]] > 0.0:
            sending[count] = i
            count += 1
        else:
            powers[i] = 0.0
    system = np.empty((count, count))
    solution = np.empty(count)  # first the right-hand side
    for a in range(count):
        i = sending[a]
        for b in range(count):
            system[a, b] = -gains.own[i, sending[b]] - gains.outside[i, sending[b]]
        system[a, a] += gains.signal[i] / targets[gains.links[i]]
        solution[a] = noise[gains.links[i]]
    if not solve_positive(system, solution):
        return
    spent = 0.0
    for a in range(count):
        new_sector = a > 0 and gains.sectors[sending[a]] != gains.sectors[sending[a - 1]]
        spent = solution[a] if new_sector else spent + solution[a]
        if not spent <= budget * BUDGET_SLACK:
            return
    for a in range(count):
        powers[sending[a]] = solution[a]
