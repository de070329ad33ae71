"""What the N receivers of an array request: a rate or nothing, one of several levels, or any rate.

A request goes to the policy as SINRs. Where there is a choice of rate, it is made afterwards, from
the SINR that the transmitter predicts for the policy's beams. So it is made alike for every policy.
"""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from hetnet_sim.kernels.bare import Bare
from hetnet_sim.kernels.rates.rate_levels import RateLevels
from hetnet_sim.kernels.rates.rate_table import TARGET_SLACK
from hetnet_sim.kernels.rates.water_filling import RateBounds
from hetnet_sim.kernels.scheduler.requests import (
    Requested,
    fill_elastic,
    fill_levels,
    lacking_levels,
    lacking_rates,
    scale_levels,
    select_rates,
    sum_ranked_users,
    usable_rates,
)
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.units import Bools, Floats, Ints

NO_LEVELS = np.empty((0, 0))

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
        self.is_for_nothing = not np.count_nonzero(rates)

    def to_sinr(self, margin: Margin) -> SinrRequest:
        factor = margin * self.alive
        if isinstance(factor, float) and factor == 1.0:
            return SinrRequest(self.targets)
        return SinrRequest(self.targets * factor)

    def level_sinrs(self, sinr_request: SinrRequest) -> Floats:
        """(N, levels) for `Slot.ladders`."""
        return sinr_request.targets[:, None]

    def rates_at(self, sinr: Floats) -> Floats:
        """(N,) the rates that would be sent at these SINRs, where 0 is no service."""
        return self.rates * (sinr > 0)


class DivisibleRequest(RateRequest):
    """A part of the rate will do. Arrays are (N,), and `bare` holds them for the kernels.

    A sub-band that is 1 / K of the band carries 1 / K of what the band would at the same SINR. So
    the request for a sub-band is written as one for the whole band, at K times the rate.
    """

    is_divisible = True
    alive = True
    is_for_nothing = False  # known only where any rate will do

    def __init__(self, table: RateTable, count: int, level_rates: Floats, sinr: Floats) -> None:
        """A subclass fills in the arrays."""
        self.table = table
        self.rates = np.empty(count)
        self.targets = np.empty(count)
        self.bare: Bare = (
            table.bare_curve, table.hertz, self.rates, self.targets, level_rates, sinr,
        )  # fmt: skip

    @property
    def arrays(self) -> Requested:
        """`bare` with its names."""
        return Requested(self.table.curve, *self.bare[1:])

    def suggest_targets(self, sinr_request: SinrRequest, planned: Floats) -> Floats:
        """Targets near a plan's SINRs, for a policy that can only say yes or no to each."""
        raise NotImplementedError

    def only(self, receivers: Bools) -> Self:
        """The request of these receivers, and nothing for the others."""
        raise NotImplementedError

    def rest_in(
        self, granted: Floats, subbands: int, left: int, link_bps: Floats
    ) -> "DivisibleRequest | None":
        """The request for the next of the sub-bands, after the rates `granted`; None for nothing.

        A level may span sub-bands, so any part of it will do until the last. But no level is begun
        that the link could not finish in those that are `left`, at its single-link `link_bps`.
        """
        lacking = np.empty(len(granted))
        if lacking_rates(self.bare, granted, link_bps, left / subbands, 1 / subbands, lacking):
            return ElasticRequest(self.table, lacking)
        return None

    def for_one_of(self, subbands: int) -> "DivisibleRequest":
        """The request for a sub-band that must carry all of it."""
        raise NotImplementedError

    def usable(self, granted: Floats) -> Floats:
        """The most of the rates `granted` that the receivers have a use for."""
        rates = np.empty(len(granted))
        usable_rates(self.bare, granted, granted, rates)
        return rates

    def rates_at(self, sinr: Floats) -> Floats:
        rates = np.empty(len(sinr))
        select_rates(self.bare, np.where(sinr > 0, sinr, -1.0), rates)
        return rates


@lru_cache(64)
def constant(count: int, value: float) -> Floats:
    """(count,) shared between slots, so never to be changed."""
    return np.full(count, value)


def as_margins(margin: Margin, count: int) -> Floats:
    """(count,) never to be changed."""
    return margin if isinstance(margin, np.ndarray) else constant(count, margin)


@lru_cache(64)
def _unscaled_bounds(table: RateTable, count: int) -> tuple[Floats, Floats, Floats]:
    """The floors, gaps and weights (count,) of `RateBounds`, never to be changed."""
    return np.full(count, table.floor_sinr), np.full(count, table.curve.gap), np.ones(count)


