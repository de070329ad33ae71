"""Traffic sources: what each user offers, before the load factor."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hetnet_sim.kernels.slot.draws import poisson
from hetnet_sim.models import Moment
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.time_axis import TimeAxis, time_axis
from hetnet_sim.traffic.load_steps import LoadSteps
from hetnet_sim.units import Bools, Floats, Ints, from_db

if TYPE_CHECKING:
    from hetnet_sim.inputs.series.matching import Matches
    from hetnet_sim.inputs.series.reader import Series


class Setting(NamedTuple):
    scenario: Scenario
    homes: Ints  # each user's home SAP
    series: Series | None
    matches: Matches | None = None
    per_sap: Ints | None = None  # (U,) the users of each one's SAP, where a file gives them


class Source:
    """The base of all sources, and itself the constant one. They follow `Traffic` or `Arrivals`."""

    state_fields: tuple[str, ...] = ()

    def __init__(self, setting: Setting) -> None:
        self.traffic = setting.scenario.traffic
        self.users = len(setting.homes)
        self.axis = time_axis(setting.scenario)

    def next_change(self, slot: int) -> int | None:
        return None

    def demand(self, now: Moment) -> Floats:
        return np.full(self.users, self.traffic.rate_mbps * 1e6)

    def arrivals(self, now: Moment) -> Ints:
        """FTP model 3: files of one size reach each user as a Poisson process."""
        return poisson(now.rng, self.traffic.files_per_s * now.slot_s * now.load)


class FullBuffer(Source):
    def demand(self, now: Moment) -> Floats:
        return np.full(self.users, self.traffic.cap_mbps * 1e6)


class _Holding(Source):
    """Each user's rate holds for a random number of slots, until the real slot `due`."""

    state_fields = ("rates", "due")

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.rates: Floats = np.zeros(self.users)
        self.due: Ints = np.zeros(self.users, np.int64)

    def next_change(self, slot: int) -> int | None:
        return self.axis.slot_from(int(self.due[self.due.argmin()]))


class RandomTargets(_Holding):
    """The paper's demand: an SINR target uniform in dB, on the user's equal part of the band."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        sharing = setting.scenario.users.per_sap if setting.per_sap is None else setting.per_sap
        self.bands_hz = setting.scenario.access.bandwidth_hz / sharing * np.ones(self.users)

    def _draw_db(self, rng: np.random.Generator, count: int) -> Floats:
        if levels := self.traffic.sinr_levels_db:
            return np.array(levels)[(len(levels) * rng.random(count)).astype(np.int64)]
        return rng.uniform(self.traffic.min_sinr_db, self.traffic.max_sinr_db, count)

    def mean_rates(self) -> Floats:
        """(U,) in the long run."""
        evenly_db = np.linspace(self.traffic.min_sinr_db, self.traffic.max_sinr_db, 101)
        targets_db = np.array(self.traffic.sinr_levels_db or evenly_db)
        return self.bands_hz * np.log2(1 + from_db(targets_db)).mean()

    def demand(self, now: Moment) -> Floats:
        """Holding times have no memory, so one draw stands for all that a span has skipped."""
        real_slot = self.axis.real_slot(now.slot)
        who = (self.due <= real_slot).nonzero()[0]
        hold = self.traffic.hold_slots
        targets_db = self._draw_db(now.rng, len(who))
        self.rates = self.rates.copy()
        self.rates[who] = self.bands_hz[who] * np.log2(1 + from_db(targets_db))
        self.due[who] = real_slot + (now.rng.geometric(1 / hold, len(who)) if hold else 2**62)
        return self.rates


class OnOff(_Holding):
    """A two-state Markov chain for each user, started in its steady state."""

    def demand(self, now: Moment) -> Floats:
        on_s = self.traffic.on_s
        off_s = self.traffic.off_s
        rate = self.traffic.rate_mbps * 1e6
        real_slot = self.axis.real_slot(now.slot)
        who = self.due <= real_slot
        if now.slot == 0:
            self.rates = rate * (now.rng.random(self.users) < on_s / (on_s + off_s))
        else:
            self.rates = np.where(who, rate - self.rates, self.rates)
        if (skipped := self.due < real_slot).any():
            is_on = self._after(self.rates[skipped] > 0, real_slot - self.due[skipped], now)
            self.rates[skipped] = rate * is_on
        mean_s = np.where(self.rates[who] > 0, on_s, off_s)
        self.due[who] = real_slot + now.rng.geometric(now.slot_s / mean_s)
        return self.rates

    def _after(self, was_on: Bools, slots: Ints, now: Moment) -> Bools:
        """Each chain's state k slots later: P(on) = π + (was_on − π) λ^k.

        π is the share of time on, and λ is 1 less the two chances of switching in a slot.
        """
        on_s = self.traffic.on_s
        off_s = self.traffic.off_s
        steady = on_s / (on_s + off_s)
        memory = (1 - now.slot_s / on_s - now.slot_s / off_s) ** slots
        return now.rng.random(len(slots)) < steady + (was_on - steady) * memory


class SeriesSteps(LoadSteps):
    """The rows of a measured series, played at `speedup` times its own pace and in a loop."""

    def __init__(self, series: Series, speedup: float, axis: TimeAxis) -> None:
        super().__init__(axis)
        self.series = series
        self.speedup = speedup
        self.row_ends_s = np.append(series.times_s[1:], series.duration_s)

    def _row(self, seconds: float) -> tuple[float, int]:
        """How often the file has looped, and the row in force."""
        laps, within_s = divmod(seconds * self.speedup, self.series.duration_s)
        return laps, int(self.series.times_s.searchsorted(within_s, side="right")) - 1

    def step_end_s(self, seconds: float) -> float:
        laps, row = self._row(seconds)
        return (laps * self.series.duration_s + self.row_ends_s[row]) / self.speedup

    def rates(self, slot: int) -> Floats:
        """(K,) the bit/s of each series in this slot."""
        total = np.zeros(len(self.series.names))
        for seconds, share in self.shares(slot):
            total += share * self.series.rates_at(self._row(seconds)[1])
        return total


class Replay(Source):
    """A measured series. A SAP's load is split evenly among its home users."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        assert setting.series is not None and setting.matches is not None
        self.steps = SeriesSteps(setting.series, self.traffic.speedup, self.axis)
        self.per_sap = np.bincount(setting.homes)[setting.homes]
        self.matches = setting.matches
        self.homes = setting.homes

    def next_change(self, slot: int) -> int | None:
        return self.steps.next_change(slot)

    def demand(self, now: Moment) -> Floats:
        by_series = self.steps.rates(now.slot)
        return self.matches.loads(by_series, self.homes.max() + 1)[self.homes] / self.per_sap


SOURCES: dict[str, type[Source]] = {
    "constant": Source,
    "random": RandomTargets,
    "on-off": OnOff,
    "replay": Replay,
    "ftp3": Source,
    "full-buffer": FullBuffer,
}
