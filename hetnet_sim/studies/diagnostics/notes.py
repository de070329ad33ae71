"""A sentence about a run, and the shares that such sentences quote."""

from collections.abc import Iterable
from typing import NamedTuple

from hetnet_sim.scenario.policies import is_built_in
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.statistics.estimators import DELIVERED
from hetnet_sim.studies.statistics.intervals import divide
from hetnet_sim.studies.statistics.samples import Samples

# Shares of some traffic
EVERYTHING = 0.98
MOST = 0.9
FEWEST_FILES = 30  # with fewer, the largest loss is a matter of chance
ARM_WORDS = {"with_saps": "with SAPs", "without_saps": "without SAPs"}


class Note(NamedTuple):
    """One sentence or a few, for the reader of a summary."""

    kind: str  # what it is about, for code that picks notes out
    text: str

    @classmethod
    def fixed(cls, text: str) -> "Note":
        """A note whose text is the same for every run, and so is its own kind."""
        return cls(text, text)


def share(samples: Samples, bottom: str, *tops: str) -> float:
    """The sum of the columns `tops` over that of `bottom`; NaN if that is zero."""
    return float(divide(sum(samples.sums[top].sum() for top in tops), samples.sums[bottom].sum()))


def served_share(samples: Samples, arm: str) -> float:
    """The share of the traffic offered that this arm delivered."""
    return share(samples, "offered_bps", *DELIVERED[arm])


def files_simulated(samples: Samples) -> int:
    """Those that arrived in the measured slots, where a span's sums stand for many more."""
    return round(samples.sums["arrived"].sum() * share(samples, "slots", "simulated_slots"))


def has_too_few_files(samples: Samples) -> bool:
    """Whether no limit can be told from them."""
    return samples.scenario.traffic.model == "ftp3" and files_simulated(samples) < FEWEST_FILES


def scenario_of(samples: dict[str, Samples]) -> Scenario:
    """The scenario that all the policies ran."""
    return next(iter(samples.values())).scenario


def admits_what_fits(policy: str) -> bool:
    """Whether a link that the policy rejects shows a lack of capacity.

    `sus` rejects links for their correlation, and a user's policy may have any reason.
    """
    return is_built_in(policy) and policy.partition("(")[0].strip() != "sus"


def predates_subbands(scenario: Scenario) -> bool:
    """Whether a stored run is from release 1.1 or before. Every run stores all the keys it knew."""
    return "subbands" not in scenario.service.model_fields_set


def by_policy(shares: dict[str, float], digits: int = 0) -> str:
    """As "12% under alg1, 9% under alg2"."""
    return ", ".join(f"{share:.{digits}%} under {policy}" for policy, share in shares.items())


def listed(names: Iterable[str]) -> str:
    """As "a, b and c"."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def arm_policies(scenario: Scenario, policy: str) -> dict[str, str]:
    """By arm, the policy that decides there."""
    return {"with_saps": policy, "without_saps": scenario.control.baseline_policy or policy}
