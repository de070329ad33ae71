"""`elastic` service: what the SAPs can send together, planned on the load that they really have.

A SAP t that sends at its full power density P_t in the share ρ_t of its band has the load ρ_t.
Following Siomina and Yuan (2012), user u of SAP s then has

    SINR_u = g_us P_s / (noise_u + Σ_{t≠s} g_ut P_t ρ_t),    ρ_s ≥ Σ_{u of s} rate_u / rate(SINR_u)

Loads start from zero and rise until they cover the rates. So no SAP plans for interference that is
never sent.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.access.sharing import share_out
from hetnet_sim.kernels.access.small_cells import HEADROOM, SmallCells, named_cells, without_names
from hetnet_sim.kernels.access.spreading import spread_efficiencies
from hetnet_sim.kernels.bare import Bare, bare
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.linalg import inner
from hetnet_sim.kernels.rates.rate_table import efficiency_at, sinr_for
from hetnet_sim.units import Floats

# A load that rises goes this far above the band that is used, which ends the rise in a few rounds.
LOAD_RESERVE = 1.02
# It stays this far above, so all powers can fall together where interference outweighs the noise.
RESERVE_KEPT = 1.01
MAX_ROUNDS = 200
UNUSED_LOAD = 1.1  # a load that ends this far above the band that is used is lowered again
LEAST_TARGET = 1e-30  # marks a user as having demand, however dead its link


class ElasticPlan(NamedTuple):
    """For U users of S SAPs."""

    rates: Floats  # (U,) bit/s
    sap_rates: Floats  # (S,) their sums
    room: Floats  # (U,) the bit/s that there would be room for with an unlimited backhaul
    shares: Floats  # (U,) of the SAP's band
    targets: Floats  # (U,) SINRs; positive too for a user who wants something and gets nothing
    loads: Floats  # (S,)


@step
def _full_band_rates(cells: SmallCells, wanted: Floats, loads: Floats, sinr: Floats) -> Floats:
    """(U,) each user's bit/s with all of its SAP's band and power. Also fills in `sinr` (U,).

    A user who misses the lowest MCS can be sent it in a part of the band, with the power of all of
    it. That is done only if all that it wants then fits, since it buys few bits for much power.
    """
    users, saps = cells.gains.shape
    least_sinr = sinr_for(cells.curve, cells.curve.least)
    radiated = np.empty(saps)
    for s in range(saps):
        radiated[s] = cells.limits[s] * loads[s]
    rates = np.zeros(users)
    for u in range(users):
        if wanted[u] > 0.0:
            own = cells.serving[u]
            signal = cells.gains[u, own] * cells.limits[own] * HEADROOM
            radiated[own] = 0.0
            sinr[u] = signal / (cells.noise[u] + inner(cells.gains, u * saps, radiated, 0, saps))
            radiated[own] = cells.limits[own] * loads[own]
            if sinr[u] >= least_sinr:
                rates[u] = cells.hertz * efficiency_at(cells.curve, sinr[u])
            else:
                in_part_of_band = cells.hertz * cells.curve.least * sinr[u] / least_sinr
                rates[u] = in_part_of_band if in_part_of_band >= wanted[u] else 0.0
    return rates


@step
def _band_used(cells: SmallCells, rates: Floats, full_band_rates: Floats) -> Floats:
    """(S,) the share of its band that each SAP needs for its users' `rates`, at full power."""
    used = np.zeros(len(cells.limits))
    for u in range(len(rates)):
        if rates[u] > 0.0:
            used[cells.serving[u]] += rates[u] / full_band_rates[u]
    return used


@kernel
def room_at_loads(cells: SmallCells, wanted: Floats, weights: Floats, loads: Floats) -> Floats:
    """(U,) what each SAP could send of the rates `wanted`, while the others have these `loads`.

    `weights` is as in `share_out`.
    """
    saps = len(loads)
    full_band_rates = _full_band_rates(cells, wanted, loads, np.empty(len(wanted)))
    unlimited = np.full(saps, np.inf)
    return share_out(cells.serving, full_band_rates, wanted, weights, np.ones(saps), unlimited)


