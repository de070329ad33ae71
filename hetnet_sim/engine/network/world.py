"""The realisation that all policies share: places, channels and traffic, and their processes."""

from collections.abc import Callable, Iterator

import numpy as np

from hetnet_sim.engine.core.clock import Clock, Phase, Process, every_slot, scheduled
from hetnet_sim.engine.core.custom_models import CustomMobility, CustomModel, CustomTraffic
from hetnet_sim.engine.core.parts import ROLES, Parts
from hetnet_sim.engine.network.cell_selection import CellSelection, standing_load
from hetnet_sim.engine.network.channels import Channels
from hetnet_sim.engine.network.places import draw_places, users_per_sap
from hetnet_sim.engine.network.topology import Topology
from hetnet_sim.engine.relays.network import Relays
from hetnet_sim.engine.relays.tree import HUB, Trees
from hetnet_sim.inputs.gather import Inputs, of_sites
from hetnet_sim.models import Moment, Walk
from hetnet_sim.radio.geometry import Waypoints, as_points, as_rows
from hetnet_sim.scenario.layout import layout_of
from hetnet_sim.scenario.relays import has_relays
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.time_axis import SampledAxis, time_axis
from hetnet_sim.streams import Streams
from hetnet_sim.traffic.script import LoadProfile, Script
from hetnet_sim.traffic.sources import SOURCES, Setting, Source
from hetnet_sim.units import Floats, Ints, dbm_to_watts, from_db

# Is told a change's cause, and the SAP or user that it is about.
Listener = Callable[[str, int | None], None]
# Is told a slot, and the number of files (U,) that reach each user in it.
FileListener = Callable[[int, Ints], None]


