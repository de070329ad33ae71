"""The access hop where the macro stations leave a share of their carrier blank.

The SAPs fill the blank subframes first, since there they neither suffer nor cause interference
between the tiers. `noises` and `limits`, which `one_carrier.py` sets, hold for the other subframes.
"""

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.engine.hops.hop import HopContext, still_lacking
from hetnet_sim.engine.hops.scheduled_access import (
    AccessPlan,
    ElasticAccess,
    PerUserAccess,
    ScheduledAccess,
)
from hetnet_sim.engine.mac.requests import DivisibleRequest, ElasticRequest
from hetnet_sim.engine.network.carriers import AccessTransmission
from hetnet_sim.engine.network.user_carrier import BlankedTransmission, over_subframes
from hetnet_sim.kernels.access.load_coupling import ElasticPlan, plan_elastic, room_at_loads
from hetnet_sim.kernels.access.packing import pack_users
from hetnet_sim.kernels.access.small_cells import SmallCells
from hetnet_sim.kernels.access.user_admission import admit_access
from hetnet_sim.kernels.rates.rate_table import BandSplit, split_band
from hetnet_sim.kernels.scheduler.requests import WHOLE
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.units import Floats


class BlankSubframes(ScheduledAccess):
    """A plan's `shares` and `targets` are for the subframes beside the macro stations."""

    def __init__(self, context: HopContext) -> None:
        super().__init__(context)
        self.blank_share = context.world.scenario.macro.blank_share
        self.thermal_noises = self.noises
        self.full_limits = self.limits
        self.blank = BandSplit(self.shares, self.targets)

    def _blank_cells(self) -> SmallCells:
        hertz = self.table.hertz * self.blank_share
        return self._small_cells()._replace(
            noise=self.thermal_noises, limits=self.full_limits, hertz=hertz
        )

    def _cells_beside_macro(self) -> SmallCells:
        return self._small_cells()._replace(hertz=self.table.hertz * (1 - self.blank_share))

    def _grants_left(self, granted_bps: Floats, blank: ElasticPlan) -> Floats:
        return still_lacking(granted_bps, self.topology.sum_by_sap(blank.rates))

    def adopt(self, plan: AccessPlan, granted_bps: Floats, requested_bps: Floats) -> None:
        super().adopt(plan, granted_bps, requested_bps)
        assert plan.blank is not None
        self.blank = plan.blank

    def _at_least_powers(self, split: BandSplit, noises: Floats) -> AccessTransmission:
        gains = self.world.channels.access_gains
        targets = split.targets * self.has_data
        powers = admit_access(
            gains, self.topology.serving, split.shares, targets, noises, self.limits
        ).powers
        return AccessTransmission(
            self.planned_bps, split.targets, split.shares, powers > 0, powers, self.limits, []
        )

    def schedule(self) -> BlankedTransmission:  # type: ignore[override]
        start = cpu_seconds()
        blank = self._at_least_powers(self.blank, self.thermal_noises)
        rest = self._at_least_powers(BandSplit(self.shares, self.targets), self.noises)
        band_shares = [blank.shares, rest.shares]
        of_blocks = over_subframes(self.blank_share, [blank.targets, rest.targets], band_shares)
        return BlankedTransmission(
            self.planned_bps,
            np.where(self.planned_bps > 0, of_blocks, self.targets),
            blank.admitted | rest.admitted,
            [cpu_seconds() - start + self.scheduling_s],
            self.blank_share,
            blank,
            rest,
        )


class BlankedElasticAccess(BlankSubframes, ElasticAccess):  # type: ignore[misc]
    """The other subframes are for what the blank ones leave of each demand."""

    def _request_at(self, table: RateTable, loads: Floats) -> ElasticRequest:
        blank = room_at_loads(self._blank_cells(), self.wanted, self.weights, loads)
        lacking = still_lacking(self.wanted, blank)
        rest = room_at_loads(self._cells_beside_macro(), lacking, self.weights, loads)
        return ElasticRequest(table, self.topology.sum_by_sap(blank + rest))

    def plan(self, granted_bps: Floats) -> AccessPlan:
        blank = plan_elastic(self._blank_cells(), self.wanted, self.weights, granted_bps)
        rest = plan_elastic(
            self._cells_beside_macro(),
            still_lacking(self.wanted, blank.rates),
            self.weights,
            self._grants_left(granted_bps, blank),
        )
        rates = np.minimum(blank.rates + rest.rates, self.wanted)
        return AccessPlan(
            rates,
            self.topology.sum_by_sap(rates),
            rest.shares,
            np.where(self.wanted < self.demand.wanted, 1.0, rest.targets),  # of a failed SAP
            np.minimum(blank.room + rest.room, self.wanted),
            self.blank_share * blank.loads + (1 - self.blank_share) * rest.loads,
            BandSplit(blank.shares, blank.targets),
        )


class BlankedPerUserAccess(BlankSubframes, PerUserAccess):
    """A user's rate may begin in the blank subframes, and is sent only if the others finish it."""

    def _finishable(self, granted_bps: Floats) -> Floats:
        """The rates (U,) of the users who could get theirs with their SAP to themselves."""
        serving = self.topology.serving
        gains = self.world.channels.access_gains[0, np.arange(len(serving)), serving]
        blank = self.table.rates_at(gains * self.full_limits[serving] / self.thermal_noises)
        rest = self.table.rates_at(gains * self.limits[serving] / self.noises)
        alone_bps = self.blank_share * blank + (1 - self.blank_share) * rest
        return self.rates * (self.rates * WHOLE <= np.minimum(alone_bps, granted_bps[serving]))

    def plan(self, granted_bps: Floats) -> AccessPlan:
        wanted = self._finishable(granted_bps)
        blank = plan_elastic(self._blank_cells(), wanted, self.priorities, granted_bps)
        lacking = still_lacking(wanted, blank.rates)
        begun_first = (self.priorities + self.priorities.max() * (blank.rates > 0)) * (lacking > 0)
        cells = self._cells_beside_macro()
        ranks = pack_users(cells, lacking, begun_first, self._grants_left(granted_bps, blank))
        is_served = (ranks > 0) | ((lacking == 0) & (wanted > 0))
        rest = split_band(
            cells.curve, cells.hertz, cells.serving, lacking * is_served, len(self.limits)
        )
        rates = self.rates * is_served
        sap_rates = self.topology.sum_by_sap(rates)
        targets = np.where(is_served, rest.targets, self.table.sinr_for(self.demand.sendable))
        in_blank = BandSplit(blank.shares * is_served, blank.targets * is_served)
        return AccessPlan(rates, sap_rates, rest.shares, targets, rates, sap_rates, in_blank)

    def second_request(self, table: RateTable, plan: AccessPlan) -> DivisibleRequest:
        """The users who would be served with an unlimited backhaul; those of the plan first."""
        rates = self.plan(np.full(len(self.limits), np.inf)).rates
        priorities = self.priorities + self.priorities.max() * (plan.rates > 0)
        return self._request_in_order(table, rates, -priorities)
