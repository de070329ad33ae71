"""Admitted is not served: decisions are judged here, on the true channel, outside every policy."""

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


def score_beams(
    sent: Decisions, channels: Complexes, noise: float, budget: float, targets: Targets
) -> tuple[Floats, Floats, Bools]:
    """The power radiated, the SINR, and who is served; each (slots, receivers)."""
    sinr, radiated, spent = measure(channels, sent.beams, sent.powers, noise)
    if not spent <= budget * (1 + TOLERANCE):
        if np.isnan(spent):
            raise PolicyError("returned a power or beamformer that is NaN or negative")
        raise PolicyError(f"radiated {spent:.6g} W, above the power budget of {budget:.6g} W")
    return radiated, sinr, sent.admitted & (sinr >= targets.passing)


def score_access(
    powers: Floats,
    gains: Floats,
    serving: Ints,
    shares: Floats,
    noise: Floats,
    limit: float,
    targets: Targets,
) -> tuple[Floats, Bools]:
    """The SINR, and who is served; each (slots, users)."""
    sinr, most = measure_access(gains, serving, shares, powers, noise)
    if not most <= limit * (1 + TOLERANCE):
        raise RuntimeError(f"user admission gave a SAP {most} W, above its {limit} W")
    return sinr, sinr >= targets.passing