def sap_room(cells: SmallCells, wanted: Floats, weights: Floats, loads: Floats) -> Floats:
    """(S,) the sum of `room_at_loads` over each SAP's users."""
    room = np.zeros(len(loads))
    _add_sap_room(without_names(cells), wanted, weights, loads, room)
    return room


@kernel
def _add_sap_room(
    bare_cells: Bare, wanted: Floats, weights: Floats, loads: Floats, by_sap: Floats
) -> None:
    cells = named_cells(bare_cells)
    room = room_at_loads(cells, wanted, weights, loads)
    for u in range(len(room)):
        by_sap[cells.serving[u]] += room[u]


def plan_elastic(
    cells: SmallCells, wanted: Floats, weights: Floats, backhaul_bps: Floats
) -> ElasticPlan:
    """The users' rates, within what they want (U,) and what the backhaul brings each SAP (S,).

    A SAP with band to spare then spreads its users over all of it, at lower MCSs. That takes the
    least power, and so causes no more interference than was planned for.
    """
    users = len(wanted)
    saps = len(backhaul_bps)
    plan = ElasticPlan(
        np.empty(users),
        np.zeros(saps),
        np.empty(users),
        np.zeros(users),
        np.zeros(users),
        np.zeros(saps),
    )
    _plan_elastic(without_names(cells), wanted, weights, backhaul_bps, bare(plan))
    return plan


@kernel
def _plan_elastic(
    bare_cells: Bare, wanted: Floats, weights: Floats, backhaul_bps: Floats, bare_plan: Bare
) -> None:
    cells = named_cells(bare_cells)
    plan = ElasticPlan(*bare_plan)
    serving = cells.serving
    loads = plan.loads
    saps = len(loads)
    sinr = np.zeros(len(wanted))
    band = np.ones(saps)  # the share that each SAP may use
    may_rise = True
    rounds = 0
    while True:
        rounds += 1
        full_band_rates = _full_band_rates(cells, wanted, loads, sinr)
        rates = share_out(
            serving, full_band_rates, wanted, weights, band.copy(), backhaul_bps.copy()
        )
        used = _band_used(cells, rates, full_band_rates)
        if not may_rise:
            break
        has_risen = False
        has_unused = False
        for s in range(saps):
            has_unused = has_unused or loads[s] > UNUSED_LOAD * used[s]
            if used[s] * RESERVE_KEPT > loads[s]:
                loads[s] = used[s] * LOAD_RESERVE
                has_risen = True
        if not (has_risen or has_unused):
            break
        if not has_risen or rounds == MAX_ROUNDS:
            # A user who fell under the lowest MCS on the way has left band unused. In one last
            # round, the loads fall to what is used and the rates must fit them.
            may_rise = False
            for s in range(saps):
                loads[s] = min(loads[s], used[s] * LOAD_RESERVE)
                band[s] = min(loads[s] / RESERVE_KEPT, 1.0)

    unlimited = np.full(saps, np.inf)
    room = share_out(serving, full_band_rates, wanted, weights, np.ones(saps), unlimited)
    efficiencies = spread_efficiencies(cells, serving, saps, rates, full_band_rates, sinr)
    for u in range(len(wanted)):
        plan.rates[u] = rates[u]
        plan.sap_rates[serving[u]] += rates[u]
        plan.room[u] = max(room[u], rates[u])
        if rates[u] > 0.0:
            plan.shares[u] = rates[u] / (cells.hertz * efficiencies[u])
            plan.targets[u] = sinr_for(cells.curve, efficiencies[u])
        elif wanted[u] > 0.0:
            plan.targets[u] = max(sinr[u], LEAST_TARGET)
