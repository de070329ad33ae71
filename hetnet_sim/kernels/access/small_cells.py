"""The access links of one slot, as the SAPs' schedulers see them.

Each of U users holds a share of its SAP's band, and gets the same share of every other SAP's power
as interference. So a SAP that sends less than it planned only lowers the interference.
"""

from typing import NamedTuple

from hetnet_sim.kernels.bare import Bare, bare
from hetnet_sim.kernels.jit import step
from hetnet_sim.kernels.rates.rate_table import RateCurve
from hetnet_sim.units import Floats, Ints

HEADROOM = 1.0 - 1e-8  # of a power limit, so that a later solve agrees whichever way it rounds


class SmallCells(NamedTuple):
    """U users of S SAPs, which all use one band."""

    gains: Floats  # (U, S)
    serving: Ints  # (U,) each user's SAP
    noise: Floats  # (U,) watts over the whole band
    limits: Floats  # (S,) watts
    curve: RateCurve
    hertz: float


def without_names(cells: SmallCells) -> Bare:
    """For a kernel, which begins with `named_cells`."""
    gains, serving, noise, limits, curve, hertz = cells
    return gains, serving, noise, limits, bare(curve), hertz


@step
def named_cells(bare_cells: Bare) -> SmallCells:
    gains, serving, noise, limits, curve, hertz = bare_cells
    return SmallCells(gains, serving, noise, limits, RateCurve(*curve), hertz)


@step
def next_in_line(serving: Ints, priorities: Floats, heads: Ints) -> bool:
    """Fill `heads` (S,) with each SAP's user of the highest positive priority, or −1 for none.

    False if no SAP has such a user.
    """
    found = False
    for s in range(len(heads)):
        heads[s] = -1
    for u in range(len(serving)):
        head = heads[serving[u]]
        if priorities[u] > (priorities[head] if head >= 0 else 0.0):
            heads[serving[u]] = u
            found = True
    return found
