"""A drop's channels, built from the scenario and the user's own models."""

from typing import Any

import numpy as np

from hetnet_sim.engine.core.custom_models import CustomFading, CustomModel, CustomPathLoss
from hetnet_sim.engine.core.parts import Parts, draws_fading, gives_covariances
from hetnet_sim.engine.network.channel_state import ChannelState, Interferers, InterferingModel
from hetnet_sim.engine.network.joint_channel import JointChannelState
from hetnet_sim.engine.network.places import Places
from hetnet_sim.engine.relays.channel import RelayLinks
from hetnet_sim.inputs.gather import Inputs, of_sites, open_channels
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.radio.antennas import Arrays, ReceiveAntenna
from hetnet_sim.radio.array_channel import ArrayChannel, directions_of
from hetnet_sim.radio.clustered_channel import ClusteredChannel
from hetnet_sim.radio.clusters import Clusters
from hetnet_sim.radio.covariances import CovarianceSource
from hetnet_sim.radio.estimate import Estimator, staleness
from hetnet_sim.radio.fading import Fader, ScalarChannel, scattering
from hetnet_sim.radio.large_scale import LargeScale, Mounting
from hetnet_sim.radio.line_of_sight import SightLines
from hetnet_sim.radio.pathloss import MODELS
from hetnet_sim.radio.replay import ReplayedChannel, ReplayedFading
from hetnet_sim.scenario.buildings import has_los_state
from hetnet_sim.scenario.layout import Layout
from hetnet_sim.scenario.network import is_directional
from hetnet_sim.scenario.relays import has_relays, link_of, relay_array
from hetnet_sim.scenario.schema import ArrayLink, Scenario
from hetnet_sim.scenario.tiers import has_macro_with_saps, is_integrated
from hetnet_sim.streams import Streams
from hetnet_sim.units import Bools, Complexes, Floats, Ints, from_db

# A first guess at what a delay spoils of a channel from a file or a user's model.
UNKNOWN_STALENESS = 0.01


def _as_column(heights: Any) -> Any:
    return heights[:, None] if np.ndim(heights) else heights


def _supplied(model: CustomFading, large_scale: LargeScale, arrays: Arrays) -> CovarianceSource:
    def covariances(receivers: Ints, sectors: Ints) -> Complexes:
        return model.covariances(directions_of(large_scale, arrays, receivers, sectors))

    return covariances


