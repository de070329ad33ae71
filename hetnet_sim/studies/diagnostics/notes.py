"""A sentence about a run, and the shares that such sentences quote."""

from typing import NamedTuple

from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.statistics.intervals import divide
from hetnet_sim.studies.statistics.samples import Samples


class Note(NamedTuple):
    kind: str  # a sweep gives one note of each kind, however many points have it
    text: str

    @classmethod
    def fixed(cls, text: str) -> "Note":
        return cls(text, text)


def share(samples: Samples, bottom: str, *tops: str) -> float:
    return float(divide(sum(samples.sums[top].sum() for top in tops), samples.sums[bottom].sum()))


def scenario_of(samples: dict[str, Samples]) -> Scenario:
    return next(iter(samples.values())).scenario


def by_policy(shares: dict[str, float], digits: int = 0) -> str:
    return ", ".join(f"{share:.{digits}%} under {policy}" for policy, share in shares.items())
