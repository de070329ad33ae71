"""The `scenario.toml` of a run or sweep: our record, which users also edit and give as an input."""

import os
import warnings
from pathlib import Path

from hetnet_sim.errors import InputError
from hetnet_sim.scenario.keys import file_sections, to_toml
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.traces.files import atomic, write_text
from hetnet_sim.traces.output import OutputFolder, input_would_be_lost

SCENARIO_FILE = "scenario.toml"


def input_files(scenario: Scenario) -> list[Path]:
    """The data files that the scenario names."""
    named = (getattr(scenario, section).file for section in file_sections())
    return [Path(file) for file in named if file]


def _holds_text_of(file: Path, scenario: Scenario) -> bool:
    return file.read_bytes() == to_toml(scenario).encode()


def _describes(file: Path, scenario: Scenario) -> bool:
    try:
        return file.is_file() and (
            _holds_text_of(file, scenario) or load_scenario(file) == scenario
        )
    except InputError:
        return False


def is_unedited(folder: Path, stored: Scenario | None) -> bool:
    """Whether the file is missing, or still as we wrote it for the `stored` scenario."""
    file = folder / SCENARIO_FILE
    return not file.exists() or (stored is not None and _holds_text_of(file, stored))


def update(folder: Path, stored: Scenario | None, scenario: Scenario) -> None:
    """Record a scenario in place of the `stored` one, unless the user has edited the file."""
    if is_unedited(folder, stored):
        write_text(folder / SCENARIO_FILE, to_toml(scenario))


def warn_if_outdated(folder: Path, scenario: Scenario) -> None:
    """Say so if an edited file no longer gives the results beside it."""
    file = folder / SCENARIO_FILE
    if file.exists() and not _describes(file, scenario):
        warnings.warn(
            f"{file} has been edited, so it was left alone. It is not the scenario of the results "
            "beside it; delete it and repeat this command to get that one.",
            stacklevel=2,
        )


def check_source(source: object, folder: str | os.PathLike[str], scenario: Scenario) -> None:
    """Before a result is replaced: refuse to change the file that the `scenario` came from."""
    file = Path(folder).expanduser() / SCENARIO_FILE
    if isinstance(source, str | os.PathLike) and file.is_file():
        given = Path(source).expanduser()
        if given.is_file() and given.samefile(file) and not _describes(file, scenario):
            raise input_would_be_lost(file)


def carry_over(output: OutputFolder, scenario: Scenario) -> None:
    """Give a staged result the old file, with the user's comments, if it says the same."""
    file = output.path / SCENARIO_FILE
    if _describes(file, scenario):
        with atomic(output.staging / SCENARIO_FILE) as copy:
            copy.write(file.read_bytes())
