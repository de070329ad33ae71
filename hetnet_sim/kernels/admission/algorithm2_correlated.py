"""Algorithm 2's plan for links with covariances and direct rays.

Each step is a sweep of `precoding.correlated`, which gives every link's gain G. A set fits the
budget P if λ ≥ 1, where λ = P / Σ (γ_k / G_k) is the factor on all targets that spends it.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.arrays import largest, take, without
from hetnet_sim.kernels.jit import FALSE, TRUE, kernel, step
from hetnet_sim.kernels.precoding.correlated import CorrelatedLinks, FixedPoint, update_gains
from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.precoding.links import antenna_load
from hetnet_sim.kernels.rates.rate_levels import RateLevels, highest_level_within
from hetnet_sim.kernels.rates.water_filling import (
    RateBounds,
    bounds_of,
    utility_of,
    water_filling,
)
from hetnet_sim.units import Floats, Ints

MAX_SWEEPS = 200  # for one set
UNDAMPED_SWEEPS = 8
SETTLED = 0.01  # a sweep that moves no power or SINR by more than this share is the last
CLEAR = 0.5  # so is one that moves them by less than this share of λ's shortfall
CROWDED = 1.5  # antenna loads for each antenna, above which links are removed several at a time
BULK = 8  # and then one in so many
PATIENCE = 2  # removals in a row that do not raise the sum rate, before the search ends


class Balance(NamedTuple):
    ratio: float  # λ
    sweeps: int
    converged: bool


@step
def _move(point: FixedPoint, link: int, power: float, sinr: float) -> float:
    """Give a link this power and SINR. Returns the larger relative change of the two."""
    change = 0.0
    if power != point.uplink[link]:
        change = abs(power - point.uplink[link]) / max(power, point.uplink[link])
    if sinr != point.sinr[link]:
        change = max(change, abs(sinr - point.sinr[link]) / max(sinr, point.sinr[link]))
    point.uplink[link] = power
    point.sinr[link] = sinr
    return change


class _Spent(NamedTuple):
    ratio: float  # λ
    change: float  # the largest relative change of a power or an SINR


@step
def _spend_budget(
    members: Ints, targets: Floats, budget: float, point: FixedPoint, most_ratio: float, sweep: int
) -> _Spent:
    """Give the members the powers for λ times their targets.

    Their SINRs are taken to be at most `most_ratio` times the targets. Two strong direct rays in
    one direction would swap their powers for ever, so late sweeps go only half of the way.
    """
    needed = 0.0
    for link in members:
        needed += targets[link] / point.gains[link]
    ratio = budget / needed
    change = 0.0
    for link in members:
        power = ratio * targets[link] / point.gains[link]
        if sweep > UNDAMPED_SWEEPS:
            power = 0.5 * (power + point.uplink[link])
        change = max(change, _move(point, link, power, min(ratio, most_ratio) * targets[link]))
    return _Spent(ratio, change)


@kernel
def balance_powers(
    links: CorrelatedLinks,
    members: Ints,
    targets: Floats,
    budget: float,
    point: FixedPoint,
    tolerance: float,
    most_sweeps: int,
) -> Balance:
    """Move `point` to the max-min solution, where every member has λ times its target."""
    ratio, change = _spend_budget(members, targets, budget, point, np.inf, 0)
    for sweep in range(1, most_sweeps + 1):
        update_gains(links, members, point)
        ratio, change = _spend_budget(members, targets, budget, point, np.inf, sweep)
        if change < tolerance:
            return Balance(ratio, sweep, TRUE)
    return Balance(ratio, most_sweeps, FALSE)


@step
def _test_fit(
    links: CorrelatedLinks, members: Ints, targets: Floats, budget: float, point: FixedPoint
) -> Balance:
    """As `balance_powers`, but only until it is clear on which side of 1 λ lies."""
    ratio, change = _spend_budget(members, targets, budget, point, 1.0, 0)
    for sweep in range(1, MAX_SWEEPS + 1):
        update_gains(links, members, point)
        before = ratio
        all_served = ratio >= 1.0
        for link in members:
            all_served = all_served and point.uplink[link] * point.gains[link] >= targets[link]
        ratio, change = _spend_budget(members, targets, budget, point, 1.0, sweep)
        # λ falls for as long as the direct rays' weights lag behind the powers.
        fall = 1.0 - ratio / before
        if all_served and fall < SETTLED:
            return Balance(ratio, sweep, TRUE)
        if max(change, fall) < max(SETTLED, CLEAR * (1.0 - ratio)):
            return Balance(ratio, sweep, TRUE)
    return Balance(ratio, MAX_SWEEPS, FALSE)


@kernel
def settle_powers(
    links: CorrelatedLinks,
    members: Ints,
    targets: Floats,
    budget: float,
    point: FixedPoint,
    tolerance: float,
    most_sweeps: int,
) -> bool:
    """Iterate q = γ / G to the least powers. False if they pass the budget, or do not settle."""
    for sweep in range(most_sweeps):
        change = 0.0
        spent = 0.0
        for link in members:
            power = targets[link] / point.gains[link]
            change = max(change, _move(point, link, power, targets[link]))
            spent += power
        if not spent <= budget:
            return False
        if sweep and change < tolerance:
            return True
        update_gains(links, members, point)
    return False


@step
def _removals(links: CorrelatedLinks, members: Ints, targets: Floats) -> int:
    """How many links to remove before the next sweep."""
    loads = 0.0
    for link in members:
        loads += antenna_load(targets[link])
    return max(len(members) // BULK, 1) if loads > CROWDED * links.antennas else 1


@step
def _positive(values: Floats) -> Ints:
    positions = np.empty(len(values), np.int64)
    count = 0
    for i in range(len(values)):
        positions[count] = i
        count += values[i] > 0.0
    return positions[:count]


@kernel
def step_down(
    links: CorrelatedLinks, rate_levels: RateLevels, levels: Ints, budget: float, point: FixedPoint
) -> Selection:
    """Until the rest fit, the link with the most power steps down. `levels` is changed in place.

    The selection has powers that spend the budget. A last link stays if its mean
    gain is enough, as in the paper: the equivalents hold for sums over several links.
    """
    targets = np.empty(len(levels))
    for link in range(len(levels)):
        reach = highest_level_within(rate_levels, link, budget * links.strength[link])
        levels[link] = min(levels[link], reach)
        targets[link] = rate_levels.sinr[link, levels[link]]
    members = _positive(targets)
    sweeps = 0
    converged = True
    while len(members):
        balance = _test_fit(links, members, targets, budget, point)
        sweeps += balance.sweeps
        converged = converged and balance.converged
        if balance.ratio >= 1.0 or len(members) == 1:
            break
        powers = take(point.uplink, members)
        for _ in range(_removals(links, members, targets)):
            costliest = largest(powers)
            powers[costliest] = 0.0
            link = members[costliest]
            # A rate table can give several levels one target.
            while rate_levels.sinr[link, levels[link]] >= targets[link]:
                levels[link] -= 1
            targets[link] = rate_levels.sinr[link, levels[link]]
        members = _positive(targets)
    return Selection(members, take(point.uplink, members), sweeps, converged)


@step
def _fill(
    links: CorrelatedLinks, members: Ints, bounds: RateBounds, budget: float, point: FixedPoint
) -> tuple[float, int]:
    """Iterative water-filling in the uplink. Returns the utility, and the sweeps that it took."""
    own_bounds = bounds_of(bounds, members)
    costs = np.empty(len(members))
    utility = 0.0
    for sweep in range(MAX_SWEEPS):
        if sweep:
            update_gains(links, members, point)
        for i, link in enumerate(members):
            costs[i] = 1.0 / point.gains[link]
        sinr = water_filling(own_bounds, costs, budget)
        for i, link in enumerate(members):
            _move(point, link, sinr[i] * costs[i], sinr[i])
        before = utility
        utility = utility_of(own_bounds, sinr)
        if sweep and abs(utility - before) <= 0.1 * SETTLED * utility:
            break
    return utility, sweep


@kernel
def allocate_rates(
    links: CorrelatedLinks, bounds: RateBounds, budget: float, point: FixedPoint, sinr: Floats
) -> Selection:
    """Seek the largest Σ w log(1 + SINR / gap) within the caps, and fill in `sinr` (N,).

    Water-filling alone ignores what a link costs the others. So the link with the least gain is
    removed, for as long as that raises the sum.
    """
    members = _positive(bounds.caps * links.strength)
    best_members = members[:0]
    best_uplink = take(point.uplink, best_members)
    best_utility = 0.0
    sweeps = 0
    failures = 0
    while len(members) and failures < PATIENCE:
        utility, used = _fill(links, members, bounds, budget, point)
        sweeps += used
        reached = np.zeros(len(sinr))
        all_capped = True
        for link in members:
            usable = point.sinr[link] >= bounds.floors[link] * (1.0 - 1e-10)
            reached[link] = point.sinr[link] * usable
            all_capped = all_capped and point.sinr[link] >= bounds.caps[link]
        if utility > best_utility:
            best_utility = utility
            best_members = _positive(reached)
            best_uplink = take(point.uplink, best_members)
            for link in range(len(sinr)):
                sinr[link] = reached[link]
            failures = 0
        elif utility > 0.0:
            failures += 1
        if all_capped:
            break
        members = _positive(point.sinr)
        for _ in range(min(_removals(links, members, point.sinr), len(members))):
            costs = np.empty(len(members))
            for i, link in enumerate(members):
                costs[i] = bounds.gaps[link] / (bounds.weights[link] * point.gains[link])
            costliest = largest(costs)
            _move(point, members[costliest], 0.0, 0.0)
            members = without(members, costliest)
    return Selection(best_members, best_uplink, sweeps, TRUE)
