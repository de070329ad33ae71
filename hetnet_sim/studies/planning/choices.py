"""The search for K of the candidates, by any score that grows surer with the drops it is given."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from hetnet_sim.units import Complexes

Choice = tuple[int, ...]  # a candidate for each hub
Score = Callable[[Choice, int], float]  # over this many drops
Moves = Callable[[Choice, int], list[int]]  # the candidates that may replace this hub
Rounds = tuple[tuple[int, int], ...]

# Each round keeps the best few, and gives them more drops: (drops, kept).
ROUNDS = ((4, 24), (24, 6))
QUICK_ROUNDS = ((4, 4), (24, 4))
EFFORT = 2000  # choices scored, after which no new climb starts
MOST_PASSES = 4
NEAREST = 200  # to a hub, among which it may move in one step
GAIN = 1.0005


def ranked(choices: Iterable[Choice], score: Score, rounds: Rounds = ROUNDS) -> list[Choice]:
    """The best few, best first."""
    left = list(dict.fromkeys(choices))
    for drops, kept in rounds:
        if len(left) > kept or (drops, kept) == rounds[-1]:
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


def near_moves(places: Complexes, count: int = NEAREST) -> Moves:
    """A hub may move to so many of the nearest places."""

    def moves(choice: Choice, hub: int) -> list[int]:
        return np.argsort(np.abs(places - places[choice[hub]]), kind="stable")[:count].tolist()

    return moves


def _climb(
    best: Choice, offered: Moves, score: Score, rounds: Rounds
) -> Iterator[tuple[int, list[Choice]]]:
    """Move one hub at a time while that gains. Yields each step's count of moves, and the best."""
    drops = rounds[-1][0]
    settled = 0
    for turn in range(MOST_PASSES * len(best)):
        hub = turn % len(best)
        near = offered(best, hub)
        moved = ((*best[:hub], c, *best[hub + 1 :]) for c in near if c not in best)
        moves = ranked(moved, score, rounds)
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
        for count, moves in _climb(start, near_moves(places), score, ROUNDS):
            seen = seen + moves
            scored = scored + count
            tell(f"Scored {scored:,} choices.")
        start = tuple(rng.choice(len(places), len(start), replace=False).tolist())
    return _best_distinct(seen, score)


def quick_search(starts: list[Choice], offered: Moves, score: Score, climbs: int) -> list[Choice]:
    """Good choices, by climbs with few moves from the best few of several `starts`."""
    seen = ranked(starts, score, QUICK_ROUNDS)
    for start in seen[:climbs]:
        for _, moves in _climb(start, offered, score, QUICK_ROUNDS):
            seen = seen + moves
    return _best_distinct(seen, score)


def _best_distinct(seen: list[Choice], score: Score) -> list[Choice]:
    """Best first. Choices that differ only in the order of their hubs count once."""
    drops, kept = ROUNDS[-1]
    seen.sort(key=lambda choice: -score(choice, drops))
    distinct: dict[frozenset[int], Choice] = {}
    for choice in seen:
        distinct.setdefault(frozenset(choice), choice)
    return list(distinct.values())[: 2 * kept]
