"""What a paired difference supports, and results as they stand in a sentence."""

import math
from enum import Enum, auto
from typing import Any

import pandas as pd

from hetnet_sim.studies import formats
from hetnet_sim.studies.statistics.metrics import METRICS
from hetnet_sim.studies.sweeps.results import Sweep


class Verdict(Enum):
    """What a paired difference's confidence interval shows."""

    SHOWN = auto()  # the interval holds, and excludes zero
    ROUGH = auto()  # it excludes zero, but may be too narrow
    OPEN = auto()  # it includes zero
    WITHHELD = auto()
    SAME = auto()  # no unit differed


def verdict(row: Any) -> Verdict:
    """Of a row of a comparison."""
    if not row.low <= row.high:
        return Verdict.WITHHELD
    if row.low == row.high == 0:
        return Verdict.SAME
    if row.low <= 0 <= row.high:
        return Verdict.OPEN
    return Verdict.ROUGH if row.rough else Verdict.SHOWN


def scaled_differences(
    sweep: Sweep, metric: str, baseline: str | None = None
) -> tuple[pd.DataFrame, bool]:
    """The difference as `value`, and whether it is in per cent of the baseline.

    It is in the metric's own unit if per cent would leave a point out.
    """
    table = sweep._compared(baseline, [metric])
    percent = pd.Series([formats.percent_scale(row) for row in table.itertuples()], dtype=float)
    relative = bool(percent[table["difference"].notna()].notna().all())
    scale = percent if relative else METRICS[metric].scale
    value, low, high = (table[name] * scale for name in ("difference", "low", "high"))
    return table.assign(value=value, low=low, high=high), relative


def number(value: float) -> str:
    """To three digits, and never with an exponent."""
    digits = max(2 - math.floor(math.log10(abs(value))), 0) if value else 0
    return f"{value:.{digits}f}"


def quoted(value: float, low: float, high: float, scale: float, unit: str, sign: str = "") -> str:
    """As in "412 Mbit/s [380, 440]". A star stands for an interval that is withheld."""
    text = formats.marked(value * scale, low * scale, high * scale, 1.0, sign)
    if text == formats.UNDEFINED:
        return text
    head, bracket, ends = text.removesuffix("*").replace(">= ", "at least ").partition(" [")
    return with_unit(head, unit) + bracket + ends + "*" * text.endswith("*")


def with_unit(text: str, unit: str) -> str:
    """A number's text with its unit, which follows a space unless it is %."""
    return text + (unit if unit in ("", "%") else f" {unit}")
