"""The true SINR when several sectors send together.

Each of N receivers has a fading channel from its own sector, `own` (T, N, M), and from its K next
strongest, `cross` (T, N · K, M). Every other sector interferes with its total power times its mean
gain, which is what a unit beam delivers on average over a Rayleigh channel independent of it.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import squared, total
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.jit import simd as v
from hetnet_sim.kernels.linalg import inner
from hetnet_sim.kernels.slot.sinr import Measurement
from hetnet_sim.units import Complexes, Floats, Ints


class SectorPaths(NamedTuple):
    """How each of N receivers hears the B sectors."""

    paths: Ints  # (N, 1 + K) the sectors with a fading channel: its own, and then the next best
    distant_gains: Floats  # (N, B) the mean gains from all other sectors; 0 from those in `paths`


class Couplings(NamedTuple):
    """The beams of one slot, scaled to unit norm, and what each receiver gets from them.

    J is the most beams of any sector, rounded up to whole SIMD vectors.
    """

    members: Ints  # (B, N); sector b sends to the receivers members[b, :counts[b]]
    counts: Ints  # (B,)
    powers: Floats  # (B, J) watts on each beam
    gains: Floats  # (N, 1 + K, J); [i, k, j] is from beam j of sector paths[i, k] to receiver i


@step
def _beam_gains(
    channels: Complexes, row: int, beams: Complexes, one: int, other: int
) -> tuple[float, float]:
    """|channels[row] @ beam|² for two of the `beams`, two antennas at a time."""
    width = 2 * beams.shape[1]
    straight = crossed = other_straight = other_crossed = v.splat(0.0)
    for m in range(0, width & -v.WIDTH, v.WIDTH):
        x = v.load(channels, row * width + m)
        y = v.load(beams, one * width + m)
        z = v.load(beams, other * width + m)
        straight = v.fma(x, y, straight)
        crossed = v.fma(v.swapped(x), y, crossed)
        other_straight = v.fma(x, z, other_straight)
        other_crossed = v.fma(v.swapped(x), z, other_crossed)
    first = complex(v.summed(v.conjugated(straight)), v.summed(crossed))
    second = complex(v.summed(v.conjugated(other_straight)), v.summed(other_crossed))
    if width % v.WIDTH:  # an odd last antenna
        first += channels[row, -1] * beams[one, -1]
        second += channels[row, -1] * beams[other, -1]
    return squared(first), squared(second)


@step
def couplings_of(
    own: Complexes, cross: Complexes, sector_paths: SectorPaths, beams: Complexes, powers: Floats
) -> Couplings:
    """For one slot's `beams` (N, M) and `powers` (N,). Receivers without power are left out."""
    receivers, antennas = own.shape
    sectors = sector_paths.distant_gains.shape[1]
    cross_paths = len(cross) // receivers

    members = np.empty((sectors, receivers), np.int64)
    counts = np.zeros(sectors, np.int64)
    most_beams = 0
    for i in range(receivers):
        if powers[i] != 0.0:
            b = sector_paths.paths[i, 0]
            members[b, counts[b]] = i
            counts[b] += 1
            most_beams = max(most_beams, counts[b])
    most_beams = (most_beams + v.WIDTH - 1) & -v.WIDTH

    radiated = np.zeros((sectors, most_beams))
    to_unit_norm = np.empty(receivers)
    width = 2 * antennas
    for b in range(sectors):
        for j in range(counts[b]):
            i = members[b, j]
            norm = inner(beams, i * width, beams, i * width, width)
            radiated[b, j] = powers[i] * norm
            to_unit_norm[i] = 1.0 / norm if norm > 0.0 else 0.0

    gains = np.zeros((receivers, 1 + cross_paths, most_beams))
    for k in range(1 + cross_paths):
        channels = cross if k else own
        for i in range(receivers):
            b = sector_paths.paths[i, k]
            row = i * cross_paths + k - 1 if k else i
            for j in range(0, counts[b] if powers[i] != 0.0 else 0, 2):
                j2 = j + (j + 1 < counts[b])  # a last beam without a partner is worked out twice
                first, second = _beam_gains(channels, row, beams, members[b, j], members[b, j2])
                gains[i, k, j] = first * to_unit_norm[members[b, j]]
                gains[i, k, j2] = second * to_unit_norm[members[b, j2]]
    return Couplings(members, counts, radiated, gains)


@step
def sector_totals(couplings: Couplings) -> Floats:
    """(B,) the watts that each sector radiates."""
    totals = np.empty(len(couplings.counts))
    for b in range(len(totals)):
        totals[b] = total(couplings.powers[b])
    return totals


@step
def inter_cell_interference(
    couplings: Couplings, sector_paths: SectorPaths, totals: Floats, i: int
) -> float:
    """The watts that receiver i gets from all sectors but its own."""
    _, paths, most_beams = couplings.gains.shape
    sectors = len(totals)
    interference = inner(sector_paths.distant_gains, i * sectors, totals, 0, sectors)
    for k in range(1, paths):
        gains_at = (i * paths + k) * most_beams
        powers_at = sector_paths.paths[i, k] * most_beams
        interference += inner(couplings.gains, gains_at, couplings.powers, powers_at, most_beams)
    return interference


def measure_network(
    own: Complexes,
    cross: Complexes,
    sector_paths: SectorPaths,
    beams: Complexes,
    powers: Floats,
    noise: Floats,
) -> Measurement:
    """As `sinr.measure`, with inter-cell interference and a `noise` (N,) for each receiver.

    Plain twin: `network_sinr` in `tests/reference.py`.
    """
    shape = powers.shape
    sinr = np.zeros(shape)
    radiated = np.zeros(shape)
    snr = np.zeros(shape)
    peak = _measure_network(own, cross, sector_paths, beams, powers, noise, sinr, radiated, snr)
    return Measurement(sinr, radiated, peak, snr)


@kernel
def _measure_network(
    own: Complexes,
    cross: Complexes,
    sector_paths: SectorPaths,
    beams: Complexes,
    powers: Floats,
    noise: Floats,
    sinr: Floats,
    radiated: Floats,
    snr: Floats,
) -> float:
    """Fill in the last three arrays for the links with power, and return the peak power."""
    peak_power = 0.0
    for slot in range(len(powers)):
        couplings = couplings_of(own[slot], cross[slot], sector_paths, beams[slot], powers[slot])
        members, counts, sent, gains = couplings
        totals = sector_totals(couplings)
        for b in range(len(totals)):
            if totals[b] > peak_power or np.isnan(totals[b]):
                peak_power = totals[b]
            for place in range(counts[b]):
                i = members[b, place]
                disturbance = noise[i] + inter_cell_interference(couplings, sector_paths, totals, i)
                for j in range(counts[b]):
                    disturbance += gains[i, 0, j] * sent[b, j] if j != place else 0.0
                signal = gains[i, 0, place] * sent[b, place]
                sinr[slot, i] = signal / disturbance
                snr[slot, i] = signal / noise[i]
                radiated[slot, i] = sent[b, place]
                if not powers[slot, i] > 0.0:
                    peak_power = np.nan
    return peak_power
