"""What each backhaul link can be expected to carry, from its large-scale gain.

A link's SINR is the mean with its sender's array to itself. Each hub sector interferes for the
share of the time that its load needs. Fading is a gamma variable of mean 1, whose shape for M
antennas and the Rician factor K is M (1 + K)² / (1 + 2 K).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from hetnet_sim.engine.relays.channel import RelayLinks
from hetnet_sim.engine.relays.tree import HUB
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import backhaul_time
from hetnet_sim.units import Floats, Ints, dbm_to_watts, from_db, noise_watts

FADES = 11  # equally likely values that stand for a link's fading; a prime
STRIDE = 7  # each hop takes them in its own order, by a power of this
STREAM_COUNTS = 6
MOST_DIVERSITY = 1e6
LEAST_BPS = 1e-30  # keeps the time for a bit finite


class SapLoad(NamedTuple):
    """What the users of each SAP ask for. Arrays are (S,), in bit/s."""

    steady_bps: Floats  # that takes up the links' time
    peak_bps: Floats  # that they would take
    step_bps: Floats  # one user's rate, where that is all or nothing; else 0


def fade_orders(hops: int) -> Ints:
    """(hops, FADES) for each hop, an order of the fades that has little to do with the others'."""
    return np.outer(STRIDE ** np.arange(hops), np.arange(1, FADES + 1)) % FADES


def _fade(diversity: Floats, probability: float) -> Floats:
    """That quantile of a gamma variable of mean 1, by Wilson and Hilferty's approximation."""
    variance = 1 / (9 * diversity)
    root = 1 - variance + ndtri(probability) * np.sqrt(variance)
    return root * root * root


def _diversity(antennas: int, scattered_shares: Floats) -> Floats:
    spread = scattered_shares * (2 - scattered_shares)
    return antennas / np.maximum(spread, 1 / MOST_DIVERSITY)


class ExpectedLinks:
    """`sinr` and `diversity` are (S, S + 1): from each SAP, and in the last column from the hub."""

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
        self.sector_count = from_hubs.sector_count
        self.hub_antennas = from_hubs.antennas
        errors = from_hubs.error_shares(with_delay=True)
        signal = links.to_saps.gains * budget
        alone_bps = self.bps(self._sinr(signal, self.hub_antennas, 0.0, errors))
        times = np.minimum(load.steady_bps / alone_bps, 1.0)
        activity = np.minimum(np.bincount(self.sectors, times, from_hubs.sector_count), 1.0)
        heard = links.to_saps.all_gains * (budget * activity)
        from_others = np.maximum(heard.sum(axis=1) - signal * activity[self.sectors], 0.0)
        self.hub_sinr = self._sinr(signal, self.hub_antennas, from_others, errors)
        from_saps = self._gains_facing_hubs() * (budget * links.power_offset)
        jammed = self._sinr(signal, self.hub_antennas, from_others + from_saps.T, errors)
        # (S, S) the share of each SAP's rate from its hub that is lost while each other sends.
        self.jamming: Floats = 1 - self.bps(jammed.T) / self.bps(self.hub_sinr)[:, None]
        hub_diversity = _diversity(self.hub_antennas, links.to_saps.scattered_shares)

        between_saps = links.between_saps
        antennas = between_saps.fader.shape[1]
        antenna = links.to_saps.receive_antenna
        peak = from_db(antenna.peak_db) if antenna else 1.0
        signal = between_saps.all_gains * (budget * links.power_offset * peak)
        np.fill_diagonal(signal, 0.0)
        scattered = 1 / (1 + between_saps.large_scale.k_factors * between_saps.has_direct_rays)
        errors = from_hubs.error_shares_at(links.staleness * scattered)
        relay_sinr = self._sinr(signal, antennas, self._heard_facing_each_sap(heard), errors)
        self.sinr: Floats = np.column_stack([relay_sinr, self.hub_sinr])
        self.diversity: Floats = np.column_stack([_diversity(antennas, scattered), hub_diversity])

    def _sinr(
        self, signal: Floats, antennas: int, heard: Floats | float, errors: Floats | float
    ) -> Floats:
        """`signal`, at one antenna, and `heard` are over the noise. Errors leak like noise."""
        return antennas * signal * (1 - errors) / (1 + heard + errors * signal) / self.margin

    def _gains_facing_hubs(self) -> Floats:
        """(S, S) to each SAP from each other, while its antenna points at its hub."""
        saps = np.arange(len(self.sectors))
        _, of_antennas = self.links.antenna_gains(saps, np.full(len(saps), HUB))
        return self.links.between_saps.all_gains * of_antennas * (saps[:, None] != saps)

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

    def faded_seconds(self) -> Floats:
        """(S, S + 1, FADES) for a bit. Single precision halves the largest array of the search."""
        seconds: Any = np.empty((*self.sinr.shape, FADES), np.float32)
        for rank in range(FADES):
            fade = _fade(self.diversity, (rank + 0.5) / FADES)
            seconds[..., rank] = 1 / self.bps(self.sinr * fade)
        return seconds

    def stream_counts(self) -> Floats:
        """Numbers of streams for a hub sector, from 1 to half of its antennas."""
        most = (self.hub_antennas + 1) // 2
        return np.unique(np.geomspace(1, most, STREAM_COUNTS).round())

    def stream_bps(self, streams: float) -> Floats:
        """(S,) from the hubs, as one of so many streams by zero-forcing with equal powers."""
        antennas = self.hub_antennas
        return self.bps(self.hub_sinr * (antennas - streams + 1) / (antennas * streams))
