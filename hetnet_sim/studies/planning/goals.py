"""What `size` and `place` are asked: a goal for a metric."""

import math
import re
from enum import IntEnum
from typing import NamedTuple

from hetnet_sim.atmosphere.rain import HIGHEST_AVAILABILITY
from hetnet_sim.errors import InputError
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.studies import formats
from hetnet_sim.studies.statistics.metrics import AVAILABILITIES, METRICS
from hetnet_sim.studies.statistics.readings import Doubt, Reading

NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*"


class Verdict(IntEnum):
    """Where a confidence interval lies against a goal, from worst to best."""

    FAILS = 0
    OPEN = 1  # the interval holds the goal, or there is none
    MEETS = 2


WORDS = {Verdict.FAILS: "no", Verdict.OPEN: "unsure", Verdict.MEETS: "yes"}
# The metric has levelled off if the range's upper half closed less of the gap than this.
LEVEL = 0.25


class Goal(NamedTuple):
    """A bound on a metric, such as served_share >= 0.9."""

    metric: str
    sign: int  # 1 for at least, -1 for at most
    level: float  # in SI units

    @property
    def _unit(self) -> str:
        """As it follows a number."""
        unit = METRICS[self.metric].unit
        return unit if unit in ("", "%") else f" {unit}"

    @property
    def level_text(self) -> str:
        """The level with its unit, and with all the digits that were given."""
        return f"{self.level * METRICS[self.metric].scale:.10g}{self._unit}"

    def shown(self, value: float, low: float = math.nan, high: float = math.nan) -> str:
        """A value of the metric, with its unit and any confidence interval."""
        metric = METRICS[self.metric]
        number, bracket, rest = formats.with_interval(value, low, high, metric.scale).partition(
            " ["
        )
        if metric.scale == 100 and number == "100":  # a wide interval must not round 99.97% up
            number = formats.with_interval(value, math.nan, math.nan, metric.scale)
        return number + self._unit * (not math.isnan(value)) + bracket + rest

    def rounded(self, value: float, digits: int = 3) -> str:
        """A value of the metric with its unit, to so many significant digits."""
        digits = formats.shown_digits(value, METRICS[self.metric].scale, digits)
        return self.shown(float(f"{value:.{digits}g}"))

    def __str__(self) -> str:
        return f"{self.metric} {'>=' if self.sign > 0 else '<='} {self.level_text}"

    def check_applies(self, scenario: Scenario) -> None:
        """Refuse a goal for a metric that the scenario does not have."""
        if not METRICS[self.metric].applies(scenario):
            why = ": full buffers have no offered load" * is_unbounded(scenario)
            if self.metric in AVAILABILITIES:
                why = ": set weather.r001_mm_h to the climate's rain rate"
            elif METRICS[self.metric].busy_hour and not why:
                why = ': set run.span, such as "1d"'
            raise InputError(f"{self.metric} does not apply to this scenario{why}")

    def judge(self, reading: Reading) -> Verdict:
        """By the whole confidence interval. A result that no drop moved is its own interval."""
        value, low, high, doubt = reading
        if math.isnan(value):
            return Verdict.FAILS
        if doubt is Doubt.CONSTANT:
            low = high = value
        worst, best = (low, high)[:: self.sign]
        if self.sign * (worst - self.level) >= -1e-12 * abs(self.level):
            return Verdict.MEETS
        return Verdict.FAILS if self.sign * (best - self.level) < 0 else Verdict.OPEN


def parse_goal(text: str) -> Goal:
    """Such as served_share>=0.9, outage<=1% or upt_bps>=20 Mbit/s."""
    found = re.fullmatch(rf"\s*([^<>≥≤]+?)\s*([<>]=?|[≥≤]){NUMBER}(\S*)\s*", text)
    if not found:
        raise InputError(
            f'--goal {text}: write a metric, >= or <=, and a number, as in "served_share>=0.9", '
            "in quotes so that the shell leaves it alone"
        )
    name, relation, number, unit = found.groups()
    metric = METRICS[name]
    level = float(number)
    if unit and name in METRICS:
        if unit.lower() != metric.unit.lower():
            known = f" or in {metric.unit}" * bool(metric.unit)
            raise InputError(f"--goal {text}: give {name} as a bare number in SI units{known}")
        level /= metric.scale
    if metric.unit == "%" and not 0 <= level <= 1:
        raise InputError(f"--goal {text}: a share lies from 0 to 1, or from 0% to 100%")
    if name in AVAILABILITIES and level > HIGHEST_AVAILABILITY * (1 + 1e-12):
        raise InputError(f"--goal {text}: ITU-R P.530 predicts availability only up to 99.999%")
    return Goal(name, 1 if relation[0] in ">≥" else -1, level)
