"""Which page a study gets: that of a run, of a sweep, of `size` or of `place`."""

import os
from pathlib import Path
from typing import NamedTuple

from hetnet_sim.errors import InputError
from hetnet_sim.report.html.commands import command, command_notes, module_notes
from hetnet_sim.report.html.layout import Section
from hetnet_sim.report.html.placement_sections import StoredPlacement, placement_sections
from hetnet_sim.report.html.sections import run_sections
from hetnet_sim.report.html.sizing_sections import StoredSizing, sizing_sections
from hetnet_sim.report.html.sweep_sections import sweep_sections
from hetnet_sim.studies.planning import plans
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.sweeps.results import Sweep, open_study
from hetnet_sim.studies.views import TimeRange
from hetnet_sim.traces.output import check_published

Subject = Run | Sweep | str | os.PathLike[str]


class Page(NamedTuple):
    """What a report holds."""

    folder: Path  # where it is written by default
    study: Run | Sweep  # of a placement, the confirming run
    sections: list[Section]
    command: str
    command_notes: list[str]
    is_plan: bool = False  # its goal and its answer then come before the set-up

    @property
    def runs(self) -> list[Run]:
        """The run, or the sweep's finished points."""
        study = self.study
        return [study] if isinstance(study, Run) else list(study._finished().values())


def _sweep_page(sweep: Sweep) -> Page:
    if not (sizing := StoredSizing.of(sweep)):
        return Page(sweep.path, sweep, sweep_sections(sweep), command(sweep), command_notes(sweep))
    notes = [*module_notes(sweep), "This searches among the values that were tried."]
    again = command(sweep, goal=sizing.goal)
    return Page(sweep.path, sweep, sizing_sections(sweep, sizing), again, notes, is_plan=True)


def _placement_page(folder: Path) -> Page:
    check_published(folder)
    placement = StoredPlacement.of(folder)
    run = Run(folder / "run")
    notes = [*module_notes(run), "This repeats the run that confirmed the answer, not the search."]
    again = command(run, out=Path(f"{folder}-again"))
    return Page(folder, run, placement_sections(run, placement), again, notes, is_plan=True)


def page_of(study: Subject, time_s: TimeRange | None) -> Page:
    """The page of a run or a sweep, or of the directory that any command wrote."""
    if isinstance(study, str | os.PathLike):
        folder = Path(study).expanduser().absolute()
        is_placement = (folder / plans.INDEX).exists() and (folder / "run").is_dir()
        study = folder if is_placement else open_study(folder)
    if isinstance(study, Run):
        sections = run_sections(study, time_s)
        return Page(study.path, study, sections, command(study), command_notes(study))
    if not isinstance(study, Sweep | Path):
        raise InputError(f"a report needs a run, a sweep or a directory; got {study!r}")
    if time_s is not None:
        whose, which = ("sweep", "one of its points")
        if isinstance(study, Path):
            whose, which = ("placement", str(study / "run"))
        raise InputError(f"a {whose}'s report has no timeline; a time range is for {which}")
    return _sweep_page(study) if isinstance(study, Sweep) else _placement_page(study)
