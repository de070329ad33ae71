"""What a transmitter knows of its channel."""

import numpy as np
from scipy.special import j0

from hetnet_sim.radio.fading import Fader, Independent
from hetnet_sim.scenario.schema import Csi
from hetnet_sim.units import Bools, Complexes, Floats, from_db


class Estimator:
    """ĥ(t) = √(1 − ε) h(t − delay) + √(ε d) e, with e independent and standard complex normal.

    Until the run is as old as the delay, the estimate is of slot 0.
    """

    state_fields = ("errors", "past")

    def __init__(self, csi: Csi, rng: np.random.Generator, shape: tuple[int, int]) -> None:
        self.error = 0.0 if csi.error_db is None else from_db(csi.error_db)
        self.errors = Fader(Independent(), rng, shape, slot_s=0.0)
        self.past = np.empty((csi.delay_slots, *shape), complex)
        self.spreads: tuple[Floats, Floats] = (np.empty(0), np.empty(0))  # gains, and the errors'

    def restart(self, links: Bools, channels: Complexes) -> None:
        """These links (N,) are new, so their oldest estimate is of the present channels (N, M)."""
        self.past[:, links] = channels[links]

    def observe(self, first: int, channels: Complexes, gains: Floats) -> Complexes:
        """For the channels (slots, N, M) from this slot on."""
        known = channels
        if len(self.past):
            if first == 0:
                self.past[:] = channels[0]
            known = np.empty_like(channels)
            for step, channel in enumerate(channels):
                oldest = (first + step) % len(self.past)
                known[step] = self.past[oldest]
                self.past[oldest] = channel
        if self.error:
            if self.spreads[0] is not gains:
                self.spreads = (gains, np.sqrt(self.error * gains))
            noise = self.errors.scaled(first, len(channels), self.spreads[1])
            known = (known.view(float) * (1 - self.error) ** 0.5).view(complex)
            known += noise
        return known


def staleness(csi: Csi, doppler_hz: float | None, slot_s: float) -> float:
    """The share of the scattered power that has changed since the estimate: 1 − J0²."""
    if not csi.delay_slots:
        return 0.0
    if doppler_hz is None:
        return 1.0
    return 1.0 - float(j0(2 * np.pi * doppler_hz * csi.delay_slots * slot_s)) ** 2
