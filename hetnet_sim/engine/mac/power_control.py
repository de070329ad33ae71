"""Rate selection and power control in one sub-band, after each sector's policy has chosen beams.

A sector decides with the interference that it expects counted as noise. Coordinated sectors then
learn each other's beams. Each link is given the rate that its predicted SINR carries and, once it
is known how much of that will be used, the least power for it.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.engine.mac.policy_driver import PolicyDriver
from hetnet_sim.engine.mac.requests import DivisibleRequest, ElasticRequest, Margin
from hetnet_sim.engine.network.carriers import check_power
from hetnet_sim.kernels.slot.joint_powers import joint_powers
from hetnet_sim.kernels.slot.link_gains import (
    LinkGains,
    least_powers,
    link_gains,
    powers_for_caps,
    predict_sinr,
)
from hetnet_sim.kernels.slot.network import SectorPaths
from hetnet_sim.policies.base import Decisions
from hetnet_sim.units import Complexes, Floats

# Rates leave room for this many times the inter-cell interference and leakage. Where those outweigh
# the noise, all powers can then fall together until noise is 2% of them, for 0.03 bit/s/Hz.
INTERFERENCE_RESERVE = 1.02


class Assumptions(NamedTuple):
    """What the sectors took for granted when they decided. Arrays are (N,)."""

    gain_factors: Floats | None  # on their channel estimates
    interference: Floats | None  # the expected inter-cell interference over the noise
    margin: Margin


class SubbandPlan(NamedTuple):
    """One sub-band before its rates are final. Rates are as if it were the whole band."""

    rates: Floats  # (N,) bit/s
    targets: Floats  # (N,) their SINRs; for a link without a rate, that of its request
    margin: Margin
    beams: Complexes  # (1, N, M)
    chosen_powers: Floats  # (N,) as the policy gave them, for its beams of any norm
    gains: LinkGains
    powers: Floats  # (n,) watts radiated, for the links of `gains`
    noise: Floats  # (N,) all that does not grow with those powers


class PowerControl:
    """For a user's policy and `alg2-static`, whose powers are sent as they are.

    The exception is `per-user` service in a coordinated network, where a level cannot give way to
    interference. There the powers of a user's policy are solved for jointly, as with fixed rates.
    """

    def __init__(self, driver: PolicyDriver) -> None:
        self.driver = driver
        self.channel = driver.channel
        self.budget = driver.hop.budget
        self.noises = np.full(self.channel.receivers, driver.hop.noise)
        self.no_cross = np.empty((1, 0, self.channel.antennas), complex)
        self.paths = self.channel.model.sector_paths
        self.paths_gains: Floats | None = None  # that `paths` was made for

    def _sector_paths(self) -> SectorPaths:
        """How the sectors hear each other as far as they know, with leakage as a mean gain."""
        model = self.channel.model
        if model.gains is not self.paths_gains:
            # The reserve is part of the allowance for leakage, and does not come on top of it.
            leakage = self.driver.link_adaptation.leakage_shares() / INTERFERENCE_RESERVE
            mean_gains = model.all_gains * leakage
            if self.driver.coordinated:
                mean_gains = mean_gains + model.sector_paths.distant_gains
            else:
                mean_gains = mean_gains * (
                    self.channel.sectors[:, None] == np.arange(self.channel.sector_count)
                )
            self.paths = SectorPaths(model.sector_paths.paths, np.ascontiguousarray(mean_gains))
            self.paths_gains = model.gains
        return self.paths

    def _cross_channels(self) -> Complexes:
        return self.channel.cross_estimate if self.driver.coordinated else self.no_cross

    def _noise(self, assumed: Assumptions) -> Floats:
        noise = self.driver.link_adaptation.noise_with_error(self.noises)
        if assumed.interference is None or self.driver.coordinated:
            return noise
        return noise + self.noises * assumed.interference

    def _assumed_noise(self, assumed: Assumptions) -> Floats:
        return self.noises if assumed.gain_factors is None else self.noises / assumed.gain_factors

    def _link_gains(self, beams: Complexes, powers: Floats) -> LinkGains:
        own = self.channel.estimate[0]
        return link_gains(own, self._cross_channels()[0], self._sector_paths(), beams[0], powers)

    def predicted_sinr(
        self, gains: LinkGains, noise: Floats, powers: Floats, reserve: float = 1.0
    ) -> Floats:
        """(N,) at these `powers` (n,), with `reserve` times the outside interference."""
        sinr = np.zeros(len(noise))
        predict_sinr(gains, noise, powers, reserve, sinr)
        return sinr

    def _plan_with_fixed_powers(
        self, request: DivisibleRequest, decisions: Decisions, assumed: Assumptions
    ) -> SubbandPlan:
        chosen_powers = decisions.powers[0]
        gains = self._link_gains(decisions.beams, chosen_powers)
        noise = self._noise(assumed)
        predicted = self.predicted_sinr(gains, noise, gains.powers, INTERFERENCE_RESERVE)
        rates, targets = request.select_rates(predicted / assumed.margin, decisions.admitted[0])
        return SubbandPlan(
            rates,
            targets,
            assumed.margin,
            decisions.beams,
            chosen_powers,
            gains,
            gains.powers,
            noise,
        )

    def _plan_with_joint_powers(
        self, request: DivisibleRequest, decisions: Decisions, assumed: Assumptions
    ) -> SubbandPlan:
        """Each sector keeps the levels that it chose, and sheds a link if it runs out of power."""
        alone = self._link_gains(decisions.beams, decisions.powers[0])
        planned = self.predicted_sinr(alone, self._assumed_noise(assumed), alone.powers, 0.0)
        rates, targets = request.select_rates(planned / assumed.margin, decisions.admitted[0])
        noise = self._noise(assumed)
        (powers,) = joint_powers(
            self.channel.estimate,
            self._cross_channels(),
            self._sector_paths(),
            decisions.beams,
            decisions.powers * (rates > 0),
            targets * assumed.margin,
            noise,
            self.budget,
        )
        gains = self._link_gains(decisions.beams, powers)
        rates = rates * (powers > 0)
        return SubbandPlan(
            rates, targets, assumed.margin, decisions.beams, powers, gains, gains.powers, noise
        )

    def plan(
        self, request: DivisibleRequest, decisions: Decisions, assumed: Assumptions
    ) -> SubbandPlan:
        """Choose each link's rate."""
        driver = self.driver
        if driver.policy.custom:
            check_power(decisions, self.channel, self.budget, driver.sender)
        is_elastic = isinstance(request, ElasticRequest)
        if driver.coordinated and driver.policy.follows_channel and not is_elastic:
            return self._plan_with_joint_powers(request, decisions, assumed)
        return self._plan_with_fixed_powers(request, decisions, assumed)

    def final_powers(self, plan: SubbandPlan, targets: Floats) -> Floats:
        """(n,) the watts to radiate, for `targets` (N,) that are no higher than the plan's."""
        return plan.powers * (targets[plan.gains.links] > 0)


