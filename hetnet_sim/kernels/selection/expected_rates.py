"""Every user's expected rate, for a given attachment to the macro stations and the SAPs.

There are three kinds of cell, each shared as in `cell_shares`: a SAP with its users, a macro sector
with its users, and a hub sector with its SAPs. With integrated access and backhaul, the last also
has the macro's users, for the demand that the rest of the slot leaves them.

Rates are worked out for two kinds of scheduler at the arrays, since a policy may be either.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.rates.rate_table import RateCurve, efficiency_at
from hetnet_sim.kernels.selection.cell_shares import (
    Receivers,
    Transmitter,
    share_cell,
    share_in_reach,
)
from hetnet_sim.units import Bools, Floats, Ints

EQUAL = 0  # the scheduler that gives equal shares
BEST_FIRST = 1  # the one that serves its best receivers first
NEGLIGIBLE = 1e-3  # a change of this share in noise and interference is not followed up


class Groups(NamedTuple):
    """N receivers in C cells. Cell c has `members[starts[c] : starts[c + 1]]`."""

    cells: Ints  # (N,)
    members: Ints  # (N,)
    starts: Ints  # (C + 1,)


class ArrayLinks(NamedTuple):
    """From B sectors to N receivers, which are all users or all SAPs."""

    groups: Groups
    signal: Floats  # (N,) mean watts at one antenna, with the whole budget
    floor: Floats  # (N,) watts of noise, of other sectors, and of the estimate's error
    crowding: Floats  # (B,) see `Transmitter`
    hertz: float


class AccessLinks(NamedTuple):
    """From S SAPs to U users. Each user has one SAP that it may join."""

    groups: Groups
    watts: Floats  # (S, U) mean, from each SAP at its full power
    noise: float
    from_macro: Floats  # (U,) watts of interference; 0 on a carrier of their own
    diversity: Ints  # (U,) the order of the fading from the user's own SAP
    fading_loss: Floats  # (U,) its geometric mean
    hertz: float
    blank_share: float  # of that, without `from_macro`
    rides_fading: bool  # whether SAPs serve each user when its fading is good
    best_first: bool  # whether SAPs serve their best users first


class TwoTiers(NamedTuple):
    """All that rates are predicted from."""

    curve: RateCurve
    antennas: int
    diversity: int  # the order of the fading of a lone beam
    macro: ArrayLinks
    backhaul: ArrayLinks
    access: AccessLinks
    mean_bps: Floats  # (U,) demand
    peak_bps: Floats  # (U,) demand while there is any
    is_divisible: bool  # whether a part of a demand will do
    waits_out_fades: bool  # whether it is also queued
    one_carrier: bool  # whether the macro's users hear the SAPs
    is_integrated: bool  # whether they are also served beside the backhaul


class Rates(NamedTuple):
    """In bit/s. Each array is (2, U), for the schedulers `EQUAL` and `BEST_FIRST`."""

    carried: Floats
    burst: Floats


class Expectation(NamedTuple):
    """One attachment, and all that follows from it. `move_users` keeps it consistent."""

    on_sap: Bools  # (U,)
    sap_loads: Floats  # (S,) shares of full power
    from_saps: Floats  # (U,) watts from all SAPs
    followed: Floats  # (U,) what that was when the user's cell was last shared out
    macro_loads: Floats  # (B,)
    first_hop: Rates  # on the link to the user, from its SAP or its macro sector
    rates: Rates  # with the backhaul's limit, or with the time beside the backhaul


@step
def copy_of(state: Expectation) -> Expectation:
    return Expectation(
        state.on_sap.copy(),
        state.sap_loads.copy(),
        state.from_saps.copy(),
        state.followed.copy(),
        state.macro_loads.copy(),
        Rates(state.first_hop.carried.copy(), state.first_hop.burst.copy()),
        Rates(state.rates.carried.copy(), state.rates.burst.copy()),
    )


@step
def members_of(groups: Groups, cell: int) -> Ints:
    return groups.members[groups.starts[cell] : groups.starts[cell + 1]]


@step
def attached(groups: Groups, cell: int, on_sap: Bools, to_sap: bool) -> Ints:
    """The cell's possible users who are on a SAP, or else those who are on the macro."""
    members = members_of(groups, cell)
    chosen = np.empty(len(members), np.int64)
    count = 0
    for user in members:
        if on_sap[user] == to_sap:
            chosen[count] = user
            count += 1
    return chosen[:count]


