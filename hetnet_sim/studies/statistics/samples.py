"""A run as sums over the units that intervals are built on: drops, or stretches of one drop."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.span import drop_slots
from hetnet_sim.studies.statistics.batch_sums import BatchSums
from hetnet_sim.studies.statistics.hours import Calendar, busy_hours, has_busy_hour
from hetnet_sim.studies.statistics.sampled_sums import SampledSums
from hetnet_sim.traces.directory import RunDirectory
from hetnet_sim.units import Floats


class Sums(dict[str, Floats]):
    """What was never added to is zero."""

    def __missing__(self, name: str) -> Floats:
        return np.zeros_like(next(iter(self.values())))


@dataclass(frozen=True)
class Samples:
    """One policy's sums. Each array has a row for each unit."""

    scenario: Scenario
    by_drop: bool  # else the units are the batches of one drop
    sums: Sums
    users: Sums  # (units, users); `sums["user_seconds"]` is the time that they cover
    course: Sums  # `sums` by batch, over all drops
    sites: int = 1
    saps: int = 1
    windows: Sums = field(default_factory=Sums)  # for queues in a span: by window, over all drops

    @property
    def units(self) -> int:
        """The number of drops, or of one drop's batches."""
        return len(self.sums["slots"])

    @property
    def user_count(self) -> int:
        """The users in a drop."""
        return self.users["files"].shape[1]

    def pick(self, units: np.ndarray) -> "Samples":
        """With only these units."""
        sums, users = (Sums({k: v[units] for k, v in s.items()}) for s in (self.sums, self.users))
        return replace(self, sums=sums, users=users)

    def merged(self, units: int) -> "Samples":
        """Neighbouring batches joined into this many longer ones."""
        starts = np.arange(units) * self.units // units
        sums, users = (
            Sums({name: np.add.reduceat(values, starts) for name, values in held.items()})
            for held in (self.sums, self.users)
        )
        return replace(self, sums=sums, users=users)


def usable_drops(directory: RunDirectory, scenario: Scenario) -> list[int]:
    """The finished drops if there are two or more; else the one that has come furthest."""
    reached = np.array([directory.record(drop).next_slot for drop in range(scenario.run.drops)])
    finished = np.flatnonzero(reached == drop_slots(scenario)).tolist()
    if reached.max() <= scenario.run.warmup_slots:
        raise InputError(f"{directory.path} has no slots after the warm-up yet; resume the run")
    return finished if len(finished) > 1 else [int(reached.argmax())]


def _of(held: dict[str, Floats], policy: int) -> Sums:
    return Sums({name: values[policy] for name, values in held.items()})


def _pool_windows(pooled: dict[str, Floats], of_drop: dict[str, Floats]) -> None:
    for name, values in of_drop.items():
        if name.startswith("fastest"):
            pooled[name] = np.maximum(pooled[name], values)
        else:
            pooled[name] = pooled[name] + values
            pooled[f"squared_{name}"] = pooled[f"squared_{name}"] + values**2


def collect(
    directory: RunDirectory, scenario: Scenario, policies: list[str], drops: list[int]
) -> dict[str, Samples]:
    """Read these drops and reduce them to each policy's samples."""
    by_drop = len(drops) > 1
    sums: dict[str, Floats] = {}
    users: dict[str, Floats] = {}
    course: dict[str, Floats] = defaultdict(lambda: np.zeros(1))
    windows: dict[str, Floats] = defaultdict(lambda: np.zeros(1))
    calendar = Calendar(scenario, directory.read_manifest().start_s)
    busy = busy_hours(directory, scenario, calendar, drops[0]) if has_busy_hour(scenario) else None
    reducer = SampledSums if scenario.run.span else BatchSums
    for place, drop in enumerate(drops):
        batch_sums = reducer(directory, scenario, policies, drop, calendar, busy)
        used = batch_sums.sums["slots"][0] > 0
        for into, held in ((sums, batch_sums.sums), (users, batch_sums.users)):
            for name, values in held.items():
                if not by_drop:
                    into[name] = values[:, used]
                    continue
                if name not in into:
                    into[name] = np.zeros((len(policies), len(drops), *values.shape[2:]))
                into[name][:, place] = values.sum(axis=1)
        for name, values in batch_sums.sums.items():
            course[name] = course[name] + values[:, used]
        _pool_windows(windows, batch_sums.windows)
    return {
        policy: Samples(
            scenario,
            by_drop,
            _of(sums, p),
            _of(users, p),
            _of(course, p),
            batch_sums.sites,
            batch_sums.saps,
            _of(windows, p),
        )
        for p, policy in enumerate(policies)
    }
