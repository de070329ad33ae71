"""The hops from the macro station to the users."""

import numpy as np

from hetnet_sim.engine.air import Air
from hetnet_sim.engine.array_hop import ArrayHop
from hetnet_sim.engine.asks import Ask, ElasticAsk
from hetnet_sim.engine.clock import Phase
from hetnet_sim.engine.hops import Hop, Post
from hetnet_sim.engine.outcomes import HopOutcome
from hetnet_sim.plugins.plugin import Plugin as Code
from hetnet_sim.scenario.schema import Link
from hetnet_sim.units import Bools, Complexes, Floats


class Direct(ArrayHop):
    """The arm without SAPs."""

    planning, phase = Phase.MACRO_ADMISSION, Phase.MACRO_TRANSMISSION

    def _receivers(self) -> Complexes:
        return self.world.users

    def _by_receiver(self, by_user: Floats) -> Floats:
        return by_user

    def _asking(self, rates: Floats) -> Ask:
        return (ElasticAsk if self.service.model == "elastic" else Ask)(self.table, rates)

    def _wanted(self) -> Floats:
        return self.demand.wanted if self.service.model == "elastic" else self.demand.rates

    def aim(self) -> None:
        self._stand(self._asking(self.demand.standing))

    def request(self) -> None:
        self._put(self._asking(self._wanted()))

    def transmit(self, first: int, reached: Bools | None) -> tuple[HopOutcome, Bools]:
        outcome = self._send(first)
        if not self.ask.adaptive:  # a queue may hold less than its rate would carry
            outcome = HopOutcome(outcome.targets, outcome.gains, self.demand.sendable, *outcome[3:])
        return outcome, outcome.served


class Fallback(Direct):
    """To the users who got nothing from the SAPs in the same slot."""

    state_fields = (*Direct.state_fields, "left")
    stepwise = True

    def __init__(self, post: Post, policy: Code, air: Air, link: Link, power_dbm: float) -> None:
        super().__init__(post, policy, air, link, power_dbm)
        self.left: Floats = np.zeros(len(air.gains))  # their standing rates

    def aim(self) -> None:
        if self.standing.rates is not self.left:  # they stand until `take_over`
            self._stand(self._asking(self.left))

    def request(self) -> None:
        """Nothing is known until `take_over`."""

    def take_over(self, users: Bools) -> None:
        left = self.demand.standing * users
        if left.tobytes() != self.left.tobytes():
            self.left = left
            self.aim()
            self.controller.wake("unserved")
        if self.flexible:
            self._put(self._asking(self._wanted() * users))


class Unread(Hop):
    """In place of `Direct`, where nobody will look at the arm without SAPs."""

    phase = Phase.MACRO_TRANSMISSION

    def aim(self) -> None:
        pass

    def transmit(self, first: int, reached: Bools | None) -> tuple[HopOutcome, Bools]:
        media = self.world.media
        zeros = np.zeros(media.access_gains.shape[:2])
        nobody, cpu_s = zeros > 0, [0.0] * len(zeros)
        sent = (nobody, zeros, zeros, zeros, nobody, cpu_s)
        return HopOutcome(zeros[0], media.macro.gains, zeros[0], *sent), nobody
