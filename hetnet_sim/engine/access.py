"""The hop from the SAPs to their users, under each service model."""

from collections.abc import Callable

import numpy as np

from hetnet_sim.cpu_time import cpu_seconds
from hetnet_sim.engine.asks import Ask, ElasticAsk, LadderAsk
from hetnet_sim.engine.hops import Hop, Post
from hetnet_sim.engine.outcomes import HopOutcome
from hetnet_sim.engine.scoring import score_access
from hetnet_sim.kernels.access.bulk_removal import FEW_USERS, remove_in_bulk
from hetnet_sim.kernels.access.packing import pack_users
from hetnet_sim.kernels.access.sharing import Offer, grant_rates, offer_rates
from hetnet_sim.kernels.access.small_cells import SmallCells
from hetnet_sim.kernels.access.user_admission import admit_access
from hetnet_sim.kernels.rates.rate_table import split_band
from hetnet_sim.policies.base import SolveReport
from hetnet_sim.policies.per_slot import FLOOR_BPS
from hetnet_sim.radio.rates import RateTable
from hetnet_sim.scenario.schema import Link
from hetnet_sim.units import Bools, Floats, Ints, dbm_to_watts


class Access(Hop):
    """Users share a SAP's band in proportion to their rates, and get their rate or nothing."""

    def __init__(self, post: Post, link: Link) -> None:
        super().__init__(post, link)
        users = len(self.world.homes)
        self.noises = np.full(users, self.noise)
        self.limits = np.full(len(self.world.saps), dbm_to_watts(self.world.sap_power_dbm))
        self.shares: Floats = np.zeros(users)
        self.targets: Floats = self.shares
        self.scheduling_s, bulk = 0.0, self.world.scenario.access.bulk_removal
        self.in_bulk = users > FEW_USERS and (
            len(self.world.layout.sites) > 1 if bulk == "auto" else bulk
        )

    def _split(self, rates: Floats) -> tuple[Floats, Floats]:
        """Each user's share of the band, and its SINR target."""
        table = self.table
        return split_band(table.curve, table.hertz, self.world.serving, rates, len(self.limits))

    def aim(self) -> None:
        self.shares, self.targets = self._split(self.demand.rates)

    def _powers(self, first: int, reached: Bools) -> Floats:
        link = (self.world.media.access_gains, self.world.serving, self.shares)
        problem = (*link, self.targets * reached, self.noises, self.limits)
        if self.in_bulk:
            remove_in_bulk(*problem)
        powers, iterations, converged = admit_access(*problem)
        for step, done in enumerate(converged.tolist()):
            if not done:
                self.log(first + step, "slot", SolveReport(int(iterations[step]), converged=False))
        return powers

    def _rates(self) -> Floats:
        return self.demand.sendable

    def transmit(self, first: int, reached: Bools | None) -> tuple[HopOutcome, Bools]:
        assert reached is not None, "a SAP has only what a hop brings it"
        world, start = self.world, cpu_seconds()
        powers = self._powers(first, reached)
        cpu_s = [(cpu_seconds() - start + self.scheduling_s) / len(powers)] * len(powers)
        link, admitted = (world.media.access_gains, world.serving, self.shares), powers > 0
        _, sinr, served, snr = score_access(
            admitted, powers, *link, self.noises, self.limits, self.targets
        )
        gains = world.media.access.gains_from(world.serving)
        if self.time_share < 1:
            powers *= self.time_share
        sent = (self._rates(), admitted, powers, sinr, snr, served, cpu_s)
        return HopOutcome(self.targets, gains, *sent), served


class Turns:
    """What each SAP's scheduler remembers of its users."""

    state_fields = ("average", "waited", "passed")

    def __init__(self, users: int, window: int) -> None:
        self.window = window
        self.average: Floats = np.zeros(users)  # bit/s
        self.waited: Floats = np.ones(users)  # slots
        self.passed: Floats = np.zeros(users)  # bit/s that a user had its turn for, in vain

    @property
    def weights(self) -> Floats:
        return 1 / np.maximum(self.average, FLOOR_BPS)

    def follow(self, delivered: Floats) -> None:
        had = np.maximum(delivered, self.passed)
        self.average = self.average + (had - self.average) / self.window
        self.waited = np.where(had > 0, 1.0, self.waited + 1)


