"""A local search for the parents that maximise the objective of `forest.py`.

Each SAP in turn tries its hub, the relays that would give it the fastest paths, and the fastest
whole path of each length. A whole path also moves the SAPs along it, so a chain of poles without
users is found although no one of them gains by moving. Every SAP takes its subtree along.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.relays.forest import (
    Forest,
    ForestModel,
    Prospects,
    forest_of,
    rate_sector,
    trace_paths,
)
from hetnet_sim.units import Floats, Ints

# The least ratio of a path's rate to that of the SAP's own link from a hub: for a path from the
# same sector, and for one from another, which may have time to spare.
FASTER = 1.25
OFFLOADING = 0.5
RELAYS_TRIED = 3
MOST_ROUNDS = 3
LEAST_GAIN = 1e-4  # of the model's weight


class Moves(NamedTuple):
    """What the search may try, for S SAPs and paths of up to H hops."""

    movers: Ints  # the SAPs that are free to move, in the order of their turns
    relays: Ints  # the SAPs that may be parents
    last_relays: Ints  # (H, S) each SAP's parent on its fastest path of 1, 2, … hops


@step
def _copy(source: Ints, target: Ints) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@step
def _is_worth_rating(model: ForestModel, sap: int, root: int, seconds: float) -> bool:
    """For a path to the SAP that starts at `root`, and takes so long for a bit."""
    least_ratio = FASTER if model.sectors[root] == model.sectors[sap] else OFFLOADING
    return seconds * least_ratio <= model.seconds[sap, -1]


@step
def _fastest_relays(model: ForestModel, forest: Forest, moves: Moves, sap: int) -> Ints:
    """(RELAYS_TRIED + 1,) the parents that give the fastest paths at present, and then −1s."""
    relays = np.full(RELAYS_TRIED + 1, -1)
    seconds = np.full(RELAYS_TRIED + 1, np.inf)
    for relay in moves.relays:
        through = forest.seconds[relay] + model.seconds[sap, relay]
        has_room = forest.hops[relay] < len(moves.last_relays)
        is_option = has_room and _is_worth_rating(model, sap, forest.roots[relay], through)
        place = RELAYS_TRIED if is_option else 0
        while place and through < seconds[place - 1]:
            if place < RELAYS_TRIED:
                relays[place] = relays[place - 1]
                seconds[place] = seconds[place - 1]
            place -= 1
            relays[place] = relay
            seconds[place] = through
    return relays


@step
def _adopt_path(moves: Moves, sap: int, hops: int, parents: Ints) -> None:
    link = sap
    while link >= 0:
        hops -= 1
        parents[link] = moves.last_relays[hops, link]
        link = parents[link]


@step
def _is_new(options: Ints, option: int) -> bool:
    """Whether this row of `options` (options, S) differs from all that come before it."""
    for earlier in range(option):
        sap = 0
        while sap < options.shape[1] and options[earlier, sap] == options[option, sap]:
            sap += 1
        if sap == options.shape[1]:
            return False
    return True


@step
def _options(model: ForestModel, forest: Forest, moves: Moves, sap: int) -> Ints:
    """(options, S) the parents of all SAPs after each of this one's moves."""
    relays = _fastest_relays(model, forest, moves, sap)
    options = np.empty((len(relays) + len(moves.last_relays) - 1, len(forest.parents)), np.int64)
    for option in range(len(options)):
        _copy(forest.parents, options[option])
        if option < len(relays):
            options[option, sap] = relays[option]
        else:
            _adopt_path(moves, sap, option - len(relays) + 2, options[option])
    return options


@step
def _gain(
    model: ForestModel, forest: Forest, trial: Forest, objectives: Floats, after: Floats
) -> float:
    """Of the `trial` over the `forest`. Only sectors that differ are rated, into `after` (B,)."""
    count = len(forest.parents)
    differs = np.zeros(len(objectives))
    for sap in range(count):
        if trial.parents[sap] != forest.parents[sap]:
            differs[model.sectors[forest.roots[sap]]] = 1.0
            differs[model.sectors[trial.roots[sap]]] = 1.0
    unused = Prospects(np.empty(count), np.empty(count), np.empty(count), np.empty(count))
    gain = 0.0
    for sector in range(len(objectives)):
        after[sector] = objectives[sector]
        if differs[sector]:
            after[sector] = rate_sector(model, trial, sector, unused)
            gain += after[sector] - objectives[sector]
    return gain


@step
def _move(model: ForestModel, forest: Forest, moves: Moves, sap: int, objectives: Floats) -> bool:
    """Make this SAP's best move. False if none gains."""
    most_hops = len(moves.last_relays)
    options = _options(model, forest, moves, sap)
    trial = forest_of(forest.parents)
    after = np.empty((len(options), len(objectives)))
    best_gain = LEAST_GAIN * model.weight
    best_option = -1
    for option in range(len(options)):
        _copy(options[option], trial.parents)
        if not (_is_new(options, option) and trace_paths(model.seconds, trial, most_hops)):
            continue
        is_relayed = trial.hops[sap] > 1
        if is_relayed and not _is_worth_rating(model, sap, trial.roots[sap], trial.seconds[sap]):
            continue
        gain = _gain(model, forest, trial, objectives, after[option])
        if gain > best_gain:
            best_gain = gain
            best_option = option
    if best_option < 0:
        return False
    _copy(options[best_option], forest.parents)
    trace_paths(model.seconds, forest, most_hops)
    for sector in range(len(objectives)):
        objectives[sector] = after[best_option, sector]
    return True


@kernel
def improve_forest(model: ForestModel, moves: Moves, parents: Ints, objectives: Floats) -> None:
    """Change the `parents` (S,) while that raises their `objectives` (B,), from `rate_forest`."""
    forest = forest_of(parents)
    trace_paths(model.seconds, forest, len(parents))
    for _ in range(MOST_ROUNDS):
        moved = 0
        for sap in moves.movers:
            moved += _move(model, forest, moves, sap, objectives)
        if not moved:
            break
    _copy(forest.parents, parents)
