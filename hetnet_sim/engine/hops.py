"""A hop is transmitters, receivers, a channel, a controller and a score.

Every hop speaks to its arm in users: it is told their rates and whose data has reached its
transmitters, and answers whose data got through. Masks of users are (slots, U).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.engine.clock import Clock, Phase, Process
from hetnet_sim.engine.controller import Controller, SolveLog
from hetnet_sim.engine.media import Air
from hetnet_sim.engine.outcomes import HopOutcome
from hetnet_sim.engine.scoring import Targets, score_access, score_beams
from hetnet_sim.engine.world import World
from hetnet_sim.errors import PolicyError
from hetnet_sim.named import Code
from hetnet_sim.own_code import own_trace
from hetnet_sim.policies.base import Solve
from hetnet_sim.policies.protocol import Slot
from hetnet_sim.radio.geometry import as_rows
from hetnet_sim.scenario.schema import Link
from hetnet_sim.solvers.kernels.access import admit_access
from hetnet_sim.traffic.demand import Demand
from hetnet_sim.units import Bools, Complexes, Floats, dbm_to_watts, noise_watts, sinr_for_rate


class Post(NamedTuple):
    """Where a hop stands in its drop."""

    name: str  # in the traces
    env: Clock
    world: World
    demand: Demand
    log: SolveLog


class Hop:
    state_fields: tuple[str, ...] = ()
    phase = Phase.TRANSMISSION
    ends_at_users = True
    stepwise = False  # a slot depends on the one before, so stretches are one slot long
    resumable = True

    def __init__(self, post: Post) -> None:
        self.name, self.env, self.world, self.demand, self.log = post

    def aim(self) -> None:
        """Set SINR targets from the demand."""
        raise NotImplementedError

    def transmit(self, first: int, reached: Bools | None) -> tuple[HopOutcome, Bools]:
        """Send a stretch. `reached` is None where the transmitters hold everyone's data."""
        raise NotImplementedError

    def take_over(self, users: Bools) -> None:
        """Be told which users (U,) the hops before it left unserved."""

    def hear(self, cause: str, moved_targets: bool) -> None:
        """Be told of a change."""

    def processes(self) -> Iterator[Process]:
        yield from ()


class ArrayHop(Hop):
    """From an array, under a policy."""

    state_fields: tuple[str, ...] = ("controller", "rng", "served")
    planning = Phase.ADMISSION

    def __init__(self, post: Post, policy: Code, air: Air, link: Link, power_dbm: float) -> None:
        super().__init__(post)
        self.air, self.bandwidth_hz, self.budget = air, link.bandwidth_hz, dbm_to_watts(power_dbm)
        self.noise = noise_watts(link.bandwidth_hz, link.noise_figure_db)
        self.controller = Controller(self.env, policy, self.world.scenario.control, self.log)
        self.stepwise |= self.controller.policy.stepwise
        self.resumable = self.controller.policy.resumable
        # Without the arguments, so that two settings of one policy share their random numbers.
        self.rng = self.world.stream(f"policy-{policy.call.target}-{self.name}")
        self.served: Bools = np.zeros(len(air.gains), bool)  # in the slot before
        self.rates: Floats = np.zeros(len(air.gains))
        self.targets, self.asked = Targets(self.rates), self.rates

    def _receivers(self) -> Complexes:
        raise NotImplementedError

    def _by_receiver(self, by_user: Floats) -> Floats:
        raise NotImplementedError

    def _ask(self, rates: Floats, reachable: Bools | bool = True) -> None:
        """The policy sees the targets raised by its margin, and 0 for the unreachable."""
        self.rates, self.targets = rates, Targets(sinr_for_rate(rates, self.bandwidth_hz))
        self.asked = self.targets.sinr * self.controller.margin * reachable

    def slot(self) -> Slot:
        """What the policy is told in the first slot of the stretch."""
        air, now = self.air, int(self.env.now)
        known = (air.known[0], air.gains, self.asked, self.budget, self.noise, self.served)
        slot = Slot(now, *known, self.rng, self.name)
        if self.controller.policy.stepwise:
            slot.positions_m, slot.demand_bps = as_rows(self._receivers()), self.rates
            slot.backlog_bits = self._by_receiver(self.demand.backlog)
            slot.delivered_bps = self._by_receiver(self.demand.delivered)
        return slot

    def _send(self, first: int) -> HopOutcome:
        try:
            sent = self.controller.decide(self.slot(), self.air.known)
            powers, sinr, served = score_beams(
                sent, self.air.true, self.noise, self.budget, self.targets
            )
        except PolicyError as error:
            if own_trace(error):
                raise
            where = f"policy {self.controller.name}, slot {first}, {self.name}"
            raise PolicyError(f"{where}: {error}") from None
        self.served = served[-1]
        return HopOutcome(
            self.targets.sinr, self.air.gains, sent.admitted, powers, sinr, served, sent.cpu_s
        )

    def hear(self, cause: str, moved_targets: bool) -> None:
        if moved_targets or cause in self.air.causes:
            self.controller.wake(cause)

    def _replan(self, causes: list[str]) -> None:
        self.controller.replan(self.slot(), causes)

    def processes(self) -> Iterator[Process]:
        yield self.controller.alarm.wake(self.planning, self._replan)


