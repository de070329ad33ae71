"""The arithmetic of link adaptation. `engine/mac/link_adaptation.py` says what it is for."""

import numpy as np

from hetnet_sim.kernels.jit import kernel
from hetnet_sim.units import Bools, Floats

LINK_STEP_DB = 0.25  # the rise of a link's own offset after a loss
LEAK = 0.002  # of a link's own offset in a slot without it, so that no link is shut out for good
LOWEST_OFFSET_DB = -20.0
HIGHEST_OFFSET_DB = 40.0

# For `raise_light_margins`.
LIGHT_RISK = 1e-3
LIGHT_QUANTILE = 3.090232306167813  # of the normal distribution, at 1 − LIGHT_RISK
LIGHT_SINR = 0.05  # a link with this target takes next to nothing of an array
LIGHT_POWER = 0.01  # of the budget


@kernel
def step_link_offsets(
    offsets_db: Floats, sent: Bools, served: Bools, target: float, step_scale: float
) -> tuple[float, int]:
    """Move each link's offset (N,) by step · (loss − target), if it was sent a block.

    Returns the sum of step_scale · (loss − target) over the blocks, and their number.
    """
    total_excess = 0.0
    blocks = 0
    for i in range(len(offsets_db)):
        offset_db = offsets_db[i] * (1.0 - LEAK)
        if sent[i]:
            excess = (1.0 - served[i] - target) * step_scale
            offset_db = offsets_db[i] + LINK_STEP_DB * excess
            total_excess += excess
            blocks += 1
        offsets_db[i] = min(max(offset_db, LOWEST_OFFSET_DB), HIGHEST_OFFSET_DB)
    return total_excess, blocks


@kernel
def margins_of(
    offsets_db: Floats, common_db: float, fixed_margin: float, before: Floats, margins: Floats
) -> float:
    """Fill in the `margins` (N,), and return the largest factor between one and its `before`."""
    change = 1.0
    for i in range(len(margins)):
        margins[i] = fixed_margin * 10.0 ** ((offsets_db[i] + common_db) / 10.0)
        change = max(change, margins[i] / before[i], before[i] / margins[i])
    return change


@kernel
def error_variance_db2(
    predicted: Floats, measured: Floats, occupancy: Floats, last_errors_db: Floats
) -> float:
    """The variance of the SINRs' prediction errors in one slot; −1 if no block tells of it.

    It is taken from the change in each link's error, which leaves out the bias that its back-off
    causes. `last_errors_db` is brought up to date. All arrays are (N,).
    """
    squares = 0.0
    blocks = 0
    for i in range(len(predicted)):
        if predicted[i] > 0.0 and measured[i] > 0.0:
            error_db = 10.0 * np.log10(measured[i] * occupancy[i] / predicted[i])
            squares += (error_db - last_errors_db[i]) ** 2
            last_errors_db[i] = error_db
            blocks += 1
    return squares / blocks / 2 if blocks else -1.0


@kernel
def raise_light_margins(
    usual: Floats,
    targets: Floats,
    snr: Floats,
    errors: Floats,
    error_snr: Floats,
    unforeseen: Floats,
    least_safe: float,
    margins: Floats,
) -> None:
    """Fill in `margins` that make a loss unlikely, as far as that costs next to nothing.

    A lone beam's true amplitude is Rician, around its estimate a with the variance σ² = ε d. At
    the risk r, with the normal quantile z, its power is above max((a − z σ / √2)², r σ²).

    Args:
        usual: the least margins. All arrays are (N,).
        snr: as estimated, with the array and the budget to the link alone.
        errors: ε, the error's share of the gain.
        error_snr: σ² in the units of `snr`.
        unforeseen: the mean, over the noise, of interference that varies unpredictably.
        least_safe: no lower margin counts as safe.
    """
    for i in range(len(margins)):
        margins[i] = usual[i]
        if targets[i] > 0.0 and snr[i] > 0.0:
            known_snr = snr[i] * (1.0 - errors[i])
            shortfall = LIGHT_QUANTILE * np.sqrt(error_snr[i] / 2)
            low_amplitude = max(np.sqrt(known_snr) - shortfall, 0.0)
            low_snr = max(low_amplitude**2, LIGHT_RISK * error_snr[i])
            safe = known_snr / low_snr * (1.0 - np.log(LIGHT_RISK) * unforeseen[i])
            affordable = min(LIGHT_POWER * known_snr, LIGHT_SINR) / targets[i]
            margins[i] = max(usual[i], min(max(safe, least_safe), affordable))
