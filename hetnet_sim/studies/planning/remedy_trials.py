"""Finds a bottleneck by experiment: each remedy runs on the drops of the run that fell short."""

import json
import math
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hetnet_sim.engine.core.parts import Parts
from hetnet_sim.errors import ModelWarning
from hetnet_sim.runner.campaign import fulfil
from hetnet_sim.runner.jobs import Order
from hetnet_sim.runner.pool import Pool, Progress
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.studies.diagnostics.notes import share
from hetnet_sim.studies.planning import remedies
from hetnet_sim.studies.planning.goals import Goal, Verdict
from hetnet_sim.studies.planning.remedies import Remedy
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.intervals import Estimate
from hetnet_sim.studies.statistics.metrics import METRICS, WITH
from hetnet_sim.traces.files import scratch_files

DROPS = 12  # a paired difference needs far fewer than a result does
# To be of help, a remedy must close this share of the gap to the goal, or move the result by this
# share of itself.
OF_GAP = 0.2
OF_RESULT = 0.02
ROUNDING = 1e-9
# The usual goals that need no baseline, which would take about half of each remedy's time.
WITH_SAPS_ALONE = (WITH, "throughput_total_bps", "served_share", "served_share_busy_hour")


class Gain(NamedTuple):
    """What one remedy did to the goal's metric, in SI units. All are NaN if its run failed."""

    remedy: Remedy
    value: float
    change: float  # on the same drops
    low: float  # the change's paired 95% confidence interval
    high: float
    helps: Verdict

    @property
    def text(self) -> str:
        """The remedy as a scenario file has it."""
        if self.remedy.key == "events":
            return f"no {self.remedy.part}"
        return f"{self.remedy.key} = {json.dumps(self.remedy.setting).removesuffix('.0')}"


class Experiment(NamedTuple):
    """The remedies that were tried under one policy, best first."""

    policy: str
    drops: int
    before: float  # the metric on those drops, without a remedy
    gains: list[Gain]


def _gain(remedy: Remedy, after: Estimate, before: Estimate, goal: Goal) -> Gain:
    difference = after.minus(before)
    change = difference.value
    low, high = difference.ends()
    if np.linalg.norm([change, *difference.deviations]) <= ROUNDING * abs(before.value):
        change = low = high = 0.0
    worth = min(OF_GAP * abs(goal.level - before.value), OF_RESULT * abs(before.value))
    least, most = (low, high) if goal.sign > 0 else (-high, -low)
    helps = Verdict.OPEN
    if least > 0 and goal.sign * change >= worth:
        helps = Verdict.MEETS
    elif most <= worth:
        helps = Verdict.FAILS
    return Gain(remedy, after.value, change, low, high, helps)


def try_remedies(
    run: Run,
    parts: Parts,
    policy: str,
    goal: Goal,
    varied_key: str,
    pool: Pool,
    progress: Progress | None,
    tell: Callable[[str], None],
) -> Experiment:
    """`run` has several drops, and was made from `parts`. The remedies' runs are not kept."""
    samples = run._samples[policy]
    drops = min(samples.units, DROPS)
    estimate = METRICS[goal.metric].estimate
    before = estimate(samples.pick(np.arange(drops)))
    has_outage = share(samples, "admitted_saps", "served_saps") < 1 - OF_RESULT
    tried = remedies.plausible(run.scenario, goal.metric, varied_key, has_outage)
    if not parts.processes:  # a user's process may act on the results of any policy
        parts = replace(parts, policies=[each for each in parts.policies if each.name == policy])
        if goal.metric in WITH_SAPS_ALONE:
            parts = replace(parts, baseline=False)
    short: dict[str, Any] = {"run.drops": drops, "traces.links_every": 0}
    base = parts.named_in(load_scenario(run.scenario, short))
    tell(f"Trying {len(tried)} remedies on {drops} drops.")
    gains = []
    with (
        tempfile.TemporaryDirectory(prefix="hetnet-sim-") as scratch,
        scratch_files(),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", ModelWarning)  # they would be about settings of ours
        orders = [
            Order(load_scenario(base, {each.key: each.setting}), parts, Path(scratch, str(number)))
            for number, each in enumerate(tried)
        ]
        failures = fulfil(orders, "new", pool, progress)
        for number, remedy in enumerate(tried):
            if number in failures:  # a user's code may not suit every setting
                gains.append(Gain(remedy, math.nan, math.nan, math.nan, math.nan, Verdict.OPEN))
            else:
                after = estimate(Run(orders[number].out)._samples[policy])
                gains.append(_gain(remedy, after, before, goal))
    gains.sort(key=lambda gain: math.inf if math.isnan(gain.change) else -goal.sign * gain.change)
    return Experiment(policy, drops, before.value, gains)
