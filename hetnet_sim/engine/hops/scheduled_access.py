"""The access hop under `per-user` and `elastic` service, where each SAP schedules its users.

What a SAP can pass on depends on the interference from the others, and so on what the backhaul
grants them. Each SAP therefore first requests what it could send if the others were silent. Its
users' rates are then planned on the grants, and it can request again at the load of that plan.

SAPs normally all send at once. Those of one hub site take turns instead where that carries more.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hetnet_sim.engine.hops.access import AccessHop
from hetnet_sim.engine.hops.hop import HopContext
from hetnet_sim.engine.mac.requests import DivisibleRequest, ElasticRequest, LevelRequest
from hetnet_sim.engine.mac.user_priorities import SchedulerState
from hetnet_sim.engine.network.carriers import AccessTransmission
from hetnet_sim.kernels.access.load_coupling import plan_elastic, sap_room
from hetnet_sim.kernels.access.packing import pack_users
from hetnet_sim.kernels.access.per_user import (
    SHARING_RULES,
    plan_whole_rates,
    rank_users,
    review_grants,
)
from hetnet_sim.kernels.access.small_cells import SmallCells, without_names
from hetnet_sim.kernels.access.turns import (
    TurnRequest,
    Turns,
    leaves_grants_unused,
    mark_turn_takers,
    plan_turns,
)
from hetnet_sim.kernels.arrays import follow_mean
from hetnet_sim.kernels.bare import bare
from hetnet_sim.kernels.rates.rate_table import BandSplit
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.units import Floats, Ints

LOAD_MEMORY_SLOTS = 8.0


class AccessPlan(NamedTuple):
    """What the SAPs would send, for one set of grants from the backhaul."""

    rates: Floats  # (U,) bit/s
    sap_rates: Floats  # (S,) their sums
    shares: Floats  # (U,) of the SAP's band
    targets: Floats  # (U,) SINRs
    room: Floats  # (U,) bit/s with an unlimited backhaul; elastic service only
    loads: Floats  # (S,) the shares of the band at full power; elastic service only
    blank: BandSplit | None = None  # of blank subframes, if there are any
    turn_groups: Ints | None = None  # see `AccessTransmission`


class ScheduledAccess(AccessHop):
    """The backhaul calls the methods below, in their order, before this hop is scheduled."""

    state_fields: tuple[str, ...] = ("history",)
    slot_by_slot = True

    def __init__(self, context: HopContext) -> None:
        super().__init__(context)
        self.history = SchedulerState(len(self.shares), self.service.window_slots)
        self.sharing = self.service.sharing
        self.planned_bps: Floats = np.zeros(len(self.shares))
        self.removes_in_bulk = False  # a plan always fits
        self.sectors_of_site = self.world.scenario.network.sectors
        self.site_count = self.world.channels.backhaul.sector_count // self.sectors_of_site

    def request(self) -> None:
        self.history.update(self.demand.delivered)

    def _small_cells(self) -> SmallCells:
        return SmallCells(
            self.world.channels.access_gains[0],
            self.topology.serving,
            self.noises,
            self.limits,
            self.table.curve,
            self.table.hertz,
        )

    def _sent_rates(self) -> Floats:
        return self.planned_bps

    def standing_request(self, table: RateTable) -> DivisibleRequest:
        """What a backhaul with this rate table should plan for."""
        raise NotImplementedError

    def first_request(
        self, table: RateTable, backhaul_bps: Callable[[], Floats], is_only: bool
    ) -> DivisibleRequest:
        """What to request of it in this slot.

        Args:
            backhaul_bps: gives the most (S,) that each SAP could get.
            is_only: whether there can be no second request.
        """
        raise NotImplementedError

    def _plan_together(self, cells: SmallCells, granted_bps: Floats) -> AccessPlan:
        """With all SAPs on the air at once."""
        raise NotImplementedError

    def _turn_request(self, sites: Ints, granted_bps: Floats) -> TurnRequest:
        raise NotImplementedError

    def _turns(self, cells: SmallCells, sites: Ints, granted_bps: Floats) -> Turns:
        turns = Turns._make(np.zeros((len(Turns._fields), len(cells.serving))))
        plan_turns(cells, self._turn_request(sites, granted_bps), turns)
        return turns

    def _room_in_turns(self, cells: SmallCells, sites: Ints, rates: Floats) -> Floats:
        """(U,) for `AccessPlan.room`, where turns give these `rates`."""
        return rates

    def _with_turns(self, cells: SmallCells, granted_bps: Floats, plan: AccessPlan) -> AccessPlan:
        """The plan, changed for the sites whose SAPs carry more by taking turns."""
        sites = self.world.channels.backhaul.sectors
        if self.sectors_of_site > 1:
            sites = sites // self.sectors_of_site
        request = bare(self._turn_request(sites, granted_bps))
        takes_turns = np.empty(len(sites), bool)
        if not mark_turn_takers(without_names(cells), request, plan.rates, takes_turns):
            return plan

        turns = self._turns(cells, sites, granted_bps)
        in_turn = takes_turns[cells.serving]
        watts = self.topology.sum_by_sap(turns.watts * in_turn)
        others = plan
        if not takes_turns.all():  # the other sites hear different powers now
            beside = cells._replace(noise=cells.noise + cells.gains @ watts)
            others = self._plan_together(beside, np.where(takes_turns, 0.0, granted_bps))
        rates = np.where(in_turn, turns.rates, others.rates)
        return AccessPlan(
            rates,
            self.topology.sum_by_sap(rates),
            np.where(in_turn, turns.shares, others.shares),
            np.where(in_turn & (rates > 0), turns.targets, others.targets),
            np.where(in_turn, self._room_in_turns(cells, sites, rates), others.room),
            np.where(takes_turns, watts / cells.limits, others.loads),
            turn_groups=np.where(takes_turns, len(sites) + sites, np.arange(len(sites))),
        )

    def plan(self, granted_bps: Floats) -> AccessPlan:
        """Schedule the users within each SAP's grant (S,), under the interference that results."""
        cells = self._small_cells()
        plan = self._plan_together(cells, granted_bps)
        if leaves_grants_unused(plan.sap_rates, granted_bps):
            return self._with_turns(cells, granted_bps, plan)
        return plan

    def second_request(self, table: RateTable, plan: AccessPlan) -> DivisibleRequest:
        """What each SAP could pass on under the interference of this plan."""
        raise NotImplementedError

    def adopt(self, plan: AccessPlan, granted_bps: Floats, requested_bps: Floats) -> None:
        """Send this plan when the hop is next scheduled. The last two (S,) are what led to it."""
        self.planned_bps = plan.rates
        self.shares = plan.shares
        self.targets = plan.targets
        self.room_bps = plan.room
        self.turn_groups = plan.turn_groups

    def settle(self, plan: AccessPlan, granted_bps: Floats, requested_bps: Floats) -> AccessPlan:
        """Adopt the plan, and return it as it will be sent."""
        self.adopt(plan, granted_bps, requested_bps)
        return plan


