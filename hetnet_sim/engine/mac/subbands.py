"""How an array's band is cut into equal sub-bands, and what a schedule of them would carry."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hetnet_sim import limits
from hetnet_sim.engine.mac.requests import DivisibleRequest
from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.kernels.scheduler.plans import SubbandPlans
from hetnet_sim.kernels.scheduler.requests import usable_rates
from hetnet_sim.units import Complexes, Floats, Ints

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


WHOLE_BAND_CUT = BandCut(1, 0, 1)


class Emissions(NamedTuple):
    """What arrays of M antennas radiate to N receivers in K sub-bands."""

    shares: Floats  # (K,) of the band
    powers: Floats  # (K, N) watts, as if each sub-band were the whole band
    beams: Complexes  # (K, N, M) of unit norm


@dataclass(slots=True)
class Proposal:
    """What the arrays could send in one slot."""

    request: DivisibleRequest
    cut: BandCut
    plans: SubbandPlans
    plan_count: int  # the rows of `plans` that are filled in
    granted: Floats  # (N,) bit/s summed over the sub-bands
    rates: Floats  # (N,) of those, what the request has a use for
    carried_bps: float  # their sum
    utility: float  # their sum with the policy's weights
    shortfall_bps: float  # what is requested beyond them
    is_nearly_met: bool
    meets_some_receiver: bool  # in full
    # Whether its powers would follow the budget even if its rates did not; see `budget_search`.
    follows_budget: bool = False

    def emissions(self) -> Emissions:
        """At the planned powers, which those that are sent do not exceed by much."""
        count = self.plan_count
        plans = self.plans
        return Emissions(plans.shares[:count], plans.powers[:count], plans.beams[:count])


def empty_plans(subbands: int, channel: ChannelState) -> SubbandPlans:
    shape = (subbands, channel.receivers)
    return SubbandPlans(
        np.empty(subbands),
        np.empty(shape),
        np.empty(shape),
        np.empty((*shape, channel.antennas), complex),
        np.empty(shape),
        np.empty(shape),
    )


def proposal_of(
    request: DivisibleRequest,
    cut: BandCut,
    plans: SubbandPlans,
    plan_count: int,
    granted: Floats,
    weights: Floats,
) -> Proposal:
    """Sum up the plans, which grant the rates `granted` (N,), under the policy's `weights` (N,)."""
    rates = np.empty(len(granted))
    carried, utility, lacking, meets_some = usable_rates(request.bare, granted, weights, rates)
    is_nearly_met = carried >= NEARLY_ALL * (carried + lacking)
    return Proposal(
        request, cut, plans, plan_count, granted, rates,
        carried, utility, lacking, is_nearly_met, meets_some,
    )  # fmt: skip


def _power_of_two(least: float) -> int:
    """The first that is at least this."""
    return 1 << (math.ceil(least) - 1).bit_length() if least > 1 else 1


@lru_cache(1024)
def cut_band(
    antennas: int, sectors: int, receivers: int, receivers_if_busy: int, fixed_count: int | None
) -> BandCut:
    """Enough sub-bands to give each receiver a turn. All sectors share them.

    The two counts of receivers are those of `subband_count`.
    """
    if fixed_count:
        return BandCut(fixed_count, receivers, fixed_count)
    turns = receivers_if_busy / ((antennas + 1) // 2)
    light_turns = receivers / max(MOST_LIGHT_LINKS, 2 * antennas)
    subbands = min(_power_of_two(max(turns, light_turns)), MOST_SUBBANDS)
    # Each receiver may need a sub-band to itself. Parts of those are tried where sectors are few.
    parts = PARTS_OF_A_TURN if sectors <= FEW_SECTORS else 1
    return BandCut(subbands, receivers, min(_power_of_two(receivers * parts), limits.SUBBANDS))


def candidate_count(cut: BandCut, antennas: int, left: int) -> int:
    """How many receivers a policy should choose among, with this many sub-bands left."""
    return max(CANDIDATES * antennas, FEWEST_CANDIDATES, 2 * math.ceil(cut.receivers / left))


def ranks_in_sector(sectors: Ints, snr: Floats) -> Ints:
    """(N,) each receiver's place among those of its sector, from 0 for the strongest."""
    order = np.lexsort((-snr, sectors))
    first_of_sector = np.searchsorted(sectors[order], sectors[order])
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - first_of_sector
    return ranks
