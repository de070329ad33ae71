"""Link adaptation: how a transmitter allows for not knowing its channel.

An estimate whose error has the power ε d, for a link of gain d, does two things. It lets about
ε d times the radiated power through as interference, which is counted as noise by backing the
estimated gain off. And it makes the wanted signal vary, which takes a margin on the SINR target.
Given a target for losses, an outer loop then corrects each link's margin.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from hetnet_sim.engine.mac.requests import Margin, constant
from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.kernels.scheduler.outer_loop import (
    HIGHEST_OFFSET_DB,
    LOWEST_OFFSET_DB,
    error_variance_db2,
    margins_of,
    raise_light_margins,
    step_link_offsets,
)
from hetnet_sim.policies.base import BuiltInPolicy
from hetnet_sim.scenario.schema import Control, Scenario
from hetnet_sim.units import Bools, Floats, from_db

USUAL_RISK = 0.01  # of losing a block, where no target is set
COMMON_STEP_DB = 0.5  # the rise of the common offset after a loss on every stream
UNDER_TARGET = 0.85  # an outage target is a limit, so the loop aims at this share of it
REPLAN_DB = 0.5  # the change of margin for which a policy with fixed powers plans again

# For `GoodputLoop`.
FREE_MARGIN = 1.002  # costs at most 0.003 bit/s/Hz, and covers errors too small to model
LOSS_PER_DB = 0.03  # the loss rate that carries the most, for each dB of prediction error
UNRATIONED = 0.1  # of that rate, while a lower margin would carry nothing more
SPREAD_MEMORY_SLOTS = 50
POOR_ESTIMATE = 0.2  # the error's share of the gain
IDLE_STEP_DB = 1.0
# The margin of a light link where an old estimate can miss a step in shadowing or position, or
# where another sector's power can leap in a fade.
LIGHT_MARGIN = 10.0


class BlockReport(NamedTuple):
    """How one slot's predictions turned out."""

    predicted: Floats  # (N,) SINRs
    measured: Floats  # (N,) in the part of its sub-bands that a block takes
    occupancy: Floats  # (N,) that part
    rationed: bool  # whether some receiver was given less than it requested


class LinkAdaptation:
    """The base class takes the estimate for the truth."""

    state_fields: tuple[str, ...] = ()
    has_leakage = False  # it allows for the estimate's error
    has_outer_loop = False
    is_poorly_known = False  # the estimate is too poor for its error to be modelled as leakage

    def __init__(self, margin: float = 1.0) -> None:
        self.margin: Margin = margin

    def gain_backoff(self) -> Floats | None:
        """(N,) the factor on each estimated power gain; None for 1."""
        return None

    def noise_with_error(self, noise: Floats) -> Floats:
        """(N,) the part of the back-off that does not grow with the power: noise / (1 − ε)."""
        return noise

    def leakage_shares(self) -> Floats:
        """(N,) or (1,) the other part, L ε / (1 − ε): what leaks of a watt, over the mean gain."""
        return np.zeros(1)

    def with_light_load(
        self, usual: Margin, targets: Floats, snr: Floats, unforeseen: Floats | None
    ) -> Margin:
        """The `usual` margin, raised to make a loss unlikely as far as that costs next to nothing.

        Args:
            targets: (N,) SINRs.
            snr: (N,) as estimated, with the array and the budget to the link alone.
            unforeseen: (N,) the mean over the noise of interference that varies unpredictably.
        """
        return usual

    def measure(self, report: BlockReport) -> None:
        """Be told the SINRs of one slot's blocks, before `feedback`."""

    def feedback(self, targets: Floats, sent: Bools, served: Bools) -> None:
        """Be told how one slot went. A link without a target requested nothing. Arrays are (N,)."""

    def update_margin(self) -> bool:
        """Take up the feedback. True if `margin` has changed."""
        return False


