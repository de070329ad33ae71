"""Memory over a million slots, two workers beside one, and the cost and accuracy of a span."""

import os
import tempfile
import time
from pathlib import Path
from typing import Any

import hetnet_sim as hs
from benchmarks.timing import command, duration, header, row
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.formats import marked

RUN = ("run", "paper-large", "--policy", "alg2")
THROUGHPUT = "throughput_with_saps_bps"
# Each plays a day of the preset's profile fast enough to be simulated whole. The second item has
# the slots of the whole run, and the third the keys that sample it.
SHORT_DAYS: dict[str, tuple[dict[str, Any], int, dict[str, Any]]] = {
    "`whole-sap`, a steady rate and a failure of 0.3 s": (
        {
            "service.model": "whole-sap",
            "traffic": {"model": "constant", "rate_mbps": 15, "day_s": 48, "weekly_profile": []},
            **dict.fromkeys(("traffic.on_s", "traffic.off_s")),
            "events": [{"kind": "sap-fails", "sap": 0, "at_s": 40.2, "duration_s": 0.3}],
            "run.drops": 4,
        },
        48_000,
        {"span": "48s", "window": "1s", "slots": 100},
    ),
    "`elastic`, files": (
        {
            "service.model": "elastic",
            "cell.radius_m": 300,
            "traffic": {"model": "ftp3", "files_per_s": 50, "file_size_mb": 0.01, "day_s": 24},
            "traffic.weekly_profile": [],
            **dict.fromkeys(("traffic.rate_mbps", "traffic.on_s", "traffic.off_s")),
            "run": {"drops": 4, "slot_ms": 2},
        },
        12_000,
        {"span": "24s", "window": "1s", "slots": 150, "warmup_slots": 40},
    ),
}


def main() -> None:
    header("Command", "Time", "Peak memory")

    def measure(label: str, *words: object) -> tuple[float, float]:
        wall, memory = command(*words)
        row(label, duration(wall), f"{memory:.0f} MB")
        return wall, memory

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command(*RUN, "--out", folder / "compile", "--slots", 100)
        _, short = measure("100,000 slots", *RUN, "--out", folder / "short", "--slots", 10**5)
        _, long = measure("1,000,000 slots", *RUN, "--out", folder / "long", "--slots", 10**6)
        for words in ("summary", "report"):
            measure(f"`{words}` on those", words, folder / "long")
        size = sum(path.stat().st_size for path in (folder / "long").rglob("*.parquet"))
        one, two = (
            measure(
                f"8 drops of 50,000 slots, `--workers {workers}`",
                *(*RUN, "--out", folder / str(workers), "--slots", 50_000, "--drops", 8),
                *("--workers", workers),
            )[0]
            for workers in (1, 2)
        )
    print(f"\nTen times the slots take {long / short:.2f} times the memory (target 1.2).")
    print(f"A million slots take {size / 1e6:.0f} MB on disk.")
    print(f"Two workers are {one / two:.2f} times as fast as one (target 1.7).")


def _cpu_s(scenario: Scenario) -> float:
    start = time.process_time()
    hs.simulate(scenario).summary()
    return time.process_time() - start


def span_cost() -> None:
    """A day in hourly windows, beside a plain run of as many slots."""
    header("Preset", "Slots in a window", "Sampled", "Plain", "Ratio (target 2)")
    for preset, slots in (
        ("paper-large", 100),
        ("paper-large", 10),
        ("week", 20),
        ("bursty-day", 50),
    ):
        keys = {"run.policies": "alg2", "run.drops": 1, "traffic.day_s": None}
        sampled = hs.load_scenario(preset, keys | {"run.span": "1d", "run.slots": slots})
        plain = hs.load_scenario(preset, keys | {"run.span": None, "run.slots": 24 * slots})
        laps = [[_cpu_s(scenario) for scenario in (sampled, plain)] for _ in range(4)]
        ours, theirs = map(min, zip(*laps, strict=True))
        row(f"`{preset}`", slots, duration(ours), duration(theirs), f"{ours / theirs:.2f}")


def span_accuracy() -> None:
    """Sampled runs beside whole ones, on the same layouts."""
    header("Traffic", "Result", "Whole", "Sampled", "Difference (%)")
    for label, (keys, whole_slots, sampling) in SHORT_DAYS.items():
        base = hs.load_scenario("week", keys | {"traces.links_every": 0})
        whole = hs.simulate(hs.load_scenario(base, {"run.span": None, "run.slots": whole_slots}))
        sampled = hs.simulate(hs.load_scenario(base, {"run": sampling}))
        scales = {THROUGHPUT: 1e-6, "throughput_without_saps_bps": 1e-6}
        if base.traffic.model == "ftp3":
            scales["file_delay_s"] = 1e3
        for name, scale in scales.items():
            gap = sampled.compare(metrics=[name], against=whole).iloc[0]
            percent = marked(gap.difference, gap.low, gap.high, 100 / gap.baseline_value, "+")
            values = (marked(*run.summary(name).iloc[0, 1:], scale) for run in (whole, sampled))
            row(label, f"`{name}`", *values, percent)


def year() -> None:
    """`paper-large` in 8,760 hourly windows."""
    header("Command", "CPU time", "Peak memory (target 600 MB)")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name, "year")
        command(*RUN, "--out", Path(name, "compile"), "--slots", 100)
        for label, words in {
            "A year, 100 slots an hour": (*RUN, "--out", folder, "--span", "1y", "--slots", 100),
            "`summary --by hour` on it": ("summary", folder, "--by", "hour"),
            "`report` on it": ("report", folder),
        }.items():
            before = os.times()
            _, memory = command(*words)
            after = os.times()
            user_s = after.children_user - before.children_user
            system_s = after.children_system - before.children_system
            row(label, duration(user_s + system_s), f"{memory:.0f} MB")
        size = sum(path.stat().st_size for path in folder.rglob("*.parquet"))
    print(f"\nThe year takes {size / 1e6:.0f} MB on disk.")


def spans() -> None:
    span_cost()
    span_accuracy()
    year()
