"""What the SAPs of one hub site carry if they take turns, so that none disturbs another.

User u then has the share t_u of the slot to itself, with the rate R_u of its SAP's full power:

    rate_u = t_u R_u,    Σ_{u of the site} t_u ≤ 1

R_u allows for the SAPs of other sites at their full power, if they have anything to send.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.access.sharing import share_out
from hetnet_sim.kernels.access.small_cells import HEADROOM, SmallCells, named_cells
from hetnet_sim.kernels.access.spreading import spread_efficiencies
from hetnet_sim.kernels.bare import Bare
from hetnet_sim.kernels.jit import kernel, shared, step
from hetnet_sim.kernels.rates.rate_table import efficiency_at, sinr_for
from hetnet_sim.units import Bools, Floats, Ints

WITHIN = 1.0 + 1e-9  # lets a sum that is exactly its limit fit, however it rounds
WORTH_TURNS = 1.05  # SAPs take turns only if they then carry this many times as much


class TurnRequest(NamedTuple):
    """For U users of S SAPs."""

    sites: Ints  # (S,) each SAP's hub site
    site_count: int
    wanted: Floats  # (U,) bit/s
    granted: Floats  # (S,) bit/s from the backhaul
    # Users go in falling order of weight · R_u, and take equal time if `weights` (U,) is empty.
    weights: Floats
    is_divisible: bool  # whether a part of a rate will do


class Turns(NamedTuple):
    """Each array is (U,), and starts as zeros."""

    rates: Floats  # bit/s
    shares: Floats  # of the slot
    targets: Floats  # SINRs
    watts: Floats  # at most, as a mean over the slot


@step
def _full_power_sinr(cells: SmallCells, request: TurnRequest) -> Floats:
    """(U,) with the slot to oneself."""
    users, saps = cells.gains.shape
    radiated = np.zeros(saps)
    for u in range(users):
        own = cells.serving[u]
        if request.wanted[u] > 0.0 and request.granted[own] > 0.0:
            radiated[own] = cells.limits[own]
    sinr = np.zeros(users)
    for u in range(users):
        own = cells.serving[u]
        if request.wanted[u] > 0.0:
            disturbance = cells.noise[u]
            for s in range(saps if request.site_count > 1 else 0):
                if request.sites[s] != request.sites[own]:
                    disturbance += cells.gains[u, s] * radiated[s]
            sinr[u] = cells.gains[u, own] * cells.limits[own] * HEADROOM / disturbance
    return sinr


@step
def _whole_rates(serving: Ints, request: TurnRequest, full_rates: Floats) -> Floats:
    """(U,) each user in turn gets all that it wants, if there is time and backhaul left for it."""
    lateness = np.empty(len(serving))
    for u in range(len(serving)):
        lateness[u] = -request.weights[u] * full_rates[u]
    time = np.zeros(request.site_count)
    sap_rates = np.zeros(len(request.sites))
    rates = np.zeros(len(serving))
    for u in np.argsort(lateness):
        own = serving[u]
        site = request.sites[own]
        rate = request.wanted[u]
        has_time = time[site] + rate / full_rates[u] <= 1.0
        if rate > 0.0 and has_time and sap_rates[own] + rate <= request.granted[own] * WITHIN:
            rates[u] = rate
            time[site] += rate / full_rates[u]
            sap_rates[own] += rate
    return rates


class _TurnRates(NamedTuple):
    """Each array is (U,)."""

    rates: Floats  # bit/s
    full_rates: Floats  # R_u
    sinr: Floats  # at full power
    sites: Ints


@shared
def _rates_in_turns(cells: SmallCells, request: TurnRequest) -> _TurnRates:
    sinr = _full_power_sinr(cells, request)
    full_rates = np.empty(len(sinr))
    user_sites = np.empty(len(sinr), np.int64)
    for u in range(len(sinr)):
        full_rates[u] = cells.hertz * efficiency_at(cells.curve, sinr[u])
        user_sites[u] = request.sites[cells.serving[u]]

    if request.is_divisible:  # first within each SAP's grant, and then within the site's time
        saps = len(request.sites)
        weights = request.weights
        granted = request.granted.copy()
        rates = share_out(
            cells.serving, full_rates, request.wanted, weights, np.ones(saps), granted
        )
        unlimited = np.full(request.site_count, np.inf)
        rates = share_out(
            user_sites, full_rates, rates, weights, np.ones(len(unlimited)), unlimited
        )
    else:
        rates = _whole_rates(cells.serving, request, full_rates)
    return _TurnRates(rates, full_rates, sinr, user_sites)


@kernel
def leaves_grants_unused(sap_rates: Floats, granted: Floats) -> bool:
    """Whether some SAP sends so much less than its grant (S,) that turns may be worthwhile."""
    is_unused = False
    for s in range(len(granted)):
        is_unused |= WORTH_TURNS * sap_rates[s] < granted[s]
    return is_unused


@kernel
def mark_turn_takers(
    bare_cells: Bare, bare_request: Bare, together: Floats, takes_turns: Bools
) -> bool:
    """Mark the SAPs (S,) of the sites where turns carry more than the rates `together` (U,).

    False if there are none.
    """
    request = TurnRequest(*bare_request)
    in_turns = _rates_in_turns(named_cells(bare_cells), request)
    surplus = np.zeros(request.site_count)
    for u in range(len(together)):
        surplus[in_turns.sites[u]] += in_turns.rates[u] - WORTH_TURNS * together[u]
    any_marked = False
    for s in range(len(takes_turns)):
        takes_turns[s] = surplus[request.sites[s]] > 0.0
        any_marked |= takes_turns[s]
    return any_marked


@kernel
def plan_turns(cells: SmallCells, request: TurnRequest, turns: Turns) -> None:
    """Fill in `turns`. A site with time to spare spreads its users over it, at lower MCSs."""
    rates, full_rates, sinr, user_sites = _rates_in_turns(cells, request)
    sites = request.site_count
    efficiencies = spread_efficiencies(cells, user_sites, sites, rates, full_rates, sinr)
    for u in range(len(rates)):
        if rates[u] > 0.0:
            turns.rates[u] = rates[u]
            turns.shares[u] = rates[u] / (cells.hertz * efficiencies[u])
            turns.targets[u] = sinr_for(cells.curve, efficiencies[u])
            power = cells.limits[cells.serving[u]] * turns.targets[u] / sinr[u]
            turns.watts[u] = power * turns.shares[u]
