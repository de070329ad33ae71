"""A slot's sub-bands, from the policy's beams to the rates and powers that are sent.

A sector decides with the interference that it expects counted as noise. Coordinated sectors then
learn each other's beams. Each link is given the rate that its predicted SINR carries and, once it
is known how much of that will be used, the least power for it.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import assign, scaled, total
from hetnet_sim.kernels.bare import Bare
from hetnet_sim.kernels.jit import kernel, shared, step
from hetnet_sim.kernels.linalg import inner
from hetnet_sim.kernels.rates.rate_table import sinr_for
from hetnet_sim.kernels.scheduler.least_powers import least_powers
from hetnet_sim.kernels.scheduler.link_gains import (
    KnownChannels,
    LinkGains,
    hold_caps,
    link_gains,
    sinr_of,
)
from hetnet_sim.kernels.scheduler.requests import named_request, select_rates
from hetnet_sim.kernels.slot.joint_powers import joint_powers
from hetnet_sim.kernels.slot.network import SectorPaths
from hetnet_sim.units import Bools, Complexes, Floats

# Rates leave room for this many times the inter-cell interference and leakage. Where those outweigh
# the noise, all powers can then fall together until noise is 2% of them, for 0.03 bit/s/Hz.
INTERFERENCE_RESERVE = 1.02


class Decided(NamedTuple):
    """A policy's decision for one sub-band, and what it took for granted."""

    admitted: Bools  # (1, N)
    powers: Floats  # (1, N)
    beams: Complexes  # (1, N, M) of any norm
    assumed_noise: Floats  # (N,) watts that stood for all from outside a link's sector
    noise: Floats  # (N,) the part that will not grow with this sub-band's powers
    margin: Floats  # (N,) the factor on each SINR target
    budget: float


class SubbandPlans(NamedTuple):
    """Up to K sub-bands, before their rates are final. Each is written as the whole band."""

    shares: Floats  # (K,) of the band
    rates: Floats  # (K, N) bit/s
    powers: Floats  # (K, N) watts radiated
    beams: Complexes  # (K, N, M) of unit norm; 0 without power
    noise: Floats  # (K, N) as in `Decided`
    margins: Floats  # (K, N)


class Blocks(NamedTuple):
    """What is sent in K sub-bands: one block for each of N receivers, over any of them."""

    shares: Floats  # (K,) of the band, and so of the power and the noise
    powers: Floats  # (K, N) watts radiated, as if each sub-band were the whole band
    beams: Complexes  # (K, N, M) of unit norm
    carries_data: Bools  # (K, N)
    occupancy: Floats  # (N,) the share of its sub-bands that a block takes
    targets: Floats  # (N,) the effective SINRs that the blocks need


@step
def _write_powers(links: LinkGains, powers: Floats) -> None:
    """Fill in `powers` (N,) from the links."""
    for i in range(len(powers)):
        powers[i] = 0.0
    for b in range(len(links.counts)):
        for place in range(links.counts[b]):
            powers[links.members[b, place]] = links.powers[b, place]


@shared
def _fill_subband(
    bare_request: Bare,
    decided: Decided,
    links: LinkGains,
    sinr: Floats,
    plans: SubbandPlans,
    k: int,
) -> None:
    """Give it the links' powers, and the rates that their `sinr` (N,) carries with its margin."""
    for i in range(len(sinr)):
        sinr[i] = sinr[i] / decided.margin[i] if decided.admitted[0, i] else -1.0
    select_rates(bare_request, sinr, plans.rates[k])
    _write_powers(links, plans.powers[k])
    assign(plans.noise[k], decided.noise)
    assign(plans.margins[k], decided.margin)
    beams = decided.beams[0]
    width = 2 * beams.shape[1]
    for i in range(len(beams)):
        has_power = plans.powers[k, i] > 0.0
        scale = inner(beams, i * width, beams, i * width, width) ** -0.5 if has_power else 0.0
        for m in range(beams.shape[1]):
            plans.beams[k, i, m] = scaled(beams[i, m], scale)


@kernel
def plan_with_own_powers(
    bare_channels: Bare, bare_request: Bare, bare_decided: Bare, bare_plans: Bare, k: int
) -> None:
    """Fill in sub-band k with the policy's powers, and the rates that they carry."""
    decided = Decided(*bare_decided)
    links = link_gains(KnownChannels(*bare_channels), decided.beams[0], decided.powers[0])
    sinr = sinr_of(links, decided.noise, INTERFERENCE_RESERVE)
    _fill_subband(bare_request, decided, links, sinr, SubbandPlans(*bare_plans), k)


@kernel
def plan_with_held_caps(
    bare_channels: Bare, bare_request: Bare, bare_decided: Bare, bare_plans: Bare, k: int
) -> None:
    """The same for any rates in a coordinated network, with the powers of `hold_caps`."""
    request = named_request(bare_request)
    decided = Decided(*bare_decided)
    links = link_gains(KnownChannels(*bare_channels), decided.beams[0], decided.powers[0])
    caps = np.empty(len(request.targets))
    for i in range(len(caps)):
        caps[i] = request.targets[i] * decided.margin[i]
    noise = decided.noise
    hold_caps(links, noise, decided.assumed_noise, caps, decided.budget, INTERFERENCE_RESERVE)
    sinr = sinr_of(links, noise, INTERFERENCE_RESERVE)
    _fill_subband(bare_request, decided, links, sinr, SubbandPlans(*bare_plans), k)


