"""Whole runs beside release 1.0, on the scenarios that its `init` writes.

Each version runs in a process of its own, and the two take turns.
"""

import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.timing import ratio_header, ratio_row

RELEASE_1, ROUNDS = "d6950d4", 3
# The work, its preset and settings, and the target. Only the slowest are shortened.
CASES: list[tuple[str, str, dict[str, Any], float]] = [
    ("`paper-large`", "paper-large", {}, 2),
    ("`paper-large`, demand always redrawn", "paper-large", {"traffic.hold_slots": 1}, 2.5),
    ("`bursty-day`", "bursty-day", {}, 3),
    ("`urban-street`", "urban-street", {}, 3),
    ("`paper-large`, 320 SAPs", "paper-large", {"saps.count": 320, "run.slots": 200}, 10),
    (
        "`quickstart`, 30 on-off users a SAP",
        "quickstart",
        {"users.per_sap": 30, "traffic.model": "on-off", "run.drops": 2},
        10,
    ),
    ("`paper-large`, `alg1`", "paper-large", {"run.policies": ["alg1"], "run.slots": 2000}, 2),
]
SERVER = """
import json, sys, time, warnings
import hetnet_sim as hs
warnings.simplefilter("ignore")
for line in sys.stdin:
    scenario = hs.load_scenario(*json.loads(line))
    start = time.perf_counter()
    run = hs.simulate(scenario)
    print((time.perf_counter() - start) / scenario.run.slots / scenario.run.drops, flush=True)
"""


@contextmanager
def release_1() -> Iterator[str]:
    """A folder with its source, to put on PYTHONPATH."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE_1], check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield folder


def _server(source: str | Path) -> subprocess.Popen[str]:
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", SERVER], cwd=source, **pipes)


def _slot_s(server: Any, file: Path, settings: dict[str, Any]) -> float:
    print(
        json.dumps([str(file), {"run.policies": ["alg2"]} | settings]),
        file=server.stdin,
        flush=True,
    )
    return float(server.stdout.readline())


def main(cases: list[tuple[str, str, dict[str, Any], float]] = CASES) -> None:
    ratio_header()
    with release_1() as old, _server(Path.cwd()) as ours, _server(old) as theirs:
        for number, (work, preset, settings, target) in enumerate(cases):
            file = Path(old, f"case-{number}.toml")
            words = [sys.executable, "-m", "hetnet_sim", "init", file, "--from", preset]
            subprocess.run(words, cwd=old, check=True, stdout=subprocess.DEVNULL)
            for server in (ours, theirs):  # to compile
                _slot_s(server, file, settings | {"run.slots": 2, "run.drops": 1})
            turns = [[_slot_s(s, file, settings) for s in (ours, theirs)] for _ in range(ROUNDS)]
            new, before = map(statistics.median, zip(*turns, strict=True))
            ratio_row(f"{work}, a slot", new, "release 1.0", before, target)
