"""Fast fading: each slot's channel, around the large-scale gains."""

import numpy as np

from hetnet_sim.radio.gaussian import complex_normal, scaled_rows
from hetnet_sim.radio.large_scale import LargeScale
from hetnet_sim.scenario.schema import ArrayLink, Link
from hetnet_sim.units import Complexes, Floats

SINUSOIDS = 32
STOCK_ENTRIES = 2**14


class Independent:
    """Rayleigh fading, drawn afresh in every slot."""

    state_fields: tuple[str, ...] = ("rng", "stock")

    def __init__(self, rng: np.random.Generator, shape: tuple[int, int]) -> None:
        self.rng, self.shape = rng, shape
        self.stock: Complexes = np.empty((0, shape[1]), complex)

    def draw(self, amplitudes: Floats) -> Complexes:
        """Entries of zero mean whose rows have these root-mean-square values."""
        rows, columns = self.shape
        if not len(self.stock):  # handing a generator to Numba is slow, so draw for several slots
            slots = max(STOCK_ENTRIES // (rows * columns), 1)
            self.stock = complex_normal(self.rng, slots * rows, columns)
        unit, self.stock = self.stock[:rows], self.stock[rows:]
        return scaled_rows(unit, amplitudes)

    def draw_power(self) -> Floats:
        return self.rng.standard_exponential(self.shape)


class Doppler(Independent):
    """Clarke's model: each entry sums waves from all around, so its correlation is J0(2π f τ)."""

    state_fields = ("waves",)

    def __init__(self, rng: np.random.Generator, shape: tuple[int, int], cycles: float) -> None:
        """`cycles` is the largest Doppler shift times the length of a slot."""
        size = (SINUSOIDS, *shape)
        angles = np.pi * (np.arange(SINUSOIDS)[:, None, None] + rng.random(size)) / SINUSOIDS
        self.turn = np.exp(2j * np.pi * cycles * np.cos(angles))
        self.waves = np.exp(2j * np.pi * rng.random(size)) / np.sqrt(SINUSOIDS)

    def draw(self, amplitudes: Floats) -> Complexes:
        self.waves *= self.turn
        return self.waves.sum(axis=0) * amplitudes[:, None]

    def draw_power(self) -> Floats:
        return np.abs(self.draw(np.ones(1))) ** 2


def _scattering(
    link: Link, rng: np.random.Generator, shape: tuple[int, int], slot_s: float
) -> Independent:
    if link.doppler_hz is None:
        return Independent(rng, shape)
    return Doppler(rng, shape, link.doppler_hz * slot_s)


def steering(offsets: Complexes, antennas: int, azimuth_deg: float) -> Complexes:
    """The response (receivers, M) of a horizontal line of antennas half a wavelength apart."""
    bearing = np.pi / 2 - np.angle(offsets) - np.radians(azimuth_deg)
    return np.exp(1j * np.pi * np.outer(np.sin(bearing), np.arange(antennas)))


class ArrayChannel:
    """From the hub's array to single antennas: h = √d (√(K/(K+1)) a(θ) + √(1/(K+1)) z R^½)."""

    state_fields = ("large_scale", "scattering")

    def __init__(
        self,
        link: ArrayLink,
        large_scale: LargeScale,
        rng: np.random.Generator,
        antennas: int,
        azimuth_deg: float,
        slot_s: float,
    ) -> None:
        self.large_scale, self.antennas, self.azimuth_deg = large_scale, antennas, azimuth_deg
        self.rician = link.fading == "rician"
        self.scattering = _scattering(link, rng, (len(large_scale.gains), antennas), slot_s)
        self.colouring = None
        if link.antenna_correlation:
            apart = np.abs(np.subtract.outer(np.arange(antennas), np.arange(antennas)))
            self.colouring = np.linalg.cholesky(link.antenna_correlation**apart).T.astype(complex)
        self.refresh()

    def refresh(self) -> None:
        """Follow a change in the large-scale gains."""
        large = self.large_scale
        self.gains: Floats = large.gains[:, 0].copy()
        k = large.k_factors[:, 0] * self.rician
        self.amplitudes = np.sqrt(self.gains / (1 + k))
        if self.rician:
            response = steering(large.offsets[:, 0], self.antennas, self.azimuth_deg)
            self.direct = (self.amplitudes * np.sqrt(k))[:, None] * response

    def draw(self, slot: int) -> Complexes:
        channels = self.scattering.draw(self.amplitudes)
        if self.colouring is not None:
            channels = channels @ self.colouring
        return channels + self.direct if self.rician else channels


class ScalarChannel:
    """Between single antennas, where only the power gain (receivers, transmitters) matters."""

    state_fields = ("large_scale", "scattering")

    def __init__(
        self, link: Link, large_scale: LargeScale, rng: np.random.Generator, slot_s: float
    ) -> None:
        self.large_scale, self.rician = large_scale, link.fading == "rician"
        self.scattering = _scattering(link, rng, large_scale.gains.shape, slot_s)

    def draw(self) -> Floats:
        gains, k = self.large_scale.gains, self.large_scale.k_factors
        if not self.rician:
            return gains * self.scattering.draw_power()
        return gains / (1 + k) * np.abs(np.sqrt(k) + self.scattering.draw(np.ones(len(k)))) ** 2