class Backhaul(ArrayHop):
    """To the SAPs. A SAP's target carries the sum of its users' rates."""

    ends_at_users = False

    def _receivers(self) -> Complexes:
        return self.world.saps

    def _by_receiver(self, by_user: Floats) -> Floats:
        return self.world.by_sap(by_user)

    def aim(self) -> None:
        self._ask(self._by_receiver(self.demand.rates), self.world.alive)

    def transmit(self, first: int, reached: Bools | None) -> tuple[HopOutcome, Bools]:
        outcome = self._send(first)
        return outcome, (outcome.served & self.world.alive).take(self.world.serving, axis=1)


class Direct(ArrayHop):
    """From the macro station to the users."""

    planning, phase = Phase.MACRO_ADMISSION, Phase.MACRO_TRANSMISSION

    def _receivers(self) -> Complexes:
        return self.world.users

    def _by_receiver(self, by_user: Floats) -> Floats:
        return by_user

    def aim(self) -> None:
        self._ask(self.demand.rates)

    def transmit(self, first: int, reached: Bools | None) -> tuple[HopOutcome, Bools]:
        outcome = self._send(first)
        return outcome, outcome.served


class Fallback(Direct):
    """To the users whom the SAPs left unserved in the same slot."""

    state_fields = (*Direct.state_fields, "rates")
    stepwise = True

    def aim(self) -> None:
        self._ask(self.rates)  # they stand until `take_over`

    def take_over(self, users: Bools) -> None:
        rates = self.demand.rates * users
        if (rates != self.rates).any():
            self._ask(rates)
            self.controller.wake("unserved")


class Access(Hop):
    """From the SAPs to their users, who share a SAP's band in proportion to their rates."""

    def __init__(self, post: Post, link: Link, power_dbm: float) -> None:
        super().__init__(post)
        users, self.bandwidth_hz = len(self.world.homes), link.bandwidth_hz
        self.noise = np.full(users, noise_watts(link.bandwidth_hz, link.noise_figure_db))
        self.limit = dbm_to_watts(power_dbm)
        self.limits = np.full(len(self.world.saps), self.limit)
        self.shares: Floats = np.zeros(users)
        self.targets = Targets(self.shares)

    def aim(self) -> None:
        rates = self.demand.rates
        carried = self.world.by_sap(rates)[self.world.serving]
        self.shares = np.divide(rates, carried, out=np.zeros_like(rates), where=rates > 0)
        self.targets = Targets(sinr_for_rate(carried * (rates > 0), self.bandwidth_hz))

    def transmit(self, first: int, reached: Bools | None) -> tuple[HopOutcome, Bools]:
        assert reached is not None, "a SAP has only what a hop brings it"
        world, start = self.world, cpu_seconds()
        link = (world.media.access_gains, world.serving, self.shares)
        powers, iterations, converged = admit_access(
            *link, self.targets.sinr * reached, self.noise, self.limits
        )
        cpu_s = [(cpu_seconds() - start) / len(powers)] * len(powers)
        for step, done in enumerate(converged.tolist()):
            if not done:
                self.log(first + step, "slot", Solve(int(iterations[step]), converged=False))
        sinr, served = score_access(powers, *link, self.noise, self.limit, self.targets)
        gains = world.media.access.gains_from(world.serving)
        return HopOutcome(self.targets.sinr, gains, powers > 0, powers, sinr, served, cpu_s), served
