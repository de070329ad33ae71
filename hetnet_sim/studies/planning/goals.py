"""What `size` is asked: a goal for a metric, and the values of a key to choose from."""

import math
import re
from decimal import Decimal
from enum import IntEnum
from typing import Any, NamedTuple

from hetnet_sim.errors import InputError
from hetnet_sim.scenario.keys import flattened
from hetnet_sim.scenario.loader import load_scenario, parse_value
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies import formats
from hetnet_sim.studies.statistics.metrics import METRICS
from hetnet_sim.studies.statistics.readings import Doubt, Reading
from hetnet_sim.studies.sweeps import grids

STEPS = 100  # at least, in a range without a step
STEP_DB = Decimal("0.5")
_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*"


class Verdict(IntEnum):
    """Where a confidence interval lies against a goal, from worst to best."""

    FAILS = 0
    OPEN = 1  # the interval holds the goal, or there is none
    MEETS = 2


class Goal(NamedTuple):
    """A bound on a metric, such as served_share >= 0.9."""

    metric: str
    sign: int  # 1 for at least, -1 for at most
    level: float  # in SI units

    def shown(self, value: float, low: float = math.nan, high: float = math.nan) -> str:
        """A value of the metric, with its unit and any confidence interval."""
        metric = METRICS[self.metric]
        unit = metric.unit if metric.unit in ("", "%") else f" {metric.unit}"
        number, bracket, rest = formats.with_interval(value, low, high, metric.scale).partition(
            " ["
        )
        return number + unit * (not math.isnan(value)) + bracket + rest

    def __str__(self) -> str:
        return f"{self.metric} {'>=' if self.sign > 0 else '<='} {self.shown(self.level)}"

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
    found = re.fullmatch(rf"\s*([^<>≥≤]+?)\s*([<>]=?|[≥≤]){_NUMBER}(\S*)\s*", text)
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
    return Goal(name, 1 if relation[0] in ">≥" else -1, level)


def is_decibels(key: str) -> bool:
    """Whether a scenario key is in dB or dBm."""
    return key.endswith(("_db", "_dbm"))


def _step(key: str, first: Decimal, last: Decimal, scenario: Scenario) -> Decimal:
    if is_decibels(key):
        return STEP_DB
    step = Decimal(1).scaleb(((last - first) / STEPS).adjusted())
    if type(flattened(scenario).get(key)) is int:
        return step if step > 10 else Decimal(1)
    return step


def parse_range(key: str, text: str, scenario: Scenario) -> list[Any]:
    """Rising values, from "first:last" or from anything that a sweep takes."""
    if span := re.fullmatch(f"{_NUMBER}:{_NUMBER}", text):
        first, last = map(Decimal, span.groups())
        if last <= first:
            raise InputError(f"--vary {key}={text}: the range must rise, as in 4:128")
        step = _step(key, first, last, scenario)
        inner = range(math.floor(first / step) + 1, math.ceil(last / step))
        grids.refuse_size(len(inner))
        values = [parse_value(f"{x:f}") for x in (first, *(i * step for i in inner), last)]
        if key == "hub.antennas":  # rows must divide them
            values = [value for value in values if not value % scenario.hub.rows] or values
    else:
        values = grids.parse_values(text)
    if not values or not all(type(value) in (int, float) for value in values):
        raise InputError(f"--vary {key}={text}: size needs numbers, as in 4:128 or 8,16,32")
    if not key.startswith(grids.ARGUMENT_KEYS):
        load_scenario(scenario, {key: values[0]})
    return sorted(set(values))
