"""Algorithm 2's plan from the links' covariances and direct rays, under each service model."""

import numpy as np

from hetnet_sim.kernels.admission.algorithm2 import BalancedPlan
from hetnet_sim.kernels.admission.algorithm2_correlated import (
    MAX_SWEEPS,
    SETTLED,
    allocate_rates,
    balance_powers,
    settle_powers,
    step_down,
)
from hetnet_sim.kernels.precoding.correlated import cold_start, correlated_links
from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.rates.rate_levels import RateLevels
from hetnet_sim.kernels.rates.water_filling import RateBounds
from hetnet_sim.policies.base import PolicyInput
from hetnet_sim.solvers.rate_methods import single_level
from hetnet_sim.units import Floats, Ints


class CorrelatedPlanner:
    """Plans as it is made. `sinr` and `utility` (N,) are 0 for links outside the plan."""

    def __init__(self, slot: PolicyInput, margin: float = 1.0) -> None:
        """`margin` multiplies the slot's targets or levels."""
        assert slot.statistics is not None
        self.links = correlated_links(slot.statistics, slot.gains / slot.noise)
        self.budget = slot.power_budget
        self.point = cold_start(self.links)
        self.is_elastic = slot.bounds is not None
        count = len(slot.targets)
        self.sinr: Floats = np.zeros(count)
        if slot.bounds is not None:
            self.chosen = allocate_rates(
                self.links, slot.bounds, self.budget, self.point, self.sinr
            )
            self.utility: Floats = 1.0 * (self.sinr > 0)
            return
        rate_levels = slot.levels or single_level(slot.targets, np.ones(count))
        rate_levels = rate_levels._replace(sinr=rate_levels.sinr * margin)
        levels = self._starting_levels(rate_levels)
        self.chosen = step_down(self.links, rate_levels, levels, self.budget, self.point)
        self.sinr = rate_levels.sinr[np.arange(count), levels]
        self.utility = rate_levels.utility[np.arange(count), levels]

    def _starting_levels(self, rate_levels: RateLevels) -> Ints:
        """Just above what water-filling gives each link, which saves most of the steps down."""
        top_levels = rate_levels.top_levels
        if top_levels.max(initial=0) <= 1:
            return top_levels.copy()
        count = len(top_levels)
        caps = rate_levels.sinr[np.arange(count), top_levels]
        bounds = RateBounds(caps, np.zeros(count), np.ones(count), np.ones(count))
        filled = np.zeros(count)
        allocate_rates(self.links, bounds, self.budget, cold_start(self.links), filled)
        reached = (rate_levels.sinr[:, 1:] <= filled[:, None]).sum(axis=1)
        return np.minimum(reached + 1, top_levels)

    def with_least_powers(self) -> Selection:
        """The plan, with uplink powers that just reach its SINRs."""
        members = self.chosen.members
        if self.is_elastic:  # water-filling gave it those
            return self.chosen
        if len(members) < 2:
            return self.chosen._replace(uplink=self.sinr[members] / self.links.strength[members])
        point = self.point
        if settle_powers(self.links, members, self.sinr, self.budget, point, SETTLED, MAX_SWEEPS):
            return self.chosen._replace(uplink=point.uplink[members])
        return self.chosen  # the set needs all of the budget

    def with_whole_budget(self) -> BalancedPlan:
        """The plan, with the uplink powers that maximise the least SINR / target.

        It has no downlink powers, since each slot solves for its own.
        """
        members, uplink, sweeps, converged = self.chosen
        if not len(members):
            return BalancedPlan(members, uplink, uplink, np.inf, sweeps, converged)
        balance = balance_powers(
            self.links, members, self.sinr, self.budget, self.point, SETTLED, MAX_SWEEPS
        )
        uplink = self.point.uplink[members]
        sweeps += balance.sweeps
        return BalancedPlan(members, uplink, np.empty(0), balance.ratio, sweeps, converged)
