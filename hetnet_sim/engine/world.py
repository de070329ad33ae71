"""Everything that all policies share: places, channels and traffic, and the processes on them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hetnet_sim.engine.clock import Clock, Phase, Process, every_slot, period, scheduled
from hetnet_sim.engine.media import Media
from hetnet_sim.engine.own_models import Own, OwnMobility, OwnTraffic
from hetnet_sim.engine.parts import ROLES, Parts
from hetnet_sim.inputs.gather import Inputs, of_sites
from hetnet_sim.models import Moment, Walk
from hetnet_sim.radio.geometry import (
    Waypoints,
    anywhere,
    as_points,
    as_rows,
    associate,
    in_each_cell,
    scatter,
)
from hetnet_sim.scenario.layout import Layout, layout_of
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.streams import Streams
from hetnet_sim.traffic.script import DailyProfile, Script
from hetnet_sim.traffic.sources import SOURCES, Setting, Source
from hetnet_sim.units import Bools, Complexes, Floats, Ints, from_db

# Hears a change's cause, and the SAP or user that it is about.
Listener = Callable[[str, int | None], None]


class Places(NamedTuple):
    saps: Complexes
    homes: Ints  # each user's home SAP
    users: Complexes
    anchors: Complexes  # what each user's walks keep near


def _users_of(scenario: Scenario, inputs: Inputs) -> Ints:
    """How many each SAP has."""
    counts = of_sites(inputs.sites, "users", scenario.users.per_sap)
    return np.broadcast_to(counts, inputs.saps).astype(np.int64)


def _place(scenario: Scenario, inputs: Inputs, layout: Layout, stream: Streams) -> Places:
    if inputs.sites is None:
        saps = in_each_cell(layout, stream("saps"), scenario.saps.count)
    else:
        saps = as_points(inputs.sites.positions)
    homes = np.repeat(np.arange(inputs.saps), _users_of(scenario, inputs))
    ring = (scenario.saps.radius_m, scenario.users.min_distance_m)
    anchors = saps[homes]
    users = anchors + scatter(stream("users"), inputs.users, *ring)
    if share := scenario.users.uniform_share:
        spread = stream("spread").random(inputs.users) < share
        places = anywhere(layout, stream("anywhere"), inputs.users, scenario.macro.min_distance_m)
        users[spread] = anchors[spread] = places[spread]
        homes[spread] = np.abs(layout.offsets(users[spread], saps)).argmin(axis=1)
    return Places(saps, homes, users, anchors)


class World:
    """Arrays that a policy or the recorder may hold are replaced, never changed in place."""

    state_fields = (
        "media",
        "users",
        "mobility",
        "walk_rng",
        "source",
        "demand_rng",
        "rates",
        "serving",
    )

    def __init__(self, scenario: Scenario, inputs: Inputs, parts: Parts, stream: Streams) -> None:
        self.scenario, self.stream, self.slot_s = scenario, stream, scenario.run.slot_s
        self.listeners: list[Listener] = []
        self.layout = layout_of(
            scenario, inputs.hubs.positions if inputs.hubs else None, inputs.centre
        )
        self.saps, self.homes, self.users, self.anchors = _place(
            scenario, inputs, self.layout, stream
        )
        self.media = Media(scenario, inputs, parts, stream, self.layout, self.saps, self.users)

        self.sap_power_dbm = of_sites(inputs.sites, "power", scenario.saps.power_dbm)

        self.walk_rng, own_walk = stream("mobility"), parts.models.get("mobility")
        mobility = scenario.mobility
        step_m = mobility.speed_mps * mobility.update_slots * self.slot_s
        self.moving = bool(own_walk or mobility.speed_mps)
        self.mobility: OwnMobility | Waypoints = (
            OwnMobility(own_walk)
            if own_walk
            else Waypoints(step_m, mobility.range_m, self.walk_rng, self.anchors)
        )
        association = scenario.users.association
        unsettled = self.moving or scenario.users.uniform_share > 0
        self.roaming = association == "strongest" or (association == "auto" and unsettled)
        self.serving: Ints = self.media.access.gains.argmax(axis=1) if self.roaming else self.homes

        self.profile = DailyProfile(scenario)
        self.script = Script(scenario, self.homes, len(self.saps), len(self.layout.sites))
        self.alive: Bools = np.ones(len(self.saps), bool)
        self.load: Floats = np.ones(len(self.homes))
        self._follow_script(0)
        self.media.follow_saps(0)

        self.queued, self.demand_rng = scenario.traffic.model == "ftp3", stream("demand")
        role = "arrivals" if self.queued else "traffic"
        counts = _users_of(scenario, inputs)
        setting = Setting(
            scenario, self.homes, inputs.series, inputs.matches, counts.repeat(counts)
        )
        self.source: OwnTraffic | Source = (
            OwnTraffic(parts.models[role], ROLES[role])
            if role in parts.models
            else SOURCES[scenario.traffic.model](setting)
        )
        self.arrivals: Ints = np.zeros(len(self.homes), np.int64)  # files in this slot
        self.rates: Floats = np.zeros(len(self.homes))  # without queues, before the load factor
        if not self.queued:
            self.rates = self.source.demand(self._moment(0))

    @property
    def resumable(self) -> bool:
        models = (*self.media.own, self.mobility, self.source)
        return all(model.resumable for model in models if isinstance(model, Own))

    def resume(self, slot: int) -> None:
        """Recompute all that follows from a restored state, as it stood after this slot."""
        self.media.follow_users(self.users)
        self.media.follow_saps(slot)
        self._follow_script(slot)

    def announce(self, cause: str, node: int | None = None) -> None:
        for listener in self.listeners:
            listener(cause, node)

    def by_sap(self, by_user: Floats) -> Floats:
        """Sums over each SAP's present users."""
        return np.bincount(self.serving, by_user, len(self.saps)).astype(float, copy=False)

    def _moment(self, slot: int) -> Moment:
        return Moment(
            slot, self.slot_s, self.homes, as_rows(self.users), self.load, self.demand_rng
        )

    def _follow_script(self, slot: int) -> None:
        self.alive, hubs, surges = self.script.state(slot)
        self.media.switch_hubs(hubs, self.users)
        self.load = surges * self.profile.factor(slot)

    def _hand_over(self) -> None:
        """Move each roaming user to a live SAP that is clearly stronger than its own."""
        if self.roaming:
            old, hysteresis = self.serving, from_db(self.scenario.users.hysteresis_db)
            self.serving = associate(self.media.access.gains, old, self.alive, hysteresis)
            for user in np.flatnonzero(self.serving != old):
                self.announce("handover", int(user))

    def apply_cues(self, slot: int, cues: list[tuple[str, int | None]]) -> None:
        """Follow the script, to which these causes and SAPs belong."""
        self._follow_script(slot)
        for cause, sap in cues:
            self.announce(cause, sap)
        self._hand_over()

    def play_script(self, slot: int) -> None:
        self.apply_cues(slot, self.script.cues_at(slot))

    def turn_profile(self, slot: int) -> None:
        self._follow_script(slot)
        self.announce("profile")

    def move_users(self, slot: int) -> None:
        step_s = self.scenario.mobility.update_slots * self.slot_s
        places = (as_rows(self.users), as_rows(self.anchors))
        walk = Walk(slot * self.slot_s, step_s, *places, self.walk_rng)
        self.users = as_points(self.mobility.move(walk))
        self.media.follow_users(self.users)
        self.announce("mobility")
        self._hand_over()

    def drift_shadowing(self, slot: int) -> None:
        self.media.drift(self.scenario.shadowing.correlation, self.users)
        self.announce("shadowing")
        self._hand_over()

    def estimate_gains(self, slot: int) -> None:
        old = self.media.backhaul.gains
        self.media.follow_saps(slot)
        if (self.media.backhaul.gains != old).any():
            self.announce("gain-estimate")

    def change_demand(self, slot: int) -> None:
        old, self.rates = self.rates, self.source.demand(self._moment(slot))
        # A user's model may be asked in every slot, and the same answer is then no change.
        if not isinstance(self.source, Own) or (self.rates != old).any():
            self.announce("demand")

    def receive_files(self, slot: int) -> None:
        self.arrivals = self.source.arrivals(self._moment(slot))

    def processes(self, env: Clock) -> Iterator[Process]:
        moves = period(self.scenario.mobility.update_slots * self.moving)
        drifts = period(self.scenario.shadowing.update_slots)
        yield scheduled(env, Phase.SCRIPT, self.script.next_change, self.play_script)
        yield scheduled(env, Phase.PROFILE, self.profile.next_change, self.turn_profile)
        yield scheduled(env, Phase.MOBILITY, moves, self.move_users)
        yield scheduled(env, Phase.SHADOWING, drifts, self.drift_shadowing)
        if replayed := self.media.replayed:
            yield scheduled(env, Phase.GAIN_ESTIMATE, replayed.next_window, self.estimate_gains)
        if self.queued:
            yield scheduled(env, Phase.DEMAND, every_slot, self.receive_files)
        else:
            yield scheduled(env, Phase.DEMAND, self.source.next_change, self.change_demand)
