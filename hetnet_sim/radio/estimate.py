"""What a transmitter knows of its channel."""

import numpy as np
from scipy.special import j0

from hetnet_sim.radio.fading import Fader, Independent
from hetnet_sim.scenario.schema import Csi
from hetnet_sim.units import Complexes, Floats, from_db


class Estimator:
    """ĥ(t) = √(1 − ε) h(t − delay) + √(ε d) e, with e independent and standard complex normal.

    Until the run is as old as the delay, the estimate is of slot 0.
    """

    state_fields = ("errors", "past")

    def __init__(self, csi: Csi, rng: np.random.Generator, shape: tuple[int, int]) -> None:
        self.error = 0.0 if csi.error_db is None else from_db(csi.error_db)
        self.errors = Fader(Independent(), rng, shape, slot_s=0.0)
        self.past = np.empty((csi.delay_slots, *shape), complex)

    def observe(self, first: int, channels: Complexes, gains: Floats) -> Complexes:
        """For the channels (slots, N, M) from this slot on."""
        known = channels
        if len(self.past):
            if first == 0:
                self.past[:] = channels[0]
            known = np.empty_like(channels)
            for step, channel in enumerate(channels):
                oldest = (first + step) % len(self.past)
                known[step], self.past[oldest] = self.past[oldest], channel
        if self.error:
            noise = self.errors.scaled(first, len(channels), np.sqrt(self.error * gains))
            noise.view(float)[:] += np.sqrt(1 - self.error) * known.view(float)
            return noise
        return known


def staleness(csi: Csi, doppler_hz: float | None, slot_s: float) -> float:
    """The share of the scattered power that has changed since the estimate: 1 − J0²."""
    if not csi.delay_slots:
        return 0.0
    if doppler_hz is None:
        return 1.0
    return 1.0 - float(j0(2 * np.pi * doppler_hz * csi.delay_slots * slot_s)) ** 2