@kernel
def plan_with_joint_powers(
    bare_channels: Bare, bare_request: Bare, bare_decided: Bare, bare_plans: Bare, k: int
) -> None:
    """The same for rate levels in a coordinated network, which cannot give way to interference.

    Each sector keeps the levels that it chose, and sheds a link if it runs out of power.
    """
    channels = KnownChannels(*bare_channels)
    request = named_request(bare_request)
    decided = Decided(*bare_decided)
    plans = SubbandPlans(*bare_plans)
    links = link_gains(channels, decided.beams[0], decided.powers[0])
    _fill_subband(
        bare_request, decided, links, sinr_of(links, decided.assumed_noise, 0.0), plans, k
    )

    rates = plans.rates[k]
    targets = np.empty(len(rates))
    for i in range(len(rates)):
        targets[i] = sinr_for(request.curve, rates[i] / request.hertz) * decided.margin[i]
        plans.powers[k, i] *= rates[i] > 0.0
    powers = joint_powers(
        channels.own,
        channels.cross,
        SectorPaths(channels.paths, channels.mean_gains),
        plans.beams[k : k + 1],
        plans.powers[k : k + 1],
        targets,
        decided.noise,
        decided.budget,
    )
    for i in range(len(rates)):
        plans.powers[k, i] = powers[0, i]
        rates[i] *= powers[0, i] > 0.0


@kernel
def grant_subbands(
    bare_plans: Bare, k: int, requested: Floats, most: int, subbands: int, granted: Floats
) -> int:
    """Give plan k its share of the band's `subbands`, and add its rates to `granted` (N,).

    It takes up to `most` of them, until some link nears the end of the rate `requested` (N,) of it.
    The policy would decide the same for each. Returns how many it takes.
    """
    plans = SubbandPlans(*bare_plans)
    rates = plans.rates[k]
    turns = float(most)
    for i in range(len(rates)):
        if rates[i] > 0.0:
            turns = min(turns, requested[i] / rates[i])
    taken = max(int(turns), 1)
    plans.shares[k] = taken / subbands
    for i in range(len(rates)):
        granted[i] += rates[i] * plans.shares[k]
    return taken


@step
def _spread_over_idle_band(plans: SubbandPlans, shares: Floats) -> None:
    """Add the band that nobody needed to the sub-bands that radiate the most, which lowers that."""
    idle = 1.0 - total(shares)
    energies = np.empty(len(shares))
    for k in range(len(shares)):
        energies[k] = total(plans.powers[k]) * shares[k]
    energy = total(energies)
    for k in range(len(shares) if idle > 1e-9 and energy > 0.0 else 0):
        shares[k] += idle * energies[k] / energy


@kernel
def make_blocks(
    bare_channels: Bare,
    bare_request: Bare,
    bare_plans: Bare,
    granted: Floats,
    rates: Floats,
    budget: float,
    spreads: bool,
    lowers_powers: bool,
    bare_blocks: Bare,
    predicted: Floats,
) -> None:
    """Fill in the `Blocks` that send `rates` (N,), of those `granted` by the plans together.

    Each sub-band gives way alike. A block's target is the effective SINR of its parts:

        log(1 + effective) = Σ_k share_k log(1 + sinr_k) / Σ_k share_k

    Args:
        spreads: whether idle band goes to the other sub-bands.
        lowers_powers: whether powers fall to the least, within `budget`.
        predicted: (N,) is filled in with the effective SINRs that are expected, unless it is empty.
    """
    channels = KnownChannels(*bare_channels)
    request = named_request(bare_request)
    plans = SubbandPlans(*bare_plans)
    blocks = Blocks(*bare_blocks)
    receivers = len(rates)
    assign(blocks.shares, plans.shares[: len(blocks.shares)])
    if spreads:
        _spread_over_idle_band(plans, blocks.shares)
    band = np.zeros(receivers)  # the share that each block spans
    needed_nats = np.zeros(receivers)
    predicted_nats = np.zeros(receivers)
    targets = np.empty(receivers)
    for k in range(len(blocks.shares)):
        share = blocks.shares[k]
        for i in range(receivers):
            used = min(rates[i] / granted[i], 1.0) if rates[i] > 0.0 else 0.0
            rate = plans.rates[k, i] * used * (plans.shares[k] / share)
            blocks.carries_data[k, i] = rate > 0.0
            blocks.powers[k, i] = plans.powers[k, i] if rate > 0.0 else 0.0
            targets[i] = 0.0
            if rate > 0.0:
                target = sinr_for(request.curve, rate / request.hertz)
                targets[i] = target * plans.margins[k, i]
                band[i] += share
                needed_nats[i] += share * np.log1p(target)
        if lowers_powers or len(predicted):
            links = link_gains(channels, plans.beams[k], blocks.powers[k])
            if lowers_powers:
                least_powers(links, plans.noise[k], targets, budget)
                _write_powers(links, blocks.powers[k])
            if len(predicted):
                sinr = sinr_of(links, plans.noise[k], 1.0)
                for i in range(receivers):
                    predicted_nats[i] += share * np.log1p(sinr[i])

    # Under the lowest MCS, a block takes only a part of its sub-bands, and is sent at that MCS.
    least_sinr = sinr_for(request.curve, request.curve.least) if request.curve.partial else 0.0
    for i in range(receivers):
        target = np.expm1(needed_nats[i] / band[i]) if band[i] else request.targets[i]
        blocks.occupancy[i] = target / least_sinr if 0.0 < target < least_sinr else 1.0
        blocks.targets[i] = target / blocks.occupancy[i]
        if len(predicted):
            predicted[i] = np.expm1(predicted_nats[i] / band[i]) if band[i] else 0.0
