"""Path-loss models. Distances are metres along the ground; losses are dB."""

from dataclasses import dataclass

import numpy as np

from hetnet_sim.models import Paths
from hetnet_sim.units import LIGHT_SPEED_MPS, Floats


class Propagation:
    """A `PathLoss` with all its members. Each pair is (in line of sight, out of it)."""

    shadowing_db: tuple[float, float]
    decorrelation_m: tuple[float, float] = (0.0, 0.0)
    rician_k_db: tuple[float, float] | None = None  # mean and deviation in line of sight

    def los_probability(self, paths: Paths) -> Floats:
        return np.zeros_like(paths.distance_m)

    def loss_db(self, paths: Paths) -> Floats:
        raise NotImplementedError


@dataclass
class LogDistance(Propagation):
    at_1_km: float
    per_decade: float
    shadowing_db: tuple[float, float]

    def loss_db(self, paths: Paths) -> Floats:
        return self.at_1_km + self.per_decade * np.log10(paths.distance_m / 1e3)


class Relay(Propagation):
    """TR 36.814, macro station to relay."""

    shadowing_db = (6.0, 6.0)

    def los_probability(self, paths: Paths) -> Floats:
        distance = paths.distance_m
        near = np.exp(-distance / 72)
        return np.minimum(18 / distance, 1) * (1 - near) + near

    def loss_db(self, paths: Paths) -> Floats:
        decades = np.log10(paths.distance_m / 1e3)
        return np.where(paths.los, 100.7 + 23.5 * decades, 125.2 + 36.3 * decades)


def _urban_los_probability(distance: Floats, scale_m: float) -> Floats:
    ratio = np.minimum(18 / distance, 1)
    return ratio + np.exp(-distance / scale_m) * (1 - ratio)


def _geometry(paths: Paths) -> tuple[Floats, float, float, Floats | float]:
    return paths.distance_m, paths.carrier_ghz, paths.transmitter_height_m, paths.receiver_height_m


def _urban_los_loss(
    paths: Paths, clutter_m: Floats | float, fit: tuple[float, float, float]
) -> Floats:
    """TR 38.901's two slopes, which meet at the breakpoint."""
    distance, carrier, high, low = _geometry(paths)
    intercept, near_slope, bend = fit
    breakpoint_m = 4 * (high - clutter_m) * (low - clutter_m) * carrier * 1e9 / LIGHT_SPEED_MPS
    decades = np.log10(np.hypot(distance, high - low))
    far = 40 * decades - bend * np.log10(breakpoint_m**2 + (high - low) ** 2)
    return (
        intercept
        + 20 * np.log10(carrier)
        + np.where(distance <= breakpoint_m, near_slope * decades, far)
    )


class UrbanMacro(Propagation):
    """TR 38.901 UMa."""

    shadowing_db = (4.0, 6.0)
    decorrelation_m = (37.0, 50.0)
    rician_k_db = (9.0, 3.5)

    @staticmethod
    def _height_term(distance: Floats, receiver_m: Floats | float) -> Floats:
        reach = 1.25 * (distance / 100) ** 3 * np.exp(-distance / 150) * (distance > 18)
        return (np.maximum(receiver_m - 13, 0) / 10) ** 1.5 * reach

    def los_probability(self, paths: Paths) -> Floats:
        boost = 1 + self._height_term(paths.distance_m, paths.receiver_height_m)
        return np.minimum(_urban_los_probability(paths.distance_m, 63) * boost, 1)

    def clutter_m(self, distance: Floats, receiver_m: Floats | float, chance: Floats) -> Floats:
        """The effective environment height: 1 m, or else one of 12, 15, …, hUT − 1.5."""
        ground = 1 / (1 + self._height_term(distance, receiver_m))
        choices = np.maximum((receiver_m - 13.5) // 3 + 1, 1)
        beyond = (chance - ground) / np.maximum(1 - ground, 1e-300)
        return np.where(chance < ground, 1.0, 12 + 3 * np.floor(np.maximum(beyond, 0) * choices))

    def loss_db(self, paths: Paths) -> Floats:
        distance, carrier, high, low = _geometry(paths)
        # The standard's transmitter, at 25 m, is above every such height. For a lower one the
        # breakpoint would be negative, and the loss tens of dB below that of free space.
        drawn_m = self.clutter_m(distance, low, paths.chance)
        clutter_m = np.where(drawn_m < high, drawn_m, 1.0)
        clear = _urban_los_loss(paths, clutter_m, (28, 22, 9))
        decades = np.log10(np.hypot(distance, high - low))
        blocked = 13.54 + 39.08 * decades + 20 * np.log10(carrier) - 0.6 * (low - 1.5)
        return np.where(paths.los, clear, np.maximum(clear, blocked))


class UrbanMicro(Propagation):
    """TR 38.901 UMi street canyon."""

    shadowing_db = (4.0, 7.82)
    decorrelation_m = (10.0, 13.0)
    rician_k_db = (9.0, 5.0)

    def los_probability(self, paths: Paths) -> Floats:
        return _urban_los_probability(paths.distance_m, 36)

    def loss_db(self, paths: Paths) -> Floats:
        distance, carrier, high, low = _geometry(paths)
        clear = _urban_los_loss(paths, 1.0, (32.4, 21, 9.5))
        decades = np.log10(np.hypot(distance, high - low))
        blocked = 22.4 + 35.3 * decades + 21.3 * np.log10(carrier) - 0.3 * (low - 1.5)
        return np.where(paths.los, clear, np.maximum(clear, blocked))


MODELS: dict[str, Propagation] = {
    "paper": LogDistance(128.0, 37.6, (10.0, 10.0)),
    "tr36814-macro": LogDistance(128.1, 37.6, (8.0, 8.0)),
    "tr36814-pico": LogDistance(140.7, 36.7, (10.0, 10.0)),
    "tr36814-relay": Relay(),
    "tr38901-uma": UrbanMacro(),
    "tr38901-umi": UrbanMicro(),
}