class PerUserAccess(ScheduledAccess):
    """Each user gets its rate or nothing, and a SAP may serve only some of its users."""

    def __init__(self, context: HopContext) -> None:
        super().__init__(context)
        self.requests_every_slot = self.sharing != "max-throughput"  # which needs no history
        # Of the present slot, each (U,):
        self.rates: Floats = self.planned_bps
        self.priorities: Floats = self.planned_bps
        self.first_ranks: Ints = np.zeros(len(self.shares), np.int64)  # see `LevelRequest`

    def _request_of(self, table: RateTable, ranks: Ints, rates: Floats) -> LevelRequest:
        return LevelRequest.of_users(table, self.topology.serving, ranks, rates, len(self.limits))

    def standing_request(self, table: RateTable) -> DivisibleRequest:
        """Each SAP's users in rising order of their rates."""
        rates = self.topology.of_live_saps(self.demand.standing)
        return self._request_in_order(table, rates, rates)

    def _request_in_order(self, table: RateTable, rates: Floats, keys: Floats) -> LevelRequest:
        """For the users with `rates` (U,), each SAP's in rising order of their `keys` (U,)."""
        serving = self.topology.serving
        requesting = np.flatnonzero(rates)
        order = requesting[np.lexsort((keys[requesting], serving[requesting]))]
        first_of_sap = np.searchsorted(serving[order], serving[order])
        ranks = np.zeros_like(serving)
        ranks[order] = np.arange(len(order)) + 1 - first_of_sap
        return self._request_of(table, ranks, rates)

    def _weights(self) -> Floats:
        """(U,) from the history, which `max-throughput` leaves all equal."""
        history = self.history
        return history.fair_weights if self.sharing == "proportional-fair" else history.waited_slots

    def first_request(
        self, table: RateTable, backhaul_bps: Callable[[], Floats], is_only: bool
    ) -> DivisibleRequest:
        self.rates = self.topology.of_live_saps(self.demand.sendable)
        self.priorities = np.empty(len(self.rates))
        self.first_ranks = np.empty(len(self.rates), np.int64)
        rank_users(
            without_names(self._small_cells()), self.noise, SHARING_RULES[self.sharing],
            self.rates, self._weights(), backhaul_bps(), self.priorities, self.first_ranks,
        )  # fmt: skip
        return self._request_of(table, self.first_ranks, self.rates)

    def _turn_request(self, sites: Ints, granted_bps: Floats) -> TurnRequest:
        return TurnRequest(sites, self.site_count, self.rates, granted_bps, self._weights(), False)

    def _plan_together(self, cells: SmallCells, granted_bps: Floats) -> AccessPlan:
        users = len(self.rates)
        rates = np.empty(users)
        sap_rates = np.zeros(len(granted_bps))
        shares = np.empty(users)
        targets = np.empty(users)
        plan_whole_rates(
            without_names(cells), self.rates, self.demand.sendable, self.priorities, granted_bps,
            rates, sap_rates, shares, targets,
        )  # fmt: skip
        return AccessPlan(rates, sap_rates, shares, targets, rates, sap_rates)

    def second_request(self, table: RateTable, plan: AccessPlan) -> DivisibleRequest:
        """The users of the plan, and then all others who fit beside them."""
        priorities = self.priorities + self.priorities.max() * (plan.rates > 0)
        unlimited = np.full(len(self.limits), np.inf)
        ranks = pack_users(self._small_cells(), self.rates, priorities, unlimited)
        return self._request_of(table, ranks, self.rates)

    def adopt(self, plan: AccessPlan, granted_bps: Floats, requested_bps: Floats) -> None:
        super().adopt(plan, granted_bps, requested_bps)
        self.room_bps = plan.rates.copy()
        review_grants(
            self.topology.serving, self.first_ranks, self.rates, requested_bps, granted_bps,
            plan.sap_rates, self.room_bps, self.history.wasted_turn_bps,
        )  # fmt: skip


