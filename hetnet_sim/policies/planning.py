"""Algorithm 2's plan, from large-scale statistics alone, under each service model."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.admission.removal import remove_until_feasible
from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.precoding.links import Links, large_links
from hetnet_sim.kernels.rates.elastic import plan_rates
from hetnet_sim.kernels.rates.rate_levels import RateLevels, step_down_by_gap
from hetnet_sim.policies.base import PolicyInput
from hetnet_sim.policies.correlated_planning import CorrelatedPlanner
from hetnet_sim.solvers.rate_methods import start_at
from hetnet_sim.units import Floats


class Plan(NamedTuple):
    """The links that a large system could serve together, and at which SINRs."""

    links: Links  # the members' targets are the SINRs planned for them
    chosen: Selection
    utility: Floats  # (N,) of each link's level; 1 where there are no levels; 0 outside the plan


def make_plan(slot: PolicyInput, margin: float = 1.0) -> Plan:
    """Plan for the slot's gains, with its targets or levels multiplied by `margin`."""
    ones = np.ones(len(slot.targets))
    antennas = slot.channels.shape[1]
    links = large_links(
        slot.gains, antennas, slot.targets * margin, slot.power_budget, slot.noise * ones, ones
    )
    if slot.statistics is not None:
        return _plan_correlated(links, slot, margin)
    if slot.bounds is not None:
        return _plan_of(links, plan_rates(links, slot.bounds, margin))
    if slot.levels is not None:
        return _plan_levels(links, slot.levels, margin)
    return _plan_of(links, remove_until_feasible(links))


def _plan_of(links: Links, chosen: Selection) -> Plan:
    utility = np.zeros(len(links.targets))
    utility[chosen.members] = 1.0
    return Plan(links, chosen, utility)


def _plan_correlated(links: Links, slot: PolicyInput, margin: float) -> Plan:
    """With the links' covariances and direct rays."""
    planner = CorrelatedPlanner(slot, margin)
    links.targets[:] = planner.sinr
    return Plan(links, planner.with_least_powers(), planner.utility)


def _plan_levels(links: Links, rate_levels: RateLevels, margin: float) -> Plan:
    """Start with every link at its top level, and step down until all fit."""
    choice = start_at(rate_levels.top_levels)
    chosen = step_down_by_gap(links, rate_levels._replace(sinr=rate_levels.sinr * margin), choice)
    return Plan(links, chosen, rate_levels.utility[np.arange(len(choice.levels)), choice.levels])
