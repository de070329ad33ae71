"""A hop is transmitters, receivers, a channel, a controller and a score.

Every hop speaks to its arm in users: it is told their rates and whose data has reached its
transmitters, and answers whose data got through. Masks of users are (slots, U).
"""

from collections.abc import Iterator
from typing import NamedTuple

from hetnet_sim.engine.clock import Clock, Phase, Process
from hetnet_sim.engine.controller import SolveLog
from hetnet_sim.engine.outcomes import HopOutcome
from hetnet_sim.engine.world import World
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.scenario.schema import Link
from hetnet_sim.scenario.service import bandwidth_hz
from hetnet_sim.traffic.demand import Demand
from hetnet_sim.units import Bools, noise_watts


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
    prepares = False  # it needs `prepare` in every slot
    resumable = True

    def __init__(self, post: Post, link: Link) -> None:
        self.name, self.env, self.world, self.demand, self.log = post
        self.service, self.bandwidth_hz = (
            self.world.scenario.service,
            bandwidth_hz(self.world.scenario, link),
        )
        self.noise = noise_watts(self.bandwidth_hz, link.noise_figure_db)
        self.time_share, self.table = 1.0, RateTable(self.service, self.bandwidth_hz)

    def share_time(self, share: float) -> None:
        """Be on the air for this part of each slot. `aim` must follow."""
        self.time_share, self.table = share, RateTable(self.service, self.bandwidth_hz * share)

    def aim(self) -> None:
        """Set SINR targets from the demand."""
        raise NotImplementedError

    def prepare(self) -> None:
        """Follow the slot's channel and the last slot's feedback."""

    def transmit(self, first: int, reached: Bools | None) -> tuple[HopOutcome, Bools]:
        """Send a stretch. `reached` is None where the transmitters hold everyone's data."""
        raise NotImplementedError

    def take_over(self, users: Bools) -> None:
        """Be told which users (U,) the hops before it left unserved."""

    def hear(self, cause: str, moved_targets: bool) -> None:
        """Be told of a change."""

    def processes(self) -> Iterator[Process]:
        yield from ()
