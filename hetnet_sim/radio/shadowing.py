"""Shadowing as standard normal values, one for each receiver and transmitter."""

import numpy as np

from hetnet_sim.kernels.slot.sinusoids import cosines_and_sines
from hetnet_sim.units import Complexes, Floats

WAVES = 256


class Shadowing:
    """Independent between links. A link keeps its value wherever its receiver goes."""

    state_fields = ("rng", "values")

    def __init__(self, rng: np.random.Generator, shape: tuple[int, int]) -> None:
        self.rng = rng
        self.values = rng.standard_normal(shape)

    def drift(self, correlation: float) -> None:
        """One Gauss-Markov step, which keeps the variance at 1."""
        fresh = self.rng.standard_normal(self.values.shape)
        self.values = correlation * self.values + np.sqrt(1 - correlation**2) * fresh

    def at(self, receivers: Complexes) -> Floats:
        return self.values


class ShadowingField(Shadowing):
    """For each transmitter, a field with correlation exp(−distance / decorrelation_m).

    It is a sum of plane waves with Gaussian amplitudes, whose wavenumbers are drawn from the
    spectrum of that correlation. So it has a value everywhere, and users can walk through it.
    """

    def __init__(self, rng: np.random.Generator, transmitters: int, decorrelation_m: float) -> None:
        quantiles = (np.arange(WAVES) + rng.random(WAVES)) / WAVES
        wavenumbers = np.sqrt((1 - quantiles) ** -2 - 1) / decorrelation_m
        bearings = 2 * np.pi * rng.random(WAVES)
        self.waves = wavenumbers * np.array([np.cos(bearings), np.sin(bearings)])
        super().__init__(rng, (2 * WAVES, transmitters))
        self.places: Complexes = np.empty(0, complex)
        self.basis: Floats = np.empty((0, 2 * WAVES))  # at those places

    def at(self, receivers: Complexes) -> Floats:
        if not np.array_equal(receivers, self.places):
            phases = np.column_stack([receivers.real, -receivers.imag]) @ self.waves
            self.places = receivers.copy()
            self.basis = cosines_and_sines(phases)
        return self.basis @ self.values / np.sqrt(WAVES)
