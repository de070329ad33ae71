"""Finds the links that should send together, given a price for a bit/s on each.

This is the pricing step of column generation. A SAP either listens or sends, and an array of M
antennas that sends n streams by zero-forcing gives each the share (M − n + 1) / (M n) of its SNR.
Without interference, the best set on a tree follows by dynamic programming from the leaves up.
Senders are then silenced for as long as the others gain more than they lose.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.bare import Bare
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.kernels.rates.rate_table import RateCurve, efficiency_at
from hetnet_sim.units import Bools, Floats, Ints


class Senders(NamedTuple):
    """The T hub sectors and relays that feed S SAPs."""

    of_links: Ints  # (S,) the sender of each SAP's link
    members: Ints  # (S,) the links, by sender; sender t has `members[starts[t] : starts[t + 1]]`
    starts: Ints  # (T + 1,)
    deepest_first: Ints  # (T,)
    saps: Ints  # (T,) the SAP that is each sender; −1 for a hub sector
    antennas: Ints  # (T,)
    interference: Floats  # (S, T) the mean from each sender's budget, over the noise; 0 for its own


class LinkPrices(NamedTuple):
    """Arrays are (S,)."""

    prices: Floats  # of a bit/s
    snr: Floats  # with the sender's array to itself
    curve: RateCurve
    hertz: float


@step
def _worth(links: LinkPrices, link: int, antennas: int, streams: int, noise_rise: float) -> float:
    """The link's price times its rate, as one of so many streams."""
    sinr = links.snr[link] * (antennas - streams + 1) / (antennas * streams) / noise_rise
    return links.prices[link] * links.hertz * efficiency_at(links.curve, sinr)


@step
def _choose_children(
    senders: Senders, links: LinkPrices, sender: int, forgone: Floats, chosen: Bools
) -> float:
    """Mark the sender's best links, and return their worth.

    `forgone` (S,) is what each SAP's subtree loses if that SAP listens and so cannot send.
    """
    children = senders.members[senders.starts[sender] : senders.starts[sender + 1]]
    antennas = senders.antennas[sender]
    gains = np.empty(len(children))
    taken = np.empty(len(children), np.int64)
    best = 0.0
    streams = 1
    while streams <= min(antennas, len(children)):
        for place, link in enumerate(children):
            gains[place] = _worth(links, link, antennas, streams, 1.0) - forgone[link]
        worth = 0.0
        for stream in range(streams):
            taken[stream] = gains.argmax()
            if not gains[taken[stream]] > 0.0:
                return best
            worth += gains[taken[stream]]
            gains[taken[stream]] = 0.0
        if worth > best:
            best = worth
            for link in children:
                chosen[link] = False
            for stream in range(streams):
                chosen[children[taken[stream]]] = True
        streams += 1 + streams // 4
    return best


@step
def _worth_without(
    senders: Senders, links: LinkPrices, streams: Ints, chosen: Bools, heard: Floats, silent: int
) -> float:
    """Of the chosen links under the interference `heard` (S,), if one sender is silent, or −1."""
    worth = 0.0
    for link in range(len(chosen)):
        sender = senders.of_links[link]
        if chosen[link] and sender != silent:
            spared = senders.interference[link, silent] if silent >= 0 else 0.0
            noise_rise = 1.0 + max(heard[link] - spared, 0.0)
            worth += _worth(links, link, senders.antennas[sender], streams[sender], noise_rise)
    return worth


@step
def _silence_interferers(senders: Senders, links: LinkPrices, chosen: Bools) -> float:
    """Returns the worth of the links that stay `chosen`."""
    streams = np.zeros(len(senders.saps), np.int64)
    for link in range(len(chosen)):
        streams[senders.of_links[link]] += chosen[link]
    heard = np.empty(len(chosen))
    while True:
        for link in range(len(chosen)):
            heard[link] = 0.0
            for sender in range(len(streams) if chosen[link] else 0):
                heard[link] += senders.interference[link, sender] if streams[sender] else 0.0
        best = _worth_without(senders, links, streams, chosen, heard, -1)
        worst_sender = -1
        for sender in range(len(streams)):
            if streams[sender]:
                worth = _worth_without(senders, links, streams, chosen, heard, sender)
                if worth > best:
                    best = worth
                    worst_sender = sender
        if worst_sender < 0:
            return best
        streams[worst_sender] = 0
        for link in range(len(chosen)):
            chosen[link] = chosen[link] and senders.of_links[link] != worst_sender


@kernel
def best_link_set(bare_senders: Bare, bare_links: Bare, chosen: Bools) -> float:
    """Mark the links in `chosen` (S,), which starts as False. Returns their expected worth."""
    senders = Senders(*bare_senders)
    prices, snr, curve, hertz = bare_links
    links = LinkPrices(prices, snr, RateCurve(*curve), hertz)
    forgone = np.zeros(len(chosen))
    for sender in senders.deepest_first:
        worth = _choose_children(senders, links, sender, forgone, chosen)
        if senders.saps[sender] >= 0:
            forgone[senders.saps[sender]] = worth
    for place in range(len(senders.saps) - 1, -1, -1):  # a relay that listens does not send
        sender = senders.deepest_first[place]
        if senders.saps[sender] >= 0 and chosen[senders.saps[sender]]:
            for index in range(senders.starts[sender], senders.starts[sender + 1]):
                chosen[senders.members[index]] = False
    return _silence_interferers(senders, links, chosen)
