"""A slot's first schedule with relays: one phase for each depth, which the policy fills as usual.

In phase d, the SAPs that are d hops from a hub listen, and their parents send. So no SAP does both.
The deepest phase is filled first, and each relay then requests its own demand and what its children
could be sent. A SAP that a hub feeds and that has no children may listen in the other phases too.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from hetnet_sim.engine.mac.requests import DivisibleRequest, ElasticRequest, LevelRequest
from hetnet_sim.engine.mac.subband_scheduler import SubbandScheduler
from hetnet_sim.engine.mac.subbands import Proposal
from hetnet_sim.engine.relays.tree import Trees
from hetnet_sim.kernels.relays.flows import TreeFlows, cut_flows, stack_levels
from hetnet_sim.kernels.scheduler.requests import lacking_levels
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.units import Floats


class Layout(IntEnum):
    """What the hubs do while the relays send."""

    HUBS_WAIT = 0
    HUBS_SEND = 1  # to their SAPs without children
    HUBS_ALONE = 2  # the relays get no time


class Part(NamedTuple):
    """A proposal of the scheduler that made it, for the share of the slot that it was made for."""

    scheduler: SubbandScheduler
    proposal: Proposal
    share: float
    depth: int  # 0 for a part that is no phase

    @property
    def plan_rates(self) -> Floats:
        """(K, S) bit/s, if each plan had the whole slot."""
        return self.proposal.plans.rates[: self.proposal.plan_count]

    @property
    def plan_shares(self) -> Floats:
        """(K,) of the slot."""
        return self.proposal.plans.shares[: self.proposal.plan_count] * self.share


def subtree_levels(trees: Trees, tree: TreeFlows, flows: Floats) -> Floats:
    """(S, 1 + levels) for each link, up to these `flows` (S,) of its SAPs. See `stack_levels`."""
    enough = trees.largest_subtree * (tree.request.level_rates.shape[1] - 1)
    stacked = np.zeros((len(flows), 1 + enough))
    return stacked[:, : 1 + stack_levels(tree.bare, flows, stacked)]


class Phases:
    """Has a scheduler for each depth, from 1."""

    def __init__(self, trees: Trees, schedulers: list[SubbandScheduler], headroom: float) -> None:
        """Links request `headroom` times what the other hops carry, so that the shares can move."""
        self.trees = trees
        self.schedulers = schedulers
        self.headroom = headroom
        self.at_depth = [trees.hops == depth for depth in range(1, trees.depth + 1)]
        self.is_lone = self.at_depth[0] & ~trees.is_relay

    def _of_levels(
        self, table: RateTable, levels: Floats, granted: Floats, share: float
    ) -> LevelRequest:
        """What a phase with this share must carry of the levels, beyond the rates `granted`."""
        lacking = np.empty(levels.shape)
        values = np.empty(levels.shape)
        lacking_levels(levels, granted, share, lacking, values)
        return LevelRequest(table, lacking, values)

    def fill(self, tree: TreeFlows, table: RateTable, layout: Layout, shares: Floats) -> list[Part]:
        """`shares` (depth,) are the phases' parts of the slot. One of 0 is left out."""
        trees = self.trees
        has_levels = len(tree.request.level_rates) > 0
        flows = tree.limits * (shares[trees.hops - 1] > 0)
        granted = np.zeros(len(flows))
        parts = []
        for depth in range(trees.depth, 0, -1):
            share = float(shares[depth - 1])
            if not share:
                continue
            # Of the slot, each link is asked to carry its demand in this part; 0 if not now.
            spans = self.at_depth[depth - 1] * (share / self.headroom if depth > 1 else share)
            if layout is Layout.HUBS_SEND and depth > 1:
                spans = spans + self.is_lone * float(shares[:depth].sum())
            request: DivisibleRequest
            if has_levels and (depth == 1 or self.headroom == 1):
                levels = subtree_levels(trees, tree, flows)
                scale = np.divide(share, spans, out=np.zeros(len(flows)), where=spans > 0)
                request = self._of_levels(table, levels * scale[:, None], granted * scale, share)
            else:
                lacking = np.maximum(trees.sum_over_subtrees(flows) - granted, 0.0)
                rates = np.divide(lacking, spans, out=np.zeros(len(flows)), where=spans > 0)
                request = ElasticRequest(table, rates)
            scheduler = self.schedulers[depth - 1]
            proposal = scheduler.propose(request)
            parts.append(Part(scheduler, proposal, share, depth))
            granted = granted + proposal.granted * share
            if depth > 1:
                room = np.where(self.at_depth[depth - 1], granted * self.headroom, np.inf)
                cut_flows(tree.bare, room, flows)
        return parts
