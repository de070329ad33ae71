"""What an array's receivers ask for: a rate or nothing, a rung of a ladder, or any rate to a cap.

An ask is put to the policy as SINRs. Where there is a choice of rate, the choice is made here, from
the SINR that the transmitter predicts for the policy's beams, and so alike for every policy.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.rates.rate_levels import RateLevels
from hetnet_sim.kernels.rates.rate_table import TARGET_SLACK, choose_rates
from hetnet_sim.kernels.rates.water_filling import RateBounds
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.units import Bools, Floats, Ints

MOST_EFFICIENCY = 100.0  # bit/s/Hz; the cap of a receiver that takes all that it can get


class Question(NamedTuple):
    """As in `PolicyInput`, with the margin."""

    targets: Floats
    rungs: RateLevels | None = None
    wants: RateBounds | None = None


class Ask:
    """A rate or nothing. The policy is not asked to serve the unreachable."""

    adaptive = False

    def __init__(self, table: RateTable, rates: Floats, reachable: Bools | bool = True) -> None:
        self.table, self.rates, self.reachable = table, rates, reachable
        self.targets = table.sinr_for(rates)

    def pose(self, margin: Floats | float) -> Question:
        return Question(self.targets * (margin * self.reachable))

    def ladders(self, question: Question) -> Floats:
        return question.targets[:, None]

    def suggest(self, question: Question, planned: Floats) -> Floats:
        """Targets near a plan's SINRs, for a policy that can only say yes or no to each."""
        raise NotImplementedError

    def rates_behind(self, sinr: Floats) -> Floats:
        return self.answer(sinr, sinr > 0)[0]

    def answer(self, predicted: Floats, admitted: Bools) -> tuple[Floats, Floats, Bools]:
        """The rates, the SINRs that they need, and who counts as admitted."""
        raise NotImplementedError


class LadderAsk(Ask):
    adaptive = True

    def __init__(
        self, table: RateTable, serving: Ints, places: Ints, rates: Floats, size: int
    ) -> None:
        """Rung k of a SAP is the sum of the rates of its users in places 1 to k."""
        steps = np.zeros((size, max(places.max(), 1) + 1))
        steps[serving, places] = rates * (places > 0)
        self.steps, self.tops = steps.cumsum(axis=1), np.count_nonzero(steps, axis=1)
        self.sinr = table.sinr_for(self.steps.ravel()).reshape(steps.shape)
        super().__init__(table, self.steps[:, -1].copy())

    def pose(self, margin: Floats | float) -> Question:
        sinr = self.sinr * np.reshape(margin, (-1, 1))
        return Question(
            sinr[:, -1].copy(), RateLevels(sinr, self.steps / self.table.hertz, self.tops)
        )

    def ladders(self, question: Question) -> Floats:
        assert question.rungs is not None
        return question.rungs.sinr[:, 1:]

    def suggest(self, question: Question, planned: Floats) -> Floats:
        ladders = self.ladders(question)
        rungs = np.maximum((ladders <= planned[:, None] * TARGET_SLACK).sum(axis=1), 1)
        return ladders[np.arange(len(rungs)), rungs - 1]

    def answer(self, predicted: Floats, admitted: Bools) -> tuple[Floats, Floats, Bools]:
        """A link that was admitted and reaches no rung misses the first."""
        met = (self.sinr[:, 1:] <= predicted[:, None] * TARGET_SLACK).sum(axis=1)
        at = (np.arange(len(met)), np.where(admitted, np.maximum(met, 1), -1))
        return self.steps[at] * admitted, (self.sinr[at]), admitted


@lru_cache(64)
def _filled(count: int, *values: float) -> list[Floats]:
    return [np.full(count, value) for value in values]


class ElasticAsk(Ask):
    adaptive = True

    def __init__(self, table: RateTable, rates: Floats) -> None:
        super().__init__(
            table, np.minimum(rates, min(table.top_bps, MOST_EFFICIENCY * table.hertz))
        )

    def pose(self, margin: Floats | float) -> Question:
        caps, table = self.targets * margin, self.table
        floors, gaps, ones = _filled(len(caps), table.least_sinr, table.curve.gap, 1.0)
        if isinstance(margin, np.ndarray) or margin != 1.0:
            floors, gaps = floors * margin, gaps * margin
        return Question(caps, None, RateBounds(caps, floors, gaps, ones))

    def suggest(self, question: Question, planned: Floats) -> Floats:
        least = planned[planned > 0].min() if planned.any() else 1.0
        return np.minimum(question.targets, np.maximum(planned, least))

    def answer(self, predicted: Floats, admitted: Bools) -> tuple[Floats, Floats, Bools]:
        """A link that can carry no rate sends no block, and so loses none."""
        curve, hertz = self.table.curve, self.table.hertz
        rates, targets = choose_rates(curve, hertz, self.rates, self.targets, predicted * admitted)
        return rates, targets, rates > 0
