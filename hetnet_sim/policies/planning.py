"""Algorithm 2's plan, from the large-scale gains alone, under each service model."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.admission.removal import remove_until_feasible
from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.precoding.links import Links, large_links
from hetnet_sim.kernels.rates.elastic import allocate_from, levels_under, to_selection
from hetnet_sim.kernels.rates.rate_levels import step_down_by_gap
from hetnet_sim.policies.base import PolicyInput
from hetnet_sim.solvers.rate_methods import ALLOCATION_ROUNDS, start_at
from hetnet_sim.units import Floats


class Plan(NamedTuple):
    links: Links  # the members' targets are the SINRs planned for them
    chosen: Selection
    utility: Floats  # (N,) of each link's rung; 1 where there are no rungs; 0 outside the plan


def make_plan(slot: PolicyInput, margin: float = 1.0) -> Plan:
    ones, antennas = np.ones(len(slot.targets)), slot.channels.shape[1]
    links = large_links(
        slot.gains, antennas, slot.targets * margin, slot.power_budget, slot.noise * ones, ones
    )
    rate_levels = levels_under(slot.bounds, links) if slot.bounds else slot.levels
    if rate_levels is None:
        chosen = remove_until_feasible(links)
    else:
        choice = start_at(rate_levels.top_levels)
        chosen = step_down_by_gap(
            links, rate_levels._replace(sinr=rate_levels.sinr * margin), choice
        )
        if not slot.bounds:
            return Plan(links, chosen, rate_levels.utility[np.arange(len(ones)), choice.levels])
        chosen = to_selection(
            links, allocate_from(links, slot.bounds, chosen, ALLOCATION_ROUNDS), chosen
        )
    utility = np.zeros(len(ones))
    utility[chosen.members] = 1.0
    return Plan(links, chosen, utility)
