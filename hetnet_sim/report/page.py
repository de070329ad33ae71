"""Writes the report: one HTML file that needs no other file, script or network."""

import base64
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from hetnet_sim._version import __version__
from hetnet_sim.errors import InputError
from hetnet_sim.report.commands import command, command_notes
from hetnet_sim.report.curves import curves_figure
from hetnet_sim.report.sections import Section, run_sections, sweep_sections
from hetnet_sim.report.style import save
from hetnet_sim.scenario.keys import to_toml
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.sweeps import Sweep
from hetnet_sim.traces.files import write_text

# Images have more pixels than they take up in the page, to stay sharp on dense screens.
IMAGE_DPI, PAGE_DPI = 150, 96


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write to {path}: {error.strerror or error}") from error


def _rendered(section: Section, figures: Path | None) -> dict[str, Any]:
    """The section with an image in place of its figure, which can then be freed."""
    fields = section._asdict() | {"image": None}
    if (figure := fields.pop("figure")) is None:
        return fields
    if figures:
        with _writing(figures):
            figures.mkdir(parents=True, exist_ok=True)
            save(figure, figures / section.name)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=IMAGE_DPI, metadata={"Software": None})
    width = round(figure.get_figwidth() * PAGE_DPI)
    return fields | {"image": base64.b64encode(png.getvalue()).decode(), "width": width}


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


def _html(study: Run | Sweep, figures: Path | None) -> str:
    sections = run_sections(study) if isinstance(study, Run) else sweep_sections(study)
    source = resources.files(__package__).joinpath("template.html").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(source).render(
        scenario=study.scenario,
        policies=study.policies,
        keys=[] if isinstance(study, Run) else list(study.grid),
        complete=study.complete if isinstance(study, Run) else not study.failures,
        sections=[_rendered(section, figures) for section in sections],
        command=command(study),
        command_notes=command_notes(study),
        scenario_text=to_toml(study.scenario),
        version=__version__,
        **_provenance(study),
    )


def write_report(
    study: Run | Sweep,
    out: str | os.PathLike[str] | None = None,
    *,
    figures: str | os.PathLike[str] | None = None,
) -> Path:
    """Write the report of a run or sweep, and return its path.

    Args:
        study: from `simulate`, `open_run`, `sweep` or `open_sweep`.
        out: the HTML file; by default report.html in the study's directory.
        figures: a directory that also gets each figure as PDF and PNG.
    """
    if not isinstance(study, Run | Sweep):
        raise InputError(f"a report needs what open_run or open_sweep gives; got {study!r}")
    path = study.path / "report.html" if out is None else Path(out).expanduser()
    with _writing(path):
        if path.is_dir():
            raise InputError(f"{path} is a directory; name a file, such as {path / 'report.html'}")
        path.parent.mkdir(parents=True, exist_ok=True)
    html = _html(study, None if figures is None else Path(figures).expanduser())
    with _writing(path):
        write_text(path, html)
    return path


def save_curves(sweep: Sweep, metric: str) -> None:
    """Write curves.png and curves.pdf in the sweep's directory."""
    figure = curves_figure(sweep, metric)
    with _writing(sweep.path):
        save(figure, sweep.path / "curves")
