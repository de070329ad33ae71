"""Beams and powers for a set of receivers that is already chosen. `Slot.admit` calls this."""

from typing import Any, NamedTuple

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.kernels.admission.greedy import feasible_alone
from hetnet_sim.kernels.precoding.feasibility import FEASIBLE, least_power, max_min
from hetnet_sim.kernels.precoding.links import Links, finite_links
from hetnet_sim.kernels.precoding.transmit import send_once
from hetnet_sim.units import Bools, Complexes, Floats


class Precoding(NamedTuple):
    """What an array of M antennas sends to N receivers."""

    powers: Floats  # (N,) watts
    beamformers: Complexes  # (M, N)


def checked_mask(mask: Any, receivers: int) -> Bools:
    """Only booleans will do, since a list of receivers' numbers could pass for a mask."""
    array = np.asarray(mask)
    if array.dtype != bool or array.shape != (receivers,):
        raise InputError(
            f"slot.admit needs True or False for each of the {receivers} receivers, such as "
            f"slot.targets > 0; got {array.dtype} of shape {array.shape}"
        )
    return array


def links_of(channels: Complexes, targets: Floats, power_budget: float, noise: float) -> Links:
    """The admission problem with equal noise and equal weights. A target of 0 requests nothing."""
    ones = np.ones(len(targets))
    return finite_links(channels, targets, power_budget, noise * ones, ones)


def precode(links: Links) -> Precoding:
    """MMSE beams at least power for every link that has a target.

    If they do not all fit, the beams start from those of max-min SINR, and the link that needs the
    most power is shed until the rest fit.
    """
    members = feasible_alone(links)
    uplink = links.alone[members]
    if least_power(links, members, uplink, np.zeros(len(members)), links.budget, 1e-4) != FEASIBLE:
        uplink = links.alone[members]
        max_min(links, members, uplink)
    powers, beams = send_once(links, members, uplink)
    return Precoding(powers, beams.T)
