"""Everything that all policies share: places, channels and traffic, and the processes on them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import simpy

from hetnet_sim.engine.clock import Phase, Process, every_slot, period, scheduled
from hetnet_sim.radio.estimate import Estimator
from hetnet_sim.radio.fading import ArrayChannel, ScalarChannel
from hetnet_sim.radio.geometry import Waypoints, associate, scatter
from hetnet_sim.radio.large_scale import LargeScale
from hetnet_sim.radio.pathloss import Mounting
from hetnet_sim.radio.replay import ReplayedChannel
from hetnet_sim.scenario.inputs import Inputs, open_channels
from hetnet_sim.scenario.schema import ArrayLink, Scenario
from hetnet_sim.streams import Streams
from hetnet_sim.traffic.script import DailyProfile, Script
from hetnet_sim.traffic.sources import SOURCES, FileArrivals, Setting
from hetnet_sim.units import Complexes, from_db

HUB = np.zeros(1, complex)


class Air:
    """One array's channel in the present slot: the truth, and what the transmitter knows."""

    state_fields = ("model", "estimator")
    true: Complexes
    known: Complexes

    def __init__(self, model: Any, estimator: Estimator) -> None:
        self.model, self.estimator = model, estimator

    def fade(self, slot: int) -> None:
        self.true = self.model.draw(slot)
        self.known = self.estimator.observe(slot, self.true, self.model.gains)


