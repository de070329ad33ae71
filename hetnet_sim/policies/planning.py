"""Algorithm 2's plan, from the large-scale gains alone, under each service model."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.policies.base import Turn
from hetnet_sim.solvers.kernels.feasibility import Selection
from hetnet_sim.solvers.kernels.ladders import step_down_by_gap
from hetnet_sim.solvers.kernels.links import Links, large_links
from hetnet_sim.solvers.kernels.refilling import filled_from, ladders_under, selected
from hetnet_sim.solvers.kernels.relaxation import remove_until_feasible
from hetnet_sim.solvers.rate_methods import FILL_ROUNDS, climb_from
from hetnet_sim.units import Floats


class Plan(NamedTuple):
    links: Links  # the members' targets are the SINRs planned for them
    chosen: Selection
    worth: Floats  # (N,) of each link's rung; 1 where there are no rungs; 0 outside the plan


def make_plan(slot: Turn, margin: float = 1.0) -> Plan:
    ones, antennas = np.ones(len(slot.targets)), slot.channels.shape[1]
    links = large_links(
        slot.gains, antennas, slot.targets * margin, slot.power_budget, slot.noise * ones, ones
    )
    ladders = ladders_under(slot.wants, links) if slot.wants else slot.rungs
    if ladders is None:
        chosen = remove_until_feasible(links)
    else:
        climb = climb_from(ladders.tops)
        chosen = step_down_by_gap(links, ladders._replace(sinr=ladders.sinr * margin), climb)
        if not slot.wants:
            return Plan(links, chosen, ladders.worth[np.arange(len(ones)), climb.rungs])
        chosen = selected(links, filled_from(links, slot.wants, chosen, FILL_ROUNDS), chosen)
    worth = np.zeros(len(ones))
    worth[chosen.members] = 1.0
    return Plan(links, chosen, worth)