@step
def _new_receivers(count: int) -> Receivers:
    return Receivers(np.zeros(count), np.zeros(count), np.zeros(count), np.ones(count))


@step
def _in_reach(net: TwoTiers, user: int, hertz: float, sinr: float, diversity: int) -> float:
    """The share of the user's peak demand that fades leave."""
    if net.waits_out_fades:
        return 1.0
    efficiency = net.peak_bps[user] / hertz
    return share_in_reach(net.curve, efficiency, sinr, diversity, net.is_divisible)


@step
def _set_demand(net: TwoTiers, receivers: Receivers, place: int, user: int, share: float) -> None:
    receivers.peak_bps[place] = net.peak_bps[user] * share
    receivers.mean_bps[place] = net.mean_bps[user] * share


@step
def _access_sinr(net: TwoTiers, user: int, from_other_saps: float) -> float:
    """The one SINR that has the capacity of the blank and the other subframes together."""
    access = net.access
    signal = access.watts[access.groups.cells[user], user]
    floor = access.noise + from_other_saps
    blank = np.log1p(signal / floor)
    beside_macro = np.log1p(signal / (floor + access.from_macro[user]))
    return np.expm1(access.blank_share * blank + (1.0 - access.blank_share) * beside_macro)


@step
def _backhaul_sinr(net: TwoTiers, sap: int) -> float:
    """With the array to itself."""
    return net.antennas * net.backhaul.signal[sap] / net.backhaul.floor[sap]


@step
def _sap_load(net: TwoTiers, on_sap: Bools, sap: int) -> float:
    """The share of its band that the SAP needs, apart from other SAPs' interference."""
    backhaul_bps = net.backhaul.hertz * efficiency_at(net.curve, _backhaul_sinr(net, sap))
    load = 0.0
    for user in attached(net.access.groups, sap, on_sap, True):
        sinr = _access_sinr(net, user, 0.0) * net.access.fading_loss[user]
        link_bps = net.access.hertz * efficiency_at(net.curve, sinr)
        if link_bps > 0.0:
            load += min(net.mean_bps[user], backhaul_bps) / link_bps
    return min(load, 1.0)


@step
def _share_sap(net: TwoTiers, state: Expectation, sap: int) -> None:
    access = net.access
    users = attached(access.groups, sap, state.on_sap, True)
    receivers = _new_receivers(len(users))
    backhaul_sinr = _backhaul_sinr(net, sap)
    # The best of n Rayleigh fades has the mean 1 + 1/2 + … + 1/n.
    multiuser_gain = 0.0
    for count in range(2, len(users) + 1 if access.rides_fading else 0):
        multiuser_gain += 1.0 / count
    for place, user in enumerate(users):
        own = access.watts[sap, user] * state.sap_loads[sap]
        sinr = _access_sinr(net, user, max(state.from_saps[user] - own, 0.0))
        fade = access.fading_loss[user] + multiuser_gain / access.diversity[user]
        receivers.snr[place] = sinr * fade
        share = _in_reach(net, user, access.hertz, sinr, access.diversity[user])
        share *= _in_reach(net, user, net.backhaul.hertz, backhaul_sinr, net.diversity)
        _set_demand(net, receivers, place, user, share)
    shares = share_cell(Transmitter(net.curve, access.hertz, 1, 1.0), receivers, access.best_first)
    for place, user in enumerate(users):
        state.followed[user] = state.from_saps[user]
        for scheduler in range(2):
            state.first_hop.carried[scheduler, user] = shares.carried_bps[place]
            state.first_hop.burst[scheduler, user] = shares.burst_bps[place]


