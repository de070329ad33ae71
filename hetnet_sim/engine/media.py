"""A drop's channels, built from the scenario and the user's own models."""

from typing import Any

import numpy as np

from hetnet_sim.engine.air import Air, Channel, NetworkAir
from hetnet_sim.engine.own_models import Own, OwnFading, OwnPathLoss
from hetnet_sim.engine.parts import Parts
from hetnet_sim.inputs.gather import Inputs, of_sites, open_channels
from hetnet_sim.radio.antennas import Arrays
from hetnet_sim.radio.array_channel import ArrayChannel
from hetnet_sim.radio.buildings import Buildings
from hetnet_sim.radio.estimate import Estimator, staleness
from hetnet_sim.radio.fading import Fader, ScalarChannel, scattering
from hetnet_sim.radio.large_scale import LargeScale, Mounting
from hetnet_sim.radio.pathloss import MODELS
from hetnet_sim.radio.replay import ReplayedChannel, ReplayedFading
from hetnet_sim.scenario.layout import Layout
from hetnet_sim.scenario.network import is_directional
from hetnet_sim.scenario.schema import ArrayLink, Link, Scenario
from hetnet_sim.streams import Streams
from hetnet_sim.units import Bools, Complexes, Floats, from_db

# A first guess at what a delay spoils of a channel from a file or a user's model.
UNKNOWN_STALENESS = 0.01


def _as_column(heights: Any) -> Any:
    return heights[:, None] if np.ndim(heights) else heights


