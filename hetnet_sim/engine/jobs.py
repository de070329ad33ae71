"""Claims a run directory for writing: a new one, or an unfinished one that matches."""

import secrets
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Literal

from hetnet_sim._version import __version__
from hetnet_sim.engine.worker import Job
from hetnet_sim.errors import InputError, ModelWarning
from hetnet_sim.policies.registry import PolicySpec, resolve
from hetnet_sim.scenario.inputs import Inputs, file_hashes, read_inputs
from hetnet_sim.scenario.keys import flattened, to_toml
from hetnet_sim.scenario.loader import from_tree, load_scenario
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.traces.directory import Manifest, RunDirectory
from hetnet_sim.traces.files import is_blank, sole_writer, write_text
from hetnet_sim.traces.schema import SCHEMAS

# A change in any of these may change a random stream or a rounding.
NUMERICAL_PACKAGES = ("numpy", "scipy", "numba")

# What to do with a run that is already there. "extend" resumes it and may add drops.
Mode = Literal["new", "resume", "extend", "overwrite"]


def versions() -> dict[str, str]:
    others = (*NUMERICAL_PACKAGES, "simpy", "pyarrow")
    return {"hetnet-sim": __version__} | {name: version(name) for name in others}


def _differences(old: Manifest, new: Manifest, mode: Mode) -> Iterator[str]:
    for name in ("hetnet-sim", *NUMERICAL_PACKAGES):
        if old.versions.get(name) != new.versions[name]:
            yield f"{name} was version {old.versions.get(name)} and is now {new.versions[name]}"
    if old.policies != new.policies:
        yield f"the policies were {old.policies} and are now {new.policies}"
    before, now = flattened(from_tree(old.scenario)), flattened(from_tree(new.scenario))
    for key, value in now.items():
        if key.endswith(".file"):  # a file may move, but not change
            if old.input_hashes.get(key) != new.input_hashes.get(key):
                yield f"the content of {key} has changed"
        elif key == "run.drops" and mode == "extend" and value >= before[key]:
            continue
        elif key != "name" and value != before[key]:
            yield f"{key} was {before[key]!r} and is now {value!r}"


def _check_existing(directory: RunDirectory, manifest: Manifest, mode: Mode) -> None:
    if is_blank(directory.path):
        return
    if not directory.manifest_file.exists():
        raise InputError(f"{directory.path} holds other files; choose an empty or new directory")
    old = directory.read_manifest()
    if mode == "new":
        raise InputError(
            f"{directory.path} already holds a run. Choose another directory, or pass --resume "
            "or --overwrite (in Python, resume=True or overwrite=True)."
        )
    if mode != "overwrite":
        for difference in _differences(old, manifest, mode):
            raise InputError(f"cannot resume {directory.path}: {difference}")
        for drop in range(from_tree(old.scenario).run.drops):
            for dataset in SCHEMAS:
                directory.parts(dataset, drop)


def with_policies(
    scenario: Scenario, policies: Sequence[str | type] | None
) -> tuple[Scenario, list[PolicySpec]]:
    """The scenario with `policies` in force. It lists only built-in ones: it never names code."""
    specs = resolve(scenario.run.policies if policies is None else policies)
    built_in = [spec.name for spec in specs if spec.custom is None]
    return load_scenario(scenario, {"run.policies": built_in} if built_in else {}), specs


def inspect(
    scenario: Scenario, policies: list[PolicySpec], out: Path, mode: Mode
) -> tuple[RunDirectory, Manifest, Inputs]:
    """Read the inputs and check that the run may go in this directory. Nothing is written."""
    names = [spec.name for spec in policies]
    inputs = read_inputs(scenario, names)
    manifest = Manifest(
        versions=versions(),
        policies=names,
        scenario=scenario.model_dump(),
        input_hashes=file_hashes(scenario),
        notes=inputs.notes,
        warnings=inputs.warnings,
    )
    directory = RunDirectory(out.expanduser().resolve())
    _check_existing(directory, manifest, mode)
    return directory, manifest, inputs


@contextmanager
def claim(scenario: Scenario, policies: list[PolicySpec], out: Path, mode: Mode) -> Iterator[Job]:
    """Check everything, lock the directory, and on leaving mark the run complete if it is."""
    directory, manifest, inputs = inspect(scenario, policies, out, mode)
    for message in inputs.warnings:
        warnings.warn(message, ModelWarning, stacklevel=2)
    with sole_writer(directory.path):
        _check_existing(directory, manifest, mode)  # another writer may have come and gone
        if mode == "overwrite":
            directory.erase()
        directory.write_manifest(manifest)
        write_text(directory.scenario_file, to_toml(scenario))
        directory.create_datasets()
        job = Job(directory, scenario, inputs, policies, __version__, secrets.token_hex(8))
        write_text(directory.writer_file, job.token)
        try:
            yield job
        finally:
            directory.writer_file.unlink(missing_ok=True)
            if not job.unfinished_drops():
                directory.write_manifest(manifest.model_copy(update={"complete": True}))
