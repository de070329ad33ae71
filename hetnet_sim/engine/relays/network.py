"""The relays of one drop: their trees, and when those are chosen again. All policies share them."""

import numpy as np

from hetnet_sim.engine.network.channels import Channels
from hetnet_sim.engine.network.rate_model import StandingLoad
from hetnet_sim.engine.network.topology import Topology
from hetnet_sim.engine.relays.channel import TreeChannelState
from hetnet_sim.engine.relays.expected_rates import ExpectedLinks, SapLoad
from hetnet_sim.engine.relays.parents import ParentSearch
from hetnet_sim.engine.relays.tree import HUB, Trees
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import access_time, bandwidth_hz
from hetnet_sim.units import Bools, Floats, Ints, noise_watts

LOAD_DRIFT = 1.2  # the factor by which some SAP's load must move for a new choice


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

    def search(self, load: StandingLoad, former_parents: Ints) -> ParentSearch:
        """The trees for the present gains, and the rates that are expected of them."""
        sap_load = self._sap_load(load)
        links = ExpectedLinks(self.scenario, self.links, sap_load)
        search = ParentSearch(self.scenario, links, sap_load, self.topology.alive)
        is_free = np.ones(len(former_parents), bool)
        if given := self.given:
            is_free = ~self._keeps_given_parent(given)
            for sap in np.argsort(given.hops, kind="stable").tolist():
                if not is_free[sap] and given.parents[sap] != HUB:
                    search.attach(sap, given.parents[sap])
        search.deepen(is_free, former_parents)
        return search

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
        search = self.search(load, self.parents)
        parents = search.parents
        self.path_sinr = search.path_sinr()
        moved = np.flatnonzero(parents != self.parents)
        if len(moved):
            self.parents = parents
        return moved
