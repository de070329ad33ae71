"""Who feeds whom on the backhaul. The link from a SAP's parent has the SAP's number."""

from typing import Any

import numpy as np

from hetnet_sim.units import Bools, Floats, Ints

HUB = -1  # as a parent


class Trees:
    """The trees under all the hubs, for S SAPs. Never changed once it is made."""

    def __init__(self, parents: Ints) -> None:
        self.parents = parents  # (S,) the relay that feeds each SAP, or `HUB`
        self.relays: Ints = np.unique(parents[parents != HUB])  # (R,) the SAPs with children
        self.is_relay: Bools = np.isin(np.arange(len(parents)), self.relays)

        # Every pair of a SAP and a link of its path, as two lists.
        saps = [np.arange(len(parents))]
        links = [saps[0]]
        self.roots: Ints = saps[0].copy()  # (S,) the SAP of each path that a hub feeds
        while (goes_on := parents[links[-1]] != HUB).any():
            saps.append(saps[-1][goes_on])
            links.append(parents[links[-1][goes_on]])
            self.roots[saps[-1]] = links[-1]
        self.path_saps: Ints = np.concatenate(saps)
        self.path_links: Ints = np.concatenate(links)
        self.hops: Ints = np.bincount(self.path_saps)  # (S,) 1 for a SAP that a hub feeds
        self.depth = len(links)
        self.largest_subtree = int(np.bincount(self.path_links).max())  # in SAPs

    def sum_over_subtrees(self, by_sap: Floats) -> Floats:
        """(S,) for each link, the sum over its SAP and all that lie beyond."""
        return np.bincount(self.path_links, by_sap[self.path_saps], len(by_sap)).astype(float)

    def least_on_paths(self, by_link: Any) -> Any:
        """(S,) for each SAP, the least over the links from its hub."""
        least = by_link.copy()
        np.minimum.at(least, self.path_saps, by_link[self.path_links])
        return least

    def all_on_paths(self, by_link: Bools) -> Bools:
        """(S,) for each SAP, whether this holds for every link from its hub."""
        return np.bincount(self.path_saps, ~by_link[self.path_links]) == 0
