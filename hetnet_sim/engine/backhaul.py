"""The hop from the hub to the SAPs."""

import numpy as np

from hetnet_sim.engine.access import Scheduled
from hetnet_sim.engine.air import Air
from hetnet_sim.engine.array_hop import ArrayHop
from hetnet_sim.engine.asks import Ask
from hetnet_sim.engine.hops import Post
from hetnet_sim.engine.outcomes import HopOutcome
from hetnet_sim.plugins.plugin import Plugin as Code
from hetnet_sim.scenario.schema import Link
from hetnet_sim.units import Bools, Complexes, Floats


class Backhaul(ArrayHop):
    """A SAP's target carries the sum of its users' rates."""

    ends_at_users = False

    def _receivers(self) -> Complexes:
        return self.world.saps

    def _by_receiver(self, by_user: Floats) -> Floats:
        return self.world.by_sap(by_user)

    def aim(self) -> None:
        self._stand(Ask(self.table, self._by_receiver(self.demand.rates), self.world.alive))

    def transmit(self, first: int, reached: Bools | None) -> tuple[HopOutcome, Bools]:
        outcome = self._send(first)
        return outcome, (outcome.served & self.world.alive).take(self.world.serving, axis=1)


class FlexibleBackhaul(Backhaul):
    """A SAP asks only for what it can pass on in the same slot, and may be given a part of it."""

    def __init__(
        self, post: Post, policy: Code, air: Air, link: Link, power_dbm: float, onward: Scheduled
    ) -> None:
        super().__init__(post, policy, air, link, power_dbm)
        self.onward = onward

    def aim(self) -> None:
        self._stand(self.onward.standing(self.table))

    def _alone_bps(self) -> Floats:
        """What each link would carry with the hub to itself."""
        strength = np.square(self._trusted()[0][0].view(float)).sum(axis=1)
        return self.table.rates_at(strength * self.budget / (self.noise * self._margin()))

    def request(self) -> None:
        self._put(self.onward.offer(self.table, self._alone_bps))

    def transmit(self, first: int, reached: Bools | None) -> tuple[HopOutcome, Bools]:
        outcome, world = self._send(first), self.world
        users = self.onward.grant(outcome.rates) & outcome.served[0, world.serving]
        outcome = outcome._replace(held=outcome.rates < self.ask.rates)
        if np.count_nonzero(world.alive) < len(
            world.alive
        ):  # a failed SAP asks for nothing, and yet it has demand
            lost = self.table.sinr_for(
                np.minimum(self._by_receiver(self.demand.rates), self.table.top_bps)
            )
            outcome = outcome._replace(targets=np.where(world.alive, outcome.targets, lost))
        return outcome, users[None]
