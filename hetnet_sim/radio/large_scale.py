"""Large-scale gains of one link type: path loss, line of sight and shadowing together."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hetnet_sim.models import Paths
from hetnet_sim.radio.buildings import SHADOWING_DB, Buildings
from hetnet_sim.radio.geometry import as_rows
from hetnet_sim.radio.pathloss import Propagation, UrbanMacro, UrbanMicro
from hetnet_sim.radio.shadowing import Shadowing, ShadowingField
from hetnet_sim.scenario.layout import Layout
from hetnet_sim.scenario.schema import Link
from hetnet_sim.streams import Streams
from hetnet_sim.units import Bools, Complexes, Floats, from_db


class Mounting(NamedTuple):
    carrier_ghz: float
    transmitter_m: Floats | float  # (T,)
    receiver_m: Floats | float  # (R, 1)
    penetration_loss_db: float = 0.0
    buildings: Buildings | None = None  # in place of the two before


class LargeScale:
    """`gains`, `los`, `k_factors` and `offsets` have the shape (receivers, transmitters)."""

    state_fields = ("shadowing",)

    def __init__(
        self,
        link: Link,
        model: Propagation,
        stream: Streams,
        transmitters: Complexes,
        receivers: Complexes,
        mounting: Mounting,
        layout: Layout | None = None,
    ) -> None:
        self.link, self.model, self.mounting = link, model, mounting
        self.transmitters, self.layout, indoors = transmitters, layout, mounting.buildings
        self.height_m = indoors.height_m if indoors else mounting.receiver_m
        walls_db = indoors.loss_db(link.carrier_ghz) if indoors else mounting.penetration_loss_db
        self.fixed_gain_db = link.antenna_gain_db - walls_db
        shape = (len(receivers), len(transmitters))
        # Drawn once, so that a walking user loses line of sight at one distance and not by turns.
        self.los_chance = stream("los").random(shape)
        self.model_chance = stream("path-loss").random(shape)
        self.k_draw = stream("rician").standard_normal(shape)
        distances = model.decorrelation_m
        if link.decorrelation_m != "auto":
            distances = (link.decorrelation_m, link.decorrelation_m)
        self.shadowing = [
            ShadowingField(stream(f"shadowing-{state}"), shape[1], metres)
            if metres
            else Shadowing(stream(f"shadowing-{state}"), shape)
            for state, metres in enumerate(dict.fromkeys(distances))
        ]
        self.offsets, self.los, self.gains, self.k_factors = self._at(receivers)

    @property
    def slopes(self) -> Floats:
        """The angle at which each receiver lies above each transmitter's horizon."""
        distances = np.maximum(np.abs(self.offsets), self.link.min_distance_m)
        return np.arctan2(self.height_m - self.mounting.transmitter_m, distances)

    def drift(self, correlation: float) -> None:
        for field in self.shadowing:
            field.drift(correlation)

    def update(self, receivers: Complexes) -> None:
        """Recompute everything from the shadowing and these positions."""
        self.offsets, self.los, self.gains, self.k_factors = self._at(receivers)

    def _at(self, receivers: Complexes) -> tuple[Complexes, Bools, Floats, Floats]:
        link, model, indoors, ends = (
            self.link,
            self.model,
            self.mounting.buildings,
            self.transmitters,
        )
        offsets = self.layout.offsets(receivers, ends) if self.layout else receivers[:, None] - ends
        paths = Paths(
            distance_m=np.maximum(np.abs(offsets), link.min_distance_m),
            los=np.full(offsets.shape, link.los == "always"),
            chance=self.model_chance,
            carrier_ghz=self.mounting.carrier_ghz,
            transmitter_height_m=self.mounting.transmitter_m,
            receiver_height_m=self.height_m,
            transmitters_m=as_rows(self.transmitters),
            receivers_m=as_rows(receivers),
        )
        if link.los == "random":
            outdoors_m = (
                np.maximum(paths.distance_m - indoors.depth_m, 1) if indoors else paths.distance_m
            )
            paths.los = self.los_chance < model.los_probability(
                replace(paths, distance_m=outdoors_m)
            )
        fields, los = [field.at(receivers) for field in self.shadowing], paths.los
        outside = ~indoors.inside if indoors else True
        deviations: Floats | float = np.where(los, *model.shadowing_db)
        if link.shadowing_db != "auto":
            deviations = link.shadowing_db
        elif indoors and isinstance(model, UrbanMacro | UrbanMicro):
            deviations = np.where(outside, deviations, SHADOWING_DB)
        shadow = np.where(los, fields[0], fields[-1]) * deviations
        gains = from_db(self.fixed_gain_db - model.loss_db(paths) + shadow)
        if link.rician_k_db != "auto":
            return offsets, los, gains, np.full(los.shape, from_db(link.rician_k_db))
        mean, deviation = model.rician_k_db or (-np.inf, 0.0)
        return offsets, los, gains, (los & outside) * from_db(mean + deviation * self.k_draw)