class Media:
    """The three link types. `name` below is a link's section, which also names its streams."""

    state_fields = ("backhaul", "macro", "access", "own")

    def __init__(
        self,
        scenario: Scenario,
        inputs: Inputs,
        parts: Parts,
        stream: Streams,
        layout: Layout,
        saps: Complexes,
        users: Complexes,
    ) -> None:
        self.scenario, self.parts, self.stream, self.saps = scenario, parts, stream, saps
        self.layout, self.sectors = layout, len(layout.sites) * scenario.network.sectors
        self.heard = min(scenario.network.interferers, self.sectors - 1)
        self.arrays = Arrays(scenario.hub, scenario.network.sectors, is_directional(scenario))
        indoors = scenario.users.indoor_share is not None
        self.buildings = Buildings(scenario.users, len(users), stream) if indoors else None
        self.hub_heights = of_sites(inputs.hubs, "height", scenario.hub.height_m)
        self.sap_heights = of_sites(inputs.sites, "height", scenario.saps.height_m)
        self.boosts = from_db(
            of_sites(inputs.hubs, "power", scenario.hub.power_dbm) - scenario.hub.power_dbm
        )
        self.own: list[Own] = []
        self.replayed: ReplayedChannel | None = None
        self.to_saps: ArrayChannel | None = None
        backhaul: Channel
        if scenario.backhaul.file:
            file = open_channels(scenario.backhaul)
            backhaul = self.replayed = ReplayedChannel(scenario.backhaul, file)
        if not scenario.backhaul.file or scenario.backhaul.apply_path_loss:
            backhaul = self.to_saps = self._array("backhaul", scenario.backhaul, saps, False)
        self.to_users = self._array("macro", scenario.macro, users, True)
        self.backhaul = self._air("backhaul", scenario.backhaul, backhaul, "gain-estimate")
        self.macro = self._air("macro", scenario.macro, self.to_users, "mobility")
        self.causes = {*self.backhaul.causes, *self.macro.causes}
        large = self._large_scale("access", scenario.access, saps, users, to_users=True)
        fader = self._fader("access", scenario.access, large.gains.shape)
        self.access = ScalarChannel(scenario.access, large, fader)
        self.access_gains: Floats = np.empty((0, 0, 0))  # (slots, users, SAPs) in this stretch

    def _large_scale(
        self, name: str, link: Link, transmitters: Complexes, receivers: Complexes, to_users: bool
    ) -> LargeScale:
        scenario, model = self.scenario, MODELS[link.path_loss]
        if code := self.parts.model("path_loss", name):
            model = OwnPathLoss(code, model)
            self.own.append(model)
        mounting = Mounting(
            link.carrier_ghz,
            self.hub_heights if transmitters is self.layout.sites else self.sap_heights,
            scenario.users.height_m if to_users else _as_column(self.sap_heights),
            scenario.users.penetration_loss_db if to_users else 0.0,
            self.buildings if to_users else None,
        )

        def stream(purpose: str) -> np.random.Generator:
            return self.stream(f"{name}-{purpose}")

        return LargeScale(link, model, stream, transmitters, receivers, mounting, self.layout)

    def _fader(self, name: str, link: Link, shape: tuple[int, int], of: str = "") -> Fader:
        rng, slot_s = self.stream(f"{name}-{of}fading"), self.scenario.run.slot_s
        if name == "backhaul" and self.replayed:
            return Fader(ReplayedFading(self.replayed), rng, shape, slot_s)
        if code := self.parts.model("fading", name):
            self.own.append(model := OwnFading(code))
            return Fader(model, rng, shape, slot_s)
        return Fader(scattering(link, rng, shape, slot_s), rng, shape, slot_s)

    def _array(self, name: str, link: ArrayLink, ends: Complexes, to_users: bool) -> ArrayChannel:
        antennas, cross = self.scenario.hub.antennas, None
        large = self._large_scale(name, link, self.layout.sites, ends, to_users)
        fader = self._fader(name, link, (len(ends), antennas))
        if self.heard:
            cross = self._fader(name, link, (len(ends) * self.heard, antennas), "cross-")
        return ArrayChannel(
            link, large, fader, self.arrays, cross, 1.0 if to_users else self.boosts
        )

    def _air(self, name: str, link: ArrayLink, channel: Channel, cause: str) -> Air:
        csi, shape = self.scenario.csi, (len(channel.gains), self.scenario.hub.antennas)
        estimator = Estimator(csi, self.stream(f"{name}-estimate"), shape)
        rayleigh = link.fading == "rayleigh" and not link.antenna_correlation
        stale = staleness(csi, link.doppler_hz, self.scenario.run.slot_s)
        if (name == "backhaul" and self.replayed) or self.parts.model("fading", name):
            rayleigh, stale = False, UNKNOWN_STALENESS * bool(csi.delay_slots)
        causes = ("shadowing", "hub-fails", "hub-returns", cause)
        air, crossing = (
            Air(channel, estimator, causes, rayleigh, stale),
            (shape[0] * self.heard, shape[1]),
        )
        if self.sectors == 1:
            return air
        return NetworkAir(air, Estimator(csi, self.stream(f"{name}-cross-estimate"), crossing))

    def switch_hubs(self, alive: Bools, users: Complexes) -> None:
        """Receivers attach again if a site has failed or returned."""
        for channel, ends in ((self.to_saps, self.saps), (self.to_users, users)):
            if channel and (channel.alive != alive).any():
                channel.alive = alive
                channel.follow(ends)

    def follow_users(self, users: Complexes) -> None:
        """Recompute the large-scale gains to users, from the shadowing and these positions."""
        self.access.follow(users)
        self.to_users.follow(users)

    def follow_saps(self, slot: int) -> None:
        """The same for the backhaul, or for the window of its file that holds this slot."""
        if self.replayed and not self.to_saps:
            self.replayed.estimate_gains(slot)
        if self.to_saps:
            self.to_saps.follow(self.saps)

    def drift(self, correlation: float, users: Complexes) -> None:
        """One step of the shadowing."""
        self.access.drift(correlation)
        self.to_users.drift(correlation)
        self.follow_users(users)
        if self.to_saps:
            self.to_saps.drift(correlation)
            self.to_saps.follow(self.saps)

    def fade(self, slot: int, count: int) -> None:
        self.backhaul.fade(slot, count)
        if self.parts.baseline or self.scenario.macro.fallback:
            self.macro.fade(slot, count)
        self.access_gains = self.access.draw(slot, count)

    def close(self) -> None:
        if self.replayed:
            self.replayed.close()
