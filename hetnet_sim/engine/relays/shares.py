"""The shares of the slot that the phases are proposed for, from one slot to the next.

A slot's linear programme gives the best shares for the plans that it has. But the policy made those
plans for the shares that it was told, and with others it may admit other links. So a step towards
the programme's shares can lose throughput.
"""

import numpy as np

from hetnet_sim.engine.mac.cut_search import Pause
from hetnet_sim.units import Floats

LEAST_SHARE = 0.04  # of a phase with any demand
STEP = 0.3  # of the way to the best shares
FEWEST_PAIRS = 3
MOST_PAIRS = 8
STANDARD_ERRORS = 1.5  # by which a trial must be ahead


def _towards(shares: Floats, aim: Floats, step: float) -> Floats:
    moved = np.maximum(shares + step * (aim / aim.sum() - shares), LEAST_SHARE)
    return moved / moved.sum()


class FollowedShares:
    """Follows the programme. That suits a scheduler that can add plans within the slot."""

    state_fields: tuple[str, ...] = ("present",)

    def __init__(self, shares: Floats) -> None:
        self.present = shares  # (depth,) for the next slot

    def learn(self, best: Floats | None, utility: float) -> None:
        """Be told a slot's `best` shares, if it had a programme, and its weighted sum of flows."""
        if best is not None and best.any():
            self.present = _towards(self.present, best, STEP)


class CheckedShares(FollowedShares):
    """Tries a step in every other slot, and keeps it only if those slots clearly carry more.

    A step towards the programme's shares is tried first, and then one that favours each phase.
    """

    state_fields = ("present", "kept", "trial", "utilities", "direction", "pause")

    def __init__(self, shares: Floats) -> None:
        super().__init__(shares)
        self.kept = shares
        self.trial = shares
        self.utilities: Floats = np.empty(0)  # of the kept shares and the trial's, by turns
        self.direction = 0  # the phase that the trial favours, from 1; 0 for the programme's shares
        self.pause = Pause()

    def _begin_trial(self, best: Floats | None) -> bool:
        if best is None or not best.any() or not self.pause.is_over():
            return False
        aim = np.eye(len(best))[self.direction - 1] if self.direction else best
        self.trial = _towards(self.kept, aim, STEP)
        return True

    def _end_trial(self, is_better: bool) -> None:
        if is_better:
            self.kept = self.trial
        else:
            self.direction = (self.direction + 1) % (len(self.kept) + 1)
        self.pause.restart(keep_trying=is_better)
        self.utilities = np.empty(0)

    def _judge_trial(self) -> None:
        """By a paired test, which ends as soon as the trial is behind or clearly ahead."""
        gains = self.utilities[1::2] - self.utilities[::2]
        if len(gains) < FEWEST_PAIRS:
            return
        is_better = gains.mean() > STANDARD_ERRORS * gains.std(ddof=1) / np.sqrt(len(gains))
        if is_better or gains.mean() <= 0 or len(gains) == MOST_PAIRS:
            self._end_trial(bool(is_better))

    def learn(self, best: Floats | None, utility: float) -> None:
        if not (len(self.utilities) or self._begin_trial(best)):
            return
        self.utilities = np.append(self.utilities, utility)
        if len(self.utilities) % 2:
            self.present = self.trial
        else:
            self._judge_trial()
            self.present = self.kept
