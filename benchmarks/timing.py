"""Timing side by side, and rows for the tables in the manual."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import psutil

Work = Callable[[], Any]


def seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(*works: Work, rounds: int = 5) -> list[float]:
    """Median times. A first, untimed call compiles; taking turns shares the machine's drift."""
    for work in works:
        work()
    times = [[seconds(work) for work in works] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def command(*words: object, **options: Any) -> tuple[float, float]:
    """Run the command line. Returns its seconds and its peak resident memory in MB."""
    line, start, peak = (
        [sys.executable, "-m", "hetnet_sim", *map(str, words)],
        time.perf_counter(),
        0,
    )
    process = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options)
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    if process.returncode:
        raise RuntimeError(f"failed: {line}")
    return time.perf_counter() - start, peak / 1e6


def duration(value: float) -> str:
    scale, unit = (1, "s") if value >= 1 else (1e3, "ms") if value >= 1e-3 else (1e6, "µs")
    return f"{value * scale:.3g} {unit}"


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def ratio_header() -> None:
    header("Work", "Ours", "Beside", "Theirs", "Speed ratio", "Target", "Met")


def ratio_row(work: str, ours: float, beside: str, theirs: float, target: float | None) -> None:
    ratio = theirs / ours
    shown = f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"
    verdict = (f"{target:,.3g}×", "yes" if ratio >= target else "**no**") if target else ("", "")
    row(work, duration(ours), beside, duration(theirs), shown, *verdict)
