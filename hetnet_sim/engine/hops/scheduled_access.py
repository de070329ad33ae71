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
from hetnet_sim.kernels.access.load_coupling import plan_elastic, room_at_loads
from hetnet_sim.kernels.access.packing import pack_each_sap, pack_users
from hetnet_sim.kernels.access.small_cells import SmallCells
from hetnet_sim.kernels.access.turns import TurnRequest, Turns, plan_turns
from hetnet_sim.kernels.rates.rate_table import BandSplit
from hetnet_sim.kernels.scheduler.requests import WHOLE
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.units import Floats, Ints

LAST_IN_LINE = 1e-100  # a factor on a priority
LOAD_MEMORY_SLOTS = 8
WORTH_TURNS = 1.05  # SAPs take turns only if they then carry this many times as much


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
        sites = self.world.channels.backhaul.sectors // self.world.scenario.network.sectors
        turns = self._turns(cells, sites, granted_bps)
        user_sites = sites[cells.serving]
        surplus = np.bincount(user_sites, turns.rates - WORTH_TURNS * plan.rates, sites.max() + 1)
        takes_turns = surplus[sites] > 0
        if not takes_turns.any():
            return plan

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
        if np.count_nonzero(WORTH_TURNS * plan.sap_rates < granted_bps):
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

    def _priorities(self, cells: SmallCells) -> Floats:
        own_gains = cells.gains[np.arange(len(cells.serving)), cells.serving]
        signal = own_gains * self.limits[cells.serving]
        if self.sharing == "proportional-fair":
            return np.log1p(signal / self.noise) * self.history.fair_weights
        # The users who suffer least from other SAPs need the least power, and so harm the fewest.
        interference = np.maximum(cells.gains @ self.limits - signal, 0.0)
        sinr = signal / (self.noise + interference)
        if self.sharing == "max-throughput":
            return sinr
        # A turn is an equal share of the band. A user who needs k of them waits k times as long.
        band_shares = self.rates / (self.table.hertz * np.log2(1 + np.maximum(sinr, 1e-12)))
        sharers = self.topology.sum_by_sap(np.sign(self.rates))[cells.serving]
        return self.history.waited_slots / np.maximum(band_shares * sharers, 1.0)

    def first_request(
        self, table: RateTable, backhaul_bps: Callable[[], Floats], is_only: bool
    ) -> DivisibleRequest:
        cells = self._small_cells()
        self.rates = self.topology.of_live_saps(self.demand.sendable)
        # A user whom the backhaul could never carry goes last, so that it holds nobody up.
        too_heavy = self.rates > backhaul_bps()[cells.serving]
        eligible = np.where(too_heavy, LAST_IN_LINE, self.rates > 0)
        self.priorities = self._priorities(cells) * eligible
        self.first_ranks = pack_each_sap(cells, self.rates, self.priorities.copy())
        return self._request_of(table, self.first_ranks, self.rates)

    def _turn_request(self, sites: Ints, granted_bps: Floats) -> TurnRequest:
        weights = self.history.fair_weights
        if self.sharing != "proportional-fair":
            weights = self.history.waited_slots  # which `max-throughput` leaves all equal
        return TurnRequest(sites, sites.max() + 1, self.rates, granted_bps, weights, False)

    def _plan_together(self, cells: SmallCells, granted_bps: Floats) -> AccessPlan:
        ranks = pack_users(cells, self.rates, self.priorities.copy(), granted_bps)
        rates = self.rates * (ranks > 0)
        shares, targets = self._split_band(rates)
        targets = np.where(ranks > 0, targets, self.table.sinr_for(self.demand.sendable))
        sap_rates = self.topology.sum_by_sap(rates)
        return AccessPlan(rates, sap_rates, shares, targets, rates, sap_rates)

    def second_request(self, table: RateTable, plan: AccessPlan) -> DivisibleRequest:
        """The users of the plan, and then all others who fit beside them."""
        priorities = self.priorities + self.priorities.max() * (plan.rates > 0)
        unlimited = np.full(len(self.limits), np.inf)
        ranks = pack_users(self._small_cells(), self.rates, priorities, unlimited)
        return self._request_of(table, ranks, self.rates)

    def adopt(self, plan: AccessPlan, granted_bps: Floats, requested_bps: Floats) -> None:
        super().adopt(plan, granted_bps, requested_bps)
        # The backhaul held a user back if it cut the SAP's request and left too little for it.
        serving = self.topology.serving
        was_cut = granted_bps < requested_bps * WHOLE
        spare_bps = granted_bps - plan.sap_rates
        held_back = (self.first_ranks > 0) & was_cut[serving] & (self.rates > spare_bps[serving])
        self.room_bps = np.where(held_back, self.rates, plan.rates)
        # Being first in line is a turn, so that a large demand cannot block its SAP for ever.
        not_granted = self.rates > granted_bps[serving]
        self.history.wasted_turn_bps = self.rates * ((self.first_ranks == 1) & not_granted)


