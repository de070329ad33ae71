"""Users whose rates leave some of their band unused are spread over all of it, to save power.

They keep equal power densities, lowered together by the factor λ at which the band is just full:

    e_u = efficiency(λ SINR_u),    Σ_u rate_u / e_u = the band

So a power limit that is not needed has no bearing on the split.
"""

import numpy as np

from hetnet_sim.kernels.access.small_cells import SmallCells
from hetnet_sim.kernels.jit import shared
from hetnet_sim.kernels.rates.rate_table import efficiency_used
from hetnet_sim.units import Floats, Ints

MOST_STEPS = 30
FULL = 0.99  # of the band; the rest is filled by lowering all efficiencies alike


@shared
def spread_efficiencies(
    cells: SmallCells, bands: Ints, band_count: int, rates: Floats, full_rates: Floats, sinr: Floats
) -> Floats:
    """(U,) the bit/s/Hz of the rate table at which to send each of the `rates`; 0 for none.

    Args:
        bands: (U,) which of `band_count` bands each user is in.
        full_rates: (U,) its bit/s with all of that band, at its full-power `sinr` (U,).
    """
    curve = cells.curve
    per_nat = curve.slope / np.log(2.0)
    efficiencies = np.zeros(len(rates))
    factors = np.ones(band_count)  # λ
    used = np.zeros(band_count)
    for _ in range(MOST_STEPS):
        least_snr = np.full(band_count, np.inf)
        for band in range(band_count):
            used[band] = 0.0
        for u in range(len(rates)):
            if rates[u] > 0.0:
                snr = factors[bands[u]] * sinr[u] / curve.gap
                efficiencies[u] = min(per_nat * np.log1p(snr), full_rates[u] / cells.hertz)
                used[bands[u]] += rates[u] / (cells.hertz * efficiencies[u])
                least_snr[bands[u]] = min(least_snr[bands[u]], snr)
        # Lower λ until the weakest user's efficiency has fallen by the factor `used`. The others'
        # then fall by less, so the band is never overfilled.
        settled = True
        for band in range(band_count):
            if 0.0 < used[band] < FULL:
                factors[band] *= np.expm1(np.log1p(least_snr[band]) * used[band]) / least_snr[band]
                settled = False
        if settled:
            break

    for u in range(len(rates)):
        if rates[u] > 0.0:
            filled = efficiencies[u] * min(used[bands[u]], 1.0)
            efficiencies[u] = efficiency_used(curve, filled)
    return efficiencies
