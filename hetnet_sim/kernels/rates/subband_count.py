"""Into how many equal sub-bands an array's band should be cut.

An array of M antennas carries about s = ⌈M / 2⌉ streams at once. With zero-forcing and equal
powers, a receiver with the SNR d at one antenna then needs this share of the band for its rate r:

    t = min(1, r / rate(d (M − s + 1) / s))

Receivers are taken, strongest first, until Σ t reaches s. If n are taken, they need n / s turns.
"""

import numpy as np

from hetnet_sim.kernels.jit import kernel
from hetnet_sim.kernels.rates.rate_table import RateCurve, efficiency_at, sinr_for
from hetnet_sim.units import Floats, Ints

# A load is light if it takes under this share of the antennas, and of the power, in a single band.
LIGHT_LOAD = 0.5


@kernel
def count_receivers(
    curve: RateCurve,
    efficiencies: Floats,
    snr: Floats,
    strongest_first: Ints,
    sectors: Ints,
    sector_count: int,
    antennas: int,
) -> tuple[int, int]:
    """The most receivers that any sector has time for, and the same over the busy sectors alone.

    A sector is not busy if its load is light. By Algorithm 2's limit, links with the SINR targets
    γ take the share Σ γ / (1 + γ) / M of the antennas, and Σ γ / (M d) / (1 − that) of the power.

    `efficiencies` (N,) are the requested bit/s/Hz, and `snr` (N,) is d with the whole budget.
    """
    streams = (antennas + 1) // 2
    stream_gain = (antennas - streams + 1) / streams
    taken = np.zeros(sector_count, np.int64)
    time = np.zeros(sector_count)
    antenna_share = np.zeros(sector_count)
    power_share = np.zeros(sector_count)
    for i in strongest_first:
        if efficiencies[i] > 0.0 and snr[i] > 0.0:
            b = sectors[i]
            target = sinr_for(curve, efficiencies[i])
            antenna_share[b] += target / (1.0 + target) / antennas
            power_share[b] += target / (antennas * snr[i])
            if time[b] < streams:
                taken[b] += 1
                time[b] += min(efficiencies[i] / efficiency_at(curve, snr[i] * stream_gain), 1.0)
    most = 0
    most_if_busy = 0
    for b in range(sector_count):
        most = max(most, taken[b])
        spare_antennas = 1.0 - antenna_share[b]
        if antenna_share[b] > LIGHT_LOAD or power_share[b] > LIGHT_LOAD * spare_antennas:
            most_if_busy = max(most_if_busy, taken[b])
    return most, most_if_busy
