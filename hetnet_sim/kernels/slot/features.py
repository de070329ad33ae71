"""What a learning agent sees of a slot."""

from typing import Any

import numpy as np

from hetnet_sim.kernels.arrays import squared
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.linalg import gram_of
from hetnet_sim.units import Bools, Complexes, Floats

FEATURES = ("asking", "headroom", "mean_headroom", "rate", "overlap", "served", "backlog")
# The scales that bring the features between −1 and 1.
HEADROOM_DB = 50.0
TOP_RATE = 10.0  # bit/s/Hz
BACKLOG_BITS = 1e7


@step
def _headroom(snr: float, target: float) -> float:
    """SNR / target in units of `HEADROOM_DB`; −1 for a link without a target."""
    return 10.0 * np.log10(snr / target) / HEADROOM_DB if target > 0.0 else -1.0


@kernel
def fill_features(
    channels: Complexes,
    gains: Floats,
    targets: Floats,
    power_over_noise: float,
    served: Bools,
    backlog: Floats,
    out: Any,
) -> None:
    """Fill `out` (N, features) with a row of `FEATURES` for each link, all between −1 and 1.

    The headrooms use the SNR that a link would have alone at full power: on its channel, a row of
    `channels` (N, M), and on average. The overlap is the largest squared correlation of that
    channel with the channel of another link that has a target. The other arrays are (N,).
    """
    gram = gram_of(channels)
    antennas = channels.shape[1]
    for i in range(len(targets)):
        strength = gram[i, i].real
        overlap = 0.0
        for j in range(len(targets)):
            if j != i and targets[j] > 0.0:
                share = squared(gram[i, j]) / max(strength * gram[j, j].real, 1e-300)
                overlap = max(overlap, share)
        row = (
            1.0 * (targets[i] > 0.0),
            _headroom(strength * power_over_noise, targets[i]),
            _headroom(gains[i] * antennas * power_over_noise, targets[i]),
            np.log2(1.0 + targets[i]) / TOP_RATE,
            overlap,
            1.0 * served[i],
            backlog[i] / (backlog[i] + BACKLOG_BITS),
        )
        for column in range(len(row)):
            out[i, column] = min(max(row[column], -1.0), 1.0)
