"""Weighted minimum mean-square error, for the weighted sum rate.

Shi, Razaviyayn, Luo and He, IEEE Trans. Signal Processing 59(9), 2011, for single-antenna
receivers. With the receive gains u and the error weights ω = w (1 + SINR), the next precoders are

    v_j ∝ ω_j u_j (Σ_i ω_i |u_i|² h_i h_iᴴ + μ I)⁻¹ h_j

Taking μ = Σ ω |u|² / P and scaling to the budget replaces their search for μ, and has the same
fixed points. These are MMSE beams for the uplink powers q = ω |u|² / μ, so gains are all we need.
"""

import numpy as np

from hetnet_sim.kernels.arrays import rescale, take
from hetnet_sim.kernels.jit import FALSE, TRUE, kernel
from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.kernels.precoding.powers import mmse_gains, uplink_need
from hetnet_sim.kernels.rates.water_filling import RateBounds, bounds_of
from hetnet_sim.units import Floats, Ints

SILENT = 1e-7  # of the budget and of the noise: a link with less power and signal has been shut off
PATIENCE = 3  # iterations without a gain that end it. Caps can make the sum rate fall for a while


@kernel
def wmmse(
    links: Links,
    bounds: RateBounds,
    members: Ints,
    uplink: Floats,
    tolerance: float,
    max_iterations: int,
) -> Selection:
    """Iterate from MMSE beams with the powers `uplink` in both directions. Returns the best q.

    With a gap Γ, the same gradient needs ω times (1 + SINR) / (Γ + SINR). A link that is above
    its cap has its weight lowered, as a multiplier on that cap would do.
    Plain twin, without gaps and caps: `wmmse` in `tests/reference.py`.
    """
    downlink = uplink.copy()
    weights = take(bounds.weights, members)
    gains = mmse_gains(links, members, uplink)
    best_members = members
    best_uplink = uplink
    best_utility = 0.0
    stalled = 0
    for iteration in range(1, max_iterations + 1):
        # The receivers' step: error weights, and from them the uplink powers.
        n = len(members)
        own_bounds = bounds_of(bounds, members)
        # Transposed gains turn the uplink's formula into the downlink's.
        power_per_sinr = uplink_need(gains.T.copy(), np.ones(n), np.ones(n), downlink)
        kept = members.copy()
        error_weights = np.empty(n)
        uplink = np.empty(n)
        count = 0
        utility = 0.0
        for i in range(n):
            sinr = downlink[i] / power_per_sinr[i]
            gap = own_bounds.gaps[i]
            rate = np.log1p(sinr / gap)
            top_rate = np.log1p(own_bounds.caps[i] / gap)
            utility += own_bounds.weights[i] * min(rate, top_rate)
            if sinr > SILENT or downlink[i] > SILENT * links.budget:
                kept[count] = members[i]
                weights[count] = min(weights[i] * np.sqrt(top_rate / rate), own_bounds.weights[i])
                error_weights[count] = weights[count] * (1.0 + sinr) ** 2 / (gap + sinr)
                scale = (1.0 + sinr) ** 2 * power_per_sinr[i] * gains[i, i]
                uplink[count] = error_weights[count] * sinr / scale
                count += 1
        members = kept[:count]
        uplink = uplink[:count]
        rescale(uplink, links.budget)

        stalled = 0 if utility > best_utility * (1.0 + tolerance) else stalled + 1
        if utility > best_utility:
            best_members = members
            best_uplink = uplink
            best_utility = utility
        if stalled == PATIENCE or not count:
            return Selection(best_members, best_uplink, iteration, TRUE)

        # The transmitter's step: MMSE beams for those uplink powers, and the powers on them.
        gains = mmse_gains(links, members, uplink)
        need = uplink_need(gains, np.ones(count), np.ones(count), uplink)
        downlink = np.empty(count)
        for i in range(count):
            downlink[i] = error_weights[i] * uplink[i] / ((need[i] + uplink[i]) ** 2 * gains[i, i])
        rescale(downlink, links.budget)
    return Selection(best_members, best_uplink, max_iterations, FALSE)
