"""Weighted minimum mean-square error, for the weighted sum rate.

Shi, Razaviyayn, Luo and He, IEEE Trans. Signal Processing 59(9), 2011, for single-antenna
receivers. With the receive gains u and the error weights ω = w (1 + SINR), the next precoders are

    v_j ∝ ω_j u_j (Σ_i ω_i |u_i|² h_i h_iᴴ + μ I)⁻¹ h_j

Taking μ = Σ ω |u|² / P and scaling to the budget replaces their search for μ, and has the same
fixed points. These are MMSE beams for the uplink powers q = ω |u|² / μ, so gains are all we need.
"""

import numpy as np

from hetnet_sim.kernels.arrays import rescale, take
from hetnet_sim.kernels.jit import kernel
from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.kernels.precoding.powers import mmse_gains, uplink_need
from hetnet_sim.kernels.rates.water_filling import RateBounds, bounds_of
from hetnet_sim.units import Floats, Ints

SILENT = 1e-7  # of the budget and of the noise: a link with less power and signal has been shut off
PATIENCE = 3  # iterations without a gain that end it. Caps can make the sum rate fall for a while


@kernel
def wmmse(
    links: Links, bounds: RateBounds, members: Ints, uplink: Floats, tolerance: float, most: int
) -> Selection:
    """Iterate from MMSE beams with these powers in both directions. Returns the best q.

    With a gap Γ, the same gradient needs ω times (1 + SINR) / (Γ + SINR). A link that is above
    its cap has its weight lowered, as a multiplier on that cap would do.
    """
    downlink, weights, last = uplink.copy(), take(bounds.weights, members), 0.0
    gains, best, stalled = mmse_gains(links, members, uplink), (members, uplink), 0
    for iteration in range(1, most + 1):
        n, theirs = len(members), bounds_of(bounds, members)
        heard = uplink_need(gains.T.copy(), np.ones(n), np.ones(n), downlink)
        kept, errors, uplink, count, utility = members.copy(), np.empty(n), np.empty(n), 0, 0.0
        for i in range(n):
            sinr, gap = downlink[i] / heard[i], theirs.gaps[i]
            rate, cap = np.log1p(sinr / gap), np.log1p(theirs.caps[i] / gap)
            utility += theirs.weights[i] * min(rate, cap)
            if sinr > SILENT or downlink[i] > SILENT * links.budget:
                weight = min(weights[i] * np.sqrt(cap / rate), theirs.weights[i])
                kept[count], weights[count] = members[i], weight
                errors[count] = weight * (1.0 + sinr) ** 2 / (gap + sinr)
                uplink[count] = errors[count] * sinr / ((1.0 + sinr) ** 2 * heard[i] * gains[i, i])
                count += 1
        members, uplink, downlink = kept[:count], uplink[:count], np.empty(count)
        rescale(uplink, links.budget)
        stalled = 0 if utility > last * (1.0 + tolerance) else stalled + 1
        if utility > last:
            best, last = (members, uplink), utility
        if stalled == PATIENCE or not count:
            return Selection(best[0], best[1], iteration, True)
        gains = mmse_gains(links, members, uplink)
        own = uplink_need(gains, np.ones(count), np.ones(count), uplink)
        for i in range(count):
            downlink[i] = errors[i] * uplink[i] / ((own[i] + uplink[i]) ** 2 * gains[i, i])
        rescale(downlink, links.budget)
    return Selection(best[0], best[1], most, False)
