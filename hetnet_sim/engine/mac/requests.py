"""What the N receivers of an array request: a rate or nothing, one of several levels, or any rate.

A request goes to the policy as SINRs. Where there is a choice of rate, it is made here, from the
SINR that the transmitter predicts for the policy's beams. So it is made alike for every policy.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.rates.rate_levels import RateLevels
from hetnet_sim.kernels.rates.rate_table import TARGET_SLACK, choose_rates
from hetnet_sim.kernels.rates.water_filling import RateBounds
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.units import Bools, Floats, Ints

LARGEST_EFFICIENCY = 100.0  # bit/s/Hz; the cap of a receiver that takes all that it can get

Margin = Floats | float  # a factor on each SINR target


class SinrRequest(NamedTuple):
    """A request as a policy is given it, with the margin. See `PolicyInput`."""

    targets: Floats  # (N,) for all that is requested
    levels: RateLevels | None = None
    bounds: RateBounds | None = None


class SelectedRates(NamedTuple):
    """Each (N,)."""

    rates: Floats  # bit/s
    targets: Floats  # the SINRs that they need
    admitted: Bools


class RateRequest:
    """A rate or nothing, as in the paper."""

    is_divisible = False  # whether a part of the rate will do

    def __init__(self, table: RateTable, rates: Floats, alive: Bools | bool = True) -> None:
        """The policy is not asked to serve a receiver that is not `alive`."""
        self.table = table
        self.rates = rates
        self.alive = alive
        self.targets = table.sinr_for(rates)

    def to_sinr(self, margin: Margin) -> SinrRequest:
        return SinrRequest(self.targets * (margin * self.alive))

    def level_sinrs(self, sinr_request: SinrRequest) -> Floats:
        """(N, levels) for `Slot.ladders`."""
        return sinr_request.targets[:, None]

    def rates_at(self, sinr: Floats) -> Floats:
        """(N,) the rates that would be sent at these SINRs, where 0 is no service."""
        return self.rates * (sinr > 0)


class DivisibleRequest(RateRequest):
    """A part of the rate will do."""

    is_divisible = True

    def select_rates(self, predicted: Floats, admitted: Bools) -> SelectedRates:
        """The highest rates that the predicted SINRs (N,) carry."""
        raise NotImplementedError

    def suggest_targets(self, sinr_request: SinrRequest, planned: Floats) -> Floats:
        """Targets near a plan's SINRs, for a policy that can only say yes or no to each."""
        raise NotImplementedError

    def rates_at(self, sinr: Floats) -> Floats:
        return self.select_rates(sinr, sinr > 0).rates


class LevelRequest(DivisibleRequest):
    """For `per-user` service: level k of a SAP is the sum of the rates of its first k users."""

    def __init__(
        self, table: RateTable, serving: Ints, ranks: Ints, user_rates: Floats, saps: int
    ) -> None:
        """`ranks` (U,) is each user's place at its SAP, from 1; a user of rank 0 is left out."""
        steps = np.zeros((saps, max(ranks.max(), 1) + 1))
        steps[serving, ranks] = user_rates * (ranks > 0)
        self.level_rates = steps.cumsum(axis=1)  # (N, 1 + levels), rising from 0
        self.top_levels = np.count_nonzero(steps, axis=1)
        self.sinr = table.sinr_for(self.level_rates.ravel()).reshape(steps.shape)
        super().__init__(table, self.level_rates[:, -1].copy())

    def to_sinr(self, margin: Margin) -> SinrRequest:
        sinr = self.sinr * np.reshape(margin, (-1, 1))
        efficiencies = self.level_rates / self.table.hertz
        return SinrRequest(sinr[:, -1].copy(), RateLevels(sinr, efficiencies, self.top_levels))

    def level_sinrs(self, sinr_request: SinrRequest) -> Floats:
        assert sinr_request.levels is not None
        return sinr_request.levels.sinr[:, 1:]

    def suggest_targets(self, sinr_request: SinrRequest, planned: Floats) -> Floats:
        sinr = self.level_sinrs(sinr_request)
        levels = np.maximum((sinr <= planned[:, None] * TARGET_SLACK).sum(axis=1), 1)
        return sinr[np.arange(len(levels)), levels - 1]

    def select_rates(self, predicted: Floats, admitted: Bools) -> SelectedRates:
        """A link that was admitted and reaches no level is sent the first, and will miss it."""
        reached = (self.sinr[:, 1:] <= predicted[:, None] * TARGET_SLACK).sum(axis=1)
        links = np.arange(len(reached))
        # A rejected link is recorded with the target of its whole request, in the last column.
        levels = np.where(admitted, np.maximum(reached, 1), -1)
        rates = self.level_rates[links, levels] * admitted
        return SelectedRates(rates, self.sinr[links, levels], admitted)


@lru_cache(64)
def _constant(count: int, value: float) -> Floats:
    """Shared between slots, so never to be changed."""
    return np.full(count, value)


class ElasticRequest(DivisibleRequest):
    """Any rate up to a cap."""

    def __init__(self, table: RateTable, rates: Floats) -> None:
        highest = min(table.top_bps, LARGEST_EFFICIENCY * table.hertz)
        super().__init__(table, np.minimum(rates, highest))

    def to_sinr(self, margin: Margin) -> SinrRequest:
        caps = self.targets * margin
        floors = _constant(len(caps), self.table.least_sinr)
        gaps = _constant(len(caps), self.table.curve.gap)
        if isinstance(margin, np.ndarray) or margin != 1.0:
            floors = floors * margin
            gaps = gaps * margin
        return SinrRequest(caps, None, RateBounds(caps, floors, gaps, _constant(len(caps), 1.0)))

    def suggest_targets(self, sinr_request: SinrRequest, planned: Floats) -> Floats:
        least = planned[planned > 0].min() if planned.any() else 1.0
        return np.minimum(sinr_request.targets, np.maximum(planned, least))

    def select_rates(self, predicted: Floats, admitted: Bools) -> SelectedRates:
        """A link that can carry no rate sends no block, and so loses none."""
        table = self.table
        chosen = choose_rates(
            table.curve, table.hertz, self.rates, self.targets, predicted * admitted
        )
        return SelectedRates(chosen.rates, chosen.targets, chosen.rates > 0)


RequestType = Callable[[RateTable, Floats], RateRequest]
