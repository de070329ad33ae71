"""`report`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from hetnet_sim.cli.options import Folder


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
