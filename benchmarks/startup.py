"""Compilation from an empty cache, and how soon commands answer."""

import os
import statistics
import tempfile
from pathlib import Path

from benchmarks.timing import command, duration, header, row


def main() -> None:
    header("Command", "Time", "Target")
    for words in (["--help"], ["check", "paper-large"]):
        wall = statistics.median(command(*words)[0] for _ in range(7))
        row(f"`hetnet-sim {' '.join(words)}`", duration(wall), "0.7 s")
    with tempfile.TemporaryDirectory() as folder:
        empty = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
        cold, warm = (
            command("run", "quickstart", "--out", Path(folder, n), env=empty)[0] for n in "ab"
        )
    row("`hetnet-sim run quickstart`, compiled", duration(warm), "15 s")
    row("compilation on its first run", duration(cold - warm), "20 s")