@step
def _macro_snr(net: TwoTiers, state: Expectation, user: int) -> float:
    """While the SAPs send."""
    from_saps = max(state.from_saps[user], 0.0) if net.one_carrier else 0.0
    return net.macro.signal[user] / (net.macro.floor[user] + from_saps)


@step
def _macro_share_in_reach(net: TwoTiers, state: Expectation, user: int) -> float:
    hertz = net.macro.hertz + (net.backhaul.hertz if net.is_integrated else 0.0)
    return _in_reach(net, user, hertz, net.antennas * _macro_snr(net, state, user), net.diversity)


@step
def _share_macro(net: TwoTiers, state: Expectation, sector: int) -> None:
    macro = net.macro
    users = attached(macro.groups, sector, state.on_sap, False)
    receivers = _new_receivers(len(users))
    for place, user in enumerate(users):
        state.followed[user] = state.from_saps[user]
        receivers.snr[place] = _macro_snr(net, state, user)
        _set_demand(net, receivers, place, user, _macro_share_in_reach(net, state, user))
    sender = Transmitter(net.curve, macro.hertz, net.antennas, macro.crowding[sector])
    for scheduler in range(2):
        shares = share_cell(sender, receivers, scheduler == BEST_FIRST)
        if scheduler == EQUAL:
            state.macro_loads[sector] = shares.load
        for place, user in enumerate(users):
            state.first_hop.carried[scheduler, user] = shares.carried_bps[place]
            state.first_hop.burst[scheduler, user] = shares.burst_bps[place]
            state.rates.carried[scheduler, user] = shares.carried_bps[place]
            state.rates.burst[scheduler, user] = shares.burst_bps[place]


@step
def _hub_receivers(
    net: TwoTiers, state: Expectation, saps: Ints, users: Ints, scheduler: int
) -> Receivers:
    """The SAPs, for what their users could be sent; then the macro's users, for what they lack."""
    carried = state.first_hop.carried[scheduler]
    burst = state.first_hop.burst[scheduler]
    receivers = _new_receivers(len(saps) + len(users))
    for place, sap in enumerate(saps):
        receivers.snr[place] = net.backhaul.signal[sap] / net.backhaul.floor[sap]
        of_sap = attached(net.access.groups, sap, state.on_sap, True)
        extra_bps = 0.0
        for user in of_sap:
            receivers.mean_bps[place] += carried[user]
            extra_bps = max(extra_bps, burst[user] - carried[user])
        receivers.peak_bps[place] = receivers.mean_bps[place] + extra_bps
        if net.is_integrated:  # each of its users has a user's claim, but only in this part
            receivers.weights[place] = len(of_sap) * (1.0 + net.macro.hertz / net.backhaul.hertz)
    for index, user in enumerate(users):
        place = len(saps) + index
        receivers.snr[place] = net.macro.signal[user] / net.macro.floor[user]
        _set_demand(net, receivers, place, user, _macro_share_in_reach(net, state, user))
        receivers.mean_bps[place] = max(receivers.mean_bps[place] - carried[user], 0.0)
        receivers.peak_bps[place] = max(receivers.peak_bps[place] - burst[user], 0.0)
    return receivers


@step
def _saps_with_users(net: TwoTiers, on_sap: Bools, sector: int) -> Ints:
    members = members_of(net.backhaul.groups, sector)
    saps = np.empty(len(members), np.int64)
    count = 0
    for sap in members:
        if len(attached(net.access.groups, sap, on_sap, True)):
            saps[count] = sap
            count += 1
    return saps[:count]


