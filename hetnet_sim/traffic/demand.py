"""What one arm's users ask for in a slot, with or without memory."""

import numpy as np

from hetnet_sim.scenario.schema import Traffic
from hetnet_sim.units import Bools, Floats, Ints


class Demand:
    """Demand without memory: what is not served in its slot is lost."""

    state_fields: tuple[str, ...] = ("rates", "offered", "sendable")

    def __init__(self, users: int) -> None:
        self.rates: Floats = np.zeros(users)  # sets the SINR target
        self.offered: Floats = self.rates  # arrives in this slot
        self.sendable: Floats = self.rates  # gets through if the user is served
        self.backlog_bits = 0.0
        self.dropped_bits = 0.0
        self.finished: list[tuple[int, int, int]] = []  # user, arrival slot, last slot

    def offer(self, rates: Floats) -> None:
        self.rates = self.offered = self.sendable = rates

    def deliver(self, slot: int, served: Bools) -> None:
        pass

    def waiting(self) -> list[tuple[int, int, int, float]]:
        """For each queue with files: the user, their count, the first's arrival and bits sent."""
        return []


class Queues(Demand):
    """A first-in, first-out queue of files for each user. A file that finds it full is dropped."""

    state_fields = (*Demand.state_fields, "bits", "arrived_at", "head", "length")

    def __init__(self, users: int, traffic: Traffic, slot_s: float) -> None:
        super().__init__(users)
        self.traffic, self.slot_s, self.file_bits = traffic, slot_s, traffic.file_size_mb * 8e6
        self.bits = np.zeros(users)
        self.arrived_at = np.zeros((users, traffic.buffer_files), np.int64)  # a ring for each user
        self.head, self.length = np.zeros(users, np.int64), np.zeros(users, np.int64)

    def arrive(self, slot: int, files: Ints) -> bool:
        """Queue new files and set the demand from the backlog. True if the demand changed."""
        traffic, capacity = self.traffic, self.traffic.buffer_files
        accepted = np.minimum(files, capacity - self.length)
        for user in np.flatnonzero(accepted):
            places = self.head[user] + self.length[user] + np.arange(accepted[user])
            self.arrived_at[user, places % capacity] = slot
        self.length += accepted
        self.bits += accepted * self.file_bits
        self.offered = files * (self.file_bits / self.slot_s)
        self.dropped_bits = float((files - accepted).sum() * self.file_bits)
        steps = np.ceil(self.bits / (traffic.drain_s * traffic.step_mbps * 1e6))
        old, self.rates = self.rates, np.minimum(steps * traffic.step_mbps, traffic.cap_mbps) * 1e6
        self.sendable = np.minimum(self.rates, self.bits / self.slot_s)
        return bool((old != self.rates).any())

    def deliver(self, slot: int, served: Bools) -> None:
        self.bits -= self.sendable * served * self.slot_s
        # A billionth of a file is rounding, not data.
        left = np.ceil(self.bits / self.file_bits - 1e-9).astype(np.int64)
        for user in np.flatnonzero(left < self.length):
            for _ in range(self.length[user] - left[user]):
                self.finished.append((int(user), int(self.arrived_at[user, self.head[user]]), slot))
                self.head[user] = (self.head[user] + 1) % self.traffic.buffer_files
        self.length = left
        self.bits[left == 0] = 0.0
        self.backlog_bits = float(self.bits.sum())

    def waiting(self) -> list[tuple[int, int, int, float]]:
        sent = np.maximum(self.length * self.file_bits - self.bits, 0.0)
        return [
            (user, self.length[user], self.arrived_at[user, self.head[user]], sent[user])
            for user in np.flatnonzero(self.length).tolist()
        ]
