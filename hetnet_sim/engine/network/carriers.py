"""Admitted is not served: transmissions are scored here, on the true channel, outside every policy.

This is the only place that computes a true SINR. A block gets through if its SINR reaches the
target of its rate, and is lost otherwise.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.engine.network.channels import Channels
from hetnet_sim.engine.network.topology import Topology
from hetnet_sim.errors import PolicyError
from hetnet_sim.kernels.bare import bare
from hetnet_sim.kernels.scheduler.plans import Blocks
from hetnet_sim.kernels.scheduler.scoring import score_blocks
from hetnet_sim.kernels.slot.network import measure_network
from hetnet_sim.kernels.slot.sinr import mark_served, measure, measure_access
from hetnet_sim.policies.base import Decisions
from hetnet_sim.units import Bools, Complexes, Floats, Ints

TOLERANCE = 1e-6  # of a target or a power limit, for rounding


class Sender(NamedTuple):
    """Who made a transmission, for error messages."""

    policy: str
    hop: str

    def blamed(self, slot: int, fault: object) -> PolicyError:
        return PolicyError(f"policy {self.policy}, slot {slot}, {self.hop}: {fault}")


class ArrayTransmission(NamedTuple):
    """What arrays of M antennas send to N receivers in T slots."""

    rates: Floats  # (N,) bit/s
    targets: Floats  # (N,) the SINRs that those rates need
    admitted: Bools  # (T, N)
    powers: Floats  # (T, N) watts
    beams: Complexes  # (T, N, M)
    budget: float  # watts that one sector may radiate
    cpu_s: list[float]  # (T,)
    sender: Sender
    idle: bool = False  # nothing is sent, so there is nothing to score


class SubbandTransmission(NamedTuple):
    """What arrays send to N receivers in one slot: one block each, over any of the sub-bands."""

    rates: Floats  # (N,) bit/s
    targets: Floats  # (N,) the effective SINRs that the blocks need
    admitted: Bools  # (1, N)
    blocks: Blocks  # the sub-bands' shares, powers and beams
    budget: float
    cpu_s: list[float]
    sender: Sender
    idle: bool = False


Transmission = ArrayTransmission | SubbandTransmission


class AccessTransmission(NamedTuple):
    """What S SAPs send to U users in T slots."""

    rates: Floats  # (U,) bit/s
    targets: Floats  # (U,)
    shares: Floats  # (U,) of the SAP's band
    admitted: Bools  # (T, U)
    powers: Floats  # (T, U) watts
    limits: Floats  # (S,) watts
    cpu_s: list[float]  # (T,)
    turn_groups: Ints | None = None  # (S,) SAPs with one number take turns; None if none do
    idle: bool = False


class Reception(NamedTuple):
    """What came of a transmission. Each array is (T, receivers)."""

    powers: Floats  # watts radiated
    sinr: Floats
    snr: Floats  # the same signal over the noise alone
    served: Bools


class Carrier(Protocol):
    def receive(self, transmissions: Sequence[Any]) -> list[Reception]:
        """Score all the transmissions of one resource together."""


def power_fault(radiated: float, budget: float) -> str | None:
    """What is wrong with the most power that any sector radiated, if anything."""
    if radiated <= budget * (1 + TOLERANCE):
        return None
    if np.isnan(radiated):
        return "returned a power or beamformer that is NaN or negative"
    return f"radiated {radiated:.6g} W, above the power budget of {budget:.6g} W"


def check_power(decisions: Decisions, channel: ChannelState, budget: float, sender: Sender) -> None:
    """Refuse decisions that a carrier would refuse, before their powers are put to other use."""
    radiated = decisions.powers * np.square(np.abs(decisions.beams)).sum(axis=2)
    by_sector = [np.bincount(channel.sectors, of_slot) for of_slot in radiated]
    peak_power = float(np.max(by_sector)) if (decisions.powers >= 0).all() else np.nan
    fault = power_fault(peak_power, budget)
    if fault:
        raise sender.blamed(channel.first_slot, fault)


class ArrayCarrier:
    """A carrier on which the hubs or the macro stations send, each link over the whole band.

    With h_i^b the channel from sector b to receiver i, and u_j the beam of link j from sector b(j):

        SINR_i = p_i |h_i^b(i) u_i|² / (noise + Σ_{j≠i} p_j |h_i^b(j) u_j|²)
    """

    def __init__(self, channel: ChannelState, noise: float) -> None:
        self.channel = channel
        self.noise = noise
        self.noises = np.full(channel.receivers, noise)

    def _check_power(self, peak_power: float, sent: Transmission) -> None:
        if not peak_power <= sent.budget * (1 + TOLERANCE):
            fault = power_fault(peak_power, sent.budget)
            raise sent.sender.blamed(self.channel.first_slot, fault)

    def receive(self, transmissions: Sequence[Any]) -> list[Reception]:
        (sent,) = transmissions
        if sent.idle:
            return [Reception(sent.powers, sent.powers, sent.powers, sent.admitted)]
        channel = self.channel
        if channel.interferers:
            paths = channel.model.sector_paths
            measured = measure_network(
                channel.true, channel.cross_true, paths, sent.beams, sent.powers, self.noises
            )
        else:
            measured = measure(channel.true, sent.beams, sent.powers, self.noise)
        sinr, radiated, peak_power, snr = measured
        self._check_power(peak_power, sent)
        served = mark_served(sent.admitted, sinr, sent.targets, 1 - TOLERANCE)
        return [Reception(radiated, sinr, snr, served)]


class SubbandCarrier(ArrayCarrier):
    """The same, cut into sub-bands. `score_blocks` says how a block that spans them is judged."""

    def __init__(self, channel: ChannelState, noise: float) -> None:
        super().__init__(channel, noise)
        self.no_cross = np.empty((1, 0, channel.antennas), complex)
        zeros = np.zeros((1, channel.receivers))
        self.nothing = Reception(zeros, zeros, zeros, zeros > 0)

    def score(self, sent: SubbandTransmission, disturbance: Floats) -> Reception:
        """`disturbance` (N,) is the watts of noise, and of any interference from another tier."""
        if sent.idle:
            return self.nothing
        channel = self.channel
        cross = channel.cross_true if channel.interferers else self.no_cross
        paths, distant_gains = channel.model.sector_paths
        true = (channel.true, cross, paths, distant_gains)  # bare `KnownChannels`
        shape = sent.admitted.shape
        powers = np.zeros(shape)
        sinr = np.zeros(shape)
        snr = np.zeros(shape)
        served = np.zeros(shape, bool)
        peak_power = score_blocks(
            true, bare(sent.blocks), self.noise, disturbance, 1 - TOLERANCE,
            powers, sinr, snr, served,
        )  # fmt: skip
        self._check_power(peak_power, sent)
        return Reception(powers, sinr, snr, served)

    def receive(self, transmissions: Sequence[SubbandTransmission]) -> list[Reception]:
        (sent,) = transmissions
        return [self.score(sent, self.noises)]


def heard_gains(gains: Floats, serving: Ints, turn_groups: Ints | None) -> Floats:
    """The access `gains` (T, U, S), with 0 from the SAPs that take turns with a user's own."""
    if turn_groups is None:
        return gains
    is_heard = turn_groups != turn_groups[serving, None]
    is_heard[np.arange(len(serving)), serving] = True
    return gains * is_heard