class ElasticRequest(DivisibleRequest):
    """Any rate up to a cap."""

    def __init__(self, table: RateTable, rates: Floats) -> None:
        super().__init__(table, len(rates), NO_LEVELS, NO_LEVELS)
        self.is_for_nothing = not fill_elastic(self.bare, rates)

    def to_sinr(self, margin: Margin) -> SinrRequest:
        caps = self.targets
        floors, gaps, ones = _unscaled_bounds(self.table, len(caps))
        if isinstance(margin, np.ndarray) or margin != 1.0:
            caps = caps * margin
            floors = floors * margin
            gaps = gaps * margin
        return SinrRequest(caps, None, RateBounds(caps, floors, gaps, ones))

    def suggest_targets(self, sinr_request: SinrRequest, planned: Floats) -> Floats:
        least = planned[planned > 0].min() if planned.any() else 1.0
        return np.minimum(sinr_request.targets, np.maximum(planned, least))

    def only(self, receivers: Bools) -> Self:
        return type(self)(self.table, self.rates * receivers)

    def for_one_of(self, subbands: int) -> "ElasticRequest":
        return ElasticRequest(self.table, self.rates * subbands)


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
        self.sinr = np.empty(level_rates.shape)
        super().__init__(table, len(level_rates), level_rates, self.sinr)
        self.top_levels: Ints = np.empty(len(level_rates), np.int64)
        fill_levels(self.bare, self.top_levels)

    @classmethod
    def of_users(
        cls, table: RateTable, serving: Ints, ranks: Ints, user_rates: Floats, saps: int
    ) -> Self:
        """Level k of a SAP is for its users of `ranks` (U,) 1 to k. Rank 0 leaves a user out."""
        level_rates = np.zeros((saps, max(ranks[ranks.argmax()], 1) + 1))
        sum_ranked_users(serving, ranks, user_rates, level_rates)
        return cls(table, level_rates)

    @classmethod
    def single(cls, table: RateTable, rates: Floats) -> Self:
        """Each receiver's rate (N,) or nothing."""
        level_rates = np.zeros((len(rates), 2))
        level_rates[:, 1] = rates
        return cls(table, level_rates)

    def to_sinr(self, margin: Margin) -> SinrRequest:
        count = len(self.rates)
        levels = RateLevels(np.empty(self.sinr.shape), np.empty(self.sinr.shape), self.top_levels)
        targets = np.empty(count)
        scale_levels(
            self.sinr, self.level_values, as_margins(margin, count), self.table.hertz,
            levels.sinr, levels.utility, targets,
        )  # fmt: skip
        return SinrRequest(targets, levels)

    def level_sinrs(self, sinr_request: SinrRequest) -> Floats:
        assert sinr_request.levels is not None
        return sinr_request.levels.sinr[:, 1:]

    def suggest_targets(self, sinr_request: SinrRequest, planned: Floats) -> Floats:
        sinr = self.level_sinrs(sinr_request)
        levels = np.maximum((sinr <= planned[:, None] * TARGET_SLACK).sum(axis=1), 1)
        return sinr[np.arange(len(levels)), levels - 1]

    def only(self, receivers: Bools) -> Self:
        kept = receivers[:, None]
        return type(self)(self.table, self.level_rates * kept, self.level_values * kept)

    def up_to(self, rates: Floats) -> Self:
        """Without the levels above these rates (N,), each of which is one of its levels."""
        kept = self.level_rates <= rates[:, None]
        return type(self)(
            self.table,
            np.maximum.accumulate(self.level_rates * kept, axis=1),
            np.maximum.accumulate(self.level_values * kept, axis=1),
        )

    def for_one_of(self, subbands: int) -> "LevelRequest":
        return LevelRequest(self.table, self.level_rates * subbands)

    def rest_in(
        self, granted: Floats, subbands: int, left: int, link_bps: Floats
    ) -> DivisibleRequest | None:
        """In the last sub-band only whole levels will do. One that is begun costs less."""
        if left > 1:
            return super().rest_in(granted, subbands, left, link_bps)
        lacking = np.empty(self.level_rates.shape)
        values = np.empty(self.level_rates.shape)
        if lacking_levels(self.level_rates, granted, 1 / subbands, lacking, values):
            return LevelRequest(self.table, lacking, values)
        return None
