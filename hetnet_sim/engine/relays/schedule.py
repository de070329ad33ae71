"""A slot's schedule with relays: plans of links that send together, their shares, and the flows."""

from dataclasses import dataclass, replace

import numpy as np

from hetnet_sim.engine.mac.requests import DivisibleRequest
from hetnet_sim.engine.mac.subbands import Proposal
from hetnet_sim.engine.relays.phases import Part
from hetnet_sim.kernels.relays.flows import (
    TreeFlows,
    allot_flows,
    best_shares,
    best_whole_levels,
)
from hetnet_sim.kernels.scheduler.plans import SubbandPlans
from hetnet_sim.kernels.scheduler.requests import WHOLE
from hetnet_sim.units import Floats

NEGLIGIBLE = 1.001  # the gain for which phases are not shared out again


@dataclass(slots=True)
class Relaxation:
    """The best use of some plans, if any rate would do. See `best_shares`."""

    utility: float
    shares: Floats  # (K,)
    prices: Floats  # (S + 1,)


@dataclass(slots=True)
class TreeSchedule:
    """What the trees could carry in one slot. It stands in for a `Proposal` to the SAPs."""

    request: DivisibleRequest  # of the SAPs for themselves
    tree: TreeFlows
    parts: list[Part]
    plan_rates: Floats  # (K, S) of all the parts' plans
    shares: Floats  # (K,)
    rates: Floats  # (S,) the flow that ends at each SAP
    utility: float  # their weighted sum
    keeps_shares: bool  # that the parts were proposed for
    snr: Floats  # (S,) of each link, with its sender's array to itself
    relaxed: Relaxation | None = None  # of its plans, once that has been needed

    @classmethod
    def as_proposed(
        cls, request: DivisibleRequest, tree: TreeFlows, snr: Floats, parts: list[Part]
    ) -> "TreeSchedule":
        plan_rates = np.concatenate([part.plan_rates for part in parts])
        shares = np.concatenate([part.plan_shares for part in parts])
        flows = np.empty(len(tree.limits))
        utility = allot_flows(tree.bare, plan_rates, shares, flows)
        return cls(request, tree, parts, plan_rates, shares, flows, utility, True, snr)

    @property
    def carried_bps(self) -> float:
        return float(self.rates.sum())

    @property
    def shortfall_bps(self) -> float:
        return float((self.request.rates - self.rates).sum())

    @property
    def is_met(self) -> bool:
        """Whether every SAP gets all that its path could carry."""
        return not np.count_nonzero(self.rates < self.tree.limits * WHOLE)

    def with_part(self, part: Part) -> "TreeSchedule":
        """With more plans, which have no time yet."""
        plan_rates = np.concatenate([self.plan_rates, part.plan_rates])
        shares = np.zeros(len(plan_rates))
        shares[: len(self.shares)] = self.shares
        return TreeSchedule(
            self.request, self.tree, [*self.parts, part], plan_rates, shares,
            self.rates, self.utility, self.keeps_shares, self.snr,
        )  # fmt: skip

    def relaxation(self) -> Relaxation:
        if self.relaxed is None:
            shares = np.empty(len(self.shares))
            prices = np.empty(len(self.rates) + 1)
            utility = best_shares(self.tree.bare, self.plan_rates, shares, prices)
            self.relaxed = Relaxation(utility, shares, prices)
        return self.relaxed

    def shared_out(self) -> "TreeSchedule":
        """With the best shares for its plans."""
        relaxation = self.relaxation()
        if relaxation.utility <= self.utility:
            return self
        shares = relaxation.shares.copy()
        flows = np.empty(len(self.rates))
        has_levels = len(self.tree.request.level_rates) > 0
        allot = best_whole_levels if has_levels else allot_flows
        utility = allot(self.tree.bare, self.plan_rates, shares, flows)
        better = replace(self, shares=shares, rates=flows, utility=utility, keeps_shares=False)
        return better if utility > NEGLIGIBLE * self.utility or better.is_met else self

    def phase_shares(self, depth: int) -> Floats:
        """(depth,) the time that the relaxation gives to the plans of each phase."""
        depths = np.repeat([part.depth for part in self.parts], self._plan_counts())
        return np.bincount(depths, self.relaxation().shares, depth + 1)[1:].astype(float)

    def _plan_counts(self) -> list[int]:
        return [part.proposal.plan_count for part in self.parts]

    def as_proposal(self, link_request: DivisibleRequest, link_rates: Floats) -> Proposal:
        """One proposal to the links, whose sub-bands are the plans that have any time."""
        used = np.flatnonzero(self.shares > 0) if self.shares.any() else np.zeros(1, np.int64)
        places = [(part, row) for part in self.parts for row in range(part.proposal.plan_count)]
        rows = [places[plan] for plan in used.tolist()]
        plans = SubbandPlans._make(
            np.array([part.proposal.plans[field][row] for part, row in rows])
            for field in range(len(SubbandPlans._fields))
        )
        plans.shares[:] = self.shares[used] if self.shares.any() else 1.0
        return replace(
            self.parts[0].proposal,
            request=link_request,
            plans=plans,
            plan_count=len(used),
            granted=plans.shares @ plans.rates,
            rates=link_rates,
        )
