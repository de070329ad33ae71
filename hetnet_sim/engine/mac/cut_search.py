"""Looks for a better cut of the band than `cut_band`'s, which rests on independent channels.

Receivers in one direction, or a policy that takes few links at once, need more sub-bands than that
rule gives. Under `per-user` service a single band can be better, as it leaves no level unfinished.
Trying another cut costs a whole schedule, so it is done less often for as long as it does not help.
"""

from collections.abc import Callable

from hetnet_sim.engine.mac.requests import LevelRequest
from hetnet_sim.engine.mac.subbands import BandCut, Proposal

FINER = 4  # times as many sub-bands
FEW_SUBBANDS = 8  # with more, few levels are left unfinished
LONGEST_PAUSE = 31
# Ratios of two cuts' throughputs.
SAME = 1.005
WORTHWHILE = 1.02

Fill = Callable[[BandCut], Proposal]  # schedules the slot on a given cut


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


def _beats(one: Proposal, other: Proposal, ratio: float) -> bool:
    return one.utility > ratio * other.utility


def _with_count(cut: BandCut, subbands: int) -> BandCut:
    return BandCut(subbands, cut.receivers, cut.finest)


class CutSearch:
    """Remembers by what factor the last slots were best cut finer than the rule says."""

    state_fields = ("refinement", "finer_pause", "coarser_pause", "single_pause")

    def __init__(self) -> None:
        self.refinement = 1
        self.finer_pause = Pause()
        self.coarser_pause = Pause()
        self.single_pause = Pause()

    def _try_coarser(self, fill: Fill, best: Proposal) -> Proposal:
        coarser = fill(_with_count(best.cut, max(best.cut.subbands // FINER, 1)))
        is_enough = not _beats(best, coarser, SAME)
        self.coarser_pause.restart(keep_trying=False)
        if is_enough:
            self.refinement //= FINER
        return coarser if is_enough else best

    def _try_finer(self, fill: Fill, first: Proposal) -> Proposal:
        best = first
        cut = first.cut
        before = self.refinement
        while cut.subbands < cut.finest and not best.is_nearly_met:
            cut = _with_count(cut, min(cut.subbands * FINER, cut.finest))
            finer = fill(cut)
            halves_shortfall = finer.shortfall_bps <= best.shortfall_bps / 2
            is_worthwhile = halves_shortfall or _beats(finer, best, WORTHWHILE)
            if _beats(finer, best, 1.0):
                best = finer
            if not is_worthwhile:
                break
            self.refinement *= FINER
        self.finer_pause.restart(keep_trying=self.refinement > before)
        return best

    def _try_single_band(self, fill: Fill, best: Proposal) -> Proposal:
        single = fill(_with_count(best.cut, 1))
        is_better = _beats(single, best, 1.0)
        self.single_pause.restart(keep_trying=is_better)
        return single if is_better else best

    def best_proposal(self, fill: Fill, cut: BandCut) -> Proposal:
        """`cut` is the rule's."""
        count = min(cut.subbands * self.refinement, cut.finest)
        first = best = fill(cut if count == cut.subbands else _with_count(cut, count))
        if count > cut.subbands and self.coarser_pause.is_over():
            best = self._try_coarser(fill, first)
        if best.is_nearly_met:
            return best
        has_levels = isinstance(best.request, LevelRequest)
        # A receiver that got all that it requested may not have needed all of its share.
        has_slack = has_levels or best.meets_some_receiver
        if best is first and has_slack and count < cut.finest and self.finer_pause.is_over():
            best = self._try_finer(fill, first)
        if has_levels and 1 < count <= FEW_SUBBANDS and self.single_pause.is_over():
            best = self._try_single_band(fill, best)
        return best
