"""Claims a run directory for writing: a new one, or an unfinished one that matches."""

import secrets
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from hetnet_sim.engine.parts import Parts
from hetnet_sim.errors import InputError, ModelWarning
from hetnet_sim.inputs.gather import Inputs, file_hashes, read_inputs
from hetnet_sim.runner.worker import Job
from hetnet_sim.scenario.keys import flattened, to_toml
from hetnet_sim.scenario.loader import from_tree
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.traces.directory import Manifest, OwnCode, RunDirectory
from hetnet_sim.traces.files import is_blank, remove, sole_writer, write_text
from hetnet_sim.traces.schema import SCHEMAS
from hetnet_sim.versions import mismatches, versions

# What to do with a run that is already there. "extend" resumes it and may add drops.
Mode = Literal["new", "resume", "extend", "overwrite"]
START_AGAIN = "Choose another directory, or start again with --overwrite (overwrite=True)."


def own_code(parts: Parts) -> OwnCode:
    return OwnCode(
        models={role: model.name for role, model in parts.models.items()},
        processes=[process.name for process in parts.processes],
        metrics=[metric.name for metric in parts.metrics],
    )


def _code_hashes(parts: Parts) -> dict[str, str]:
    hashes: dict[str, str] = {}
    for code in parts.own:  # functions without names of their own share a key
        key, found = f"{code.what} {code.call.target}", code.fingerprint
        hashes[key] = hashes.get(key, "") + (found.digest if found else "")
    return hashes


def code_differences(old: Manifest, parts: Parts) -> Iterator[str]:
    """Why the code at hand cannot add to what the manifest's run holds, whatever its arguments."""
    for name, wanted, found in mismatches(old.versions):
        yield f"{name} was version {wanted} and is now {found}"
    for name, digest in _code_hashes(parts).items():
        if old.code_hashes.get(name, digest) != digest:
            yield f"the source code of {name} has changed"


def name_differences(
    old: tuple[list[str], OwnCode], new: tuple[list[str], OwnCode]
) -> Iterator[str]:
    before, now = ({"policies": names} | own.model_dump() for names, own in (old, new))
    for kind, names in now.items():
        if before[kind] != names:
            yield f"the {kind} were {before[kind]} and are now {names}"


def _differences(old: Manifest, new: Manifest, mode: Mode) -> Iterator[str]:
    yield from name_differences((old.policies, old.own), (new.policies, new.own))
    before, now = flattened(from_tree(old.scenario)), flattened(from_tree(new.scenario))
    for key, value in now.items():
        if key.endswith(".file"):  # a file may move, but not change
            if old.input_hashes.get(key) != new.input_hashes.get(key):
                yield f"the content of {key} has changed"
        elif key == "run.drops" and mode == "extend" and value >= before[key]:
            continue
        elif key != "name" and value != before[key]:
            yield f"{key} was {before[key]!r} and is now {value!r}"


def _check_existing(directory: RunDirectory, manifest: Manifest, parts: Parts, mode: Mode) -> None:
    if is_blank(directory.path):
        return
    if not directory.manifest_file.exists():
        raise InputError(f"{directory.path} holds other files; choose an empty or new directory")
    old = directory.read_manifest()
    if not directory.holds_data():
        return
    if mode == "new":
        raise InputError(
            f"{directory.path} already holds a run. Choose another directory, or pass --resume "
            "or --extend or --overwrite (in Python, resume=True and so on)."
        )
    if mode != "overwrite":
        directory.check_whole()
        for difference in (*code_differences(old, parts), *_differences(old, manifest, mode)):
            grows = mode == "resume" and difference.startswith(("run.drops", "the policies"))
            advice = "Pass --extend (extend=True) to add drops or policies. " * grows
            if mode == "extend" and difference.split()[0] in flattened(from_tree(old.scenario)):
                advice = f"To keep its settings, give {directory.scenario_file} as the scenario. "
            advice += START_AGAIN
            raise InputError(f"cannot {mode} {directory.path}: {difference}. {advice}")
        for drop in range(from_tree(old.scenario).run.drops):
            for dataset in SCHEMAS:
                directory.parts(dataset, drop)


def inspect(
    scenario: Scenario, parts: Parts, out: Path, mode: Mode
) -> tuple[RunDirectory, Manifest, Inputs]:
    """Read the inputs and check that the run may go in this directory. Nothing is written."""
    names = parts.policy_names
    inputs = read_inputs(scenario, names, parts.models)
    placed, centre = inputs.sites or inputs.hubs, inputs.centre
    manifest = Manifest(
        versions=versions(),
        policies=names,
        scenario=scenario.model_dump(),
        input_hashes=file_hashes(scenario),
        own=own_code(parts),
        code_hashes=_code_hashes(parts),
        frame=placed.frame if placed else None,
        centre_m=None if centre is None else (centre.real, centre.imag),
        notes=inputs.notes,
        warnings=inputs.warnings,
    )
    directory = RunDirectory(out.expanduser().resolve())
    _check_existing(directory, manifest, parts, mode)
    return directory, manifest, inputs


@contextmanager
def claim(scenario: Scenario, parts: Parts, out: Path, mode: Mode) -> Iterator[Job]:
    """Check everything, lock the directory, and on leaving mark the run complete if it is."""
    directory, manifest, inputs = inspect(scenario, parts, out, mode)
    for message in inputs.warnings:
        warnings.warn(message, ModelWarning, stacklevel=2)
    with sole_writer(directory.path):
        _check_existing(directory, manifest, parts, mode)  # a writer may have come and gone
        if mode == "overwrite" or not directory.holds_data():
            directory.erase()
        directory.write_manifest(manifest)
        write_text(directory.scenario_file, to_toml(scenario))
        directory.create_datasets()
        job = Job(directory, scenario, inputs, parts, secrets.token_hex(8))
        write_text(directory.writer_file, job.token)
        try:
            yield job
        finally:
            remove(directory.writer_file)
            if not job.unfinished_drops():
                directory.write_manifest(manifest.model_copy(update={"complete": True}))
