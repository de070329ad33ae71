"""The paper's scheduler, for `whole-sap` service: each receiver gets its rate or nothing.

Every admitted link takes the whole band. In a coordinated network, the sectors keep the beams that
their policies chose, and solve together for the least powers.
"""

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.engine.mac.policy_driver import PolicyDriver
from hetnet_sim.engine.mac.requests import RateRequest
from hetnet_sim.engine.network.carriers import ArrayTransmission, Reception, check_power
from hetnet_sim.kernels.slot.joint_powers import joint_powers
from hetnet_sim.policies.base import Decisions
from hetnet_sim.units import Floats


class FixedRateScheduler:
    """Schedules a whole stretch of slots at once."""

    state_fields = ("driver",)

    def __init__(self, driver: PolicyDriver) -> None:
        self.driver = driver
        self.channel = driver.channel
        self.solves_jointly = driver.coordinated and driver.policy.follows_channel
        # While a request is for nothing, every stretch of one length is the same.
        self.idle_request: RateRequest | None = None
        self.silence: ArrayTransmission | None = None

    def replan(self, causes: list[str]) -> None:
        self.driver.replan(causes)

    def planned_bps(self) -> Floats:
        """(N,) the rates in a plan of Algorithm 2 that owes nothing to earlier ones."""
        driver = self.driver
        driver.forget_forecast()
        return driver.standing.rates_at(driver.planned_sinr(driver.standing))

    def _with_joint_powers(self, decisions: Decisions) -> Decisions:
        driver = self.driver
        channel = self.channel
        if driver.policy.custom:  # its own powers must keep the rules, although they are replaced
            check_power(decisions, channel, driver.hop.budget, driver.sender)
        start = cpu_seconds()
        targets = driver.request.targets * driver.margin
        noises = np.full(channel.receivers, driver.hop.noise)
        gain_backoff = driver.link_adaptation.gain_backoff()
        powers = joint_powers(
            channel.estimate,
            channel.cross_estimate,
            channel.model.sector_paths,
            decisions.beams,
            decisions.powers * (decisions.admitted & (targets > 0)),
            targets,
            noises if gain_backoff is None else noises / gain_backoff,
            driver.hop.budget,
        )
        each_s = (cpu_seconds() - start) / len(powers)
        cpu_s = [seconds + each_s for seconds in decisions.cpu_s]
        return decisions._replace(powers=powers, cpu_s=cpu_s)

    def schedule(self) -> ArrayTransmission:
        """Choose the links, beams and powers of the present stretch."""
        driver = self.driver
        request = driver.request
        silence = self.silence if request is self.idle_request else None
        if silence and len(silence.cpu_s) == len(self.channel.estimate):
            return silence
        estimate = driver.scaled_estimate(driver.gain_factors())
        decisions = driver.decide(request, driver.sinr_request, estimate)
        driver.admission.log_slot_solves()
        if self.solves_jointly:
            decisions = self._with_joint_powers(decisions)
        sent = ArrayTransmission(
            request.rates,
            request.targets,
            decisions.admitted,
            decisions.powers,
            decisions.beams,
            driver.hop.budget,
            decisions.cpu_s,
            driver.sender,
        )
        if request.is_for_nothing and driver.policy.skips_idle_slots:
            self.idle_request = request
            self.silence = sent._replace(cpu_s=[0.0] * len(sent.cpu_s), idle=True)
        return sent

    def feedback(self, sent: ArrayTransmission, received: Reception) -> None:
        driver = self.driver
        driver.served = received.served[-1]
        if driver.link_adaptation.has_outer_loop:
            blocks = sent.admitted[0] & (sent.targets > 0)
            driver.link_adaptation.feedback(sent.targets, blocks, driver.served)
