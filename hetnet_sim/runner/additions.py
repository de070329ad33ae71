"""Adds policies to a finished run, so that it holds what a run of them all would.

All policies see one world, so the new ones run alone, in `progress/added`. Their rows and the old
ones are then woven together in `progress/woven`. Writing that folder's manifest is the commit:
from then on, its files need only be moved into place, which can be taken up again after a crash.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from hetnet_sim.engine.parts import Parts
from hetnet_sim.errors import InputError
from hetnet_sim.policies.registry import resolve_policy
from hetnet_sim.runner.jobs import START_AGAIN, claim, inspect
from hetnet_sim.runner.worker import Job
from hetnet_sim.scenario.keys import to_toml
from hetnet_sim.scenario.loader import from_tree, load_scenario
from hetnet_sim.scenario.policies import is_built_in
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.traces.directory import Manifest, RunDirectory
from hetnet_sim.traces.files import patiently, sole_writer, write_text
from hetnet_sim.traces.weaving import move_in, weave


def with_stored(parts: Parts, stored: list[str], names: list[str] | None = None) -> Parts:
    """The parts with the stored policies too. `names` are the parts' own, as they would be stored.

    Stored policies keep their order. A user's code is never imported because a file names it.
    """
    given = dict(zip(names or parts.policy_names, parts.policies, strict=True))
    if [name for name in given if name in stored] == stored:
        return parts
    for name in stored:
        if name not in given and not is_built_in(name):
            raise InputError(f"the stored policy {name} is your own code; name it again")
    kept = [given.pop(name) if name in given else resolve_policy(name) for name in stored]
    return replace(parts, policies=[*kept, *given.values()])


def _only(scenario: Scenario, parts: Parts, names: list[str], drops: int) -> tuple[Scenario, Parts]:
    some = replace(parts, policies=[p for p in parts.policies if p.name in names])
    return some.named_in(load_scenario(scenario, {"run.drops": drops})), some


def stored_run(out: Path) -> Manifest | None:
    """The manifest, if there are data. An addition that was committed is first completed."""
    directory = RunDirectory(out.expanduser().resolve())
    if directory.woven.manifest_file.exists():
        with sole_writer(directory.path):
            move_in(directory)
    found = directory.manifest_file.exists() and directory.holds_data()
    return directory.read_manifest() if found else None


def as_stored(scenario: Scenario, parts: Parts, stored: Manifest) -> tuple[Scenario, Parts]:
    """With only the policies and drops that the run already has."""
    for name in set(stored.policies) - set(parts.policy_names):
        raise InputError(f"the run has the policy {name}, which would be lost. {START_AGAIN}")
    scenario, parts = _only(scenario, parts, stored.policies, from_tree(stored.scenario).run.drops)
    return load_scenario(scenario, {"run.policies": stored.scenario["run"]["policies"]}), parts


def gains_policies(parts: Parts, stored: Manifest | None) -> bool:
    gains = bool(stored and set(parts.policy_names) - set(stored.policies))
    if gains and parts.processes:
        raise InputError(
            "a run with a process of your own cannot gain a policy, since the process may act on "
            f"the policies' results. {START_AGAIN}"
        )
    return gains


@contextmanager
def claim_addition(scenario: Scenario, parts: Parts, out: Path) -> Iterator[Job]:
    """A job for the policies that the finished run in `out` lacks, over the drops that it has."""
    stored = RunDirectory(out.expanduser().resolve()).read_manifest()
    old_scenario, old_parts = as_stored(scenario, parts, stored)
    directory = inspect(old_scenario, old_parts, out, "extend")[0]
    drops, added = old_scenario.run.drops, directory.added
    new = _only(scenario, parts, [n for n in parts.policy_names if n not in stored.policies], drops)
    whole, _ = _only(scenario, parts, parts.policy_names, drops)
    with sole_writer(directory.path):
        if directory.read_manifest() != stored or not stored.complete:
            raise InputError(f"{directory.path} is unfinished, or has just been changed")
        if directory.woven.path.exists():
            patiently(partial(shutil.rmtree, directory.woven.path))
        manifest = inspect(whole, parts, directory.woven.path, "new")[1]
        try:
            inspect(*new, added.path, "resume")
        except InputError:  # what an earlier attempt left is of other policies
            patiently(partial(shutil.rmtree, added.path))
        with claim(*new, added.path, "resume") as job:
            yield job
        if not job.unfinished_drops():
            weave(directory, whole, parts.policy_names)
            write_text(directory.woven.scenario_file, to_toml(whole))
            directory.woven.write_manifest(manifest.model_copy(update={"complete": True}))
            move_in(directory)
