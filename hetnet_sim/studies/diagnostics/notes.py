"""A sentence about a run, and the shares that such sentences quote."""

from typing import NamedTuple

from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.statistics.intervals import divide
from hetnet_sim.studies.statistics.samples import Samples


class Note(NamedTuple):
    """One sentence or a few, for the reader of a summary."""

    kind: str  # a sweep gives one note of each kind, however many points have it
    text: str

    @classmethod
    def fixed(cls, text: str) -> "Note":
        """A note whose text is the same for every run, and so is its own kind."""
        return cls(text, text)


def share(samples: Samples, bottom: str, *tops: str) -> float:
    """The sum of the columns `tops` over that of `bottom`; NaN if that is zero."""
    return float(divide(sum(samples.sums[top].sum() for top in tops), samples.sums[bottom].sum()))


def scenario_of(samples: dict[str, Samples]) -> Scenario:
    """The scenario that all the policies ran."""
    return next(iter(samples.values())).scenario


def by_policy(shares: dict[str, float], digits: int = 0) -> str:
    """As "12% under alg1, 9% under alg2"."""
    return ", ".join(f"{share:.{digits}%} under {policy}" for policy, share in shares.items())
