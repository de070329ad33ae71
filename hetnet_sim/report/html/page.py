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
from hetnet_sim.report import glossary, setup
from hetnet_sim.report.html import scripts
from hetnet_sim.report.html.contents import Page, Subject, page_of
from hetnet_sim.report.html.layout import Section, pictures
from hetnet_sim.report.html.sweep_sections import curves_figure
from hetnet_sim.report.html.timeline import timeline_data
from hetnet_sim.report.labels import in_sentence, name_and_unit, without_metric_names
from hetnet_sim.report.plots.maps import map_data
from hetnet_sim.report.style import plot_files, save
from hetnet_sim.scenario.keys import to_toml
from hetnet_sim.studies.diagnostics.notes import listed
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
    """A section's second figure is named STEM-2, and so on."""
    figures = {}
    for section in sections:
        for number, draw in enumerate(section.figures, 1):
            suffix = f"-{number}" if number > 1 else ""
            figures[folder / f"{section.stem or section.name}{suffix}"] = draw
    with _writing(folder):
        for stem in figures:
            for file in plot_files(stem):
                check_replaceable(file, is_plot)
        for stem, draw in figures.items():
            folder.mkdir(parents=True, exist_ok=True)
            save(draw(), stem)


def _provenance(runs: list[Run]) -> dict[str, list[tuple[str, str]]]:
    """Package versions and input hashes, from the run or from every finished point."""
    versions: set[tuple[str, str]] = set()
    inputs: set[tuple[str, str]] = set()
    for run in runs:
        versions |= run._manifest.versions.items()
        for key, digest in run._manifest.input_hashes.items():
            inputs.add((run._manifest.scenario[key.partition(".")[0]]["file"], digest))
    return {"versions": sorted(versions), "inputs": sorted(inputs)}


def _about(page: Page) -> str:
    """What varies, how much was simulated, and what the policies are."""
    study = page.study
    scenarios = [run.scenario for run in page.runs] or [study.scenario]
    sentences = []
    if isinstance(study, Sweep) and not page.is_plan:
        keys = listed(f"“{in_sentence(name_and_unit(key)[0])}”" for key in study.grid)
        sentences.append(f"This sweep varies {keys}.")
    sentences.append(glossary.extent_in_words(scenarios))
    sentences.append(glossary.policies_in_words(study.policies, scenarios))
    return " ".join(sentences)


def _html(page: Page, time_s: TimeRange | None) -> str:
    study = page.study
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["in_words"] = without_metric_names
    template = environment.from_string(scripts.source("template.html"))
    fields: dict[str, Any] = dict(
        scenario=study.scenario,
        kind="run" if isinstance(study, Run) else "sweep",
        is_plan=page.is_plan,
        setup=setup.paragraph(page.runs),
        about=_about(page),
        complete=study.complete if isinstance(study, Run) else not study.failures,
        sections=[each._asdict() | {"pictures": pictures(each)} for each in page.sections],
        command=page.command,
        command_notes=page.command_notes,
        scenario_text=to_toml(study.scenario),
        version=__version__,
        style=scripts.source("page.css"),
        scripts=None,
        **_provenance(page.runs),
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
    study: Subject,
    out: str | os.PathLike[str] | None = None,
    *,
    figures: str | os.PathLike[str] | None = None,
    time_s: TimeRange | None = None,
) -> Path:
    """Write the report of a run, a sweep, a sizing or a placement, and return its path.

    An earlier report or plot is replaced. Any other file is not: that is an error.

    Args:
        study: from `simulate`, `open_run`, `sweep` or `open_sweep`; or the directory that
            `run`, `sweep`, `size` or `place` wrote.
        out: the HTML file; by default report.html in the study's directory.
        figures: a directory that also gets each figure as PDF and PNG.
        time_s: the start and end of a run's timelines, in seconds; by default the whole drop.
    """
    page = page_of(study, time_s)
    path = page.folder / REPORT if out is None else Path(out).expanduser()
    with _writing(path):
        if path.is_dir():
            raise InputError(f"{path} is a directory; name a file, such as {path / 'report.html'}")
        check_replaceable(path, is_report)
        path.parent.mkdir(parents=True, exist_ok=True)
    if figures is not None:
        _save_figures(page.sections, Path(figures).expanduser())
    html = _html(page, time_s)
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
