"""What a learning agent sees of a slot."""

from typing import Any

import numpy as np

from hetnet_sim.kernels.arrays import squared
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.linalg import gram_of
from hetnet_sim.units import Bools, Complexes, Floats

FEATURES = ("asking", "headroom", "mean_headroom", "rate", "overlap", "served", "backlog")
HEADROOM_DB, TOP_RATE, BACKLOG_BITS = 50.0, 10.0, 1e7


@step
def _headroom(snr: float, target: float) -> float:
    """The SNR alone at full power, over the target."""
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
    """A row of FEATURES for each link, all between −1 and 1."""
    gram, antennas = gram_of(channels), channels.shape[1]
    for i in range(len(targets)):
        strength, overlap = gram[i, i].real, 0.0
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
