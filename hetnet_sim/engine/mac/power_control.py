"""What the sectors know when they set a sub-band's rates and powers, and which method they use.

The methods themselves are in `kernels/scheduler/plans.py`.
"""

from collections.abc import Callable

import numpy as np

from hetnet_sim.engine.mac.policy_driver import PolicyDriver
from hetnet_sim.engine.mac.requests import DivisibleRequest, ElasticRequest
from hetnet_sim.kernels.bare import Bare, bare
from hetnet_sim.kernels.scheduler.plans import (
    INTERFERENCE_RESERVE,
    Decided,
    SubbandPlans,
    plan_with_held_caps,
    plan_with_joint_powers,
    plan_with_own_powers,
)
from hetnet_sim.units import Floats


class PowerControl:
    """A policy's own powers stand, unless the sectors are coordinated.

    Then rate levels, which cannot give way to interference, get powers that are solved for jointly,
    under any policy that follows the channel. Links of a built-in one that take any rate keep the
    caps that they reached.
    """

    def __init__(self, driver: PolicyDriver) -> None:
        self.driver = driver
        self.channel = driver.channel
        self.no_cross = np.empty((1, 0, self.channel.antennas), complex)

        corrects = driver.coordinated and driver.policy.follows_channel
        holds_caps = corrects and not driver.policy.custom
        self.plan_levels: Callable[..., None] = plan_with_own_powers
        self.plan_any_rates: Callable[..., None] = plan_with_own_powers
        if corrects:
            self.plan_levels = plan_with_joint_powers
        if holds_caps:
            self.plan_any_rates = plan_with_held_caps

        # Set by `update`. The last two are (N,).
        self.known: Bare  # `KnownChannels`
        self.noise: Floats  # watts that do not grow with the hop's own powers
        self.leakage: Floats  # watts through the estimate's error, for each of the own sector's
        self.mean_gains: Floats
        self.updated_for: tuple[object, object] = (None, None)

    def _follow_gains(self) -> None:
        channel = self.channel
        model = channel.model
        driver = self.driver
        leakage_shares = driver.link_adaptation.leakage_shares()
        self.leakage = leakage_shares * model.gains
        noise = np.full(channel.receivers, driver.hop.noise)
        if driver.outside_w is not None:
            noise += driver.outside_w
        self.noise = driver.link_adaptation.noise_with_error(noise)

        # The reserve is part of the allowance for leakage, and does not come on top of it.
        mean_gains = model.all_gains * (leakage_shares / INTERFERENCE_RESERVE)[:, None]
        if driver.coordinated:
            mean_gains += model.sector_paths.distant_gains
        else:
            mean_gains *= channel.sectors[:, None] == np.arange(channel.sector_count)
        self.mean_gains = np.ascontiguousarray(mean_gains)

    def update(self) -> None:
        """Take up the present slot's estimate, and any change in gains or outside interference."""
        channel = self.channel
        model = channel.model
        gains, outside_w = self.updated_for
        if gains is not model.gains or outside_w is not self.driver.outside_w:
            self.updated_for = (model.gains, self.driver.outside_w)
            self._follow_gains()
        cross = channel.cross_estimate if self.driver.coordinated else self.no_cross
        paths = model.sector_paths.paths
        self.known = (channel.estimate, cross, paths, self.mean_gains)

    def noise_beside(self, inter_cell: Floats) -> Floats:
        """(N,) `noise`, with the forecast `inter_cell` watts unless the real ones become known."""
        return self.noise if self.driver.coordinated else self.noise + inter_cell

    def plan(
        self, request: DivisibleRequest, decided: Decided, plans: SubbandPlans, index: int
    ) -> None:
        """Choose each link's rate, and fill in this row of the plans."""
        method = self.plan_any_rates if isinstance(request, ElasticRequest) else self.plan_levels
        method(self.known, request.bare, bare(decided), bare(plans), index)
