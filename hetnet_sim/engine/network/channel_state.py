"""The channels from the sectors' arrays in the present stretch, true and as estimated.

One hub is a network of one sector, whose receivers hear no other.
"""

from typing import NamedTuple, Protocol

import numpy as np

from hetnet_sim.kernels.precoding.correlated import SpatialStatistics
from hetnet_sim.kernels.slot.network import SectorPaths
from hetnet_sim.radio.estimate import Estimator
from hetnet_sim.units import Complexes, Floats, Ints

LARGEST_ERROR = 0.99  # even a useless estimate gives a beam that carries something


class ChannelModel(Protocol):
    """From arrays of M antennas to N receivers: large-scale statistics, and draws of fading.

    A new channel model implements this, and `Channels` builds it.
    """

    @property
    def gains(self) -> Floats:
        """(N,) the mean of |entry|² from each receiver's own sector."""

    @property
    def all_gains(self) -> Floats:
        """(N, sectors) the same from every sector."""

    @property
    def sector_paths(self) -> SectorPaths:
        """Each receiver's own sector, and the K others that it hears through fading."""

    @property
    def scattered_shares(self) -> Floats | float:
        """(N,) the share of each gain that is not in a direct ray."""

    @property
    def statistics(self) -> SpatialStatistics | None:
        """The covariances and direct rays from each receiver's own sector, if they are known."""

    @property
    def power_offsets(self) -> Floats | None:
        """(N,) a site's own power over the common budget, which `gains` include; None for 1."""

    def draw(self, slot: int, count: int) -> Complexes:
        """(count, N, M) from each receiver's own sector, for the slots from this one on."""


class InterferingModel(ChannelModel, Protocol):
    """What a network of several sectors needs as well."""

    @property
    def cross_gains(self) -> Floats:
        """(N · K,) the gains from the K sectors that each receiver hears next best."""

    @property
    def site_offsets(self) -> Complexes:
        """(N,) each receiver's position, seen from its own site."""

    def draw_cross(self, slot: int, count: int) -> Complexes:
        """(count, N · K, M) from those K sectors."""


class Interferers(NamedTuple):
    """The channels from other sectors, which are known as well as a receiver's own."""

    model: InterferingModel
    estimator: Estimator


class ChannelState:
    """For a stretch of T slots, `true` and `estimate` are (T, N, M), with y = channel @ x."""

    state_fields = ("model", "estimator", "cross_estimator", "estimated_paths")

    def __init__(
        self,
        model: ChannelModel,
        estimator: Estimator,
        interferers: Interferers | None,
        gain_causes: tuple[str, ...],
        is_rayleigh: bool,
        staleness: float,
    ) -> None:
        """
        Args:
            gain_causes: the changes in the world that move the large-scale gains.
            is_rayleigh: whether the entries are independent, as Algorithm 2 assumes.
            staleness: the share of the scattered power that changes during the estimate's delay.
        """
        self.model = model
        self.estimator = estimator
        self.interferers = interferers
        self.cross_estimator = interferers.estimator if interferers else None
        self.gain_causes = gain_causes
        self.is_rayleigh = is_rayleigh
        self.staleness = staleness
        self.is_known_exactly = not (estimator.error or len(estimator.past))
        self.receivers, self.antennas = estimator.errors.shape
        self.sector_count = model.all_gains.shape[1]

        self._paths: SectorPaths | None = None  # that `_sectors` was read from
        self._sectors: Ints = np.empty(0, np.int64)

        # (N, 1 + K) the sectors whose channels the delayed estimates are of
        self.estimated_paths: Ints = model.sector_paths.paths.copy()

        self.first_slot = 0
        self.true: Complexes = np.empty((0, 0, 0), complex)
        self.estimate = self.true
        self.cross_true = self.true  # (T, N · K, M)
        self.cross_estimate = self.true

    @property
    def sectors(self) -> Ints:
        """(N,) the sector that each receiver is attached to."""
        if self._paths is not self.model.sector_paths:
            self._paths = self.model.sector_paths
            self._sectors = self._paths.paths[:, 0].copy()
        return self._sectors

    def error_shares(self, with_delay: bool) -> Floats | float:
        """The power of the estimate's error over each link's gain: 1 − (1 − ε)(1 − stale).

        Only the scattered part of a channel goes stale; a direct ray does not age.
        """
        stale: Floats | float = 0.0
        if with_delay and self.staleness:
            stale = self.staleness * self.model.scattered_shares
        return self.error_shares_at(stale)

    def error_shares_at(self, stale: Floats | float) -> Floats | float:
        """The same for links of which these shares have gone stale."""
        return np.minimum(1 - (1 - self.estimator.error) * (1 - stale), LARGEST_ERROR)

    def _follow_handovers(self) -> None:
        """A delayed estimate of one sector's channel says nothing of another's."""
        paths = self.model.sector_paths.paths
        is_new = paths != self.estimated_paths
        if is_new.any():
            assert self.cross_estimator is not None
            self.estimator.restart(is_new[:, 0], self.true[0])
            self.cross_estimator.restart(is_new[:, 1:].ravel(), self.cross_true[0])
            self.estimated_paths = paths.copy()

    def draw_fading(self, first: int, count: int) -> None:
        """Draw the channels of `count` slots, and what the transmitters estimate of them."""
        self.first_slot = first
        self.true = self.model.draw(first, count)
        if self.interferers:
            model, estimator = self.interferers
            self.cross_true = model.draw_cross(first, count)
            if len(self.estimator.past):
                self._follow_handovers()
            self.cross_estimate = self.cross_true
            if self.cross_true.size:  # `network.interferers` may be 0
                self.cross_estimate = estimator.observe(first, self.cross_true, model.cross_gains)
        self.estimate = self.estimator.observe(first, self.true, self.model.gains)
