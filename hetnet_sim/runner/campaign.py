"""Brings run directories to what is asked: first any policies that they lack, then drops."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import NamedTuple

from hetnet_sim.engine.parts import Parts
from hetnet_sim.errors import InputError
from hetnet_sim.runner import additions
from hetnet_sim.runner.jobs import Mode, claim
from hetnet_sim.runner.pool import Pool, Progress
from hetnet_sim.runner.worker import Job
from hetnet_sim.scenario.loader import from_tree, load_scenario
from hetnet_sim.scenario.schema import Scenario


class Order(NamedTuple):
    scenario: Scenario
    parts: Parts
    out: Path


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
    return with_stored_drops(Order(parts.named_in(order.scenario), parts, order.out))


def _finish_stored(order: Order) -> AbstractContextManager[Job]:
    stored = additions.stored_run(order.out)
    assert stored is not None
    return claim(*additions.as_stored(order.scenario, order.parts, stored), order.out, "extend")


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
        stage(gaining, lambda order: additions.claim_addition(*order))
    stage(places, lambda order: claim(*order, mode))
    return failures
