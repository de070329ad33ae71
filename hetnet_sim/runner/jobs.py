"""Claims a run directory for writing: a new one, or an unfinished one that matches."""

import secrets
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

from hetnet_sim.engine.core.parts import Parts
from hetnet_sim.errors import InputError, ModelWarning
from hetnet_sim.inputs.gather import Inputs, file_hashes, read_inputs
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.runner.worker import Job
from hetnet_sim.scenario.keys import flattened
from hetnet_sim.scenario.loader import from_tree
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.traces import scenario_file
from hetnet_sim.traces.directory import Manifest, OwnCode, RunDirectory
from hetnet_sim.traces.files import remove, sole_writer, write_text
from hetnet_sim.traces.output import set_report_aside
from hetnet_sim.traces.schema import SCHEMAS
from hetnet_sim.versions import mismatches, versions

# What to do with a run that is already there. "extend" resumes it and may add drops.
Mode = Literal["new", "resume", "extend"]
START_AGAIN = "Choose another directory, or start again with --overwrite (overwrite=True)."


class Order(NamedTuple):
    """A run that is asked for."""

    scenario: Scenario
    parts: Parts
    out: Path
    # Whether `out` is part of another result, as a sweep's point is. It is then ours to write in,
    # even if it holds only the notes that a user left beside an earlier run.
    nested: bool = False


def custom_code(parts: Parts) -> OwnCode:
    """The names of the user's models, processes and metrics."""
    return OwnCode(
        models={role: model.name for role, model in parts.models.items()},
        processes=[process.name for process in parts.processes],
        metrics=[metric.name for metric in parts.metrics],
    )


def _code_hashes(parts: Parts) -> dict[str, str]:
    hashes: dict[str, str] = {}
    for code in parts.own:  # functions without names of their own share a key
        key = f"{code.what} {code.call.target}"
        found = code.fingerprint
        hashes[key] = hashes.get(key, "") + (found.digest if found else "")
    return hashes


def check_same_code(old: Manifest, parts: Parts, action: str) -> None:
    """Refuse to add to a run with other code than began it, whatever the code's arguments."""
    for name, wanted, found in mismatches(old.versions):
        raise InputError(
            f"cannot {action}: {name} was version {wanted} and is now {found}, and their results "
            f"must not be mixed. Use {name} {wanted} to finish it or add to it, or choose another "
            "directory. This version still reads what is there."
        )
    for name, digest in _code_hashes(parts).items():
        if old.code_hashes.get(name, digest) != digest:
            raise InputError(
                f"cannot {action}: the source code of {name} has changed. {START_AGAIN}"
            )


def name_differences(
    old: tuple[list[str], OwnCode], new: tuple[list[str], OwnCode]
) -> Iterator[str]:
    """How two sets of policies and custom code differ, as phrases for a message."""
    before, now = ({"policies": names} | own.model_dump() for names, own in (old, new))
    for kind, names in now.items():
        if before[kind] != names:
            yield f"the {kind} were {before[kind]} and are now {names}"


def _differences(old: Manifest, new: Manifest, mode: Mode) -> Iterator[str]:
    yield from name_differences((old.policies, old.own), (new.policies, new.own))
    before = flattened(from_tree(old.scenario))
    now = flattened(from_tree(new.scenario))
    for key, value in now.items():
        if key.endswith(".file"):  # a file may move, but not change
            if old.input_hashes.get(key) != new.input_hashes.get(key):
                yield f"the content of {key} has changed"
        elif key == "run.drops" and mode == "extend" and value >= before[key]:
            continue
        elif key != "name" and value != before[key]:
            yield f"{key} was {before[key]!r} and is now {value!r}"


def _check_existing(directory: RunDirectory, manifest: Manifest, order: Order, mode: Mode) -> None:
    if directory.manifest_file.exists() or not order.nested:
        directory.output.check_usable()
    if not directory.holds_data():
        return
    if mode == "new":
        raise InputError(
            f"{directory.path} already holds a run. Choose another directory, or pass --resume "
            "or --extend or --overwrite (in Python, resume=True and so on)."
        )
    old = directory.read_manifest()
    old_scenario = from_tree(old.scenario)
    directory.check_whole()
    check_same_code(old, order.parts, f"{mode} {directory.path}")
    for difference in _differences(old, manifest, mode):
        advice = ""
        if mode == "resume" and difference.startswith(("run.drops", "the policies")):
            advice = "Pass --extend (extend=True) to add drops or policies. "
        if mode == "extend" and difference.split()[0] in flattened(old_scenario):
            advice = f"To keep its settings, give {directory.scenario_file} as the scenario. "
        raise InputError(f"cannot {mode} {directory.path}: {difference}. {advice}{START_AGAIN}")
    for drop in range(old_scenario.run.drops):
        for dataset in SCHEMAS:
            directory.parts(dataset, drop)  # raises an error if one is missing


