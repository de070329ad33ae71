"""`summary`, `compare` and `report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hetnet_sim.cli.options import Folder, Format, Formats, Json, Metrics
from hetnet_sim.cli.printing import print_result

if TYPE_CHECKING:
    from hetnet_sim.studies.run import Run
    from hetnet_sim.studies.sweeps import Sweep

Everything = Annotated[bool, Option("--all", help="Every metric; JSON and CSV always have all.")]


def _shown(
    run: "Run", form: Format, metrics: list[str] | None, everything: bool
) -> list[str] | None:
    complete = everything or form in (Format.json, Format.csv)
    return metrics or (None if complete else run._headlines())


def print_run(
    run: "Run", form: Format, metrics: list[str] | None = None, everything: bool = False
) -> None:
    from hetnet_sim.studies.formats import summary_grid

    names = _shown(run, form, metrics, everything)
    table = run.summary(names)
    print_result(form, table, {"": summary_grid(table)}, run.notes(names), complete=run.complete)


def print_sweep(
    sweep: "Sweep", form: Format, metrics: list[str] | None = None, everything: bool = False
) -> None:
    """JSON and CSV hold the tidy table; the others have a table of points for each metric."""
    from hetnet_sim.studies.formats import sweep_grid
    from hetnet_sim.studies.metrics import METRICS

    table = sweep.table()
    present, complete = list(table["metric"].unique()), form in (Format.json, Format.csv)
    wanted = metrics or (present if everything or complete else None) or [sweep._index.metric]
    names = sweep._chosen(wanted)
    grids = {METRICS[name].heading: sweep_grid(table, list(sweep.grid), name) for name in names}
    notes = [f"No finished point has {name}." for name in names if name not in present]
    rows = table[table["metric"].isin(names)]
    print_result(form, rows, grids, notes + sweep.notes(names), complete=not sweep.failures)


def summary(
    folder: Folder,
    form: Formats = Format.table,
    json: Json = False,
    metrics: Metrics = None,
    everything: Everything = False,
) -> None:
    """Print the figures of a run or sweep, with 95% intervals."""
    from hetnet_sim.studies.sweeps import Sweep, open_study

    study, form = open_study(folder), Format.json if json else form
    if isinstance(study, Sweep):
        print_sweep(study, form, metrics, everything)
    else:
        print_run(study, form, metrics, everything)


def compare(
    folder: Folder,
    baseline: Annotated[str | None, Option(metavar="POLICY", help="By default the first.")] = None,
    form: Formats = Format.table,
    json: Json = False,
    metrics: Metrics = None,
    everything: Everything = False,
) -> None:
    """Print each policy's paired difference from a baseline."""
    from hetnet_sim.studies.formats import comparison_grid
    from hetnet_sim.studies.run import open_run

    run, form = open_run(folder), Format.json if json else form
    table = run.compare(baseline, _shown(run, form, metrics, everything))
    grids, notes = {"": comparison_grid(table)}, run._comparison_notes(table)
    print_result(form, table, grids, notes, complete=run.complete)


def report(
    folder: Folder,
    out: Annotated[Path | None, Option(metavar="FILE", help="By default DIR/report.html.")] = None,
    figures: Annotated[
        Path | None, Option(metavar="DIR", help="Also save each plot here, as PDF and PNG.")
    ] = None,
) -> None:
    """Write one self-contained HTML page for a run or sweep."""
    from hetnet_sim.report import write_report
    from hetnet_sim.studies.sweeps import open_study

    print(write_report(open_study(folder), out, figures=figures))
