"""Looks for a better cut of the band than `cut_band`'s, which rests on independent channels.

Receivers in one direction, or a policy that takes few links at once, need more sub-bands than that
rule gives. Under `per-user` service a single band can be better, as it leaves no level unfinished.
Trying another cut costs a whole schedule, so it is done less often for as long as it does not help.
"""

from collections.abc import Callable

import numpy as np

from hetnet_sim.engine.mac.requests import LevelRequest
from hetnet_sim.engine.mac.subbands import BandCut, Proposal

FINER = 4  # times as many sub-bands
FEW_SUBBANDS = 8  # with more, few levels are left unfinished
LONGEST_PAUSE = 31
# Ratios of two cuts' throughputs.
SAME = 1.005
WORTHWHILE = 1.02


class Pause:
    """Counts down the schedules until the next trial. Each pause is longer than the last."""

    state_fields = ("left", "length")

    def __init__(self) -> None:
        self.left = 0
        self.length = 0

    def is_over(self) -> bool:
        self.left -= 1
        return self.left < 0

    def restart(self, keep_trying: bool) -> None:
        self.length = 0 if keep_trying else min(self.length + 1, LONGEST_PAUSE)
        self.left = self.length


def _halves_shortfall(one: Proposal, other: Proposal) -> bool:
    requested = one.request.rates.sum()
    return bool(requested - one.rates.sum() <= (requested - other.rates.sum()) / 2)


class CutSearch:
    """Remembers by what factor the last slots were best cut finer than the rule says."""

    state_fields = ("refinement", "finer_pause", "coarser_pause", "single_pause")

    def __init__(self, utility: Callable[[Proposal], float]) -> None:
        """`utility` is the weighted sum rate that the policy maximises."""
        self.utility = utility
        self.refinement = 1
        self.finer_pause = Pause()
        self.coarser_pause = Pause()
        self.single_pause = Pause()

    def _beats(self, one: Proposal, other: Proposal, ratio: float) -> bool:
        return self.utility(one) > ratio * self.utility(other)

    def _try_coarser(self, fill: Callable[[int], Proposal], best: Proposal, count: int) -> Proposal:
        coarser = fill(max(count // FINER, 1))
        is_enough = not self._beats(best, coarser, SAME)
        self.coarser_pause.restart(keep_trying=False)
        if is_enough:
            self.refinement //= FINER
        return coarser if is_enough else best

    def _try_finer(
        self, fill: Callable[[int], Proposal], first: Proposal, count: int, finest: int
    ) -> Proposal:
        best = first
        before = self.refinement
        while count < finest and not best.is_nearly_met():
            count = min(count * FINER, finest)
            finer = fill(count)
            is_worthwhile = self._beats(finer, best, WORTHWHILE) or _halves_shortfall(finer, best)
            if self._beats(finer, best, 1.0):
                best = finer
            if not is_worthwhile:
                break
            self.refinement *= FINER
        self.finer_pause.restart(keep_trying=self.refinement > before)
        return best

    def _try_single_band(self, fill: Callable[[int], Proposal], best: Proposal) -> Proposal:
        single = fill(1)
        is_better = self._beats(single, best, 1.0)
        self.single_pause.restart(keep_trying=is_better)
        return single if is_better else best

    def best_proposal(self, fill: Callable[[int], Proposal], cut: BandCut) -> Proposal:
        """`fill` schedules the slot on a given number of sub-bands, and `cut` is the rule's."""
        count = min(cut.subbands * self.refinement, cut.finest)
        first = best = fill(count)
        if count > cut.subbands and self.coarser_pause.is_over():
            best = self._try_coarser(fill, first, count)
        if best.is_nearly_met():
            return best
        request = best.request
        has_levels = isinstance(request, LevelRequest)
        # A receiver that got all that it requested may not have needed all of its share.
        has_slack = has_levels or np.any((best.rates >= request.rates) & (best.rates > 0))
        if best is first and has_slack and count < cut.finest and self.finer_pause.is_over():
            best = self._try_finer(fill, first, count, cut.finest)
        if has_levels and 1 < count <= FEW_SUBBANDS and self.single_pause.is_over():
            best = self._try_single_band(fill, best)
        return best
