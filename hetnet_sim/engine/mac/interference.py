"""The inter-cell interference that each sector expects, and counts as noise when it decides."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.engine.mac.beam_forecast import BeamForecast
from hetnet_sim.engine.mac.requests import Margin, RateRequest
from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.radio.array_channel import ArrayChannel
from hetnet_sim.units import Floats, Ints, from_db

# A sector keeps its forecast, and so its plan, until noise and interference move by this much.
DRIFT = from_db(0.5)
MOST_STEPS = 300
SETTLED = 1e-3


def expected_powers(
    cross_gains: Floats, sectors: Ints, alone: Floats, loads: Floats, budget: float
) -> Floats:
    """Each sector's power in the large-system limit: the least for all its links, or its budget.

        P_b = min(budget, Σ_i alone_i (1 + Σ_c cross_gains_ic P_c) / (1 − Σ_i loads_i))

    The sums over i run over the links of sector b.

    Args:
        cross_gains: (N, sectors) from the other sectors, over the noise; 0 from a link's own.
        sectors: (N,) each link's own.
        alone: (N,) the watts that a link needs against noise, with the array to itself.
        loads: (N,) the share of the array that it takes, γ / (1 + γ) / M.
    """
    own = sectors == np.arange(cross_gains.shape[1])[:, None]
    spare_share = np.maximum(1 - own @ loads, 1e-30)
    against_noise = own @ alone / spare_share
    coupling = (own * alone) @ cross_gains / spare_share[:, None]
    powers = budget * (against_noise > 0)
    for _ in range(MOST_STEPS):  # from above, so that stopping early errs on the safe side
        before = powers
        powers = np.minimum(against_noise + coupling @ powers, budget)
        if (powers >= before * (1 - SETTLED)).all():
            break
    return powers


class _Load(NamedTuple):
    request: RateRequest
    margin: float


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

    def _reachable_sinr(self) -> Floats:
        """(N,) with the array and the budget to one link."""
        return self.channel.antennas * self.channel.model.gains * self.budget / self.noise

    def _targets(self, request: RateRequest, margin: Margin) -> Floats:
        """A link that asks too much takes all that there is if a part will do, and else nothing."""
        targets = request.targets * (margin * request.alive)
        reachable = self._reachable_sinr()
        return np.where(targets > reachable, reachable * request.is_divisible, targets)

    def forecast(self, request: RateRequest, margin: Margin) -> Floats:
        """(N,) the interference over the noise, if every sector served this request."""
        channel = self.channel
        targets = self._targets(request, margin)
        reachable = self._reachable_sinr()
        alone = np.zeros_like(reachable)
        np.divide(targets * self.budget, reachable, out=alone, where=targets > 0)
        loads = targets / (1 + targets) / channel.antennas

        cross_gains = channel.model.all_gains / self.noise
        cross_gains[np.arange(channel.receivers), channel.sectors] = 0.0
        statistics = channel.model.statistics if self.beams else None
        if self.beams and statistics is not None:
            standing = self.standing
            if self.coordinated and standing and request is not standing.request:
                # Following each sub-band would take longer than the slot, and coordinated sectors
                # correct their powers afterwards. So only the standing request's beams are used.
                standing_targets = self._targets(standing.request, standing.margin)
                planned = self.beams.loads(statistics, standing_targets)
            else:
                planned = self.beams.loads(statistics, targets)
                alone = np.minimum(planned.powers, self.budget)  # which allow for the other links
                loads = np.zeros_like(loads)
            cross_gains *= planned.beam_gains
        powers = expected_powers(cross_gains, channel.sectors, alone, loads, self.budget)
        return cross_gains @ powers

    def _update(self, load: _Load) -> None:
        """Only the sectors in which some receiver's forecast has drifted take up the new one."""
        fresh = self.forecast(load.request, load.margin)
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
