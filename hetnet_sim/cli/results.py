"""`summary` and `compare`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hetnet_sim.cli.options import Folder, Format, Formats, Json, Metrics
from hetnet_sim.cli.printing import print_result
from hetnet_sim.errors import InputError

if TYPE_CHECKING:
    from hetnet_sim.studies.run import Run
    from hetnet_sim.studies.sweeps.results import Sweep

Everything = Annotated[bool, Option("--all", help="Show every metric, as JSON and CSV do.")]


class Period(StrEnum):
    """The values of --by."""

    hour = "hour"
    day = "day"
    hour_of_day = "hour-of-day"


def _shown(
    run: "Run", form: Format, metrics: list[str] | None, everything: bool
) -> list[str] | None:
    complete = everything or form in (Format.json, Format.csv)
    return metrics or (None if complete else run._headlines())


def print_run(
    run: "Run", form: Format, metrics: list[str] | None = None, everything: bool = False
) -> None:
    """Print a run's summary and notes."""
    from hetnet_sim.studies.formats import summary_grid

    names = _shown(run, form, metrics, everything)
    table = run.summary(names)
    print_result(form, table, {"": summary_grid(table)}, run.notes(names), complete=run.complete)


def _print_periods(
    run: "Run", by: Period, form: Format, metrics: list[str] | None, everything: bool
) -> None:
    from hetnet_sim.studies.diagnostics.span_findings import noisy_periods
    from hetnet_sim.studies.formats import period_grid
    from hetnet_sim.studies.statistics.periods import applicable

    complete = everything or form in (Format.json, Format.csv)
    table = run.summary(metrics or applicable(run.scenario, headlines=not complete), by=by.value)
    grids = {policy: period_grid(rows) for policy, rows in table.groupby("policy", sort=False)}
    drops = next(iter(run._samples.values()))
    intervals = "* No intervals: one drop has none for a single period. Add drops."
    if drops.by_drop:
        intervals = (
            f"95% confidence intervals are across {drops.units:,} independent drops. * marks a "
            "result whose interval would be too narrow, or that was the same in every drop."
        )
    findings = [*noisy_periods(run.scenario, run._manifest.own), *run._findings()]
    notes = [intervals, *(note.text for note in findings)]
    print_result(form, table, grids, notes, complete=run.complete)


def print_sweep(
    sweep: "Sweep", form: Format, metrics: list[str] | None = None, everything: bool = False
) -> None:
    """JSON and CSV hold the tidy table; the others have a table of points for each metric."""
    from hetnet_sim.studies.formats import sweep_grid
    from hetnet_sim.studies.statistics.metrics import METRICS

    table = sweep.table()
    present = list(table["metric"].unique())
    complete = form in (Format.json, Format.csv)
    wanted = metrics or (present if everything or complete else None) or [sweep._index.metric]
    names = sweep._chosen(wanted)
    grids = {METRICS[name].heading: sweep_grid(table, list(sweep.grid), name) for name in names}
    notes = [f"No finished point has {name}." for name in names if name not in present]
    rows = table[table["metric"].isin(names)]
    notes += sweep.notes(names)
    print_result(form, rows, grids, notes, len(sweep.grid), complete=not sweep.failures)


def summary(
    folder: Folder,
    form: Formats = Format.table,
    json: Json = False,
    metrics: Metrics = None,
    everything: Everything = False,
    by: Annotated[Period | None, Option(help="Give a row for each such period.")] = None,
) -> None:
    """Print the results of a run or sweep.

    Brackets hold 95% confidence intervals.
    """
    from hetnet_sim.studies.sweeps.results import Sweep, open_study

    study = open_study(folder)
    form = Format.json if json else form
    if isinstance(study, Sweep):
        if by:
            raise InputError(f"--by takes a run; name one of those in {folder / 'points'}")
        print_sweep(study, form, metrics, everything)
    elif by:
        _print_periods(study, by, form, metrics, everything)
    else:
        print_run(study, form, metrics, everything)


def _compare_points(
    sweep: "Sweep", baseline: str | None, form: Format, metrics: list[str] | None, everything: bool
) -> None:
    from hetnet_sim.studies.formats import sweep_comparison_grid
    from hetnet_sim.studies.statistics.metrics import METRICS

    complete = everything or form in (Format.json, Format.csv)
    keys = list(sweep.grid)
    names = metrics or (None if complete else [sweep._index.metric])
    table = sweep._compared(baseline, names)
    grids = {
        METRICS[name].heading: sweep_comparison_grid(table, keys, name)
        for name in table["metric"].unique()
    }
    notes = sweep._comparison_notes(baseline, names)
    rows = table.drop(columns=["point", "drops"])
    print_result(form, rows, grids, notes, len(keys), complete=not sweep.failures)


def compare(
    folder: Folder,
    other: Annotated[
        Path | None, Argument(metavar="[DIR]", help="A second run, to compare with the first.")
    ] = None,
    baseline: Annotated[
        str | None, Option(metavar="POLICY", help="The policy to subtract; by default the first.")
    ] = None,
    form: Formats = Format.table,
    json: Json = False,
    metrics: Metrics = None,
    everything: Everything = False,
) -> None:
    """Print the differences between policies or runs.

    Give one run or sweep to compare its policies, or two runs to compare those.
    """
    from hetnet_sim.studies.formats import comparison_grid
    from hetnet_sim.studies.statistics.comparisons import TwoRuns
    from hetnet_sim.studies.sweeps.results import Sweep, open_study

    study = open_study(folder)
    form = Format.json if json else form
    second = open_study(other) if other else None
    if isinstance(study, Sweep) or isinstance(second, Sweep):
        if second or not isinstance(study, Sweep):
            raise InputError("compare takes one sweep, one run or two runs; each point is a run")
        _compare_points(study, baseline, form, metrics, everything)
    elif second:
        both = TwoRuns(second, study, baseline)
        names = second._chosen(_shown(second, form, metrics, everything))
        table = both.table(both.shared(names, bool(metrics)))
        facts = {"complete": study.complete and second.complete, "paired": both.paired}
        print_result(form, table, {"": comparison_grid(table)}, list(both.notes(table)), 1, **facts)
    else:
        table = study.compare(baseline, _shown(study, form, metrics, everything))
        notes = [note.text for note in study._comparison_notes(table)]
        print_result(form, table, {"": comparison_grid(table)}, notes, complete=study.complete)
