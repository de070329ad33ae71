"""The interference that hubs and relays expect of each other."""

import numpy as np

from hetnet_sim.engine.mac.interference import Forecast, InterCellInterference
from hetnet_sim.engine.mac.requests import DivisibleRequest, Margin, RateRequest
from hetnet_sim.engine.relays.channel import TreeChannelState
from hetnet_sim.units import Ints


class PhasedInterference(InterCellInterference):
    """The standing request is for all links, but each sends only with those of its own depth."""

    channel: TreeChannelState

    def __init__(
        self, channel: TreeChannelState, noise: float, budget: float, coordinated: bool
    ) -> None:
        super().__init__(channel, noise, budget, coordinated=coordinated)

    def _own_antennas(self) -> Ints:
        return self.channel.sector_antennas[self.channel.sectors]

    def forecast(self, request: RateRequest, margin: Margin, budget: float) -> Forecast:
        is_standing = self.standing is not None and request is self.standing.request
        if not (is_standing and isinstance(request, DivisibleRequest)):
            return super().forecast(request, margin, budget)
        trees = self.channel.trees
        interference = np.zeros(len(trees.hops))
        for depth in range(1, trees.depth + 1):
            links = trees.hops == depth
            in_phase = super().forecast(request.only(links), margin, budget)
            interference[links] = in_phase.interference[links]
        return Forecast(interference, saturated=False)
