"""Brings run directories to what is asked: first any policies that they lack, then drops."""

import json
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack

from hetnet_sim.engine.core.parts import Parts
from hetnet_sim.errors import InputError
from hetnet_sim.runner import additions
from hetnet_sim.runner.jobs import Mode, Order, claim, custom_code, describe
from hetnet_sim.runner.pool import Pool, Progress
from hetnet_sim.runner.worker import Job
from hetnet_sim.scenario.loader import from_tree, load_scenario
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.traces import scenario_file
from hetnet_sim.traces.directory import RunDirectory
from hetnet_sim.traces.files import sole_writer


def with_stored_drops(order: Order) -> Order:
    """A run never loses drops that it already has."""
    stored = additions.stored_run(order.out)
    drops = max(order.scenario.run.drops, from_tree(stored.scenario).run.drops if stored else 0)
    return order._replace(scenario=load_scenario(order.scenario, {"run.drops": drops}))


def extended(order: Order) -> Order:
    """With the policies and drops that its directory already has."""
    if not (stored := additions.stored_run(order.out)):
        return order
    parts = additions.with_stored(order.parts, stored.policies)
    return with_stored_drops(order._replace(scenario=parts.named_in(order.scenario), parts=parts))


def _finish_stored(order: Order) -> AbstractContextManager[Job]:
    stored = additions.stored_run(order.out)
    assert stored is not None
    return claim(additions.as_stored(order, stored), "extend")


def fulfil(
    orders: list[Order], mode: Mode, pool: Pool, progress: Progress | None
) -> dict[int, BaseException]:
    """Returns, by position, the errors of the orders that were refused or that failed."""
    failures: dict[int, BaseException] = {}

    def stage(places: list[int], start: Callable[[Order], AbstractContextManager[Job]]) -> None:
        with ExitStack() as claims:
            jobs = {}
            for place in (place for place in places if place not in failures):
                try:
                    jobs[place] = claims.enter_context(start(orders[place]))
                except InputError as error:
                    failures[place] = error
            errors = pool.run(list(jobs.values()), progress) if jobs else {}
        failures.update((list(jobs)[number], error) for number, error in errors.items())

    places = list(range(len(orders)))
    if mode == "extend":
        stored = [additions.stored_run(order.out) for order in orders]
        gaining = [p for p in places if additions.gains_policies(orders[p].parts, stored[p])]
        stage([p for p in gaining if (old := stored[p]) and not old.complete], _finish_stored)
        stage(gaining, additions.claim_addition)
    stage(places, lambda order: claim(order, mode))
    return failures


def fulfil_all(orders: list[Order], mode: Mode, pool: Pool, progress: Progress | None) -> None:
    """As `fulfil`, but raises the first error."""
    for error in fulfil(orders, mode, pool, progress).values():
        raise error


def request_text(scenario: Scenario, parts: Parts, *more: object) -> str:
    """What a command asks for, as text that is equal when the command is repeated."""
    asked = [scenario.model_dump(), parts.policy_names, custom_code(parts).model_dump(), *more]
    return json.dumps(asked, default=repr)


def write_run(
    order: Order, mode: Mode, overwrite: bool, pool: Pool, progress: Progress | None
) -> None:
    """Fulfil one order. A run that it overwrites stays as it is until the new one is complete."""
    scenario = order.scenario
    output = RunDirectory(order.out).output
    if output.finish_publishing() and mode == "new":
        mode = "resume"
    request = request_text(scenario, order.parts)
    resumes_staged = mode == "resume" and output.has_staged(request)
    if not (resumes_staged or (overwrite and output.is_ours())):
        order = extended(order) if mode == "extend" else order
        fulfil_all([order], mode, pool, progress)
        scenario_file.warn_if_outdated(order.out, order.scenario)
        return
    output.check_inputs(scenario_file.input_files(scenario))
    with sole_writer(order.out):
        if not resumes_staged:
            describe(scenario, order.parts)  # bad input must not cost an earlier attempt its work
            output.start_staging(request)
        fulfil_all([order._replace(out=output.staging, nested=True)], "resume", pool, progress)
        scenario_file.carry_over(output, scenario)
        output.publish()
