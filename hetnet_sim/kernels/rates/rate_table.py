"""A rate table in both directions: from an SINR to a rate, and from a rate to the SINR it needs.

    efficiency = slope · log2(1 + SINR / gap)    in bit/s/Hz

The efficiency is capped at the table's highest, and is 0 below its lowest. A table of modulation
and coding schemes (MCS) also rounds it down to one of its entries.

Where a link may take a part of its band, it can also carry less than the lowest efficiency. It then
sends the lowest MCS in the share u of the band, which costs u times the power. Both its efficiency
and its SINR, as means over the band, are u times those of that MCS.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.bare import Bare, bare
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.units import Floats, Ints

# In bit/s/Hz. The SINR of this much (900 dB) is finite, and no link reaches it.
UNLIMITED_EFFICIENCY = 300.0
# Lets a rate or an SINR that is exactly on an entry count, whichever way it rounds.
ROUNDING = 1.0 + 1e-9
# A predicted SINR that is short of a target by less than this factor has met it.
TARGET_SLACK = 1 + 1e-7


class RateCurve(NamedTuple):
    """The parameters of a rate table. Efficiencies are in bit/s/Hz."""

    gap: float  # to capacity, linear
    slope: float
    least: float  # a link that cannot carry this efficiency carries nothing
    most: float
    steps: Floats  # the efficiencies of the MCSs in rising order; empty for a continuous curve
    partial: bool  # whether a link may take a part of its band


class BandSplit(NamedTuple):
    """For each of U users; zeros for a user without a rate."""

    shares: Floats  # of its SAP's band
    targets: Floats  # the SINR that it needs in that share


@step
def efficiency_used(curve: RateCurve, wanted: float) -> float:
    """The lowest efficiency of the table that is at least `wanted`; infinite if there is none."""
    if wanted > curve.most * ROUNDING:
        return np.inf
    for efficiency in curve.steps:
        if efficiency * ROUNDING >= wanted:
            return efficiency
    return max(wanted, curve.least)


@step
def sinr_for(curve: RateCurve, wanted: float) -> float:
    """The least SINR that carries the efficiency `wanted`: gap · (2^(efficiency / slope) − 1)."""
    if not wanted > 0.0:
        return 0.0
    exponent = min(efficiency_used(curve, wanted) / curve.slope, UNLIMITED_EFFICIENCY)
    band_share = wanted / curve.least if curve.partial and wanted < curve.least else 1.0
    return curve.gap * np.expm1(np.log(2.0) * exponent) * band_share


@step
def efficiency_at(curve: RateCurve, sinr: float) -> float:
    """The highest efficiency of the table that this SINR carries; 0 if there is none."""
    smooth = min(curve.slope * np.log1p(sinr / curve.gap) / np.log(2.0), curve.most)
    for k in range(len(curve.steps) - 1, -1, -1):
        if curve.steps[k] <= smooth * ROUNDING:
            return curve.steps[k]
    if smooth * ROUNDING >= curve.least:
        return smooth
    return curve.least * sinr / sinr_for(curve, curve.least) if curve.partial else 0.0


@kernel
def fill_sinrs(bare_curve: Bare, hertz: float, rates: Floats, sinr: Floats) -> None:
    """Fill in the `sinr` (N,) that `rates` (N,), in bit/s, need in a band of `hertz`."""
    curve = RateCurve(*bare_curve)
    for i in range(len(rates)):
        sinr[i] = sinr_for(curve, rates[i] / hertz)


@kernel
def rates_at(curve: RateCurve, hertz: float, sinr: Floats) -> Floats:
    """The rates (N,), in bit/s, that `sinr` (N,) carries in a band of `hertz`."""
    rates = np.empty(len(sinr))
    for i in range(len(sinr)):
        rates[i] = hertz * efficiency_at(curve, sinr[i])
    return rates


@step
def band_rate(curve: RateCurve, hertz: float, rate: float) -> float:
    """What the whole band would carry on the lowest entry of the table that suits this rate."""
    if curve.most >= UNLIMITED_EFFICIENCY:
        return rate
    return max(rate, hertz * efficiency_used(curve, rate / hertz))


def split_band(
    curve: RateCurve, hertz: float, serving: Ints, rates: Floats, saps: int
) -> BandSplit:
    """Share each SAP's band among its users in proportion to their `rates` (U,).

    All users of a SAP then send at one efficiency: the lowest that carries the sum of their rates.
    """
    shares = np.empty(len(rates))
    targets = np.empty(len(rates))
    fill_band_split(bare(curve), hertz, serving, rates, np.zeros(saps), shares, targets)
    return BandSplit(shares, targets)


@kernel
def fill_band_split(
    bare_curve: Bare,
    hertz: float,
    serving: Ints,
    rates: Floats,
    sap_rates: Floats,
    shares: Floats,
    targets: Floats,
) -> None:
    """Fill in the two arrays of `split_band`, and the `sap_rates` (S,), which start as zeros."""
    curve = RateCurve(*bare_curve)
    for user in range(len(rates)):
        sap_rates[serving[user]] += rates[user]
    for user in range(len(rates)):
        sap_rate = sap_rates[serving[user]] if rates[user] > 0.0 else 0.0
        shares[user] = rates[user] / band_rate(curve, hertz, sap_rate) if sap_rate else 0.0
        targets[user] = sinr_for(curve, sap_rate / hertz)
