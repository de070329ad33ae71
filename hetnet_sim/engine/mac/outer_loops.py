"""Outer-loop link adaptation, which corrects each link's margin from the blocks that it loses.

`link_adaptation_for` chooses among these loops and the fixed allowances of `link_adaptation`.
"""

import numpy as np

from hetnet_sim.engine.mac.link_adaptation import USUAL_RISK, FixedBackoff, LinkAdaptation
from hetnet_sim.engine.mac.requests import as_margins
from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.kernels.bare import bare
from hetnet_sim.kernels.scheduler.outer_loop import (
    LOWEST_OFFSET_DB,
    BlockReport,
    Loops,
    LoopSettings,
    Spreads,
    learn_from_blocks,
    margins_of,
    step_offsets,
)
from hetnet_sim.policies.base import BuiltInPolicy
from hetnet_sim.scenario.schema import Control, Scenario
from hetnet_sim.units import Bools, Floats, Ints, from_db

UNDER_TARGET = 0.85  # an outage target is a limit, so the loop aims at this share of it
REPLAN_DB = 0.5  # the change of margin for which a policy with fixed powers plans again
FREE_MARGIN = 1.002  # costs at most 0.003 bit/s/Hz, and covers errors too small to model
# The error beats with the interference that MMSE beams leave, which moves the SINR by about σ even
# where σ² = ε d P / noise is negligible. A margin of this many σ covers that, up to a limit.
BEAT_SIGMAS = 4.0
MOST_BEAT_MARGIN = 0.02
POOR_ESTIMATE = 0.2  # the error's share of the gain
IDLE_STEP_DB = 1.0  # the back-off for a poor estimate can be so large that no block is ever tried


class OuterLoop(FixedBackoff):
    """Has an offset for each link, and one for all.

    After each block, with loss = 0 or 1:    offset += step · (loss − target)

    So the offsets, which add to the fixed margin in dB, are level where losses meet the target.
    """

    state_fields: tuple[str, ...] = ("margin", "link_offsets_db", "common_offsets_db")
    has_outer_loop = True

    def __init__(
        self, channel: ChannelState, snr: float, target: float, least_change_db: float = 0.0
    ) -> None:
        """`margin` follows the offsets once any link's has moved by `least_change_db`."""
        super().__init__(channel, snr, target, with_delay=True)
        self.least_change = from_db(least_change_db)
        self.link_offsets_db: Floats = np.zeros(channel.receivers)
        self.common_offsets_db: Floats = np.zeros(1)
        self.loss_targets: Floats = np.full(1, target)
        self.step_scales: Floats = np.ones(1)
        self.one_group: Ints = np.zeros(channel.receivers, np.int64)
        streams = channel.antennas * channel.sector_count
        self.settings = LoopSettings(streams, False, 0.0, LOWEST_OFFSET_DB)

    def _groups(self) -> Ints:
        """(N,) whose common offset each link has."""
        return self.one_group

    def _loops(self) -> Loops:
        return Loops(
            self._groups(),
            self.link_offsets_db,
            self.common_offsets_db,
            self.loss_targets,
            self.step_scales,
        )

    def feedback(self, targets: Floats, sent: Bools, served: Bools) -> None:
        step_offsets(bare(self._loops()), bare(self.settings), targets, sent, served)

    def _wanted_margins(self) -> tuple[Floats, float]:
        """(N,) those that the offsets give, and the largest factor by which one would change."""
        wanted = np.empty(self.channel.receivers)
        before = as_margins(self.margin, len(wanted))
        return wanted, margins_of(bare(self._loops()), self.fixed_margin, before, wanted)

    def update_margin(self) -> bool:
        wanted, change = self._wanted_margins()
        has_moved = change > self.least_change
        if has_moved:
            self.margin = wanted
        return has_moved


class GoodputLoop(OuterLoop):
    """An outer loop whose target is only a ceiling. It loses blocks only as far as that pays.

    A margin of 1 dB costs about a third of a bit/s/Hz, and a lost block all of its bits. If the
    SINR is predicted to within σ dB, the two balance where a few percent times σ are lost. The loop
    measures σ, and aims for that. Its steps follow σ too, so a tiny error is like none.

    Each sector has its own common offset and its own σ.
    """

    state_fields = (*OuterLoop.state_fields, "last_errors_db", "variances_db2", "reports")

    def __init__(self, channel: ChannelState, snr: float, ceiling: float) -> None:
        error = float(np.mean(channel.error_shares(with_delay=True)))
        super().__init__(channel, snr, min(max(error, USUAL_RISK), ceiling))
        self.ceiling = ceiling
        self.is_poorly_known = error > POOR_ESTIMATE
        self.fixed_margin = max(self.fixed_margin, FREE_MARGIN)
        self.margin = self.fixed_margin
        # A useless estimate is backed off by far too much, so the offset may fall twice as far.
        idle_step_db = IDLE_STEP_DB if self.is_poorly_known else 0.0
        self.settings = LoopSettings(channel.antennas, True, idle_step_db, 2 * LOWEST_OFFSET_DB)

        sectors = channel.sector_count
        self.common_offsets_db = np.zeros(sectors)
        self.loss_targets = np.zeros(sectors)  # these two are set by `block_feedback`
        self.step_scales = np.zeros(sectors)
        self.last_errors_db: Floats = np.zeros(channel.receivers)
        self.variances_db2: Floats = np.zeros(sectors)
        self.reports: Ints = np.zeros(sectors, np.int64)
        self.beat_margins: Floats = np.empty(0)
        self.beat_margins_of: Floats | None = None  # the `error_snr` that they follow from

    def _groups(self) -> Ints:
        return self.channel.sectors

    def update_margin(self) -> bool:
        wanted, _ = self._wanted_margins()
        self._follow_gains()
        if self.beat_margins_of is not self.error_snr:
            self.beat_margins_of = self.error_snr
            beat = np.minimum(BEAT_SIGMAS * np.sqrt(self.error_snr), MOST_BEAT_MARGIN)
            self.beat_margins = 1 + beat
        self.margin = wanted * self.beat_margins
        return True

    def block_feedback(self, report: BlockReport) -> None:
        spreads = Spreads(self.last_errors_db, self.variances_db2, self.reports)
        loops = self._loops()
        learn_from_blocks(
            bare(loops), bare(self.settings), bare(spreads), bare(report), self.ceiling
        )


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
