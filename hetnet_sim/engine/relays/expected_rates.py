"""What each backhaul link can be expected to carry, from its large-scale gain.

A link's SINR is the mean with its sender's array to itself. Each hub sector interferes for the
share of the time that its load needs. Fading is a gamma variable of mean 1, whose shape for M
antennas and the Rician factor K is M (1 + K)² / (1 + 2 K).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from hetnet_sim.engine.relays.channel import RelayLinks
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import backhaul_time
from hetnet_sim.units import Floats, dbm_to_watts, from_db, noise_watts

FADES = 31  # equally likely values that stand for a link's fading; a prime
STRIDE = 12  # each hop takes them in its own order, by a power of this
MOST_DIVERSITY = 1e6
LEAST_BPS = 1e-30  # keeps the time for a bit finite


class SapLoad(NamedTuple):
    """What the users of each SAP ask for. Arrays are (S,), in bit/s."""

    steady_bps: Floats  # that takes up the links' time
    peak_bps: Floats  # that they would take
    step_bps: Floats  # one user's rate, where that is all or nothing; else 0


@lru_cache(4096)
def fades(diversity: float, hop: int) -> Floats:
    """(FADES,) in an order that has little to do with that of other hops. Never to be changed."""
    ranks = np.arange(1, FADES + 1) * pow(STRIDE, hop, FADES) % FADES
    return gammaincinv(diversity, (ranks + 0.5) / FADES) / diversity


def _diversity(antennas: int, scattered_shares: Floats) -> Floats:
    spread = scattered_shares * (2 - scattered_shares)
    return antennas / np.maximum(spread, 1 / MOST_DIVERSITY)


class ExpectedLinks:
    """Arrays (S,) are of the links from the hubs, and arrays (S, S) of those between SAPs."""

    def __init__(self, scenario: Scenario, links: RelayLinks, load: SapLoad) -> None:
        backhaul = scenario.backhaul
        self.links = links
        self.table = RateTable(
            scenario.service, backhaul.bandwidth_hz * backhaul_time(scenario), True
        )
        self.table.curve = self.table.curve._replace(steps=np.empty(0))  # fading smooths them out
        self.margin = from_db(scenario.control.margin_db)
        noise = noise_watts(backhaul.bandwidth_hz, backhaul.noise_figure_db)
        budget = dbm_to_watts(scenario.hub.power_dbm) / noise

        from_hubs = links.from_hubs
        self.sectors = from_hubs.sectors
        self.hub_antennas = from_hubs.antennas
        errors = from_hubs.error_shares(with_delay=True)
        signal = links.to_saps.gains * budget
        alone_bps = self.bps(self._sinr(signal, self.hub_antennas, 0.0, errors))
        times = np.minimum(load.steady_bps / alone_bps, 1.0)
        activity = np.minimum(np.bincount(self.sectors, times, from_hubs.sector_count), 1.0)
        heard = links.to_saps.all_gains * (budget * activity)
        from_others = np.maximum(heard.sum(axis=1) - signal * activity[self.sectors], 0.0)
        self.hub_sinr = self._sinr(signal, self.hub_antennas, from_others, errors)
        self.hub_diversity = _diversity(self.hub_antennas, links.to_saps.scattered_shares)

        between_saps = links.between_saps
        antennas = between_saps.fader.shape[1]
        antenna = links.to_saps.receive_antenna
        peak = from_db(antenna.peak_db) if antenna else 1.0
        signal = between_saps.all_gains * (budget * links.power_offset * peak)
        np.fill_diagonal(signal, 0.0)
        scattered = 1 / (1 + between_saps.large_scale.k_factors * between_saps.has_direct_rays)
        errors = from_hubs.error_shares_at(links.staleness * scattered)
        self.relay_sinr = self._sinr(signal, antennas, self._heard_facing_each_sap(heard), errors)
        self.relay_diversity = _diversity(antennas, scattered)

    def _sinr(
        self, signal: Floats, antennas: int, heard: Floats | float, errors: Floats | float
    ) -> Floats:
        """`signal`, at one antenna, and `heard` are over the noise. Errors leak like noise."""
        return antennas * signal * (1 - errors) / (1 + heard + errors * signal) / self.margin

    def _heard_facing_each_sap(self, heard: Floats) -> Floats:
        """(S, S) or (S, 1) `heard` (S, B) from all hub sectors, with the antenna turned."""
        antenna = self.links.to_saps.receive_antenna
        if not (antenna and antenna.beamwidth_deg):
            return heard.sum(axis=1, keepdims=True)
        hubs = self.links.to_saps.large_scale
        saps = self.links.between_saps.large_scale
        sites = self.links.hub_sites
        at_present = antenna.gains(hubs.offsets, hubs.slopes, sites[self.sectors])
        first = np.zeros(len(heard), np.int64)
        total = np.zeros(saps.offsets.shape)
        for site in range(at_present.shape[1]):  # the gain depends only on the angle between two
            offsets = np.column_stack([hubs.offsets[:, site], saps.offsets])
            slopes = np.column_stack([hubs.slopes[:, site], saps.slopes])
            isotropic = heard[:, sites == site].sum(axis=1) / at_present[:, site]
            total += isotropic[:, None] * antenna.gains(offsets, slopes, first)[:, 1:]
        return total

    def bps(self, sinr: Floats) -> Floats:
        """Of a link that has the backhaul's whole time, for SINRs of any shape."""
        rates = self.table.rates_at(np.ascontiguousarray(sinr).ravel())
        return np.maximum(rates.reshape(sinr.shape), LEAST_BPS)

    def stream_bps(self, streams: Floats | float) -> Floats:
        """(S,) from the hubs, as one of so many streams by zero-forcing with equal powers."""
        antennas = self.hub_antennas
        return self.bps(self.hub_sinr * (antennas - streams + 1) / (antennas * streams))
