"""The per-slot methods where a link's rate is theirs to choose: from levels, or freely.

`LEVEL_METHODS` serve `per-user` service, and `ELASTIC_METHODS` serve `elastic` service.
All of them set `links.targets` to the SINRs that they chose, so the links must own that array.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from hetnet_sim.kernels.admission.baselines import semi_orthogonal
from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.kernels.rates.elastic import (
    ALLOCATION_ROUNDS,
    SINR_BACKOFF,
    allocate_from,
    allocate_from_either,
    best_link_alone,
    equal_powers,
    levels_under,
    to_selection,
)
from hetnet_sim.kernels.rates.greedy_rates import (
    GREEDY_MOVES,
    greedy_elastic,
    greedy_levels,
    usable_links,
)
from hetnet_sim.kernels.rates.level_search import search_levels
from hetnet_sim.kernels.rates.local_search import local_search
from hetnet_sim.kernels.rates.rate_levels import (
    LevelChoice,
    RateLevels,
    step_down_by_cost,
    step_down_by_gap,
    step_up,
)
from hetnet_sim.kernels.rates.water_filling import RateBounds
from hetnet_sim.kernels.rates.wmmse import wmmse
from hetnet_sim.kernels.rates.zero_forcing import search_by_rate, select_by_rate
from hetnet_sim.solvers.methods import Options
from hetnet_sim.units import Floats, Ints

WMMSE_TOLERANCE = 1e-4
WMMSE_ITERATIONS = 1000

# Lowers the levels in a choice until they fit: `step_down_by_gap` or `step_down_by_cost`.
StepDown = Callable[[Links, RateLevels, LevelChoice], Selection]


def single_level(targets: Floats, utility: Floats) -> RateLevels:
    """Fixed rates as levels: each link gets its target (N,), which has this utility, or nothing."""
    level_sinr = np.zeros((len(targets), 2))
    level_sinr[:, 1] = targets
    level_utility = np.zeros((len(targets), 2))
    level_utility[:, 1] = utility
    return RateLevels(level_sinr, level_utility, (targets > 0).astype(np.int64))


def start_at(levels: Ints) -> LevelChoice:
    """A choice with a copy of these levels (N,), and no warm start."""
    return LevelChoice(levels.copy(), np.zeros(len(levels)))


def _down_and_up(
    step_down: StepDown, links: Links, rate_levels: RateLevels, choice: LevelChoice
) -> Selection:
    """The last step down often frees more than was lacking, and the steps up use that."""
    return step_up(links, rate_levels, choice, step_down(links, rate_levels, choice))


def _from_top(
    step_down: StepDown, links: Links, rate_levels: RateLevels, options: Options
) -> Selection:
    """Removal: start with every link at its top level."""
    return _down_and_up(step_down, links, rate_levels, start_at(rate_levels.top_levels))


def _sus_levels(links: Links, rate_levels: RateLevels, options: Options) -> Selection:
    """Removal among the semi-orthogonal links only."""
    chosen = semi_orthogonal(links, options.alpha)
    top_levels = np.zeros_like(rate_levels.top_levels)
    top_levels[chosen] = rate_levels.top_levels[chosen]
    return _from_top(step_down_by_cost, links, rate_levels._replace(top_levels=top_levels), options)


def _greedy_levels(links: Links, rate_levels: RateLevels, options: Options) -> Selection:
    return greedy_levels(links, rate_levels)


def _exact_levels(links: Links, rate_levels: RateLevels, options: Options) -> Selection:
    """Branch and bound from the greedy levels, over the links in falling order of strength."""
    choice = start_at(0 * rate_levels.top_levels)
    local_search(links, rate_levels, choice, GREEDY_MOVES)
    requesting = np.flatnonzero(rate_levels.top_levels)
    ranked = requesting[np.argsort(-links.strength[requesting], kind="stable")]
    effort = search_levels(links, rate_levels, choice, ranked, options.work_limit)
    chosen = step_down_by_cost(links, rate_levels, choice)  # they fit, so it only finds the powers
    return chosen._replace(iterations=effort.tests, converged=effort.proven)


def _wmmse_levels(links: Links, rate_levels: RateLevels, options: Options) -> Selection:
    """The levels below WMMSE's rates, and steps up with the power that this saves."""
    count = len(rate_levels.top_levels)
    top = (np.arange(count), rate_levels.top_levels)
    caps = rate_levels.sinr[top]
    weights = np.divide(
        rate_levels.utility[top], np.log1p(caps), out=np.ones(count), where=caps > 0
    )
    bounds = RateBounds(caps, floors=np.zeros(count), gaps=np.ones(count), weights=weights)
    found = _wmmse(links, bounds, options)
    reached = np.zeros(count)
    # Undoing the back-off twice lets an SINR that is exactly on a level count.
    reached[found.members] = links.targets[found.members] / SINR_BACKOFF**2
    levels_reached = (rate_levels.sinr[:, 1:] <= reached[:, None]).sum(axis=1)
    choice = start_at(np.minimum(levels_reached, rate_levels.top_levels))
    chosen = _down_and_up(step_down_by_cost, links, rate_levels, choice)
    return chosen._replace(iterations=found.iterations, converged=found.converged)


