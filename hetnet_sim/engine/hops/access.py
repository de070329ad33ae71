"""The hop from the SAPs to their users, and the paper's form of it."""

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.engine.core.records import HopOutcome
from hetnet_sim.engine.hops.hop import Hop, HopContext
from hetnet_sim.engine.hops.macro import Fallback
from hetnet_sim.engine.network.carriers import AccessTransmission, Reception, heard_gains
from hetnet_sim.kernels.access.bulk_removal import FEW_USERS, remove_in_bulk
from hetnet_sim.kernels.access.user_admission import admit_access
from hetnet_sim.kernels.arrays import masked
from hetnet_sim.kernels.rates.rate_table import BandSplit, split_band
from hetnet_sim.policies.base import SolveReport
from hetnet_sim.units import Bools, Floats, Ints, dbm_to_watts


class AccessHop(Hop):
    """Each SAP splits its band among its users. All SAPs send at once, under their power limits.

    A subclass sets each user's `shares` and `targets` before the hop is scheduled.
    """

    def __init__(self, context: HopContext) -> None:
        scenario = context.world.scenario
        super().__init__(context, scenario.access)
        users = len(self.world.users)
        self.noises = np.full(users, self.noise)
        self.limits = np.full(len(self.world.saps), dbm_to_watts(self.world.sap_power_dbm))
        self.shares: Floats = np.zeros(users)  # of the SAP's band
        self.targets: Floats = np.zeros(users)
        self.turn_groups: Ints | None = None  # see `AccessTransmission`
        self.scheduling_s = 0.0  # spent before `schedule`, on this slot's request
        self.room_bps: Floats | None = None  # see `HopOutcome`
        self.fallback: Fallback | None = None
        # (T, U) whose data has reached its SAP. The backhaul sets it in each stretch.
        self.has_data: Bools = np.zeros((0, users), bool)

        in_bulk = scenario.access.bulk_removal
        if in_bulk == "auto":
            in_bulk = len(self.world.layout.sites) > 1
        self.removes_in_bulk = in_bulk and users > FEW_USERS

    def _split_band(self, rates: Floats) -> BandSplit:
        """Shares in proportion to the rates (U,), so that a SAP's users have one SINR target."""
        table = self.table
        return split_band(table.curve, table.hertz, self.topology.serving, rates, len(self.limits))

    def _sent_rates(self) -> Floats:
        """(U,) what gets through to a user who is served."""
        raise NotImplementedError

    def _powers(self) -> Floats:
        """(T, U) by the paper's user admission: the least powers, or 0 for a rejected user."""
        serving = self.topology.serving
        gains = heard_gains(self.world.channels.access_gains, serving, self.turn_groups)
        targets = self.targets * self.has_data.astype(float)
        if self.removes_in_bulk:
            remove_in_bulk(gains, serving, self.shares, targets, self.noises, self.limits)
        admission = admit_access(gains, serving, self.shares, targets, self.noises, self.limits)
        for step, converged in enumerate(admission.converged.tolist()):
            if not converged:
                solve = SolveReport(int(admission.iterations[step]), converged=False)
                self.log(int(self.clock.now) + step, "slot", solve)
        return admission.powers

    def schedule(self) -> AccessTransmission:
        start = cpu_seconds()
        powers = self._powers()
        slots = len(powers)
        cpu_s = [(cpu_seconds() - start + self.scheduling_s) / slots] * slots
        return AccessTransmission(
            self._sent_rates(),
            self.targets,
            self.shares,
            powers.astype(bool),
            powers,
            self.limits,
            cpu_s,
            self.turn_groups,
        )

    def feedback(self, sent: AccessTransmission, received: Reception) -> None:
        powers = received.powers
        if self.time_share < 1:
            powers = powers * self.time_share
        self.outcome = HopOutcome(
            sent.targets,
            self.world.channels.access.gains_from(self.topology.serving),
            sent.rates,
            sent.admitted,
            powers,
            received.sinr,
            received.snr,
            received.served,
            sent.cpu_s,
            room=self.room_bps,
        )
        self.delivered_bps = masked(sent.rates, received.served[-1])
        if self.fallback:
            self.fallback.take_over(self.delivered_bps)


class WholeSapAccess(AccessHop):
    """As in the paper: each user gets its rate or nothing."""

    def set_targets(self) -> None:
        self.shares, self.targets = self._split_band(self.demand.rates)

    def _sent_rates(self) -> Floats:
        return self.demand.sendable
