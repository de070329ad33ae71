"""Runs a user's models without letting them change the world or put a bad number in it."""

import copy
import dataclasses
from typing import Any

import numpy as np

from hetnet_sim.engine.core.parts import draws_fading, is_function
from hetnet_sim.errors import InputError
from hetnet_sim.models import Directions, Fade, Moment, Paths, SlotResult, Walk
from hetnet_sim.plugins import user_code
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.radio.fading import Scattering
from hetnet_sim.radio.pathloss import Propagation
from hetnet_sim.solvers.checks import unit_covariances
from hetnet_sim.units import Complexes, Floats, Ints, stacked

LARGEST = 1e15


class CustomModel:
    """One instance of a user's model. A function is taken to have no state."""

    def __init__(self, plugin: Plugin, method: str) -> None:
        self.plugin = plugin
        self.method = method
        self.model: Any = None
        if not is_function(plugin, method):
            self.model = (
                plugin.invoke() if isinstance(plugin.target, type) else copy.deepcopy(plugin.target)
            )
        self.state_fields = ("model",) if hasattr(self.model, "state_fields") else ()
        self.resumable = self.model is None or bool(self.state_fields)

    def call(self, given: Any, method: str | None = None) -> Any:
        if dataclasses.is_dataclass(given):
            given = user_code.private_copy(given)
        if self.model is None:
            return self.plugin.invoke(given)
        return user_code.call(str(self.plugin), getattr(self.model, method or self.method), given)

    def checked_call(
        self,
        given: Any,
        dtype: type,
        shape: tuple[int, ...],
        low: float,
        high: float = LARGEST,
        method: str | None = None,
    ) -> Any:
        """The answer as a fresh array, whose real and imaginary parts lie between low and high."""
        array = np.asarray(self.call(given, method))
        if array.shape not in (shape, ()) or not np.can_cast(array.dtype, dtype, "same_kind"):
            raise InputError(
                f"{self.plugin} returned {array.dtype} of shape {array.shape}; expected "
                f"{dtype.__name__} of shape {shape}"
            )
        result: Any = np.empty(shape, dtype)
        result[...] = array
        parts = result.view(float) if dtype is complex else result
        if not (inside := (low <= parts) & (parts <= high)).all():
            raise InputError(
                f"{self.plugin} returned {parts[~inside][0]}; the range is {low:g} to {high:g}"
            )
        return result


class CustomPathLoss(CustomModel, Propagation):
    def __init__(self, plugin: Plugin, replaced: Propagation) -> None:
        super().__init__(plugin, "loss_db")
        self.replaced = replaced
        self.rician_k_db = replaced.rician_k_db
        self.shadowing_db = self._pair("shadowing_db", replaced.shadowing_db)
        self.decorrelation_m = self._pair("decorrelation_m", replaced.decorrelation_m)

    def _pair(self, name: str, default: tuple[float, float]) -> tuple[float, float]:
        value = np.asarray(getattr(self.model, name, default))
        if value.shape not in ((), (2,)) or value.dtype.kind not in "iuf" or not (value >= 0).all():
            raise InputError(f"{self.plugin}: {name} must be a number from 0, or a pair of them")
        clear, blocked = np.broadcast_to(value, 2).tolist()
        return clear, blocked

    def los_probability(self, paths: Paths) -> Floats:
        if not hasattr(self.model, "los_probability"):
            return self.replaced.los_probability(paths)
        return self.checked_call(paths, float, paths.los.shape, 0, 1, "los_probability")

    def loss_db(self, paths: Paths) -> Floats:
        # A negative loss is nearly always a gain given in its place.
        return self.checked_call(paths, float, paths.los.shape, 0, 1000)


class CustomFading(CustomModel, Scattering):
    """Asks for one slot at a time, so that results do not depend on the length of a stretch."""

    def __init__(self, plugin: Plugin) -> None:
        super().__init__(plugin, "draw" if draws_fading(plugin) else "covariances")

    def covariances(self, links: Directions) -> Complexes:
        """(L, M, M), scaled to a mean diagonal of 1."""
        count = len(links.receivers)
        antennas = len(links.antennas)
        shape = (count, antennas, antennas)
        given = self.checked_call(links, complex, shape, -LARGEST, LARGEST, "covariances")
        if not given.any(axis=(1, 2)).all():
            raise InputError(f"{self.plugin} returned a covariance that is all zeros")
        return unit_covariances(
            given, lambda link: f"{self.plugin}: the covariance of receiver {links.receivers[link]}"
        )

    def draw(self, fade: Fade) -> Complexes:
        count = fade.shape[0]
        shape = fade.shape[1:]
        slots = (Fade(fade.slot + step, fade.slot_s, shape, fade.rng) for step in range(count))
        return stacked([self.checked_call(one, complex, shape, -1e6, 1e6) for one in slots])


class CustomMobility(CustomModel):
    def __init__(self, plugin: Plugin) -> None:
        super().__init__(plugin, "move")

    def move(self, walk: Walk, steps: int = 1) -> Floats:
        """The user's model reads the number of steps from `walk.step_s`."""
        return self.checked_call(walk, float, walk.positions_m.shape, -1e7, 1e7)


class CustomTraffic(CustomModel):
    def __init__(self, plugin: Plugin, method: str, window_slots: int) -> None:
        super().__init__(plugin, method)
        self.window_slots = window_slots

    def demand(self, now: Moment) -> Floats:
        return self.checked_call(now, float, now.homes.shape, 0)

    def arrivals(self, now: Moment) -> Ints:
        return self.checked_call(now, int, now.homes.shape, 0)

    def next_change(self, slot: int) -> int | None:
        slot = max(slot, 1)  # it was asked for slot 0 as the world was made
        if not hasattr(self.model, "next_change"):
            return slot
        due = self.call(slot, "next_change")
        if due is not None and not (isinstance(due, int | np.integer) and due >= slot):
            raise InputError(
                f"{self.plugin}: next_change({slot}) is {due!r}, not a slot from {slot} on"
            )
        next_window = -(-slot // self.window_slots) * self.window_slots
        return next_window if due is None else min(int(due), next_window)


class CustomMetric(CustomModel):
    def __init__(self, plugin: Plugin) -> None:
        super().__init__(plugin, "measure")

    def measure(self, result: SlotResult) -> float:
        value = np.asarray(self.call(result))
        if value.shape or value.dtype.kind not in "biuf" or np.isinf(value):
            raise InputError(
                f"{self.plugin} returned {value!r}; expected one finite number, or NaN"
            )
        return float(value)
