"""Beams and powers for an agent that only says who matters most."""

import numpy as np

from hetnet_sim.kernels.precoding.transmit import send_least_power
from hetnet_sim.policies.chosen_set import links_of
from hetnet_sim.policies.protocol import Decision, Slot
from hetnet_sim.solvers.methods import METHODS, Options
from hetnet_sim.units import Floats


def serve_by_priority(slot: Slot, priorities: Floats) -> Decision:
    """`greedy`'s set for the largest sum of `priorities` (N,). A priority of 0 is not admitted."""
    targets = np.where(priorities > 0, slot.targets, 0.0)
    links = links_of(slot.channels, targets, slot.power_budget, slot.noise)
    chosen = METHODS["greedy"](links, Options(priorities))
    powers, beams = send_least_power(links, chosen.members, chosen.uplink)
    return Decision(powers > 0, powers, beams.T, chosen.iterations, chosen.converged)
