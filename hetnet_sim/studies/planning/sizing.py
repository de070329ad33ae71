"""`size`: the least value of a key that meets a goal. Its directory is a sweep of what it tried."""

import bisect
import math
import os
from collections.abc import Callable
from typing import Any

from hetnet_sim.engine.core.parts import ARGUMENT_KEYS, Parts
from hetnet_sim.engine.forecast import Forecast, still
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.runner.pool import Pool, Progress
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies import formats
from hetnet_sim.studies.diagnostics.findings import bearing_on
from hetnet_sim.studies.planning import trials
from hetnet_sim.studies.planning.goals import Goal, Verdict
from hetnet_sim.studies.planning.ranges import is_decibels
from hetnet_sim.studies.planning.remedy_trials import Experiment, try_remedies
from hetnet_sim.studies.planning.verdicts import Sizing, Trial, conclude
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.metrics import AVAILABILITIES, WITH
from hetnet_sim.studies.statistics.readings import MANY_DROPS, MANY_DROPS_WITH_QUEUES
from hetnet_sim.studies.sweeps import grids
from hetnet_sim.studies.sweeps.results import SIZING_FILE, Sweep, is_sizing
from hetnet_sim.studies.sweeps.sweeper import Sweeper
from hetnet_sim.traces import scenario_file
from hetnet_sim.traces.files import write_text
from hetnet_sim.traces.output import check_replaceable

FORECAST_METRICS = ("served_share", "backhaul_bps", "throughput_total_bps", WITH)
# What is narrow between the least value not ruled out and the least that meets the goal.
NARROW = 0.1
NARROW_DB = 1.0
RESOLUTION = 0.4  # of that


