"""Turns users' arguments into the arrays that kernels take, or says what is wrong with them."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from hetnet_sim import limits
from hetnet_sim.errors import ConvergenceWarning, InputError
from hetnet_sim.kernels.arrays import first_outside
from hetnet_sim.kernels.precoding.correlated import SpatialStatistics
from hetnet_sim.kernels.precoding.links import Links, finite_links
from hetnet_sim.units import Complexes, Floats

# Far beyond anything physical, and far enough inside double precision that products stay finite.
SMALLEST = 1e-100
LARGEST = 1e100
LARGEST_SNR = 1e30
SMALLEST_TARGET = 1e-30
COVARIANCE_ROUNDING = 1e-5  # of its mean diagonal; it may come in single precision


def _numbers(name: str, value: Any, kinds: str) -> Any:
    """The value as an array, whose dtype must be of one of these NumPy kinds."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be a regular array of numbers: {error}") from error
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise InputError(f"{name} must hold {wanted}, not {array.dtype}")
    return array


def vector(
    name: str, value: Any, size: int, *, zero: bool = False, low: float = SMALLEST
) -> Floats:
    """A fresh (size,) array of positive numbers, from a scalar or a vector."""
    result = np.empty(size)
    if type(value) is float and low <= value <= LARGEST:
        result.fill(value)
        return result
    array = _numbers(name, value, "iuf")
    if array.shape not in ((), (size,)):
        raise InputError(f"{name} must be a scalar or have shape ({size},), not {array.shape}")
    result[:] = array
    bad = first_outside(result, low, LARGEST, zero)
    if bad >= 0:
        allowed = f"{'0, or ' if zero else ''}finite and between {low:g} and {LARGEST:g}"
        raise InputError(f"{name} must be {allowed} (linear, not dB); got {result[bad]}")
    return result


def scalar(name: str, value: Any) -> float:
    """One positive number."""
    if type(value) is float and SMALLEST <= value <= LARGEST:
        return value
    if np.ndim(value):
        raise InputError(f"{name} must be one number, not an array of shape {np.shape(value)}")
    return float(vector(name, value, 1)[0])


def whole(name: str, value: Any, most: int, least: int = 1) -> int:
    """A whole number from `least` to `most`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, int | np.integer)
        or not least <= value <= most
    ):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}; got {value!r}")
    return int(value)


def targets(value: Any, size: int) -> Floats:
    """Linear SINR targets (size,), where 0 means no demand."""
    return vector("sinr_targets", value, size, zero=True, low=SMALLEST_TARGET)


def matrix(name: str, value: Any, dtype: type, shape: str, most_columns: int) -> Any:
    """A fresh, contiguous, finite matrix."""
    array = _numbers(name, value, "iufc" if dtype is complex else "iuf")
    if array.ndim != 2 or array.shape[1] == 0:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    if array.shape[0] > limits.USERS or array.shape[1] > most_columns:
        most = (limits.USERS, most_columns)
        raise InputError(f"{name} has shape {array.shape}; the limit is {most}")
    result: Any = np.array(array, dtype, order="C")
    if first_outside(result.view(float).ravel(), -LARGEST, LARGEST, False) >= 0:
        where = np.argwhere(~(np.abs(result) <= LARGEST))[0].tolist()
        raise InputError(f"{name} must be finite; {name}{where} is {result[tuple(where)]}")
    return result


def unit_covariances(given: Complexes, name_of: Callable[[int], str]) -> Complexes:
    """Covariances (L, M, M), scaled to a mean diagonal of 1 and rid of negative rounding errors.

    One that is all zeros stays so. `name_of` names a link's in an error message.
    """
    antennas = given.shape[1]
    sizes = np.abs(np.einsum("lmm->lm", given)).mean(axis=1)
    given = given / np.maximum(sizes, 1e-300)[:, None, None]
    hermitian = (given + given.conj().swapaxes(1, 2)) / 2
    deficits = np.maximum(-np.linalg.eigvalsh(hermitian)[:, 0], 0.0)
    skews = np.abs(given - hermitian).max(axis=(1, 2))
    for link in np.flatnonzero(np.maximum(skews, deficits) > COVARIANCE_ROUNDING).tolist():
        raise InputError(f"{name_of(link)} is not Hermitian and positive semidefinite")
    return hermitian + deficits[:, None, None] * np.eye(antennas)


def _covariances(value: Any, antennas: int) -> Complexes:
    array = _numbers("covariances", value, "iufc")
    if array.ndim != 3 or array.shape[1:] != (antennas, antennas):
        raise InputError(
            f"covariances must have shape (links, {antennas}, {antennas}), not {array.shape}"
        )
    if not (np.abs(array) <= LARGEST).all():
        raise InputError("covariances must be finite")
    return array.astype(complex)


def spatial_statistics(
    gains: Any, antennas: int, covariances: Any, means: Any
) -> tuple[SpatialStatistics, Floats]:
    """The statistics and the gains (N,) that `algorithm2`'s arguments stand for."""
    if covariances is not None:
        covariances = _covariances(covariances, antennas)
    if means is None:
        means = np.zeros((len(covariances), antennas))
    means = matrix("means", means, complex, "(links, antennas)", limits.ANTENNAS)
    size = len(means if covariances is None else covariances)
    if means.shape != (size, antennas):
        raise InputError(f"means must have shape ({size}, {antennas}), not {means.shape}")
    if gains is not None:
        gains = vector("gains", gains, size, zero=True)

    direct = np.square(np.abs(means)).mean(axis=1)
    if covariances is None:
        if gains is None or (direct > gains * (1 + COVARIANCE_ROUNDING)).any():
            raise InputError("with means alone, each gain must be at least the mean of |means|²")
        scattered = np.maximum(gains - direct, 0.0)
        shapes = np.empty((0, 0, 0), complex)
    else:
        scattered = np.einsum("lmm->l", covariances).real / antennas
        shapes = unit_covariances(covariances, lambda link: f"covariances[{link}]")
    totals = direct + scattered
    gains = totals if gains is None else gains * (totals > 0)
    totals = np.where(totals > 0, totals, 1.0)
    rays = means / np.sqrt(totals)[:, None]
    return SpatialStatistics(shapes, np.arange(size), scattered / totals, rays), gains


def within_range(links: Links) -> Links:
    """The links, unless an SNR is so high that the units must be wrong."""
    if not max(links.strength.tolist(), default=0.0) * links.budget <= LARGEST_SNR:
        raise InputError("a link's SNR at full power is above 300 dB; check the units")
    return links


def problem(channels: Any, sinr_targets: Any, power_budget: Any, noise: Any, weights: Any) -> Links:
    """The links that the first five arguments of `admit` describe."""
    channels = matrix("channels", channels, complex, "(links, antennas)", limits.ANTENNAS)
    size = len(channels)
    links = finite_links(
        channels,
        targets(sinr_targets, size),
        scalar("power_budget", power_budget),
        vector("noise", noise, size),
        vector("weights", weights, size),
    )
    return within_range(links)


def report(converged: bool, solver: str, consequence: str = "the result is approximate") -> None:
    """Warn the caller of a public solver if it did not converge."""
    if not converged:
        warnings.warn(
            f"{solver} reached its limit; {consequence}", ConvergenceWarning, stacklevel=3
        )
