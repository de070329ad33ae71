"""`per-user` service: the users whom the SAPs can serve together, each at its whole rate.

Users share a SAP's band in proportion to their rates r_u. With γ_s the SINR that the sum of those
rates needs and R_s the rate of the whole band at that SINR, the least total powers P solve

    P_s = (γ_s / R_s) Σ_{u of s} (r_u / g_us) (noise_u + Σ_{t≠s} g_ut P_t)

A new user changes one row of this system, so its inverse follows by the Sherman–Morrison formula.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.access.small_cells import HEADROOM, SmallCells, next_in_line
from hetnet_sim.kernels.arrays import largest
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.rates.rate_table import band_rate, sinr_for
from hetnet_sim.units import Floats, Ints

WITHIN_GRANT = 1.0 + 1e-9  # lets a sum of rates that is exactly a grant fit, however it rounds


class _PowerSystem(NamedTuple):
    """P = sinr_per_rate · (noise_terms + coupling @ P), for the users taken so far."""

    rates: Floats  # (S,) the sum of each SAP's users' rates
    sinr_per_rate: Floats  # (S,) γ_s / R_s
    noise_terms: Floats  # (S,) Σ_u r_u noise_u / g_us
    coupling: Floats  # (S, S) Σ_u r_u g_ut / g_us; the diagonal is not used
    powers: Floats  # (S,) the solution P
    inverse: Floats  # (S, S) of the system's matrix


@step
def _try_to_add(cells: SmallCells, system: _PowerSystem, user: int, rate: float) -> bool:
    """Add a user to the system if every SAP then keeps within its limit."""
    rates, sinr_per_rate, noise_terms, coupling, powers, inverse = system
    saps = len(powers)
    own = cells.serving[user]
    new_rate = rates[own] + rate
    full_band_rate = band_rate(cells.curve, cells.hertz, new_rate)
    new_factor = sinr_for(cells.curve, new_rate / cells.hertz) / full_band_rate
    weight = rate / cells.gains[user, own]
    new_noise_term = noise_terms[own] + weight * cells.noise[user]

    row_change = np.zeros(saps)
    # The extra power that the user's SAP would need if the other SAPs did not respond.
    rise = new_factor * new_noise_term - sinr_per_rate[own] * noise_terms[own]
    pivot = 1.0
    for s in range(saps):
        if s != own:
            for_others = (new_factor - sinr_per_rate[own]) * coupling[own, s]
            row_change[s] = for_others + new_factor * weight * cells.gains[user, s]
            rise += row_change[s] * powers[s]
            pivot -= row_change[s] * inverse[s, own]
    if not (full_band_rate < np.inf and pivot > 0.0):
        return False
    for s in range(saps):
        if not powers[s] + inverse[s, own] * rise / pivot <= cells.limits[s] * HEADROOM:
            return False

    row = np.zeros(saps)  # row_change @ inverse
    for s in range(saps):
        for t in range(saps):
            row[t] += row_change[s] * inverse[s, t]
    for s in range(saps):
        response = inverse[s, own] / pivot
        powers[s] += response * rise
        coupling[own, s] += weight * cells.gains[user, s]
        for t in range(saps):
            inverse[s, t] += response * row[t]
    rates[own] = new_rate
    sinr_per_rate[own] = new_factor
    noise_terms[own] = new_noise_term
    return True


@kernel
def pack_users(cells: SmallCells, rates: Floats, priorities: Floats, backhaul_bps: Floats) -> Ints:
    """Each user's place (U,), from 1, among those whom its SAP can serve together; else 0.

    In each round every SAP tries its next user, and SAPs go in falling order of those users'
    priorities. `priorities` (U,) is overwritten, and a priority of 0 leaves a user out. A SAP's
    users together stay within its `backhaul_bps` (S,).
    """
    saps = len(cells.limits)
    system = _PowerSystem(
        rates=np.zeros(saps),
        sinr_per_rate=np.zeros(saps),
        noise_terms=np.zeros(saps),
        coupling=np.zeros((saps, saps)),
        powers=np.zeros(saps),
        inverse=np.zeros((saps, saps)),
    )
    for s in range(saps):
        system.inverse[s, s] = 1.0
    places = np.zeros(len(rates), np.int64)
    taken = np.zeros(saps, np.int64)
    heads = np.empty(saps, np.int64)
    head_priorities = np.empty(saps)
    while next_in_line(cells.serving, priorities, heads):
        for s in range(saps):
            head_priorities[s] = priorities[heads[s]] if heads[s] >= 0 else 0.0
        for _ in range(saps):
            s = largest(head_priorities)
            if not head_priorities[s] > 0.0:
                break
            user = heads[s]
            head_priorities[s] = priorities[user] = 0.0
            granted = system.rates[s] + rates[user] <= backhaul_bps[s] * WITHIN_GRANT
            if granted and _try_to_add(cells, system, user, rates[user]):
                taken[s] += 1
                places[user] = taken[s]
    return places


@kernel
def pack_each_sap(cells: SmallCells, rates: Floats, priorities: Floats) -> Ints:
    """As `pack_users`, for each SAP as if the others were silent and its backhaul unlimited."""
    saps = len(cells.limits)
    places = np.zeros(len(rates), np.int64)
    taken = np.zeros(saps, np.int64)
    sap_rates = np.zeros(saps)
    noise_terms = np.zeros(saps)
    heads = np.empty(saps, np.int64)
    while next_in_line(cells.serving, priorities, heads):
        for s in range(saps):
            user = heads[s]
            if user >= 0:
                priorities[user] = 0.0
                rate = sap_rates[s] + rates[user]
                noise_term = noise_terms[s] + rates[user] * cells.noise[user] / cells.gains[user, s]
                full_band_rate = band_rate(cells.curve, cells.hertz, rate)
                power = sinr_for(cells.curve, rate / cells.hertz) / full_band_rate * noise_term
                if full_band_rate < np.inf and power <= cells.limits[s] * HEADROOM:
                    sap_rates[s] = rate
                    noise_terms[s] = noise_term
                    taken[s] += 1
                    places[user] = taken[s]
    return places
