"""Adds policies to a finished run, so that it holds what a run of them all would.

All policies see one realisation, so the new ones run alone, in `progress/added`. Their rows and the
old ones are then merged in `RunDirectory.merged`. Writing that folder's manifest is the commit:
from then on, its files need only be moved into place, which can be taken up again after a crash.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from hetnet_sim.engine.core.parts import Parts
from hetnet_sim.errors import InputError
from hetnet_sim.policies.registry import resolve_policy
from hetnet_sim.runner.jobs import START_AGAIN, Order, claim, describe, inspect
from hetnet_sim.runner.worker import Job
from hetnet_sim.scenario.keys import to_toml
from hetnet_sim.scenario.loader import from_tree, load_scenario
from hetnet_sim.scenario.policies import is_built_in
from hetnet_sim.traces import scenario_file
from hetnet_sim.traces.directory import RUN_CONTENTS, Manifest, RunDirectory
from hetnet_sim.traces.files import sole_writer, write_text
from hetnet_sim.traces.merge import merge, move_in
from hetnet_sim.traces.output import discard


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


def _only(order: Order, policies: list[str], drops: int) -> Order:
    """With only these policies, and this number of drops."""
    parts = replace(order.parts, policies=[p for p in order.parts.policies if p.name in policies])
    scenario = parts.named_in(load_scenario(order.scenario, {"run.drops": drops}))
    return order._replace(scenario=scenario, parts=parts)


def stored_run(out: Path) -> Manifest | None:
    """The manifest, if there are data. An addition that was committed is first completed."""
    directory = RunDirectory(out.expanduser().resolve())
    if directory.merged.manifest_file.exists():
        with sole_writer(directory.path):
            move_in(directory)
    found = directory.manifest_file.exists() and directory.holds_data()
    return directory.read_manifest() if found else None


def as_stored(order: Order, stored: Manifest) -> Order:
    """With only the policies and drops that the run already has."""
    for name in set(stored.policies) - set(order.parts.policy_names):
        raise InputError(f"the run has the policy {name}, which would be lost. {START_AGAIN}")
    order = _only(order, stored.policies, from_tree(stored.scenario).run.drops)
    named = {"run.policies": stored.scenario["run"]["policies"]}
    return order._replace(scenario=load_scenario(order.scenario, named))


def gains_policies(parts: Parts, stored: Manifest | None) -> bool:
    """Whether the parts have a policy that the stored run lacks."""
    gains = bool(stored and set(parts.policy_names) - set(stored.policies))
    if gains and parts.processes:
        raise InputError(
            "a run with a process of your own cannot gain a policy, since the process may act on "
            f"the policies' results. {START_AGAIN}"
        )
    return gains


@contextmanager
def claim_addition(order: Order) -> Iterator[Job]:
    """A job for the policies that the order's finished run lacks, over the drops that it has."""
    stored = RunDirectory(order.out.expanduser().resolve()).read_manifest()
    old = as_stored(order, stored)
    directory = inspect(old, "extend").directory
    drops = old.scenario.run.drops
    policies = order.parts.policy_names
    lacking = [name for name in policies if name not in stored.policies]
    addition = _only(order, lacking, drops)._replace(out=directory.added.path, nested=True)
    whole = _only(order, policies, drops).scenario
    with sole_writer(directory.path):
        if directory.read_manifest() != stored or not stored.complete:
            raise InputError(f"{directory.path} is unfinished, or has just been changed")
        directory.output.discard_staged()  # the user has gone back to this run
        discard(directory.merged.path, RUN_CONTENTS)
        manifest = describe(whole, order.parts).manifest
        try:
            inspect(addition, "resume")
        except InputError:  # what an earlier attempt left is of other policies
            discard(addition.out, RUN_CONTENTS)
        with claim(addition, "resume") as job:
            yield job
        if not job.unfinished_drops():
            merge(directory, whole, policies)
            if scenario_file.is_unedited(directory.path, from_tree(stored.scenario)):
                write_text(directory.merged.scenario_file, to_toml(whole))
            directory.merged.write_manifest(manifest.model_copy(update={"complete": True}))
            move_in(directory)
