"""What the N receivers of an array request: a rate or nothing, one of several levels, or any rate.

A request goes to the policy as SINRs. Where there is a choice of rate, it is made here, from the
SINR that the transmitter predicts for the policy's beams. So it is made alike for every policy.
"""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from hetnet_sim.kernels.rates.rate_levels import RateLevels
from hetnet_sim.kernels.rates.rate_table import TARGET_SLACK, RateChoice, choose_rates
from hetnet_sim.kernels.rates.water_filling import RateBounds
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.units import Bools, Floats, Ints

LARGEST_EFFICIENCY = 100.0  # bit/s/Hz; the cap of a receiver that takes all that it can get
WHOLE = 1 - 1e-9  # a sum of parts that is this share of a rate is that rate, but for rounding

Margin = Floats | float  # a factor on each SINR target


class SinrRequest(NamedTuple):
    """A request as a policy is given it, with the margin. See `PolicyInput`."""

    targets: Floats  # (N,) for all that is requested
    levels: RateLevels | None = None
    bounds: RateBounds | None = None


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
    """A part of the rate will do. Arrays are (N,).

    A sub-band that is 1 / K of the band carries 1 / K of what the band would at the same SINR. So
    the request for a sub-band is written as one for the whole band, at K times the rate.
    """

    is_divisible = True

    @property
    def first_targets(self) -> Floats:
        """The SINRs that serve one user in full."""
        return self.targets

    def select_rates(self, predicted: Floats, admitted: Bools) -> RateChoice:
        """The highest rates that the predicted SINRs carry. A link with none keeps its target."""
        raise NotImplementedError

    def suggest_targets(self, sinr_request: SinrRequest, planned: Floats) -> Floats:
        """Targets near a plan's SINRs, for a policy that can only say yes or no to each."""
        raise NotImplementedError

    def only(self, receivers: Bools) -> Self:
        """The request of these receivers, and nothing for the others."""
        raise NotImplementedError

    def rest_in(self, share: float, granted: Floats) -> "DivisibleRequest":
        """The request for the last part of the band, this `share`, after the rates `granted`."""
        raise NotImplementedError

    def usable(self, granted: Floats) -> Floats:
        """The most of the rates `granted` that the receivers have a use for."""
        raise NotImplementedError

    def rates_at(self, sinr: Floats) -> Floats:
        return self.select_rates(sinr, sinr > 0).rates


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
        floors = _constant(len(caps), self.table.floor_sinr)
        gaps = _constant(len(caps), self.table.curve.gap)
        if isinstance(margin, np.ndarray) or margin != 1.0:
            floors = floors * margin
            gaps = gaps * margin
        return SinrRequest(caps, None, RateBounds(caps, floors, gaps, _constant(len(caps), 1.0)))

    def suggest_targets(self, sinr_request: SinrRequest, planned: Floats) -> Floats:
        least = planned[planned > 0].min() if planned.any() else 1.0
        return np.minimum(sinr_request.targets, np.maximum(planned, least))

    def select_rates(self, predicted: Floats, admitted: Bools) -> RateChoice:
        """A link that can carry no rate sends no block, and so loses none."""
        table = self.table
        return choose_rates(
            table.curve, table.hertz, self.rates, self.targets, predicted * admitted
        )

    def only(self, receivers: Bools) -> Self:
        return type(self)(self.table, self.rates * receivers)

    def rest_in(self, share: float, granted: Floats) -> "ElasticRequest":
        return elastic_rest(self.table, self.rates, granted, share)

    def usable(self, granted: Floats) -> Floats:
        return np.where(granted >= self.rates * WHOLE, self.rates, granted)


def elastic_rest(table: RateTable, goals: Floats, granted: Floats, share: float) -> ElasticRequest:
    """The request for a sub-band of this `share`, for any part of what `goals` (N,) still lack."""
    return ElasticRequest(table, (goals - granted) * (granted < goals * WHOLE) / share)


