"""`elastic` service: how each SAP shares its band and its backhaul among its users."""

import numpy as np

from hetnet_sim.kernels.access.small_cells import next_in_line
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.units import Floats, Ints


@step
def _equal_time(
    serving: Ints, full_band_rates: Floats, wanted: Floats, time: Floats, sap_rates: Floats
) -> Floats:
    """Max-min fair shares of time: a user who needs less than an equal share leaves the rest."""
    users = len(full_band_rates)
    saps = len(time)
    rates = np.zeros(users)
    unsatisfied = np.empty(users, np.bool_)
    for u in range(users):
        unsatisfied[u] = wanted[u] > 0.0 and full_band_rates[u] > 0.0
    changed = True
    while changed:
        changed = False
        share = np.zeros(saps)  # first the number of unsatisfied users, then the time of each
        sum_rate = np.zeros(saps)
        for u in range(users):
            share[serving[u]] += unsatisfied[u]
            sum_rate[serving[u]] += full_band_rates[u] * unsatisfied[u]
        for s in range(saps):
            if share[s]:
                share[s] = max(min(time[s] / share[s], sap_rates[s] / sum_rate[s]), 0.0)
        for u in range(users):
            if unsatisfied[u]:
                rates[u] = min(share[serving[u]] * full_band_rates[u], wanted[u])
                if rates[u] >= wanted[u] * (1.0 - 1e-12):
                    rates[u] = wanted[u]
                    unsatisfied[u] = False
                    time[serving[u]] -= wanted[u] / full_band_rates[u]
                    sap_rates[serving[u]] -= wanted[u]
                    changed = True
    return rates


@kernel
def share_out(
    serving: Ints,
    full_band_rates: Floats,
    wanted: Floats,
    weights: Floats,
    time: Floats,
    sap_rates: Floats,
) -> Floats:
    """The users' rates (U,), within each SAP's share of `time` and its rate in `sap_rates`.

    Those two (S,) are overwritten. With empty `weights`, users get equal time. Otherwise they take
    what they want in falling order of weight · full-band rate, as proportional fairness has it.
    """
    if not len(weights):
        return _equal_time(serving, full_band_rates, wanted, time, sap_rates)
    users = len(full_band_rates)
    rates = np.zeros(users)
    priorities = np.empty(users)
    for u in range(users):
        priorities[u] = weights[u] * full_band_rates[u] if wanted[u] > 0.0 else 0.0
    heads = np.empty(len(time), np.int64)
    initial_rates = sap_rates.copy()
    changed = True
    while changed and next_in_line(serving, priorities, heads):
        changed = False
        for s in range(len(heads)):
            u = heads[s]
            # Less time or rate than this is what rounding has left over.
            if u >= 0 and time[s] > 1e-12 and sap_rates[s] > min(1e-12 * initial_rates[s], 1e-3):
                room = min(time[s] * full_band_rates[u], sap_rates[s])
                rates[u] = wanted[u] if room >= wanted[u] * (1.0 - 1e-12) else room
                time[s] -= rates[u] / full_band_rates[u]
                sap_rates[s] -= rates[u]
                priorities[u] = 0.0
                changed = True
    return rates
