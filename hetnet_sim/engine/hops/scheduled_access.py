"""The access hop under `per-user` and `elastic` service, where each SAP schedules its users.

Before the backhaul is scheduled, each SAP says what it could pass on. It then shares out its grant.
"""

from collections.abc import Callable

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.engine.hops.access import AccessHop
from hetnet_sim.engine.hops.hop import HopContext
from hetnet_sim.engine.mac.requests import ElasticRequest, LevelRequest, RateRequest
from hetnet_sim.engine.mac.user_priorities import SchedulerState
from hetnet_sim.kernels.access.packing import pack_users
from hetnet_sim.kernels.access.sharing import Offer, grant_rates, offer_rates
from hetnet_sim.kernels.access.small_cells import SmallCells
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.units import Bools, Floats, Ints

LAST_IN_LINE = 1e-100  # a factor on a priority


class ScheduledAccess(AccessHop):
    state_fields = ("history",)
    slot_by_slot = True
    requests_every_slot = True

    def __init__(self, context: HopContext) -> None:
        super().__init__(context)
        self.history = SchedulerState(len(self.shares), self.service.window_slots)
        self.proportional_fair = self.service.sharing == "proportional-fair"
        self.granted_bps: Floats = np.zeros(len(self.shares))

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
        return self.granted_bps

    def standing_request(self, table: RateTable) -> RateRequest:
        """What a backhaul with this rate table should plan for."""
        raise NotImplementedError

    def slot_request(self, table: RateTable, backhaul_bps: Callable[[], Floats]) -> RateRequest:
        """What to request of it in this slot. `backhaul_bps` gives the most that a SAP can get."""
        raise NotImplementedError

    def share_grant(self, sap_rates: Floats) -> Bools:
        """Share out each SAP's rate (S,). Returns the users (U,) who get any."""
        raise NotImplementedError


class PerUserAccess(ScheduledAccess):
    """Each user gets its rate or nothing, and a SAP may serve only some of its users."""

    def __init__(self, context: HopContext) -> None:
        super().__init__(context)
        self.ranks: Ints = np.zeros(len(self.shares), np.int64)  # see `LevelRequest`
        self.level_rates: Floats = np.zeros((len(self.limits), 1))

    def standing_request(self, table: RateTable) -> RateRequest:
        """Each SAP's users in rising order of their rates."""
        rates = self.topology.of_live_saps(self.demand.standing)
        serving = self.topology.serving
        requesting = np.flatnonzero(rates)
        order = requesting[np.lexsort((rates[requesting], serving[requesting]))]
        first_of_sap = np.searchsorted(serving[order], serving[order])
        ranks = np.zeros_like(serving)
        ranks[order] = np.arange(len(order)) + 1 - first_of_sap
        return LevelRequest(table, serving, ranks, rates, len(self.limits))

    def _priorities(self, cells: SmallCells) -> Floats:
        if not self.proportional_fair:
            return self.history.waited_slots
        own_gains = cells.gains[np.arange(len(cells.serving)), cells.serving]
        snr = own_gains * self.limits[cells.serving] / self.noise
        return np.log1p(snr) * self.history.fair_weights

    def slot_request(self, table: RateTable, backhaul_bps: Callable[[], Floats]) -> RateRequest:
        start = cpu_seconds()
        cells = self._small_cells()
        rates = self.topology.of_live_saps(self.demand.rates)
        # A user whom the backhaul could never carry goes last, so that it holds nobody up.
        too_heavy = rates > backhaul_bps()[cells.serving]
        priorities = self._priorities(cells) * np.where(too_heavy, LAST_IN_LINE, rates > 0)
        self.ranks = pack_users(cells, rates, priorities)
        request = LevelRequest(table, cells.serving, self.ranks, rates, len(self.limits))
        self.level_rates = request.level_rates
        self.scheduling_s = cpu_seconds() - start
        return request

    def share_grant(self, sap_rates: Floats) -> Bools:
        serving = self.topology.serving
        rates = self.demand.rates
        granted = (self.ranks > 0) & (self.level_rates[serving, self.ranks] <= sap_rates[serving])
        self.shares, targets = self._split_band(rates * granted)
        self.targets = np.where(granted, targets, self.table.sinr_for(rates))
        self.granted_bps = self.demand.sendable * granted
        # Being first in line is a turn, so that a large demand cannot block its SAP for ever.
        self.history.wasted_turn_bps = rates * ((self.ranks == 1) & ~granted)
        return granted


class ElasticAccess(ScheduledAccess):
    """Any rate will do. A SAP sends at full power in the part of its band that it needs."""

    def __init__(self, context: HopContext) -> None:
        super().__init__(context)
        self.requests_every_slot = self.proportional_fair  # equal time needs no history
        self.weights: Floats = np.empty(0)  # empty for equal time
        self.offer = Offer(self.shares, self.shares, self.shares)

    def standing_request(self, table: RateTable) -> RateRequest:
        rates = self.topology.of_live_saps(self.demand.standing)
        return ElasticRequest(table, self.topology.sum_by_sap(rates))

    def slot_request(self, table: RateTable, backhaul_bps: Callable[[], Floats]) -> RateRequest:
        start = cpu_seconds()
        wanted = self.topology.of_live_saps(self.demand.wanted)
        if self.proportional_fair:
            self.weights = self.history.fair_weights
        self.offer = offer_rates(self._small_cells(), wanted, self.weights)
        self.demand.note_room(self.offer.rates)
        self.scheduling_s = cpu_seconds() - start
        return ElasticRequest(table, self.topology.sum_by_sap(self.offer.rates))

    def share_grant(self, sap_rates: Floats) -> Bools:
        self.granted_bps, self.shares, self.targets = grant_rates(
            self._small_cells(), self.offer, self.demand.rates, self.weights, sap_rates
        )
        return self.granted_bps > 0

    def _powers(self) -> Floats:
        return self.shares * self.limits[self.topology.serving] * self.has_data
