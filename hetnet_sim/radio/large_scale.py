"""Large-scale gains of one link type: path loss, line of sight, shadowing and weather together."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hetnet_sim.models import Paths
from hetnet_sim.radio.air import AirLoss, air_loss
from hetnet_sim.radio.geometry import as_rows
from hetnet_sim.radio.indoors import DECORRELATION_M, SHADOWING_DB, IndoorUsers
from hetnet_sim.radio.line_of_sight import Antennas, SightLines
from hetnet_sim.radio.pathloss import Propagation, UrbanMacro, UrbanMicro
from hetnet_sim.radio.shadowing import Shadowing, ShadowingField
from hetnet_sim.scenario.layout import Layout
from hetnet_sim.scenario.schema import Link, Weather
from hetnet_sim.streams import Streams
from hetnet_sim.units import Bools, Complexes, Floats, from_db


class Mounting(NamedTuple):
    carrier_ghz: float
    transmitter_m: Floats | float  # (T,)
    receiver_m: Floats | float  # (R, 1)
    penetration_loss_db: float = 0.0
    indoors: IndoorUsers | None = None  # in place of the two before
    sight: SightLines | None = None  # among buildings, in place of the model's probability


class LargeScale:
    """`gains`, `los`, `k_factors`, `offsets` and `shadow_normals` are (receivers, transmitters).

    The last is the shadowing in standard deviations, where positive is more power. In dB,

        gain = fixed_gain_db − path_loss_db − air.gas_db − air.rain_db + shadow_db
    """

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
        *,
        weather: Weather | None = None,
    ) -> None:
        self.weather = weather  # as it is now; `update` must follow a change
        self.link = link
        self.model = model
        self.mounting = mounting
        self.transmitters = transmitters
        self.layout = layout
        indoors = mounting.indoors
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
        self.indoors: Bools = indoors.inside[:, 0] if indoors else np.zeros(shape[0], bool)
        self.outdoor_fields = len(self.shadowing)
        if indoors and link.fading == "tr38901" and link.decorrelation_m == "auto":
            rng = stream("shadowing-indoors")
            self.shadowing.append(ShadowingField(rng, shape[1], DECORRELATION_M))
        self.update(receivers)

    @property
    def distances_m(self) -> Floats:
        """Along the ground, and at least the link's `min_distance_m`."""
        return np.maximum(np.abs(self.offsets), self.link.min_distance_m)

    @property
    def slopes(self) -> Floats:
        """The angle at which each receiver lies above each transmitter's horizon."""
        return np.arctan2(self.height_m - self.mounting.transmitter_m, self.distances_m)

    @property
    def lengths_m(self) -> Floats:
        """Of the straight lines between the antennas, over `distances_m`."""
        return np.hypot(self.distances_m, self.height_m - self.mounting.transmitter_m)

    def _air_loss(self) -> AirLoss:
        weather = self.weather
        if not (weather and (weather.gases or weather.rain_mm_h)):
            return AirLoss()
        return air_loss(weather, self.mounting.carrier_ghz, self.lengths_m, self.slopes)

    def drift(self, correlation: float) -> None:
        for field in self.shadowing:
            field.drift(correlation)

    def _shadow_normals(self, receivers: Complexes, los: Bools) -> Floats:
        """Each link's, from the field for its state: in line of sight, out of it, or indoors."""
        fields = [field.at(receivers) for field in self.shadowing]
        outdoors = np.where(los, fields[0], fields[self.outdoor_fields - 1])
        if len(fields) == self.outdoor_fields:
            return outdoors
        return np.where(self.indoors[:, None], fields[-1], outdoors)

    def antennas(self, receivers: Complexes) -> tuple[Antennas, Antennas]:
        """The receiving and the transmitting ends, shaped so that they give every pair."""
        receiving = Antennas(receivers[:, None], self.height_m, self.indoors[:, None])
        return receiving, Antennas(self.transmitters, self.mounting.transmitter_m)

    def update(self, receivers: Complexes) -> None:
        """Recompute everything from the shadowing and these positions."""
        link = self.link
        model = self.model
        indoors = self.mounting.indoors
        ends = self.transmitters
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
        sight = self.mounting.sight
        if sight:
            paths.los = sight.between(*self.antennas(receivers))
        elif link.los == "random":
            outdoors_m = (
                np.maximum(paths.distance_m - indoors.depth_m, 1) if indoors else paths.distance_m
            )
            paths.los = self.los_chance < model.los_probability(
                replace(paths, distance_m=outdoors_m)
            )
        los = paths.los
        outside = ~indoors.inside if indoors else True
        deviations: Floats | float = np.where(los, *model.shadowing_db)
        if link.shadowing_db != "auto":
            deviations = link.shadowing_db
        elif indoors and isinstance(model, UrbanMacro | UrbanMicro):
            deviations = np.where(outside, deviations, SHADOWING_DB)
        self.offsets: Complexes = offsets
        self.los: Bools = los
        self.shadow_normals: Floats = self._shadow_normals(receivers, los)
        self.shadow_db: Floats = self.shadow_normals * deviations
        self.path_loss_db: Floats = model.loss_db(paths)
        self.air: AirLoss = self._air_loss()
        loss_db = self.path_loss_db + (self.air.gas_db + self.air.rain_db)
        self.gains: Floats = from_db(self.fixed_gain_db - loss_db + self.shadow_db)
        if link.rician_k_db == "auto":
            mean, deviation = model.rician_k_db or (-np.inf, 0.0)
            self.k_factors: Floats = (los & outside) * from_db(mean + deviation * self.k_draw)
        else:
            has_direct_ray = los if sight else np.ones(los.shape, bool)
            self.k_factors = has_direct_ray * from_db(link.rician_k_db)
