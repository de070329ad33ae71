"""Admitted is not served: decisions are judged here, on the true channel, outside every policy."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.errors import PolicyError
from hetnet_sim.kernels.slot.sinr import mark_served, measure, measure_access
from hetnet_sim.policies.base import Decisions
from hetnet_sim.units import Bools, Complexes, Floats, Ints

TOLERANCE = 1e-6


def _served(admitted: Bools, sinr: Floats, targets: Floats) -> Bools:
    return mark_served(admitted, sinr, targets, 1 - TOLERANCE)


class Score(NamedTuple):
    """Each (slots, receivers)."""

    powers: Floats  # radiated
    sinr: Floats
    served: Bools
    snr: Floats


def judge(
    measured: tuple[Floats, Floats, float, Floats], admitted: Bools, budget: float, targets: Floats
) -> Score:
    sinr, radiated, spent, snr = measured
    if not spent <= budget * (1 + TOLERANCE):
        if np.isnan(spent):
            raise PolicyError("returned a power or beamformer that is NaN or negative")
        raise PolicyError(f"radiated {spent:.6g} W, above the power budget of {budget:.6g} W")
    return Score(radiated, sinr, _served(admitted, sinr, targets), snr)


def score_beams(
    sent: Decisions, channels: Complexes, noise: float, budget: float, targets: Floats
) -> Score:
    return judge(measure(channels, sent.beams, sent.powers, noise), sent.admitted, budget, targets)


def score_access(
    admitted: Bools,
    powers: Floats,
    gains: Floats,
    serving: Ints,
    shares: Floats,
    noise: Floats,
    limits: Floats,
    targets: Floats,
) -> Score:
    sinr, most, snr = measure_access(gains, serving, shares, powers, noise, limits)
    if not most <= 1 + TOLERANCE:
        raise RuntimeError(f"user admission gave a SAP {most} times its power limit")
    return Score(powers, sinr, _served(admitted, sinr, targets), snr)