class World:
    """Its processes make the slow changes, and announce each to the `listeners`.

    Arrays that a policy or the recorder may hold are replaced, never changed in place.
    """

    state_fields: tuple[str, ...] = (
        "channels",
        "users",
        "mobility",
        "walk_rng",
        "source",
        "demand_rng",
        "rates",
        "topology",
    )

    def __init__(self, scenario: Scenario, inputs: Inputs, parts: Parts, stream: Streams) -> None:
        self.scenario = scenario
        self.parts = parts
        self.stream = stream
        self.slot_s = scenario.run.slot_s
        self.axis = time_axis(scenario)
        self.listeners: list[Listener] = []
        self.file_listeners: list[FileListener] = []

        hubs = inputs.hubs.positions if inputs.hubs else None
        self.layout = layout_of(scenario, hubs, inputs.centre)
        places = draw_places(scenario, inputs, self.layout, stream)
        self.saps = places.saps
        self.users = places.users
        self.homes = places.homes
        self.anchors = places.anchors
        self.sap_power_dbm = of_sites(inputs.sites, "power", scenario.saps.power_dbm)
        self.channels = Channels(scenario, inputs, parts, stream, self.layout, places)

        self.walk_rng = stream("mobility")
        self.moving = bool("mobility" in parts.models or scenario.mobility.speed_mps)
        self.mobility = self._mobility_model(inputs)
        # Users start near their SAPs, so their first places must not stand for a whole window.
        self.walks_to_middle = self.axis.sampled and self.moving and "mobility" not in parts.models
        self.follows_strongest = self._follows_strongest()
        strongest = self.channels.access.gains.argmax(axis=1)
        self.topology = Topology(strongest if self.follows_strongest else self.homes, inputs.saps)

        self.profile = LoadProfile(scenario, self.axis)
        self.script = Script(scenario, self.homes, len(self.saps), len(self.layout.sites))
        self.load: Floats = np.ones(len(self.homes))  # from the profiles and surges
        self._follow_script(0)
        self.channels.follow_saps(0)

        self.queued = scenario.traffic.model == "ftp3"
        self.demand_rng = stream("demand")
        self.source = self._traffic_source(inputs)
        self.rates: Floats = np.zeros(len(self.homes))  # without queues, before the load factor
        if not self.queued:
            self.rates = self.source.demand(self._moment(0))

        self.relays: Relays | None = None
        if has_relays(scenario):
            given = inputs.parents.relays if inputs.parents else None
            sap_watts = dbm_to_watts(self.sap_power_dbm)
            self.relays = Relays(scenario, self.channels, self.topology, sap_watts, given)
            self._choose_parents()
            self.state_fields = (*self.state_fields, "relays")

        self.cell_selection: CellSelection | None = None
        if scenario.macro.serves_users:
            self.cell_selection = CellSelection(
                scenario, self.channels, self.topology, dbm_to_watts(self.sap_power_dbm)
            )
            self.cell_selection.select(standing_load(scenario, self.source, self.rates, self.load))
            self.state_fields = (*self.state_fields, "cell_selection")

    def _mobility_model(self, inputs: Inputs) -> CustomMobility | Waypoints:
        if "mobility" in self.parts.models:
            return CustomMobility(self.parts.models["mobility"])
        mobility = self.scenario.mobility
        step_m = mobility.speed_mps * mobility.update_slots * self.slot_s
        may_step = inputs.city.may_step if inputs.city else None
        return Waypoints(step_m, mobility.range_m, self.walk_rng, self.anchors, may_step)

    def _follows_strongest(self) -> bool:
        """Whether users attach to the strongest SAP, and not to their home."""
        users = self.scenario.users
        if users.association == "auto":
            return self.moving or users.uniform_share > 0
        return users.association == "strongest"

    def _traffic_source(self, inputs: Inputs) -> CustomTraffic | Source:
        role = "arrivals" if self.queued else "traffic"
        if role in self.parts.models:
            return CustomTraffic(self.parts.models[role], ROLES[role], self.axis.window_slots)
        counts = users_per_sap(self.scenario, inputs)
        setting = Setting(
            self.scenario, self.homes, inputs.series, inputs.matches, counts.repeat(counts)
        )
        return SOURCES[self.scenario.traffic.model](setting)

    @property
    def trees(self) -> Trees:
        """Who feeds each SAP at present."""
        return self.relays.trees if self.relays else Trees(np.full(len(self.saps), HUB))

    @property
    def resumable(self) -> bool:
        """Whether a checkpoint can hold the state of every model."""
        models = (*self.channels.custom_models, self.mobility, self.source)
        return all(model.resumable for model in models if isinstance(model, CustomModel))

    def resume(self, slot: int) -> None:
        """Recompute all that follows from a restored state, as it stood after this slot."""
        self.channels.follow_users(self.users)
        self.channels.follow_saps(slot)
        self._follow_script(slot)

    def announce(self, cause: str, node: int | None = None) -> None:
        for listener in self.listeners:
            listener(cause, node)

    def _moment(self, slot: int) -> Moment:
        positions_m = as_rows(self.users)
        time_s = float(self.axis.times_s(slot))
        return Moment(
            slot, self.slot_s, self.homes, positions_m, self.load, self.demand_rng, time_s
        )

    def _follow_script(self, slot: int) -> None:
        self.topology.alive, live_hubs, surges = self.script.state(slot)
        self.channels.switch_hubs(live_hubs, self.users)
        self.channels.set_rain(self.script.rain_mm_h(slot), self.users)
        self.load = surges * self.profile.factor(slot)

    def _choose_parents(self) -> bool:
        """Let the SAPs choose their parents again, if they may relay. True if any has moved."""
        if self.relays is None:
            return False
        moved = self.relays.follow(standing_load(self.scenario, self.source, self.rates, self.load))
        for sap in moved.tolist():
            self.announce("new-parent", sap)
        return len(moved) > 0

    def _select_cells(self, gains_moved: bool) -> None:
        """Let SAPs choose their parents again, and then users their tier, if they have a choice."""
        gains_moved |= self._choose_parents()
        selection = self.cell_selection
        if selection is None:
            return
        load = standing_load(self.scenario, self.source, self.rates, self.load)
        if gains_moved or selection.follows(load):
            before = self.topology.attachment()
            time_share = selection.time_share
            selection.select(load)
            for user in np.flatnonzero(self.topology.attachment() != before):
                self.announce("handover", int(user))
            if selection.time_share != time_share:
                self.announce("time-share")

    def _hand_over(self) -> None:
        if self.follows_strongest and not self.cell_selection:
            hysteresis = from_db(self.scenario.users.hysteresis_db)
            for user in self.topology.hand_over(self.channels.access.gains, hysteresis):
                self.announce("handover", int(user))
        self._select_cells(gains_moved=True)

    def apply_events(self, slot: int, events: list[tuple[str, int | None]]) -> None:
        """Follow the script, and announce these of its events: each a cause and a node."""
        self._follow_script(slot)
        for cause, node in events:
            self.announce(cause, node)
        self._hand_over()

    def play_script(self, slot: int) -> None:
        self.apply_events(slot, self.script.cues_at(slot))

    def follow_profile(self, slot: int) -> None:
        self._follow_script(slot)
        self.announce("profile")
        self._select_cells(gains_moved=False)

    def move_users(self, slot: int) -> None:
        update_slots = self.scenario.mobility.update_slots
        steps = self.axis.periods_ending(slot, update_slots)
        if self.walks_to_middle:
            assert isinstance(self.axis, SampledAxis)
            steps = self.axis.periods_to_middle(slot, update_slots)
            if steps == 0:
                return
        time_s = self.axis.real_slot(slot) * self.slot_s
        step_s = steps * update_slots * self.slot_s
        walk = Walk(time_s, step_s, as_rows(self.users), as_rows(self.anchors), self.walk_rng)
        self.users = as_points(self.mobility.move(walk, steps))
        self.channels.follow_users(self.users)
        self.announce("mobility")
        self._hand_over()

    def drift_shadowing(self, slot: int) -> None:
        """k steps of an autoregression with correlation ρ are one step with correlation ρ^k."""
        shadowing = self.scenario.shadowing
        steps = self.axis.periods_ending(slot, shadowing.update_slots)
        self.channels.drift_shadowing(shadowing.correlation**steps, self.users)
        self.announce("shadowing")
        self._hand_over()

    def estimate_gains(self, slot: int) -> None:
        before = self.channels.backhaul.model.all_gains
        self.channels.follow_saps(slot)
        if (self.channels.backhaul.model.all_gains != before).any():
            self.announce("gain-estimate")
            self._select_cells(gains_moved=True)

    def change_demand(self, slot: int) -> None:
        before = self.rates
        self.rates = self.source.demand(self._moment(slot))
        # A user's model may be asked in every slot, and the same answer is then no change.
        if not isinstance(self.source, CustomModel) or (self.rates != before).any():
            self.announce("demand")
            self._select_cells(gains_moved=False)

    def receive_files(self, slot: int) -> None:
        files = self.source.arrivals(self._moment(slot))
        for listener in self.file_listeners:
            listener(slot, files)

    def processes(self, clock: Clock) -> Iterator[Process]:
        moves = clock.period(self.scenario.mobility.update_slots if self.moving else 0)
        if self.walks_to_middle:
            moves = clock.with_window_starts(moves)
        drifts = clock.period(self.scenario.shadowing.update_slots)
        yield scheduled(clock, Phase.SCRIPT, self.script.next_change, self.play_script)
        yield scheduled(clock, Phase.PROFILE, self.profile.next_change, self.follow_profile)
        yield scheduled(clock, Phase.MOBILITY, moves, self.move_users)
        yield scheduled(clock, Phase.SHADOWING, drifts, self.drift_shadowing)
        if self.channels.replayed:
            windows = self.channels.replayed.next_window
            yield scheduled(clock, Phase.GAIN_ESTIMATE, windows, self.estimate_gains)
        if self.queued:
            yield scheduled(clock, Phase.DEMAND, every_slot, self.receive_files)
        else:
            yield scheduled(clock, Phase.DEMAND, self.source.next_change, self.change_demand)