class LevelRequest(DivisibleRequest):
    """For `per-user` service: one of several rates, each the sum over some of a SAP's users."""

    def __init__(
        self, table: RateTable, level_rates: Floats, level_values: Floats | None = None
    ) -> None:
        """
        Args:
            level_rates: (N, 1 + levels) rising from 0. A row with fewer levels repeats its top.
            level_values: the bit/s that each level brings the users, where that is not its rate.
        """
        self.level_rates = level_rates
        self.level_values = level_rates if level_values is None else level_values
        self.top_levels = (level_rates[:, 1:] > level_rates[:, :-1]).sum(axis=1)
        self.sinr = table.sinr_for(level_rates.ravel()).reshape(level_rates.shape)
        super().__init__(table, level_rates[:, -1].copy())

    @property
    def first_targets(self) -> Floats:
        return self.sinr[:, 1]

    @classmethod
    def of_users(
        cls, table: RateTable, serving: Ints, ranks: Ints, user_rates: Floats, saps: int
    ) -> Self:
        """Level k of a SAP is for its users of `ranks` (U,) 1 to k. Rank 0 leaves a user out."""
        steps = np.zeros((saps, max(ranks.max(), 1) + 1))
        steps[serving, ranks] = user_rates * (ranks > 0)
        return cls(table, steps.cumsum(axis=1))

    @classmethod
    def single(cls, table: RateTable, rates: Floats) -> Self:
        """Each receiver's rate (N,) or nothing."""
        level_rates = np.zeros((len(rates), 2))
        level_rates[:, 1] = rates
        return cls(table, level_rates)

    def to_sinr(self, margin: Margin) -> SinrRequest:
        sinr = self.sinr * np.reshape(margin, (-1, 1))
        utility = self.level_values / self.table.hertz
        return SinrRequest(sinr[:, -1].copy(), RateLevels(sinr, utility, self.top_levels))

    def level_sinrs(self, sinr_request: SinrRequest) -> Floats:
        assert sinr_request.levels is not None
        return sinr_request.levels.sinr[:, 1:]

    def suggest_targets(self, sinr_request: SinrRequest, planned: Floats) -> Floats:
        sinr = self.level_sinrs(sinr_request)
        levels = np.maximum((sinr <= planned[:, None] * TARGET_SLACK).sum(axis=1), 1)
        return sinr[np.arange(len(levels)), levels - 1]

    def select_rates(self, predicted: Floats, admitted: Bools) -> RateChoice:
        """A link that was admitted and reaches no level is sent the first, and will miss it."""
        reached = (self.sinr[:, 1:] <= predicted[:, None] * TARGET_SLACK).sum(axis=1)
        links = np.arange(len(reached))
        levels = np.where(admitted, np.maximum(reached, 1), -1)  # the last column is the top
        return RateChoice(self.level_rates[links, levels] * admitted, self.sinr[links, levels])

    def only(self, receivers: Bools) -> Self:
        kept = receivers[:, None]
        return type(self)(self.table, self.level_rates * kept, self.level_values * kept)

    def _levels_within(self, rates: Floats) -> Ints:
        return (self.level_rates[:, 1:] * WHOLE <= rates[:, None]).sum(axis=1)

    def usable(self, granted: Floats) -> Floats:
        return self.level_rates[np.arange(len(granted)), self._levels_within(granted)]

    def rest_in(self, share: float, granted: Floats) -> "LevelRequest":
        """Only whole levels will do now. A level that is begun costs less, for the same value."""
        last = self.level_rates.shape[1] - 1
        levels = np.minimum(self._levels_within(granted)[:, None] + np.arange(last + 1), last)
        rates = np.take_along_axis(self.level_rates, levels, axis=1)
        values = rates - rates[:, :1]
        lacking = (rates - granted[:, None]) * (values > 0)
        return LevelRequest(self.table, lacking / share, values / share)
