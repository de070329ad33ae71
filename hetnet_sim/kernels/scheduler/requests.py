"""Requests of which a part will do: any rate up to a cap, or one of several rate levels.

`engine/mac/requests.py` wraps each kernel here in a method of the request.
"""

from typing import NamedTuple

from hetnet_sim.kernels.bare import Bare
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.rates.rate_table import TARGET_SLACK, RateCurve, efficiency_at, sinr_for
from hetnet_sim.units import Floats, Ints

LARGEST_EFFICIENCY = 100.0  # bit/s/Hz; the cap of a receiver that takes all that it can get
WHOLE = 1 - 1e-9  # a sum of parts that is this share of a rate is that rate, but for rounding


class Requested(NamedTuple):
    """What N receivers request of a band of `hertz`."""

    curve: RateCurve
    hertz: float
    rates: Floats  # (N,) bit/s for all of it
    targets: Floats  # (N,) the SINRs of those rates
    # (N, 1 + levels) rising from 0, where a row with fewer levels repeats its top. Both are empty
    # if any rate will do.
    level_rates: Floats
    level_sinr: Floats


@step
def named_request(bare_request: Bare) -> Requested:
    """From its fields, of which the curve is bare too."""
    curve, hertz, rates, targets, level_rates, level_sinr = bare_request
    return Requested(RateCurve(*curve), hertz, rates, targets, level_rates, level_sinr)


@kernel
def fill_elastic(bare_request: Bare, rates: Floats) -> bool:
    """Request any rate up to `rates` (N,), or up to the top of the rate table. False if none."""
    request = named_request(bare_request)
    any_rate = False
    highest = min(request.curve.most, LARGEST_EFFICIENCY) * request.hertz
    for i in range(len(rates)):
        request.rates[i] = min(rates[i], highest)
        request.targets[i] = sinr_for(request.curve, request.rates[i] / request.hertz)
        any_rate |= rates[i] != 0.0
    return any_rate


@kernel
def fill_levels(bare_request: Bare, top_levels: Ints) -> None:
    """Fill in all that follows from `level_rates`, and each receiver's number of levels (N,)."""
    curve, hertz, rates, targets, level_rates, level_sinr = named_request(bare_request)
    for i in range(len(rates)):
        top_levels[i] = 0
        level_sinr[i, 0] = 0.0
        for level in range(1, level_rates.shape[1]):
            level_sinr[i, level] = level_sinr[i, level - 1]
            if level_rates[i, level] > level_rates[i, level - 1]:
                top_levels[i] += 1
                level_sinr[i, level] = sinr_for(curve, level_rates[i, level] / hertz)
        rates[i] = level_rates[i, -1]
        targets[i] = level_sinr[i, -1]


@kernel
def scale_levels(
    level_sinr: Floats,
    level_values: Floats,
    margins: Floats,
    hertz: float,
    sinr: Floats,
    utility: Floats,
    targets: Floats,
) -> None:
    """Fill in the levels' `sinr` with their `margins` (N,), and their `utility` in bit/s/Hz.

    `targets` (N,) gets the SINRs of the top levels. The other arrays are (N, 1 + levels).
    """
    for i in range(len(margins)):
        for level in range(sinr.shape[1]):
            sinr[i, level] = level_sinr[i, level] * margins[i]
            utility[i, level] = level_values[i, level] / hertz
        targets[i] = sinr[i, -1]


@kernel
def sum_ranked_users(serving: Ints, ranks: Ints, user_rates: Floats, level_rates: Floats) -> None:
    """Set level k of each SAP to the sum over its users of `ranks` (U,) 1 to k.

    `level_rates` (S, 1 + levels) starts as zeros. Rank 0 leaves a user out.
    """
    for user in range(len(ranks)):
        if ranks[user]:
            level_rates[serving[user], ranks[user]] = user_rates[user]
    for sap in range(len(level_rates)):
        for level in range(1, level_rates.shape[1]):
            level_rates[sap, level] += level_rates[sap, level - 1]


