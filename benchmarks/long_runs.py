"""Memory over a million slots, and the speed of two workers beside one."""

import tempfile
from pathlib import Path

from benchmarks.timing import command, duration, header, row

RUN = ("run", "paper-large", "--policy", "alg2")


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
