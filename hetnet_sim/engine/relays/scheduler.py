"""The scheduler of the hubs and their relays together.

It has the methods of a `SubbandScheduler`, but its requests and grants are the rates that end at
each SAP. The channel is flat, so a part of the slot is scheduled as a sub-band.

1. The policy fills one phase for each depth; see `phases.py`. If that meets the demand, it is sent.
2. Else a linear programme shares the slot among the phases' plans; see `kernels/relays/flows.py`.
3. Its dual prices show which other links should send together. The policy plans for those too, and
   the programme is solved again, for as long as that helps. This is column generation.

With a fixed `relay.time_share`, there is only the first step.
"""

from dataclasses import replace

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.engine.hops.array_hop import scheduler_for
from hetnet_sim.engine.mac.adaptive_scheduler import AdaptiveScheduler
from hetnet_sim.engine.mac.cut_search import Pause
from hetnet_sim.engine.mac.policy_driver import PolicyDriver
from hetnet_sim.engine.mac.requests import DivisibleRequest, ElasticRequest, LevelRequest, constant
from hetnet_sim.engine.mac.static_scheduler import StaticScheduler
from hetnet_sim.engine.mac.subband_scheduler import SubbandScheduler
from hetnet_sim.engine.network.carriers import Reception, SubbandTransmission
from hetnet_sim.engine.relays.channel import TreeChannelState
from hetnet_sim.engine.relays.link_search import LinkSearch
from hetnet_sim.engine.relays.phases import Layout, Phases, subtree_levels
from hetnet_sim.engine.relays.schedule import TreeSchedule
from hetnet_sim.engine.relays.shares import CheckedShares, FollowedShares
from hetnet_sim.kernels.relays.flows import TreeFlows, limit_flows
from hetnet_sim.policies.per_slot_rates import FLOOR_BPS, FairRates
from hetnet_sim.scenario.relays import fixed_shares
from hetnet_sim.units import Bools, Floats

HEADROOM = 1.5  # see `Phases`
BETTER_LAYOUT = 1.005
FAR_BETTER_LAYOUT = 1.05  # after such a gain, the layouts are tried in every slot again


