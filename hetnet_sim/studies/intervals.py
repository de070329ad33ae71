"""Estimates with 95% intervals, from independent units: drops, or the batches of one drop."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from hetnet_sim.units import Floats

RESAMPLES = 400


class Estimate(NamedTuple):
    """The standard error is the norm of `deviations`.

    Estimates made in the same way from the same units can be subtracted, which pairs them.
    """

    value: float
    deviations: Floats
    units: int

    @property
    def half_width(self) -> float:
        if self.units < 2:
            return np.nan
        return float(stdtrit(self.units - 1, 0.975) * np.linalg.norm(self.deviations))

    def minus(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, self.deviations - other.deviations, self.units)


def divide(top: Floats | float, bottom: Floats | float) -> Floats:
    """NaN, which is shown as undefined, where the denominator is zero."""
    return top / np.where(np.equal(bottom, 0), np.nan, bottom)


def jackknife(statistic: Callable[[Floats], Floats], samples: Floats) -> Estimate:
    """For a smooth function of the column sums of `samples` (units, columns).

    `statistic` maps an array (..., columns) to (...). For a mean this is Student's interval.
    """
    units, whole = len(samples), samples.sum(axis=0)
    left_out = statistic(whole - samples)
    deviations = (left_out - left_out.mean()) * np.sqrt((units - 1) / units)
    return Estimate(float(statistic(whole)), deviations, units)


def ratio(top: Floats, bottom: Floats) -> Estimate:
    """Σ top / Σ bottom."""
    return jackknife(
        lambda sums: divide(sums[..., 0], sums[..., 1]), np.column_stack([top, bottom])
    )


def mean(values: Floats) -> Estimate:
    return ratio(values, np.ones(len(values)))


def bootstrap(statistic: Callable[[np.ndarray], float], units: int) -> Estimate:
    """For quantiles, where the jackknife fails. `statistic` takes the units drawn."""
    rng = np.random.default_rng(0)
    draws = np.array([statistic(rng.integers(units, size=units)) for _ in range(RESAMPLES)])
    scale = np.sqrt(units / max(units - 1, 1) / (RESAMPLES - 1))
    return Estimate(statistic(np.arange(units)), (draws - draws.mean()) * scale, units)
