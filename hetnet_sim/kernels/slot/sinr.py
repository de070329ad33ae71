"""The SINR that a transmission gives on the true channel, straight from its definition.

Arrays have a first axis of T slots. Each public function allocates its result and has a kernel
fill it in, which is quicker than handing new arrays from Numba back to Python.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import squared
from hetnet_sim.kernels.jit import kernel
from hetnet_sim.kernels.linalg import inner, product
from hetnet_sim.kernels.precoding.mmse import rows
from hetnet_sim.units import Bools, Complexes, Floats, Ints


class Measurement(NamedTuple):
    """What the N receivers of an array get in T slots. A link without power has zeros."""

    sinr: Floats  # (T, N)
    radiated: Floats  # (T, N) watts: each power times the squared norm of its beam
    peak_power: float  # the most watts of any array in any slot; NaN if a power is negative or NaN
    snr: Floats  # (T, N) the same signal over the noise alone


class AccessMeasurement(NamedTuple):
    """What U users get from their SAPs in T slots. A user without power has zeros."""

    sinr: Floats  # (T, U)
    peak_limit_share: float  # the largest share of its power limit that any SAP spends in a slot
    snr: Floats  # (T, U)


def measure(channels: Complexes, beams: Complexes, powers: Floats, noise: float) -> Measurement:
    """The downlink of one array: SINR_i = p_i |h_iᴴ u_i|² / (noise + Σ_{j≠i} p_j |h_iᴴ u_j|²).

    `channels` and `beams` are (T, N, M), and `powers` (T, N) watts.
    Plain twin: `reference.downlink_sinr`.
    """
    shape = powers.shape
    sinr = np.zeros(shape)
    radiated = np.zeros(shape)
    snr = np.zeros(shape)
    peak_power = _measure(channels, beams, powers, noise, sinr, radiated, snr)
    return Measurement(sinr, radiated, peak_power, snr)


@kernel
def _measure(
    channels: Complexes,
    beams: Complexes,
    powers: Floats,
    noise: float,
    sinr: Floats,
    radiated: Floats,
    snr: Floats,
) -> float:
    """Fill in the last three arrays for the links with power, and return the peak power."""
    peak_power = 0.0
    active = np.empty(powers.shape[1], np.int64)
    width = 2 * beams.shape[2]  # doubles in a beam
    for slot in range(len(powers)):
        power = powers[slot]
        count = 0
        for link in range(len(power)):
            if power[link] != 0.0:
                active[count] = link
                count += 1
        sent = rows(beams[slot], active[:count])
        amplitudes = product(rows(channels[slot], active[:count]), sent)
        spent = 0.0
        for i in range(count):
            link = active[i]
            disturbance = noise
            for j in range(count):
                disturbance += power[active[j]] * squared(amplitudes[i, j]) if j != i else 0.0
            sinr[slot, link] = power[link] * squared(amplitudes[i, i]) / disturbance
            snr[slot, link] = sinr[slot, link] * disturbance / noise
            radiated[slot, link] = power[link] * inner(sent, i * width, sent, i * width, width)
            spent += radiated[slot, link] if power[link] > 0.0 else np.nan
        if spent > peak_power or np.isnan(spent):
            peak_power = spent
    return peak_power


def measure_access(
    gains: Floats, serving: Ints, shares: Floats, powers: Floats, noise: Floats, limits: Floats
) -> AccessMeasurement:
    """The access links, where user u holds the share b_u of the band of its SAP s:

        SINR_u = g_us p_u / (b_u (noise_u + Σ_{t≠s} g_ut P_t))

    P_t is the total power of SAP t. `gains` is (T, U, S), `powers` (T, U), `limits` (S,), and the
    rest (U,). Plain twin: `reference.access_sinr`.
    """
    sinr = np.zeros(powers.shape)
    snr = np.zeros(powers.shape)
    peak_limit_share = _measure_access(gains, serving, shares, powers, noise, limits, sinr, snr)
    return AccessMeasurement(sinr, peak_limit_share, snr)


@kernel
def _measure_access(
    gains: Floats,
    serving: Ints,
    shares: Floats,
    powers: Floats,
    noise: Floats,
    limits: Floats,
    sinr: Floats,
    snr: Floats,
) -> float:
    """Fill in `sinr` and `snr` for the users with power, and return the peak share of a limit."""
    peak_limit_share = 0.0
    for slot in range(len(powers)):
        gain = gains[slot]
        power = powers[slot]
        sap_powers = np.zeros(gains.shape[2])
        for u in range(len(power)):
            sap_powers[serving[u]] += power[u]
        for s in range(len(sap_powers)):
            peak_limit_share = max(peak_limit_share, sap_powers[s] / limits[s])
        for u in range(len(power)):
            if power[u] > 0.0:
                disturbance = noise[u]
                for s in range(len(sap_powers)):
                    disturbance += gain[u, s] * sap_powers[s] if s != serving[u] else 0.0
                sinr[slot, u] = gain[u, serving[u]] * power[u] / (shares[u] * disturbance)
                snr[slot, u] = sinr[slot, u] * disturbance / noise[u]
    return peak_limit_share


def mark_served(admitted: Bools, sinr: Floats, targets: Floats, share: float) -> Bools:
    """(T, N): the admitted links whose SINR reaches this share of a positive target (N,)."""
    served = np.empty(sinr.shape, bool)
    _mark_served(admitted, sinr, targets, share, served)
    return served


@kernel
def _mark_served(
    admitted: Bools, sinr: Floats, targets: Floats, share: float, served: Bools
) -> None:
    for slot in range(len(sinr)):
        for i in range(len(targets)):
            served[slot, i] = admitted[slot, i] and 0.0 < targets[i] * share <= sinr[slot, i]
