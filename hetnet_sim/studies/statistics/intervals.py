"""Estimates with 95% confidence intervals, from independent units: drops, or batches of one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from hetnet_sim.units import Floats

RESAMPLES = 400


class Estimate(NamedTuple):
    """The standard error is the norm of `deviations`.

    Estimates made in the same way from the same units can be subtracted, which pairs them.
    """

    value: float
    deviations: Floats
    units: int
    draws: Floats | None = None  # of a bootstrap; else there is a deviation for each unit

    @property
    def half_width(self) -> float:
        """Half of Student's 95% confidence interval; NaN with fewer than two units."""
        if self.units < 2:
            return np.nan
        return float(stdtrit(self.units - 1, 0.975) * np.linalg.norm(self.deviations))

    @property
    def spread(self) -> float:
        """The standard deviation of one unit."""
        return float(np.linalg.norm(self.deviations) * np.sqrt(self.units))

    def _skew_shift(self) -> float:
        """Twice the Cornish–Fisher term of Student's statistic: a sample understates its skew."""
        error = float(np.linalg.norm(self.deviations))
        skewness = -np.sum((self.deviations / error) ** 3) * np.sqrt(self.units)
        quantile = self.half_width / error
        return float(error * skewness * (2 * quantile**2 + 1) / (3 * np.sqrt(self.units)))

    def ends(self, skewed: bool = False) -> tuple[float, float]:
        """Student's interval; if `skewed`, made longer on the side of the long tail.

        A percentile can sit at a cliff, so its interval also spans the middle of the draws.
        """
        low = self.value - self.half_width
        high = self.value + self.half_width
        if not self.half_width > 0:
            return low, high
        if self.draws is None:
            shift = self._skew_shift() if skewed else 0.0
            return low + min(shift, 0), high + max(shift, 0)
        tail = ndtr(-stdtrit(self.units - 1, 0.975) * np.sqrt(self.units / (self.units - 1)))
        least, most = np.quantile(self.draws, [tail, 1 - tail])
        return min(low, float(least)), max(high, float(most))

    def minus(self, other: "Estimate") -> "Estimate":
        """The paired difference from an estimate over the same units."""
        draws = None if self.draws is None or other.draws is None else self.draws - other.draws
        deviations = self.deviations - other.deviations
        return Estimate(self.value - other.value, deviations, self.units, draws)


def welch_half_width(one: Estimate, other: Estimate) -> float:
    """Of the difference between estimates from independent units."""
    variances = np.array([np.sum(each.deviations**2) for each in (one, other)])
    if not (total := variances.sum()) > 0:
        return float(total)
    freedom = 1 / np.sum((variances / total) ** 2 / [one.units - 1, other.units - 1])
    return float(stdtrit(freedom, 0.975) * np.sqrt(total))


def divide(top: Floats | float, bottom: Floats | float) -> Floats:
    """NaN, which is shown as undefined, where the denominator is zero."""
    return top / np.where(np.equal(bottom, 0), np.nan, bottom)


def jackknife(statistic: Callable[[Floats], Floats], samples: Floats) -> Estimate:
    """For a smooth function of the column sums of `samples` (units, columns).

    `statistic` maps an array (..., columns) to (...). For a mean this is Student's interval.
    """
    units = len(samples)
    whole = samples.sum(axis=0)
    left_out = statistic(whole - samples)
    deviations = (left_out - left_out.mean()) * np.sqrt((units - 1) / units)
    return Estimate(float(statistic(whole)), deviations, units)


def ratio(top: Floats, bottom: Floats) -> Estimate:
    """Σ top / Σ bottom."""
    return jackknife(
        lambda sums: divide(sums[..., 0], sums[..., 1]), np.column_stack([top, bottom])
    )


def mean(values: Floats) -> Estimate:
    """The mean of one value from each unit."""
    return ratio(values, np.ones(len(values)))


def bootstrap(statistic: Callable[[np.ndarray], float], units: int) -> Estimate:
    """For quantiles, where the jackknife fails. `statistic` takes the units drawn."""
    rng = np.random.default_rng(0)
    draws = np.array([statistic(rng.integers(units, size=units)) for _ in range(RESAMPLES)])
    scale = np.sqrt(units / max(units - 1, 1) / (RESAMPLES - 1))
    return Estimate(statistic(np.arange(units)), (draws - draws.mean()) * scale, units, draws)
