"""The SINR that fixed powers would give over many channels."""

import numpy as np

from hetnet_sim.kernels.jit import kernel
from hetnet_sim.kernels.precoding.links import finite_links
from hetnet_sim.kernels.precoding.powers import mmse_gains, uplink_need
from hetnet_sim.units import Complexes, Floats


@kernel
def static_sinr(channels: Complexes, uplink: Floats, downlink: Floats) -> Floats:
    """The downlink SINR (draws, n) of (2), for `channels` (draws, n, M) with unit noise.

    The beams are each draw's MMSE beams for the powers `uplink` (n,), and carry `downlink` (n,).
    """
    n = len(uplink)
    sinr = np.empty((len(channels), n))
    ones = np.ones(n)
    members = np.arange(n)
    for draw in range(len(channels)):
        gains = mmse_gains(finite_links(channels[draw], ones, 1.0, ones, ones), members, uplink)
        # Transposed gains turn the uplink's formula into the downlink's.
        need = uplink_need(gains.T.copy(), ones, ones, downlink)
        for i in range(n):
            sinr[draw, i] = downlink[i] / need[i]
    return sinr
