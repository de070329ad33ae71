"""What each link could carry alone, and into how many equal sub-bands the band should be cut.

An array of M antennas carries about s = ⌈M / 2⌉ streams at once. With zero-forcing and equal
powers, a receiver with the SNR d at one antenna then needs this share of the band for its rate r:

    t = min(1, r / rate(d (M − s + 1) / s))

Receivers are taken, strongest first, until Σ t reaches s. If n are taken, they need n / s turns.
"""

import numpy as np

from hetnet_sim.kernels.jit import kernel
from hetnet_sim.kernels.linalg import inner
from hetnet_sim.kernels.rates.rate_table import RateCurve, efficiency_at
from hetnet_sim.kernels.scheduler.requests import Requested
from hetnet_sim.units import Bools, Complexes, Floats, Ints

# A load is light if it takes under this share of the antennas, and of the power, in a single band.
LIGHT_LOAD = 0.5


@kernel
def single_links(
    channels: Complexes,
    snr_per_gain: float,
    derating: Floats,
    curve: RateCurve,
    hertz: float,
    snr: Floats,
    link_bps: Floats,
) -> None:
    """Fill in each link's `snr` and `link_bps` (N,), with the array and the budget to itself.

        snr = ‖h‖² P / noise,    link_bps = rate(snr · derating)

    `channels` is (1, N, M), and `snr_per_gain` is P / noise.
    """
    width = 2 * channels.shape[2]
    for i in range(len(snr)):
        snr[i] = inner(channels, i * width, channels, i * width, width) * snr_per_gain
        link_bps[i] = hertz * efficiency_at(curve, snr[i] * derating[i])


@kernel
def mark_reachable(request: Requested, snr: Floats, lowest: float, reachable: Bools) -> bool:
    """Mark the links whose single-link `snr` (N,) reaches the `lowest` MCS. True if all do.

    A link also counts if one user's whole rate fits in a part of the band, with the power of all.
    """
    all_reachable = True
    for i in range(len(snr)):
        first_target = request.level_sinr[i, 1] if len(request.level_sinr) else request.targets[i]
        reachable[i] = snr[i] >= min(first_target, lowest)
        all_reachable = all_reachable and reachable[i]
    return all_reachable


@kernel
def count_receivers(
    request: Requested,
    snr: Floats,
    derating: Floats,
    sectors: Ints,
    sector_count: int,
    antennas: int,
) -> tuple[int, int]:
    """The most receivers that any sector has time for, and the same over the busy sectors alone.

    A sector is not busy if its load is light. By Algorithm 2's limit, links with the SINR targets
    γ take the share Σ γ / (1 + γ) / M of the antennas, and Σ γ / (M d) / (1 − that) of the power.

    `snr` · `derating` (N,) is M d, with the whole budget.
    """
    streams = (antennas + 1) // 2
    stream_gain = (antennas - streams + 1) / streams / antennas
    taken = np.zeros(sector_count, np.int64)
    time = np.zeros(sector_count)
    antenna_share = np.zeros(sector_count)
    power_share = np.zeros(sector_count)
    weakness = np.empty(len(snr))
    for i in range(len(snr)):
        weakness[i] = -snr[i] * derating[i]
    for i in np.argsort(weakness):
        link_snr = -weakness[i]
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