class TreeScheduler:
    """For one set of trees. Arrays are (S,)."""

    state_fields = ("schedulers", "link_search", "shares", "layout", "layout_pause", "averages")

    def __init__(self, driver: PolicyDriver, channel: TreeChannelState) -> None:
        self.driver = driver
        self.hop = driver.hop
        self.channel = channel
        self.trees = channel.trees
        scenario = driver.admission.scenario
        depth = self.trees.depth

        first = scheduler_for(driver, scenario.service)
        assert isinstance(first, SubbandScheduler)
        self.may_propose_twice = first.may_propose_twice
        self.schedulers = [first]
        if isinstance(first, AdaptiveScheduler):  # each remembers how to cut its own phase
            self.schedulers += [
                AdaptiveScheduler(driver, first.fixed_count) for _ in range(1, depth)
            ]

        fixed = fixed_shares(scenario, depth)
        self.is_automatic = not fixed
        self.first_shares: Floats = np.array(fixed or [1 / depth] * depth)
        is_free = self.is_automatic and self.may_propose_twice
        by_depth = self.schedulers * (depth // len(self.schedulers))
        self.phases = Phases(self.trees, by_depth, HEADROOM if self.is_automatic else 1.0)
        self.link_search = None
        if is_free and first.fixed_count != 1:
            self.link_search = LinkSearch(first, channel)

        self.layouts = [Layout.HUBS_WAIT]
        if self.may_propose_twice and self.phases.is_lone.any():
            self.layouts.append(Layout.HUBS_SEND)
        if is_free:
            self.layouts.append(Layout.HUBS_ALONE)
        self.layout = 0  # the place in `layouts` of the last slot's best
        self.layout_pause = Pause()
        # For each layout. A policy that decides once a slot has no second chance at poor shares.
        kind = FollowedShares if self.may_propose_twice else CheckedShares
        self.shares = [kind(self.first_shares) for _ in self.layouts]
        self.averages: Floats = np.zeros(channel.receivers)  # of each SAP's own bit/s, for `fair`
        self.cpu_s = 0.0

    # What the SAPs request

    def standing_request(self, request: DivisibleRequest, has_turn: Bools) -> DivisibleRequest:
        """What a cached policy should plan for on the links, given the SAPs' standing request.

        Powers that are fixed in advance are not spent on the relayed SAPs without `has_turn`.
        """
        trees = self.trees
        flows = request.rates
        if self.is_automatic and isinstance(self.schedulers[0], StaticScheduler):
            flows = flows * (has_turn | (trees.hops == 1))
        spans = self.first_shares[trees.hops - 1]
        if Layout.HUBS_SEND in self.layouts:
            spans = np.where(self.phases.is_lone, 1.0, spans)
        if not isinstance(request, LevelRequest):
            return ElasticRequest(request.table, trees.sum_over_subtrees(flows) / spans)
        tree = self._tree_flows(request, self.channel.model.gains)  # any SNRs in the right order
        levels = subtree_levels(trees, tree, flows)
        return LevelRequest(request.table, levels / spans[:, None])

    def replan(self, causes: list[str]) -> None:
        self.schedulers[0].replan(causes)

    def single_link_bps(self) -> Floats:
        """What the weakest link of each path would carry in this slot on its own."""
        return self.trees.least_on_paths(self.schedulers[0].single_link_bps())

    def note_delivered(self, delivered_bps: Floats) -> None:
        """Be told, once a slot, what each SAP's own users got in the slot before."""
        if isinstance(policy := self.driver.policy, FairRates):
            self.averages = self.averages + (delivered_bps - self.averages) / policy.window

    def rate_weights(self) -> Floats:
        """Of the sum of the flows that the policy maximises."""
        if isinstance(self.driver.policy, FairRates):
            return FLOOR_BPS / np.maximum(self.averages, FLOOR_BPS)
        return constant(len(self.averages), 1.0)

    def _tree_flows(self, request: DivisibleRequest, snr: Floats) -> TreeFlows:
        link_bps = request.table.rates_at(snr)
        weights = self.rate_weights()
        order = np.lexsort((-link_bps, self.trees.hops, -weights))
        limits = np.empty(len(snr))
        tree = TreeFlows(self.trees.parents, request.arrays, limits, weights, order, link_bps)
        limit_flows(tree.bare)
        return tree

    # Proposing

    def _phase_shares(self, place: int, tree: TreeFlows) -> Floats:
        """(depth,) for a layout. Automatic shares give no time to depths beyond all demand."""
        shares = self.shares[place].present
        if not self.is_automatic:
            return shares
        deepest = self.trees.hops[tree.limits > 0].max(initial=1)
        shares = shares.copy()
        shares[1 if self.layouts[place] is Layout.HUBS_ALONE else deepest :] = 0.0
        return shares / shares.sum()

    def _in_layout(
        self, place: int, request: DivisibleRequest, tree: TreeFlows, snr: Floats
    ) -> TreeSchedule:
        """The schedule in one of the `layouts`."""
        shares = self._phase_shares(place, tree)
        parts = self.phases.fill(tree, request.table, self.layouts[place], shares)
        schedule = TreeSchedule.as_proposed(request, tree, snr, parts)
        if not self.is_automatic:
            return schedule
        best_shares = None
        if not schedule.is_met:
            best_shares = schedule.phase_shares(len(shares)) if len(parts) > 1 else None
            schedule = schedule.shared_out()
        self.shares[place].learn(best_shares, schedule.utility)
        return schedule

    def _should_try_layouts(self, schedule: TreeSchedule) -> bool:
        """Now and then while demand is unmet, and at once if only relayed SAPs lack anything."""
        is_short = schedule.rates < schedule.tree.limits
        if (
            self.layouts[self.layout] is Layout.HUBS_ALONE
            and not (is_short & self.phases.at_depth[0]).any()
        ):
            return True
        return self.layout_pause.is_over()

    def _in_best_layout(self, request: DivisibleRequest, snr: Floats) -> TreeSchedule:
        tree = self._tree_flows(request, snr)
        usual = self.layout
        first = best = self._in_layout(usual, request, tree, snr)
        if best.is_met or not self._should_try_layouts(best):
            return best
        for place in range(len(self.layouts)):
            if place != usual and not best.is_met:
                other = self._in_layout(place, request, tree, snr)
                if other.is_met or other.utility > BETTER_LAYOUT * best.utility:
                    best = other
                    self.layout = place
        self.layout_pause.restart(keep_trying=best.utility > FAR_BETTER_LAYOUT * first.utility)
        return best

    def propose(self, request: DivisibleRequest) -> TreeSchedule:
        """The flows that this slot could grant, after the first two steps."""
        start = cpu_seconds()
        channels = self.channel.estimate[0]
        snr = np.einsum("ij,ij->i", channels.view(float), channels.view(float))
        snr *= self.hop.budget / self.hop.noise
        schedule = self._in_best_layout(request, snr)
        self.cpu_s += cpu_seconds() - start
        return schedule

    def improved(self, schedule: TreeSchedule) -> TreeSchedule:
        """After the third step, or else the schedule itself."""
        start = cpu_seconds()
        better = self.link_search.improved(schedule) if self.link_search else schedule
        self.cpu_s += cpu_seconds() - start
        return better

    # Sending

    def economise(self, schedule: TreeSchedule, rates: Floats) -> TreeSchedule:
        """A schedule that carries these flows, of the given one's, with no more power."""
        if not (schedule.keeps_shares and self.may_propose_twice):
            return schedule
        granted = schedule.shares @ schedule.plan_rates
        carried = self.trees.sum_over_subtrees(rates)
        used = np.divide(carried, granted, out=np.zeros(len(rates)), where=granted > 0)
        parts = [
            part._replace(
                proposal=part.scheduler.economise(part.proposal, part.proposal.granted * used)
            )
            for part in schedule.parts
            if part.depth
        ]
        return replace(
            schedule,
            parts=parts,
            plan_rates=np.concatenate([part.plan_rates for part in parts]),
            shares=np.concatenate([part.plan_shares for part in parts]),
        )

    def transmit(self, schedule: TreeSchedule, rates: Floats) -> SubbandTransmission:
        """Send these flows, which are at most the schedule's. Each link carries its subtree's."""
        of_links = self.trees.sum_over_subtrees
        link_request = ElasticRequest(self.hop.table, of_links(schedule.request.rates))
        proposal = schedule.as_proposal(link_request, of_links(schedule.rates))
        sent = self.schedulers[0].transmit(proposal, of_links(rates))
        cpu_s = [self.cpu_s]
        self.cpu_s = 0.0
        return sent._replace(cpu_s=cpu_s)

    def feedback(self, sent: SubbandTransmission, received: Reception) -> None:
        self.schedulers[0].feedback(sent, received)
