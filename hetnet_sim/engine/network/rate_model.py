"""Puts a drop's large-scale gains and standing load into the form that predicts users' rates."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import digamma

from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.engine.network.channels import Channels
from hetnet_sim.kernels.selection.cell_shares import DEAD_SNR
from hetnet_sim.kernels.selection.expected_rates import (
    AccessLinks,
    ArrayLinks,
    Groups,
    TwoTiers,
    expect_rates,
)
from hetnet_sim.radio.rates import curve_of
from hetnet_sim.scenario import tiers
from hetnet_sim.scenario.schema import Link, Scenario
from hetnet_sim.scenario.service import bandwidth_hz, is_unbounded
from hetnet_sim.solvers.predictions import balanced_sinr, independent_statistics
from hetnet_sim.units import Floats, Ints, dbm_to_watts, from_db, noise_watts

MOST_DIVERSITY = 16  # a link of a higher order hardly fades either
LOAD_ROUNDS = 6
FAINT = 1e-3  # of the noise; a sector that is heard less is no neighbour
FEWEST_TO_COMPARE = 2  # links, to see how they crowd each other


class StandingLoad(NamedTuple):
    """Each user's demand (U,) in bit/s."""

    mean_bps: Floats
    peak_bps: Floats  # while it has any


def groups_of(cells: Ints, count: int) -> Groups:
    members = np.argsort(cells, kind="stable")
    starts = np.searchsorted(cells[members], np.arange(count + 1))
    return Groups(np.ascontiguousarray(cells), members, starts)


