"""The search for K of the candidates, by any score that grows surer with the drops it is given."""

import itertools
import math
from collections.abc import Callable, Iterable

import numpy as np

from hetnet_sim.units import Complexes

Choice = tuple[int, ...]  # a candidate for each hub
Score = Callable[[Choice, int], float]  # over this many drops

# Each round keeps the best few, and gives them more drops: (drops, kept).
ROUNDS = ((4, 24), (24, 6))
FEW_CHOICES = 600
MOST_PASSES = 4
NEAREST = 200  # to a hub, among which it may move in one step
GAIN = 1.0005


def ranked(choices: Iterable[Choice], score: Score) -> list[Choice]:
    """The best few, best first."""
    left = list(dict.fromkeys(choices))
    for drops, kept in ROUNDS:
        if len(left) > kept or (drops, kept) == ROUNDS[-1]:
            left = sorted(left, key=lambda choice: -score(choice, drops))[:kept]
    return left


def nearest(places: Complexes, wanted: Complexes, count: int) -> Choice:
    """A candidate of its own for each wanted place, and for any further hubs."""
    taken: list[int] = []
    for place in np.resize(wanted, count):
        distances = np.abs(places - place)
        distances[taken] = np.inf
        taken.append(int(distances.argmin()))
    return tuple(taken)


def search(
    places: Complexes, start: Choice, score: Score, tell: Callable[[str], None]
) -> list[Choice]:
    """Good choices: from all of them if they are few, else by moving one hub at a time."""
    if math.comb(len(places), len(start)) <= FEW_CHOICES:
        return ranked(itertools.combinations(range(len(places)), len(start)), score)
    best, seen, drops, settled = start, [start], ROUNDS[-1][0], 0
    for turn in range(MOST_PASSES * len(start)):
        hub = turn % len(start)
        tell(f"Moving hub {hub}, pass {turn // len(start) + 1}.")
        near = np.argsort(np.abs(places - places[best[hub]]), kind="stable")[:NEAREST].tolist()
        moves = ranked(((*best[:hub], c, *best[hub + 1 :]) for c in near if c not in best), score)
        seen, settled = seen + moves, settled + 1
        if moves and score(moves[0], drops) > GAIN * score(best, drops):
            best, settled = moves[0], 1
        if settled == len(start):
            break
    return sorted(dict.fromkeys(seen), key=lambda choice: -score(choice, drops))[
        : 2 * ROUNDS[-1][1]
    ]
