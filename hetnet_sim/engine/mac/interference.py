"""The inter-cell interference that each sector expects, and counts as noise when it decides."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.engine.mac.beam_forecast import BeamForecast
from hetnet_sim.engine.mac.requests import LevelRequest, Margin, RateRequest
from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.kernels.bare import bare
from hetnet_sim.kernels.scheduler.forecast import LinkLoads, expected_interference, fill_link_loads
from hetnet_sim.radio.array_channel import ArrayChannel
from hetnet_sim.units import Floats, Ints, from_db

# A sector keeps its forecast, and so its plan, until noise and interference move by this much.
DRIFT = from_db(0.5)
TINY = 1e-200  # stands for an SINR of 0 in a division


class Forecast(NamedTuple):
    interference: Floats  # (N,) over the noise
    saturated: bool  # whether some sector is expected to spend its whole budget


class _Load(NamedTuple):
    request: RateRequest
    margin: float


class _Needs(NamedTuple):
    """Of N links on their own. See `fill_link_loads`."""

    targets: Floats
    alone: Floats
    loads: Floats


class InterCellInterference:
    """A forecast from large-scale gains and the standing demand. It is 0 for a lone sector."""

    state_fields = ("expected", "attached")

    def __init__(
        self,
        channel: ChannelState,
        noise: float,
        budget: float,
        uses_directions: bool = False,
        coordinated: bool = False,
    ) -> None:
        """With `uses_directions`, it follows the links' covariances and direct rays, if any."""
        self.channel = channel
        self.noise = noise
        self.budget = budget
        self.expected: Floats = np.zeros(channel.receivers)  # interference over noise
        self.attached: Ints = np.full(channel.receivers, -1)  # the sectors that it was made for
        self.new_load: _Load | None = None
        self.standing: _Load | None = None
        self.coordinated = coordinated
        self.cross_gains: Floats = np.empty((0, 0))  # (N, sectors); see `expected_interference`
        self.cross_gains_of: Floats | None = None  # the `all_gains` that they follow from
        self.array_gains: Floats = np.empty(0)  # (N,) the SNR of a lone beam, for each watt
        self.array_gains_of: Floats | None = None  # the `gains` that they follow from
        self.beams: BeamForecast | None = None
        if uses_directions and isinstance(channel.model, ArrayChannel):
            self.beams = BeamForecast(channel.model, noise, budget)

    def on_change(self, standing: RateRequest, margin: float) -> None:
        """The demand or the gains have changed. The forecast follows when it is next used."""
        self.standing = _Load(standing, margin)
        self.new_load = self.standing

    def reset(self) -> None:
        """Take up the next forecast, however little it differs."""
        self.attached = np.full(len(self.attached), -1)

    def _own_antennas(self) -> Ints | int:
        """(N,) of each link's array."""
        return self.channel.antennas

    def _reachable_sinr(self, budget: float) -> Floats:
        """(N,) with the array and this budget to one link."""
        gains = self.channel.model.gains
        if self.array_gains_of is not gains:
            self.array_gains_of = gains
            self.array_gains = self._own_antennas() * gains / self.noise
        return self.array_gains * budget

    def _needs(self, request: RateRequest, margin: Margin, budget: float) -> _Needs:
        targets = request.targets * (margin * request.alive)
        needs = _Needs(targets, np.empty(len(targets)), np.empty(len(targets)))
        fill_link_loads(
            targets, self._reachable_sinr(budget), request.is_divisible, self.channel.antennas,
            budget, needs.alone, needs.loads,
        )  # fmt: skip
        return needs

    def _mean_cross_gains(self) -> Floats:
        channel = self.channel
        if self.cross_gains_of is not channel.model.all_gains:
            self.cross_gains_of = channel.model.all_gains
            self.cross_gains = np.ascontiguousarray(channel.model.all_gains / self.noise)
            self.cross_gains[np.arange(channel.receivers), channel.sectors] = 0.0
        return self.cross_gains

    def forecast(self, request: RateRequest, margin: Margin, budget: float) -> Forecast:
        """What to expect if every sector served this request within this budget."""
        channel = self.channel
        targets, alone, loads = self._needs(request, margin, budget)
        cross_gains = self._mean_cross_gains()
        statistics = channel.model.statistics if self.beams else None
        if self.beams and statistics is not None:
            standing = self.standing
            if self.coordinated and standing and request is not standing.request:
                # Following each sub-band would take longer than the slot, and coordinated sectors
                # correct their powers afterwards. So only the standing request's beams are used.
                needs = self._needs(standing.request, standing.margin, self.budget)
                planned = self.beams.loads(statistics, needs.targets)
            else:
                planned = self.beams.loads(statistics, targets)
                alone = np.minimum(planned.powers, budget)  # which allow for the other links
                loads = np.zeros_like(loads)
            cross_gains = cross_gains * planned.beam_gains
        interference = np.empty(len(targets))
        least_alone = np.empty(0)
        if isinstance(request, LevelRequest):
            reachable = np.maximum(self._reachable_sinr(budget), TINY)
            least_alone = request.sinr[:, 1] * margin * budget / reachable
        links = LinkLoads(channel.sectors, alone, loads, least_alone)
        saturated = expected_interference(cross_gains, bare(links), budget, interference)
        return Forecast(interference, saturated)

    def _update(self, load: _Load) -> None:
        """Only the sectors in which some receiver's forecast has drifted take up the new one."""
        fresh = self.forecast(load.request, load.margin, self.budget).interference
        sectors = self.channel.sectors
        ratios = (1 + fresh) / (1 + self.expected)
        moved = (np.maximum(ratios, 1 / ratios) > DRIFT) | (sectors != self.attached)
        self.expected = np.where(np.isin(sectors, sectors[moved]), fresh, self.expected)
        self.attached = sectors.copy()

    def counted_as_noise(self, gain_backoff: Floats | None) -> Floats | None:
        """(N,) the gain back-off b, lowered to 1 / (1 / b + interference / noise); None for 1."""
        if not self.channel.interferers:
            return gain_backoff
        if self.new_load:
            self._update(self.new_load)
            self.new_load = None
        return 1 / ((1 if gain_backoff is None else 1 / gain_backoff) + self.expected)
