"""What `place` is asked, and which requests it refuses."""

from dataclasses import dataclass
from pathlib import Path

from hetnet_sim import limits
from hetnet_sim.errors import InputError
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.studies.planning.goals import Goal
from hetnet_sim.studies.statistics.metrics import AVAILABILITIES, METRICS

ROOFS = "roofs"  # in place of a file of candidates
MAST_M = 3.0
TALLEST_MAST_M = 100.0
MOST_HUBS = 16  # that are tried, unless the request says otherwise
SHARES = ("served_share", "served_share_busy_hour")


def parse_hubs(text: str) -> int | None:
    """The value of --hubs. None stands for auto."""
    if text.strip().lower() == "auto":
        return None
    try:
        return int(text)
    except ValueError:
        raise InputError(f"--hubs {text}: give a whole number, or auto") from None


def _check_goal(goal: Goal, scenario: Scenario) -> None:
    if goal.metric not in METRICS:
        raise InputError(f"--goal {goal.metric}: place takes only the built-in metrics")
    if "without_saps" in goal.metric or goal.metric.startswith(("gain", "macro")):
        raise InputError(
            f"--goal {goal.metric}: that depends on the macro-only baseline, which hubs are not "
            'placed for. Choose a result with SAPs, such as "served_share>=0.9".'
        )
    goal.check_applies(scenario)


@dataclass(frozen=True)
class Request:
    """How many hubs, among which candidates, and to what end."""

    hubs: int | None  # None for the fewest that meet the goals
    candidates: str | Path | None = None  # a file, or ROOFS
    grid_m: float | None = None
    # Of the trial runs. By default, many short drops where those will do.
    slots: int | None = None
    drops: int | None = None
    goals: tuple[Goal, ...] = ()
    max_hubs: int | None = None
    mast_m: float | None = None

    def wants_roofs(self, scenario: Scenario) -> bool:
        """Without buildings, the word can only be the name of a file."""
        return self.candidates == ROOFS and scenario.buildings.exist

    @property
    def roof_mast_m(self) -> float:
        return MAST_M if self.mast_m is None else self.mast_m

    def _highest_level(self, metrics: tuple[str, ...]) -> float | None:
        wanted = (goal for goal in self.goals if goal.metric in metrics and goal.sign > 0)
        return max((goal.level for goal in wanted), default=None)

    @property
    def availability(self) -> float | None:
        """The least that the goals allow, if they name any."""
        return self._highest_level(AVAILABILITIES)

    @property
    def served_share(self) -> float | None:
        """The least that the goals allow, if they name any."""
        return self._highest_level(SHARES)

    @property
    def concerns_busy_hour(self) -> bool:
        return any("busy_hour" in goal.metric for goal in self.goals)

    def check(self, scenario: Scenario) -> None:
        """Refuse what is wrong before any file is read."""
        for flag, count in (("--hubs", self.hubs), ("--max-hubs", self.max_hubs)):
            if count is not None and not 1 <= count <= limits.HUBS:
                raise InputError(f"{flag} {count}: must be from 1 to {limits.HUBS}")
        if self.hubs is None and not self.goals:
            raise InputError('--hubs auto needs a --goal, such as "served_share>=0.9"')
        if self.hubs is not None and self.max_hubs is not None:
            raise InputError("--max-hubs is for --hubs auto")
        if self.candidates and self.grid_m is not None:
            raise InputError("choose --candidates or --grid-m, not both")
        if self.candidates == ROOFS and not (scenario.buildings.exist or Path(ROOFS).is_file()):
            raise InputError(
                '--candidates roofs needs buildings.file, or buildings.layout = "grid"'
            )
        if self.mast_m is not None and not self.wants_roofs(scenario):
            raise InputError("--mast-m is for --candidates roofs")
        if not 1 <= self.roof_mast_m <= TALLEST_MAST_M:
            raise InputError(f"--mast-m {self.mast_m:g}: must be from 1 to {TALLEST_MAST_M:g}")
        for goal in self.goals:
            _check_goal(goal, scenario)

    def hub_counts(self, scenario: Scenario, candidates: int, sites: int) -> range:
        """The numbers of hubs that may be placed. Every hub that an event names must exist."""
        named = max(
            (event.hub + 1 for event in scenario.events if event.hub is not None), default=1
        )
        fewest = self.hubs or named
        if candidates < fewest:
            raise InputError(
                f"--hubs {self.hubs or 'auto'}: there are only {candidates} candidates"
            )
        most = self.hubs or min(self.max_hubs or MOST_HUBS, candidates, sites)
        return range(fewest, max(most, fewest) + 1)
