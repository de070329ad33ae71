"""A rough estimate, from the link gains in the traces, of what each hop could carry on its own.

Losses show only the first hop that holds traffic back. These estimates let a note tell whether the
other hop has room for that traffic. They use the layout at the drop's start, without fast fading,
and are never reported as results.
"""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import j0

from hetnet_sim.scenario.schema import ArrayLink, Link, Scenario
from hetnet_sim.scenario.service import bandwidth_hz
from hetnet_sim.traces.directory import RunDirectory
from hetnet_sim.units import Floats, Ints, from_db

LOWEST_MCS_DB = -5.0  # every rate table carries something at this SNR, with its default gap
# In bit/s/Hz. `radio.rates` has the tables, but reading a run should not wait for Numba to load.
TOP_EFFICIENCIES = {"nr-64qam": 6 * 948 / 1024, "nr-256qam": 8 * 948 / 1024, "tr36942": 4.4}
NR_GAP_DB = 2.0
ATTENUATION = 0.6  # of Shannon's rate, in TR 36.942
LEAKAGE_ALLOWED = 2.0  # link adaptation counts about this multiple of the mean leakage as noise
STREAM_SHARES = (0.125, 0.25, 0.5, 0.75)  # of the antennas: the numbers of streams that are tried


def top_bps(scenario: Scenario, link: Link) -> float:
    """The most that one link carries in a whole slot; infinite with Shannon's rates."""
    service = scenario.service
    hertz = bandwidth_hz(scenario, link) * (1 - service.overhead)
    return TOP_EFFICIENCIES.get(service.rates, math.inf) * hertz


def link_bps(scenario: Scenario, link: Link, sinr: Floats) -> Floats:
    """The rate of a link that has its whole band, with the table's steps smoothed out."""
    service = scenario.service
    usual_gap_db = NR_GAP_DB * service.rates.startswith("nr")
    gap_db = usual_gap_db if service.gap_db == "auto" else service.gap_db
    efficiency = np.log2(1 + sinr / from_db(gap_db + scenario.control.margin_db))
    if service.rates == "tr36942":
        efficiency *= ATTENUATION
    if service.rates in TOP_EFFICIENCIES:
        efficiency = np.minimum(efficiency, TOP_EFFICIENCIES[service.rates])
        efficiency *= sinr >= from_db(LOWEST_MCS_DB)
    return efficiency * bandwidth_hz(scenario, link) * (1 - service.overhead)


def _time_shared_bps(wanted_bps: Floats, rates_bps: Floats, senders: Ints, streams: int) -> Floats:
    """By sender, what it carries if it gives the time of its streams to the fastest links first."""
    order = np.lexsort((-rates_bps, senders))
    rates_bps = rates_bps[order]
    senders = senders[order]
    times = np.minimum(wanted_bps[order] / np.maximum(rates_bps, 1e-9), 1.0)
    before = np.cumsum(times) - times
    taken = before - before[np.searchsorted(senders, senders)]
    return np.bincount(senders, rates_bps * np.clip(streams - taken, 0.0, times)).astype(float)


def _error_share(scenario: Scenario, link: ArrayLink) -> float:
    """ε, the share of a channel's power that its estimate misses. It ages as in Jakes's model."""
    csi = scenario.csi
    error = 0.0 if csi.error_db is None else min(float(from_db(csi.error_db)), 1.0)
    age_s = csi.delay_slots * scenario.run.slot_s
    correlation = float(j0(2 * math.pi * (link.doppler_hz or 0.0) * age_s))
    return 1 - (1 - error) * correlation**2


class Demands(NamedTuple):
    """What the users (U,) requested of a tier, in bit/s."""

    mean_bps: Floats
    busy_bps: Floats  # while they had demand


class ArrayLinks(NamedTuple):
    """The links from the sectors' arrays to R receivers."""

    link: ArrayLink
    sinr: Floats  # (R,) of one antenna, with all sectors at full power
    sectors: Ints  # (R,)
    receivers: Ints  # (U,) the one that each user's data goes to


class Headroom(NamedTuple):
    """The links of one drop."""

    scenario: Scenario
    backhaul: ArrayLinks
    macro: ArrayLinks
    access_snr: Floats  # (U,)

    def _that_fits(self, demands: Demands, rates_bps: Floats) -> Floats:
        """Outside `elastic` service, a user gets its rate or nothing."""
        if self.scenario.service.model == "elastic":
            return demands.mean_bps
        return demands.mean_bps * (demands.busy_bps <= rates_bps)

    def array_bps(self, links: ArrayLinks, demands: Demands, time_share: float) -> float:
        """Under zero-forcing with s streams at a time, where each sector takes its best s.

            SINR of a stream = (M − s + 1) / s · (1 − ε) / (1 / SINR + L ε)

        M is the number of antennas, and L is `LEAKAGE_ALLOWED`.
        """
        antennas = self.scenario.hub.antennas
        error = _error_share(self.scenario, links.link)
        usable = links.sinr * (1 - error) / (1 + LEAKAGE_ALLOWED * error * links.sinr)
        by_streams = []
        for streams in {1, *(math.ceil(antennas * part) for part in STREAM_SHARES)}:
            sinr = usable * (antennas - streams + 1) / streams
            rates_bps = link_bps(self.scenario, links.link, sinr) * time_share
            by_user = self._that_fits(demands, rates_bps[links.receivers])
            wanted_bps = np.bincount(links.receivers, by_user, len(rates_bps)).astype(float)
            by_streams.append(_time_shared_bps(wanted_bps, rates_bps, links.sectors, streams))
        return float(np.max(by_streams, axis=0).sum())

    def access_bps(self, demands: Demands, time_share: float) -> float:
        """An upper estimate, in which the SAPs do not hear each other."""
        rates_bps = link_bps(self.scenario, self.scenario.access, self.access_snr) * time_share
        wanted_bps = self._that_fits(demands, rates_bps)
        return float(_time_shared_bps(wanted_bps, rates_bps, self.backhaul.receivers, 1).sum())


def read_headroom(directory: RunDirectory, scenario: Scenario, drop: int) -> Headroom | None:
    """None for a run that has no `geometry` dataset."""
    parts = list(directory.scan("geometry", [drop]))
    if not parts:
        return None
    geometry = pa.concat_tables(parts)
    columns = ["kind", "sap", "sector", "serving"]
    layout = pa.concat_tables(directory.scan("layout", [drop], columns))
    saps, users = (layout.filter(pc.field("kind") == kind) for kind in ("sap", "user"))
    attached = users["serving"].fill_null(-1).to_numpy()
    serving = np.where(attached < 0, users["sap"].to_numpy(), attached)

    def linear(hop: str, column: str) -> Floats:
        """By receiver. A user who is attached to the macro station has no access link."""
        links = geometry.filter(pc.field("hop") == hop)
        values = np.zeros(len(saps if hop == "backhaul" else users))
        values[links["node"].to_numpy()] = from_db(links[column].to_numpy())
        return values

    def sectors(nodes: pa.Table) -> Ints:
        return np.maximum(nodes["sector"].fill_null(0).to_numpy(), 0)

    each_user = np.arange(len(users))
    return Headroom(
        scenario,
        ArrayLinks(scenario.backhaul, linear("backhaul", "sinr_db"), sectors(saps), serving),
        ArrayLinks(scenario.macro, linear("macro", "sinr_db"), sectors(users), each_user),
        linear("access", "snr_db"),
    )
