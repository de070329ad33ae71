"""Looks for the lowest power limit under which a slot's rates can still be scheduled.

Least power for given beams is not always least power for given rates. Sub-bands that are filled
in turn are filled as fast as the budget allows, which takes more power than an even pace. And
independent sectors each send enough to overcome the others' budgets. So the rates are scheduled
again under a lower limit, which all sectors share.

The limits that are tried are powers of two, in watts. They do not depend on the budget, so a budget
that is not needed does not change what is radiated.
"""

import math
from collections.abc import Callable

from hetnet_sim.engine.mac.cut_search import Pause
from hetnet_sim.engine.mac.subbands import Proposal


class BudgetSearch:
    """Remembers by how many doublings the last limit lay above the slot's lower bound."""

    state_fields = ("doublings", "pause")

    def __init__(self, budget: float) -> None:
        self.budget = budget
        self.doublings = 0
        self.pause = Pause()

    def cheapest(self, fill: Callable[[float], Proposal], least_w: float) -> Proposal | None:
        """The schedule of all the rates under the lowest limit; None if they need the budget.

        `fill` schedules them under a given limit, and `least_w` is a lower bound on that.
        """
        if not 0.0 < least_w < self.budget:
            return None
        lowest = math.ceil(math.log2(least_w))
        too_high = math.ceil(math.log2(self.budget))

        def within(exponent: int) -> Proposal | None:
            proposal = fill(2.0**exponent)
            return None if proposal.shortfall_bps > 0.0 else proposal

        first = min(lowest + self.doublings, too_high)
        exponent = first
        best = None
        while exponent < too_high and not (best := within(exponent)):
            exponent += 1
        if exponent == first > lowest and self.pause.is_over():
            while exponent > lowest and (lower := within(exponent - 1)):
                best = lower
                exponent -= 1
            self.pause.restart(keep_trying=exponent < first)
        if best or first < too_high:
            self.doublings = exponent - lowest
        return best