class World:
    """Arrays that a policy or the recorder may hold are replaced, never changed in place."""

    state_fields = ("backhaul", "macro", "access", "walkers", "source", "serving")

    def __init__(self, scenario: Scenario, inputs: Inputs, stream: Streams) -> None:
        self.scenario, self.stream = scenario, stream
        self.listeners: list[Callable[[str, int | None], None]] = []
        self._place(inputs)
        self._connect()
        setting = Setting(scenario, stream("demand"), self.homes, inputs.series)
        self.source = SOURCES[scenario.traffic.model](setting)
        self.profile, self.script = DailyProfile(scenario), Script(scenario)
        self.arrivals = np.zeros(len(self.homes), np.int64)
        association = scenario.users.association
        self.roaming = association == "strongest" or (association == "auto" and self.moving)
        self.serving = self.access.large_scale.gains.argmax(axis=1) if self.roaming else self.homes
        self.derive(0)

    def _place(self, inputs: Inputs) -> None:
        scenario = self.scenario
        if inputs.sites is None:
            self.saps = scatter(self.stream("saps"), inputs.saps, scenario.cell.radius_m)
        else:
            self.saps = inputs.sites.positions @ np.array([1, 1j])
        self.homes = np.repeat(np.arange(inputs.saps), scenario.users.per_sap)
        ring = (scenario.saps.radius_m, scenario.users.min_distance_m)
        centres = self.saps[self.homes]
        users = centres + scatter(self.stream("users"), inputs.users, *ring)
        self.walkers = Waypoints(self.stream("mobility"), users, centres, scenario.mobility.range_m)
        self.moving = scenario.mobility.speed_mps > 0

    def _large_scale(self, name: str, to_users: bool) -> LargeScale:
        scenario, from_hub = self.scenario, name != "access"
        link = getattr(scenario, name)
        return LargeScale(
            link,
            lambda purpose: self.stream(f"{name}-{purpose}"),
            HUB if from_hub else self.saps,
            self.walkers.positions if to_users else self.saps,
            Mounting(
                link.carrier_ghz,
                (scenario.hub if from_hub else scenario.saps).height_m,
                (scenario.users if to_users else scenario.saps).height_m,
            ),
            scenario.users.penetration_loss_db if to_users else 0.0,
        )

    def _array_channel(self, name: str, link: ArrayLink) -> ArrayChannel:
        hub, rng = self.scenario.hub, self.stream(f"{name}-fading")
        large_scale, slot_s = self._large_scale(name, name == "macro"), self.scenario.run.slot_s
        return ArrayChannel(link, large_scale, rng, hub.antennas, hub.azimuth_deg, slot_s)

    def _air(self, name: str, model: Any) -> Air:
        shape = (len(model.gains), self.scenario.hub.antennas)
        return Air(model, Estimator(self.scenario.csi, self.stream(f"{name}-estimate"), shape))

    def _connect(self) -> None:
        scenario, self.replayed = self.scenario, None
        if scenario.backhaul.file:
            self.replayed = ReplayedChannel(scenario.backhaul, open_channels(scenario.backhaul))
        backhaul = self.replayed or self._array_channel("backhaul", scenario.backhaul)
        self.backhaul = self._air("backhaul", backhaul)
        self.macro = self._air("macro", self._array_channel("macro", scenario.macro))
        large_scale, rng = self._large_scale("access", True), self.stream("access-fading")
        self.access = ScalarChannel(scenario.access, large_scale, rng, scenario.run.slot_s)

    def derive(self, slot: int) -> None:
        """Recompute all that follows from the saved state, as it stood after this slot."""
        self._follow_users()
        self._follow_backhaul(slot)
        self._follow_script(slot)

    def close(self) -> None:
        if self.replayed:
            self.replayed.file.close()

    def _follow_users(self) -> None:
        self.access.large_scale.update(self.walkers.positions)
        self.macro.model.large_scale.update(self.walkers.positions)
        self.macro.model.refresh()

    def _follow_backhaul(self, slot: int) -> None:
        if self.replayed:
            self.replayed.estimate_gains(slot)
        else:
            self.backhaul.model.large_scale.update(self.saps)
            self.backhaul.model.refresh()

    def _follow_script(self, slot: int) -> None:
        self.alive, surges = self.script.state(slot, len(self.saps), self.homes)
        self.load = surges * self.profile.factor(slot)

    def announce(self, cause: str, node: int | None = None) -> None:
        for listener in self.listeners:
            listener(cause, node)

    def _hand_over(self) -> None:
        if self.roaming:
            old, hysteresis = self.serving, from_db(self.scenario.users.hysteresis_db)
            self.serving = associate(self.access.large_scale.gains, old, self.alive, hysteresis)
            for user in np.flatnonzero(self.serving != old):
                self.announce("handover", int(user))

    def play_script(self, slot: int) -> None:
        self._follow_script(slot)
        for cue in self.script.cues:
            if cue.slot == slot:
                self.announce(cue.cause, cue.sap)
        self._hand_over()

    def turn_profile(self, slot: int) -> None:
        self._follow_script(slot)
        self.announce("profile")

    def move_users(self, slot: int) -> None:
        mobility = self.scenario.mobility
        self.walkers.walk(mobility.speed_mps * mobility.update_slots * self.scenario.run.slot_s)
        self._follow_users()
        self.announce("mobility")
        self._hand_over()

    def drift_shadowing(self, slot: int) -> None:
        correlation = self.scenario.shadowing.correlation
        self.access.large_scale.drift(correlation)
        self.macro.model.large_scale.drift(correlation)
        self._follow_users()
        if not self.replayed:
            self.backhaul.model.large_scale.drift(correlation)
            self._follow_backhaul(slot)
        self.announce("shadowing")
        self._hand_over()

    def estimate_gains(self, slot: int) -> None:
        old = self.backhaul.model.gains
        self._follow_backhaul(slot)
        if (self.backhaul.model.gains != old).any():
            self.announce("gain-estimate")

    def change_demand(self, slot: int) -> None:
        self.source.change(slot)
        self.announce("demand")

    def receive_files(self, slot: int) -> None:
        assert isinstance(self.source, FileArrivals)
        self.arrivals = self.source.arrivals(self.load)

    def fade(self, slot: int) -> None:
        self.backhaul.fade(slot)
        self.macro.fade(slot)
        self.access_gains = self.access.draw()

    def processes(self, env: simpy.Environment) -> Iterator[Process]:
        moves = period(self.scenario.mobility.update_slots * self.moving)
        drifts = period(self.scenario.shadowing.update_slots)
        yield scheduled(env, Phase.SCRIPT, self.script.next_change, self.play_script)
        yield scheduled(env, Phase.PROFILE, self.profile.next_change, self.turn_profile)
        yield scheduled(env, Phase.MOBILITY, moves, self.move_users)
        yield scheduled(env, Phase.SHADOWING, drifts, self.drift_shadowing)
        if self.replayed:
            yield scheduled(
                env, Phase.GAIN_ESTIMATE, self.replayed.next_window, self.estimate_gains
            )
        if isinstance(self.source, FileArrivals):
            yield every_slot(env, Phase.DEMAND, self.receive_files)
        yield scheduled(env, Phase.DEMAND, self.source.next_change, self.change_demand)
        yield every_slot(env, Phase.FADING, self.fade)