class FixedBackoff(LinkAdaptation):
    """An allowance for a given risk of loss. At the usual risk, it carries about the most.

        gain back-off = (1 − ε) / (1 + L ε d P / noise),    margin = (1 + z √(ε / 2G))²

    L is the multiple of the mean leakage that is allowed for, z the normal quantile of the risk,
    and G the gain of a beam.
    """

    has_leakage = True

    def __init__(self, channel: ChannelState, snr: float, risk: float, with_delay: bool) -> None:
        """`snr` is P / noise. With `with_delay`, the estimate's age counts as error too."""
        self.channel = channel
        self.snr = snr
        self.with_delay = with_delay
        # Each (N,), and computed for `followed_gains`: ε, ε d P / noise, and the back-off.
        self.errors: Floats = np.empty(0)
        self.error_snr: Floats = np.empty(0)
        self.backoff: Floats = np.empty(0)
        self.followed_gains: Floats = np.empty(0)

        error = max(float(np.mean(channel.error_shares(with_delay))), 1e-30)
        # If one beam has most of the power, what leaks is exponential, and passes ln(1 / risk)
        # times its mean at that risk. The larger the error, the less of this is worth its cost.
        afforded = min(error**-0.2 / -np.log(USUAL_RISK), 1.0)
        self.leakage = max(-np.log(risk) * afforded, 1.0)
        beam_gain = max(channel.antennas / 8, 1)  # of a beam among many
        amplitude_spread = np.sqrt(error / (2 * beam_gain))
        self.fixed_margin = float((1 + NormalDist().inv_cdf(1 - risk) * amplitude_spread) ** 2)
        self.margin = self.fixed_margin

    def _follow_gains(self) -> None:
        gains = self.channel.model.gains
        if gains is not self.followed_gains:
            self.errors = np.full(len(gains), self.channel.error_shares(self.with_delay))
            self.error_snr = self.errors * gains * self.snr
            self.backoff = (1 - self.errors) / (1 + self.leakage * self.error_snr)
            self.followed_gains = gains

    def gain_backoff(self) -> Floats:
        self._follow_gains()
        return self.backoff

    def noise_with_error(self, noise: Floats) -> Floats:
        self._follow_gains()
        return noise / (1 - self.errors)

    def leakage_shares(self) -> Floats:
        self._follow_gains()
        return self.leakage * self.errors / (1 - self.errors)

    def with_light_load(
        self, usual: Margin, targets: Floats, snr: Floats, unforeseen: Floats | None
    ) -> Margin:
        self._follow_gains()
        count = len(targets)
        is_unsafe = self.channel.staleness or unforeseen is not None
        margins = np.empty(count)
        raise_light_margins(
            usual if isinstance(usual, np.ndarray) else constant(count, usual),
            targets,
            snr,
            self.errors,
            self.error_snr,
            constant(count, 0.0) if unforeseen is None else unforeseen,
            LIGHT_MARGIN if is_unsafe else 1.0,
            margins,
        )
        return margins


class OuterLoop(FixedBackoff):
    """Outer-loop link adaptation, with an offset for each link and one for all.

    After each block, with loss = 0 or 1:    offset += step · (loss − target)

    So the offsets, which add to the fixed margin in dB, are level where losses meet the target.
    """

    state_fields: tuple[str, ...] = ("margin", "link_offsets_db", "common_offset_db")
    has_outer_loop = True
    lowest_offset_db = LOWEST_OFFSET_DB

    def __init__(
        self, channel: ChannelState, snr: float, target: float, least_change_db: float = 0.0
    ) -> None:
        """`margin` follows the offsets once any link's has moved by `least_change_db`."""
        super().__init__(channel, snr, target, with_delay=True)
        self.target = target
        self.step_scale = 1.0
        self.least_change = from_db(least_change_db)
        self.link_offsets_db: Floats = np.zeros(channel.receivers)
        self.common_offset_db = 0.0
        self.streams = min(channel.receivers, channel.antennas * channel.sector_count)

    def _full_slot(self, blocks: int) -> int:
        """The number of blocks whose loss moves the common offset by a whole step."""
        return self.streams

    def feedback(self, targets: Floats, sent: Bools, served: Bools) -> None:
        total_excess, blocks = step_link_offsets(
            self.link_offsets_db, sent, served, self.target, self.step_scale
        )
        is_shut_out = not blocks and targets.any()
        # Margins so high that nobody is sent would never be put to the test.
        if is_shut_out and self.common_offset_db > 0:
            total_excess = -self.target
        common_db = self.common_offset_db + COMMON_STEP_DB * total_excess / self._full_slot(blocks)
        # The back-off for a poor estimate can also be so large that no block is ever tried.
        if is_shut_out and self.is_poorly_known:
            common_db -= IDLE_STEP_DB
        self.common_offset_db = min(max(common_db, self.lowest_offset_db), HIGHEST_OFFSET_DB)

    def update_margin(self) -> bool:
        count = len(self.link_offsets_db)
        before = (
            self.margin if isinstance(self.margin, np.ndarray) else constant(count, self.margin)
        )
        wanted = np.empty(count)
        change = margins_of(
            self.link_offsets_db, self.common_offset_db, self.fixed_margin, before, wanted
        )
        if change > self.least_change:
            self.margin = wanted
        return change > self.least_change


