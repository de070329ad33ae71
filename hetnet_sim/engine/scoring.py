"""Admitted is not served: decisions are judged here, on the true channel, outside every policy."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.errors import PolicyError
from hetnet_sim.policies.base import Decisions
from hetnet_sim.solvers.kernels.access import measure_access
from hetnet_sim.solvers.kernels.transmit import measure
from hetnet_sim.units import Bools, Complexes, Floats, Ints

TOLERANCE = 1e-6


class Targets:
    """True SINR targets, and the least SINR that counts as meeting each."""

    def __init__(self, sinr: Floats) -> None:
        self.sinr = sinr
        self.passing = np.where(sinr > 0, sinr * (1 - TOLERANCE), np.inf)


class Score(NamedTuple):
    """Each (slots, receivers)."""

    powers: Floats  # radiated
    sinr: Floats
    served: Bools
    snr: Floats


def judge(
    measured: tuple[Floats, Floats, float, Floats], admitted: Bools, budget: float, targets: Targets
) -> Score:
    sinr, radiated, spent, snr = measured
    if not spent <= budget * (1 + TOLERANCE):
        if np.isnan(spent):
            raise PolicyError("returned a power or beamformer that is NaN or negative")
        raise PolicyError(f"radiated {spent:.6g} W, above the power budget of {budget:.6g} W")
    return Score(radiated, sinr, admitted & (sinr >= targets.passing), snr)


def score_beams(
    sent: Decisions, channels: Complexes, noise: float, budget: float, targets: Targets
) -> Score:
    return judge(measure(channels, sent.beams, sent.powers, noise), sent.admitted, budget, targets)


def score_access(
    powers: Floats,
    gains: Floats,
    serving: Ints,
    shares: Floats,
    noise: Floats,
    limits: Floats,
    targets: Targets,
) -> Score:
    sinr, most, snr = measure_access(gains, serving, shares, powers, noise, limits)
    if not most <= 1 + TOLERANCE:
        raise RuntimeError(f"user admission gave a SAP {most} times its power limit")
    return Score(powers, sinr, sinr >= targets.passing, snr)