class ElasticAccess(ScheduledAccess):
    """Any rate will do."""

    state_fields = (*ScheduledAccess.state_fields, "mean_loads")

    def __init__(self, context: HopContext) -> None:
        super().__init__(context)
        self.requests_every_slot = self.sharing == "proportional-fair"  # which needs a history
        self.no_loads = np.zeros(len(self.limits))
        self.mean_loads: Floats = np.zeros(len(self.limits))
        self.wanted: Floats = self.planned_bps  # (U,) in the present slot
        # See `share_out`: none for equal time, and equal ones for the most throughput.
        self.weights: Floats = np.ones(0 if self.sharing == "round-robin" else len(self.shares))

        # Slots in which no user wants anything are all alike.
        self.is_idle = False
        nothing = np.zeros(len(self.shares))
        no_loads = self.no_loads
        self.idle_plan = AccessPlan(nothing, no_loads, nothing, nothing, nothing, no_loads)
        powers = nothing[None]
        self.silence = AccessTransmission(
            nothing, nothing, nothing, powers > 0, powers, self.limits, [0.0], idle=True
        )

    def request(self) -> None:
        super().request()
        self.weights = self.history.fair_weights

    def standing_request(self, table: RateTable) -> DivisibleRequest:
        rates = self.topology.of_live_saps(self.demand.standing)
        return ElasticRequest(table, self.topology.sum_by_sap(rates))

    def _request_at(self, table: RateTable, loads: Floats) -> ElasticRequest:
        room = sap_room(self._small_cells(), self.wanted, self.weights, loads)
        return ElasticRequest(table, room)

    def first_request(
        self, table: RateTable, backhaul_bps: Callable[[], Floats], is_only: bool
    ) -> DivisibleRequest:
        """An only request is made at the running mean of the loads."""
        wanted = self.demand.wanted
        self.wanted = self.topology.of_live_saps(wanted)
        self.is_idle = not np.count_nonzero(wanted)
        if self.is_idle:
            return ElasticRequest(table, self.idle_plan.sap_rates)
        return self._request_at(table, self.mean_loads if is_only else self.no_loads)

    def _turn_request(self, sites: Ints, granted_bps: Floats) -> TurnRequest:
        return TurnRequest(sites, self.site_count, self.wanted, granted_bps, self.weights, True)

    def _room_in_turns(self, cells: SmallCells, sites: Ints, rates: Floats) -> Floats:
        unlimited = np.full(len(sites), np.inf)
        return np.maximum(self._turns(cells, sites, unlimited).rates, rates)

    def _plan_together(self, cells: SmallCells, granted_bps: Floats) -> AccessPlan:
        if self.is_idle:
            return self.idle_plan
        plan = plan_elastic(cells, self.wanted, self.weights, granted_bps)
        targets = plan.targets
        if self.wanted is not self.demand.wanted:
            # The users of a failed SAP want nothing of it, yet the traces must show their demand.
            targets = np.where(self.wanted < self.demand.wanted, 1.0, targets)
        return AccessPlan(plan.rates, plan.sap_rates, plan.shares, targets, plan.room, plan.loads)

    def second_request(self, table: RateTable, plan: AccessPlan) -> DivisibleRequest:
        return ElasticRequest(table, self.topology.sum_by_sap(plan.room))

    def adopt(self, plan: AccessPlan, granted_bps: Floats, requested_bps: Floats) -> None:
        super().adopt(plan, granted_bps, requested_bps)
        self.demand.note_room(plan.room)
        follow_mean(self.mean_loads, plan.loads, LOAD_MEMORY_SLOTS)

    def schedule(self) -> AccessTransmission:
        return self.silence if self.is_idle else super().schedule()
