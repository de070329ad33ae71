"""What a forest of relays can be expected to carry, and the objective that its parents maximise.

With half duplex, a bit takes the time Σ 1 / C over the links of its path. With fixed shares s of
the slot, it takes max 1 / (s C). A SAP's limit is the mean, over fading, of what it could use of
that rate. The flows then compete, the cheapest first, for the time of each relay and for the
streams of each hub sector.

How many links can send together depends on beams that are not known yet. So the throughput is
rated twice: as if a sector and its relays all took turns, and as if they could nearly all send at
once. A move that pays only in the second case has to pay more.

    objective = (throughput in turns + throughput together) / 2 + weight · Σ_i service_i

A SAP's service is the logarithm of the rate that it would get if all shared alike, over its demand,
less a cost for each relay on its path. The weight is small, so service decides only between
forests that carry nearly the same.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.jit import inlined, kernel, shared, step
from hetnet_sim.units import Floats, Ints

# The share of a relay's sending time that the rest of its sector loses.
IN_TURNS = 1.0
TOGETHER = 0.15
LEAST_SERVICE = 0.01  # of the steady demand; less counts as nothing
RELAY_COST = 0.1  # so a relay must serve a SAP a tenth better
SPEED_BONUS = 0.01  # for the logarithm of a path's rate; of two that serve alike, the faster wins
LISTENS = 0
SENDS = 1
ROUNDING = 1e-6  # of a rate in single precision


class ForestModel(NamedTuple):
    """For S SAPs. A link is indexed by its SAP and its parent, so the hub's column is the last."""

    seconds: Floats  # (S, S + 1) for a bit, with the sender's array and the slot to itself
    faded_seconds: Floats  # (S, S + 1, F) in equally likely fades
    fade_orders: Ints  # (hops, F) each hop takes the fades in an order of its own
    streams: Floats  # (N,) the numbers of streams that a hub sector may send together
    stream_seconds: Floats  # (N, S) for a bit from the hub, as one of so many
    sector_seconds: Floats  # (S,) of the whole sector for a bit, with the best of those numbers
    jamming: Floats  # (S, S) as in `ExpectedLinks`
    sectors: Ints  # (S,) of the links from the hubs
    lowest_mcs_bps: float
    weak_bps: float  # a SAP without users is well served by a path of this rate
    steady_bps: Floats  # (S,) these three are as in `SapLoad`
    peak_bps: Floats
    step_bps: Floats
    hop_shares: Floats  # of the slot, by depth; empty if they are automatic
    weight: float  # bit/s


class Forest(NamedTuple):
    """Arrays are (S,). `trace_paths` fills in all that follows from the parents."""

    parents: Ints  # −1 for a hub
    roots: Ints  # the SAP of each path that a hub feeds
    hops: Ints
    is_relay: Ints  # 1 for a SAP with children
    seconds: Floats  # Σ 1 / C over each path


class Prospects(NamedTuple):
    """What each SAP can expect. Arrays are (S,)."""

    in_turns_bps: Floats  # these two are under a policy that seeks the sum rate
    together_bps: Floats
    path_bps: Floats  # with the path to itself
    relay_load: Floats  # the time that all limits together would take at its path's busiest SAP


class SectorTrees(NamedTuple):
    """The trees of one hub sector while they are rated. Arrays (S,) are set only for its `saps`."""

    saps: Ints
    is_fixed: bool  # the hops have fixed shares of the slot
    shares: Floats  # of the slot, that each link may use
    seconds: Floats  # for a bit on each link, over that share
    relayed_seconds: Floats  # for which relays send, to pass a bit on to each SAP
    usable_bps: Floats  # with its path to itself
    limits: Floats  # the same, up to its steady load
    flows: Floats


