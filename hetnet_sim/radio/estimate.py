"""What a transmitter knows of its channel."""

import numpy as np

from hetnet_sim.radio.fading import Independent
from hetnet_sim.scenario.schema import Csi
from hetnet_sim.units import Complexes, Floats, from_db


class Estimator:
    """ĥ(t) = √(1 − ε) h(t − delay) + √(ε d) e, with e independent and standard complex normal.

    Until the run is as old as the delay, the estimate is of slot 0.
    """

    state_fields = ("errors", "past")

    def __init__(self, csi: Csi, rng: np.random.Generator, shape: tuple[int, int]) -> None:
        self.error = 0.0 if csi.error_db is None else from_db(csi.error_db)
        self.errors = Independent(rng, shape)
        self.past = np.empty((csi.delay_slots, *shape), complex)

    def observe(self, slot: int, channels: Complexes, gains: Floats) -> Complexes:
        known = channels
        if len(self.past):
            if slot == 0:
                self.past[:] = channels
            oldest = slot % len(self.past)
            known, self.past[oldest] = self.past[oldest].copy(), channels
        if self.error:
            noise = self.errors.draw(np.sqrt(self.error * gains))
            known = np.sqrt(1 - self.error) * known + noise
        return known
