"""Beams and powers for an agent that only says whom to admit, or who matters most."""

import numpy as np

from hetnet_sim.kernels.admission.greedy import feasible_alone
from hetnet_sim.kernels.precoding.feasibility import FEASIBLE, least_power, max_min
from hetnet_sim.kernels.precoding.links import Links, finite_links
from hetnet_sim.kernels.precoding.transmit import send_least_power, send_once
from hetnet_sim.policies.protocol import Decision, Slot
from hetnet_sim.solvers.methods import METHODS, Options
from hetnet_sim.units import Bools, Floats


def _links(slot: Slot, wanted: Bools) -> Links:
    """The slot's admission problem, in which only the `wanted` (N,) receivers have a target."""
    ones = np.ones(len(wanted))
    return finite_links(
        slot.channels, slot.targets * wanted, slot.power_budget, slot.noise * ones, ones
    )


def serve_set(slot: Slot, admitted: Bools) -> Decision:
    """MMSE beams at least power for the `admitted` (N,) receivers.

    If the set does not fit, the beams start from those of max-min SINR, and the link that needs
    the most power is shed until the rest fit. A shed link stays admitted, and so is in outage.
    """
    links = _links(slot, admitted)
    members = feasible_alone(links)
    uplink = links.alone[members]
    if least_power(links, members, uplink, np.zeros(len(members)), links.budget, 1e-4) != FEASIBLE:
        uplink = links.alone[members]
        max_min(links, members, uplink)
    powers, beams = send_once(links, members, uplink)
    return Decision(admitted & (slot.targets > 0), powers, beams.T)


def serve_by_priority(slot: Slot, priorities: Floats) -> Decision:
    """`greedy`'s set for the largest sum of `priorities` (N,). A priority of 0 is not admitted."""
    links = _links(slot, priorities > 0)
    chosen = METHODS["greedy"](links, Options(priorities))
    powers, beams = send_least_power(links, chosen.members, chosen.uplink)
    return Decision(powers > 0, powers, beams.T, chosen.iterations, chosen.converged)
