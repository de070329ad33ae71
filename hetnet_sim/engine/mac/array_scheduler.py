"""The scheduler of a hop from arrays: from a rate request to a transmission.

Each stretch takes three steps. Link adaptation and the forecast of inter-cell interference say how
far to trust the channel estimate. Each sector's policy then chooses links, beams and powers. Power
control makes the rates and powers of all sectors agree.

Two requests are held. A cached policy plans for the standing one, which changes only with the
demand. The slot's own may also follow the slot's channel. Under `whole-sap` service they are one.
"""

import copy
import operator
from typing import NamedTuple, Protocol

import numpy as np

from hetnet_sim.engine.core.clock import Alarm, Clock
from hetnet_sim.engine.mac.interference import InterCellInterference
from hetnet_sim.engine.mac.link_adaptation import link_adaptation_for
from hetnet_sim.engine.mac.power_control import Knowledge, power_control_for
from hetnet_sim.engine.mac.requests import DivisibleRequest, Margin, RateRequest, SinrRequest
from hetnet_sim.engine.mac.sectors import AdmissionControl
from hetnet_sim.engine.network.carriers import ArrayTransmission, Reception, Sender
from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.errors import PolicyError
from hetnet_sim.kernels.slot.draws import scaled_rows
from hetnet_sim.plugins.user_code import user_trace
from hetnet_sim.policies.base import Decisions, PolicyInput
from hetnet_sim.radio.geometry import as_rows
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.units import Bools, Complexes, Floats, from_db


class Receivers(Protocol):
    """What a scheduler may ask its hop about the N receivers."""

    name: str
    clock: Clock
    table: RateTable
    noise: float
    budget: float

    def positions(self) -> Complexes: ...

    def backlog_bits(self) -> Floats: ...

    def last_delivered_bps(self) -> Floats: ...


class Estimate(NamedTuple):
    """The channel estimate, scaled so that all that a sector must allow for counts as noise."""

    channels: Complexes  # (T, N, M)
    gains: Floats  # (N,) large-scale


class _Guide(NamedTuple):
    """Algorithm 2's SINRs, and the inputs that they hold for."""

    level_sinrs: Floats
    gains: Floats
    sinr: Floats


