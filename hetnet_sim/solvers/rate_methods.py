"""The per-slot methods where a link's rate is theirs to choose: from a ladder, or freely.

All of them set `links.targets` to the SINRs that they chose, so the links must own that array.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from hetnet_sim.kernels.admission.baselines import semi_orthogonal
from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.kernels.rates.elastic import SINR_BACKOFF, allocate_from, levels_under, to_selection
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

ALLOCATION_ROUNDS, GREEDY_MOVES = 12, 2
WMMSE_TOLERANCE, WMMSE_ITERATIONS = 1e-4, 1000

Stepper = Callable[[Links, RateLevels, LevelChoice], Selection]


def single_level(targets: Floats, utility: Floats) -> RateLevels:
    rows = np.zeros((2, len(targets), 2))
    rows[0, :, 1], rows[1, :, 1] = targets, utility
    return RateLevels(rows[0], rows[1], (targets > 0).astype(np.int64))


def start_at(levels: Ints) -> LevelChoice:
    return LevelChoice(levels.copy(), np.zeros(len(levels)))


def _down_and_up(
    down: Stepper, links: Links, rate_levels: RateLevels, choice: LevelChoice
) -> Selection:
    """The last step down often frees more than was lacking, and the steps up use that."""
    return step_up(links, rate_levels, choice, down(links, rate_levels, choice))


def _from_top(down: Stepper, links: Links, rate_levels: RateLevels, options: Options) -> Selection:
    return _down_and_up(down, links, rate_levels, start_at(rate_levels.top_levels))


def _sus_rungs(links: Links, rate_levels: RateLevels, options: Options) -> Selection:
    top_levels, chosen = (
        np.zeros_like(rate_levels.top_levels),
        semi_orthogonal(links, options.alpha),
    )
    top_levels[chosen] = rate_levels.top_levels[chosen]
    return _from_top(step_down_by_cost, links, rate_levels._replace(top_levels=top_levels), options)


def _greedy_rungs(links: Links, rate_levels: RateLevels, options: Options) -> Selection:
    return local_search(links, rate_levels, start_at(0 * rate_levels.top_levels), GREEDY_MOVES)[0]


def _exact_rungs(links: Links, rate_levels: RateLevels, options: Options) -> Selection:
    choice, asking = start_at(0 * rate_levels.top_levels), np.flatnonzero(rate_levels.top_levels)
    local_search(links, rate_levels, choice, GREEDY_MOVES)
    ranked = asking[np.argsort(-links.strength[asking], kind="stable")]
    work, proven = search_levels(links, rate_levels, choice, ranked, options.work_limit)
    return step_down_by_cost(links, rate_levels, choice)._replace(iterations=work, converged=proven)


def _wmmse_rungs(links: Links, rate_levels: RateLevels, options: Options) -> Selection:
    """The rungs below WMMSE's rates, and steps up with the power that this saves."""
    ones, every = np.ones(len(rate_levels.top_levels)), np.arange(len(rate_levels.top_levels))
    caps, utility = (
        rate_levels.sinr[every, rate_levels.top_levels],
        rate_levels.utility[every, rate_levels.top_levels],
    )
    weights = np.divide(utility, np.log1p(caps), out=ones.copy(), where=caps > 0)
    found = _wmmse(links, RateBounds(caps, 0 * ones, ones, weights), options)
    reached = np.zeros(len(ones))
    reached[found.members] = links.targets[found.members] / SINR_BACKOFF**2
    levels = np.minimum(
        (rate_levels.sinr[:, 1:] <= reached[:, None]).sum(axis=1), rate_levels.top_levels
    )
    chosen = _down_and_up(step_down_by_cost, links, rate_levels, start_at(levels))
    return chosen._replace(iterations=found.iterations, converged=found.converged)


LEVEL_METHODS: dict[str, Callable[[Links, RateLevels, Options], Selection]] = {
    "alg1": partial(_from_top, step_down_by_gap),
    "greedy": _greedy_rungs,
    "exact": _exact_rungs,
    "hrua": partial(_from_top, step_down_by_cost),
    "sus": _sus_rungs,
    "wmmse": _wmmse_rungs,
}


def _evenly(links: Links, members: Ints) -> Selection:
    """Equal powers, but no more than a link's cap would need if it were alone."""
    share = links.budget / max(len(members), 1)
    return Selection(members, np.minimum(links.alone[members], share), 0, True)


def _asking(links: Links, bounds: RateBounds) -> Ints:
    reach = links.strength * links.budget
    return np.flatnonzero((bounds.caps > 0) & (reach > np.maximum(bounds.floors, 1e-12)))


def _best(links: Links, bounds: RateBounds, starts: list[Selection]) -> Selection:
    best = max(
        (allocate_from(links, bounds, start, ALLOCATION_ROUNDS) for start in starts),
        key=lambda f: f.utility,
    )
    iterations, converged = sum(s.iterations for s in starts), all(s.converged for s in starts)
    return to_selection(links, best, starts[0]._replace(iterations=iterations, converged=converged))


def _by_removal(down: Stepper, links: Links, bounds: RateBounds, options: Options) -> Selection:
    return _best(links, bounds, [_from_top(down, links, levels_under(bounds, links), options)])


def _sus(links: Links, bounds: RateBounds, options: Options) -> Selection:
    return _best(links, bounds, [_evenly(links, semi_orthogonal(links, options.alpha))])


def _starts(links: Links, bounds: RateBounds) -> list[Selection]:
    """Zero-forcing suits high rates. At low ones, MMSE beams serve more links than antennas."""
    return [select_by_rate(links, bounds), _evenly(links, _asking(links, bounds))]


def _greedy(links: Links, bounds: RateBounds, options: Options) -> Selection:
    return _best(links, bounds, _starts(links, bounds))


def _exact(links: Links, bounds: RateBounds, options: Options) -> Selection:
    starts, asking = _starts(links, bounds), _asking(links, bounds)
    merit = bounds.weights * np.log1p(np.minimum(links.strength * links.budget, bounds.caps))
    ranked = asking[np.argsort(-merit[asking], kind="stable")]
    found = search_by_rate(links, bounds, ranked, starts[0].members, options.work_limit)
    return _best(links, bounds, [found, *starts])


def _wmmse(links: Links, bounds: RateBounds, options: Options) -> Selection:
    """It finds a local optimum and knows no caps, so it has two starts and a last `fill`."""
    starts = _starts(links, bounds)
    ends = [
        wmmse(links, bounds, start.members, start.uplink, WMMSE_TOLERANCE, WMMSE_ITERATIONS)
        for start in starts
        if len(start.members)
    ]
    return _best(links, bounds, [*ends, *starts])


ELASTIC_METHODS: dict[str, Callable[[Links, RateBounds, Options], Selection]] = {
    "alg1": partial(_by_removal, step_down_by_gap),
    "greedy": _greedy,
    "exact": _exact,
    "hrua": partial(_by_removal, step_down_by_cost),
    "sus": _sus,
    "wmmse": _wmmse,
}
