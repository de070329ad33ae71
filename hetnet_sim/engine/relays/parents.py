"""Chooses each SAP's parent by its expected rate from end to end.

With half duplex, a bit takes the time Σ 1 / C over the links of its path, so the path carries

    R = 1 / Σ 1 / C

All SAPs start on their hubs. For each further hop that is allowed, those without children may then
move one level below the deepest, in the order of their paths' rates. So allowing another hop keeps
every relay that there was. A SAP moves only if R is clearly higher, and one of three things holds:

1. The time that the path's relays have to spare would serve it clearly better than now.
2. That time would serve it as well, and the move frees a good part of a crowded hub.
3. It is badly served, R is several times higher, and its hub would lose next to nothing. This
   brings in a blocked SAP although its relay is busy. The policy then decides what it gets.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.engine.relays.expected_rates import ExpectedLinks, SapLoad, fades
from hetnet_sim.engine.relays.tree import HUB, Trees
from hetnet_sim.scenario.relays import fixed_shares
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.units import Bools, Floats, Ints

FASTER = 1.25  # the least ratio of a new path's rate to the present one's
BETTER_SERVED = 1.1
AS_WELL = 0.98
CROWDED = 0.6  # of a hub sector's capacity
RELIEF = 0.05  # of the same
MUCH_FASTER = 4.0
WELL_SERVED = 0.9  # of the demand
NEGLIGIBLE = 0.01  # of a hub sector's throughput, for all the moves of the third kind together
LEAST_SINR = 0.1  # a link is weak below this, or below the lowest MCS
HYSTERESIS = 1.15  # the factor by which a SAP overrates the parent that it had before
MOST_BUSY = 1e3


class Path(NamedTuple):
    """The links from a hub to one SAP. Arrays have an entry for each of their joint fades."""

    seconds_a_bit: Floats
    weakest_sinr: Floats


class ParentSearch:
    """For the gains and the load of one moment. Arrays are (S,) unless they say otherwise."""

    def __init__(
        self, scenario: Scenario, links: ExpectedLinks, load: SapLoad, alive: Bools
    ) -> None:
        self.links = links
        self.load = load
        self.alive = alive
        self.max_hops = scenario.relay.max_hops
        # With fixed shares a hop has only its own part of the slot, and the slowest hop decides.
        shares = fixed_shares(scenario, self.max_hops)
        self.hop_shares = shares or [1.0] * self.max_hops
        self.combine = np.maximum if shares else np.add
        self.lowest_sinr = max(links.table.least_sinr, LEAST_SINR)

        count = len(alive)
        self.saps = np.arange(count)
        self.parents: Ints = np.full(count, HUB)
        self.hops: Ints = np.ones(count, np.int64)
        self.roots: Ints = self.saps.copy()
        self.link_bps = links.bps(links.hub_sinr)
        self.path_bps = self.link_bps.copy()
        self.weakest_sinr = links.hub_sinr.copy()
        self.relay_bps = links.bps(links.relay_sinr)  # (S, S)
        self.served_bps = np.zeros(count)  # of a relayed SAP, as expected when it moved
        self._busy_shares: Floats | None = None  # until the next move

        self.most_streams = (links.hub_antennas + 1) // 2
        counts = {1, (self.most_streams + 1) // 2, self.most_streams}
        # What a hub sector would carry if all its links were like this one.
        self.sector_bps = np.max([count * links.stream_bps(count) for count in counts], axis=0)
        times = np.minimum(load.steady_bps / self.link_bps, 1.0)
        streams = np.clip(np.bincount(links.sectors, times), 1, self.most_streams).astype(float)
        self.loaded_bps = links.stream_bps(streams[links.sectors])
        # The throughput that each sector may still give up.
        self.allowance_bps = NEGLIGIBLE * np.bincount(links.sectors, self.carried_bps())

    # The trees so far

    def _flows(self) -> Floats:
        return np.minimum(self.load.steady_bps, self.path_bps)

    def _hub_loads(self) -> Floats:
        """The share of its hub sector that each SAP's flow takes."""
        return self._flows() / self.sector_bps[self.roots]

    def _loads_in_sector_of(self, sap: int) -> Floats:
        sectors = self.links.sectors[self.roots]
        return self._hub_loads() * (sectors == sectors[sap])

    def carried_bps(self) -> Floats:
        """Roughly what each SAP gets. Busy relays cut all flows alike, and hubs favour the best."""
        flows = self._flows()
        if (self.parents != HUB).any():
            flows = flows / np.maximum(self._busy(), 1.0)
        sectors = self.links.sectors[self.roots]
        loads = flows / self.sector_bps[self.roots]
        order = np.lexsort((-self.sector_bps[self.roots], sectors))
        before = np.cumsum(loads[order]) - loads[order]
        left = np.empty(len(flows))
        left[order] = 1 - before + before[np.searchsorted(sectors[order], sectors[order])]
        return np.minimum(flows, np.maximum(left, 0.0) * self.sector_bps[self.roots])

    def _share_of_hub(self, sap: int) -> float:
        """What a hub's load leaves of a SAP's rate: by equal shares, or the strongest first."""
        loads = self._loads_in_sector_of(sap)
        if loads.sum() <= 1 or not loads[sap]:
            return 1.0
        left = 1 - loads[self.sector_bps[self.roots] > self.sector_bps[sap]].sum()
        return float(np.clip(left / loads[sap], 1 / loads.sum(), 1.0))

    def _busy(self) -> Floats:
        """The share of its time that is taken at the busiest SAP of each SAP's path."""
        if self._busy_shares is None:
            self._busy_shares = self._busy_in(Trees(self.parents))
        return self._busy_shares

    def _busy_in(self, trees: Trees) -> Floats:
        is_relayed = self.parents != HUB
        rates = np.where(is_relayed, self.link_bps, self.loaded_bps)
        shares = np.take(self.hop_shares, self.hops - 1)
        listening = trees.sum_over_subtrees(self._flows()) / rates / shares
        sending = np.bincount(self.parents[is_relayed], listening[is_relayed], len(rates))
        return np.minimum(-trees.least_on_paths(-self.combine(listening, sending)), MOST_BUSY)

    # One SAP's prospects

    def _path(self, sap: int, parent: int) -> Path:
        """If the SAP had this parent."""
        links = self.links
        if parent == HUB:
            sinr = links.hub_sinr[sap] * fades(links.hub_diversity[sap], 0)
            return Path(1 / links.bps(sinr), sinr)
        above = self._path(parent, self.parents[parent])
        hop = int(self.hops[parent])
        sinr = links.relay_sinr[sap, parent] * fades(links.relay_diversity[sap, parent], hop)
        seconds = above.seconds_a_bit / (self.hop_shares[0] if hop == 1 else 1.0)
        seconds = self.combine(seconds, 1 / links.bps(sinr) / self.hop_shares[hop])
        return Path(seconds, np.minimum(above.weakest_sinr, sinr))

    def _expected_bps(self, sap: int, parent: int, time: float = 1.0) -> float:
        """The mean of what the SAP could use, with this share of the path's time."""
        path = self._path(sap, parent)
        peak = self.load.peak_bps[sap]
        step = self.load.step_bps[sap]
        rates = np.minimum(time / path.seconds_a_bit, peak)
        # Below the lowest MCS, a link is served only if a whole request fits.
        rates *= (path.weakest_sinr >= self.links.table.least_sinr) | (rates >= (step or peak))
        if step:
            rates = np.floor(rates / step + 1e-9) * step
        return float(rates.mean())

    def _rates_through(self, relays: Ints) -> Floats:
        """(S, relays) of each SAP's path, if it had each of these parents."""
        first_shares = np.where(self.hops[relays] == 1, self.hop_shares[0], 1.0)
        last_shares = np.take(self.hop_shares, self.hops[relays])
        to_relays = 1 / (self.path_bps[relays] * first_shares)
        return 1 / self.combine(to_relays, 1 / (self.relay_bps[:, relays] * last_shares))

    def path_sinr(self) -> Floats:
        """For a relayed SAP, the SINR of one link that would carry as much; else 0.

        The SAPs that one relay of a hub stands for share its time, if it is short of that.
        """
        rates = self.path_bps / np.maximum(self._busy(), 1.0)
        return self.links.table.sinr_for(rates) * (self.parents != HUB)

    # Moves

    def attach(self, sap: int, parent: int) -> None:
        """Give a SAP without children this parent."""
        self.path_bps[sap] = self._rates_through(np.array([parent]))[sap, 0]
        self.link_bps[sap] = self.relay_bps[sap, parent]
        self.weakest_sinr[sap] = min(self.weakest_sinr[parent], self.links.relay_sinr[sap, parent])
        self._busy_shares = None
        self.parents[sap] = parent
        self.hops[sap] = self.hops[parent] + 1
        self.roots[sap] = self.roots[parent]

    def _relieves_hub(self, sap: int, parent: int) -> bool:
        """Whether the SAP's hub sector is crowded, and the move would free a good part of it."""
        loads = self._loads_in_sector_of(sap)
        afterwards = self._flows()[sap] / self.sector_bps[self.roots[parent]]
        return bool(loads.sum() > CROWDED and loads[sap] - afterwards > RELIEF)

    def _is_stranded(self, sap: int, served_bps: float) -> bool:
        """Whether it lacks much of its demand or has a weak link. One without users counts too."""
        is_content = 0 < WELL_SERVED * self.load.peak_bps[sap] <= served_bps
        return not is_content or self.weakest_sinr[sap] < self.lowest_sinr

    def _take_allowance(self, sap: int, lost_bps: float, favour: float) -> bool:
        """Whether the SAP's hub sector can still afford this loss, which is then booked."""
        sector = self.links.sectors[self.roots[sap]]
        if lost_bps > self.allowance_bps[sector] * favour:
            return False
        self.allowance_bps[sector] = max(self.allowance_bps[sector] - max(lost_bps, 0.0), 0.0)
        return True

    def _consider(self, sap: int, relays: Ints, rates: Floats, former: int) -> None:
        """Move the SAP to the best of these relays, if that pays. `rates` are of their paths."""
        busy = self._busy()[relays]
        favours = np.where(relays == former, HYSTERESIS, 1.0)
        best = int((rates * favours / (1 + busy)).argmax())
        parent = int(relays[best])
        favour = float(favours[best])
        root = self.roots[parent]
        spare_time = max(1 - busy[best], 0.0) * self.loaded_bps[root] / self.link_bps[root]
        then_bps = self._expected_bps(sap, parent, spare_time)
        at_best_bps = now_bps = self.served_bps[sap]
        if self.parents[sap] == HUB:
            at_best_bps = self._expected_bps(sap, HUB)
            now_bps = at_best_bps * self._share_of_hub(sap)

        weakest_sinr = min(self.weakest_sinr[parent], self.links.relay_sinr[sap, parent])
        is_much_faster = rates[best] * favour >= MUCH_FASTER * self.path_bps[sap]
        is_rescue = is_much_faster and weakest_sinr >= self.lowest_sinr
        if (
            then_bps * favour**0.5 > BETTER_SERVED * now_bps
            or (then_bps > AS_WELL * at_best_bps and self._relieves_hub(sap, parent))
            or (
                is_rescue
                and self._is_stranded(sap, now_bps)
                and self._take_allowance(sap, now_bps - then_bps, favour)
            )
        ):
            self.attach(sap, parent)
            self.served_bps[sap] = then_bps

    def deepen(self, is_free: Bools, former_parents: Ints) -> None:
        """Make every move that pays, of the SAPs that are free to move."""
        for hops in range(1, self.max_hops):
            relays = np.flatnonzero((self.hops == hops) & self.alive)
            if not len(relays):
                return
            rates = self._rates_through(relays)
            favour = np.where(relays == former_parents[:, None], HYSTERESIS, 1.0)
            is_faster = rates * favour >= FASTER * self.path_bps[:, None]
            movers = np.flatnonzero(is_free & self.alive & is_faster.any(axis=1))
            best_rates = (rates * is_faster)[movers].max(axis=1)
            for sap in movers[np.argsort(-best_rates, kind="stable")].tolist():
                is_open = is_faster[sap] & (self.hops[relays] == hops)
                if is_open.any() and sap not in self.parents:
                    self._consider(sap, relays[is_open], rates[sap, is_open], former_parents[sap])