LEVEL_METHODS: dict[str, Callable[[Links, RateLevels, Options], Selection]] = {
    "alg1": partial(_from_top, step_down_by_gap),
    "greedy": _greedy_levels,
    "exact": _exact_levels,
    "hrua": partial(_from_top, step_down_by_cost),
    "sus": _sus_levels,
    "wmmse": _wmmse_levels,
}


def _best_allocation(links: Links, bounds: RateBounds, starts: list[Selection]) -> Selection:
    """Water-filling from each start, and the best of the results."""
    allocations = (allocate_from(links, bounds, start, ALLOCATION_ROUNDS) for start in starts)
    best = max(allocations, key=lambda allocation: allocation.utility)
    all_starts = starts[0]._replace(
        iterations=sum(start.iterations for start in starts),
        converged=all(start.converged for start in starts),
    )
    return to_selection(links, best, all_starts)


def _by_removal(
    step_down: StepDown, links: Links, bounds: RateBounds, options: Options
) -> Selection:
    """Start from removal over a grid of rates, and from the best link alone.

    Removal keeps as many links as it can. With few antennas, they may carry less than one would.
    """
    start = _from_top(step_down, links, levels_under(bounds, links), options)
    return allocate_from_either(links, bounds, start, best_link_alone(links, bounds))


def _sus(links: Links, bounds: RateBounds, options: Options) -> Selection:
    """Start from the semi-orthogonal links."""
    start = equal_powers(links, semi_orthogonal(links, options.alpha))
    return _best_allocation(links, bounds, [start])


def _two_starts(links: Links, bounds: RateBounds) -> list[Selection]:
    """Those of `greedy_elastic`."""
    return [select_by_rate(links, bounds), equal_powers(links, usable_links(links, bounds))]


def _greedy(links: Links, bounds: RateBounds, options: Options) -> Selection:
    return greedy_elastic(links, bounds)


def _exact(links: Links, bounds: RateBounds, options: Options) -> Selection:
    """Start from the best zero-forcing set too. Only that set is proven, not the result."""
    zero_forcing, everyone = _two_starts(links, bounds)
    usable = everyone.members
    merit = bounds.weights * np.log1p(np.minimum(links.strength * links.budget, bounds.caps))
    ranked = usable[np.argsort(-merit[usable], kind="stable")]
    found = search_by_rate(links, bounds, ranked, zero_forcing.members, options.work_limit)
    return _best_allocation(links, bounds, [found, zero_forcing, everyone])


def _wmmse(links: Links, bounds: RateBounds, options: Options) -> Selection:
    """WMMSE finds a local optimum and meets caps only roughly: two starts, then water-filling."""
    starts = _two_starts(links, bounds)
    ends = [
        wmmse(links, bounds, start.members, start.uplink, WMMSE_TOLERANCE, WMMSE_ITERATIONS)
        for start in starts
        if len(start.members)
    ]
    return _best_allocation(links, bounds, [*ends, *starts])


ELASTIC_METHODS: dict[str, Callable[[Links, RateBounds, Options], Selection]] = {
    "alg1": partial(_by_removal, step_down_by_gap),
    "greedy": _greedy,
    "exact": _exact,
    "hrua": partial(_by_removal, step_down_by_cost),
    "sus": _sus,
    "wmmse": _wmmse,
}
