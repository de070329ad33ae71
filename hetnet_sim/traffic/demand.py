"""What one arm's users request in a slot, with or without memory."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.slot.queues import QueueSettings, drain, enqueue
from hetnet_sim.scenario.schema import Scenario, Traffic
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.units import Floats, Ints

# The bit/s of a user who takes all that it can get. No band and rate table come near it.
UNBOUNDED = 1e18


class Finished(NamedTuple):
    user: int
    arrival_slot: int
    slot: int  # of its last bit
    delay_s: float
    throughput_bps: float


class Waiting(NamedTuple):
    user: int
    files: int
    arrival_slot: int  # of the first
    sent_bits: float  # of the first


class Demand:
    """Demand without memory: what is not served in its slot is lost."""

    state_fields: tuple[str, ...] = ("rates", "offered", "sendable", "delivered")

    def __init__(self, users: int) -> None:
        self.rates: Floats = np.zeros(users)  # sets the SINR target
        self.offered: Floats = self.rates  # arrives in this slot
        self.sendable: Floats = self.rates  # gets through if the user is served
        self.delivered: Floats = self.rates  # got through in the last slot
        self.backlog: Floats = self.rates  # bits
        self.dropped_bits = 0.0

    @property
    def standing(self) -> Floats:
        """The rates to plan for."""
        return self.rates

    @property
    def wanted(self) -> Floats:
        """The most that elastic service can deliver in this slot."""
        return self.sendable

    def offer(self, rates: Floats) -> None:
        self.rates = self.offered = self.sendable = rates

    def note_room(self, rates: Floats) -> None:
        """Be told what the access links could carry in this slot."""

    def arrive(self, slot: int, files: Ints) -> bool:
        """Queue new files and set the demand from the backlog. True if the demand changed."""
        raise NotImplementedError

    def deliver(self, slot: int, rates: Floats) -> None:
        self.delivered = rates

    def take_finished(self) -> list[Finished]:
        return []

    def waiting(self) -> list[Waiting]:
        return []

    def clear(self) -> None:
        """Empty the queues."""


class FullBuffers(Demand):
    """Never empty: what arrives is what was taken, and the demand is what there was room for."""

    @property
    def wanted(self) -> Floats:
        return self.rates

    def offer(self, rates: Floats) -> None:
        self.rates = UNBOUNDED * (rates > 0)

    def note_room(self, rates: Floats) -> None:
        self.sendable = rates

    def deliver(self, slot: int, rates: Floats) -> None:
        self.offered = self.delivered = rates


class Queues(Demand):
    """A first-in, first-out queue of files for each user. A file that finds it full is dropped."""

    state_fields = (*Demand.state_fields, "backlog", "arrived_at", "head", "length")

    def __init__(
        self, users: int, traffic: Traffic, slot_s: float, service: str = "whole-sap"
    ) -> None:
        super().__init__(users)
        self.service = service
        self.traffic = traffic
        self.slot_s = slot_s
        self.file_bits = traffic.file_size_mb * 8e6
        self.arrived_at = np.zeros((users, traffic.buffer_files), np.int64)  # a ring for each user
        self.head = np.zeros(users, np.int64)
        self.length = np.zeros(users, np.int64)
        self.finished: list[Finished] = []
        elastic = service == "elastic"  # any backlog requests all that there is
        self.settings = QueueSettings(
            file_bits=self.file_bits,
            slot_s=float(slot_s),
            step_bits=1.0 if elastic else traffic.drain_s * traffic.step_mbps * 1e6,
            step_mbps=UNBOUNDED / 1e6 if elastic else float(traffic.step_mbps),
            cap_mbps=UNBOUNDED / 1e6 if elastic else float(traffic.cap_mbps),
        )

    @property
    def standing(self) -> Floats:
        if self.service == "per-user":  # so that a plan lasts while the same users are backlogged
            return (self.rates > 0) * (self.traffic.cap_mbps * 1e6)
        return self.rates

    def arrive(self, slot: int, files: Ints) -> bool:
        arrivals = enqueue(
            self.settings,
            slot,
            files,
            self.arrived_at,
            self.head,
            self.length,
            self.backlog,
            self.rates,
        )
        self.backlog = arrivals.backlog
        self.offered = arrivals.offered
        self.sendable = arrivals.sendable
        self.dropped_bits = arrivals.dropped_files * self.file_bits
        if arrivals.request_changed:
            self.rates = arrivals.requested
        return arrivals.request_changed

    def deliver(self, slot: int, rates: Floats) -> None:
        self.delivered = rates
        left = drain(self.settings, self.backlog, rates, self.length)
        if left.any_finished:
            for user in (left.length < self.length).nonzero()[0].tolist():
                for _ in range(self.length[user] - left.length[user]):
                    self._finish(user, slot)
        self.length = left.length
        self.backlog = left.backlog

    def _finish(self, user: int, slot: int) -> None:
        arrival = int(self.arrived_at[user, self.head[user]])
        delay_s = (slot - arrival + 1) * self.slot_s
        self.finished.append(Finished(user, arrival, slot, delay_s, self.file_bits / delay_s))
        self.head[user] = (self.head[user] + 1) % self.traffic.buffer_files

    def take_finished(self) -> list[Finished]:
        finished = self.finished
        self.finished = []
        return finished

    def waiting(self) -> list[Waiting]:
        sent = np.maximum(self.length * self.file_bits - self.backlog, 0.0)
        return [
            Waiting(user, self.length[user], self.arrived_at[user, self.head[user]], sent[user])
            for user in np.flatnonzero(self.length).tolist()
        ]

    def clear(self) -> None:
        self.length = np.zeros_like(self.length)
        self.backlog = np.zeros_like(self.backlog)


def demand_of(scenario: Scenario, users: int) -> Demand:
    if scenario.traffic.model == "ftp3":
        return Queues(users, scenario.traffic, scenario.run.slot_s, scenario.service.model)
    return FullBuffers(users) if is_unbounded(scenario) else Demand(users)