class ArrayScheduler:
    """For a built-in policy."""

    state_fields = ("admission", "link_adaptation", "interference", "rng", "served")

    def __init__(
        self, hop: Receivers, admission: AdmissionControl, rng: np.random.Generator
    ) -> None:
        self.hop = hop
        self.admission = admission
        self.rng = rng
        self.policy = admission.policy
        self.channel: ChannelState = admission.channel
        self.sender = Sender(admission.plugin.name, hop.name)
        self.fixed_margin: float = from_db(admission.control.margin_db)
        self.alarm = Alarm(hop.clock)  # wakes a cached policy

        scenario = admission.scenario
        self.service = scenario.service.model
        self.coordinated = (
            self.channel.sector_count > 1 and scenario.network.coordination == "powers"
        )
        self.link_adaptation = link_adaptation_for(
            scenario, self.policy, admission.control, self.channel, hop.budget / hop.noise
        )
        self.interference = InterCellInterference(self.channel, hop.noise, hop.budget)
        power_control = power_control_for(self.policy, self.service, self.coordinated)
        self.power_control = power_control(self.channel, hop.noise, hop.budget)

        nothing = np.zeros(self.channel.receivers)
        self.served: Bools = nothing > 0  # in the slot before
        self.standing = RateRequest(hop.table, nothing)
        self.request = self.standing
        self._sinr_request: SinrRequest | None = None
        # Policies keep no hold on their input, so this one is used again and again.
        self._input = PolicyInput(
            index=0,
            channels=self.channel.estimate,
            gains=self.channel.model.gains,
            targets=nothing,
            power_budget=hop.budget,
            noise=hop.noise,
            served=self.served,
            rng=rng,
            hop=hop.name,
        )
        self._guide: _Guide | None = None
        self._reviewed: tuple[object, ...] = (None, None, None)  # see `replan`
        self._silence: ArrayTransmission | None = None  # while the request is for nothing

    # Requests

    @property
    def margin(self) -> Margin:
        return self.fixed_margin * self.link_adaptation.margin

    @property
    def sinr_request(self) -> SinrRequest:
        """The slot's request, with the margin."""
        if self._sinr_request is None:
            self._sinr_request = self.request.to_sinr(self.margin)
        return self._sinr_request

    def set_standing(self, request: RateRequest) -> None:
        """Plan for this request from now on. It is also each slot's, until `set_request`."""
        self.standing = request
        self.request = request
        self._sinr_request = None
        self._silence = None
        self.interference.on_change(request, self.fixed_margin)

    def set_request(self, request: RateRequest) -> None:
        """Serve this request in the present slot."""
        self.request = request
        self._sinr_request = None
        self._silence = None

    def update_margin(self) -> None:
        """Take up the outer loop's correction for the slot before."""
        if self.link_adaptation.update_margin():
            self._sinr_request = None
            if not self.policy.follows_channel and self.service != "elastic":
                self.wake("outage")  # its cached powers must rise or fall with the margin

    # What the transmitters know

    def estimate(self, gain_backoff: Floats | None, slots: int | None = None) -> Estimate:
        """Of the stretch or its first `slots`, with this back-off and the expected interference."""
        channel = self.channel
        factors = self.interference.counted_as_noise(gain_backoff)
        if factors is None:
            return Estimate(channel.estimate, channel.model.gains)
        scaled = scaled_rows(channel.estimate[:slots], np.sqrt(factors))
        return Estimate(scaled, channel.model.gains * factors)

    def _cautious_estimate(self) -> Estimate:
        return self.estimate(self.link_adaptation.gain_backoff(), slots=1)

    def _policy_input(self, sinr_request: SinrRequest, estimate: Estimate) -> PolicyInput:
        slot = self._input
        slot.index = int(self.hop.clock.now)
        slot.channels = estimate.channels[0]
        slot.gains = estimate.gains
        slot.targets, slot.levels, slot.bounds = sinr_request
        slot.served = self.served
        if self.coordinated:
            slot.expected_interference = self.interference.expected
        if self.policy.stepwise:
            slot.positions_m = as_rows(self.hop.positions())
            slot.demand_bps = self.request.rates
            slot.backlog_bits = self.hop.backlog_bits()
            slot.delivered_bps = self.hop.last_delivered_bps()
        return slot

    def single_link_bps(self) -> Floats:
        """(N,) what each link would carry in this slot with its array to itself."""
        channels = self._cautious_estimate().channels[0]
        strengths = np.square(channels.view(float)).sum(axis=1)
        snr = strengths * self.hop.budget / (self.hop.noise * self.margin)
        return self.hop.table.rates_at(snr)

    # Plans

    def wake(self, cause: str) -> None:
        """Have a cached policy review its plan, before this hop next sends."""
        if self.policy.cached:
            self.alarm.ring(cause)

    def on_change(self, cause: str) -> None:
        """The gains or the targets have moved."""
        self.interference.on_change(self.standing, self.fixed_margin)
        self.wake(cause)

    def replan(self, causes: list[str]) -> None:
        """Called by `alarm`. The controllers plan again where their inputs have drifted."""
        before = self._reviewed
        self._reviewed = (self.standing, self.link_adaptation.margin, self.channel.model.gains)
        if all(map(operator.is_, before, self._reviewed)):
            return
        is_same = self.request is self.standing
        sinr_request = self.sinr_request if is_same else self.standing.to_sinr(self.margin)
        watched_targets = sinr_request.targets
        if self.link_adaptation.has_outer_loop and self.policy.follows_channel:
            # The loop moves the margin in every slot, which alone is no reason to plan again.
            watched_targets = self.standing.to_sinr(1.0).targets
        slot = self._policy_input(sinr_request, self._cautious_estimate())
        self.admission.replan(slot, causes, watched_targets)

    def _planned_sinr(self) -> Floats:
        """(N,) Algorithm 2's, for the standing request."""
        sinr_request = self.standing.to_sinr(self.fixed_margin)
        level_sinrs = self.standing.level_sinrs(sinr_request)
        estimate = self._cautious_estimate()
        guide = self._guide
        if not (
            guide
            and np.array_equal(guide.level_sinrs, level_sinrs)
            and np.array_equal(guide.gains, estimate.gains)
        ):
            sinr = self.admission.planned_sinr(self._policy_input(sinr_request, estimate))
            guide = self._guide = _Guide(level_sinrs, estimate.gains, sinr)
        return guide.sinr

    def planned_bps(self) -> Floats:
        """(N,) the rates in a plan of Algorithm 2 that owes nothing to earlier ones."""
        self.interference.reset()
        self.interference.on_change(self.standing, self.fixed_margin)
        return self.standing.rates_at(self._planned_sinr() / self.fixed_margin)

    def public_slot(self) -> PolicyInput:
        """What a user's policy is told. Its estimate is not backed off."""
        request = self.request
        slot = copy.copy(self._policy_input(self.sinr_request, self.estimate(None)))
        slot.ladders = request.level_sinrs(self.sinr_request)
        slot.csi_error = self.channel.estimator.error
        if isinstance(request, DivisibleRequest):
            slot.targets = request.suggest_targets(self.sinr_request, self._planned_sinr())
            slot.demand_bps = request.rates_at(slot.targets / self.margin)
        return slot

    # Each stretch

    def _decide(self, estimate: Estimate) -> Decisions:
        slot = self._policy_input(self.sinr_request, estimate)
        return self.admission.decide(slot, estimate.channels)

    def schedule(self) -> ArrayTransmission:
        """Choose the rates, beams and powers of the present stretch."""
        if self._silence and len(self._silence.cpu_s) == len(self.channel.estimate):
            return self._silence
        gain_backoff = self.link_adaptation.gain_backoff()
        estimate = self.estimate(gain_backoff)
        knowledge = Knowledge(estimate.channels, gain_backoff, self.margin)
        try:
            decisions = self._decide(estimate)
            rates, targets, decisions = self.power_control.allocate(
                self.request, decisions, knowledge
            )
        except PolicyError as error:
            if user_trace(error):
                raise
            raise self.sender.blamed(self.channel.first_slot, error) from None
        sent = ArrayTransmission(
            rates,
            targets,
            decisions.admitted,
            decisions.powers,
            decisions.beams,
            self.hop.budget,
            decisions.cpu_s,
            self.sender,
        )
        if self.policy.skips_idle_slots and not np.count_nonzero(self.request.rates):
            self._silence = sent._replace(cpu_s=[0.0] * len(sent.cpu_s), idle=True)
        return sent

    def feedback(self, sent: ArrayTransmission, received: Reception) -> None:
        self.served = received.served[-1]
        if self.link_adaptation.has_outer_loop:
            requesting = sent.targets > 0
            self.link_adaptation.feedback(requesting, sent.admitted[0] & requesting, self.served)


class CustomPolicyScheduler(ArrayScheduler):
    """For a user's policy, which is shown the public `Slot` and plans for that slot's targets."""

    def set_request(self, request: RateRequest) -> None:
        super().set_request(request)
        self.wake("request")

    def replan(self, causes: list[str]) -> None:
        slot = self.public_slot()
        self.admission.replan(slot, causes, slot.targets)

    def _decide(self, estimate: Estimate) -> Decisions:
        return self.admission.decide(self.public_slot(), self.estimate(None).channels)
