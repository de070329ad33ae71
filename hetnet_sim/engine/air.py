"""The channels from a hop's arrays in the present stretch, true and as estimated."""

from typing import Protocol

import numpy as np

from hetnet_sim.radio.array_channel import ArrayChannel
from hetnet_sim.radio.estimate import Estimator
from hetnet_sim.units import Complexes, Floats, Ints

MOST_ERROR = 0.99  # even a useless estimate gives a beam that carries something


class Channel(Protocol):
    """From an array of M antennas to N receivers."""

    @property
    def gains(self) -> Floats:
        """(N,) large-scale."""

    def draw(self, slot: int, count: int) -> Complexes:
        """(count, N, M), for the slots from this one on."""


class Air:
    """One array's channel in the present stretch: the truth, and what the transmitter knows."""

    state_fields: tuple[str, ...] = ("channel", "estimator")
    sector_count = 1

    def __init__(
        self,
        channel: Channel,
        estimator: Estimator,
        causes: tuple[str, ...],
        rayleigh: bool,
        stale: float,
    ) -> None:
        self.channel, self.estimator, self.shape = channel, estimator, estimator.errors.shape
        self.rayleigh, self.stale = rayleigh, stale  # independent entries; see `staleness`
        self.exact = not (estimator.error or len(estimator.past))
        self.causes = causes  # the changes that move its large-scale gains
        self.true: Complexes = np.empty((0, 0, 0), complex)
        self.known, self.only_sector = self.true, np.zeros(self.shape[0], np.int64)

    @property
    def gains(self) -> Floats:
        return self.channel.gains

    @property
    def sectors(self) -> Ints:
        """The one that each receiver is attached to."""
        return self.only_sector

    @property
    def boosts(self) -> Floats | None:
        """See `ArrayChannel`."""
        return self.channel.own_boosts if isinstance(self.channel, ArrayChannel) else None

    @property
    def offsets(self) -> Complexes | None:
        """Of each receiver from its site, where that is not the origin."""
        return None

    def error_shares(self, aged: bool) -> Floats | float:
        """The power of the estimate's error over each link's gain. A direct ray does not age."""
        stale: Floats | float = self.stale * aged
        if stale and isinstance(self.channel, ArrayChannel):
            stale = stale * self.channel.own.scattered
        return np.minimum(1 - (1 - self.estimator.error) * (1 - stale), MOST_ERROR)

    def fade(self, slot: int, count: int) -> None:
        self.true = self.channel.draw(slot, count)
        self.known = self.estimator.observe(slot, self.true, self.gains)


class NetworkAir(Air):
    """With the channels from the other sectors too, which are known as well as a receiver's own."""

    state_fields = (*Air.state_fields, "cross_estimator")
    channel: ArrayChannel

    def __init__(self, air: Air, cross_estimator: Estimator) -> None:
        super().__init__(air.channel, air.estimator, air.causes, air.rayleigh, air.stale)
        self.sector_count = self.channel.all_gains.shape[1]
        self.cross_estimator, self.cross_true, self.cross_known = (
            cross_estimator,
            self.true,
            self.true,
        )

    @property
    def sectors(self) -> Ints:
        return self.channel.reach.paths[:, 0]

    @property
    def offsets(self) -> Complexes:
        sites = self.sectors // self.channel.arrays.sectors
        return self.channel.large_scale.offsets[np.arange(len(sites)), sites]

    def fade(self, slot: int, count: int) -> None:
        super().fade(slot, count)
        self.cross_known = self.cross_true = self.channel.draw_cross(slot, count)
        if self.channel.heard:
            gains = self.channel.others.gains
            self.cross_known = self.cross_estimator.observe(slot, self.cross_true, gains)
