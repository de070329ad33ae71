"""Traffic sources: what each user offers, before the load factor."""

from typing import NamedTuple

import numpy as np

from hetnet_sim.readers.series import Series
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.units import Floats, Ints, from_db, slot_at


class Setting(NamedTuple):
    scenario: Scenario
    rng: np.random.Generator
    homes: Ints  # each user's home SAP
    series: Series | None


class Source:
    """The base of all sources, and itself the constant one."""

    state_fields: tuple[str, ...] = ()

    def __init__(self, setting: Setting) -> None:
        self.traffic, self.slot_s = setting.scenario.traffic, setting.scenario.run.slot_s
        self.rng, self.users = setting.rng, len(setting.homes)
        self.rates: Floats = np.full(self.users, self.traffic.rate_mbps * 1e6)

    def next_change(self, slot: int) -> int | None:
        """The first slot from this one on in which `change` must be called."""
        return None

    def change(self, slot: int) -> None:
        pass


class _Holding(Source):
    """Each user's rate holds for a random number of slots."""

    state_fields = ("rng", "rates", "due")
    due: Ints

    def next_change(self, slot: int) -> int | None:
        return int(self.due.min())


class RandomTargets(_Holding):
    """The paper's demand: an SINR target uniform in dB, on the user's equal part of the band."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.band_hz = setting.scenario.access.bandwidth_hz / setting.scenario.users.per_sap
        self.due = np.zeros(self.users, np.int64)
        self.change(0)

    def change(self, slot: int) -> None:
        who, hold = np.flatnonzero(self.due == slot), self.traffic.hold_slots
        targets_db = self.rng.uniform(self.traffic.min_sinr_db, self.traffic.max_sinr_db, len(who))
        self.rates = self.rates.copy()
        self.rates[who] = self.band_hz * np.log2(1 + from_db(targets_db))
        self.due[who] += self.rng.geometric(1 / hold, len(who)) if hold else 2**62


class OnOff(_Holding):
    """A two-state Markov chain for each user, started in its steady state."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        on_s, off_s = self.traffic.on_s, self.traffic.off_s
        self.rates *= self.rng.random(self.users) < on_s / (on_s + off_s)
        self.due = self._durations(self.rates)

    def _durations(self, rates: Floats) -> Ints:
        mean_s = np.where(rates > 0, self.traffic.on_s, self.traffic.off_s)
        return self.rng.geometric(self.slot_s / mean_s)

    def change(self, slot: int) -> None:
        who = self.due == slot
        self.rates = np.where(who, self.traffic.rate_mbps * 1e6 - self.rates, self.rates)
        self.due[who] += self._durations(self.rates[who])


class Replay(Source):
    """A measured series. SAP s takes series s mod K, split evenly among its home users."""

    state_fields = ("rates",)

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        assert setting.series is not None
        self.series, self.per_sap = setting.series, setting.scenario.users.per_sap
        self.columns = setting.homes % len(self.series.names)
        self.step_s = self.slot_s * self.traffic.speedup
        self.change(0)

    def _row(self, slot: int) -> tuple[float, int]:
        """How often the file has looped, and the row in force."""
        laps, seconds = divmod((slot + 1e-6) * self.step_s, self.series.duration_s)
        return laps, int(np.searchsorted(self.series.times_s, seconds, side="right")) - 1

    def next_change(self, slot: int) -> int | None:
        (laps, row), series = self._row(max(slot - 1, 0)), self.series
        end_s = series.times_s[row + 1] if row + 1 < len(series.times_s) else series.duration_s
        return max(slot_at(laps * series.duration_s + end_s, self.step_s), slot)

    def change(self, slot: int) -> None:
        self.rates = self.series.rates_bps[self._row(slot)[1], self.columns] / self.per_sap


class FileArrivals(Source):
    """FTP model 3: files of one size reach each user as a Poisson process."""

    state_fields = ("rng",)

    def arrivals(self, load: Floats) -> Ints:
        return self.rng.poisson(self.traffic.files_per_s * self.slot_s * load)


SOURCES: dict[str, type[Source]] = {
    "constant": Source,
    "random": RandomTargets,
    "on-off": OnOff,
    "replay": Replay,
    "ftp3": FileArrivals,
}
