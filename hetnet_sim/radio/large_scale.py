"""Large-scale gains of one link type: path loss, line of sight and shadowing together."""

import numpy as np

from hetnet_sim.radio.pathloss import MODELS, Mounting
from hetnet_sim.radio.shadowing import Shadowing, ShadowingField
from hetnet_sim.scenario.schema import Link
from hetnet_sim.streams import Streams
from hetnet_sim.units import Complexes, from_db


class LargeScale:
    """`gains`, `los`, `k_factors` and `offsets` have the shape (receivers, transmitters)."""

    state_fields = ("shadowing",)

    def __init__(
        self,
        link: Link,
        stream: Streams,
        transmitters: Complexes,
        receivers: Complexes,
        mounting: Mounting,
        extra_loss_db: float = 0.0,
    ) -> None:
        self.link, self.model, self.mounting = link, MODELS[link.path_loss], mounting
        self.transmitters = transmitters
        self.fixed_gain_db = link.antenna_gain_db - extra_loss_db
        shape = (len(receivers), len(transmitters))
        # Drawn once, so that a walking user loses line of sight at one distance and not by turns.
        self.los_chance = stream("los").random(shape)
        self.model_chance = stream("path-loss").random(shape)
        self.k_draw = stream("rician").standard_normal(shape)
        distances = self.model.decorrelation_m
        if link.decorrelation_m != "auto":
            distances = (link.decorrelation_m, link.decorrelation_m)
        self.shadowing = [
            ShadowingField(stream(f"shadowing-{state}"), shape[1], metres)
            if metres
            else Shadowing(stream(f"shadowing-{state}"), shape)
            for state, metres in enumerate(dict.fromkeys(distances))
        ]
        self.update(receivers)

    def drift(self, correlation: float) -> None:
        for field in self.shadowing:
            field.drift(correlation)

    def update(self, receivers: Complexes) -> None:
        """Recompute everything from the shadowing and these positions."""
        link, model = self.link, self.model
        self.offsets = receivers[:, None] - self.transmitters
        distance = np.maximum(np.abs(self.offsets), link.min_distance_m)
        self.los = np.full(distance.shape, link.los == "always")
        if link.los == "random":
            self.los = self.los_chance < model.los_probability(distance, self.mounting)
        fields = [field.at(receivers) for field in self.shadowing]
        spread = np.where(self.los, *model.shadowing_db)
        shadow = np.where(self.los, fields[0], fields[-1])
        shadow *= spread if link.shadowing_db == "auto" else link.shadowing_db
        loss = model.loss_db(distance, self.los, self.mounting, self.model_chance)
        self.gains = from_db(self.fixed_gain_db - loss + shadow)
        if link.rician_k_db != "auto":
            self.k_factors = np.full(distance.shape, from_db(link.rician_k_db))
        else:
            mean, deviation = model.rician_k_db or (-np.inf, 0.0)
            self.k_factors = self.los * from_db(mean + deviation * self.k_draw)
