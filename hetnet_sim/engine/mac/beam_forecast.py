"""Where each sector's beams will point, and what power they will need, from its links' statistics.

With independent fading, a watt from another sector arrives as that sector's gain, wherever its
beams point. With covariances it arrives as tr(R Q), where R = E[h hᴴ] of the interfering link, and
Q is the mean of u uᴴ over the sector's beams u. They are taken to point at each of its receivers
with demand equally often, which holds for any policy about as well as a plan's own beams do.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.precoding.correlated import SpatialStatistics
from hetnet_sim.radio.array_channel import ArrayChannel
from hetnet_sim.radio.covariances import FLOOR
from hetnet_sim.solvers.predictions import least_powers, mean_beam
from hetnet_sim.units import Floats

TOLERANCE = 1e-3  # of the powers' change in one sweep


class SectorLoads(NamedTuple):
    """For N receivers and B sectors."""

    powers: Floats  # (N,) watts for each link against noise; infinite if its sector's do not fit
    beam_gains: Floats  # (N, B) tr(R Q) over the gain; 1 from the sectors that count by their mean


class BeamForecast:
    """A sector's part depends on no other's, so it is kept until its own inputs change.

    It follows from those inputs alone, so a checkpoint needs none of it.
    """

    def __init__(self, model: ArrayChannel, noise: float, budget: float) -> None:
        self.model = model
        self.noise = noise
        self.budget = budget
        self.powers: Floats = np.zeros(len(model.gains))
        self.beam_gains: Floats = np.ones(model.all_gains.shape)
        # What those two were worked out for.
        self.statistics: SpatialStatistics | None = None
        self.targets: Floats = np.zeros(len(model.gains))

    def _point_beams(self, sector: int, served: SpatialStatistics) -> None:
        hears = self.model.sector_paths.paths[:, 1:] == sector
        if len(served.direct_rays) and hears.any():
            beam = mean_beam(served)
            beams = np.linalg.cholesky(beam + FLOOR * np.eye(len(beam)))
            beam_gains = self.model.cross_beam_gains(np.flatnonzero(hears), beams)
            self.beam_gains[hears.any(axis=1), sector] = beam_gains

    def loads(self, statistics: SpatialStatistics, targets: Floats) -> SectorLoads:
        """For the channel's present statistics, and these SINR targets (N,)."""
        if statistics is not self.statistics:
            self.statistics = statistics
            self.targets = np.zeros(len(targets))
            self.powers[:] = 0.0
            self.beam_gains[:] = 1.0
        sectors = self.model.sector_paths.paths[:, 0]
        for sector in np.unique(sectors[(targets > 0) != (self.targets > 0)]):
            requesting = np.flatnonzero((sectors == sector) & (targets > 0))
            self._point_beams(sector, statistics.of(requesting))
        for sector in np.unique(sectors[targets != self.targets]):
            members = np.flatnonzero(sectors == sector)
            gains = self.model.gains[members] / self.noise
            self.powers[members] = least_powers(
                statistics.of(members), gains, targets[members], self.budget, TOLERANCE
            )
        self.targets = targets
        return SectorLoads(self.powers, self.beam_gains)
