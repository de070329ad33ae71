"""The channels from the arrays to the SAPs and to the users, as those of one set of receivers.

With integrated access and backhaul, one array serves both at once. The S SAPs come first, and then
the U users. The users' channels are scaled so that the SAPs' noise stands for theirs.
"""

from typing import Any

import numpy as np

from hetnet_sim.engine.network.channel_state import ChannelState, Interferers, InterferingModel
from hetnet_sim.kernels.precoding.correlated import SpatialStatistics
from hetnet_sim.kernels.slot.network import SectorPaths
from hetnet_sim.solvers.predictions import independent_statistics
from hetnet_sim.units import Complexes, Floats


def joined_statistics(first: SpatialStatistics, second: SpatialStatistics) -> SpatialStatistics:
    """Those of both sets of links, in this order."""
    covariances = first.covariances
    rows = [first.covariance_rows, second.covariance_rows]
    if len(first.covariances) or len(second.covariances):
        identity = np.eye(first.direct_rays.shape[1], dtype=complex)[None]
        both = [each.covariances if len(each.covariances) else identity for each in (first, second)]
        covariances = np.concatenate(both)
        rows[1] = rows[1] + len(both[0])
    return SpatialStatistics(
        covariances,
        np.concatenate(rows),
        np.concatenate([first.scattered_shares, second.scattered_shares]),
        np.concatenate([first.direct_rays, second.direct_rays]),
    )


class JointModel:
    """The large-scale statistics of both, as they are at one moment. It draws nothing itself."""

    power_offsets = None

    def __init__(self, to_saps: Any, to_users: Any, user_scale: float, antennas: int) -> None:
        self.parts: tuple[InterferingModel, InterferingModel] = (to_saps, to_users)
        self.made_from = (to_saps.gains, to_users.gains)
        self.antennas = antennas
        self.gains: Floats = np.concatenate([to_saps.gains, to_users.gains * user_scale])
        self.all_gains: Floats = np.vstack([to_saps.all_gains, to_users.all_gains * user_scale])
        of_saps = to_saps.sector_paths
        of_users = to_users.sector_paths
        self.sector_paths = SectorPaths(
            np.vstack([of_saps.paths, of_users.paths]),
            np.vstack([of_saps.distant_gains, of_users.distant_gains * user_scale]),
        )
        self.scattered_shares: Floats = np.concatenate(
            [np.broadcast_to(part.scattered_shares, len(part.gains)) for part in self.parts]
        )
        self._statistics: SpatialStatistics | None = None

    @property
    def site_offsets(self) -> Complexes:
        return np.concatenate([part.site_offsets for part in self.parts])

    @property
    def statistics(self) -> SpatialStatistics | None:
        if self._statistics is None and any(part.statistics for part in self.parts):
            first, second = (
                part.statistics or independent_statistics(len(part.gains), self.antennas)
                for part in self.parts
            )
            self._statistics = joined_statistics(first, second)
        return self._statistics


class JointChannelState(ChannelState):
    """A view of the two channel states, which must draw their fading first. It holds no state."""

    state_fields = ()  # type: ignore[assignment]

    def __init__(self, to_saps: ChannelState, to_users: ChannelState, user_scale: float) -> None:
        """`user_scale` is the SAPs' noise over the users'."""
        self.to_saps = to_saps
        self.to_users = to_users
        self.user_scale = user_scale
        self.antennas = to_saps.antennas
        self._model = self._joined()
        super().__init__(
            self.model,
            to_saps.estimator,  # both have one error and one delay
            to_saps.interferers,
            (*to_saps.gain_causes, *to_users.gain_causes),
            to_saps.is_rayleigh and to_users.is_rayleigh,
            max(to_saps.staleness, to_users.staleness),
        )
        self.receivers = to_saps.receivers + to_users.receivers

    def _joined(self) -> JointModel:
        return JointModel(self.to_saps.model, self.to_users.model, self.user_scale, self.antennas)

    @property
    def model(self) -> Any:
        """Made again whenever the gains of either have been replaced."""
        of_saps, of_users = self._model.made_from
        if of_saps is not self.to_saps.model.gains or of_users is not self.to_users.model.gains:
            self._model = self._joined()
        return self._model

    @model.setter
    def model(self, model: Any) -> None:
        self._model = model

    @property
    def interferers(self) -> Interferers | None:  # type: ignore[override]
        return Interferers(self.model, self._interferers.estimator) if self._interferers else None

    @interferers.setter
    def interferers(self, interferers: Interferers | None) -> None:
        self._interferers = interferers

    def error_shares(self, with_delay: bool) -> Floats | float:
        parts = (self.to_saps, self.to_users)
        return np.concatenate(
            [np.broadcast_to(part.error_shares(with_delay), part.receivers) for part in parts]
        )

    def _side_by_side(self, of_saps: Complexes, of_users: Complexes) -> Complexes:
        return np.concatenate([of_saps, of_users * self.user_scale**0.5], axis=1)

    def draw_fading(self, first: int, count: int) -> None:
        saps = self.to_saps
        users = self.to_users
        self.first_slot = first
        self.true = self._side_by_side(saps.true, users.true)
        self.cross_true = self._side_by_side(saps.cross_true, users.cross_true)
        self.estimate = self.true
        self.cross_estimate = self.cross_true
        if not self.is_known_exactly:
            self.estimate = self._side_by_side(saps.estimate, users.estimate)
            self.cross_estimate = self._side_by_side(saps.cross_estimate, users.cross_estimate)
