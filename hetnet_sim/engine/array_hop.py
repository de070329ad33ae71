"""A hop from one array or a network of them, under a policy."""

import copy
import operator
from collections.abc import Iterator

import numpy as np

from hetnet_sim.engine.air import Air, NetworkAir
from hetnet_sim.engine.asks import Ask, Question
from hetnet_sim.engine.caution import caution_for
from hetnet_sim.engine.clock import Phase, Process
from hetnet_sim.engine.controller import Controller
from hetnet_sim.engine.hops import Hop, Post
from hetnet_sim.engine.neighbours import Neighbours, Sectors
from hetnet_sim.engine.outcomes import HopOutcome
from hetnet_sim.engine.sectors import SectorControllers
from hetnet_sim.errors import PolicyError
from hetnet_sim.kernels.slot.draws import scaled_rows
from hetnet_sim.plugins.plugin import Plugin as Code
from hetnet_sim.plugins.user_code import own_trace
from hetnet_sim.policies.base import Decisions, PolicyInput
from hetnet_sim.radio.geometry import as_rows
from hetnet_sim.scenario.schema import Link
from hetnet_sim.units import Bools, Complexes, Floats, dbm_to_watts


class ArrayHop(Hop):
    """Plans answer the `standing` ask. Under `whole-sap` service, that is each slot's ask too."""

    state_fields: tuple[str, ...] = ("controller", "caution", "neighbours", "rng", "served")
    planning = Phase.ADMISSION

    def __init__(self, post: Post, policy: Code, air: Air, link: Link, power_dbm: float) -> None:
        super().__init__(post, link)
        self.air, self.budget, scenario = air, dbm_to_watts(power_dbm), self.world.scenario
        self.neighbours = Neighbours(air, self.noise, self.budget)
        self.controller: Controller
        if isinstance(air, NetworkAir):
            coordinated = scenario.network.coordination == "powers"
            self.neighbours = Sectors(air, self.noise, self.budget, coordinated)
            self.controller = SectorControllers(self.env, policy, scenario, air, self.log)
        else:
            self.controller = Controller(self.env, policy, scenario, air, self.log)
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
        self.turn = PolicyInput(
            0,
            air.known,
            air.gains,
            self.question.targets,
            self.budget,
            self.noise,
            self.served,
            self.rng,
            self.name,
        )
        self.guide: tuple[Floats, Floats, Floats] | None = None
        # The inputs of the last look at the plan, and of the last outcome if nobody was asking.
        self.reviewed: tuple[object, ...] = (None, None, None)
        self.rests = self.controller.policy.skips_idle_slots and not self.prepares
        self.resting: tuple[Ask, Floats, HopOutcome] | None = None

    def _receivers(self) -> Complexes:
        raise NotImplementedError

    def _by_receiver(self, by_user: Floats) -> Floats:
        raise NotImplementedError

    def _margin(self) -> Floats | float:
        return self.controller.margin * self.caution.margin

    def _put(self, ask: Ask) -> None:
        self.ask, self.question = ask, ask.pose(self._margin())
        if self.flexible and self.controller.policy.custom:  # it plans for the slot's own targets
            self.controller.wake("request")

    def _stand(self, ask: Ask) -> None:
        self.standing = ask
        self.neighbours.expect(ask, self.controller.margin)
        if not self.flexible:
            self._put(ask)

    def request(self) -> None:
        """Put this slot's own ask, where service is flexible."""

    def prepare(self) -> None:
        if self.caution.update():
            self._put(self.ask)
            if not self.controller.policy.follows_channel and self.service.model != "elastic":
                self.controller.wake("outage")
        if self.flexible:
            self.request()

    def _discounted(
        self, worth: Floats | None, slots: int | None = None
    ) -> tuple[Complexes, Floats]:
        if (worth := self.neighbours.discount(worth)) is None:
            return self.air.known, self.air.gains
        return scaled_rows(self.air.known[:slots], np.sqrt(worth)), self.air.gains * worth

    def _trusted(self) -> tuple[Complexes, Floats]:
        """The next slot's estimate and the gains, less what caution and neighbours take off."""
        return self._discounted(self.caution.worth(), 1)

    def _turn(self, question: Question, channels: Complexes, gains: Floats) -> PolicyInput:
        """Policies keep no hold on it, so one is used again and again."""
        slot = self.turn
        slot.index, slot.channels, slot.gains = int(self.env.now), channels[0], gains
        slot.targets, slot.levels, slot.bounds = question
        slot.served, slot.expected_interference = self.served, self.neighbours.negotiable()
        if self.controller.policy.stepwise:
            places = self._receivers() if (offsets := self.air.offsets) is None else offsets
            slot.positions_m, slot.demand_bps = as_rows(places), self.ask.rates
            slot.backlog_bits = self._by_receiver(self.demand.backlog)
            slot.delivered_bps = self._by_receiver(self.demand.delivered)
        return slot

    def _planned_sinr(self) -> Floats:
        """Algorithm 2's, for the standing ask."""
        question, (channels, gains) = self.standing.pose(self.controller.margin), self._trusted()
        rungs = self.standing.ladders(question)
        if not (self.guide and all(map(np.array_equal, self.guide, (rungs, gains)))):
            planned = self.controller.planned_sinr(self._turn(question, channels, gains))
            self.guide = (rungs, gains, planned)
        return self.guide[2]

    def planned_bps(self) -> Floats:
        """The rates in a plan that owes nothing to earlier ones."""
        self.neighbours.forget()
        self.neighbours.expect(self.standing, self.controller.margin)
        planned = self._planned_sinr() / self.controller.margin
        ask = self.standing
        return ask.rates_behind(planned) if ask.adaptive else ask.rates * (planned > 0)

    def slot(self) -> PolicyInput:
        """What a user's policy is told."""
        slot = copy.copy(self._turn(self.question, *self._discounted(None)))
        slot.ladders, slot.csi_error = self.ask.ladders(self.question), self.air.estimator.error
        if self.ask.adaptive:
            slot.targets = self.ask.suggest(self.question, self._planned_sinr())
            slot.demand_bps = self.ask.rates_behind(slot.targets / self._margin())
        return slot

    def _decide(self) -> tuple[Floats, Floats, Decisions]:
        """The rates to send, the SINRs that they need, and the beams and powers for them."""
        worth, rates, targets = self.caution.worth(), self.ask.rates, self.ask.targets
        trusted, gains = self._discounted(worth)
        policy, neighbours = self.controller.policy, self.neighbours
        if policy.custom:
            sent = self.controller.decide(self.slot(), self._discounted(None)[0])
        else:
            sent = self.controller.decide(self._turn(self.question, trusted, gains), trusted)
        # Coordinated sectors fit their powers to the rates or, if those are free, rates to powers.
        solving = neighbours.coordinated and policy.follows_channel and not self.question.wants
        if self.ask.adaptive:
            if neighbours.coordinated and not solving:
                predicted = neighbours.predict_together(sent, worth)
            else:
                predicted = neighbours.predict(sent, trusted)
            rates, targets, admitted = self.ask.answer(predicted / self._margin(), sent.admitted[0])
            sent = sent._replace(admitted=admitted[None])
        if solving:
            if policy.custom:  # its own powers must keep the rules too
                neighbours.score(sent, targets)
            sent = neighbours.solve_together(sent, targets * self._margin(), worth)
        return rates, targets, sent

    def _send(self, first: int) -> HopOutcome:
        air, slots = self.air, len(self.air.true)
        if self.resting:
            ask, gains, outcome = self.resting
            if ask is self.ask and gains is air.gains and len(outcome.cpu_s) == slots:
                return outcome
        outcome, self.resting = self._scored(first), None
        if self.rests and not np.count_nonzero(self.ask.rates):
            self.resting = (self.ask, air.gains, outcome._replace(cpu_s=[0.0] * slots))
        return outcome

    def _scored(self, first: int) -> HopOutcome:
        try:
            rates, targets, sent = self._decide()
            powers, sinr, served, snr = self.neighbours.score(sent, targets)
        except PolicyError as error:
            if own_trace(error):
                raise
            where = f"policy {self.controller.name}, slot {first}, {self.name}"
            raise PolicyError(f"{where}: {error}") from None
        self.served = served[-1]
        if self.caution.steering:
            self.caution.learn(targets > 0, sent.admitted[0] & (targets > 0), served[0])
        if self.time_share < 1:
            powers *= self.time_share
        gains = self.air.gains
        if (boosts := self.air.boosts) is not None:
            gains, powers = gains / boosts, powers * boosts
        scored = (sent.admitted, powers, sinr, snr, served, sent.cpu_s)
        return HopOutcome(targets, gains, rates, *scored, sectors=self.air.sectors)

    def hear(self, cause: str, moved_targets: bool) -> None:
        if moved_targets or cause in self.air.causes:
            self.neighbours.expect(self.standing, self.controller.margin)
            self.controller.wake(cause)

    def _replan(self, causes: list[str]) -> None:
        policy, question = self.controller.policy, self.question
        before, self.reviewed = self.reviewed, (question, self.standing, self.air.gains)
        if not policy.custom and all(map(operator.is_, before, self.reviewed)):
            return
        if self.flexible and not policy.custom:
            question = self.standing.pose(self._margin())
        slot = self.slot() if policy.custom else self._turn(question, *self._trusted())
        # An outer loop moves the margin in every slot, which alone is no reason to plan again.
        steady = self.caution.steering and policy.follows_channel and not policy.custom
        self.controller.replan(slot, causes, self.standing.pose(1.0).targets if steady else None)

    def processes(self) -> Iterator[Process]:
        yield self.controller.alarm.wake(self.planning, self._replan)
