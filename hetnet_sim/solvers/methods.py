"""The per-slot admission methods behind one call, on arrays that are already checked.

Each gives a link its SINR target or nothing. `rate_methods` has the forms that choose rates.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.admission.baselines import select_hrua, select_sus
from hetnet_sim.kernels.admission.exact import select_exact
from hetnet_sim.kernels.admission.greedy import feasible_alone, select_greedy
from hetnet_sim.kernels.admission.removal import remove_until_feasible
from hetnet_sim.kernels.precoding.feasibility import Selection
from hetnet_sim.kernels.precoding.links import Links
from hetnet_sim.units import Floats

NO_PRIORITIES = np.empty(0)
# With more candidates than this, a greedy start saves the exact search more than it costs.
SMALL_SEARCH = 12


class Options(NamedTuple):
    """The settings of all methods. Each reads those that concern it."""

    priorities: Floats = NO_PRIORITIES  # (N,) for `greedy` and `exact`; empty to count links
    alpha: float = 0.3  # the correlation threshold of `sus`
    work_limit: int = 200_000  # the most sets that `exact` tests


def _greedy(links: Links, options: Options) -> Selection:
    """Equal priorities call for the most links, for which there is a stronger search."""
    priorities = options.priorities
    if len(priorities) and priorities.min() == priorities.max():
        priorities = NO_PRIORITIES
    return select_greedy(links, priorities)


def _exact(links: Links, options: Options) -> Selection:
    """Branch and bound, over the links in falling order of priority and then of target."""
    priorities = options.priorities if len(options.priorities) else np.ones(len(links.targets))
    candidates = feasible_alone(links)
    # Among sets that tie, the search keeps the first, so cheap links go before dear ones.
    order = (links.alone[candidates], -links.targets[candidates], -priorities[candidates])
    ranked = candidates[np.lexsort(order)]
    start = Selection(ranked[:0], np.empty(0), 0, True)
    if len(ranked) > SMALL_SEARCH:
        start = _greedy(links, options)
    return select_exact(links, priorities, ranked, start.members, start.uplink, options.work_limit)


METHODS: dict[str, Callable[[Links, Options], Selection]] = {
    "alg1": lambda links, options: remove_until_feasible(links),
    "greedy": _greedy,
    "exact": _exact,
    "hrua": lambda links, options: select_hrua(links),
    "sus": lambda links, options: select_sus(links, options.alpha),
}
