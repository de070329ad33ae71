"""Puts rate requests to a hop's policy, and wakes a cached policy when it should plan again.

A policy is shown SINR targets with a margin, and a channel estimate that is scaled so that its
error and the expected inter-cell interference count as noise.

Two requests are held. A cached policy plans for the standing one, which changes only with the
demand. The slot's own may also follow the slot's channel. Under `whole-sap` service they are one.
"""

import copy
import operator
from typing import NamedTuple, Protocol

import numpy as np

from hetnet_sim.engine.core.clock import Alarm, Clock
from hetnet_sim.engine.mac.interference import InterCellInterference
from hetnet_sim.engine.mac.outer_loops import link_adaptation_for
from hetnet_sim.engine.mac.requests import DivisibleRequest, Margin, RateRequest, SinrRequest
from hetnet_sim.engine.mac.sectors import AdmissionControl
from hetnet_sim.engine.network.carriers import Sender
from hetnet_sim.errors import PolicyError
from hetnet_sim.kernels.slot.draws import scaled_rows
from hetnet_sim.plugins.user_code import user_trace
from hetnet_sim.policies.base import WHOLE_BAND, Decisions, PolicyInput, SubbandInfo
from hetnet_sim.radio.geometry import as_rows
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.units import Bools, Complexes, Floats, Ints, from_db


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


class PolicyDriver:
    """For a built-in policy."""

    state_fields = ("admission", "link_adaptation", "interference", "rng", "served")

    def __init__(
        self, hop: Receivers, admission: AdmissionControl, rng: np.random.Generator
    ) -> None:
        self.hop = hop
        self.admission = admission
        self.rng = rng
        self.policy = admission.policy
        self.channel = admission.channel
        self.sender = Sender(admission.plugin.name, hop.name)
        self.alarm = Alarm(hop.clock)  # wakes a cached policy

        scenario = admission.scenario
        self.service = scenario.service.model
        is_network = self.channel.sector_count > 1
        self.coordinated = is_network and scenario.network.coordination == "powers"
        self.link_adaptation = link_adaptation_for(
            scenario, self.policy, admission.control, self.channel, hop.budget / hop.noise
        )
        self.uses_directions = admission.uses_directions
        # A joint solve for fixed rates repairs a forecast that is too low, and never one that is
        # too high. There the gains alone, which forecast less, serve more.
        is_repaired = self.coordinated and scenario.service.model != "elastic"
        follows_beams = self.uses_directions and not is_repaired
        self.interference = InterCellInterference(
            self.channel, hop.noise, hop.budget, follows_beams, self.coordinated
        )
        self.outside_w: Floats | None = None  # (N,) interference from another tier
        self.fixed_margin: float = from_db(admission.control.margin_db)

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

    # Requests

    @property
    def margin(self) -> Margin:
        """The factor on every SINR target: `control.margin_db`, and that of link adaptation."""
        margin = self.link_adaptation.margin
        return margin if self.fixed_margin == 1.0 else self.fixed_margin * margin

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
        self.interference.on_change(request, self.fixed_margin)

    def set_request(self, request: RateRequest) -> None:
        """Serve this request in the present slot."""
        self.request = request
        self._sinr_request = None

    def update_margin(self) -> None:
        """Take up the outer loop's correction for the slot before."""
        if self.link_adaptation.update_margin():
            self._sinr_request = None
            if not self.policy.follows_channel and self.service != "elastic":
                self.wake("outage")  # its cached powers must rise or fall with the margin

    # What the transmitters know

    def scaled_estimate(self, factors: Floats | None, slots: int | None = None) -> Estimate:
        """Of the stretch or its first `slots`, with each power gain times its factor (N,)."""
        channel = self.channel
        if factors is None:
            return Estimate(channel.estimate, channel.model.gains)
        scaled = scaled_rows(channel.estimate[:slots], np.sqrt(factors))
        return Estimate(scaled, channel.model.gains * factors)

    def _factors_beside(self, gain_backoff: Floats | None) -> Floats | None:
        """(N,) this back-off, lowered to count all forecast interference as noise; None for 1."""
        factors = self.interference.counted_as_noise(gain_backoff)
        if self.outside_w is None:
            return factors
        return 1 / ((1 if factors is None else 1 / factors) + self.outside_w / self.hop.noise)

    def gain_factors(self) -> Floats | None:
        """(N,) for the estimate's error and the standing forecast of interference; None for 1."""
        gain_backoff = self.link_adaptation.gain_backoff()
        if self.outside_w is None and not self.channel.interferers:
            return gain_backoff
        return self._factors_beside(gain_backoff)

    def _policy_input(
        self, sinr_request: SinrRequest, estimate: Estimate, subband: SubbandInfo = WHOLE_BAND
    ) -> PolicyInput:
        slot = self._input
        hop = self.hop
        slot.index = int(hop.clock.now)
        slot.power_budget = hop.budget
        slot.channels = estimate.channels[0]
        slot.gains = estimate.gains
        slot.targets, slot.levels, slot.bounds = sinr_request
        slot.served = self.served
        slot.subband, slot.subbands, slot.candidates = subband
        if self.coordinated:
            slot.expected_interference = self.interference.expected
        if self.policy.custom:
            slot.positions_m = as_rows(hop.positions())
            slot.demand_bps = self.request.rates
            slot.backlog_bits = hop.backlog_bits()
            slot.delivered_bps = hop.last_delivered_bps()
        return slot

    # Plans

    def _planning_input(self, sinr_request: SinrRequest, estimate: Estimate) -> PolicyInput:
        slot = self._policy_input(sinr_request, estimate)
        if self.uses_directions:
            slot.statistics = self.channel.model.statistics
        return slot

    def wake(self, cause: str) -> None:
        """Have a cached policy review its plan, before this hop next sends."""
        if self.policy.cached:
            self.alarm.ring(cause)

    def on_change(self, cause: str) -> None:
        """The gains or the targets have moved."""
        self.interference.on_change(self.standing, self.fixed_margin)
        self.wake(cause)

    def replan(self, causes: list[str]) -> None:
        """Called by `alarm`. Sectors plan for the standing request where it or a gain drifted."""
        before = self._reviewed
        self._reviewed = (self.standing, self.link_adaptation.margin, self.channel.model.gains)
        if not all(map(operator.is_, before, self._reviewed)):
            self.plan(self.standing, causes)

    def plan(self, request: RateRequest, causes: list[str], groups: Ints | None = None) -> None:
        """`groups` (N,) is each receiver's sub-band, if those are fixed."""
        is_same = request is self.request
        sinr_request = self.sinr_request if is_same else request.to_sinr(self.margin)
        watched_targets = sinr_request.targets
        if self.link_adaptation.has_outer_loop and self.policy.follows_channel:
            # The loop moves the margin in every slot, which alone is no reason to plan again.
            watched_targets = request.to_sinr(1.0).targets
        estimate = self.scaled_estimate(self.gain_factors(), slots=1)
        slot = self._planning_input(sinr_request, estimate)
        slot.groups = groups
        self.admission.replan(slot, causes, watched_targets)
        slot.groups = None

    def planned_sinr(self, request: RateRequest) -> Floats:
        """(N,) what Algorithm 2 would give this request, whatever the policy."""
        sinr_request = request.to_sinr(self.fixed_margin)
        level_sinrs = request.level_sinrs(sinr_request)
        estimate = self.scaled_estimate(self.gain_factors(), slots=1)
        guide = self._guide
        if not (
            guide
            and np.array_equal(guide.level_sinrs, level_sinrs)
            and np.array_equal(guide.gains, estimate.gains)
        ):
            sinr = self.admission.planned_sinr(self._planning_input(sinr_request, estimate))
            guide = self._guide = _Guide(level_sinrs, estimate.gains, sinr)
        return guide.sinr

    def forget_forecast(self) -> None:
        """Make the next forecast of interference owe nothing to earlier ones."""
        self.interference.reset()
        self.interference.on_change(self.standing, self.fixed_margin)

    # Decisions

    def decide(
        self,
        request: RateRequest,
        sinr_request: SinrRequest,
        estimate: Estimate,
        subband: SubbandInfo = WHOLE_BAND,
    ) -> Decisions:
        """The policy's links, beams and powers in every sector, for the stretch or a sub-band."""
        slot = self._policy_input(sinr_request, estimate, subband)
        return self.admission.decide(slot, estimate.channels)

    def decide_rates(
        self, sinr_request: SinrRequest, link_noise: Floats, budget: float, subband: SubbandInfo
    ) -> Decisions:
        """The same for an `AllSectorsPolicy`, which takes each link's noise (N,) in watts."""
        slot = self._input
        slot.index = self.channel.first_slot
        slot.targets, slot.levels, slot.bounds = sinr_request
        slot.subband, slot.subbands, slot.candidates = subband
        slot.link_noise = link_noise
        slot.power_budget = budget
        if self.policy.stepwise:
            slot.delivered_bps = self.hop.last_delivered_bps()
        return self.admission.decide(slot, self.channel.estimate)


