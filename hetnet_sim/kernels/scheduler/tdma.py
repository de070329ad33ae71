"""Plain TDMA at one array: one link at a time, each for just as long as it needs."""

import numpy as np

from hetnet_sim.kernels.arrays import largest
from hetnet_sim.kernels.bare import Bare
from hetnet_sim.kernels.jit import kernel
from hetnet_sim.kernels.scheduler.requests import named_request, usable_rate
from hetnet_sim.units import Floats

HEADROOM = 1 - 1e-6  # of a link's rate, so that it needs just under the whole budget


@kernel
def tdma_turns(
    bare_request: Bare, link_bps: Floats, weights: Floats, most_turns: int, turns: Floats
) -> float:
    """Fill in each receiver's share of the time (N,), and return the weighted sum rate.

    In falling order of weight · `link_bps`, each takes what it needs. `turns` starts as zeros.
    """
    request = named_request(bare_request)
    merits = np.empty(len(turns))
    for i in range(len(turns)):
        merits[i] = weights[i] * link_bps[i] if request.rates[i] > 0.0 else 0.0
    left = 1.0
    utility = 0.0
    for _ in range(most_turns):
        link = largest(merits)
        if not (merits[link] > 0.0 and left > 1e-9):
            break
        merits[link] = 0.0
        full_rate = link_bps[link] * HEADROOM
        rate = usable_rate(request, link, min(full_rate * left, request.rates[link]))
        turns[link] = min(rate / full_rate, left)
        left -= turns[link]
        utility += weights[link] * rate
    return utility
