"""The true SINR of blocks that span sub-bands. Only a carrier calls this."""

import numpy as np

from hetnet_sim.kernels.bare import Bare
from hetnet_sim.kernels.jit import kernel
from hetnet_sim.kernels.scheduler.link_gains import KnownChannels, link_gains, sinr_of
from hetnet_sim.kernels.scheduler.plans import Blocks
from hetnet_sim.units import Bools, Floats


@kernel
def score_blocks(
    bare_channels: Bare,
    bare_blocks: Bare,
    noise: float,
    disturbance: Floats,
    passing_share: float,
    powers: Floats,
    sinr: Floats,
    snr: Floats,
    served: Bools,
) -> float:
    """Fill in the last four arrays (1, N), which start as zeros, and return the peak power.

    A block is judged by the one SINR that has the capacity of its sub-bands, and is served if that
    reaches the `passing_share` of its target. A block that takes only the share u of a sub-band
    hears that share of the noise and of the other links' powers.

    `disturbance` (N,) is the `noise`, and any interference from other tiers. The peak power is the
    most watts of any sector in any sub-band.

    Plain twin: `block_sinr` in `tests/reference.py`.
    """
    channels = KnownChannels(*bare_channels)
    blocks = Blocks(*bare_blocks)
    band = np.zeros(len(disturbance))  # the share that each block spans
    peak_power = 0.0
    for k in range(len(blocks.shares)):
        share = blocks.shares[k]
        links = link_gains(channels, blocks.beams[k], blocks.powers[k])
        subband_sinr = sinr_of(links, disturbance, 1.0)
        for b in range(len(links.counts)):
            if links.totals[b] > peak_power or np.isnan(links.totals[b]):
                peak_power = links.totals[b]
            for place in range(links.counts[b]):
                i = links.members[b, place]
                signal = links.signal[b, place] * links.powers[b, place]
                powers[0, i] += share * links.powers[b, place]
                sinr[0, i] += share * np.log1p(subband_sinr[i])
                snr[0, i] += share * np.log1p(signal / noise)
        for i in range(len(band)):
            band[i] += share if blocks.carries_data[k, i] else 0.0
    for i in range(len(band)):
        if band[i]:
            sinr[0, i] = np.expm1(sinr[0, i] / band[i]) / blocks.occupancy[i]
            snr[0, i] = np.expm1(snr[0, i] / band[i]) / blocks.occupancy[i]
            served[0, i] = sinr[0, i] >= blocks.targets[i] * passing_share
    return peak_power
