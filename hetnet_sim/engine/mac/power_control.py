"""From the sectors' decisions to the rates and powers that go on the air.

Each sector has chosen beams and powers, with the interference that it expects counted as noise.
What follows depends on whether the rates are fixed, and on whether the sectors coordinate.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.engine.mac.requests import DivisibleRequest, Margin, RateRequest
from hetnet_sim.engine.network.carriers import power_fault
from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.errors import PolicyError
from hetnet_sim.kernels.slot.joint_powers import joint_powers
from hetnet_sim.kernels.slot.network import SectorPaths, measure_network
from hetnet_sim.kernels.slot.sinr import Measurement, measure
from hetnet_sim.policies.base import BuiltInPolicy, Decisions
from hetnet_sim.units import Complexes, Floats


class Knowledge(NamedTuple):
    """How the transmitters see a stretch."""

    channels: Complexes  # (T, N, M) as estimated, with back-off and interference counted in
    gain_backoff: Floats | None  # (N,) for the estimate's error alone
    margin: Margin


class Allocation(NamedTuple):
    rates: Floats  # (N,) bit/s
    targets: Floats  # (N,) the SINRs that they need, without margin
    decisions: Decisions


class PowerControl:
    """Sectors on their own: each sends the powers that its policy chose."""

    def __init__(self, channel: ChannelState, noise: float, budget: float) -> None:
        self.channel = channel
        self.noise = noise
        self.noises = np.full(channel.receivers, noise)
        self.budget = budget

    def predict_sinr(self, decisions: Decisions, knowledge: Knowledge) -> Floats:
        """(N,) what each sector expects of its own decision."""
        channel = self.channel
        if not channel.interferers:
            return measure(knowledge.channels, decisions.beams, decisions.powers, self.noise).sinr[
                0
            ]
        paths = channel.model.sector_paths
        no_cross = channel.cross_estimate[:, :0].copy()
        unheard = SectorPaths(paths.paths, np.zeros_like(paths.distant_gains))
        return measure_network(
            knowledge.channels, no_cross, unheard, decisions.beams, decisions.powers, self.noises
        ).sinr[0]

    def allocate(
        self, request: RateRequest, decisions: Decisions, knowledge: Knowledge
    ) -> Allocation:
        """Where a part of a rate will do, take the highest that the predicted SINR carries."""
        if not isinstance(request, DivisibleRequest):
            return Allocation(request.rates, request.targets, decisions)
        predicted = self.predict_sinr(decisions, knowledge) / knowledge.margin
        rates, targets, admitted = request.select_rates(predicted, decisions.admitted[0])
        return Allocation(rates, targets, decisions._replace(admitted=admitted[None]))

    def _noise_with_leakage(self, knowledge: Knowledge) -> Floats:
        if knowledge.gain_backoff is None:
            return self.noises
        return self.noises / knowledge.gain_backoff

    def _measure_together(self, decisions: Decisions, noises: Floats) -> Measurement:
        """On the estimated channels, with every sector's beams."""
        channel = self.channel
        return measure_network(
            channel.estimate,
            channel.cross_estimate,
            channel.model.sector_paths,
            decisions.beams,
            decisions.powers,
            noises,
        )


class JointRates(PowerControl):
    """Coordinated sectors keep their powers, and choose rates knowing each other's beams."""

    def predict_sinr(self, decisions: Decisions, knowledge: Knowledge) -> Floats:
        return self._measure_together(decisions, self._noise_with_leakage(knowledge)).sinr[0]


class JointPowers(PowerControl):
    """Coordinated sectors keep their beams and rates, and solve together for the least powers."""

    def allocate(
        self, request: RateRequest, decisions: Decisions, knowledge: Knowledge
    ) -> Allocation:
        rates, targets, decisions = super().allocate(request, decisions, knowledge)
        start = cpu_seconds()
        channel = self.channel
        with_margin = targets * knowledge.margin
        powers = joint_powers(
            channel.estimate,
            channel.cross_estimate,
            channel.model.sector_paths,
            decisions.beams,
            decisions.powers * (decisions.admitted & (with_margin > 0)),
            with_margin,
            self._noise_with_leakage(knowledge),
            self.budget,
        )
        each_s = (cpu_seconds() - start) / len(powers)
        cpu_s = [seconds + each_s for seconds in decisions.cpu_s]
        return Allocation(rates, targets, decisions._replace(powers=powers, cpu_s=cpu_s))


class CheckedJointPowers(JointPowers):
    """For a user's policy, whose own powers must keep the rules although they are replaced."""

    def allocate(
        self, request: RateRequest, decisions: Decisions, knowledge: Knowledge
    ) -> Allocation:
        fault = power_fault(self._measure_together(decisions, self.noises).peak_power, self.budget)
        if fault:
            raise PolicyError(fault)
        return super().allocate(request, decisions, knowledge)


def power_control_for(
    policy: BuiltInPolicy, service: str, coordinated: bool
) -> Callable[[ChannelState, float, float], PowerControl]:
    if not coordinated:
        return PowerControl
    if service == "elastic" or not policy.follows_channel:
        return JointRates
    return CheckedJointPowers if policy.custom else JointPowers
