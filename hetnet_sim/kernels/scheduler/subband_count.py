"""What each link could carry alone, and into how many equal sub-bands the band should be cut.

An array of M antennas carries about s = ⌈M / 2⌉ streams at once. With zero-forcing and equal
powers, a receiver with the SNR d at one antenna then needs this share of the band for its rate r:

    t = min(1, r / rate(d (M − s + 1) / s))

Receivers are taken, strongest first, until Σ t reaches s. If n are taken, they need n / s turns.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.bare import Bare
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.linalg import inner
from hetnet_sim.kernels.rates.rate_table import RateCurve, efficiency_at, sinr_for
from hetnet_sim.kernels.scheduler.requests import Requested, named_request
from hetnet_sim.units import Bools, Complexes, Floats, Ints

# A load is light if it takes under this share of the antennas, and of the power, in a single band.
LIGHT_LOAD = 0.5
# Shannon's formula has no lowest MCS, but no budget is spent on a link under −60 dB, such as one
# from a failed hub.
LOWEST_USEFUL_SNR = 1e-6


class SingleLinks(NamedTuple):
    """Each link with its array and the whole budget to itself. Arrays are (N,)."""

    snr: Floats
    derating: Floats  # for the margin, the estimate's error and the standing interference
    bps: Floats  # the rate at snr · derating


@kernel
def fill_single_links(
    channels: Complexes, snr_per_gain: float, bare_curve: Bare, hertz: float, bare_alone: Bare
) -> None:
    """Fill in each link's rate in the `SingleLinks`, and its SNR ‖h‖² P / noise.

    `channels` is (1, N, M), and `snr_per_gain` is P / noise.
    """
    curve = RateCurve(*bare_curve)
    snr, derating, bps = bare_alone
    width = 2 * channels.shape[2]
    for i in range(len(snr)):
        snr[i] = inner(channels, i * width, channels, i * width, width) * snr_per_gain
        bps[i] = hertz * efficiency_at(curve, snr[i] * derating[i])


@step
def _count_receivers(
    request: Requested, snr: Floats, sectors: Ints, sector_count: int, antennas: int
) -> tuple[int, int]:
    """The most receivers that any sector has time for, and the same over the busy sectors alone.

    A sector is not busy if its load is light. By Algorithm 2's limit, links with the SINR targets
    γ take the share Σ γ / (1 + γ) / M of the antennas, and Σ γ / (M d) / (1 − that) of the power.

    `snr` (N,) is M d, with the whole budget.
    """
    streams = (antennas + 1) // 2
    stream_gain = (antennas - streams + 1) / streams / antennas
    taken = np.zeros(sector_count, np.int64)
    time = np.zeros(sector_count)
    antenna_share = np.zeros(sector_count)
    power_share = np.zeros(sector_count)
    requesting = 0
    for rate in request.rates:
        requesting += rate > 0.0
    # The order is of no account while there is a stream for each.
    order = np.argsort(snr) if requesting > streams else np.arange(len(snr))
    for i in order[::-1]:
        link_snr = snr[i]
        if request.rates[i] > 0.0 and link_snr > 0.0:
            b = sectors[i]
            target = request.targets[i]
            antenna_share[b] += target / (1.0 + target) / antennas
            power_share[b] += target / link_snr
            if time[b] < streams:
                stream_bps = request.hertz * efficiency_at(request.curve, link_snr * stream_gain)
                taken[b] += 1
                time[b] += min(request.rates[i] / stream_bps, 1.0)
    most = 0
    most_if_busy = 0
    for b in range(sector_count):
        most = max(most, taken[b])
        spare_antennas = 1.0 - antenna_share[b]
        if antenna_share[b] > LIGHT_LOAD or power_share[b] > LIGHT_LOAD * spare_antennas:
            most_if_busy = max(most_if_busy, taken[b])
    return most, most_if_busy


@kernel
def survey_links(
    channels: Complexes,
    snr_per_gain: float,
    bare_request: Bare,
    sectors: Ints,
    sector_count: int,
    bare_alone: Bare,
    reachable: Bools,
) -> tuple[bool, int, int]:
    """Fill in the `SingleLinks`, and mark the links (N,) that can be served at all.

    Those reach the lowest MCS, or else one user's whole rate fits in a part of the band with the
    power of all of it. Returns whether all links can be served, and the counts of
    `_count_receivers` among those that can.
    """
    request = named_request(bare_request)
    alone = SingleLinks(*bare_alone)
    curve = request.curve
    fill_single_links(channels, snr_per_gain, curve[:], request.hertz, bare_alone)
    lowest = max(sinr_for(curve, curve.least), LOWEST_USEFUL_SNR)
    all_reachable = True
    snr = np.zeros(len(reachable))
    for i in range(len(snr)):
        first_target = request.level_sinr[i, 1] if len(request.level_sinr) else request.targets[i]
        reachable[i] = alone.snr[i] >= min(first_target, lowest)
        all_reachable = all_reachable and reachable[i]
        snr[i] = alone.snr[i] * alone.derating[i] * reachable[i]
    most, most_if_busy = _count_receivers(request, snr, sectors, sector_count, channels.shape[2])
    return all_reachable, most, most_if_busy