class Scheduled(Access):
    """Says what it could pass on before the backhaul is asked, and shares out what was granted."""

    state_fields = ("turns",)
    stepwise = prepares = True

    def __init__(self, post: Post, link: Link) -> None:
        super().__init__(post, link)
        self.turns = Turns(len(self.shares), self.service.window_slots)
        self.fair = self.service.sharing == "proportional-fair"
        self.granted: Floats = self.shares

    def aim(self) -> None:
        """Targets follow each slot's grant."""

    def prepare(self) -> None:
        self.turns.follow(self.demand.delivered)

    def _live(self, rates: Floats) -> Floats:
        return rates * self.world.alive[self.world.serving]

    def _cells(self) -> SmallCells:
        gains, table = self.world.media.access_gains[0], self.table
        return SmallCells(
            gains, self.world.serving, self.noises, self.limits, table.curve, table.hertz
        )

    def _rates(self) -> Floats:
        return self.granted

    def standing(self, table: RateTable) -> Ask:
        """What the backhaul, with this rate table, should plan for."""
        raise NotImplementedError

    def offer(self, table: RateTable, alone_bps: Callable[[], Floats]) -> Ask:
        """What to ask of it in this slot. `alone_bps` gives the most that each SAP could get."""
        raise NotImplementedError

    def grant(self, rates: Floats) -> Bools:
        """Share out each SAP's rate. Returns the users who get any."""
        raise NotImplementedError


class PerUser(Scheduled):
    def __init__(self, post: Post, link: Link) -> None:
        super().__init__(post, link)
        self.places: Ints = np.zeros(len(self.shares), np.int64)
        self.steps: Floats = np.zeros((len(self.limits), 1))

    def standing(self, table: RateTable) -> Ask:
        rates, serving = self._live(self.demand.standing), self.world.serving
        asking = np.flatnonzero(rates)
        order, places = asking[np.lexsort((rates[asking], serving[asking]))], np.zeros_like(serving)
        places[order] = np.arange(len(order)) + 1 - np.searchsorted(serving[order], serving[order])
        return LadderAsk(table, serving, places, rates, len(self.limits))

    def offer(self, table: RateTable, alone_bps: Callable[[], Floats]) -> Ask:
        start, cells, rates = cpu_seconds(), self._cells(), self._live(self.demand.rates)
        serving, priorities = cells.serving, self.turns.waited
        if self.fair:
            snr = cells.gains[np.arange(len(rates)), serving] * self.limits[serving] / self.noise
            priorities = np.log1p(snr) * self.turns.weights
        # A user whom the backhaul could never carry goes last, so that it holds nobody up.
        priorities = priorities * np.where(rates > alone_bps()[serving], 1e-100, rates > 0)
        self.places = pack_users(cells, rates, priorities)
        ask = LadderAsk(table, serving, self.places, rates, len(self.limits))
        self.steps, self.scheduling_s = ask.steps, cpu_seconds() - start
        return ask

    def grant(self, rates: Floats) -> Bools:
        serving, asked = self.world.serving, self.demand.rates
        users = (self.places > 0) & (self.steps[serving, self.places] <= rates[serving])
        self.shares, sinr = self._split(asked * users)
        self.targets = np.where(users, sinr, self.table.sinr_for(asked))
        self.granted = self.demand.sendable * users
        # Being first in line is a turn, so that a large demand cannot block its SAP for ever.
        self.turns.passed = asked * ((self.places == 1) & ~users)
        return users


class Elastic(Scheduled):
    """A SAP sends at full power in the part of its band that it needs."""

    def __init__(self, post: Post, link: Link) -> None:
        super().__init__(post, link)
        self.weights: Floats = np.empty(0)
        self.offered = Offer(self.shares, self.shares, self.shares)

    def prepare(self) -> None:
        if self.fair:  # equal time needs no memory
            super().prepare()

    def standing(self, table: RateTable) -> Ask:
        return ElasticAsk(table, self.world.by_sap(self._live(self.demand.standing)))

    def offer(self, table: RateTable, alone_bps: Callable[[], Floats]) -> Ask:
        start, wanted = cpu_seconds(), self._live(self.demand.wanted)
        if self.fair:
            self.weights = self.turns.weights
        self.offered = offer_rates(self._cells(), wanted, self.weights)
        self.demand.note_room(self.offered.rates)
        self.scheduling_s = cpu_seconds() - start
        return ElasticAsk(table, self.world.by_sap(self.offered.rates))

    def grant(self, rates: Floats) -> Bools:
        out = grant_rates(self._cells(), self.offered, self.demand.rates, self.weights, rates)
        self.granted, self.shares, self.targets = out
        return self.granted > 0

    def _powers(self, first: int, reached: Bools) -> Floats:
        return self.shares * self.limits[self.world.serving] * reached
