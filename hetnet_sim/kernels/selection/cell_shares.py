"""What the receivers of one cell can expect, from their mean SNRs and their demands.

A transmitter of M antennas sends s zero-forcing streams with equal powers. While receiver i holds
one of them, it has

    SINR_i = snr_i (M − s + 1) / s · crowding^(s − 1)

The receivers take turns on the streams, and none holds two at once. A SAP is the case M = 1.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import largest
from hetnet_sim.kernels.jit import step
from hetnet_sim.kernels.rates.rate_table import RateCurve, efficiency_at, sinr_for
from hetnet_sim.units import Floats, Ints

FEW_STREAMS = 5  # up to here every number of streams is tried, and then a quarter more each time
DEAD_SNR = 1e-6  # a receiver under this takes no share
LEAST_SHARE = 1e-3  # of a demand, or of 0.1 bit/s/Hz; a lower rate is as good as none


class Transmitter(NamedTuple):
    curve: RateCurve
    hertz: float  # the band, times the share of the time that the cell has it
    antennas: int
    crowding: float  # the factor on each SINR for each further stream; 1 for independent fading


class Receivers(NamedTuple):
    """Each array is (n,)."""

    snr: Floats  # at one antenna with the whole budget, and with interference counted as noise
    mean_bps: Floats  # the demand
    peak_bps: Floats  # the demand while there is any
    weights: Floats  # claims on the time


class CellShares(NamedTuple):
    carried_bps: Floats  # (n,) of the mean demand
    burst_bps: Floats  # (n,) of the peak demand, while the others have their means
    load: float  # the share of the array that is used


@step
def least_bps(peak_bps: float, hertz: float) -> float:
    """What is added to a rate before its logarithm is taken."""
    return LEAST_SHARE * min(peak_bps, 0.1 * hertz) + 1e-30


@step
def chance_of_reaching(sinr: float, mean_sinr: float, diversity: int) -> float:
    """Under Nakagami fading of a whole order m:  e^(−x) Σ_{k<m} x^k / k!,  x = m sinr / mean."""
    if not sinr < 50.0 * mean_sinr:
        return 0.0
    x = diversity * sinr / mean_sinr
    term = 1.0
    terms = 1.0
    for k in range(1, diversity):
        term *= x / k
        terms += term
    return terms * np.exp(-x)


@step
def share_in_reach(
    curve: RateCurve, efficiency: float, mean_sinr: float, diversity: int, is_divisible: bool
) -> float:
    """The share of a demand, in bit/s/Hz, that a fading link could carry if it were alone.

    A demand that is not divisible needs a slot that carries all of it. Otherwise the share is the
    mean of the chances for all rates up to the demand, which is taken as the chance for half of it.
    """
    if not is_divisible:
        if efficiency > curve.most:
            return 0.0
        return chance_of_reaching(sinr_for(curve, efficiency), mean_sinr, diversity)
    half = 0.5 * min(efficiency, efficiency_at(curve, mean_sinr))
    return chance_of_reaching(sinr_for(curve, half), mean_sinr, diversity)


@step
def _stream_counts(most: int) -> Ints:
    """The numbers of streams that are tried, in rising order."""
    counts = np.ones(most, np.int64)
    last = 0
    while counts[last] < most:
        streams = counts[last]
        last += 1
        counts[last] = min(streams + 1 if streams < FEW_STREAMS else (5 * streams + 3) // 4, most)
    return counts[: last + 1]


@step
def _stream_rates(sender: Transmitter, receivers: Receivers, streams: Ints) -> Floats:
    """(len(streams), n) bit/s while a receiver holds one of so many streams.

    Under the lowest MCS, a link is used only if its whole demand fits.
    """
    rates = np.zeros((len(streams), len(receivers.snr)))
    for k, count in enumerate(streams):
        gain = (sender.antennas - count + 1) / count * sender.crowding ** float(count - 1)
        for i in range(len(receivers.snr)):
            efficiency = efficiency_at(sender.curve, receivers.snr[i] * gain)
            lowest = min(sender.curve.least, receivers.peak_bps[i] / sender.hertz)
            if efficiency >= lowest and receivers.snr[i] > DEAD_SNR:
                rates[k, i] = sender.hertz * efficiency
    return rates


@step
def _max_min_shares(needs: Floats, weights: Floats) -> Floats:
    """x_i = min(need_i, weight_i · level), at the highest level with Σ x_i ≤ 1."""
    shares = np.zeros(len(needs))
    left = 1.0
    changed = True
    while changed:
        changed = False
        claims = 0.0
        for i in range(len(needs)):
            claims += weights[i] if shares[i] < needs[i] else 0.0
        level = max(left, 0.0) / claims if claims else 0.0
        for i in range(len(needs)):
            if shares[i] < needs[i]:
                shares[i] = min(needs[i], weights[i] * level)
                if shares[i] == needs[i]:
                    left -= needs[i]
                    changed = True
    return shares


@step
def _rate_with_share(rates: Floats, streams: Ints, receiver: int, share: float) -> float:
    """With this share of the array, among as many streams as suits the receiver best."""
    best = 0.0
    for k, count in enumerate(streams):
        best = max(best, min(share * count, 1.0) * rates[k, receiver])
    return best


@step
def _share_equally(receivers: Receivers, rates: Floats, streams: Ints) -> CellShares:
    """Shares are max-min fair. The time t on one of s streams is the share t / s of the array."""
    count = len(receivers.snr)
    needs = np.zeros(count)
    for i in range(count):
        needs[i] = 1.0 if rates[0, i] > 0.0 else 0.0
        for k in range(len(streams)):
            if rates[k, i] > receivers.mean_bps[i]:
                needs[i] = min(needs[i], receivers.mean_bps[i] / (streams[k] * rates[k, i]))
    shares = _max_min_shares(needs, receivers.weights)
    load = 0.0
    level = 0.0
    for i in range(count):
        load += shares[i]
        level = max(level, shares[i] / receivers.weights[i])

    carried = np.empty(count)
    burst = np.empty(count)
    for i in range(count):
        carried[i] = min(_rate_with_share(rates, streams, i, shares[i]), receivers.mean_bps[i])
        in_burst = max(shares[i] + 1.0 - load, level * receivers.weights[i])
        burst[i] = min(_rate_with_share(rates, streams, i, in_burst), receivers.peak_bps[i])
    return CellShares(carried, burst, load)


@step
def _serve_best_first(receivers: Receivers, rates: Floats, streams: Ints) -> CellShares:
    """In falling order of SNR, receivers take what they need, with the best number of streams."""
    count = len(receivers.snr)
    order = np.empty(count, np.int64)
    waiting = receivers.snr.copy()
    for place in range(count):
        order[place] = largest(waiting)
        waiting[order[place]] = -1.0

    best = CellShares(np.zeros(count), np.zeros(count), 0.0)
    most_bps = 0.0
    for k in range(len(streams)):
        carried = np.zeros(count)
        burst = np.zeros(count)
        left = float(streams[k])
        total_bps = 0.0
        for i in order:
            if rates[k, i] > 0.0:
                burst[i] = min(min(left, 1.0) * rates[k, i], receivers.peak_bps[i])
                carried[i] = min(burst[i], receivers.mean_bps[i])
                left = max(left - carried[i] / rates[k, i], 0.0)
                total_bps += carried[i]
        if total_bps > most_bps:
            most_bps = total_bps
            best = CellShares(carried, burst, 1.0 - left / streams[k])
    return best


@step
def share_cell(sender: Transmitter, receivers: Receivers, best_first: bool) -> CellShares:
    """Under a scheduler that serves its best receivers first, or else under a fair one."""
    streams = _stream_counts(max(min(sender.antennas, len(receivers.snr)), 1))
    rates = _stream_rates(sender, receivers, streams)
    if best_first:
        return _serve_best_first(receivers, rates, streams)
    return _share_equally(receivers, rates, streams)