class GoodputLoop(OuterLoop):
    """An outer loop whose target is only a ceiling. It loses blocks only as far as that pays.

    A margin of 1 dB costs about a third of a bit/s/Hz, and a lost block all of its bits. If the
    SINR is predicted to within σ dB, the two balance where a few percent times σ are lost. The loop
    measures σ, and aims for that. Its steps follow σ too, so a tiny error is like none.
    """

    state_fields = (*OuterLoop.state_fields, "last_errors_db", "variance_db2", "reports")
    lowest_offset_db = 2 * LOWEST_OFFSET_DB  # a useless estimate is backed off by far too much

    def __init__(self, channel: ChannelState, snr: float, ceiling: float) -> None:
        error = float(np.mean(channel.error_shares(with_delay=True)))
        super().__init__(channel, snr, min(max(error, USUAL_RISK), ceiling))
        self.ceiling = ceiling
        self.is_poorly_known = error > POOR_ESTIMATE
        self.fixed_margin = max(self.fixed_margin, FREE_MARGIN)
        self.margin = self.fixed_margin
        self.last_errors_db: Floats = np.zeros(channel.receivers)
        self.variance_db2 = 0.0
        self.reports = 0

    def _full_slot(self, blocks: int) -> int:
        """With sub-bands, a slot can hold many more blocks than the arrays have streams."""
        return max(self.streams, blocks)

    def measure(self, report: BlockReport) -> None:
        variance_db2 = error_variance_db2(
            report.predicted, report.measured, report.occupancy, self.last_errors_db
        )
        if variance_db2 >= 0:
            self.reports = min(self.reports + 1, SPREAD_MEMORY_SLOTS)
            self.variance_db2 += (variance_db2 - self.variance_db2) / self.reports
        spread_db = self.variance_db2**0.5
        self.step_scale = max(min(spread_db, 1.0), spread_db / 2)
        best_loss = LOSS_PER_DB * spread_db * (1.0 if report.rationed else UNRATIONED)
        self.target = min(best_loss, self.ceiling)


def link_adaptation_for(
    scenario: Scenario, policy: BuiltInPolicy, control: Control, channel: ChannelState, snr: float
) -> LinkAdaptation:
    """The kind that a policy needs, under its own settings `control`. `snr` is P / noise."""
    service = scenario.service
    flexible = service.model != "whole-sap"
    if control.trust_estimate:  # least power would else lose half the blocks to the tiniest error
        return LinkAdaptation(FREE_MARGIN if flexible and not channel.is_known_exactly else 1.0)
    # With fixed powers and fixed rates, even a known channel brings losses.
    open_loop = not policy.follows_channel and service.model != "elastic"
    target = None
    if service.model == "elastic" or (flexible and not (open_loop or policy.custom)):
        target = service.bler_target
    if control.outage_target and not policy.custom:
        target = UNDER_TARGET * control.outage_target

    if channel.interferers:  # the real interference is known only to coordinated sectors
        losses_foreseen = scenario.network.coordination == "powers" and not open_loop
    else:  # `alg2-static` finds its own margin for Rayleigh fading
        losses_foreseen = not open_loop or (channel.is_rayleigh and not flexible)

    if target and not (channel.is_known_exactly and losses_foreseen):
        if flexible and not open_loop:
            return GoodputLoop(channel, snr, target)
        return OuterLoop(channel, snr, target, REPLAN_DB if open_loop else 0.0)
    if channel.estimator.error and policy.follows_channel and not policy.custom:
        return FixedBackoff(channel, snr, USUAL_RISK, with_delay=False)
    return LinkAdaptation()
