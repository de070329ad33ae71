"""Admitted is not served: decisions are judged here, on the true channel, outside every policy."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.errors import PolicyError
from hetnet_sim.policies.protocol import Decision
from hetnet_sim.solvers.access import measure_access
from hetnet_sim.solvers.transmit import measure
from hetnet_sim.units import Bools, Complexes, Floats, Ints

TOLERANCE = 1e-6


class Targets:
    """True SINR targets, and the least SINR that counts as meeting each."""

    def __init__(self, sinr: Floats) -> None:
        self.sinr = sinr
        self.passing = np.where(sinr > 0, sinr * (1 - TOLERANCE), np.inf)


class Outcome(NamedTuple):
    """One hop in one slot; each field has one entry for each receiver."""

    targets: Floats
    admitted: Bools
    powers: Floats
    sinr: Floats
    served: Bools


def score_beams(
    decision: Decision, channels: Complexes, noise: float, budget: float, targets: Targets
) -> Outcome:
    sinr, radiated, spent = measure(channels, decision.beamformers.T, decision.powers, noise)
    if not spent <= budget * (1 + TOLERANCE):
        if np.isnan(spent):
            raise PolicyError("returned a power or beamformer that is NaN or negative")
        raise PolicyError(f"radiated {spent:.6g} W, above the power budget of {budget:.6g} W")
    served = decision.admitted & (sinr >= targets.passing)
    return Outcome(targets.sinr, decision.admitted, radiated, sinr, served)


def score_access(
    powers: Floats,
    gains: Floats,
    serving: Ints,
    shares: Floats,
    noise: Floats,
    limit: float,
    targets: Targets,
) -> Outcome:
    sinr, sent = measure_access(gains, serving, shares, powers, noise)
    if not max(sent.tolist()) <= limit * (1 + TOLERANCE):
        raise RuntimeError(f"user admission gave a SAP {sent.max()} W, above its {limit} W")
    return Outcome(targets.sinr, powers > 0, powers, sinr, sinr >= targets.passing)
