"""Fast fading: each slot's channel, around the large-scale gains."""

import math

import numpy as np

from hetnet_sim.models import Fade
from hetnet_sim.radio.large_scale import LargeScale
from hetnet_sim.scenario.schema import ArrayLink, Link
from hetnet_sim.solvers.kernels.gaussian import complex_normal, scaled_rows
from hetnet_sim.units import Complexes, Floats

SINUSOIDS = 32
STOCK_ENTRIES = 2**14


class Scattering:
    """A `Fading` that can also draw several slots at once, along a first axis of the shape."""

    def draw(self, fade: Fade) -> Complexes:
        raise NotImplementedError

    def powers(self, fade: Fade) -> Floats:
        return np.abs(self.draw(fade)) ** 2


class Independent(Scattering):
    """Rayleigh fading, drawn afresh in every slot."""

    state_fields = ("stock",)

    def __init__(self) -> None:
        self.stock: Complexes = np.empty(0, complex)

    def draw(self, fade: Fade) -> Complexes:
        count = math.prod(fade.shape)
        if (short := count - len(self.stock)) > 0:
            # Handing a generator to Numba is slow, so small draws are made ahead.
            more = STOCK_ENTRIES if count < STOCK_ENTRIES // 4 else short
            fresh = complex_normal(fade.rng, 1, more)[0]
            self.stock = np.concatenate([self.stock, fresh]) if len(self.stock) else fresh
        drawn, self.stock = self.stock[:count], self.stock[count:]
        return drawn.reshape(fade.shape)

    def powers(self, fade: Fade) -> Floats:
        return fade.rng.standard_exponential(fade.shape)


class Doppler(Scattering):
    """Clarke's model: each entry sums waves from all around, so its correlation is J0(2π f τ)."""

    state_fields = ("waves",)

    def __init__(self, rng: np.random.Generator, shape: tuple[int, int], cycles: float) -> None:
        """`cycles` is the largest Doppler shift times the length of a slot."""
        size = (SINUSOIDS, *shape)
        angles = np.pi * (np.arange(SINUSOIDS)[:, None, None] + rng.random(size)) / SINUSOIDS
        self.turn = np.exp(2j * np.pi * cycles * np.cos(angles))
        self.waves = np.exp(2j * np.pi * rng.random(size)) / np.sqrt(SINUSOIDS)

    def draw(self, fade: Fade) -> Complexes:
        drawn = np.empty(fade.shape, complex)
        for slot in drawn.reshape(-1, *self.waves.shape[1:]):
            self.waves *= self.turn
            self.waves.sum(axis=0, out=slot)
        return drawn


def scattering(
    link: Link, rng: np.random.Generator, shape: tuple[int, int], slot_s: float
) -> Scattering:
    return (
        Independent() if link.doppler_hz is None else Doppler(rng, shape, link.doppler_hz * slot_s)
    )


class Fader:
    """A model of scattering, with the random stream and the shape that it is asked for."""

    state_fields = ("model", "rng")

    def __init__(
        self, model: Scattering, rng: np.random.Generator, shape: tuple[int, int], slot_s: float
    ) -> None:
        self.model, self.rng, self.shape, self.slot_s = model, rng, shape, slot_s

    def _fade(self, slot: int, count: int) -> Fade:
        return Fade(slot, self.slot_s, (count, *self.shape), self.rng)

    def draw(self, slot: int, count: int) -> Complexes:
        return self.model.draw(self._fade(slot, count))

    def powers(self, slot: int, count: int) -> Floats:
        return self.model.powers(self._fade(slot, count))


def steering(offsets: Complexes, antennas: int, azimuth_deg: float) -> Complexes:
    """The response (receivers, M) of a horizontal line of antennas half a wavelength apart."""
    bearing = np.pi / 2 - np.angle(offsets) - np.radians(azimuth_deg)
    return np.exp(1j * np.pi * np.outer(np.sin(bearing), np.arange(antennas)))


class _Modelled:
    state_fields = ("large_scale", "fader")

    def __init__(self, link: Link, large_scale: LargeScale, fader: Fader) -> None:
        self.large_scale, self.fader, self.rician = large_scale, fader, link.fading == "rician"

    def drift(self, correlation: float) -> None:
        self.large_scale.drift(correlation)

    def follow(self, receivers: Complexes) -> None:
        """Recompute the gains from the shadowing and these positions."""
        self.large_scale.update(receivers)


class ArrayChannel(_Modelled):
    """From the hub's array to single antennas: h = √d (√(K/(K+1)) a(θ) + √(1/(K+1)) z R^½)."""

    def __init__(
        self, link: ArrayLink, large_scale: LargeScale, fader: Fader, azimuth_deg: float
    ) -> None:
        super().__init__(link, large_scale, fader)
        self.antennas, self.azimuth_deg = fader.shape[1], azimuth_deg
        self.colouring = None
        if link.antenna_correlation:
            apart = np.abs(np.subtract.outer(np.arange(self.antennas), np.arange(self.antennas)))
            self.colouring = np.linalg.cholesky(link.antenna_correlation**apart).T.astype(complex)
        self.gains, self.amplitudes, self.direct = self._parts()

    def _parts(self) -> tuple[Floats, Floats, Complexes | None]:
        """The gains, the amplitudes of the scattered part, and any direct ray."""
        large = self.large_scale
        gains, k = large.gains[:, 0].copy(), large.k_factors[:, 0] * self.rician
        amplitudes = np.sqrt(gains / (1 + k))
        if not self.rician:
            return gains, amplitudes, None
        response = steering(large.offsets[:, 0], self.antennas, self.azimuth_deg)
        return gains, amplitudes, (amplitudes * np.sqrt(k))[:, None] * response

    @property
    def scattered_shares(self) -> Floats:
        return 1 / (1 + self.large_scale.k_factors[:, 0] * self.rician)

    def follow(self, receivers: Complexes) -> None:
        super().follow(receivers)
        self.gains, self.amplitudes, self.direct = self._parts()

    def draw(self, slot: int, count: int) -> Complexes:
        channels = scaled_rows(self.fader.draw(slot, count), self.amplitudes)
        if self.colouring is not None:
            channels = channels @ self.colouring
        return channels if self.direct is None else channels + self.direct


class ScalarChannel(_Modelled):
    """Between single antennas, where only the power gain (receivers, transmitters) matters."""

    @property
    def gains(self) -> Floats:
        return self.large_scale.gains

    def gains_from(self, transmitters: np.ndarray) -> Floats:
        """Each receiver's large-scale gain from its own transmitter."""
        return self.gains[np.arange(len(transmitters)), transmitters]

    def draw(self, slot: int, count: int) -> Floats:
        if not self.rician:
            return self.gains * self.fader.powers(slot, count)
        k = self.large_scale.k_factors
        return self.gains / (1 + k) * np.abs(np.sqrt(k) + self.fader.draw(slot, count)) ** 2
