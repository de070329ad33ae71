"""Wide margins for links whose rates are so low that safety costs next to nothing."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.bare import Bare
from hetnet_sim.kernels.jit import kernel
from hetnet_sim.units import Floats, Ints

RISK = 1e-3
QUANTILE = 3.090232306167813  # of the normal distribution, at 1 − RISK
LIGHT_SINR = 0.05  # a link with this target takes next to nothing of an array
# Safety may cost a link so many watts, or else bring it up to this SINR. Neither depends on the
# budget, so a budget that is not needed is not spent on it.
SAFETY_W = 1e-3
FAINT_SINR = 0.002
# Of a sector's budget: the most that its links spend on safety together, and that each may anyway.
SHARED_POWER = 0.25
OWN_POWER = 0.01


class Uncertainty(NamedTuple):
    """What a transmitter does not know of its N links. Arrays are (N,)."""

    errors: Floats  # ε, the estimate's error as a share of the gain d
    error_snr: Floats  # ε d P / noise
    backoff: Floats  # the factor on the gain that allows for the error
    unforeseen: Floats  # the mean, over the noise, of interference that varies unpredictably
    least_safe: float  # no lower margin counts as safe
    correlated_antennas: int  # M, or 0 if the antennas fade independently
    budget: float  # watts, for which the SNRs are given


@kernel
def raise_light_margins(
    usual: Floats,
    targets: Floats,
    snr: Floats,
    sectors: Ints,
    bare_uncertainty: Bare,
    margins: Floats,
) -> None:
    """Fill in `margins` that make a loss unlikely as far as that is cheap, from the `usual` ones.

    A lone beam's true amplitude is Rician, around its estimate a with the variance σ² = ε d. At
    the risk r, with the normal quantile z, its power is above max((a − z σ / √2)², r σ²).

    Correlated antennas fade together, and the estimate ĥ of a faded link is then mostly error. That
    has a power of up to (M + z √M) σ², and the amplitude a is lowered by its share of ‖ĥ‖².

    `snr` is as estimated, with the array and the budget to the link alone. All arrays are (N,).
    """
    errors, error_snr, backoff, unforeseen, least_safe, antennas, budget = bare_uncertainty
    error_in_estimate = antennas + QUANTILE * np.sqrt(antennas)
    last_sector = 0
    for sector in sectors:
        last_sector = max(last_sector, sector)
    requesting = np.zeros(last_sector + 1)
    for i in range(len(margins)):
        requesting[sectors[i]] += targets[i] > 0.0

    for i in range(len(margins)):
        margins[i] = usual[i]
        if targets[i] > 0.0 and snr[i] > 0.0:
            known_snr = snr[i] * (1.0 - errors[i])
            shortfall = QUANTILE * np.sqrt(error_snr[i] / 2)
            true_share = 1.0 - error_in_estimate * error_snr[i] / snr[i]
            low_amplitude = max(true_share * np.sqrt(known_snr) - shortfall, 0.0)
            low_snr = max(low_amplitude**2, RISK * error_snr[i])
            safe = known_snr / low_snr * (1.0 - np.log(RISK) * unforeseen[i])
            power_share = max(SHARED_POWER / requesting[sectors[i]], OWN_POWER)
            cheap_sinr = min(max(snr[i] * SAFETY_W / budget, FAINT_SINR), LIGHT_SINR)
            affordable = min(power_share * snr[i] * backoff[i], cheap_sinr) / targets[i]
            margins[i] = max(usual[i], min(max(safe, least_safe), affordable))
