"""How an array's band is cut into equal sub-bands, and what is requested of each."""

import math
from typing import NamedTuple

import numpy as np

from hetnet_sim import limits
from hetnet_sim.engine.mac.power_control import SubbandPlan
from hetnet_sim.engine.mac.requests import DivisibleRequest, LevelRequest, elastic_rest
from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.kernels.rates.subband_count import count_receivers
from hetnet_sim.units import Floats, Ints

MOST_SUBBANDS = 64
MOST_LIGHT_LINKS = 64  # in one sub-band, or two for each antenna: a solve grows with their cube
CANDIDATES = 4  # that a policy chooses among in a sub-band, for each antenna
FEWEST_CANDIDATES = 12
PARTS_OF_A_TURN = 4
FEW_SECTORS = 3
NEARLY_ALL = 0.995


class BandCut(NamedTuple):
    subbands: int
    receivers: int  # the most that any sector is expected to serve, over the whole band
    finest: int  # the most sub-bands that are worth trying


class Proposal(NamedTuple):
    """What the arrays could send in one slot."""

    request: DivisibleRequest
    plans: list[SubbandPlan]
    shares: list[float]  # of the band, for each plan
    raw_rates: Floats  # (N,) bit/s summed over the sub-bands
    rates: Floats  # (N,) of those, what the request has a use for

    def is_nearly_met(self) -> bool:
        return bool(self.rates.sum() >= NEARLY_ALL * self.request.rates.sum())


def _power_of_two(least: float) -> int:
    return 1 << max(math.ceil(math.log2(max(least, 1.0))), 0)


def cut_band(
    channel: ChannelState, request: DivisibleRequest, snr: Floats, fixed_count: int | None
) -> BandCut:
    """Enough sub-bands to give each receiver a turn; see `subband_count`. All sectors share them.

    `snr` (N,) is at one antenna with the whole budget, and counts interference as noise.
    """
    table = request.table
    receivers, receivers_if_busy = count_receivers(
        table.curve,
        request.rates / table.hertz,
        snr,
        np.argsort(-snr),
        np.ascontiguousarray(channel.sectors),
        channel.sector_count,
        channel.antennas,
    )
    if fixed_count:
        return BandCut(fixed_count, receivers, fixed_count)
    turns = receivers_if_busy / math.ceil(channel.antennas / 2)
    light_turns = receivers / max(MOST_LIGHT_LINKS, 2 * channel.antennas)
    subbands = min(_power_of_two(max(turns, light_turns)), MOST_SUBBANDS)
    # Each receiver may need a sub-band to itself. Parts of those are tried where sectors are few.
    parts = PARTS_OF_A_TURN if channel.sector_count <= FEW_SECTORS else 1
    return BandCut(subbands, receivers, min(_power_of_two(receivers * parts), limits.SUBBANDS))


def candidate_count(cut: BandCut, antennas: int, left: int) -> int:
    """How many receivers a policy should choose among, with this many sub-bands left."""
    return max(CANDIDATES * antennas, FEWEST_CANDIDATES, 2 * math.ceil(cut.receivers / left))


def subband_request(
    request: DivisibleRequest, granted: Floats, subbands: int, left: int, single_link_bps: Floats
) -> DivisibleRequest:
    """What to request of the next sub-band, after the rates `granted` (N,) in those before it.

    A level may span sub-bands, so any part of it will do until the last. But no level is begun
    that the link could not finish with the array to itself, at its `single_link_bps` (N,).
    """
    if left == 1 or not isinstance(request, LevelRequest):
        return request.rest_in(1 / subbands, granted)
    goals = request.usable(granted + single_link_bps * left / subbands)
    return elastic_rest(request.table, goals, granted, 1 / subbands)


def tdma_turns(request: DivisibleRequest, link_bps: Floats, merits: Floats) -> dict[int, float]:
    """Each receiver's share of the time. In falling order of `merits`, each takes what it needs."""
    turns: dict[int, float] = {}
    left = 1.0
    usable = request.usable(np.minimum(link_bps, request.rates))
    for link in np.argsort(-merits)[: limits.SUBBANDS].tolist():
        if merits[link] > 0 and usable[link] > link_bps[link] * left:
            usable = request.usable(np.minimum(link_bps * left, request.rates))
        if merits[link] > 0 and usable[link] > 0 and left > 1e-9:
            turns[link] = usable[link] / link_bps[link]
            left -= turns[link]
    return turns


def ranks_in_sector(sectors: Ints, snr: Floats) -> Ints:
    """(N,) each receiver's place among those of its sector, from 0 for the strongest."""
    order = np.lexsort((-snr, sectors))
    first_of_sector = np.searchsorted(sectors[order], sectors[order])
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - first_of_sector
    return ranks
