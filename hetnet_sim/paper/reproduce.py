"""Runs the paper's experiments into a directory: pictures, their data, and the comparison."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from hetnet_sim import limits
from hetnet_sim.paper import claims, readings
from hetnet_sim.paper.catalogue import EXPERIMENTS, PICTURES, select
from hetnet_sim.paper.plan import FULL, QUICK, Plan, worker_map
from hetnet_sim.report.style import save
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.solvers import checks
from hetnet_sim.studies.formats import Grid, to_csv
from hetnet_sim.traces.files import sole_writer, write_json, write_text
from hetnet_sim.traces.output import check_blank
from hetnet_sim.versions import versions

RECORD = "reproduction.json"
QUICK_NOTE = "This was a quick run. Its samples are too few for its verdicts to be quoted."


class Reproduction(NamedTuple):
    comparison: pd.DataFrame
    notes: list[str]  # that a reader of the comparison needs
    sensitivity: Grid  # empty unless `unequal-targets` ran


def _gathered(results: dict[str, claims.Result], notes: list[str]) -> Reproduction:
    tables = {stem: data for result in results.values() for stem, data in result.tables.items()}
    check = readings.grid(tables[readings.STEM]) if readings.STEM in tables else []
    return Reproduction(claims.comparison(results), notes, check)


def _markdown_table(grid: Grid) -> list[str]:
    header, *body = grid
    return [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *body)]


def _markdown(table: pd.DataFrame, notes: list[str], sensitivity: Grid) -> str:
    lines = ["# The paper's numbers beside ours", "", *(f"- {note}" for note in notes)]
    for name, rows in table.groupby("experiment", sort=False):
        lines += ["", f"## {name}", "", *_markdown_table(claims.comparison_grid(rows))]
    if sensitivity:
        lines += ["", f"## {readings.TITLE}", "", readings.CAUTION, ""]
        lines += _markdown_table(sensitivity)
    return "\n".join(lines) + "\n"


def _write(folder: Path, results: dict[str, claims.Result], newest: str, notes: list[str]) -> None:
    """The comparison is rewritten each time, so that a run that is stopped keeps its part."""
    for stem, data in results[newest].tables.items():
        write_text(folder / f"{stem}.csv", to_csv(data))
        save(PICTURES[stem](data), folder / stem)
    found = _gathered(results, notes)
    write_text(folder / "comparison.csv", to_csv(found.comparison))
    write_text(folder / "comparison.md", _markdown(*found))


def reproduce(
    out: Path,
    only: Sequence[str] = (),
    *,
    quick: bool = False,
    seed: int = 0,
    workers: int = 1,
    announce: Callable[[str], None] = lambda message: None,
) -> Reproduction:
    load_scenario("paper-small", {"run.seed": seed})  # the schema knows which seeds are valid
    checks.whole("workers", workers, limits.WORKERS)
    names, skipped = select(only)
    folder = out.expanduser().resolve()
    sizes = QUICK if quick else FULL
    notes = [*claims.RULE, *([QUICK_NOTE] if quick else []), *skipped]
    record = {"versions": versions(), "seed": seed, "sizes": sizes._asdict(), "experiments": names}
    results = {}
    check_blank(folder, RECORD)  # before the lock file is made in a stranger's folder
    with sole_writer(folder), worker_map(workers) as mapper:
        check_blank(folder, RECORD)
        write_json(folder / RECORD, record | {"complete": False})
        for place, name in enumerate(names, 1):
            announce(f"{name} ({place} of {len(names)})")
            results[name] = EXPERIMENTS[name](Plan(seed, sizes, mapper))
            _write(folder, results, name, notes)
        write_json(folder / RECORD, record | {"complete": True})
    return _gathered(results, notes)