@step
def _share_hub(net: TwoTiers, state: Expectation, sector: int) -> None:
    saps = _saps_with_users(net, state.on_sap, sector)
    users = attached(net.macro.groups, sector, state.on_sap, False)
    crowding = net.backhaul.crowding[sector]
    if net.is_integrated:
        crowding = net.macro.crowding[sector]
    else:
        users = users[:0]
    sender = Transmitter(net.curve, net.backhaul.hertz, net.antennas, crowding)
    for scheduler in range(2):
        carried = state.first_hop.carried[scheduler]
        burst = state.first_hop.burst[scheduler]
        receivers = _hub_receivers(net, state, saps, users, scheduler)
        shares = share_cell(sender, receivers, scheduler == BEST_FIRST)
        for place, sap in enumerate(saps):
            granted = shares.carried_bps[place] / max(receivers.mean_bps[place], 1e-30)
            spare_bps = shares.burst_bps[place] - shares.carried_bps[place]
            of_sap = attached(net.access.groups, sap, state.on_sap, True)
            for user in of_sap:
                rate = carried[user] * granted
                state.rates.carried[scheduler, user] = rate
                state.rates.burst[scheduler, user] = min(burst[user], rate + spare_bps)
        for index, user in enumerate(users):
            place = len(saps) + index
            state.rates.carried[scheduler, user] = carried[user] + shares.carried_bps[place]
            state.rates.burst[scheduler, user] = burst[user] + shares.burst_bps[place]


@step
def _share_again(net: TwoTiers, state: Expectation, saps: Bools, sectors: Bools) -> None:
    """Share out these SAPs (S,) and macro sectors (B,), and then the hubs that depend on them."""
    hubs = np.zeros(len(sectors), np.bool_)
    for sap in range(len(saps)):
        if saps[sap]:
            _share_sap(net, state, sap)
            hubs[net.backhaul.groups.cells[sap]] = True
    for sector in range(len(sectors)):
        if sectors[sector]:
            _share_macro(net, state, sector)
        if hubs[sector] or (sectors[sector] and net.is_integrated):
            _share_hub(net, state, sector)


@step
def move_users(net: TwoTiers, state: Expectation, users: Ints, everywhere: bool) -> None:
    """Move each of these users to the other tier, and bring `state` up to date.

    Only the cells that this touches are shared out again, unless `everywhere` is set.
    """
    access = net.access
    saps = np.full(len(state.sap_loads), everywhere)
    sectors = np.full(len(state.macro_loads), everywhere)
    for user in users:
        state.on_sap[user] = not state.on_sap[user]
        saps[access.groups.cells[user]] = True
        sectors[net.macro.groups.cells[user]] = True
    for sap in range(len(saps)):
        if saps[sap]:
            rise = _sap_load(net, state.on_sap, sap) - state.sap_loads[sap]
            state.sap_loads[sap] += rise
            for user in range(len(state.on_sap) if rise else 0):
                state.from_saps[user] += rise * access.watts[sap, user]
    for user in range(len(state.on_sap)):
        change = abs(state.from_saps[user] - state.followed[user])
        if state.on_sap[user]:
            if change > NEGLIGIBLE * (access.noise + access.from_macro[user]):
                saps[access.groups.cells[user]] = True
        elif net.one_carrier and change > NEGLIGIBLE * net.macro.floor[user]:
            sectors[net.macro.groups.cells[user]] = True
    _share_again(net, state, saps, sectors)


@kernel
def _move_everywhere(net: TwoTiers, state: Expectation, users: Ints) -> None:
    move_users(net, state, users, True)


def expect_rates(net: TwoTiers, on_sap: Bools) -> Expectation:
    """For the attachment `on_sap` (U,)."""
    users = len(on_sap)
    state = Expectation(
        on_sap=np.zeros(users, bool),
        sap_loads=np.zeros(len(net.backhaul.signal)),
        from_saps=np.zeros(users),
        followed=np.zeros(users),
        macro_loads=np.zeros(len(net.macro.crowding)),
        first_hop=Rates(np.zeros((2, users)), np.zeros((2, users))),
        rates=Rates(np.zeros((2, users)), np.zeros((2, users))),
    )
    _move_everywhere(net, state, np.flatnonzero(on_sap))
    return state