@shared
def trace_paths(seconds: Floats, forest: Forest, most_hops: int) -> bool:
    """False if a path has more than `most_hops`, as one with a loop does."""
    parents = forest.parents
    for sap in range(len(parents)):
        forest.is_relay[sap] = 0
    for sap in range(len(parents)):
        root = sap
        hops = 1
        total = seconds[sap, parents[sap]]
        while parents[root] >= 0:
            root = parents[root]
            hops += 1
            total += seconds[root, parents[root]]
            forest.is_relay[root] = 1
            if hops > most_hops:
                return False
        forest.roots[sap] = root
        forest.hops[sap] = hops
        forest.seconds[sap] = total
    return True


@step
def _saps_in(sectors: Ints, roots: Ints, sector: int) -> Ints:
    saps = np.empty(len(roots), np.int64)
    count = 0
    for sap in range(len(saps)):
        saps[count] = sap
        count += sectors[roots[sap]] == sector
    return saps[:count]


@step
def _sort(saps: Ints, costs: Floats) -> None:
    """In place, by insertion."""
    for count in range(1, len(saps)):
        sap = saps[count]
        place = count
        while place and costs[sap] < costs[saps[place - 1]]:
            saps[place] = saps[place - 1]
            place -= 1
        saps[place] = sap


@step
def _joined(is_fixed: bool, one: float, other: float) -> float:
    """Two uses of time. They add up, unless each has a fixed part of the slot."""
    return max(one, other) if is_fixed else one + other


@step
def _sector_trees(model: ForestModel, forest: Forest, sector: int) -> SectorTrees:
    saps = _saps_in(model.sectors, forest.roots, sector)
    is_fixed = len(model.hop_shares) > 0
    by_sap = np.empty((6, len(forest.parents)))
    trees = SectorTrees(
        saps, is_fixed, by_sap[0], by_sap[1], by_sap[2], by_sap[3], by_sap[4], by_sap[5]
    )
    for sap in saps:
        # Hubs can serve their childless SAPs in every phase.
        has_phase = is_fixed and (forest.hops[sap] > 1 or forest.is_relay[sap] > 0)
        trees.shares[sap] = model.hop_shares[forest.hops[sap] - 1] if has_phase else 1.0
        trees.seconds[sap] = model.seconds[sap, forest.parents[sap]] / trees.shares[sap]
        trees.relayed_seconds[sap] = forest.seconds[sap] - model.seconds[forest.roots[sap], -1]
    return trees


@step
def _rate_paths(model: ForestModel, forest: Forest, trees: SectorTrees, path_bps: Floats) -> None:
    """Fill in each path's rate, and the mean over fading of what its SAP could use of that."""
    fades = model.fade_orders.shape[1]
    faded = np.empty(fades)
    slowest = np.empty(fades)
    for sap in trees.saps:
        seconds = 0.0
        for fade in range(fades):
            faded[fade] = 0.0
            slowest[fade] = 0.0
        link = sap
        while link >= 0:
            parent = forest.parents[link]
            hop = forest.hops[link] - 1
            stretch = 1.0 / trees.shares[link]
            seconds = _joined(trees.is_fixed, seconds, trees.seconds[link])
            for fade in range(fades):
                own = model.faded_seconds[link, parent, model.fade_orders[hop, fade]]
                faded[fade] = _joined(trees.is_fixed, faded[fade], own * stretch)
                slowest[fade] = max(slowest[fade], own)
            link = parent
        path_bps[sap] = 1.0 / seconds

        peak = model.peak_bps[sap]
        one_user = model.step_bps[sap]
        total = 0.0
        for fade in range(fades):
            rate = min(1.0 / faded[fade], peak)
            if one_user:
                total += np.floor(rate / one_user + ROUNDING) * one_user
            # Below the lowest MCS, a link is served only if its whole request fits.
            elif rate == peak or slowest[fade] * model.lowest_mcs_bps <= 1.0:
                total += rate
        trees.usable_bps[sap] = total / fades
        trees.limits[sap] = min(total / fades, model.steady_bps[sap])


