"""A rate table, both ways: efficiency = slope · log2(1 + SINR / gap), within bounds or in steps."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.solvers.kernels.jit import kernel, step
from hetnet_sim.units import Floats, Ints

# In bit/s/Hz. The target of this much (900 dB) is finite, and no link meets it.
ABSURD = 300.0
# Lets a rate or an SINR that is exactly on a step count, whichever way it rounds.
NUDGE = 1.0 + 1e-9
REACHED = 1 + 1e-7  # a predicted SINR that is short of a target by less has met it


class Curve(NamedTuple):
    gap: float
    slope: float
    least: float  # bit/s/Hz; a link that cannot carry this carries nothing
    most: float
    steps: Floats  # the efficiencies in rising order; empty for a continuous curve


@step
def sent_at(curve: Curve, wanted: float) -> float:
    """The lowest efficiency of the table that is at least `wanted`; infinite if there is none."""
    if wanted > curve.most * NUDGE:
        return np.inf
    for efficiency in curve.steps:
        if efficiency * NUDGE >= wanted:
            return efficiency
    return max(wanted, curve.least)


@step
def sinr_for(curve: Curve, wanted: float) -> float:
    if not wanted > 0.0:
        return 0.0
    return curve.gap * np.expm1(np.log(2.0) * min(sent_at(curve, wanted) / curve.slope, ABSURD))


@step
def efficiency_at(curve: Curve, sinr: float) -> float:
    smooth = min(curve.slope * np.log1p(sinr / curve.gap) / np.log(2.0), curve.most)
    for k in range(len(curve.steps) - 1, -1, -1):
        if curve.steps[k] <= smooth * NUDGE:
            return curve.steps[k]
    return smooth if smooth * NUDGE >= curve.least else 0.0


@kernel
def sinrs_for(curve: Curve, hertz: float, rates: Floats) -> Floats:
    sinr = np.empty(len(rates))
    for i in range(len(rates)):
        sinr[i] = sinr_for(curve, rates[i] / hertz)
    return sinr


@kernel
def rates_at(curve: Curve, hertz: float, sinr: Floats) -> Floats:
    rates = np.empty(len(sinr))
    for i in range(len(sinr)):
        rates[i] = hertz * efficiency_at(curve, sinr[i])
    return rates


@step
def band_rate(curve: Curve, hertz: float, rate: float) -> float:
    """What the whole band would carry on the lowest entry of the table that suits this rate."""
    if curve.most >= ABSURD:
        return rate
    return max(rate, hertz * sent_at(curve, rate / hertz))


@kernel
def split_band(
    curve: Curve, hertz: float, serving: Ints, rates: Floats, saps: int, out: Floats
) -> None:
    """Each user's share of its SAP's band, and its SINR target, as the rows of `out`."""
    carried = np.zeros(saps)
    for user in range(len(rates)):
        carried[serving[user]] += rates[user]
    for user in range(len(rates)):
        whole = carried[serving[user]] if rates[user] > 0.0 else 0.0
        out[0, user] = rates[user] / band_rate(curve, hertz, whole) if whole else 0.0
        out[1, user] = sinr_for(curve, whole / hertz)


@kernel
def choose_rates(
    curve: Curve, hertz: float, asked: Floats, caps: Floats, predicted: Floats, out: Floats
) -> None:
    """The rows of `out` get the rate that each predicted SINR carries, and the SINR that it needs.

    `caps` are the SINRs of the rates `asked`. A link that can carry nothing keeps that target.
    """
    for i in range(len(asked)):
        capped = predicted[i] * REACHED >= caps[i]
        out[0, i] = asked[i] if capped else hertz * efficiency_at(curve, predicted[i])
        out[1, i] = sinr_for(curve, out[0, i] / hertz) if out[0, i] > 0.0 else caps[i]
