"""Link adaptation: how a transmitter allows for not knowing its channel.

An estimate whose error has the power ε d, for a link of gain d, does two things. It lets about
ε d times the radiated power through as interference, which is counted as noise by backing the
estimated gain off. And it makes the wanted signal vary, which takes a margin on the SINR target.
Given a target for losses, an outer loop then corrects each link's margin.
"""

from statistics import NormalDist

import numpy as np

from hetnet_sim.engine.mac.requests import Margin
from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.policies.base import BuiltInPolicy
from hetnet_sim.scenario.schema import Control, Scenario
from hetnet_sim.units import Bools, Floats, from_db

USUAL_RISK = 0.01  # of losing a block, where no target is set
LINK_STEP_DB = 0.25  # the rise of a link's own offset after a loss
COMMON_STEP_DB = 0.5  # the rise of the common offset after a loss on every stream
LEAK = 0.002  # of a link's own offset in a slot without it, so that no link is shut out for good
LOWEST_OFFSET_DB = -20.0
HIGHEST_OFFSET_DB = 40.0
UNDER_TARGET = 0.85  # an outage target is a limit, so the loop aims at this share of it
REPLAN_DB = 0.5  # the change of margin for which a policy with fixed powers plans again


class LinkAdaptation:
    """The base class takes the estimate for the truth."""

    state_fields: tuple[str, ...] = ()
    has_outer_loop = False

    def __init__(self) -> None:
        self.margin: Margin = 1.0

    def gain_backoff(self) -> Floats | None:
        """(N,) the factor on each estimated power gain; None for 1."""
        return None

    def feedback(self, requesting: Bools, sent: Bools, served: Bools) -> None:
        """Be told how one slot went. Each mask is (N,)."""

    def update_margin(self) -> bool:
        """Take up the feedback. True if `margin` has changed."""
        return False


class FixedBackoff(LinkAdaptation):
    """An allowance for a given risk of loss. At the usual risk, it carries about the most.

        gain back-off = (1 − ε) / (1 + L ε d P / noise),    margin = (1 + z √(ε / 2G))²

    L is the multiple of the mean leakage that is allowed for, z the normal quantile of the risk,
    and G the gain of a beam.
    """

    def __init__(self, channel: ChannelState, snr: float, risk: float, with_delay: bool) -> None:
        """`snr` is P / noise. With `with_delay`, the estimate's age counts as error too."""
        self.channel = channel
        self.snr = snr
        self.with_delay = with_delay
        self.backoff: Floats = np.empty(0)
        self.backoff_gains: Floats = np.empty(0)  # that `backoff` was computed for

        error = max(float(np.mean(channel.error_shares(with_delay))), 1e-30)
        # If one beam has most of the power, what leaks is exponential, and passes ln(1 / risk)
        # times its mean at that risk. The larger the error, the less of this is worth its cost.
        afforded = min(error**-0.2 / -np.log(USUAL_RISK), 1.0)
        self.leakage = max(-np.log(risk) * afforded, 1.0)
        beam_gain = max(channel.antennas / 8, 1)  # of a beam among many
        amplitude_spread = np.sqrt(error / (2 * beam_gain))
        self.fixed_margin = float((1 + NormalDist().inv_cdf(1 - risk) * amplitude_spread) ** 2)
        self.margin = self.fixed_margin

    def gain_backoff(self) -> Floats:
        gains = self.channel.model.gains
        if gains is not self.backoff_gains:
            errors = self.channel.error_shares(self.with_delay)
            self.backoff = (1 - errors) / (1 + self.leakage * errors * gains * self.snr)
            self.backoff_gains = gains
        return self.backoff


class OuterLoop(FixedBackoff):
    """Outer-loop link adaptation, with an offset for each link and one for all.

    After each block, with loss = 0 or 1:    offset += step · (loss − target)

    So the offsets, which add to the fixed margin in dB, are level where losses meet the target.
    """

    state_fields = ("margin", "link_offsets_db", "common_offset_db")
    has_outer_loop = True

    def __init__(
        self, channel: ChannelState, snr: float, target: float, least_change_db: float
    ) -> None:
        """`margin` follows the offsets once any link's has moved by `least_change_db`."""
        super().__init__(channel, snr, target, with_delay=True)
        self.target = target
        self.least_change = from_db(least_change_db)
        self.link_offsets_db: Floats = np.zeros(channel.receivers)
        self.common_offset_db = 0.0
        self.streams = min(channel.receivers, channel.antennas * channel.sector_count)

    def feedback(self, requesting: Bools, sent: Bools, served: Bools) -> None:
        excess_losses = sent * (1.0 - served - self.target)
        kept_db = self.link_offsets_db * np.where(sent, 1.0, 1 - LEAK)
        self.link_offsets_db = kept_db + LINK_STEP_DB * excess_losses
        np.clip(self.link_offsets_db, LOWEST_OFFSET_DB, HIGHEST_OFFSET_DB, out=self.link_offsets_db)

        total_excess = float(excess_losses.sum())
        # Margins so high that nobody is sent would never be put to the test.
        if self.common_offset_db > 0 and not sent.any() and requesting.any():
            total_excess = -self.target
        common_db = self.common_offset_db + COMMON_STEP_DB * total_excess / self.streams
        self.common_offset_db = min(max(common_db, LOWEST_OFFSET_DB), HIGHEST_OFFSET_DB)

    def update_margin(self) -> bool:
        wanted = self.fixed_margin * from_db(self.link_offsets_db + self.common_offset_db)
        ratios = wanted / self.margin
        changed = bool(max(ratios.max(), 1 / ratios.min()) > self.least_change)
        if changed:
            self.margin = wanted
        return changed


def link_adaptation_for(
    scenario: Scenario, policy: BuiltInPolicy, control: Control, channel: ChannelState, snr: float
) -> LinkAdaptation:
    """The kind that a policy needs, under its own settings `control`. `snr` is P / noise."""
    if control.trust_estimate:
        return LinkAdaptation()
    service = scenario.service
    target = service.bler_target if service.model == "elastic" else None
    if control.outage_target and not policy.custom:
        target = UNDER_TARGET * control.outage_target

    # With fixed powers and fixed rates, even a known channel brings losses.
    open_loop = not policy.follows_channel and service.model != "elastic"
    if channel.interferers:  # the real interference is known only to coordinated sectors
        losses_foreseen = scenario.network.coordination == "powers" and not open_loop
    else:  # `alg2-static` finds its own margin for Rayleigh fading
        losses_foreseen = not open_loop or (channel.is_rayleigh and service.model == "whole-sap")

    if target and not (channel.is_known_exactly and losses_foreseen):
        return OuterLoop(channel, snr, target, REPLAN_DB if open_loop else 0.0)
    if channel.estimator.error and policy.follows_channel and not policy.custom:
        return FixedBackoff(channel, snr, USUAL_RISK, with_delay=False)
    return LinkAdaptation()