class CustomPolicyDriver(PolicyDriver):
    """For a user's policy, which is shown the public `Slot` and plans for that slot's targets."""

    def set_request(self, request: RateRequest) -> None:
        super().set_request(request)
        self.wake("request")

    def _unscaled_for_error(self) -> Estimate:
        """A user's policy is told the estimate's error, and allows for it as it likes."""
        return self.scaled_estimate(self._factors_beside(None))

    def _public_slot(
        self,
        request: RateRequest,
        sinr_request: SinrRequest,
        estimate: Estimate,
        subband: SubbandInfo,
    ) -> PolicyInput:
        slot = copy.copy(self._policy_input(sinr_request, estimate, subband))
        slot.ladders = request.level_sinrs(sinr_request)
        slot.csi_error = self.channel.estimator.error
        if isinstance(request, DivisibleRequest):
            planned = self.planned_sinr(self.standing if request is self.request else request)
            slot.targets = request.suggest_targets(sinr_request, planned)
            slot.demand_bps = request.rates_at(slot.targets / self.margin)
        return slot

    def public_slot(self) -> PolicyInput:
        """What the policy is told of the present slot, over the whole band."""
        estimate = self._unscaled_for_error()
        return self._public_slot(self.request, self.sinr_request, estimate, WHOLE_BAND)

    def replan(self, causes: list[str]) -> None:
        slot = self.public_slot()
        self.admission.replan(slot, causes, slot.targets)

    def decide(
        self,
        request: RateRequest,
        sinr_request: SinrRequest,
        estimate: Estimate,
        subband: SubbandInfo = WHOLE_BAND,
    ) -> Decisions:
        estimate = self._unscaled_for_error()
        slot = self._public_slot(request, sinr_request, estimate, subband)
        try:
            return self.admission.decide(slot, estimate.channels)
        except PolicyError as error:
            if user_trace(error):
                raise
            raise self.sender.blamed(self.channel.first_slot, error) from None