def crowding_factors(channel: ChannelState, snr: Floats) -> Floats:
    """(B,) what each further stream costs on channels with direction, as a factor on the SINR.

    Links in like directions are hard to keep apart. So Algorithm 2 balances a sector's strongest
    links, at their median `snr` (N,), with their own statistics and with independent fading.
    """
    factors = np.ones(channel.sector_count)
    statistics = channel.model.statistics
    most_links = max(channel.antennas // 2, FEWEST_TO_COMPARE)
    if statistics is None:
        return factors
    for sector in range(channel.sector_count):
        members = np.flatnonzero((channel.sectors == sector) & (snr > DEAD_SNR))
        links = members[np.argsort(-snr[members])[:most_links]]
        if len(links) < FEWEST_TO_COMPARE:
            continue
        gains = np.full(len(links), np.median(snr[links]))
        equal = np.ones(len(links))
        independent = independent_statistics(len(links), channel.antennas)
        ratio = (
            balanced_sinr(statistics.of(links), gains, equal, 1.0).mean()
            / balanced_sinr(independent, gains, equal, 1.0).mean()
        )
        factors[sector] = min(ratio, 1.0) ** (1 / (len(links) - 1))
    return factors


class RateModel:
    """For the gains of one moment.

    Hubs are taken to interfere at their full power, and macro sectors at the load that they would
    have without SAPs.
    """

    def __init__(
        self,
        scenario: Scenario,
        channels: Channels,
        sap_watts: Floats,
        candidates: Ints,
        load: StandingLoad,
    ) -> None:
        """`sap_watts` (S,) are the SAPs' power limits, and `candidates` (U,) each user's SAP."""
        self.scenario = scenario
        self.channels = channels
        self.macro_budget = dbm_to_watts(scenario.macro.power_dbm)
        self.one_carrier = tiers.has_one_user_carrier(scenario)
        hub_budget = dbm_to_watts(tiers.hub_power_dbm(scenario))
        is_elastic = scenario.service.model == "elastic"
        self.whole_slots = TwoTiers(
            # Without the steps of an MCS table, which fading smooths out.
            curve=curve_of(scenario.service, partial=True)._replace(steps=np.empty(0)),
            antennas=scenario.hub.antennas,
            diversity=min(scenario.hub.antennas, MOST_DIVERSITY),
            macro=self._array_links(channels.macro, scenario.macro, self.macro_budget),
            backhaul=self._backhaul_links(hub_budget),
            access=self._access_links(sap_watts, candidates),
            mean_bps=load.mean_bps,
            peak_bps=load.peak_bps,
            is_divisible=is_elastic,
            waits_out_fades=is_elastic and scenario.traffic.model == "ftp3",
            one_carrier=self.one_carrier,
            is_integrated=False,
        )
        self._settle_macro_loads()

    def _hertz(self, link: Link) -> float:
        return bandwidth_hz(self.scenario, link) * (1 - self.scenario.service.overhead)

    def _noise(self, link: Link) -> float:
        return noise_watts(bandwidth_hz(self.scenario, link), link.noise_figure_db)

    def _floor(self, channel: ChannelState, link: Link, watts: Floats, budget: float) -> Floats:
        """(N,) noise, the other sectors' `watts` (B,), and what the estimate's error leaks."""
        others = channel.model.all_gains * watts
        others[np.arange(channel.receivers), channel.sectors] = 0.0
        errors = channel.error_shares(with_delay=True)
        leakage = errors * channel.model.gains * budget
        floor = (self._noise(link) + others.sum(axis=1) + leakage) / (1 - errors)
        return floor * from_db(self.scenario.control.margin_db)

    def _array_links(self, channel: ChannelState, link: Link, budget: float) -> ArrayLinks:
        groups = groups_of(channel.sectors, channel.sector_count)
        signal = channel.model.gains * budget
        floor = self._floor(channel, link, budget * (np.diff(groups.starts) > 0), budget)
        crowding = crowding_factors(channel, signal / floor)
        return ArrayLinks(groups, signal, floor, crowding, self._hertz(link))

    def _backhaul_links(self, budget: float) -> ArrayLinks:
        """A relayed SAP counts as if its hub reached it over one link that carries as much."""
        links = self._array_links(self.channels.backhaul, self.scenario.backhaul, budget)
        sinr = self.channels.path_sinr
        if sinr is None:
            return links
        relayed = sinr * links.floor / self.scenario.hub.antennas
        return links._replace(signal=np.where(sinr > 0, relayed, links.signal))

    def _access_links(self, sap_watts: Floats, candidates: Ints) -> AccessLinks:
        access = self.channels.access
        users = np.arange(len(candidates))
        k_factors = access.large_scale.k_factors[users, candidates] * access.rician
        nakagami = np.minimum((1 + k_factors) ** 2 / (1 + 2 * k_factors), MOST_DIVERSITY)
        return AccessLinks(
            groups=groups_of(candidates, len(sap_watts)),
            watts=np.ascontiguousarray((access.gains * sap_watts).T),
            noise=self._noise(self.scenario.access),
            from_macro=np.zeros(len(users)),
            diversity=nakagami.astype(np.int64),
            fading_loss=np.exp(digamma(nakagami)) / nakagami,
            hertz=self._hertz(self.scenario.access),
            blank_share=float(tiers.blank_share(self.scenario)),
            rides_fading=self.scenario.service.sharing != "round-robin"
            and is_unbounded(self.scenario),
            best_first=self.scenario.service.sharing == "max-throughput",
        )

    def _settle_macro_loads(self) -> None:
        """From full load downwards, so that stopping early errs on the safe side."""
        channel = self.channels.macro
        net = self.whole_slots
        nobody = np.zeros(channel.receivers, bool)
        watts = np.full(channel.sector_count, self.macro_budget)
        for _ in range(LOAD_ROUNDS):
            before = watts
            watts = self.macro_budget * expect_rates(net, nobody).macro_loads
            floor = self._floor(channel, self.scenario.macro, watts, self.macro_budget)
            net = net._replace(macro=net.macro._replace(floor=floor))
            if np.allclose(watts, before, rtol=0.01, atol=0):
                break
        if self.one_carrier:
            from_macro = channel.model.all_gains @ watts
            net = net._replace(access=net.access._replace(from_macro=from_macro))
        self.whole_slots = net

    def areas(self) -> Ints:
        """(U,) a number that users share if a chain of interfering macro sites joins them."""
        channel = self.channels.macro
        sites = np.arange(channel.sector_count) // self.scenario.network.sectors
        watts = channel.model.all_gains * self.macro_budget
        users, sectors = np.nonzero(watts > FAINT * self._noise(self.scenario.macro))
        own_sites = sites[channel.sectors]
        neighbours = np.zeros((sites[-1] + 1, sites[-1] + 1), bool)
        neighbours[own_sites[users], sites[sectors]] = True
        return connected_components(neighbours, directed=False)[1][own_sites]

    def network(self, backhaul_share: float) -> TwoTiers:
        """`backhaul_share` is the part of the slot in which SAPs listen, if the band is shared."""
        net = self.whole_slots
        is_integrated = tiers.is_integrated(self.scenario)
        listening = backhaul_share if is_integrated else 1.0
        sending = 1 - backhaul_share if is_integrated else 1.0
        macro_hertz = net.macro.hertz * sending * (1 - net.access.blank_share)
        return net._replace(
            macro=net.macro._replace(hertz=macro_hertz),
            backhaul=net.backhaul._replace(hertz=net.backhaul.hertz * listening),
            access=net.access._replace(hertz=net.access.hertz * sending),
            is_integrated=is_integrated,
        )
