"""Writes the report: one HTML file that needs no other file and no network."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jinja2

from hetnet_sim._version import __version__
from hetnet_sim.errors import InputError
from hetnet_sim.report.html import scripts
from hetnet_sim.report.html.commands import command, command_notes
from hetnet_sim.report.html.layout import Section, pictures
from hetnet_sim.report.html.sections import run_sections
from hetnet_sim.report.html.sweep_sections import curves_figure, sweep_sections
from hetnet_sim.report.html.timeline import timeline_data
from hetnet_sim.report.plots.maps import map_data
from hetnet_sim.report.style import plot_files, save
from hetnet_sim.scenario.keys import to_toml
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.sweeps.results import Sweep
from hetnet_sim.studies.views import TimeRange
from hetnet_sim.traces.files import write_text
from hetnet_sim.traces.output import REPORT, check_replaceable, is_replaceable
from hetnet_sim.traces.signatures import is_plot, is_report

# The timeline gets what the rest of the page leaves of PAGE_BYTES, and at least LEAST_BYTES.
PAGE_BYTES = 9_500_000
LEAST_BYTES = 200_000


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write to {path}: {error.strerror or error}") from error


def _save_figures(sections: list[Section], folder: Path) -> None:
    figures = {folder / (each.stem or each.name): each.figure for each in sections if each.figure}
    with _writing(folder):
        for stem in figures:
            for file in plot_files(stem):
                check_replaceable(file, is_plot)
        for stem, draw in figures.items():
            folder.mkdir(parents=True, exist_ok=True)
            save(draw(), stem)


def _provenance(study: Run | Sweep) -> dict[str, list[tuple[str, str]]]:
    """Package versions and input hashes, from the run or from every finished point."""
    runs = [study] if isinstance(study, Run) else map(study.run, study.table()["point"].unique())
    versions: set[tuple[str, str]] = set()
    inputs: set[tuple[str, str]] = set()
    for run in runs:
        versions |= run._manifest.versions.items()
        for key, digest in run._manifest.input_hashes.items():
            inputs.add((run._manifest.scenario[key.partition(".")[0]]["file"], digest))
    return {"versions": sorted(versions), "inputs": sorted(inputs)}


def _html(study: Run | Sweep, sections: list[Section], time_s: TimeRange | None) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(scripts.source("template.html"))
    fields: dict[str, Any] = dict(
        scenario=study.scenario,
        policies=study.policies,
        keys=[] if isinstance(study, Run) else list(study.grid),
        complete=study.complete if isinstance(study, Run) else not study.failures,
        sections=[section._asdict() | {"pictures": pictures(section)} for section in sections],
        command=command(study),
        command_notes=command_notes(study),
        scenario_text=to_toml(study.scenario),
        version=__version__,
        style=scripts.source("page.css"),
        scripts=None,
        **_provenance(study),
    )
    charts = {section["chart"] for section in fields["sections"]} - {""}
    if isinstance(study, Run) and charts:
        data = {"map": scripts.packed_json(map_data(study))} if "map" in charts else {}
        fields |= {"scripts": scripts.bundle(), "data": data}
        if "timeline" in charts:
            room = max(PAGE_BYTES - len(template.render(fields).encode()), LEAST_BYTES)
            data["timeline"] = scripts.inert_json(timeline_data(study, time_s, room))
    return template.render(fields)


def write_report(
    study: Run | Sweep,
    out: str | os.PathLike[str] | None = None,
    *,
    figures: str | os.PathLike[str] | None = None,
    time_s: TimeRange | None = None,
) -> Path:
    """Write the report of a run or sweep, and return its path.

    An earlier report or plot is replaced. Any other file is not: that is an error.

    Args:
        study: from `simulate`, `open_run`, `sweep` or `open_sweep`.
        out: the HTML file; by default report.html in the study's directory.
        figures: a directory that also gets each figure as PDF and PNG.
        time_s: the start and end of a run's timelines, in seconds; by default the whole drop.
    """
    if not isinstance(study, Run | Sweep):
        raise InputError(f"a report needs what open_run or open_sweep gives; got {study!r}")
    if time_s is not None and isinstance(study, Sweep):
        raise InputError("a sweep's report has no timeline; a time range is for one of its points")
    path = study.path / REPORT if out is None else Path(out).expanduser()
    with _writing(path):
        if path.is_dir():
            raise InputError(f"{path} is a directory; name a file, such as {path / 'report.html'}")
        check_replaceable(path, is_report)
        path.parent.mkdir(parents=True, exist_ok=True)
    sections = run_sections(study, time_s) if isinstance(study, Run) else sweep_sections(study)
    if figures is not None:
        _save_figures(sections, Path(figures).expanduser())
    html = _html(study, sections, time_s)
    with _writing(path):
        write_text(path, html)
    return path


def save_curves(sweep: Sweep, metric: str) -> None:
    """Write curves.png and curves.pdf in the sweep's directory, unless the user has such files."""
    stem = sweep.path / "curves"
    with _writing(sweep.path):
        for file in plot_files(stem):
            if not is_replaceable(file, is_plot):
                message = f"The curves were not saved, since {file} is a file of yours."
                warnings.warn(message, stacklevel=2)
                return
        save(curves_figure(sweep, metric), stem)