@step
def _level_within(level_rates: Floats, i: int, rate: float) -> int:
    """The last column of row i whose rate is covered by this one."""
    level = level_rates.shape[1] - 1
    while level and level_rates[i, level] * WHOLE > rate:
        level -= 1
    return level


@step
def usable_rate(request: Requested, i: int, granted: float) -> float:
    """The most of the bit/s `granted` that receiver i has a use for."""
    if len(request.level_rates):
        return request.level_rates[i, _level_within(request.level_rates, i, granted)]
    return request.rates[i] if granted >= request.rates[i] * WHOLE else granted


@kernel
def usable_rates(
    bare_request: Bare, granted: Floats, weights: Floats, rates: Floats
) -> tuple[float, float, float, bool]:
    """Fill in `rates` (N,) with the usable part of the rates `granted`.

    Returns their sum, their sum with `weights`, the sum of what they lack, and whether some
    receiver gets all that it requests.
    """
    request = named_request(bare_request)
    carried = utility = lacking = 0.0
    any_whole = False
    for i in range(len(rates)):
        rates[i] = usable_rate(request, i, granted[i])
        carried += rates[i]
        utility += weights[i] * rates[i]
        lacking += request.rates[i] - rates[i]
        any_whole = any_whole or rates[i] >= request.rates[i] > 0.0
    return carried, utility, lacking, any_whole


@kernel
def select_rates(bare_request: Bare, sinr: Floats, rates: Floats) -> None:
    """Link adaptation: fill in the highest `rates` (N,) that the predicted `sinr` (N,) carry.

    A negative SINR marks a link that was not admitted. An admitted link that reaches no level is
    sent the first, and will miss it.
    """
    request = named_request(bare_request)
    level_sinr = request.level_sinr
    for i in range(len(rates)):
        reached = sinr[i] * TARGET_SLACK
        if sinr[i] < 0.0:
            rates[i] = 0.0
        elif reached >= request.targets[i]:
            rates[i] = request.rates[i]
        elif len(level_sinr):
            level = level_sinr.shape[1] - 1
            while level > 1 and level_sinr[i, level] > reached:
                level -= 1
            rates[i] = request.level_rates[i, level]
        else:
            rates[i] = request.hertz * efficiency_at(request.curve, sinr[i])


@kernel
def lacking_rates(
    bare_request: Bare, granted: Floats, reach_bps: Floats, reach: float, share: float, out: Floats
) -> bool:
    """Fill in what to request of a sub-band of this `share`, if any part will do. False if none.

    Levels are not begun if they lie more than `reach` · `reach_bps` (N,) above the rates `granted`.
    """
    request = named_request(bare_request)
    any_left = False
    for i in range(len(out)):
        goal = request.rates[i]
        if len(request.level_rates):
            goal = usable_rate(request, i, granted[i] + reach * reach_bps[i])
        out[i] = (goal - granted[i]) / share if granted[i] < goal * WHOLE else 0.0
        any_left = any_left or out[i] > 0.0
    return any_left


@kernel
def fill_lacking(wanted: Floats, granted: Floats, lacking: Floats) -> None:
    """Fill in the rates (N,) that are wanted and not yet granted, without what rounding leaves."""
    for i in range(len(lacking)):
        lacking[i] = wanted[i] - granted[i] if granted[i] < wanted[i] * WHOLE else 0.0


@kernel
def lacking_levels(
    level_rates: Floats, granted: Floats, share: float, lacking: Floats, values: Floats
) -> bool:
    """Fill in the levels for the last sub-band, of this `share`. False if none is left.

    They are the levels above those that the rates `granted` (N,) cover. A level that is begun is
    `lacking` less than the `values` that it brings. All three tables are (N, 1 + levels).
    """
    last = level_rates.shape[1] - 1
    any_left = False
    for i in range(len(granted)):
        covered = _level_within(level_rates, i, granted[i])
        for level in range(last + 1):
            rate = level_rates[i, min(covered + level, last)]
            values[i, level] = (rate - level_rates[i, covered]) / share
            lacking[i, level] = (rate - granted[i]) / share if values[i, level] > 0.0 else 0.0
        any_left = any_left or covered < last
    return any_left