class Channels:
    """The backhaul, macro and access channels.

    `name` below is a link's section of the scenario. It also names the link's random streams.
    """

    state_fields = ("backhaul", "macro", "access", "custom_models")

    def __init__(
        self,
        scenario: Scenario,
        inputs: Inputs,
        parts: Parts,
        stream: Streams,
        layout: Layout,
        places: Places,
    ) -> None:
        self.scenario = scenario
        self.parts = parts
        self.stream = stream
        self.layout = layout
        self.saps = places.saps
        self.weather = scenario.weather  # with the present rain rate
        self.sector_count = len(layout.sites) * scenario.network.sectors
        # The other sectors that a receiver hears through fading; the rest count by their mean.
        self.interferers = min(scenario.network.interferers, self.sector_count - 1)
        self.indoors = places.indoors
        self.city = inputs.city
        self.hub_heights = of_sites(inputs.hubs, "height", scenario.hub.height_m)
        self.sap_heights = of_sites(inputs.sites, "height", scenario.saps.height_m)
        self.custom_models: list[CustomModel] = []

        self.replayed: ReplayedChannel | None = None
        self.to_saps: ArrayChannel | None = None  # None if a file replaces the whole model
        hub_dbm = of_sites(inputs.hubs, "power", scenario.hub.power_dbm)
        power_offsets = (
            1.0 if is_integrated(scenario) else from_db(hub_dbm - scenario.hub.power_dbm)
        )
        if scenario.backhaul.file:
            self.replayed = ReplayedChannel(
                scenario.backhaul,
                open_channels(scenario.backhaul),
                layout.offsets(places.saps, layout.sites),
                self.interferers,
                1.0 if scenario.backhaul.apply_path_loss else power_offsets,
            )
        if not scenario.backhaul.file or scenario.backhaul.apply_path_loss:
            self.to_saps = self._array_channel("backhaul", places.saps, power_offsets)
        if self.to_saps and inputs.parents and (inputs.parents.hubs >= 0).any():
            self.to_saps.keep_to(inputs.parents.hubs)
        self.to_users = self._array_channel("macro", places.users, 1.0)
        backhaul_model = self.to_saps or self.replayed
        assert backhaul_model is not None
        self.backhaul = self._channel_state("backhaul", backhaul_model, "gain-estimate")
        self.macro = self._channel_state("macro", self.to_users, "mobility")
        self.gain_causes = {*self.backhaul.gain_causes, *self.macro.gain_causes}
        self.fading_arrays = [self.backhaul]
        if parts.baseline or has_macro_with_saps(scenario):
            self.fading_arrays.append(self.macro)
        self.joint: ChannelState | None = None  # both, for integrated access and backhaul
        if is_integrated(scenario):
            noise_ratio_db = scenario.backhaul.noise_figure_db - scenario.macro.noise_figure_db
            self.joint = JointChannelState(self.backhaul, self.macro, from_db(noise_ratio_db))
            self.fading_arrays.append(self.joint)

        large_scale = self._large_scale("access", places.saps, places.users)
        fader = self._fader("access", large_scale.gains.shape)
        self.access = ScalarChannel(scenario.access, large_scale, fader)
        self.access_gains: Floats = np.empty((0, 0, 0))  # (slots, users, SAPs) in this stretch

        self.relay_links = self._relay_links() if has_relays(scenario) else None
        self.between_saps = self.relay_links.between_saps if self.relay_links else None
        self.trees: ChannelState | None = None  # from the hubs and the relays, while there are any
        # (S,) for cell selection: the SINR of a link that carries what a relayed SAP's path does.
        self.path_sinr: Floats | None = None

    def _large_scale(self, name: str, transmitters: Complexes, receivers: Complexes) -> LargeScale:
        """Path loss, line of sight and shadowing between every transmitter and receiver."""
        link = link_of(self.scenario, name)
        model = MODELS[link.path_loss]
        plugin = self.parts.model("path_loss", name)
        if plugin:
            model = CustomPathLoss(plugin, model)
            self.custom_models.append(model)
        users = self.scenario.users
        from_heights = self.sap_heights if name in ("access", "relay") else self.hub_heights
        if name in ("backhaul", "relay"):
            to_heights = _as_column(self.sap_heights)
            mounting = Mounting(link.carrier_ghz, from_heights, to_heights, 0.0, None)
        else:
            loss_db = users.penetration_loss_db
            mounting = Mounting(
                link.carrier_ghz, from_heights, users.height_m, loss_db, self.indoors
            )
        mounting = mounting._replace(sight=self._sight_lines(name))
        stream = self._streams(name)
        return LargeScale(
            link,
            model,
            stream,
            transmitters,
            receivers,
            mounting,
            self.layout,
            weather=self.weather,
        )

    def _sight_lines(self, name: str) -> SightLines | None:
        """None unless buildings decide the link's line of sight, and something depends on that."""
        link = link_of(self.scenario, name)
        is_own = any(self.parts.model(role, name) for role in ("path_loss", "fading"))
        # There are many access links, and no record shows their state.
        matters = name != "access" or has_los_state(link) or link.fading != "rayleigh" or is_own
        if not (self.city and link.los == "random" and matters):
            return None
        return SightLines(self.city, link.carrier_ghz, self.scenario.buildings.fresnel_clearance)

    def own_los(self, parents: Ints) -> tuple[Bools, Bools]:
        """Whether each SAP (S,) sees its parent, and each user (U,) its own sector."""
        of_saps = self.to_saps.own_los if self.to_saps else np.zeros(len(self.saps), bool)
        if self.between_saps:
            of_relays = self.between_saps.large_scale.los[np.arange(len(parents)), parents]
            of_saps = np.where(parents < 0, of_saps, of_relays)
        return of_saps, self.to_users.own_los

    def _streams(self, name: str) -> Streams:
        return lambda purpose: self.stream(f"{name}-{purpose}")

    def _own_draws(self, name: str) -> Plugin | None:
        """The user's fading model, if it makes the draws."""
        plugin = self.parts.model("fading", name)
        return plugin if plugin and draws_fading(plugin) else None

    def _own_covariances(self, name: str) -> CustomFading | None:
        """The user's fading model, if it gives covariances."""
        plugin = self.parts.model("fading", name)
        if not (plugin and gives_covariances(plugin)):
            return None
        model = CustomFading(plugin)
        self.custom_models.append(model)
        return model

    def _fader(self, name: str, shape: tuple[int, int], purpose: str = "fading") -> Fader:
        """The scattered part of a link's fast fading."""
        rng = self.stream(f"{name}-{purpose}")
        slot_s = self.scenario.run.slot_s
        if name == "backhaul" and self.replayed:
            return Fader(ReplayedFading(self.replayed), rng, shape, slot_s)
        plugin = self._own_draws(name)
        if plugin:
            model = CustomFading(plugin)
            self.custom_models.append(model)
            return Fader(model, rng, shape, slot_s)
        link = link_of(self.scenario, name)
        return Fader(scattering(link, rng, shape, slot_s), rng, shape, slot_s)

    def _array_channel(
        self, name: str, receivers: Complexes, power_offsets: Floats | float
    ) -> ArrayChannel:
        antennas = self.scenario.hub.antennas
        large_scale = self._large_scale(name, self.layout.sites, receivers)
        fader = self._fader(name, (len(receivers), antennas))
        cross_fader = None
        if self.interferers:
            cross_shape = (len(receivers) * self.interferers, antennas)
            cross_fader = self._fader(name, cross_shape, "cross-fading")
        return self._from_arrays(name, large_scale, fader, cross_fader, power_offsets)

    def _from_arrays(
        self,
        name: str,
        large_scale: LargeScale,
        fader: Fader,
        cross_fader: Fader | None = None,
        power_offsets: Floats | float = 1.0,
    ) -> ArrayChannel:
        scenario = self.scenario
        link = link_of(scenario, name)
        supplier = self._own_covariances(name)
        is_clustered = link.fading == "tr38901"
        sees_elevation = is_clustered or supplier is not None
        if name == "relay":
            arrays = Arrays(relay_array(scenario), sees_elevation=sees_elevation)
        else:
            sectors = scenario.network.sectors
            arrays = Arrays(scenario.hub, sectors, is_directional(scenario), sees_elevation)
        antenna = self._sap_antenna() if name == "backhaul" else None
        if is_clustered:
            clusters = Clusters(large_scale, self._streams(name))
            return ClusteredChannel(clusters, fader, arrays, cross_fader, power_offsets, antenna)
        supplied = _supplied(supplier, large_scale, arrays) if supplier else None
        return ArrayChannel(
            link, large_scale, fader, arrays, cross_fader, power_offsets, supplied, antenna
        )

    def _relay_links(self) -> RelayLinks:
        """Each SAP hears its parent through fading, and `network.interferers` other relays."""
        scenario = self.scenario
        relay = scenario.relay
        assert self.to_saps is not None
        paths = min(1 + scenario.network.interferers, len(self.saps))
        shape = (len(self.saps) * paths, relay.antennas)
        large_scale = self._large_scale("relay", self.saps, self.saps)
        between_saps = self._from_arrays("relay", large_scale, self._fader("relay", shape))
        estimator = Estimator(scenario.csi, self.stream("relay-estimate"), shape)
        estimator.past[:] = 0.0  # the first relay may come late in the drop
        power_offset = from_db(relay.power_dbm - scenario.hub.power_dbm)
        return RelayLinks(
            self.backhaul,
            self.to_saps,
            between_saps,
            estimator,
            power_offset,
            self._staleness("relay"),
        )

    def _staleness(self, name: str) -> float:
        csi = self.scenario.csi
        if (name == "backhaul" and self.replayed) or self._own_draws(name):
            return UNKNOWN_STALENESS if csi.delay_slots else 0.0
        return staleness(csi, link_of(self.scenario, name).doppler_hz, self.scenario.run.slot_s)

    def _sap_antenna(self) -> ReceiveAntenna | None:
        saps = self.scenario.saps
        if not (saps.antenna_gain_db or saps.beamwidth_deg):
            return None
        return ReceiveAntenna(saps.antenna_gain_db, saps.beamwidth_deg)

    def _channel_state(self, name: str, model: InterferingModel, own_cause: str) -> ChannelState:
        """`own_cause` is the change that moves this link's gains and not the other's."""
        link: ArrayLink = getattr(self.scenario, name)
        csi = self.scenario.csi
        receivers = len(model.gains)
        antennas = self.scenario.hub.antennas
        estimator = Estimator(csi, self.stream(f"{name}-estimate"), (receivers, antennas))

        interferers = None
        if self.sector_count > 1:
            rng = self.stream(f"{name}-cross-estimate")
            cross_shape = (receivers * self.interferers, antennas)
            interferers = Interferers(model, Estimator(csi, rng, cross_shape))

        is_given = (name == "backhaul" and self.replayed) or self.parts.model("fading", name)
        is_rayleigh = link.fading == "rayleigh" and not (is_given or link.antenna_correlation)
        stale = self._staleness(name)
        causes = ("shadowing", "hub-fails", "hub-returns", "rain", "rain-ends", own_cause)
        return ChannelState(model, estimator, interferers, causes, is_rayleigh, stale)

    def switch_hubs(self, alive: Bools, users: Complexes) -> None:
        """Receivers attach again if a site has failed or returned."""
        for channel, receivers in ((self.to_saps, self.saps), (self.to_users, users)):
            if channel and (channel.alive != alive).any():
                channel.alive = alive
                channel.follow(receivers)
        if self.replayed and not self.to_saps and (self.replayed.alive != alive).any():
            self.replayed.alive = alive
            self.replayed.attach()

    def set_rain(self, rain_mm_h: float, users: Complexes) -> None:
        """Recompute the gains of every link, if the rain rate has changed."""
        if rain_mm_h == self.weather.rain_mm_h:
            return
        self.weather = self.weather.model_copy(update={"rain_mm_h": rain_mm_h})
        links = ((self.to_saps, self.saps), (self.to_users, users), (self.access, users))
        for channel, receivers in (*links, (self.between_saps, self.saps)):
            if channel:
                channel.large_scale.weather = self.weather
                channel.follow(receivers)

    def follow_users(self, users: Complexes) -> None:
        """Recompute the large-scale gains to users, from the shadowing and these positions."""
        self.access.follow(users)
        self.to_users.follow(users)

    def follow_saps(self, slot: int) -> None:
        """The same for the backhaul, or for the window of its file that holds this slot."""
        if self.between_saps:
            self.between_saps.follow(self.saps)
        if self.to_saps:
            self.to_saps.follow(self.saps)
        elif self.replayed:
            self.replayed.estimate_gains(slot)

    def drift_shadowing(self, correlation: float, users: Complexes) -> None:
        """One step of the shadowing's first-order autoregression."""
        self.access.drift(correlation)
        self.to_users.drift(correlation)
        self.follow_users(users)
        for channel in (self.to_saps, self.between_saps):
            if channel:
                channel.drift(correlation)
                channel.follow(self.saps)

    def draw_fading(self, first: int, count: int) -> None:
        """Draw the fast fading of every link, for `count` slots from `first` on."""
        for channel in self.fading_arrays:
            channel.draw_fading(first, count)
        if self.trees:
            self.trees.draw_fading(first, count)
        self.access_gains = self.access.draw(first, count)

    def close(self) -> None:
        if self.replayed:
            self.replayed.close()