def _asks_for_subbands(policy: Plugin) -> bool:
    """A function that makes a policy must be called, to see the class of what it makes."""
    made = policy.target if isinstance(policy.target, type) else policy.invoke()
    return bool(getattr(made, "per_subband", False))


def _one_band_policies(scenario: Scenario, parts: Parts) -> list[str]:
    """The user's policies that keep to one band where the built-in ones may cut it."""
    if scenario.service.model == "whole-sap" or scenario.service.subbands == 1:
        return []
    custom = (policy for policy in parts.policies if policy.target is not None)
    return [policy.name for policy in custom if not _asks_for_subbands(policy)]


class Description(NamedTuple):
    """A run that is yet to be written."""

    manifest: Manifest
    inputs: Inputs


def describe(scenario: Scenario, parts: Parts) -> Description:
    """Read and check the input files, and make the run's manifest."""
    inputs = read_inputs(scenario, parts.policy_names, parts.models)
    centre = inputs.centre
    manifest = Manifest(
        versions=versions(),
        policies=parts.policy_names,
        scenario=scenario.model_dump(),
        input_hashes=file_hashes(scenario),
        own=custom_code(parts),
        code_hashes=_code_hashes(parts),
        frame=inputs.frame,
        centre_m=None if centre is None else (centre.real, centre.imag),
        saps_without_channel=inputs.saps_without_channel,
        one_band_policies=_one_band_policies(scenario, parts),
        start_s=inputs.series.start_s if inputs.series else 0.0,
        notes=inputs.notes,
        warnings=inputs.warnings,
    )
    return Description(manifest, inputs)


class Inspection(NamedTuple):
    """A run that is yet to be written, and a directory that may take it."""

    directory: RunDirectory
    manifest: Manifest
    inputs: Inputs


def inspect(order: Order, mode: Mode) -> Inspection:
    """Read the inputs and check that the run may go in this directory. Nothing is written."""
    manifest, inputs = describe(order.scenario, order.parts)
    directory = RunDirectory(order.out.expanduser().resolve())
    _check_existing(directory, manifest, order, mode)
    directory.output.check_inputs(scenario_file.input_files(order.scenario))
    return Inspection(directory, manifest, inputs)


def _prepare(directory: RunDirectory, scenario: Scenario, manifest: Manifest) -> None:
    """Write all that a run has before its first slot."""
    if directory.manifest_file.exists():
        stored = from_tree(directory.read_manifest().scenario)
        if not directory.holds_data():
            directory.output.clear(keep=[directory.scenario_file])
        scenario_file.update(directory.path, stored, scenario)
        directory.write_manifest(manifest)
    else:
        directory.write_manifest(manifest)  # first, since it marks the directory as ours
        scenario_file.update(directory.path, None, scenario)
    directory.create_datasets()


@contextmanager
def claim(order: Order, mode: Mode) -> Iterator[Job]:
    """Check everything, lock the directory, and on leaving mark the run complete if it is."""
    directory, manifest, inputs = inspect(order, mode)
    for message in inputs.warnings:
        warnings.warn(message, ModelWarning, stacklevel=2)
    with sole_writer(directory.path):
        _check_existing(directory, manifest, order, mode)  # a writer may have come and gone
        _prepare(directory, order.scenario, manifest)
        if inputs.city:
            directory.write_buildings(inputs.city)
        job = Job(directory, order.scenario, inputs, order.parts, secrets.token_hex(8))
        if job.unfinished_drops():
            set_report_aside(directory.path)
            directory.output.discard_staged()  # the user has gone back to this run
        write_text(directory.writer_file, job.token)
        try:
            yield job
        finally:
            remove(directory.writer_file)
            if not job.unfinished_drops():
                directory.write_manifest(manifest.model_copy(update={"complete": True}))
