"""Which links a policy chooses among in one of several sub-bands."""

import numpy as np

from hetnet_sim.policies.base import PolicyInput
from hetnet_sim.units import Ints


def subband_shortlist(slot: PolicyInput) -> Ints:
    """Of the links that request something, the `slot.candidates` with the most to gain.

    They are ranked by weight · log(1 + SNR), and returned in rising order of their numbers. A
    sub-band can carry only a few links, so a solve over all of them would cost much and add little.
    """
    requesting = np.flatnonzero(slot.targets)
    if len(requesting) <= slot.candidates:
        return requesting
    strengths = np.square(slot.channels[requesting].view(float)).sum(axis=1)
    merits = np.log1p(strengths * (slot.power_budget / slot.noise))
    if slot.bounds is not None:
        merits *= slot.bounds.weights[requesting]
    if slot.levels is not None:  # the utility of the first level, for each nat that it needs
        merits *= slot.levels.utility[requesting, 1] / np.log1p(slot.levels.sinr[requesting, 1])
    return np.sort(requesting[np.argpartition(-merits, slot.candidates)[: slot.candidates]])
