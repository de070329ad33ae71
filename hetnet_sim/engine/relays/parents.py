"""Chooses the SAPs' parents, for the throughput that the whole forest is expected to carry.

All SAPs start on their hubs, or on the parents that the site file gives. For each further hop that
is allowed, a local search improves the best forest so far, so another hop never lowers the
objective. `kernels/relays/forest.py` has the objective, and `forest_search.py` the moves.

Fixed time shares depend on the depth of the deepest tree. So each search assumes the shares of its
own depth, and its forest is taken only if it beats the last under the shares that each would have.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.engine.relays.expected_rates import ExpectedLinks, SapLoad, fade_orders
from hetnet_sim.engine.relays.tree import HUB, Trees
from hetnet_sim.kernels.relays.forest import ForestModel, Prospects, rate_forest
from hetnet_sim.kernels.relays.forest_search import Moves, improve_forest
from hetnet_sim.scenario.relays import fixed_shares
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.units import Bools, Floats, Ints

# Serving every SAP e times better is worth this share of the throughput.
SERVICE_WEIGHT = 0.004
WEAK_SINR = 0.1  # a link is weak below this, or below the lowest MCS
HYSTERESIS = 1.15  # the factor by which a SAP overrates the relay that it had before
HEADROOM = 1.3  # the search takes every bit to need this much more time, for fading and drift
# Under fixed shares a deeper forest must gain this part of what it leaves unserved or, if that is
# less, of what it carries.
DOUBT = 0.1


class Choice(NamedTuple):
    """A forest, and what is expected of it. Arrays are (S,)."""

    parents: Ints
    carried_bps: Floats
    has_turn: Bools  # it would get something even if a sector and its relays all took turns
    # For a relayed SAP, the SINR of one link that would carry as much as its path; else 0.
    path_sinr: Floats


class Rating(NamedTuple):
    """Of one forest."""

    objectives: Floats  # (B,) by hub sector
    prospects: Prospects


def fastest_paths(seconds: Floats, most_hops: int) -> tuple[Ints, Floats]:
    """By Bellman and Ford's recursion over `seconds` (S, S + 1), as in `ForestModel`.

    Returns each SAP's parent (hops, S) on its fastest path of 1, 2, … hops, and the time for a bit
    (hops, S) on that path. Where there is no such path, the parent is the hub.
    """
    last_relays = np.full((most_hops, len(seconds)), HUB)
    totals = np.tile(seconds[:, HUB], (most_hops, 1))
    for hop in range(1, most_hops):
        through = seconds[:, :HUB] + totals[hop - 1]
        totals[hop] = through.min(axis=1)
        last_relays[hop] = np.where(np.isfinite(totals[hop]), through.argmin(axis=1), HUB)
    return last_relays, totals


def _with_headroom(model: ForestModel) -> ForestModel:
    return model._replace(
        seconds=model.seconds * HEADROOM,
        stream_seconds=model.stream_seconds * HEADROOM,
        sector_seconds=model.sector_seconds * HEADROOM,
    )


class ParentSearch:
    """For the gains and the load of one moment."""

    def __init__(self, scenario: Scenario, links: ExpectedLinks, load: SapLoad) -> None:
        self.scenario = scenario
        self.links = links
        table = links.table
        streams = links.stream_counts()
        stream_seconds = 1 / np.array([links.stream_bps(count) for count in streams])
        self.model = ForestModel(
            seconds=1 / links.bps(links.sinr),
            faded_seconds=links.faded_seconds(),
            fade_orders=fade_orders(scenario.relay.max_hops),
            streams=streams,
            stream_seconds=stream_seconds,
            sector_seconds=(stream_seconds / streams[:, None]).min(axis=0),
            jamming=links.jamming,
            sectors=links.sectors.astype(np.int64),
            lowest_mcs_bps=table.curve.least * table.hertz,
            weak_bps=float(links.bps(np.array([max(table.least_sinr, WEAK_SINR)]))[0]),
            steady_bps=load.steady_bps,
            peak_bps=load.peak_bps,
            step_bps=load.step_bps,
            hop_shares=np.empty(0),
            weight=0.0,
        )

    def _at_depth(self, model: ForestModel, depth: int) -> ForestModel:
        """With the fixed shares that trees of this depth have, if there are any."""
        shares = fixed_shares(self.scenario, depth) if depth > 1 else None
        return model._replace(hop_shares=np.array(shares or [], float))

    def _rate(self, model: ForestModel, parents: Ints) -> Rating:
        rating = Rating(np.empty(self.links.sector_count), Prospects(*np.empty((4, len(parents)))))
        rate_forest(model, parents, rating.prospects, rating.objectives)
        return rating

    def _rate_as_run(self, model: ForestModel, parents: Ints) -> Rating:
        """Under the shares that this forest would have."""
        return self._rate(self._at_depth(model, Trees(parents).depth), parents)

    def _search_model(self, start: Ints, former: Ints) -> ForestModel:
        """With a weight for service, and with the links from `former` relays overrated."""
        model = self.model
        mean_bps = float(self.carried_bps(start).mean())
        model = model._replace(weight=SERVICE_WEIGHT * max(mean_bps, 1.0))
        relayed = np.flatnonzero(former != HUB)
        if not len(relayed):
            return model
        favours = np.ones(model.seconds.shape, np.float32)
        favours[relayed, former[relayed]] = HYSTERESIS
        return model._replace(
            seconds=model.seconds / favours, faded_seconds=model.faded_seconds / favours[..., None]
        )

    def _best_parents(self, start: Ints, is_free: Bools, alive: Bools, former: Ints) -> Ints:
        model = self._search_model(start, former)
        is_open = np.outer(is_free, np.append(alive, True))
        is_open[np.arange(len(start)), start] = True
        np.fill_diagonal(is_open, False)
        most_hops = self.scenario.relay.max_hops
        last_relays, totals = fastest_paths(np.where(is_open, model.seconds, np.inf), most_hops)
        movers = np.flatnonzero(is_free & alive)

        best = start
        for depth in range(max(Trees(start).depth, 2), most_hops + 1):
            turns = np.argsort(totals[:depth, movers].min(axis=0), kind="stable")
            moves = Moves(movers[turns], np.flatnonzero(alive), last_relays[:depth])
            assumed = _with_headroom(self._at_depth(model, depth))
            parents = best.copy()
            improve_forest(assumed, moves, parents, self._rate(assumed, parents).objectives)
            if not len(assumed.hop_shares) or self._beats(model, parents, best):
                best = parents
        return best

    def _beats(self, model: ForestModel, parents: Ints, others: Ints) -> bool:
        """With fixed shares. A deeper forest changes every tree's, so it must win clearly."""
        ours = self._rate_as_run(model, parents)
        gain_bps = ours.objectives.sum() - self._rate_as_run(model, others).objectives.sum()
        if Trees(parents).depth <= Trees(others).depth:
            return bool(gain_bps > 0)
        carried_bps = ours.prospects.together_bps.sum()
        at_stake_bps = min(carried_bps, model.steady_bps.sum() - carried_bps)
        return bool(gain_bps > DOUBT * at_stake_bps)

    def carried_bps(self, parents: Ints) -> Floats:
        """(S,) what each SAP can expect with these parents."""
        return self._rate_as_run(self.model, parents).prospects.together_bps

    def choose(self, start: Ints, is_free: Bools, alive: Bools, former: Ints) -> Choice:
        """All arrays are (S,).

        Args:
            start: the parents to begin with.
            is_free: the SAPs that may leave those.
            alive: the SAPs that may relay.
            former: the parents that the SAPs had until now.
        """
        parents = self._best_parents(start, is_free, alive, former)
        prospects = self._rate_as_run(self.model, parents).prospects
        # The SAPs behind one relay share its time, if it is short of that.
        shared_bps = prospects.path_bps / np.maximum(prospects.relay_load, 1.0)
        path_sinr = self.links.table.sinr_for(shared_bps) * (parents != HUB)
        return Choice(parents, prospects.together_bps, prospects.in_turns_bps > 0, path_sinr)