class AccessCarrier:
    """The carrier on which all SAPs send.

    User u holds the share a_u of its SAP's band. It hears that share of the noise, and of the
    total power P_s of every other SAP:

        SINR_u = g_u,s(u) p_u / (a_u (noise + Σ_{s≠s(u)} g_us P_s))

    SAPs that take turns share one band among all their users, and leave each other out of the sum.
    """

    def __init__(self, channels: Channels, topology: Topology, noise: float) -> None:
        self.channels = channels
        self.topology = topology
        self.noises = np.full(len(topology.serving), noise)

    def receive(self, transmissions: Sequence[AccessTransmission]) -> list[Reception]:
        (sent,) = transmissions
        if sent.idle:
            return [Reception(sent.powers, sent.powers, sent.powers, sent.admitted)]
        serving = self.topology.serving
        groups = sent.turn_groups
        if groups is not None and np.bincount(groups[serving], sent.shares).max() > 1 + TOLERANCE:
            raise RuntimeError("SAPs that take turns were given more than the whole slot")
        measured = measure_access(
            heard_gains(self.channels.access_gains, serving, groups),
            serving,
            sent.shares,
            sent.powers,
            self.noises,
            sent.limits,
        )
        if not measured.peak_limit_share <= 1 + TOLERANCE:
            raise RuntimeError(f"a SAP was given {measured.peak_limit_share} times its power limit")
        served = mark_served(sent.admitted, measured.sinr, sent.targets, 1 - TOLERANCE)
        return [Reception(sent.powers, measured.sinr, measured.snr, served)]