class LeastPowerControl(PowerControl):
    """For the built-in policies that follow the channel."""

    def plan(
        self, request: DivisibleRequest, decisions: Decisions, assumed: Assumptions
    ) -> SubbandPlan:
        if not (self.driver.coordinated and isinstance(request, ElasticRequest)):
            return super().plan(request, decisions, assumed)
        chosen_powers = decisions.powers[0]
        gains = self._link_gains(decisions.beams, chosen_powers)
        noise = self._noise(assumed)
        powers = powers_for_caps(
            gains,
            noise,
            self._assumed_noise(assumed),
            request.targets * assumed.margin,
            self.budget,
            INTERFERENCE_RESERVE,
        )
        predicted = self.predicted_sinr(gains, noise, powers, INTERFERENCE_RESERVE)
        rates, targets = request.select_rates(predicted / assumed.margin, decisions.admitted[0])
        return SubbandPlan(
            rates, targets, assumed.margin, decisions.beams, chosen_powers, gains, powers, noise
        )

    def final_powers(self, plan: SubbandPlan, targets: Floats) -> Floats:
        if self.driver.link_adaptation.is_poorly_known:  # power would fall far below what is needed
            return super().final_powers(plan, targets)
        powers = plan.powers.copy()
        least_powers(plan.gains, plan.noise, targets * plan.margin, self.budget, powers)
        return powers
