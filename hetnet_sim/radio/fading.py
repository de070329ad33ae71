"""Fast fading: each slot's channel, around the large-scale gains."""

import math

import numpy as np

from hetnet_sim.models import Fade
from hetnet_sim.radio.large_scale import LargeScale
from hetnet_sim.scenario.schema import Link
from hetnet_sim.solvers.kernels.gaussian import complex_normal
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


class ScalarChannel:
    """Between single antennas, where only the power gain (receivers, transmitters) matters."""

    state_fields = ("large_scale", "fader")

    def __init__(self, link: Link, large_scale: LargeScale, fader: Fader) -> None:
        self.large_scale, self.fader, self.rician = large_scale, fader, link.fading == "rician"

    def drift(self, correlation: float) -> None:
        self.large_scale.drift(correlation)

    def follow(self, receivers: Complexes) -> None:
        """Recompute the gains from the shadowing and these positions."""
        self.large_scale.update(receivers)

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
