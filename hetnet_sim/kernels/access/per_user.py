"""`per-user` service: the steps of the SAPs' schedulers in one slot, for U users of S SAPs."""

import numpy as np

from hetnet_sim.kernels.access.packing import pack_each_sap, pack_users
from hetnet_sim.kernels.access.small_cells import SmallCells, named_cells
from hetnet_sim.kernels.bare import Bare
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.linalg import inner
from hetnet_sim.kernels.rates.rate_table import fill_band_split, sinr_for
from hetnet_sim.kernels.scheduler.requests import WHOLE
from hetnet_sim.units import Floats, Ints

ROUND_ROBIN, PROPORTIONAL_FAIR, MAX_THROUGHPUT = range(3)
SHARING_RULES = {
    "round-robin": ROUND_ROBIN,
    "proportional-fair": PROPORTIONAL_FAIR,
    "max-throughput": MAX_THROUGHPUT,
}
LAST_IN_LINE = 1e-100  # a factor on a priority


@step
def _fill_priorities(
    cells: SmallCells, noise: float, rule: int, rates: Floats, weights: Floats, priorities: Floats
) -> None:
    """For the users with `rates`. The arguments are those of `rank_users`."""
    users, saps = cells.gains.shape
    sharers = np.zeros(saps)
    for u in range(users):
        sharers[cells.serving[u]] += rates[u] > 0.0
    for u in range(users):
        own = cells.serving[u]
        signal = cells.gains[u, own] * cells.limits[own]
        if not rates[u] > 0.0:
            priorities[u] = 0.0
        elif rule == PROPORTIONAL_FAIR:
            priorities[u] = np.log1p(signal / noise) * weights[u]
        else:
            # Those who suffer least from other SAPs need the least power, and so harm the fewest.
            interference = max(inner(cells.gains, u * saps, cells.limits, 0, saps) - signal, 0.0)
            sinr = signal / (noise + interference)
            priorities[u] = sinr
            if rule == ROUND_ROBIN:
                # A turn is an equal share of the band. Whoever needs k waits k times as long.
                band_share = rates[u] / (cells.hertz * np.log2(1.0 + max(sinr, 1e-12)))
                priorities[u] = weights[u] / max(band_share * sharers[own], 1.0)


@kernel
def rank_users(
    bare_cells: Bare,
    noise: float,
    rule: int,
    rates: Floats,
    weights: Floats,
    backhaul_bps: Floats,
    priorities: Floats,
    ranks: Ints,
) -> None:
    """Fill in the users' `priorities` (U,), and the `ranks` (U,) that `pack_each_sap` gives them.

    Args:
        noise: the thermal watts, without any interference from another tier.
        rule: one of `SHARING_RULES`.
        weights: (U,) 1 / average throughput, or under round robin the slots since the last turn.
        backhaul_bps: (S,) the most that each SAP could get. A user whom that could never carry
            goes last, so that it holds nobody up.
    """
    cells = named_cells(bare_cells)
    _fill_priorities(cells, noise, rule, rates, weights, priorities)
    for u in range(len(rates)):
        if rates[u] > backhaul_bps[cells.serving[u]]:
            priorities[u] *= LAST_IN_LINE
    places = pack_each_sap(cells, rates, priorities.copy())
    for u in range(len(rates)):
        ranks[u] = places[u]


@kernel
def plan_whole_rates(
    bare_cells: Bare,
    wanted: Floats,
    demand: Floats,
    priorities: Floats,
    granted: Floats,
    rates: Floats,
    sap_rates: Floats,
    shares: Floats,
    targets: Floats,
) -> None:
    """Give the users whom `pack_users` fits into the grants (S,) the rates `wanted` (U,).

    Fills in the last four arrays, as in `fill_band_split`. A user who is left out gets the target
    of its `demand` (U,) over the whole band, for the traces.
    """
    cells = named_cells(bare_cells)
    places = pack_users(cells, wanted, priorities.copy(), granted)
    for u in range(len(rates)):
        rates[u] = wanted[u] if places[u] else 0.0
    fill_band_split(cells.curve[:], cells.hertz, cells.serving, rates, sap_rates, shares, targets)
    for u in range(len(rates)):
        if not places[u]:
            targets[u] = sinr_for(cells.curve, demand[u] / cells.hertz)


@kernel
def review_grants(
    serving: Ints,
    ranks: Ints,
    wanted: Floats,
    requested: Floats,
    granted: Floats,
    sap_rates: Floats,
    room: Floats,
    wasted_turn_bps: Floats,
) -> None:
    """Find the users whom the backhaul failed, from the first `ranks` (U,) and the sums (S,).

    `room` (U,) starts as the planned rates. It gets the rate `wanted` of each user who was held
    back, in that the backhaul cut the SAP's request and left too little for it. Being first in line
    in vain is a turn too, so that a large demand cannot block its SAP for ever.
    """
    for u in range(len(serving)):
        s = serving[u]
        was_cut = granted[s] < requested[s] * WHOLE
        if ranks[u] and was_cut and wanted[u] > granted[s] - sap_rates[s]:
            room[u] = wanted[u]
        wasted_turn_bps[u] = wanted[u] if ranks[u] == 1 and wanted[u] > granted[s] else 0.0


@kernel
def count_turns(
    delivered_bps: Floats,
    wasted_turn_bps: Floats,
    window_slots: int,
    average_bps: Floats,
    waited_slots: Floats,
) -> None:
    """Bring the last two arrays (U,) up to date after one slot. See `SchedulerState`."""
    for u in range(len(delivered_bps)):
        turn_bps = max(delivered_bps[u], wasted_turn_bps[u])
        average_bps[u] += (turn_bps - average_bps[u]) / window_slots
        waited_slots[u] = 1.0 if turn_bps > 0.0 else waited_slots[u] + 1.0