class ElasticAccess(ScheduledAccess):
    """Any rate will do."""

    state_fields = (*ScheduledAccess.state_fields, "mean_loads")

    def __init__(self, context: HopContext) -> None:
        super().__init__(context)
        self.requests_every_slot = self.sharing == "proportional-fair"  # which needs a history
        self.no_loads = np.zeros(len(self.limits))
        self.mean_loads: Floats = self.no_loads
        self.wanted: Floats = self.planned_bps  # (U,) in the present slot
        # See `share_out`: none for equal time, and equal ones for the most throughput.
        self.weights: Floats = np.ones(0 if self.sharing == "round-robin" else len(self.shares))

    def request(self) -> None:
        super().request()
        self.weights = self.history.fair_weights

    def standing_request(self, table: RateTable) -> DivisibleRequest:
        rates = self.topology.of_live_saps(self.demand.standing)
        return ElasticRequest(table, self.topology.sum_by_sap(rates))

    def _request_at(self, table: RateTable, loads: Floats) -> ElasticRequest:
        room = room_at_loads(self._small_cells(), self.wanted, self.weights, loads)
        return ElasticRequest(table, self.topology.sum_by_sap(room))

    def first_request(
        self, table: RateTable, backhaul_bps: Callable[[], Floats], is_only: bool
    ) -> DivisibleRequest:
        """An only request is made at the running mean of the loads."""
        self.wanted = self.topology.of_live_saps(self.demand.wanted)
        return self._request_at(table, self.mean_loads if is_only else self.no_loads)

    def _turn_request(self, sites: Ints, granted_bps: Floats) -> TurnRequest:
        return TurnRequest(sites, sites.max() + 1, self.wanted, granted_bps, self.weights, True)

    def _room_in_turns(self, cells: SmallCells, sites: Ints, rates: Floats) -> Floats:
        unlimited = np.full(len(sites), np.inf)
        return np.maximum(self._turns(cells, sites, unlimited).rates, rates)

    def _plan_together(self, cells: SmallCells, granted_bps: Floats) -> AccessPlan:
        plan = plan_elastic(cells, self.wanted, self.weights, granted_bps)
        # The users of a failed SAP want nothing of it, and yet the traces must show their demand.
        targets = np.where(self.wanted < self.demand.wanted, 1.0, plan.targets)
        sap_rates = self.topology.sum_by_sap(plan.rates)
        return AccessPlan(plan.rates, sap_rates, plan.shares, targets, plan.room, plan.loads)

    def second_request(self, table: RateTable, plan: AccessPlan) -> DivisibleRequest:
        return ElasticRequest(table, self.topology.sum_by_sap(plan.room))

    def adopt(self, plan: AccessPlan, granted_bps: Floats, requested_bps: Floats) -> None:
        super().adopt(plan, granted_bps, requested_bps)
        self.demand.note_room(plan.room)
        self.mean_loads = self.mean_loads + (plan.loads - self.mean_loads) / LOAD_MEMORY_SLOTS
