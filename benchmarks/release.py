"""Whole runs beside release 1.1, on the scenarios that its `init` writes.

Each version runs in a process of its own, and the two take turns.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.timing import header, ratio_header, ratio_row, row

RELEASE_1_0 = "d6950d4"
RELEASE_1_1 = "778c287"
ROUNDS = 3
SERVER = Path(__file__).with_name("release_server.py")

Server = subprocess.Popen[str]


class Case(NamedTuple):
    """A preset under `alg2`. Only the slowest are shortened."""

    preset: str
    target: float  # the least speed over release 1.1; or the most calls in a slot
    settings: dict[str, Any] | None = None
    variant: str = ""

    @property
    def title(self) -> str:
        return f"`{self.preset}`, {self.variant}" if self.variant else f"`{self.preset}`"


ON_OFF = {"users.per_sap": 30, "traffic.model": "on-off", "traffic.rate_mbps": 1.5, "run.drops": 2}
SPEED_CASES = (
    Case("quickstart", 1),
    Case("paper-small", 1.4),
    Case("paper-large", 1),
    Case("sap-failure", 1),
    Case("mmwave-los", 1),
    Case("bursty-day", 1.25, {"run.drops": 1}),
    Case("urban-street", 1.4, {"run.drops": 1}),
    Case("seven-sites", 1.3, {"run.drops": 1}),
    Case("urban-network", 1.25, {"run.drops": 1}),
    Case("paper-large", 1.5, {"saps.count": 300, "run.slots": 200}, "300 SAPs"),
    Case("quickstart", 2, ON_OFF, "30 on-off users a SAP"),
)
CALL_CASES = (
    Case("bursty-day", 250, {"run.drops": 1, "run.slots": 2000}, "one cell"),
    Case("urban-network", 2000, {"run.drops": 1}, "57 sectors"),
)
ADMIT_TARGET = 1.4


@contextmanager
def source_of(commit: str) -> Iterator[str]:
    """A folder with a release's source, to put on PYTHONPATH."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield folder


def _environment(source: str | Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(source)}


def _server(source: str | Path) -> Server:
    return subprocess.Popen(
        [sys.executable, "-c", SERVER.read_text(encoding="utf-8")],
        cwd=source,
        env=_environment(source),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _measure(server: Server, measure: str, *arguments: object) -> float:
    """Call the function of this name in `release_server`."""
    assert server.stdout is not None
    print(json.dumps([measure, *arguments]), file=server.stdin, flush=True)
    return float(server.stdout.readline())


def _in_turns(servers: Sequence[Server], measure: str, *arguments: object) -> list[float]:
    """Each server's median."""
    turns = [[_measure(server, measure, *arguments) for server in servers] for _ in range(ROUNDS)]
    return [statistics.median(column) for column in zip(*turns, strict=True)]


def _scenario_file(release: str, preset: str) -> str:
    """The preset as the release's `init` writes it."""
    file = Path(release, f"case-{preset}.toml")
    if not file.exists():
        words = [sys.executable, "-m", "hetnet_sim", "init", str(file), "--from", preset]
        environment = _environment(release)
        subprocess.run(words, cwd=release, env=environment, check=True, stdout=subprocess.DEVNULL)
    return str(file)


def main(
    speed_cases: Sequence[Case] = SPEED_CASES, call_cases: Sequence[Case] = CALL_CASES
) -> None:
    with source_of(RELEASE_1_1) as release, _server(Path.cwd()) as ours, _server(release) as theirs:
        servers = (ours, theirs)
        ratio_header()
        kernel_shares = {}
        for case in speed_cases:
            file = _scenario_file(release, case.preset)
            new, old = _in_turns(servers, "slot_seconds", file, case.settings)
            ratio_row(f"{case.title}, a slot", new, "release 1.1", old, case.target)
            kernel_shares[case.title] = _measure(ours, "kernel_seconds", file, case.settings) / new
        new, old = _in_turns(servers, "admit_seconds", 4, 12)
        ratio_row("`admit`, alg1, M=4, N=12", new, "release 1.1", old, ADMIT_TARGET)

        header("Work", "Share of time in kernels")
        for title, share in kernel_shares.items():
            row(title, f"{share:.0%}")

        header("Calls in a slot, by cProfile", "Ours", "Release 1.1", "At most", "Met")
        for case in call_cases:
            file = _scenario_file(release, case.preset)
            new, old = (_measure(server, "slot_calls", file, case.settings) for server in servers)
            met = "yes" if new <= case.target else "**no**"
            row(case.title, f"{new:,.0f}", f"{old:,.0f}", f"{case.target:,.0f}", met)
