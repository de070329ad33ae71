"""How a transmitter allows for not knowing its channel.

An error of power ε d in the estimate does two things. It lets about ε d times the radiated power
through as interference, which is counted as noise. And it makes the wanted signal vary, which
takes a margin. Given a target for losses, an outer loop then corrects each link's margin.
"""

from statistics import NormalDist

import numpy as np

from hetnet_sim.engine.air import Air, NetworkAir
from hetnet_sim.engine.controller import Controller
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.units import Bools, Floats, from_db

USUAL_RISK = 0.01  # of losing a link, where no target is set
LINK_STEP_DB, SHARED_STEP_DB = 0.25, 0.5  # up, for a loss on one link and on all links at once
LEAK = 0.002  # of a link's own offset in a slot without it, so that no link is shut out for good
OFFSETS_DB = (-20.0, 40.0)
UNDER_TARGET = 0.85  # an outage target is a limit, so the loop aims at this share of it
REPLAN_DB = 0.5  # the change of margin for which a policy with fixed powers plans again


class Caution:
    """Takes the estimate for the truth."""

    state_fields: tuple[str, ...] = ()
    steering = False

    def __init__(self) -> None:
        self.margin: Floats | float = 1.0

    def worth(self) -> Floats | None:
        """What each estimated power gain is good for, as a share of itself; None for all of it."""
        return None

    def learn(self, asking: Bools, sent: Bools, served: Bools) -> None:
        """Be told how one slot went."""

    def update(self) -> bool:
        """Take up what was learnt. True if `margin` has changed."""
        return False


class Allowing(Caution):
    """A fixed allowance. At the usual risk, it is about the one that carries the most."""

    def __init__(self, air: Air, snr: float, risk: float, aged: bool) -> None:
        """`snr` is the budget over the noise. With `aged`, the estimate's delay counts as error."""
        self.air, self.snr, self.aged = air, snr, aged
        self.worths: tuple[Floats, Floats] = (np.empty(0), np.empty(0))  # and their gains, first
        error = max(float(np.mean(air.error_shares(aged))), 1e-30)
        # If one beam has most of the power, what leaks is exponential, and passes ln(1 / risk)
        # times its mean at that risk. The larger the error, the less of this is worth its cost.
        afforded = min(error**-0.2 / -np.log(USUAL_RISK), 1.0)
        self.leakage = max(-np.log(risk) * afforded, 1.0)
        # The signal's amplitude varies by √(ε / 2G), where a crowded beam's gain G is about M / 8.
        spread = np.sqrt(error / (2 * max(air.shape[1] / 8, 1)))
        self.margin = self.first_margin = float((1 + NormalDist().inv_cdf(1 - risk) * spread) ** 2)

    def worth(self) -> Floats:
        if (gains := self.air.gains) is not self.worths[0]:
            errors = self.air.error_shares(self.aged)
            self.worths = (gains, (1 - errors) / (1 + self.leakage * errors * gains * self.snr))
        return self.worths[1]


class Steering(Allowing):
    """Offsets rise with each loss and fall with each success, and are level at the target."""

    state_fields = ("margin", "own_db", "shared_db")
    steering = True

    def __init__(self, air: Air, snr: float, target: float, least_change_db: float) -> None:
        super().__init__(air, snr, target, aged=True)
        self.target, self.least_change = target, from_db(least_change_db)
        self.own_db: Floats = np.zeros(air.shape[0])
        self.shared_db, self.streams = 0.0, min(air.shape[0], air.shape[1] * air.sector_count)

    def learn(self, asking: Bools, sent: Bools, served: Bools) -> None:
        excess = sent * (1.0 - served - self.target)
        self.own_db = self.own_db * np.where(sent, 1.0, 1 - LEAK) + LINK_STEP_DB * excess
        # Margins so high that nobody is sent would never be put to the test.
        total = (
            float(excess.sum())
            if sent.any()
            else -self.target * asking.any() * (self.shared_db > 0)
        )
        self.shared_db += SHARED_STEP_DB * total / self.streams
        self.shared_db = min(max(self.shared_db, OFFSETS_DB[0]), OFFSETS_DB[1])
        np.clip(self.own_db, *OFFSETS_DB, out=self.own_db)

    def update(self) -> bool:
        wanted = self.first_margin * from_db(self.own_db + self.shared_db)
        ratio = wanted / self.margin
        if changed := max(ratio.max(), 1 / ratio.min()) > self.least_change:
            self.margin = wanted
        return bool(changed)


def caution_for(scenario: Scenario, controller: Controller, air: Air, snr: float) -> Caution:
    control, policy, service = controller.control, controller.policy, scenario.service
    target = service.bler_target if service.model == "elastic" else None
    if control.outage_target and not policy.custom:
        target = UNDER_TARGET * control.outage_target
    if control.trust_estimate:
        return Caution()
    # Fixed powers miss their targets on a known channel too. `Static` foresees that if it can.
    blind = not policy.follows_channel and service.model != "elastic"
    foreseen = not blind or (air.rayleigh and service.model == "whole-sap")
    if isinstance(air, NetworkAir):  # the real interference is known only to joint powers and rates
        foreseen = scenario.network.coordination == "powers" and not blind
    if target and not (air.exact and foreseen):
        return Steering(air, snr, target, REPLAN_DB * blind)
    if air.estimator.error and policy.follows_channel and not policy.custom:
        return Allowing(air, snr, USUAL_RISK, aged=False)
    return Caution()
