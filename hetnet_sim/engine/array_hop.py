"""A hop from an array, under a policy."""

from collections.abc import Iterator

import numpy as np

from hetnet_sim.engine.asks import Ask, Question
from hetnet_sim.engine.caution import caution_for
from hetnet_sim.engine.clock import Phase, Process
from hetnet_sim.engine.controller import Controller
from hetnet_sim.engine.hops import Hop, Post
from hetnet_sim.engine.media import Air
from hetnet_sim.engine.outcomes import HopOutcome
from hetnet_sim.engine.scoring import Targets, score_beams
from hetnet_sim.errors import PolicyError
from hetnet_sim.named import Code
from hetnet_sim.own_code import own_trace
from hetnet_sim.policies.base import Decisions, Turn
from hetnet_sim.policies.planning import make_plan
from hetnet_sim.radio.geometry import as_rows
from hetnet_sim.scenario.schema import Link
from hetnet_sim.solvers.kernels.transmit import measure
from hetnet_sim.units import Bools, Complexes, Floats, dbm_to_watts


class ArrayHop(Hop):
    """Plans answer the `standing` ask. Under `whole-sap` service, that is each slot's ask too."""

    state_fields: tuple[str, ...] = ("controller", "caution", "rng", "served")
    planning = Phase.ADMISSION

    def __init__(self, post: Post, policy: Code, air: Air, link: Link, power_dbm: float) -> None:
        super().__init__(post, link)
        self.air, self.budget, scenario = air, dbm_to_watts(power_dbm), self.world.scenario
        self.controller = Controller(
            self.env, policy, scenario, air.rayleigh and air.exact, self.log
        )
        self.caution = caution_for(scenario, self.controller, air, self.budget / self.noise)
        self.flexible = self.service.model != "whole-sap"
        self.prepares = self.flexible or self.caution.steering
        self.stepwise |= self.controller.policy.stepwise or self.prepares
        self.resumable = self.controller.policy.resumable
        # Without the arguments, so that two settings of one policy share their random numbers.
        self.rng = self.world.stream(f"policy-{policy.call.target}-{self.name}")
        self.served: Bools = np.zeros(len(air.gains), bool)  # in the slot before
        self.standing = self.ask = Ask(self.table, np.zeros(len(air.gains)))
        self.question = self.ask.pose(1.0)
        self.guide: tuple[Floats, Floats, Floats] | None = None

    def _receivers(self) -> Complexes:
        raise NotImplementedError

    def _by_receiver(self, by_user: Floats) -> Floats:
        raise NotImplementedError

    def _margin(self) -> Floats | float:
        return self.controller.margin * self.caution.margin

    def _put(self, ask: Ask) -> None:
        self.ask, self.question = ask, ask.pose(self._margin())
        if self.flexible and self.controller.policy.own:  # it plans for the slot's own targets
            self.controller.wake("request")

    def _stand(self, ask: Ask) -> None:
        self.standing = ask
        if not self.flexible:
            self._put(ask)

    def request(self) -> None:
        """Put this slot's own ask, where service is flexible."""

    def prepare(self) -> None:
        if self.caution.update():
            self._stand(self.standing)
            if not self.controller.policy.follows_channel and self.service.model != "elastic":
                self.controller.wake("outage")
        if self.flexible:
            self.request()

    def _trusted(self) -> tuple[Complexes, Floats]:
        """The estimated channels and the gains, less what `caution` takes off."""
        if (worth := self.caution.worth()) is None:
            return self.air.known, self.air.gains
        return self.air.known * np.sqrt(worth)[:, None], self.air.gains * worth

    def _turn(self, question: Question, channels: Complexes, gains: Floats) -> Turn:
        known = (channels[0], gains, question.targets, self.budget, self.noise, self.served)
        now = int(self.env.now)
        slot = Turn(now, *known, self.rng, self.name, rungs=question.rungs, wants=question.wants)
        if self.controller.policy.stepwise:
            slot.positions_m, slot.demand_bps = as_rows(self._receivers()), self.ask.rates
            slot.backlog_bits = self._by_receiver(self.demand.backlog)
            slot.delivered_bps = self._by_receiver(self.demand.delivered)
        return slot

    def _planned_sinr(self) -> Floats:
        """Algorithm 2's, for the standing ask."""
        question, (channels, gains) = self.standing.pose(self.controller.margin), self._trusted()
        rungs = self.standing.ladders(question)
        if not (self.guide and all(map(np.array_equal, self.guide, (rungs, gains)))):
            links, _, worth = make_plan(self._turn(question, channels, gains))
            self.guide = (rungs, gains, links.targets * (worth > 0))
        return self.guide[2]

    def slot(self) -> Turn:
        """What a user's policy is told."""
        slot = self._turn(self.question, self.air.known, self.air.gains)
        slot.ladders, slot.csi_error = self.ask.ladders(self.question), self.air.estimator.error
        if self.ask.adaptive:
            slot.targets = self.ask.suggest(self.question, self._planned_sinr())
            slot.demand_bps = self.ask.rates_behind(slot.targets / self._margin())
        return slot

    def _adapt(self, sent: Decisions, trusted: Complexes) -> tuple[Floats, Targets, Decisions]:
        predicted = measure(trusted, sent.beams, sent.powers, self.noise)[0][0] / self._margin()
        rates, targets, admitted = self.ask.answer(predicted, sent.admitted[0])
        return rates, targets, sent._replace(admitted=admitted[None])

    def _send(self, first: int) -> HopOutcome:
        (trusted, gains), rates, targets = self._trusted(), self.ask.rates, self.ask.targets
        try:
            if self.controller.policy.own:
                sent = self.controller.decide(self.slot(), self.air.known)
            else:
                sent = self.controller.decide(self._turn(self.question, trusted, gains), trusted)
            if self.ask.adaptive:
                rates, targets, sent = self._adapt(sent, trusted)
            powers, sinr, served = score_beams(
                sent, self.air.true, self.noise, self.budget, targets
            )
        except PolicyError as error:
            if own_trace(error):
                raise
            where = f"policy {self.controller.name}, slot {first}, {self.name}"
            raise PolicyError(f"{where}: {error}") from None
        self.served = served[-1]
        if self.caution.steering:
            self.caution.learn(targets.sinr > 0, sent.admitted[0] & (targets.sinr > 0), served[0])
        if self.time_share < 1:
            powers *= self.time_share
        return HopOutcome(
            targets.sinr, self.air.gains, rates, sent.admitted, powers, sinr, served, sent.cpu_s
        )

    def hear(self, cause: str, moved_targets: bool) -> None:
        if moved_targets or cause in self.air.causes:
            self.controller.wake(cause)

    def _replan(self, causes: list[str]) -> None:
        policy, question = self.controller.policy, self.question
        if self.flexible and not policy.own:
            question = self.standing.pose(self._margin())
        slot = self.slot() if policy.own else self._turn(question, *self._trusted())
        # An outer loop moves the margin in every slot, which alone is no reason to plan again.
        steady = self.caution.steering and policy.follows_channel and not policy.own
        self.controller.replan(slot, causes, self.standing.pose(1.0).targets if steady else None)

    def processes(self) -> Iterator[Process]:
        yield self.controller.alarm.wake(self.planning, self._replan)
