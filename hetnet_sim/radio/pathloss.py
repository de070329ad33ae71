"""Path-loss models. Distances are metres along the ground; losses are dB."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetnet_sim.units import LIGHT_SPEED_MPS, Bools, Floats


class Mounting(NamedTuple):
    carrier_ghz: float
    transmitter_m: float
    receiver_m: float


class PathLoss:
    """A model. Each pair of statistics is (in line of sight, out of it)."""

    shadowing_db: tuple[float, float]
    decorrelation_m: tuple[float, float] = (0.0, 0.0)
    rician_k_db: tuple[float, float] | None = None  # mean and deviation in line of sight

    def los_probability(self, distance: Floats, mounting: Mounting) -> Floats:
        return np.zeros_like(distance)

    def loss_db(self, distance: Floats, los: Bools, mounting: Mounting, chance: Floats) -> Floats:
        """`chance` is uniform in [0, 1) and fixed for each link, for models with a random part."""
        raise NotImplementedError


@dataclass
class LogDistance(PathLoss):
    at_1_km: float
    per_decade: float
    shadowing_db: tuple[float, float]

    def loss_db(self, distance: Floats, los: Bools, mounting: Mounting, chance: Floats) -> Floats:
        return self.at_1_km + self.per_decade * np.log10(distance / 1e3)


class Relay(PathLoss):
    """TR 36.814, macro station to relay."""

    shadowing_db = (6.0, 6.0)

    def los_probability(self, distance: Floats, mounting: Mounting) -> Floats:
        near = np.exp(-distance / 72)
        return np.minimum(18 / distance, 1) * (1 - near) + near

    def loss_db(self, distance: Floats, los: Bools, mounting: Mounting, chance: Floats) -> Floats:
        decades = np.log10(distance / 1e3)
        return np.where(los, 100.7 + 23.5 * decades, 125.2 + 36.3 * decades)


def _urban_los_probability(distance: Floats, scale_m: float) -> Floats:
    ratio = np.minimum(18 / distance, 1)
    return ratio + np.exp(-distance / scale_m) * (1 - ratio)


def _urban_los_loss(
    distance: Floats, mounting: Mounting, clutter_m: Floats | float, fit: tuple[float, float, float]
) -> Floats:
    """TR 38.901's two slopes, which meet at the breakpoint."""
    carrier, high, low = mounting
    intercept, near_slope, bend = fit
    breakpoint_m = 4 * (high - clutter_m) * (low - clutter_m) * carrier * 1e9 / LIGHT_SPEED_MPS
    decades = np.log10(np.hypot(distance, high - low))
    far = 40 * decades - bend * np.log10(breakpoint_m**2 + (high - low) ** 2)
    return (
        intercept
        + 20 * np.log10(carrier)
        + np.where(distance <= breakpoint_m, near_slope * decades, far)
    )


class UrbanMacro(PathLoss):
    """TR 38.901 UMa."""

    shadowing_db, decorrelation_m, rician_k_db = (4.0, 6.0), (37.0, 50.0), (9.0, 3.5)

    @staticmethod
    def _height_term(distance: Floats, receiver_m: float) -> Floats:
        reach = 1.25 * (distance / 100) ** 3 * np.exp(-distance / 150) * (distance > 18)
        return (max(receiver_m - 13, 0) / 10) ** 1.5 * reach

    def los_probability(self, distance: Floats, mounting: Mounting) -> Floats:
        boost = 1 + self._height_term(distance, mounting.receiver_m)
        return np.minimum(_urban_los_probability(distance, 63) * boost, 1)

    def clutter_m(self, distance: Floats, receiver_m: float, chance: Floats) -> Floats:
        """The effective environment height: 1 m, or else one of 12, 15, …, hUT − 1.5."""
        ground = 1 / (1 + self._height_term(distance, receiver_m))
        choices = max(int((receiver_m - 13.5) // 3) + 1, 1)
        beyond = (chance - ground) / np.maximum(1 - ground, 1e-300)
        return np.where(chance < ground, 1.0, 12 + 3 * np.floor(np.maximum(beyond, 0) * choices))

    def loss_db(self, distance: Floats, los: Bools, mounting: Mounting, chance: Floats) -> Floats:
        carrier, high, low = mounting
        clear = _urban_los_loss(
            distance, mounting, self.clutter_m(distance, low, chance), (28, 22, 9)
        )
        decades = np.log10(np.hypot(distance, high - low))
        blocked = 13.54 + 39.08 * decades + 20 * np.log10(carrier) - 0.6 * (low - 1.5)
        return np.where(los, clear, np.maximum(clear, blocked))


class UrbanMicro(PathLoss):
    """TR 38.901 UMi street canyon."""

    shadowing_db, decorrelation_m, rician_k_db = (4.0, 7.82), (10.0, 13.0), (9.0, 5.0)

    def los_probability(self, distance: Floats, mounting: Mounting) -> Floats:
        return _urban_los_probability(distance, 36)

    def loss_db(self, distance: Floats, los: Bools, mounting: Mounting, chance: Floats) -> Floats:
        carrier, high, low = mounting
        clear = _urban_los_loss(distance, mounting, 1.0, (32.4, 21, 9.5))
        decades = np.log10(np.hypot(distance, high - low))
        blocked = 22.4 + 35.3 * decades + 21.3 * np.log10(carrier) - 0.3 * (low - 1.5)
        return np.where(los, clear, np.maximum(clear, blocked))


MODELS: dict[str, PathLoss] = {
    "paper": LogDistance(128.0, 37.6, (10.0, 10.0)),
    "tr36814-macro": LogDistance(128.1, 37.6, (8.0, 8.0)),
    "tr36814-pico": LogDistance(140.7, 36.7, (10.0, 10.0)),
    "tr36814-relay": Relay(),
    "tr38901-uma": UrbanMacro(),
    "tr38901-umi": UrbanMicro(),
}
