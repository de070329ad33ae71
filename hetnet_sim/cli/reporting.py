"""`report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hetnet_sim.errors import InputError


def _time_range(text: str) -> tuple[float | None, float | None]:
    try:
        start, end = (float(part) if part.strip() else None for part in text.split(":"))
    except ValueError:
        raise InputError(f"--time {text}: write it in seconds, as 1.5:2, 1.5: or :2") from None
    return start, end


def report(
    folder: Annotated[
        Path, Argument(metavar="DIR", help="A directory that run, sweep, size or place wrote.")
    ],
    out: Annotated[Path | None, Option(metavar="FILE", help="By default DIR/report.html.")] = None,
    figures: Annotated[
        Path | None, Option(metavar="DIR", help="Also save each plot here, as PDF and PNG.")
    ] = None,
    time: Annotated[
        str | None, Option(metavar="FROM:TO", help="The seconds that a run's timelines cover.")
    ] = None,
) -> None:
    """Write one self-contained HTML page for a run, a sweep, or the answer of size or place."""
    from hetnet_sim.report import write_report

    time_s = None if time is None else _time_range(time)
    print(write_report(folder, out, figures=figures, time_s=time_s))