@inlined
def _book(parents: Ints, seconds: Floats, sap: int, bps: float, busy: Floats) -> None:
    """Add a flow to the time `busy` (2, S) for which the SAPs of its path listen, and send."""
    link = sap
    while link >= 0:
        busy[LISTENS, link] += bps * seconds[link]
        if parents[link] >= 0:
            busy[SENDS, parents[link]] += bps * seconds[link]
        link = parents[link]


@inlined
def _room_bps(parents: Ints, seconds: Floats, is_fixed: bool, sap: int, busy: Floats) -> float:
    """The largest flow that `_book` could still add for this SAP."""
    room = np.inf
    onward_seconds = 0.0
    link = sap
    while link >= 0:
        parent = parents[link]
        if is_fixed:
            taken = busy[LISTENS, link] if parent < 0 else busy[SENDS, parent]
            room = min(room, (1.0 - taken) / seconds[link])
        else:
            taken = busy[LISTENS, link] + busy[SENDS, link]
            room = min(room, (1.0 - taken) / (seconds[link] + onward_seconds))
        onward_seconds = seconds[link]
        link = parent
    return room


@step
def _start_empty(forest: Forest, trees: SectorTrees, hub_seconds: Floats, busy: Floats) -> None:
    """With no time booked, and with these `hub_seconds` (S,) for the links from the hub."""
    for sap in trees.saps:
        busy[LISTENS, sap] = 0.0
        busy[SENDS, sap] = 0.0
        if forest.parents[sap] < 0:
            trees.seconds[sap] = hub_seconds[sap] / trees.shares[sap]


@shared
def _allot(
    model: ForestModel, forest: Forest, trees: SectorTrees, toll: float, choice: int, busy: Floats
) -> float:
    """Each SAP in turn takes what its path and the hub have left. Returns the sum of the flows.

    `choice` is a place in the model's `streams`, and `toll` is `IN_TURNS` or `TOGETHER`.
    """
    hub_seconds = model.stream_seconds[choice]
    _start_empty(forest, trees, hub_seconds, busy)
    time_left = 1.0
    first_phase_left = model.hop_shares[0] if trees.is_fixed else 1.0
    total = 0.0
    for sap in trees.saps:
        trees.flows[sap] = 0.0
        if time_left <= 0.0 or not trees.limits[sap]:
            continue
        root = forest.roots[sap]
        of_hub = hub_seconds[root] / model.streams[choice]
        cost = of_hub + toll * trees.relayed_seconds[sap]
        room = _room_bps(forest.parents, trees.seconds, trees.is_fixed, sap, busy)
        if forest.is_relay[root]:
            room = min(room, first_phase_left / of_hub)
        flow = max(min(trees.limits[sap], room, time_left / cost), 0.0)
        _book(forest.parents, trees.seconds, sap, flow, busy)
        time_left -= flow * cost
        first_phase_left -= flow * of_hub * forest.is_relay[root]
        trees.flows[sap] = flow
        total += flow
    return total


@step
def _jammed_bps(model: ForestModel, forest: Forest, trees: SectorTrees, busy: Floats) -> float:
    """What the hub's links lose to the relays near them, if those send at unrelated times.

    A link that seldom listens can be kept clear of them, so its loss counts by that time.
    """
    relays = np.empty(len(trees.saps), np.int64)
    count = 0
    for sap in trees.saps:
        relays[count] = sap
        count += busy[SENDS, sap] > 0.0
    lost = 0.0
    for sap in trees.saps:
        listening = busy[LISTENS, sap]
        if listening and forest.parents[sap] < 0 and trees.shares[sap] == 1.0:
            for place in range(count):
                loss = model.jamming[sap, relays[place]] * busy[SENDS, relays[place]]
                lost += loss * listening * listening / trees.seconds[sap]
    return lost * model.hop_shares[-1] if trees.is_fixed else lost


