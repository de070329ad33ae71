"""The search for K of the candidates, by any score that grows surer with the drops it is given."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from hetnet_sim.units import Complexes

Choice = tuple[int, ...]  # a candidate for each hub
Score = Callable[[Choice, int], float]  # over this many drops

# Each round keeps the best few, and gives them more drops: (drops, kept).
ROUNDS = ((4, 24), (24, 6))
EFFORT = 2000  # choices scored, after which no new climb starts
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


def _climb(places: Complexes, best: Choice, score: Score) -> Iterator[tuple[int, list[Choice]]]:
    """Move one hub at a time while that gains. Yields each step's count of moves, and the best."""
    drops = ROUNDS[-1][0]
    settled = 0
    for turn in range(MOST_PASSES * len(best)):
        hub = turn % len(best)
        near = np.argsort(np.abs(places - places[best[hub]]), kind="stable")[:NEAREST].tolist()
        moves = ranked(((*best[:hub], c, *best[hub + 1 :]) for c in near if c not in best), score)
        yield len(near), moves
        settled += 1
        if moves and score(moves[0], drops) > GAIN * score(best, drops):
            best = moves[0]
            settled = 1
        if settled == len(best):
            return


def search(
    places: Complexes, start: Choice, score: Score, tell: Callable[[str], None]
) -> list[Choice]:
    """Good choices: from all if they are few, else by climbs from `start` and from random ones."""
    if math.comb(len(places), len(start)) <= EFFORT:
        return ranked(itertools.combinations(range(len(places)), len(start)), score)
    rng = np.random.default_rng(0)
    seen = [start]
    scored = 0
    while scored < EFFORT:
        for count, moves in _climb(places, start, score):
            seen = seen + moves
            scored = scored + count
            tell(f"Scored {scored:,} choices.")
        start = tuple(rng.choice(len(places), len(start), replace=False).tolist())
    drops, kept = ROUNDS[-1]
    seen.sort(key=lambda choice: -score(choice, drops))
    distinct: dict[frozenset[int], Choice] = {}
    for choice in seen:
        distinct.setdefault(frozenset(choice), choice)
    return list(distinct.values())[: 2 * kept]
