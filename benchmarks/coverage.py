"""How often the 95% intervals that are neither withheld nor marked rough cover the truth.

Across drops, the truth is the figure of a large pool of drops, and a trial draws from that pool.
For one drop, the pool repeats one layout with new fading and demand, and each drop is a trial.
Compute times are left out: they follow the machine's load, which no interval can allow for.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np

import hetnet_sim as hs
from benchmarks.timing import header, row
from hetnet_sim.engine import drop
from hetnet_sim.streams import Streams, streams
from hetnet_sim.studies.statistics.metrics import METRICS, chosen
from hetnet_sim.studies.statistics.readings import read
from hetnet_sim.studies.statistics.samples import Samples, Sums, collect

Trial = dict[str, Samples]
BOTH = {"run.policies": ["greedy", "alg2"], "traces.links_every": 0, "run.seed": 7}
SMALL = {"hub.antennas": 16, "saps.count": 6, "cell.radius_m": 500}
FILES = {"traffic.model": "ftp3", "run.slot_ms": 20, "users.per_sap": 2, "cell.radius_m": 400}
STILL = {"shadowing.update_slots": 0}
POOLS: dict[str, dict[str, Any]] = {
    "32 antennas, 16 SAPs": {"hub.antennas": 32, "saps.count": 16, "traffic.hold_slots": 500},
    "4 antennas, 12 SAPs": {"run.slots": 50},
    "Rare outage: 16 antennas, 6 SAPs": SMALL | {"traffic.hold_slots": 500},
    "Queues": SMALL | FILES | {"run.slots": 250, "macro.fallback": True},
}
LAYOUTS: dict[str, dict[str, Any]] = {
    "No memory": STILL,
    "Demand holds 5 slots": STILL | {"traffic.model": "random", "traffic.hold_slots": 5},
    "Fast shadowing": {"shadowing.update_slots": 5, "shadowing.correlation": 0.5},
    "Default shadowing": {"run.drops": 10},
    "Doppler 100 Hz": STILL | {"backhaul.doppler_hz": 100, "macro.doppler_hz": 100},
    "Doppler 1 Hz": STILL | {"backhaul.doppler_hz": 1, "run.drops": 10},
    "Queues": STILL | FILES | {"traffic.files_per_s": 1.5, "run.slot_ms": 50},
}
DROPS, TRIALS, OFTEN = (2, 8, 30), 200, 0.25


def simulate(settings: dict[str, Any], **options: Any) -> hs.Run:
    return hs.simulate(hs.load_scenario("paper-small", BOTH | settings), **options)


def score(pool: Trial, trials: Iterable[Trial]) -> list[str]:
    """For figures and for paired differences: the share shown, its coverage, and the worst."""
    base, other = pool.values()
    names = [name for name in chosen(None, base.scenario) if not name.endswith("_cpu_s")]
    truths = {name: [METRICS[name].estimate(s).value for s in (base, other)] for name in names}
    hits: tuple[dict[str, list[bool]], ...] = (defaultdict(list), defaultdict(list))
    count = 0
    for trial in trials:
        first, second = read(trial).values()
        count += 1
        for name, (was, truth) in truths.items():
            if (figure := second[name]).high > figure.low:
                hits[0][name].append(figure.low <= truth <= figure.high)
            if not (gap := second.minus(first, name)).rough and gap.high > gap.low:
                hits[1][name].append(gap.low <= truth - was <= gap.high)
    cells = []
    for found in hits:
        every = [hit for listed in found.values() for hit in listed]
        often = [(np.mean(h), name) for name, h in found.items() if len(h) >= OFTEN * count]
        cells += [
            f"{len(every) / count / len(names):.0%}",
            f"{np.mean(every):.1%}" if every else "",
        ]
        cells.append("{:.0%} `{}`".format(*min(often)) if often else "")
    return cells


def _header(*first: str) -> None:
    header(*first, "Shown", "Cover", "Worst", "Paired: not rough", "Cover", "Worst")


def across_drops() -> None:
    _header("Scenario", "Drops")
    for label, settings in POOLS.items():
        pool = simulate({"run.slots": 100, "run.drops": 300} | settings)._samples
        rng = np.random.default_rng(0)
        for drops in DROPS:
            picks = rng.integers(300, size=(TRIALS, drops))
            trials = ({policy: s.pick(units) for policy, s in pool.items()} for units in picks)
            row(label if drops == DROPS[0] else "", drops, *score(pool, trials))


def one_layout(settings: dict[str, Any]) -> hs.Run:
    """A run whose drops differ only in what changes with time."""
    frozen = settings.get("shadowing.update_slots") == 0

    def repeating(seed: int, number: int) -> Streams:
        def stream(name: str) -> np.random.Generator:
            fixed = name in ("saps", "users") or (frozen and "shadowing" in name)
            return streams(seed, 0 if fixed else number)(name)

        return stream

    size = SMALL | {"run.slots": 500, "run.drops": 100, "traffic.model": "constant"}
    size |= {"traffic.rate_mbps": 50}
    with mock.patch.object(drop, "streams", repeating):
        return simulate(size | settings)


def within_one_drop() -> None:
    _header("One drop of 500 slots")
    for label, settings in LAYOUTS.items():
        run = one_layout(settings)
        drops = list(range(run.scenario.run.drops))
        trials = [collect(run._directory, run.scenario, run.policies, [d]) for d in drops]
        row(label, *score(_joined(trials), trials))


def _mean(tables: list[Sums]) -> Sums:
    return Sums({name: np.mean([t[name] for t in tables], axis=0) for name in set().union(*tables)})


def _joined(trials: list[Trial]) -> Trial:
    """The mean of the trials: what one drop of that layout gives on average."""
    return {
        policy: replace(
            first,
            sums=_mean([trial[policy].sums for trial in trials]),
            users=_mean([trial[policy].users for trial in trials]),
        )
        for policy, first in trials[0].items()
    }


def main() -> None:
    warnings.simplefilter("ignore", hs.ModelWarning)
    across_drops()
    within_one_drop()