@step
def _throughput(
    model: ForestModel, forest: Forest, trees: SectorTrees, toll: float, carried: Floats
) -> float:
    """Fill in `carried` (S,), with the number of streams that carries the most."""
    costs = np.empty(len(carried))
    wanted = 0.0
    for sap in trees.saps:
        costs[sap] = model.sector_seconds[forest.roots[sap]] + toll * trees.relayed_seconds[sap]
        wanted += trees.limits[sap]
    _sort(trees.saps, costs)

    busy = np.empty((2, len(carried)))
    best = -np.inf
    for choice in range(len(model.streams)):
        total = _allot(model, forest, trees, toll, choice, busy)
        is_all = total >= wanted * (1.0 - ROUNDING)
        if toll < IN_TURNS and total > best:
            total -= _jammed_bps(model, forest, trees, busy)
        if total > best:
            best = total
            for sap in trees.saps:
                carried[sap] = trees.flows[sap]
        if is_all:
            break
    return best


@step
def _loads(model: ForestModel, forest: Forest, trees: SectorTrees, of_relays: Floats) -> float:
    """The share of the sector's time that all limits need. Fills in `Prospects.relay_load`."""
    busy = np.empty((2, len(of_relays)))
    _start_empty(forest, trees, model.stream_seconds[0], busy)
    load = 0.0
    for sap in trees.saps:
        _book(forest.parents, trees.seconds, sap, trees.limits[sap], busy)
        cost = model.sector_seconds[forest.roots[sap]] + TOGETHER * trees.relayed_seconds[sap]
        load += trees.limits[sap] * cost
    for sap in trees.saps:
        of_relays[sap] = 0.0
        link = sap
        while link >= 0:
            at_link = _joined(trees.is_fixed, busy[LISTENS, link], busy[SENDS, link])
            of_relays[sap] = max(of_relays[sap], at_link)
            link = forest.parents[link]
    return load


@shared
def rate_sector(model: ForestModel, forest: Forest, sector: int, prospects: Prospects) -> float:
    """The objective of one hub sector's trees, whose `prospects` are filled in."""
    trees = _sector_trees(model, forest, sector)
    _rate_paths(model, forest, trees, prospects.path_bps)
    in_turns = _throughput(model, forest, trees, IN_TURNS, prospects.in_turns_bps)
    together = _throughput(model, forest, trees, TOGETHER, prospects.together_bps)
    together = max(together, in_turns)  # relays that would jam the hub's links can still take turns
    objective = (in_turns + together) / 2

    sector_load = _loads(model, forest, trees, prospects.relay_load)
    for sap in trees.saps:
        path_bps = prospects.path_bps[sap]
        limit = trees.limits[sap]
        load = max(sector_load, prospects.relay_load[sap])
        # An overload cuts all flows alike. Spare time lets a queue be served above its mean rate.
        shared_bps = limit / load if load > 1.0 else limit + (1.0 - load) * path_bps
        served = min(path_bps / model.weak_bps, 1.0)
        if model.steady_bps[sap]:  # a queue gains from any rate up to its peak
            served = min(shared_bps, trees.usable_bps[sap]) / model.steady_bps[sap]
        service = np.log(LEAST_SERVICE + served) + SPEED_BONUS * np.log(max(path_bps, 1.0))
        objective += model.weight * (service - RELAY_COST * (forest.hops[sap] - 1))
    return objective


@shared
def forest_of(parents: Ints) -> Forest:
    """With a copy of the parents. Its paths are still to be traced."""
    count = len(parents)
    whole = np.empty((4, count), np.int64)
    for sap in range(count):
        whole[0, sap] = parents[sap]
    return Forest(whole[0], whole[1], whole[2], whole[3], np.empty(count))


@kernel
def rate_forest(
    model: ForestModel, parents: Ints, prospects: Prospects, objectives: Floats
) -> None:
    """Fill in the `prospects` of these `parents` (S,), and each hub sector's `objectives` (B,)."""
    forest = forest_of(parents)
    trace_paths(model.seconds, forest, len(parents))
    for sector in range(len(objectives)):
        objectives[sector] = rate_sector(model, forest, sector, prospects)
