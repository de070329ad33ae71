"""A hop is a set of links of one kind, such as those from the hubs to the SAPs.

In each slot it requests rates, schedules a transmission, and takes feedback on how that was
received. It never scores itself: the carrier does that, for all the hops of a resource together.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hetnet_sim.engine.core.clock import Clock, Process
from hetnet_sim.engine.core.records import HopOutcome
from hetnet_sim.engine.mac.controller import SolveLog
from hetnet_sim.engine.network.carriers import Reception
from hetnet_sim.engine.network.world import World
from hetnet_sim.kernels.scheduler.requests import fill_lacking
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.scenario.schema import Link
from hetnet_sim.scenario.service import bandwidth_hz
from hetnet_sim.traffic.demand import Demand
from hetnet_sim.units import Floats, noise_watts


def still_lacking(wanted: Floats, granted: Floats) -> Floats:
    """The rates that are wanted and not yet granted, without what rounding leaves."""
    lacking = np.empty(len(wanted))
    fill_lacking(wanted, granted, lacking)
    return lacking


class HopContext(NamedTuple):
    """Where a hop stands in its drop."""

    name: str  # in the traces
    clock: Clock
    world: World
    demand: Demand  # of its arm
    log: SolveLog


class Hop:
    state_fields: tuple[str, ...] = ()
    ends_at_users = True
    requests_every_slot = False  # else `request` is never called
    slot_by_slot = False  # a slot depends on the one before, so stretches are one slot long
    resumable = True  # `state_fields` holds all its state

    # Set by `feedback`:
    outcome: HopOutcome
    delivered_bps: Floats  # (U,) to the users in the stretch's last slot, if it ends at them

    def __init__(self, context: HopContext, link: Link) -> None:
        self.name = context.name
        self.clock = context.clock
        self.world = context.world
        self.demand = context.demand
        self.log = context.log
        self.topology = context.world.topology
        self.service = context.world.scenario.service
        self.bandwidth_hz = bandwidth_hz(context.world.scenario, link)
        self.noise = noise_watts(self.bandwidth_hz, link.noise_figure_db)
        self.set_time_share(1.0)

    def links_share_band(self) -> bool:
        """Whether the rate table itself lets a link take a part of the band; see `rate_table`."""
        return False

    def set_time_share(self, share: float) -> None:
        """Be on the air for this part of each slot. `set_targets` must follow."""
        self.time_share = share
        self.table = RateTable(self.service, self.bandwidth_hz * share, self.links_share_band())

    def set_targets(self) -> None:
        """The demand has changed: set the SINR targets that stand until it changes again."""

    def request(self) -> None:
        """Say what to carry in this slot, where that follows the channel or the last feedback."""

    def schedule(self) -> Any:
        """The transmission of the present stretch, in the form that the hop's carrier takes."""
        raise NotImplementedError

    def feedback(self, sent: Any, received: Reception) -> None:
        """Record how the transmission was received, and pass on the data that got through."""
        raise NotImplementedError

    def on_change(self, cause: str, targets_moved: bool) -> None:
        """Be told of a change in the world, which has moved either targets or some hop's gains."""

    def processes(self) -> Iterator[Process]:
        yield from ()
