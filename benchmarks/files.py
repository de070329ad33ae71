"""`check` on tables of a million rows, beside release 1.0."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.release import RELEASE_1_0, source_of
from benchmarks.timing import command, duration, header, row

ROWS = 10**6
REPLAY = '[traffic]\nmodel = "replay"\nfile = "table.csv"\n'
SITES = '[hub]\nlatitude = 48.2\nlongitude = 16.37\n[saps]\nfile = "table.csv"\n'


def tables() -> Iterator[tuple[str, str, pd.DataFrame]]:
    rng, rows = np.random.default_rng(0), np.arange(ROWS)
    loads, start = rng.uniform(0, 50, ROWS).round(3), pd.Timestamp("2024-03-04")
    quarters = start + pd.to_timedelta(rows // 1000 * 15, "min")
    long = {"time": quarters, "cell": [f"C{n % 1000}" for n in rows], "load": loads}
    yield "1,000 cells at 1,000 dates", REPLAY, pd.DataFrame(long)
    for name, times in (
        ("dates", start + pd.to_timedelta(rows, "s")),
        ("epoch times", 17 * 10**8 + rows),
    ):
        yield (
            f"Two series at a million {name}",
            REPLAY,
            pd.DataFrame({"time": times, "A": loads, "B": loads[::-1]}),
        )
    places = {"lat": rng.uniform(47, 49, ROWS).round(6), "lon": rng.uniform(15, 17, ROWS).round(6)}
    yield "Sites in degrees", SITES, pd.DataFrame({"name": [f"S{n}" for n in rows], **places})


def main() -> None:
    header("A million rows", "File", "Ours", "Release 1.0", "Speed ratio", "Our peak memory")
    with source_of(RELEASE_1_0) as old, tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "table.csv")
        for name, scenario, table in tables():
            table.to_csv(file, index=False)
            Path(folder, "s.toml").write_text(scenario)
            (ours, memory), (theirs, _) = (
                min(command("check", "s.toml", cwd=folder, env=os.environ | more) for _ in range(3))
                for more in ({}, {"PYTHONPATH": old})
            )
            sizes = (f"{file.stat().st_size / 1e6:.0f} MB", f"{memory:.0f} MB")
            row(name, sizes[0], duration(ours), duration(theirs), f"{theirs / ours:.1f}×", sizes[1])
