"""Link adaptation: how a transmitter allows for not knowing its channel.

An estimate whose error has the power ε d, for a link of gain d, does two things. It lets about
ε d times the radiated power through as interference, which is counted as noise by backing the
estimated gain off. And it makes the wanted signal vary, which takes a margin on the SINR target.
Given a target for losses, one of the `outer_loops` then corrects each link's margin.
"""

from statistics import NormalDist

import numpy as np

from hetnet_sim.engine.mac.requests import Margin, as_margins, constant
from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.kernels.bare import bare
from hetnet_sim.kernels.scheduler.light_links import Uncertainty, raise_light_margins
from hetnet_sim.kernels.scheduler.outer_loop import BlockReport
from hetnet_sim.units import Bools, Floats

USUAL_RISK = 0.01  # of losing a block, where no target is set
# The margin of a light link where an old estimate can miss a step in shadowing or position, or
# where another sector's power can leap in a fade.
LIGHT_MARGIN = 10.0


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
        self, usual: Margin, targets: Floats, snr: Floats, budget: float, unforeseen: Floats | None
    ) -> Margin:
        """The `usual` margin, raised to make a loss unlikely as far as that costs next to nothing.

        Args:
            targets: (N,) SINRs.
            snr: (N,) as estimated, with the array and the `budget` to the link alone.
            unforeseen: (N,) the mean over the noise of interference that varies unpredictably.
        """
        return usual

    def feedback(self, targets: Floats, sent: Bools, served: Bools) -> None:
        """Be told how one slot went. A link without a target requested nothing. Arrays are (N,)."""

    def block_feedback(self, report: BlockReport) -> None:
        """The same from a scheduler that also predicts its blocks' SINRs."""
        self.feedback(report.targets, report.sent, report.served)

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
        self, usual: Margin, targets: Floats, snr: Floats, budget: float, unforeseen: Floats | None
    ) -> Margin:
        self._follow_gains()
        count = len(targets)
        is_unsafe = self.channel.staleness or unforeseen is not None
        unknown = Uncertainty(
            self.errors,
            self.error_snr,
            self.backoff,
            constant(count, 0.0) if unforeseen is None else unforeseen,
            LIGHT_MARGIN if is_unsafe else 1.0,
            0 if self.channel.is_rayleigh else self.channel.antennas,
            budget,
        )
        margins = np.empty(count)
        sectors = self.channel.sectors
        raise_light_margins(as_margins(usual, count), targets, snr, sectors, bare(unknown), margins)
        return margins
