"""The paper's claims beside our estimates, and the one rule that gives each its verdict."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from hetnet_sim.studies.formats import Grid, with_interval
from hetnet_sim.studies.statistics.intervals import Estimate

AGREES = "agrees"
DIFFERS = "differs"
UNDETERMINED = "not determined by the paper"
TABLE_LAYOUTS = 60
# How words such as "nearly identical" and "negligible" are read, in per cent.
CLOSE = 5.0
NEGLIGIBLE = 1.0

RULE = (
    "Brackets are 95% confidence intervals across independent layouts "
    "(or channels, where there is no cell).",
    "A printed number stands for all that rounds to it, and words for the range beside them.",
    "Ours matches if it is within the allowance of that. The allowance is half the width of our "
    "interval times sqrt(1 + n/m), for our n layouts and the paper's m, which adds the paper's own "
    "sampling error. Words and timings get no allowance: our whole interval must lie in range.",
    "The verdict is 'not determined by the paper' if the row rests on a setting that the paper "
    "does not give, match or not. Otherwise a match agrees and anything else differs.",
)


class Stated(NamedTuple):
    """What the paper says, as a range."""

    text: str
    low: float = -math.inf
    high: float = math.inf
    layouts: int | None = None  # that the paper's number is a mean over


def printed(text: str, layouts: int = TABLE_LAYOUTS) -> Stated:
    rounding = 0.5 * 10.0 ** -len(text.partition(".")[2])
    return Stated(text, float(text) - rounding, float(text) + rounding, layouts)


def at_most(words: str, limit: float) -> Stated:
    return Stated(f"{words} (<= {limit:g})", high=limit)


def at_least(words: str, limit: float) -> Stated:
    return Stated(f"{words} (>= {limit:g})", low=limit)


def interval(estimate: Estimate, least: float = 0.0, most: float = math.inf) -> dict[str, float]:
    """The value and its 95% confidence interval, cut to the range that the quantity can take."""
    low, high = np.clip(estimate.value + np.array([-1, 1]) * estimate.half_width, least, most)
    return {"value": estimate.value, "low": float(low), "high": float(high)}


class Claim(NamedTuple):
    quantity: str
    paper: Stated
    ours: Estimate
    unstated: str = ""  # the setting that it rests on and that the paper does not give
    possible: tuple[float, float] = (0.0, math.inf)

    @property
    def allowance(self) -> float:
        """The 95% half-width of ours minus the paper's, if its layouts vary as ours do."""
        if self.paper.layouts is None:
            return 0.0
        return self.ours.half_width * math.sqrt(1 + self.ours.units / self.paper.layouts)

    @property
    def matches(self) -> bool:
        slack = self.allowance
        if self.paper.layouts is None:
            # An interval that straddles the end of the range confirms nothing.
            slack = -self.ours.half_width if self.ours.units > 1 else 0.0
        return bool(self.paper.low - slack <= self.ours.value <= self.paper.high + slack)

    @property
    def verdict(self) -> str:
        return UNDETERMINED if self.unstated else AGREES if self.matches else DIFFERS


SIGNED = (-math.inf, math.inf)
PERCENTAGE = (0.0, 100.0)


class Result(NamedTuple):
    """What one experiment found. Each table is the data of one picture."""

    tables: dict[str, pd.DataFrame]
    claims: list[Claim]


def comparison(results: dict[str, Result]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "experiment": name,
            "quantity": claim.quantity,
            "paper": claim.paper.text,
            **interval(claim.ours, *claim.possible),
            "samples": claim.ours.units,
            "allowance": claim.allowance,
            "matches": claim.matches,
            "verdict": claim.verdict,
            "unstated": claim.unstated,
        }
        for name, result in results.items()
        for claim in result.claims
    )


def comparison_grid(table: pd.DataFrame) -> Grid:
    grid = [["Quantity", "Paper", "Ours", "Allowance", "Match", "Verdict"]]
    for row in table.itertuples():
        ours = with_interval(row.value, row.low, row.high)
        match = "yes" if row.matches else "no"
        allowance = f"{row.allowance:#.2g}".rstrip(".") if row.allowance else ""
        verdict = f"not determined ({row.unstated})" if row.unstated else row.verdict
        grid.append([row.quantity, row.paper, ours, allowance, match, verdict])
    return grid
