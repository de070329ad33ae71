"""The per-slot methods where a link's rate is theirs to choose: from a ladder, or freely.

All of them set `links.targets` to the SINRs that they chose, so the links must own that array.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from hetnet_sim.solvers.kernels.baselines import semi_orthogonal
from hetnet_sim.solvers.kernels.feasibility import Selection
from hetnet_sim.solvers.kernels.filling import Wants
from hetnet_sim.solvers.kernels.ladder_search import search_rungs
from hetnet_sim.solvers.kernels.ladders import (
    Climb,
    Ladders,
    step_down_by_cost,
    step_down_by_gap,
    step_up,
)
from hetnet_sim.solvers.kernels.links import Links
from hetnet_sim.solvers.kernels.rebuilding import rebuild
from hetnet_sim.solvers.kernels.refilling import WITHIN, filled_from, ladders_under, selected
from hetnet_sim.solvers.kernels.wmmse import wmmse
from hetnet_sim.solvers.kernels.zero_forcing import search_by_rate, select_by_rate
from hetnet_sim.solvers.methods import Options
from hetnet_sim.units import Floats, Ints

FILL_ROUNDS, GREEDY_MOVES = 12, 2
WMMSE_TOLERANCE, WMMSE_ITERATIONS = 1e-4, 1000

Stepper = Callable[[Links, Ladders, Climb], Selection]


def one_rung(targets: Floats, worth: Floats) -> Ladders:
    rows = np.zeros((2, len(targets), 2))
    rows[0, :, 1], rows[1, :, 1] = targets, worth
    return Ladders(rows[0], rows[1], (targets > 0).astype(np.int64))


def climb_from(rungs: Ints) -> Climb:
    return Climb(rungs.copy(), np.zeros(len(rungs)))


def _down_and_up(down: Stepper, links: Links, ladders: Ladders, climb: Climb) -> Selection:
    """The last step down often frees more than was lacking, and the steps up use that."""
    return step_up(links, ladders, climb, down(links, ladders, climb))


def _from_top(down: Stepper, links: Links, ladders: Ladders, options: Options) -> Selection:
    return _down_and_up(down, links, ladders, climb_from(ladders.tops))


def _sus_rungs(links: Links, ladders: Ladders, options: Options) -> Selection:
    tops, chosen = np.zeros_like(ladders.tops), semi_orthogonal(links, options.alpha)
    tops[chosen] = ladders.tops[chosen]
    return _from_top(step_down_by_cost, links, ladders._replace(tops=tops), options)


def _greedy_rungs(links: Links, ladders: Ladders, options: Options) -> Selection:
    return rebuild(links, ladders, climb_from(0 * ladders.tops), GREEDY_MOVES)[0]


def _exact_rungs(links: Links, ladders: Ladders, options: Options) -> Selection:
    climb, asking = climb_from(0 * ladders.tops), np.flatnonzero(ladders.tops)
    rebuild(links, ladders, climb, GREEDY_MOVES)
    ranked = asking[np.argsort(-links.strength[asking], kind="stable")]
    work, proven = search_rungs(links, ladders, climb, ranked, options.work_limit)
    return step_down_by_cost(links, ladders, climb)._replace(iterations=work, converged=proven)


def _wmmse_rungs(links: Links, ladders: Ladders, options: Options) -> Selection:
    """The rungs below WMMSE's rates, and steps up with the power that this saves."""
    ones, every = np.ones(len(ladders.tops)), np.arange(len(ladders.tops))
    caps, worth = ladders.sinr[every, ladders.tops], ladders.worth[every, ladders.tops]
    weights = np.divide(worth, np.log1p(caps), out=ones.copy(), where=caps > 0)
    found = _wmmse(links, Wants(caps, 0 * ones, ones, weights), options)
    reached = np.zeros(len(ones))
    reached[found.members] = links.targets[found.members] / WITHIN**2
    rungs = np.minimum((ladders.sinr[:, 1:] <= reached[:, None]).sum(axis=1), ladders.tops)
    chosen = _down_and_up(step_down_by_cost, links, ladders, climb_from(rungs))
    return chosen._replace(iterations=found.iterations, converged=found.converged)


LADDER_METHODS: dict[str, Callable[[Links, Ladders, Options], Selection]] = {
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


def _asking(links: Links, wants: Wants) -> Ints:
    reach = links.strength * links.budget
    return np.flatnonzero((wants.caps > 0) & (reach > np.maximum(wants.floors, 1e-12)))


def _best(links: Links, wants: Wants, starts: list[Selection]) -> Selection:
    best = max(
        (filled_from(links, wants, start, FILL_ROUNDS) for start in starts), key=lambda f: f.worth
    )
    iterations, converged = sum(s.iterations for s in starts), all(s.converged for s in starts)
    return selected(links, best, starts[0]._replace(iterations=iterations, converged=converged))


def _by_removal(down: Stepper, links: Links, wants: Wants, options: Options) -> Selection:
    return _best(links, wants, [_from_top(down, links, ladders_under(wants, links), options)])


def _sus(links: Links, wants: Wants, options: Options) -> Selection:
    return _best(links, wants, [_evenly(links, semi_orthogonal(links, options.alpha))])


def _starts(links: Links, wants: Wants) -> list[Selection]:
    """Zero-forcing suits high rates. At low ones, MMSE beams serve more links than antennas."""
    return [select_by_rate(links, wants), _evenly(links, _asking(links, wants))]


def _greedy(links: Links, wants: Wants, options: Options) -> Selection:
    return _best(links, wants, _starts(links, wants))


def _exact(links: Links, wants: Wants, options: Options) -> Selection:
    starts, asking = _starts(links, wants), _asking(links, wants)
    merit = wants.weights * np.log1p(np.minimum(links.strength * links.budget, wants.caps))
    ranked = asking[np.argsort(-merit[asking], kind="stable")]
    found = search_by_rate(links, wants, ranked, starts[0].members, options.work_limit)
    return _best(links, wants, [found, *starts])


def _wmmse(links: Links, wants: Wants, options: Options) -> Selection:
    """It finds a local optimum and knows no caps, so it has two starts and a last `fill`."""
    starts = _starts(links, wants)
    ends = [
        wmmse(links, wants, start.members, start.uplink, WMMSE_TOLERANCE, WMMSE_ITERATIONS)
        for start in starts
        if len(start.members)
    ]
    return _best(links, wants, [*ends, *starts])


ELASTIC_METHODS: dict[str, Callable[[Links, Wants, Options], Selection]] = {
    "alg1": partial(_by_removal, step_down_by_gap),
    "greedy": _greedy,
    "exact": _exact,
    "hrua": partial(_by_removal, step_down_by_cost),
    "sus": _sus,
    "wmmse": _wmmse,
}
