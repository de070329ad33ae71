"""`report`."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hetnet_sim.errors import InputError


def _seconds(text: str) -> float | None:
    """Of a number, or of a length with a unit; None for an open end."""
    from hetnet_sim.scenario.span import parse_length

    if not text.strip():
        return None
    if re.fullmatch(r"\s*0+\s*[a-z]*\s*", text):  # a length cannot be 0, but a time can
        return 0.0
    return parse_length("--time", text) if text.strip()[-1].isalpha() else float(text)


def _time_range(text: str) -> tuple[float | None, float | None]:
    try:
        start, end = map(_seconds, text.split(":"))
    except ValueError:
        raise InputError(
            f"--time {text}: write it in seconds, as 1.5:2, 1.5: or :2, or with units, as 2d:60h"
        ) from None
    return start, end


def report(
    folder: Annotated[
        Path, Argument(metavar="DIR", help="A directory that run, sweep, size or place wrote.")
    ],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The page to write; by default DIR/report.html.")
    ] = None,
    figures: Annotated[
        Path | None, Option(metavar="DIR", help="Also save each plot here, as PDF and PNG.")
    ] = None,
    time: Annotated[
        str | None,
        Option(
            metavar="FROM:TO", help="The time that a run's timelines cover, in seconds or as 2d:3d."
        ),
    ] = None,
) -> None:
    """Write a result as one self-contained HTML page."""
    from hetnet_sim.report import write_report

    time_s = None if time is None else _time_range(time)
    print(write_report(folder, out, figures=figures, time_s=time_s))
