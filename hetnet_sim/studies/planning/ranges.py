"""The values of a key that `size` chooses from."""

import math
import re
from decimal import Decimal
from typing import Any

from hetnet_sim.errors import InputError
from hetnet_sim.scenario.keys import flattened
from hetnet_sim.scenario.loader import load_scenario, parse_value
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.planning.goals import NUMBER
from hetnet_sim.studies.sweeps import grids

STEPS = 100  # at least, in a range without a step
STEP_DB = Decimal("0.5")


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
    if span := re.fullmatch(f"{NUMBER}:{NUMBER}", text):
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
