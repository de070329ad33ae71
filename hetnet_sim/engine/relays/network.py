"""The relays of one drop: their trees, and when those are chosen again. All policies share them."""

import numpy as np

from hetnet_sim.engine.network.channels import Channels
from hetnet_sim.engine.network.rate_model import StandingLoad
from hetnet_sim.engine.network.topology import Topology
from hetnet_sim.engine.relays.channel import TreeChannelState
from hetnet_sim.engine.relays.expected_rates import ExpectedLinks, SapLoad
from hetnet_sim.engine.relays.parents import Choice, ParentSearch
from hetnet_sim.engine.relays.tree import HUB, Trees
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import access_time, bandwidth_hz
from hetnet_sim.units import Bools, Floats, Ints, noise_watts

LOAD_DRIFT = 1.2  # the factor by which some SAP's load must move for a new choice
AS_GOOD = 0.9  # of what a SAP could expect before its relay failed


class Relays:
    """`channel` is None while every SAP is on a hub. The backhaul is then as without relays."""

    state_fields = (
        "parents",
        "channel",
        "between_saps",
        "estimator",
        "chosen_for",
        "load_bps",
        "path_sinr",
        "has_turn",
        "usual_parents",
        "cut_off",
    )

    def __init__(
        self,
        scenario: Scenario,
        channels: Channels,
        topology: Topology,
        sap_watts: Floats | float,
        given_parents: Ints | None,
    ) -> None:
        """`given_parents` (S,) are the site file's."""
        assert channels.relay_links is not None
        self.scenario = scenario
        self.channels = channels
        self.topology = topology
        self.links = channels.relay_links
        self.between_saps = self.links.between_saps
        self.estimator = self.links.estimator
        self.sap_watts = np.full(len(topology.alive), sap_watts)
        self.given = None if given_parents is None else Trees(given_parents)

        self.trees = Trees(np.full(len(topology.alive), HUB))
        self.channel: TreeChannelState | None = None
        # What the trees were chosen for: a digest of the gains and failures, and the load (S,).
        self.chosen_for: Floats = np.empty(0)
        self.load_bps: Floats = np.zeros(len(topology.alive))
        self.has_turn: Bools = np.ones(len(topology.alive), bool)  # see `Choice`
        self.usual_parents: Ints = self.parents  # as last chosen while every SAP was up
        # (S,) the SAPs that lost a relay to a failure and found no path as good.
        self.cut_off: Bools = np.zeros(len(topology.alive), bool)

    @property
    def path_sinr(self) -> Floats | None:
        """See `Channels`."""
        return self.channels.path_sinr

    @path_sinr.setter
    def path_sinr(self, sinr: Floats | None) -> None:
        self.channels.path_sinr = sinr

    @property
    def parents(self) -> Ints:
        """(S,) the relay that feeds each SAP, or −1 for a hub."""
        return self.trees.parents

    @parents.setter
    def parents(self, parents: Ints) -> None:
        self.trees = Trees(parents)
        self.channel = TreeChannelState(self.links, self.trees) if self.trees.depth > 1 else None
        self.channels.trees = self.channel

    def _access_bps(self) -> Floats:
        """(S,) what each SAP could send its best user, which bounds its need of the backhaul."""
        scenario = self.scenario
        serving = self.topology.serving
        hertz = bandwidth_hz(scenario, scenario.access)
        noise = noise_watts(hertz, scenario.access.noise_figure_db)
        gains = np.zeros(len(self.sap_watts))
        np.maximum.at(gains, serving, self.channels.access.gains_from(serving))
        table = RateTable(scenario.service, hertz * access_time(scenario), True)
        return table.rates_at(gains * self.sap_watts / noise)

    def _sap_load(self, load: StandingLoad) -> SapLoad:
        """Queues take up time at their mean rate, and other demand at its peak."""
        topology = self.topology
        is_queued = self.scenario.traffic.model == "ftp3"
        peak_bps = topology.sum_by_sap(load.peak_bps) * topology.alive
        steady_bps = topology.sum_by_sap(load.mean_bps) * topology.alive if is_queued else peak_bps
        step_bps = peak_bps / np.maximum(topology.sum_by_sap(np.sign(load.peak_bps)), 1.0)
        if is_queued or self.scenario.service.model == "elastic":
            step_bps = np.zeros(len(peak_bps))
        most_bps = np.maximum(self._access_bps(), step_bps)
        return SapLoad(np.minimum(steady_bps, most_bps), np.minimum(peak_bps, most_bps), step_bps)

    def _keeps_given_parent(self, given: Trees) -> Bools:
        """(S,) the SAPs whose given path has no failed SAP, and does not start at a failed hub."""
        to_saps = self.links.to_saps
        has_hub = to_saps.alive[to_saps.usual_sites()][given.roots]
        return given.all_on_paths(self.topology.alive) & has_hub

    def _search_for(self, load: StandingLoad) -> ParentSearch:
        sap_load = self._sap_load(load)
        links = ExpectedLinks(self.scenario, self.links, sap_load)
        return ParentSearch(self.scenario, links, sap_load)

    def _choose(self, search: ParentSearch, former_parents: Ints) -> Choice:
        start = np.full(len(former_parents), HUB)
        is_free = np.ones(len(start), bool)
        if given := self.given:
            is_free = ~self._keeps_given_parent(given)
            start = np.where(is_free, HUB, given.parents)
        return search.choose(start, is_free, self.topology.alive, former_parents)

    def search(self, load: StandingLoad, former_parents: Ints) -> Choice:
        """The trees for the present gains, and the rates that are expected of them."""
        return self._choose(self._search_for(load), former_parents)

    def _note_failures(self, search: ParentSearch, choice: Choice) -> None:
        alive = self.topology.alive
        if alive.all():
            self.usual_parents = choice.parents
        lost_relay = alive & ~Trees(self.usual_parents).all_on_paths(alive)
        usual_bps = search.carried_bps(self.usual_parents)
        self.cut_off = lost_relay & (choice.carried_bps < AS_GOOD * usual_bps)

    def follow(self, load: StandingLoad) -> Ints:
        """Choose again, if a gain has moved, a SAP has failed or the load has drifted.

        Returns the SAPs whose parents have changed.
        """
        state: Floats = np.concatenate(
            [self.links.to_saps.gains, self.between_saps.all_gains.sum(axis=1), self.topology.alive]
        )
        load_bps = self.topology.sum_by_sap(load.mean_bps)
        drifted = (load_bps > self.load_bps * LOAD_DRIFT) | (self.load_bps > load_bps * LOAD_DRIFT)
        if np.array_equal(state, self.chosen_for) and not drifted.any():
            return np.empty(0, np.int64)
        self.chosen_for = state
        self.load_bps = load_bps
        search = self._search_for(load)
        choice = self._choose(search, self.parents)
        self._note_failures(search, choice)
        parents = choice.parents
        self.path_sinr = choice.path_sinr
        self.has_turn = choice.has_turn
        moved = np.flatnonzero(parents != self.parents)
        if len(moved):
            self.parents = parents
        return moved