def least(
    holds: Callable[[int], bool],
    start: int,
    span: tuple[int, int],
    near: Callable[[int, int], bool],
) -> int:
    """The first place at which a test holds that then stays true, or one `near` to that.

    It is taken to fail at the span's first place and to hold at its last, and neither is tried.
    Strides double from `start` until the answer is enclosed.
    """
    low, high = span
    stride = max(start // 4, 1)
    place = start
    while high - low > 1 and not near(low, high):
        place = min(max(place, low + 1), high - 1)
        low, high = (low, place) if holds(place) else (place, high)
        if span[0] < low and high < span[1]:
            place = (low + high) // 2
        else:
            place = place + (stride if place == low else -stride)
            stride = 2 * stride
    return high


def forecast(scenario: Scenario, parts: Parts, metric: str, drops: int) -> float:
    """The metric if the backhaul were the only limit, and Algorithm 2 exact."""
    scenario, parts = still(scenario, parts)
    inputs = read_inputs(scenario, ["alg2"], parts.models)
    carried = 0.0
    offered = 0.0
    for drop in range(drops):
        moment = Forecast(scenario, inputs, parts, drop)
        carried = carried + moment.carried_bps().sum()
        offered = offered + moment.offered_bps
    return carried / (offered or 1.0) if metric == "served_share" else carried / drops


class Search:
    """Simulates values of one key until it has enclosed the least that meets the goal."""

    def __init__(
        self,
        sweeper: Sweeper,
        goal: Goal,
        pool: Pool,
        progress: Progress | None,
        tell: Callable[[str], None],
    ) -> None:
        self.tell = tell
        self.sweeper = sweeper
        self.goal = goal
        self.pool = pool
        self.progress = progress
        (self.key,) = sweeper.index.grid
        self.names = list(sweeper.points)
        self.values = [point.settings[self.key] for point in sweeper.points.values()]
        self.tried: dict[int, Trial] = {}

    def predicted(self) -> int | None:
        """The place of the forecast's answer; past the end if it sees none; None if it cannot."""
        goal = self.goal
        if goal.metric not in FORECAST_METRICS or goal.sign < 0:
            return None
        if self.key.startswith(ARGUMENT_KEYS):
            return None

        def enough(name: str) -> bool:
            order = self.sweeper.orders[name]
            return forecast(order.scenario, order.parts, goal.metric, MANY_DROPS) >= goal.level

        return bisect.bisect_left(self.names, True, key=enough)

    def trial(self, place: int, drops: int) -> Trial:
        """The result at this place among the values, on at least this many drops."""
        if place not in self.tried or self.tried[place].drops < drops:
            sweeper = self.sweeper
            name = self.names[place]
            self.tell(f"Trying {self.key} = {self.values[place]} on {drops} drops.")
            sweeper.list_only([name, *(self.names[other] for other in self.tried)])
            sweeper.run({name: drops}, self.pool, self.progress)
            if error := (record := sweeper.records[name]).error:
                lines = [f"at {self.key} = {self.values[place]}: {error}", record.trace]
                raise InputError("\n".join(filter(None, lines)))
            self.tried[place] = Trial.of(self.values[place], Run(sweeper.folder(name)), self.goal)
        return self.tried[place]

    def remedies(self) -> Experiment:
        """Try each remedy at the highest value tried, under the policy that does worst there."""
        place = max(self.tried)
        name = self.names[place]
        return try_remedies(
            Run(self.sweeper.folder(name)),
            self.sweeper.orders[name].parts,
            self.tried[place].policy,
            self.goal,
            self.key,
            self.pool,
            self.progress,
            self.tell,
        )

    def _width(self, low: int, high: int) -> float:
        """Between two places, in units of what counts as narrow."""
        if low < 0 or high == len(self.values):
            return math.inf
        room = NARROW_DB if is_decibels(self.key) else NARROW * abs(self.values[high])
        return (self.values[high] - self.values[low]) / room if room else math.inf

    def _first(self, verdict: Verdict, start: int, span: tuple[int, int], drops: int) -> int:
        return least(
            lambda place: self.trial(place, drops).verdict >= verdict,
            start,
            span,
            lambda low, high: self._width(low, high) <= RESOLUTION,
        )

    def bracket(self, start: int, drops: int, max_drops: int) -> tuple[int, int]:
        """The places of the least value that may meet the goal, and of the least that does."""
        failed = -1
        high = len(self.values)
        count = len(self.values)
        while True:
            high = self._first(Verdict.MEETS, start, (failed, high), drops)
            low = self._first(Verdict.OPEN, min(start, high - 1), (failed, high), drops)
            failed = max([-1, *(p for p, t in self.tried.items() if p < low and not t.verdict)])
            width = 0.0 if low == high or low + 1 == high < count else self._width(low, high)
            if width <= 1 or drops >= max_drops:
                break
            start = (low + high) // 2
            drops = int(min(max(width**2, 2) * drops, max_drops))
        if low == count:  # the middle of the range shows whether the metric has levelled off
            self.trial((count - 1) // 2, drops)
        return failed + 1, high


def _sweep_notes(sweep: Sweep, metric: str) -> list[str]:
    runs = sweep._finished().items()
    return sweep._with_sweep_notes({n: bearing_on(metric, run._notes([metric])) for n, run in runs})


def size(
    scenario: Scenario,
    parts: Parts,
    grid: dict[str, list[Any]],
    goal: Goal,
    out: str | os.PathLike[str],
    *,
    source: str | None = None,
    may_shorten: bool = True,
    max_drops: int = 240,
    overwrite: bool = False,
    workers: int = 1,
    progress: Progress | None = None,
    tell: Callable[[str], None] = lambda text: None,
) -> Sizing:
    """`grid` has one key, with rising values. The goal must hold under every policy.

    `source` is the file that the scenario came from, which is never written over.
    """
    grid = grids.checked(grid)
    (key,) = grid
    whole = scenario
    if key.startswith("run."):
        raise InputError(f"{key} says how to simulate, so there is nothing to size")
    goal.check_applies(scenario)
    options: dict[str, Any] = {"metric": goal.metric, "max_drops": max_drops}
    if may_shorten and goal.metric in trials.SLOT_MEANS:
        span = {key: [grid[key][0], grid[key][-1]]}
        ends = grids.points(scenario, span, scenario.run.policies).values()
        if all(trials.starts_settled(end.scenario, parts.varied(end.arguments)) for end in ends):
            scenario = trials.shortened(scenario)
    if may_shorten and goal.metric in AVAILABILITIES:
        scenario = trials.shortened(scenario)
    if overwrite:
        scenario_file.check_source(source, out, scenario)
    sweeper = Sweeper(scenario, parts, grid, out, overwrite, **options)
    check_replaceable(sweeper.output.path / SIZING_FILE, is_sizing)
    fewest = MANY_DROPS_WITH_QUEUES if scenario.traffic.model == "ftp3" else MANY_DROPS
    drops = max(min(max(scenario.run.drops, fewest), max_drops), 2)
    sweeper.list_only(list(sweeper.points)[:1])
    with sweeper.opened(workers, None) as pool:
        search = Search(sweeper, goal, pool, progress, tell)
        predicted = search.predicted()
        values = [*search.values, None]
        start = (len(values) - 1) // 2 if predicted is None else predicted
        low, high = search.bracket(start, drops, max_drops)
        tried = [search.tried[place] for place in sorted(search.tried)]
        guess = None if predicted is None else values[predicted]
        falls_short = values[high] is None and not tried[-1].is_likely_enough(goal)
        experiment = search.remedies() if falls_short else None
        answer = conclude(key, goal, tried, values[low], values[high], guess, values[0], experiment)
        answer.notes.extend(trials.shortening_note(scenario, whole, goal.metric))
        answer.notes.extend(_sweep_notes(sweeper.write_table(), goal.metric))
        write_text(sweeper.path / SIZING_FILE, formats.to_json(answer.facts()) + "\n")
    return answer
