"""Fast fading: each slot's channel, around the large-scale gains."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hetnet_sim.kernels.slot.draws import complex_normal, exponential, scaled_rows
from hetnet_sim.kernels.slot.sinusoids import advance_sinusoids
from hetnet_sim.models import Fade
from hetnet_sim.radio.large_scale import LargeScale
from hetnet_sim.scenario.schema import Link
from hetnet_sim.units import Complexes, Floats

SINUSOIDS = 32
STOCK_ENTRIES = 2**13
SLOTS_AHEAD = 8  # for each pass through the waves, which are too many to stay in the cache


Draw = Callable[[Fade, int, Floats | None], Any]
Scale = Callable[[Any, Floats], Any]


class Scattering:
    """A `Fading` that can also draw several slots at once, along a first axis of the shape."""

    def draw(self, fade: Fade) -> Complexes:
        raise NotImplementedError

    def scaled(self, fade: Fade, factors: Floats) -> Complexes:
        """With each receiver's row times its factor."""
        return scaled_rows(self.draw(fade), factors)

    def powers(self, fade: Fade, means: Floats) -> Floats:
        return means * np.abs(self.draw(fade)) ** 2


def _normals(fade: Fade, count: int, factors: Floats | None) -> Complexes:
    rows = count * math.prod(fade.shape[1:-1])
    shape = (count, *fade.shape[1:])
    return complex_normal(fade.rng, rows, shape[-1], factors).reshape(shape)


def _exponentials(fade: Fade, count: int, means: Floats | None) -> Floats:
    return exponential(fade.rng, count, np.ones(fade.shape[1:]) if means is None else means)


class Independent(Scattering):
    """Rayleigh fading, drawn afresh in every slot.

    A call costs more than a small draw, so those are made for several slots ahead, and scaled again
    if the gains change meanwhile. The numbers do not depend on how many are drawn at a time.
    """

    state_fields = ("stock", "used")

    def __init__(self) -> None:
        self.stock: Any = np.empty(0)  # by slot, of unit power
        self.used = 0
        self.scaling: tuple[Any, Any, Any] = (None, None, None)  # the stock, factors, and product

    def _take(self, fade: Fade, factors: Floats, draw: Draw, scale: Scale) -> Any:
        count = fade.shape[0]
        first = self.used
        if first + count > len(self.stock):
            ahead = STOCK_ENTRIES // math.prod(fade.shape[1:])
            left = self.stock[first:]
            if not len(left) and 4 * count > ahead:
                return draw(fade, count, factors)
            fresh = draw(fade, max(count - len(left), ahead * (4 * count <= ahead)), None)
            self.stock = np.concatenate([left, fresh]) if len(left) else fresh
            first = 0
        if self.scaling[0] is not self.stock or self.scaling[1] is not factors:
            self.scaling = (self.stock, factors, scale(self.stock, factors))
        self.used = first + count
        return self.scaling[2][first : self.used]

    def draw(self, fade: Fade) -> Complexes:
        return _normals(fade, fade.shape[0], None)

    def scaled(self, fade: Fade, factors: Floats) -> Complexes:
        return self._take(fade, factors, _normals, scaled_rows)

    def powers(self, fade: Fade, means: Floats) -> Floats:
        return self._take(fade, means, _exponentials, np.multiply)


def _grouped(angles: Floats, size: float) -> Floats:
    """Phasors (sinusoids, entries), laid out for `advance_sinusoids`."""
    groups = np.pad(angles, ((0, 0), (0, -angles.shape[1] % 4))).reshape(SINUSOIDS, -1, 4)
    return np.ascontiguousarray(size * np.dstack([np.cos(groups), np.sin(groups)]).swapaxes(0, 1))


class Doppler(Scattering):
    """Clarke's model: each entry sums waves from all around, so its correlation is J0(2π f τ)."""

    state_fields = ("waves", "stock")

    def __init__(self, rng: np.random.Generator, shape: tuple[int, int], cycles: float) -> None:
        """`cycles` is the largest Doppler shift times the length of a slot."""
        size = (SINUSOIDS, math.prod(shape))
        angles = np.pi * (np.arange(SINUSOIDS)[:, None] + rng.random(size)) / SINUSOIDS
        self.turns = _grouped(2 * np.pi * cycles * np.cos(angles), 1.0)
        self.waves = _grouped(2 * np.pi * rng.random(size), SINUSOIDS**-0.5)
        self.stock: Complexes = np.empty((0, size[1]), complex)  # slots that are drawn ahead

    def draw(self, fade: Fade) -> Complexes:
        entries = self.stock.shape[1]
        count = math.prod(fade.shape) // entries
        if (short := count - len(self.stock)) > 0:
            sums = np.empty((max(short, SLOTS_AHEAD), 4 * len(self.waves)), complex)
            advance_sinusoids(self.waves, self.turns, sums)
            fresh = sums[:, :entries]
            self.stock = np.concatenate([self.stock, fresh]) if len(self.stock) else fresh
        drawn = self.stock[:count]
        self.stock = self.stock[count:]
        return np.ascontiguousarray(drawn).reshape(fade.shape)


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
        self.model = model
        self.rng = rng
        self.shape = shape
        self.slot_s = slot_s

    def _fade(self, slot: int, count: int) -> Fade:
        return Fade(slot, self.slot_s, (count, *self.shape), self.rng)

    def draw(self, slot: int, count: int) -> Complexes:
        return self.model.draw(self._fade(slot, count))

    def scaled(self, slot: int, count: int, factors: Floats) -> Complexes:
        return self.model.scaled(self._fade(slot, count), factors)

    def powers(self, slot: int, count: int, means: Floats) -> Floats:
        return self.model.powers(self._fade(slot, count), means)


class ScalarChannel:
    """Between single antennas, where only the power gain (receivers, transmitters) matters."""

    state_fields = ("large_scale", "fader")

    def __init__(self, link: Link, large_scale: LargeScale, fader: Fader) -> None:
        self.large_scale = large_scale
        self.fader = fader
        self.rician = link.fading == "rician"
        self.picked: tuple[Any, Any, Floats] = (None, None, np.empty(0))  # by `gains_from`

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
        gains = self.gains
        if self.picked[0] is not gains or self.picked[1] is not transmitters:
            self.picked = (gains, transmitters, gains[np.arange(len(gains)), transmitters])
        return self.picked[2]

    def draw(self, slot: int, count: int) -> Floats:
        if not self.rician:
            return self.fader.powers(slot, count, self.gains)
        k = self.large_scale.k_factors
        return self.gains / (1 + k) * np.abs(np.sqrt(k) + self.fader.draw(slot, count)) ** 2
